"""A two-qubit matrix as the fewest CNOTs. The first wire is the more significant.

Nothing here approximates. Each circuit is multiplied out and compared with its matrix, and is refused if they differ.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from elf_pl.circuits.gates import (
    FIXED,
    NEGLIGIBLE,
    QUARTER_TURN,
    Gate,
    Gates,
    cnot,
    equal_up_to_phase,
    hadamard,
    rotation,
    unitary,
)
from elf_pl.circuits.state_vectors import product

WIRES = (0, 1)
MISMATCH = 20 * NEGLIGIBLE  # in an entry, between a matrix and a circuit that may stand for it
NEARLY = 1e-9  # in an invariant, within which a shorter circuit is worth trying

_PAULIS = np.array([FIXED[name] for name in ("PauliX", "PauliY", "PauliZ")])
_YY, _ZZ = np.kron(_PAULIS[1], _PAULIS[1]), np.kron(_PAULIS[2], _PAULIS[2])


def _spin_flipped(entries: Any, between: Any = _YY) -> Any:
    """Return U YY U^T YY for U of determinant 1. One-qubit gates do not change its spectrum."""
    return entries @ between @ entries.T @ _YY / np.sqrt(complex(np.linalg.det(entries)))


def least_cnots(entries: Any) -> int:
    """Return a lower bound on the CNOTs, by the invariants of Shende, Markov and Bullock (Phys. Rev. A 70, 012310)."""
    flipped = _spin_flipped(entries)
    trace = np.trace(flipped)
    if abs(trace.imag) > NEARLY:
        return 3
    if abs(trace.real) > 4 - NEARLY:
        return 0
    return 1 if abs(trace) < NEARLY and np.abs(flipped @ flipped + np.eye(4)).max() < NEARLY else 2


def factors(entries: Any) -> Gates | None:
    """Return a one-qubit gate for each wire, if the matrix is their product."""
    by_wire = entries.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    row, column = np.unravel_index(np.abs(by_wire).argmax(), (4, 4))
    first, second = by_wire[:, column], by_wire[row] / by_wire[row, column]
    if np.abs(np.outer(first, second) - by_wire).max() > NEGLIGIBLE:
        return None
    return unitary(first, [0]), unitary(second, [1])


def _interaction(a: float, b: float, c: float) -> list[Gate]:
    """Return exp(i (a XX + b YY + c ZZ)), for pi/4 >= a >= b >= |c|. A CNOT turns XX into XI, and ZZ into IZ."""
    if a < NEGLIGIBLE:
        return []
    if b < NEGLIGIBLE and abs(a - math.pi / 4) < NEGLIGIBLE:
        return [hadamard(0), rotation("Z", 0, -QUARTER_TURN), rotation("X", 1, -QUARTER_TURN), cnot(0, 1), hadamard(0)]
    if abs(c) < NEGLIGIBLE:
        y_to_z, z_to_y = ([rotation("X", wire, angle) for wire in (0, 1)] for angle in (QUARTER_TURN, -QUARTER_TURN))
        return [*y_to_z, cnot(0, 1), rotation("X", 0, -2 * a), rotation("Z", 1, -2 * b), cnot(0, 1), *z_to_y]
    xx_and_zz = [cnot(0, 1), rotation("X", 0, -2 * a), rotation("Z", 1, -2 * c)]
    yy = [hadamard(1), cnot(0, 1), hadamard(1), rotation("X", 0, 2 * b)]
    cz_and_cnot = [
        rotation("Z", 1, -QUARTER_TURN),
        cnot(0, 1),
        rotation("Z", 1, QUARTER_TURN),
        rotation("Z", 0, -QUARTER_TURN),
    ]
    return [*xx_and_zz, *yy, *cz_and_cnot]


def synthesised(entries: Any) -> Gates | None:
    """Return one-qubit gates and the fewest CNOTs for a matrix, on wires 0 and 1."""
    return _synthesised(np.asarray(entries, complex).tobytes())


@lru_cache(maxsize=4096)  # a Trotter circuit has the same few matrices throughout
def _synthesised(data: bytes) -> Gates | None:
    from qiskit.synthesis import TwoQubitWeylDecomposition

    entries = np.frombuffer(data, complex).reshape(4, 4).copy()
    if apart := factors(entries):
        return apart
    parts = TwoQubitWeylDecomposition(entries, fidelity=None)  # by default it rounds to special gates, by up to 3e-5
    before = unitary(parts.K2l, [0]), unitary(parts.K2r, [1])
    after = unitary(parts.K1l, [0]), unitary(parts.K1r, [1])
    gates = (*before, *_interaction(parts.a, parts.b, parts.c), *after)
    return gates if equal_up_to_phase(product(gates, WIRES), entries, MISMATCH) else None


def _from_zero(state: Any) -> Any:
    """Return a one-qubit unitary that turns |0> into a state of norm 1."""
    return np.array([[state[0], -state[1].conjugate()], [state[1], state[0].conjugate()]])


def from_known_states(entries: Any, first: Any, second: Any) -> Gates:
    """Return gates that do to the product of two known states what a matrix does, with one CNOT or none."""
    left, sizes, right = np.linalg.svd((entries @ np.kron(first, second)).reshape(2, 2))
    to_zero = [unitary(_from_zero(state).conj().T, [wire]) for wire, state in enumerate((first, second))]
    entangling = [rotation("Y", 0, 2 * math.atan2(sizes[1], sizes[0])), cnot(0, 1)] if sizes[1] > NEGLIGIBLE else []
    return (*to_zero, *entangling, unitary(left, [0]), unitary(right.T, [1]))


def from_known_state(entries: Any, state: Any) -> Gates | None:
    """Return gates that do what a matrix does when wire 0 is in a known state, with two CNOTs at the most."""
    from_zero = entries @ np.kron(_from_zero(state), np.eye(2))
    wanted = from_zero[:, :2]
    for construct in (_with_no_cnot, _with_one_cnot, _with_two_cnots):
        gates = construct(from_zero)
        if gates and equal_up_to_phase(product(gates, WIRES)[:, :2], wanted, MISMATCH):
            return (unitary(_from_zero(state).conj().T, [0]), *gates)
    return None


def _with_no_cnot(entries: Any) -> Gates | None:
    """Right if wire 0, from |0>, ends in a state of its own."""
    left, sizes, right = np.linalg.svd(entries[:, :2].reshape(2, 4))
    if sizes[1] > NEGLIGIBLE:
        return None
    return unitary(left, [0]), unitary(right[0], [1])


def _with_one_cnot(entries: Any) -> Gates | None:
    """Right if wire 1 acts as a control: some basis of it comes through whole, and picks the state of wire 0."""
    kraus = entries[:, :2].reshape(2, 2, 2)  # of wire 1, one for each outcome of wire 0
    bloch_map = np.einsum("iab,kbc,jcd,kad->ij", _PAULIS, kraus, _PAULIS, kraus.conj()).real / 2
    axes_after, sizes, axes_before = np.linalg.svd(bloch_map)
    if sizes[0] < 1 - NEARLY:
        return None
    before, after = (np.linalg.eigh(np.tensordot(axis, _PAULIS, 1))[1] for axis in (axes_before[0], axes_after[:, 0]))
    if_zero, if_one = np.einsum("ai,kab,bi->ik", after.conj(), kraus, before)
    overlap = np.vdot(if_zero, if_one)
    if_one = if_one * np.exp(-1j * np.angle(overlap))
    # With a real overlap, a reflection about their sum exchanges the two states. In its eigenbasis that is a CZ.
    total, gap = if_zero + if_one, if_zero - if_one
    start = rotation("Y", 0, 2 * math.atan2(np.linalg.norm(gap), np.linalg.norm(total)))
    mirror = _from_zero(total / np.linalg.norm(total))
    mirror[:, 1] *= np.exp(1j * np.angle(np.vdot(mirror[:, 1], gap)))
    cz = hadamard(0), cnot(1, 0), hadamard(0)
    phase = rotation("Z", 1, float(np.angle(overlap)))
    return (start, unitary(before.conj().T, [1]), *cz, phase, unitary(mirror, [0]), unitary(after, [1]))


def _with_two_cnots(entries: Any) -> Gates | None:
    """On |0>, a ZZ turn is a Z turn of the other wire. One such turn makes the trace real, which saves a CNOT."""
    plain, turned = np.trace(_spin_flipped(entries)), np.trace(_spin_flipped(entries, _ZZ @ _YY))
    angle = math.atan2(-plain.imag, turned.real)
    gates = synthesised(entries * np.exp(0.5j * angle * np.diag(_ZZ)))
    return gates and (rotation("Z", 1, angle), *gates)
