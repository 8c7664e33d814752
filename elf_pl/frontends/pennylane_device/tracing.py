"""Which numbers autograd, JAX or Torch is following, and copies that it does not follow."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pennylane as qml
from autograd.tracer import getval, isbox

_PLAIN = (float, int, str, np.ndarray, np.generic, type(None))


def is_traced(value: Any) -> bool:
    """Tell whether a derivative may be asked for. Under ``jax.jit`` that holds for every argument."""
    if isinstance(value, _PLAIN):
        return False
    if isbox(value):
        return True
    interface = qml.math.get_interface(value)
    if interface in ("jax", "torch") and not isinstance(value, list | tuple):
        return qml.math.requires_grad(value) and any(kind in str(value.dtype) for kind in ("float", "complex"))
    return False


def _leaves(item: Any) -> Iterator[Any]:
    if isinstance(item, qml.operation.Operator):
        inner = (*item.data, *item.hyperparameters.values(), *getattr(item, "operands", ()))
    elif isinstance(item, Mapping | list | tuple):
        inner = tuple(item.values() if isinstance(item, Mapping) else item)
    else:
        yield item
        return
    for part in inner:
        yield from _leaves(part)


def traced_in(item: Any) -> list[Any]:
    """Return the traced numbers in an operator or a list of them, even those that it does not call parameters."""
    return [leaf for leaf in _leaves(item) if is_traced(leaf)]


def nesting(value: Any) -> int:
    """Return how many derivatives are being taken at once, as far as that shows."""
    inner = value._value if isbox(value) else getattr(value, "primal", None)
    return 0 if inner is None else 1 + nesting(inner)


def frozen(value: Any) -> Any:
    """Return the same number, with no derivative."""
    if isbox(value) or isinstance(value, qml.numpy.tensor):
        return np.asarray(getval(value))
    return qml.math.detach(value) if is_traced(value) else value


def change(value: Any) -> Any:
    """Return a zero that has the derivative of ``value``."""
    return value - frozen(value)


def frozen_operator(op: Any) -> Any:
    return qml.ops.functions.bind_new_parameters(op, list(map(frozen, op.data))) if traced_in(op) else op


def without_idle_tensors(op: Any) -> Any:
    """PennyLane takes any of its tensors as trainable, and would spend circuits on those that nobody asked about."""
    idle = [isinstance(value, qml.numpy.tensor) and value.requires_grad for value in op.data]
    if not any(idle):
        return op
    values = [frozen(value) if is_idle else value for value, is_idle in zip(op.data, idle)]
    return qml.ops.functions.bind_new_parameters(op, values)
