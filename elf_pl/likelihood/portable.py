"""The bias and the variance reduction factor in array operations alone, for JAX and Torch.

The compiled kernel is registered with autograd only. Here the framework of the inputs differentiates, to any order.
"""

from typing import Any

import numpy as np
from autograd.tracer import getval

from elf_pl import _checks

FRAMEWORKS = {"jax": "jax", "jaxlib": "jax", "torch": "torch"}  # by the package of a value's class


def framework_of(*values: Any) -> str | None:
    """Return "jax" or "torch" if any of the values, or of their items, is an array of that library."""
    items = (item for value in values for item in (value if isinstance(value, list | tuple) else [value]))
    return next(filter(None, (FRAMEWORKS.get(type(item).__module__.partition(".")[0]) for item in items)), None)


def is_batch(angles: Any) -> bool:
    """Tell whether NumPy or autograd angles are rows, each a circuit's."""
    return np.ndim(_plain(angles)) == 2


def _plain(value: Any) -> Any:
    value = getval(value)
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _namespace(framework: str) -> Any:
    if framework == "jax":
        import jax.numpy

        return jax.numpy
    import torch

    return torch


def _array(value: Any, framework: str, like: Any = None) -> Any:
    """Return a value as the framework's array. Numbers take the precision and the device of ``like``."""
    space = _namespace(framework)
    if isinstance(value, list | tuple) and framework_of(value):
        return space.stack([_array(item, framework, like) for item in value])
    if framework == "jax":
        return space.asarray(value) * 1.0
    if isinstance(value, space.Tensor):
        return value if value.is_floating_point() else value.double()
    return space.as_tensor(
        np.asarray(value, float), dtype=getattr(like, "dtype", None), device=getattr(like, "device", None)
    )


def checked_array(name: str, value: Any, framework: str, like: Any = None) -> Any:
    import pennylane as qml

    array = _array(value, framework, like if framework_of(like) else None)
    if not qml.math.is_abstract(array) and not bool(_namespace(framework).isfinite(array).all()):
        raise ValueError(f"{name} must be finite, not NaN or infinite; got {value}")
    return array


def bias(theta: Any, angles: Any, scheme: str, framework: str) -> Any:
    """Return the bias, with the shape of the batch and then that of ``theta``. The steps are those of the kernel."""
    space, angles = _namespace(framework), checked_array("angles", angles, framework, theta)
    theta = checked_array("theta", theta, framework, angles)
    _checks.layer_count(tuple(angles.shape[1:] if angles.ndim == 2 else angles.shape), scheme)
    angles = angles.reshape((*angles.shape, *[1] * theta.ndim))
    z, x = space.cos(theta), space.sin(theta)
    by_layer = angles if angles.ndim == theta.ndim + 1 else space.moveaxis(angles, 1, 0)
    zero = 0 * by_layer.sum(0) * z
    a, b = 1 + 0j + zero, 0j + zero  # the amplitudes of |A> and of the state beside it
    for layer in range(len(by_layer) // 2):
        cosine, sine = space.cos(by_layer[2 * layer]), space.sin(by_layer[2 * layer])
        phase = space.exp(-1j * by_layer[2 * layer + 1])
        a, b = phase * (cosine * a - 1j * sine * (z * a + x * b)), (cosine * b - 1j * sine * (x * a - z * b)) / phase
    if scheme == "ab":
        return a.real
    return (z * (a * a.conj() - b * b.conj()) + 2 * x * a.conj() * b).real


def factor(angles: Any, rule: Any, scheme: str, fidelity: float, framework: str) -> Any:
    """Return V = f^2 chi^2 / (1 - f^2 b^2) under a rule. It is 0 where the outcome is certain."""
    space, values = _namespace(framework), bias(rule.nodes, angles, scheme, framework)
    expected, chi = (values @ _array(weights, framework, values) for weights in (rule.weights, rule.tilts))
    spread = 1 - (fidelity * expected) ** 2
    return space.where(
        spread > 0, (fidelity * chi) ** 2 / space.where(spread > 0, spread, space.ones_like(spread)), 0 * chi
    )
