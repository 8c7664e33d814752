"""PennyLane's gradient methods, wrapped so that each is right on estimates, or refuses.

PennyLane runs a method's ``expand_transform`` first, while autograd, JAX or Torch is still following the parameters.
Ours leaves only what the shift rule is exact for. The method itself runs if a derivative is asked for.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import pennylane as qml
from pennylane.transforms.core import Transform

from elf_pl.frontends.pennylane_device.errors import DeviceInputError
from elf_pl.frontends.pennylane_device.linear_measurements import linear
from elf_pl.frontends.pennylane_device.shiftable_gates import (
    MOST_MATRIX_WIRES,
    MOST_STATE_WIRES,
    is_shiftable,
    shiftable,
    state_preparation,
)
from elf_pl.frontends.pennylane_device.steps import with_step
from elf_pl.frontends.pennylane_device.tracing import frozen_operator, nesting, traced_in, without_idle_tensors
from elf_pl.frontends.pennylane_device.weighed_shifts import weighed

_BY_STEPS = (qml.gradients.finite_diff, qml.gradients.spsa_grad)
_BY_SHIFTS = (qml.gradients.param_shift, *_BY_STEPS)
_OWN_RULES = ("shifts", "gradient_recipes", "broadcast")  # options by which a user changes the shifted circuits
NO_RULE = (
    "elf.qubit cannot differentiate {} at these values. A matrix may be on {} wires and a state on {}, "
    "and those have first derivatives only. Write it in gates or Pauli words, or hold it fixed"
)


def _traced_in(tape: Any) -> list[Any]:
    return traced_in([*tape.operations, *(measurement.obs for measurement in tape.measurements)])


def _gates(operations: Sequence[Any], first_order: bool) -> tuple[list[Any], Any]:
    """Return shiftable gates, and the squared norm of the state, which is 1 and may have a derivative."""
    gates: list[Any] = []
    touched: set[Any] = set()
    norm = 1.0
    for op in operations:
        if isinstance(op, qml.StatePrep) and traced_in(op) and touched.isdisjoint(op.wires):
            pieces, factor = (first_order and state_preparation(op)) or ([op], 1.0)
            norm = norm * factor
        else:
            pieces = shiftable(op, first_order)
        gates += map(without_idle_tensors, pieces)
        touched.update(op.wires)
    return gates, norm


def _trainable(operations: Sequence[Any], measurements: Sequence[Any], shots: Any) -> Any:
    tape = qml.tape.QuantumScript(operations, measurements, shots=shots)
    tape.trainable_params = sorted(qml.math.get_trainable_indices(tape.get_parameters(trainable_only=False)))
    return tape


def _fixed_observable(measurement: Any) -> Any:
    observable = measurement.obs if measurement.obs is None else without_idle_tensors(measurement.obs)
    return measurement if observable is measurement.obs else type(measurement)(obs=observable)


def _rewrite(tape: Any, first_order: bool) -> Any:
    """The values that are slopes in an observable's coefficients get a tape of their own, which is not shifted."""
    with qml.QueuingManager.stop_recording():
        gates, norm = _gates(tape.operations, first_order)
        parts = [linear(_fixed_observable(measurement)) for measurement in tape.measurements]
        tapes = [_trainable(gates, [measurement for part in parts for measurement in part.main], tape.shots)]
        if for_slopes := [measurement for part in parts for measurement in part.slopes]:
            tapes.append(
                _trainable(list(map(frozen_operator, gates)) if first_order else gates, for_slopes, tape.shots)
            )

    def answer(results: Sequence[Any]) -> Any:
        values = [[result] if len(own.measurements) == 1 else result for own, result in zip(tapes, results)]
        main, slopes = (norm * value for value in values[0]), iter(values[-1])
        answers = tuple(part.answer(main, slopes) for part in parts)
        return answers[0] if len(answers) == 1 else answers

    return tapes, answer


def _check_differentiable(tape: Any) -> None:
    for index in range(len(tape.trainable_params)):
        op, place, _ = tape.get_operation(index)
        if place >= len(tape.operations) or not is_shiftable(op):
            raise DeviceInputError(NO_RULE.format(op.name, MOST_MATRIX_WIRES, MOST_STATE_WIRES))
    for measurement in tape.measurements:
        if isinstance(measurement, qml.measurements.VarianceMP):
            raise DeviceInputError(f"elf.qubit cannot differentiate {measurement}; write the observable in Pauli words")


class _Method(Transform):
    """A gradient method that has been wrapped. The tapes that it is called on have been expanded already."""

    def __call__(self, *tapes: Any, **options: Any) -> Any:
        return qml.transform(self.tape_transform)(*tapes, **options)


def _wrapped(method: Any, order: int, precision: float | None) -> _Method:
    def expand(tape: Any, **options: Any) -> Any:
        if not _traced_in(tape):
            return [tape], lambda results: results[0]
        pipeline = qml.CompilePipeline()
        pipeline.add_transform(qml.transforms.broadcast_expand)
        pipeline.add_transform(qml.transform(_rewrite), first_order=order == 1)
        if method not in _BY_SHIFTS and method.expand_transform:
            pipeline.add_transform(qml.transform(method.expand_transform), **options)
        tapes, answer = pipeline([tape])
        return [_trainable(own.operations, own.measurements, own.shots) for own in tapes], lambda r: answer(r)[0]

    def differentiate(tape: Any, **options: Any) -> Any:
        if not tape.trainable_params:  # as for a tape of slopes, of which PennyLane would warn
            return [], lambda _: () if len(tape.measurements) == 1 else ((),) * len(tape.measurements)
        _check_differentiable(tape)
        options = with_step(options, tape, precision) if method in _BY_STEPS else options
        shifted, answer = method.tape_transform(tape, **options)
        if method is qml.gradients.param_shift and not any(map(options.get, _OWN_RULES)):
            shifted, answer = weighed(tape, shifted, answer)
        for own in shifted if method in _BY_SHIFTS else ():  # a higher derivative would take every parameter
            own.trainable_params = tape.trainable_params
        return shifted, answer

    differentiate.__name__ = method.tape_transform.__name__
    return _Method(differentiate, expand_transform=expand, final_transform=True)


def with_safe_gradients(config: Any, tape: Any, precision: float | None) -> Any:
    """Return an execution's configuration with its gradient method wrapped.

    Backpropagation gives higher derivatives unasked. Shifts need to know of them, and would give zeros otherwise.
    """
    method = config.gradient_method
    if not isinstance(method, Transform) or isinstance(method, _Method):
        return config
    order = max(config.derivative_order, 1, *map(nesting, _traced_in(tape) if tape is not None else ()))
    return dataclasses.replace(config, gradient_method=_wrapped(method, order, precision), derivative_order=order)
