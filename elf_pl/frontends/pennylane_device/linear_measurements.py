"""Any measurement as a function of ones that are linear in the state, and whose observables are fixed.

Only for those is the parameter-shift rule exact. The function itself is left to autograd, JAX or Torch.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import pennylane as qml

from elf_pl.circuits.inputs.foreign import MOST_DENSE_WIRES
from elf_pl.frontends.pennylane_device.measurements import error_factors
from elf_pl.frontends.pennylane_device.shiftable_gates import MOST_MATRIX_WIRES, overlap, pauli_matrices
from elf_pl.frontends.pennylane_device.tracing import change, frozen, frozen_operator, traced_in


class Linear(NamedTuple):
    """``answer`` takes the values of the ``main`` measurements, and then of those that only give slopes."""

    main: list[Any]
    slopes: list[Any]
    answer: Callable[[Iterator[Any], Iterator[Any]], Any]


def _as_it_is(measurement: Any) -> Linear:
    return Linear([measurement], [], lambda main, slopes: next(main))


def _terms(op: Any) -> list[tuple[Any, Any]] | None:
    """Return an observable as coefficients times fixed operators, or None if that would take too many."""
    if not traced_in(op):
        return [(1.0, op)]
    if op.pauli_rep is not None:
        return [(weight, word.operation(op.wires)) for word, weight in op.pauli_rep.items()]
    if isinstance(op, qml.ops.SProd):
        inner = _terms(op.base)
        return inner and [(op.scalar * weight, term) for weight, term in inner]
    if isinstance(op, qml.ops.Sum | qml.ops.Prod):
        parts = [terms for operand in op.operands if (terms := _terms(operand)) is not None]
        if len(parts) < len(op.operands):
            return None
        if isinstance(op, qml.ops.Sum):
            return list(itertools.chain(*parts))
        return [(math.prod(w for w, _ in row), qml.prod(*(t for _, t in row))) for row in itertools.product(*parts)]
    if len(op.wires) > MOST_MATRIX_WIRES or not op.has_matrix:
        return None
    matrix = op.matrix()
    return [(overlap(entries, matrix), word.operation(op.wires)) for word, entries in pauli_matrices(op.wires.tolist())]


def _expectation(observable: Any) -> Linear:
    """The slope in a coefficient is the value of its term."""
    if not traced_in(observable) or (terms := _terms(observable)) is None:
        return _as_it_is(qml.expval(observable))
    changes = [(qml.math.real(change(weight)), term) for weight, term in terms if traced_in(weight)]

    def answer(main: Iterator[Any], slopes: Iterator[Any]) -> Any:
        return next(main) + sum(weight * next(slopes) for weight, _ in changes)

    return Linear([qml.expval(frozen_operator(observable))], [qml.expval(term) for _, term in changes], answer)


def _operator(words: Mapping[Any, Any], wires: Any) -> Any:
    """PennyLane's own conversion drops a coefficient that equals 1, and its derivative with it."""
    terms = [qml.s_prod(weight, word.operation(wires)) for word, weight in words.items()]
    return qml.sum(*terms) if len(terms) > 1 else terms[0]


def _centred_and_squared(op: Any) -> tuple[Any, Any, Any] | None:
    """Return the observable less its constant, the square of that, and a bound on its size."""
    if (words := op.pauli_rep) is not None and any(words):
        centred = qml.pauli.PauliSentence({word: weight for word, weight in words.items() if word})
        square = {word: qml.math.real(weight) for word, weight in (centred @ centred).items()}
        size = sum(qml.math.abs(frozen(weight)) for weight in centred.values())
        return _operator(centred, op.wires), _operator(square, op.wires), size
    if isinstance(op, qml.Projector) and not traced_in(op):
        return op, op, 1.0
    if len(op.wires) > MOST_DENSE_WIRES or not op.has_matrix:
        return None
    matrix = op.matrix()
    size = qml.math.max(qml.math.sum(qml.math.abs(frozen(matrix)), axis=1))
    return op, qml.Hermitian(matrix @ matrix, op.wires), size


def _variance(measurement: Any) -> Linear:
    """The variance is <O^2> - <O>^2. Each is magnified so that, at the device's precision, the variance has that."""
    if (found := _centred_and_squared(measurement.obs)) is None:
        return _as_it_is(measurement)
    centred, square, size = found
    of_mean, of_square = error_factors(size + 1e-30)  # an observable may be 0
    mean, second = _expectation(qml.s_prod(of_mean, centred)), _expectation(qml.s_prod(of_square, square))

    def answer(main: Iterator[Any], slopes: Iterator[Any]) -> Any:
        return -((mean.answer(main, slopes) / of_mean) ** 2) + second.answer(main, slopes) / of_square

    return Linear(mean.main + second.main, mean.slopes + second.slopes, answer)


def linear(measurement: Any) -> Linear:
    if measurement.obs is not None and isinstance(measurement, qml.measurements.ExpectationMP):
        return _expectation(measurement.obs)
    if measurement.obs is not None and isinstance(measurement, qml.measurements.VarianceMP):
        return _variance(measurement)
    return _as_it_is(measurement)
