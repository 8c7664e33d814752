"""Any operation as gates for which the parameter-shift rule is exact.

Most have a decomposition into such gates. Any other is frozen at its present value, and gets Pauli rotations by
angles that are zero and carry its derivative. That is right to first order.
"""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from autograd.core import backward_pass
from autograd.tracer import isbox

from elf_pl.frontends.pennylane_device.errors import DeviceInputError
from elf_pl.frontends.pennylane_device.tracing import change, frozen, is_traced, traced_in

MOST_MATRIX_WIRES = 4  # a matrix has a derivative along each of 4^n Pauli words, and each takes two circuits
MOST_STATE_WIRES = 7  # and a state along 2 * 2^n
ROUNDING = 1e-6
NUDGE = 1e-4  # moves parameters off the special values at which a decomposition leaves gates out
NOT_UNITARY = (
    "the matrix of {} can change in ways that are not unitary, which no circuit can follow. "
    "Train the angles of gates, such as qml.Rot or qml.ArbitraryUnitary, instead"
)
ONLY_UNITARY = "elf.qubit: the derivative of {}'s matrix is right only if that matrix stays unitary as it changes"
_PLAIN_MODULES = (
    "parametric_ops_single_qubit",
    "parametric_ops_multi_qubit",
    "qchem_ops",
    "controlled_ops",
    "identity",
)
_RAW_MATRICES = (qml.QubitUnitary, qml.DiagonalQubitUnitary)


class _Fixed(NamedTuple):
    """An operation that has been frozen. Under ``jax.jit`` its parameters still look traced."""

    op: Any


def _is_plain(op: Any) -> bool:
    path = type(op).__module__.split(".")
    if path[0] == "pennylane":
        trusted = path[-1] in _PLAIN_MODULES and not isinstance(op, qml.PCPhase)
    else:  # a user's own gate, with a rule of their own
        trusted = not op.has_decomposition
    return trusted and getattr(op, "grad_method", None) == "A" and not any(op.ndim_params)


def is_shiftable(op: Any) -> bool:
    """Tell whether an operation is one of PennyLane's plain gates, or a controlled one that has a generator."""
    if isinstance(op, qml.ops.ControlledOp) and _is_plain(op.base) and op.base.has_generator:
        return op.base.num_wires is not None or isinstance(op.base, qml.GlobalPhase)  # else PennyLane finds no rule
    return _is_plain(op)


def pauli_matrices(wires: Sequence[Any]) -> Iterator[tuple[Any, np.ndarray]]:
    """Yield every Pauli word on some wires, with its matrix."""
    for letters in itertools.product("IXYZ", repeat=len(wires)):
        word = qml.pauli.PauliWord(dict(zip(wires, letters)))
        yield word, word.to_mat(wire_order=wires)


def overlap(word_matrix: np.ndarray, matrix: Any) -> Any:
    """Return the coefficient of a Pauli word in a matrix."""
    matrix = qml.math.cast(matrix, complex) if qml.math.get_interface(matrix) == "torch" else matrix
    return qml.math.sum(matrix * qml.math.convert_like(word_matrix.T / len(word_matrix), matrix))


def _rotation(word: Any, angle: Any) -> Any:
    """Return exp(-i angle word / 2)."""
    return qml.PauliRot(angle, "".join(word.values()), list(word)) if word else qml.GlobalPhase(angle / 2)


def _exponential(op: Any) -> list[Any] | None:
    """exp(c H) is a product of rotations, if the words of H commute and c is imaginary."""
    if (words := op.base.pauli_rep) is None or not all(a.commutes_with(b) for a, b in itertools.combinations(words, 2)):
        return None
    angles = {word: 2j * op.coeff * weight for word, weight in words.items()}
    for angle in map(frozen, angles.values()):
        if not qml.math.is_abstract(angle) and abs(qml.math.imag(angle)) > ROUNDING:
            return None
    return [_rotation(word, qml.math.real(angle)) for word, angle in angles.items()]


def _along_generator(op: Any) -> list[Any] | None:
    """exp(c H) for a fixed H changes by exp(dc H), whose words commute to first order."""
    if traced_in(op.base) or (words := op.base.pauli_rep) is None:
        return None
    turns = (_rotation(word, qml.math.real(2j * change(op.coeff) * weight)) for word, weight in words.items())
    present = qml.exp(op.base, frozen(op.coeff))
    if len(op.wires) <= MOST_MATRIX_WIRES:  # under jax.jit, PennyLane fails to unwrap a controlled exponential
        present = qml.QubitUnitary(present.matrix(), op.wires)
    return [*turns, _Fixed(present)]


def _check_stays_unitary(op: Any, stretch: Any) -> None:
    """``stretch`` is U^dagger U. Autograd can be asked for its derivative here; other libraries cannot."""
    if not isbox(stretch):
        warnings.warn(ONLY_UNITARY.format(op.name), stacklevel=2)
        return
    weights = np.random.default_rng(0).normal(size=(2, *stretch.shape))
    probe = qml.math.sum(qml.math.real(stretch) * weights[0] + qml.math.imag(stretch) * weights[1])
    slopes = backward_pass(1.0, probe._node)
    if any(np.abs(slope).max() > ROUNDING for slope in qml.pytrees.flatten(frozen(slopes))[0]):
        raise DeviceInputError(NOT_UNITARY.format(op.name))


def _along_matrix(op: Any) -> list[Any] | None:
    """U is U0 (1 + U0^dagger dU), and U0^dagger dU is -i/2 times a real sum of Pauli words."""
    if len(op.wires) > MOST_MATRIX_WIRES or not op.has_matrix:
        return None
    matrix = op.matrix() + 0j
    if isinstance(op, _RAW_MATRICES):
        _check_stays_unitary(op, qml.math.conj(qml.math.T(matrix)) @ matrix)
    relative = qml.math.conj(qml.math.T(frozen(matrix))) @ change(matrix)
    words = pauli_matrices(op.wires.tolist())
    turns = [_rotation(word, -2 * qml.math.imag(overlap(entries, relative))) for word, entries in words]
    return [*turns, _Fixed(qml.QubitUnitary(frozen(matrix), op.wires))]


def state_preparation(op: Any) -> tuple[list[Any], Any] | None:
    """Return gates for a ``StatePrep`` on fresh wires, and the factor 1 that carries the derivative of its norm.

    PennyLane's own decomposition has no derivative where an amplitude is 0. Here a reflection U0 makes the present
    state, and U0^dagger times its change is a sum of basis states, each of which two rotations make from |0>.
    """
    if len(op.wires) > MOST_STATE_WIRES:
        return None
    math, state = qml.math, op.data[0] + 0j
    present, identity = frozen(state), math.convert_like(np.eye(2 ** len(op.wires), dtype=complex), frozen(state))
    phase = math.exp(1j * math.angle(present[0]))
    normal = present + phase * identity[0]
    reflection = phase * (2 * math.outer(normal, math.conj(normal)) / math.sum(math.abs(normal) ** 2) - identity)
    amplitudes, turns = math.dot(math.conj(math.T(reflection)), change(state)), []
    for index in range(1, len(identity)):
        flipped = [wire for place, wire in enumerate(reversed(op.wires)) if index >> place & 1]
        turns.append(qml.PauliRot(2 * math.real(amplitudes[index]), "Y" + "X" * (len(flipped) - 1), flipped))
        turns.append(qml.PauliRot(-2 * math.imag(amplitudes[index]), "X" * len(flipped), flipped))
    return [*turns, qml.QubitUnitary(reflection, op.wires)], 1 + 2 * math.real(amplitudes[0])


def _through_base(op: Any, first_order: bool) -> list[Any] | None:
    """Rewrite what an adjoint or a controlled operation wraps, and wrap each piece.

    PennyLane's own decomposition of a controlled rotation leaves it out where its angle is 0.
    """
    pieces = op.base.decomposition() if is_shiftable(op.base) else _pieces(op.base, first_order)
    if len(pieces) == 1 and pieces[0] is op.base:
        return None

    def wrapped(piece: Any) -> Any:
        if isinstance(piece, _Fixed):
            return _Fixed(wrapped(piece.op))
        if isinstance(op, qml.ops.Adjoint):
            return qml.adjoint(piece, lazy=not is_shiftable(piece))
        return qml.ctrl(piece, op.control_wires, op.control_values, op.work_wires)

    return list(map(wrapped, reversed(pieces) if isinstance(op, qml.ops.Adjoint) else pieces))


def _nudged(op: Any) -> Any:
    rng = np.random.default_rng(0)
    values = [value + NUDGE * rng.random(qml.math.shape(value)) if is_traced(value) else value for value in op.data]
    return qml.ops.functions.bind_new_parameters(op, values)


def _decomposed(op: Any) -> list[Any] | None:
    """Return the decomposition, unless it loses a derivative: by using plain numbers, or by leaving out a zero."""
    pieces = list(op.decomposition())
    try:
        nearby = len(traced_in(list(_nudged(op).decomposition())))
    except Exception:  # many templates check that their parameters are normalised, or the like
        nearby = 0
    return pieces if len(traced_in(pieces)) >= max(nearby, 1) else None


def _rewritten(op: Any, first_order: bool) -> list[Any] | None:
    """Return operations that are one step nearer to shiftable ones."""
    if isinstance(op, qml.ops.Controlled) or (isinstance(op, qml.ops.Adjoint) and not is_shiftable(op.base)):
        return _through_base(op, first_order)
    if isinstance(op, qml.ops.Exp):
        if (rotations := _exponential(op)) is not None or not first_order:
            return rotations
        return _along_generator(op) or _along_matrix(op)
    by_matrix = isinstance(op, (*_RAW_MATRICES, qml.SpecialUnitary))
    if op.has_decomposition and not by_matrix and (pieces := _decomposed(op)):
        return pieces
    return _along_matrix(op) if first_order else None


def _pieces(op: Any, first_order: bool) -> list[Any]:
    if isinstance(op, _Fixed) or is_shiftable(op) or not traced_in(op):
        return [op]
    try:
        pieces = _rewritten(op, first_order)
    except DeviceInputError:
        raise
    except Exception:  # PennyLane raises many kinds where a decomposition or a matrix needs plain numbers
        pieces = None
    if pieces is None and not any(map(is_traced, op.data)):
        raise DeviceInputError(f"elf.qubit cannot differentiate {op.name}; write it out in gates")
    return [op] if pieces is None else [gate for piece in pieces for gate in _pieces(piece, first_order)]


def shiftable(op: Any, first_order: bool) -> list[Any]:
    """Return the operation as gates. One that cannot be rewritten stays, to be refused if its derivative is asked."""
    return [piece.op if isinstance(piece, _Fixed) else piece for piece in _pieces(op, first_order)]
