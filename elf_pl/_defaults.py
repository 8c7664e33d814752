"""Defaults that can be told from the same value given by a caller. A journal's option holds where a call has none."""

from typing import Any


class _Number(float):
    pass


class _Text(str):
    pass


def default_number(value: float) -> float:
    return _Number(value)


PRECISION, CONFIDENCE = default_number(1e-3), default_number(0.95)
AUTO, ENGINEERED = _Text("auto"), _Text("engineered")


def is_a_default(value: Any) -> bool:
    return isinstance(value, _Number | _Text)
