"""Gates as a real device takes them: one-qubit rotations and one kind of two-qubit gate."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from elf_pl.circuits.gates import ZZ, Gate, Gates, cnot, equal_up_to_phase, hadamard, matrix, relabelled, unitary
from elf_pl.circuits.state_vectors import product
from elf_pl.circuits.synthesis import two_qubit

DENSE_MISMATCH = 1e-10  # in an entry, between a wide matrix and its gates
SCRAMBLINGS = 6  # tries to get that close
MOST_CHECKED_WIRES = 7  # a wider matrix takes minutes to multiply out
_PAULIS = {(1, 0): "PauliX", (1, 1): "PauliY", (0, 1): "PauliZ"}  # by (x, z)


def _cz(a: int, b: int) -> Gates:
    return hadamard(b), cnot(a, b), hadamard(b)


def from_qiskit_gates(circuit: Any) -> Gates:
    """Return a circuit that Qiskit synthesised as one-qubit gates and CNOTs. Its last qubit is wire 0."""
    from qiskit import transpile

    plain = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
    gates = []
    for item in plain.data:
        wires = [plain.num_qubits - 1 - plain.find_bit(qubit).index for qubit in item.qubits]
        gates.append(cnot(*wires) if len(wires) == 2 else unitary(item.matrix, wires))
    return tuple(gates)


def _by_shannon(entries: Any, width: int) -> Gates:
    """Return the Shannon decomposition of a matrix.

    Inside ``jax.jit`` the processor flushes the tiniest floats to zero, and Qiskit's then fails. Cirq's is slower.
    """
    if sys.float_info.min / 2 > 0 or width <= 2:
        from qiskit.synthesis import qs_decomposition

        return from_qiskit_gates(qs_decomposition(entries))
    import cirq

    operations = cirq.quantum_shannon_decomposition(list(cirq.LineQubit.range(width)), entries)
    return lowered(unitary(cirq.unitary(op), [qubit.x for qubit in op.qubits]) for op in operations if op.qubits)  # type: ignore[attr-defined]


@lru_cache(maxsize=256)
def _synthesised(gate: Gate) -> Gates:
    """Qiskit rounds nearly special parts of a matrix, by up to 3e-5. Arbitrary gates before it leave none such."""
    entries, width = matrix(gate), len(gate.wires)
    if width == 2 and (exact := two_qubit.synthesised(entries)):
        return relabelled(exact, gate.wires)
    rng = np.random.default_rng(0)
    scrambling: Gates = ()
    for _ in range(SCRAMBLINGS):
        rest = entries @ product(scrambling, range(width)).conj().T
        gates = (*scrambling, *_by_shannon(rest, width))
        if width > MOST_CHECKED_WIRES or equal_up_to_phase(product(gates, range(width)), entries, DENSE_MISMATCH):
            break
        for wire in range(width):
            scrambling += (Gate("Rot", (wire,), tuple(rng.normal(size=3).tolist())), cnot(wire, (wire + 1) % width))
    return relabelled(gates, gate.wires)


def lowered(gates: Iterable[Gate]) -> Gates:
    """Return the same circuit in one-qubit gates and CNOTs."""
    done: list[Gate] = []
    for gate in gates:
        done += _synthesised(gate) if gate.name == "QubitUnitary" else _cz(*gate.wires) if gate.name == "CZ" else [gate]
    return tuple(done)


def with_cz(gates: Iterable[Gate]) -> Iterator[Gate]:
    for gate in gates:
        if gate.name == "CNOT":
            yield from (hadamard(gate.wires[1]), Gate("CZ", gate.wires), hadamard(gate.wires[1]))
        else:
            yield gate


def twirled(gates: Sequence[Gate], rng: np.random.Generator) -> Iterator[Gate]:
    """Put random Paulis before each two-qubit gate, and after it those that undo them. Coherent error averages out.

    A ZZ gate takes only the eight that commute with it, so an error of its angle stays.
    """
    choices = iter(rng.integers(16, size=sum(len(gate.wires) == 2 for gate in gates)).tolist())
    for gate in gates:
        if len(gate.wires) == 2:
            yield from _twirl(gate, next(choices))
        else:
            yield gate


@lru_cache(maxsize=2**14)
def _twirl(gate: Gate, bits: int) -> Gates:
    x1, z1, x2, z2 = (bits >> place & 1 for place in range(4))
    if gate.name == ZZ:
        paulis = _paulis(gate.wires, (x1, z1), (x1, z2))
        return (*paulis, gate, *paulis)
    return (*_paulis(gate.wires, (x1, z1), (x2, z2)), gate, *_paulis(gate.wires, (x1, z1 ^ z2), (x1 ^ x2, z2)))


def _paulis(wires: tuple[int, ...], *kinds: tuple[int, int]) -> list[Gate]:
    return [Gate(_PAULIS[kind], (wire,)) for wire, kind in zip(wires, kinds) if any(kind)]


@lru_cache(maxsize=2**14)  # every layer has the same runs, each in 16 twirls at the most
def _as_one(gates: Gates) -> Gate:
    entries = matrix(gates[0])
    for gate in gates[1:]:
        entries = matrix(gate) @ entries
    return unitary(entries, gates[0].wires)


def merged(gates: Iterable[Gate]) -> Gates:
    """Join each run of one-qubit gates into one Rot. None is dropped, so the gate count does not depend on angles."""
    done: list[Gate] = []
    waiting: dict[int, list[Gate]] = {}
    for gate in gates:
        if len(gate.wires) == 1:
            waiting.setdefault(gate.wires[0], []).append(gate)
        else:
            done += [_as_one(tuple(waiting.pop(wire))) for wire in gate.wires if wire in waiting]
            done.append(gate)
    return (*done, *(_as_one(tuple(run)) for run in waiting.values()))
