"""Angles of exactly 0, as an ansatz has at the start of an optimisation. Their gates do nothing, and are not sent."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pennylane as qml

_HOLD_NO_ANGLES = (
    qml.operation.StatePrepBase,
    qml.MottonenStatePreparation,
    qml.QubitUnitary,
    qml.ControlledQubitUnitary,
    qml.DiagonalQubitUnitary,
    qml.GlobalPhase,
)


def _zeros_of(op: Any) -> int:
    """A gate of several angles counts only if all are 0. A template's array counts by its entries."""
    if isinstance(getattr(op, "base", op), _HOLD_NO_ANGLES) or not op.data:
        return 0
    values = [np.asarray(qml.math.unwrap([value])[0]) for value in op.data]
    angles = [value for value in values if value.dtype.kind == "f" or not value.ndim]
    zeros = sum(int(np.sum(value == 0)) for value in angles)
    return zeros if zeros == len(angles) or any(value.ndim for value in angles) else 0


def zero_angles(operations: Iterable[Any]) -> int:
    return sum(map(_zeros_of, operations))
