"""The shifted circuits of a gradient, each measured only as far as that lowers the gradient's error.

A term that a gate cannot reach has the same value under all of its shifts. It cancels in the derivative, and measuring
it would add only noise. Shots in proportion to the size of what is left, and to the rule's coefficient, then give the
least error. A sum that is magnified gets more of them, since the device estimates each to the same precision.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from elf_pl.frontends.pennylane_device.shiftable_gates import is_shiftable
from elf_pl.frontends.pennylane_device.tracing import frozen

ANY = "any"
Letters = Mapping[Hashable, str]  # an operator that has only this Pauli letter on each of its wires, or else ANY


def _letters_of(op: Any) -> Letters:
    """They hold at every value of its parameters."""
    if isinstance(op, qml.ops.Controlled):
        return {**dict.fromkeys(op.control_wires, "Z"), **_letters_of(op.base)}
    words = None if op.data else op.pauli_rep
    if op.data and is_shiftable(op) and op.has_generator:
        words = op.generator().pauli_rep
    if words is None:
        return dict.fromkeys(op.wires, ANY)
    found = {wire: {word[wire] for word in words if wire in word} for wire in op.wires}
    return {wire: own.pop() if len(own) == 1 else ANY for wire, own in found.items() if own}


def _commute(first: Letters, second: Letters) -> bool:
    return all(letter == second[wire] != ANY for wire, letter in first.items() if wire in second)


def _reach(gates: Sequence[Letters]) -> Letters:
    """Return what a change of the first gate has become after the others."""
    reached = dict(gates[0])
    for gate in gates[1:]:
        if not _commute(gate, reached):
            reached |= {wire: letter if reached.get(wire, letter) == letter else ANY for wire, letter in gate.items()}
    return reached


def _by_the_rule(op: Any, parameter: int) -> list[float]:
    """Return by how much each shift is measured finer than the precision. The derivative's error stays the same."""
    sizes = np.abs(qml.gradients.generate_shift_rule(tuple(op.parameter_frequencies[parameter]))[:, 0])
    return [math.sqrt(size * sizes.sum() / (sizes @ sizes)) for size in sizes]


def _shifted_parameter(tape: Any, shifted: Any) -> tuple[int, int] | None:
    """Return the places of the one gate and of its one parameter that differ, if its rule goes by frequencies."""
    changed = [
        (place, parameter)
        for place, (before, after) in enumerate(zip(tape.operations, shifted.operations))
        if before is not after
        for parameter in range(len(before.data))
        if before.data[parameter] is not after.data[parameter]
    ]
    if len(changed) != 1:
        return None
    ((place, parameter),) = changed
    recipes = tape.operations[place].grad_recipe
    return None if recipes and recipes[parameter] is not None else (place, parameter)


def _norm(words: Mapping[Any, Any]) -> float:
    """Under ``jax.jit`` the coefficients may have no values yet."""
    weights = (frozen(weight) for word, weight in words.items() if word)
    return math.hypot(*(1.0 if qml.math.is_abstract(weight) else abs(complex(weight)) for weight in weights))


class _Narrowed(NamedTuple):
    """The ``words`` of a measurement that one gate reaches, and by what their sum is magnified."""

    measurement: Any
    words: Mapping[Any, Any] | None = None  # None for a measurement that is no sum of words, and stays as it is
    magnification: float = 1.0

    def times(self, factor: float) -> "_Narrowed":
        return self if self.words is None else self._replace(magnification=self.magnification * factor)

    def measured(self) -> Any:
        if self.words is None:
            return self.measurement
        terms = [qml.s_prod(self.magnification * weight, word.operation()) for word, weight in self.words.items()]
        return qml.expval(qml.sum(*terms) if len(terms) > 1 else terms[0] if terms else qml.I(self.measurement.wires))


def _narrowed(measurement: Any, reaches: Sequence[Letters]) -> list[_Narrowed]:
    """Return it for each gate. The largest sum gets the shots that the whole observable would."""
    words = measurement.obs.pauli_rep if isinstance(measurement, qml.measurements.ExpectationMP) else None
    if words is None:
        return [_Narrowed(measurement)] * len(reaches)
    kept = [{word: weight for word, weight in words.items() if not _commute(word, own)} for own in reaches]
    whole, largest = _norm(words), max(map(_norm, kept), default=0.0)
    return [_Narrowed(measurement, own, whole / math.sqrt(largest * _norm(own)) if _norm(own) else 1.0) for own in kept]


def weighed(tape: Any, shifted: Sequence[Any], answer: Callable[[Any], Any]) -> tuple[list[Any], Callable[[Any], Any]]:
    """Take the tapes of the parameter-shift rule for a tape, and the function that makes a gradient of their values."""
    by_parameter: dict[tuple[int, int], list[int]] = defaultdict(list)
    for index, own in enumerate(shifted):
        if found := _shifted_parameter(tape, own):
            by_parameter[found].append(index)
    tapes, factors = list(shifted), [[1.0] * len(tape.measurements) for _ in shifted]
    with qml.QueuingManager.stop_recording():
        gates = list(map(_letters_of, tape.operations))
        reaches = [_reach(gates[place:]) for place, _ in by_parameter]
        narrowed = zip(*(_narrowed(measurement, reaches) for measurement in tape.measurements))
        for ((place, parameter), indices), sums in zip(by_parameter.items(), narrowed):
            for index, factor in zip(indices, _by_the_rule(tape.operations[place], parameter), strict=True):
                magnified = [own.times(factor) for own in sums]
                tapes[index] = shifted[index].copy(measurements=[own.measured() for own in magnified])
                factors[index] = [own.magnification for own in magnified]

    def unmagnified(values: Any, own: Sequence[float]) -> Any:
        return values / own[0] if len(own) == 1 else tuple(value / factor for value, factor in zip(values, own))

    return tapes, lambda results: answer(tuple(map(unmagnified, results, factors)))
