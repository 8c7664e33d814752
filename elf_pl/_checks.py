"""Argument checks whose errors name the argument and show the bad value."""

import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Annotated, Any

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# Fields of records that are stored. Their bounds are checked when a file is read.
Whole = Annotated[int, Meta(ge=0)]
Count = Annotated[int, Meta(ge=1)]
Amount = Annotated[float, Meta(ge=0)]
Positive = Annotated[float, Meta(gt=0)]


def real(name: str, value: Any) -> float:
    """Return ``value`` as a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not NaN or infinite; got {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return ``value`` as a float above zero."""
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return number


def fraction(name: str, value: Any) -> float:
    """Return ``value`` as a float in [0, 1]."""
    number = real(name, value)
    if not 0 <= number <= 1:
        raise ValueError(f"{name} must lie between 0 and 1, got {value}")
    return number


def whole(name: str, value: Any, least: int = 0) -> int:
    """Return ``value`` as an int of at least ``least``. A whole float such as 1e6 passes."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        value = real(name, value)
        if not value.is_integer():
            raise ValueError(f"{name} must be a whole number, got {value}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Return ``value`` if it is True or False."""
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return value


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    """Return ``value`` if it is among ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def finite(name: str, values: Any) -> Floats:
    """Return ``values`` as an array of finite floats."""
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, got {values!r}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not NaN or infinite; got {array}")
    return array.astype(float, copy=False)


def layer_count(shape: tuple[int, ...], scheme: str) -> int:
    """Return the number of layers that an array of angles of this shape makes."""
    one_of("scheme", scheme, ("af", "ab"))
    if len(shape) != 1:
        raise ValueError(f"angles must be a flat sequence, got shape {shape}")
    if shape[0] % 2:
        raise ValueError(f"each layer takes two angles, so their number must be even, not odd; got {shape[0]}")
    if scheme == "ab" and shape[0] == 0:
        raise ValueError("the ancilla-based scheme needs at least one layer (two angles)")
    return shape[0] // 2


def all_but(arguments: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """Return the options among a function's ``locals()``, so that its signature is the one place that lists them."""
    return {name: value for name, value in arguments.items() if name not in names}
