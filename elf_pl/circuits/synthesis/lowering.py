"""Gates as a real device takes them: one-qubit rotations and one kind of two-qubit gate."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from elf_pl.circuits.gates import Gate, Gates, cnot, hadamard, matrix, unitary

_PAULIS = {(1, 0): "PauliX", (1, 1): "PauliY", (0, 1): "PauliZ"}  # by (x, z)


def _cz(a: int, b: int) -> Gates:
    return hadamard(b), cnot(a, b), hadamard(b)


@lru_cache(maxsize=256)
def _synthesised(gate: Gate) -> Gates:
    gates: list[Gate] = []
    if len(gate.wires) == 2:  # Qiskit's two-qubit synthesis rounds to special gates, with errors up to 3e-5
        import cirq

        first, second = cirq.LineQubit.range(2)
        for op in cirq.two_qubit_matrix_to_cz_operations(first, second, matrix(gate), False):
            wires = [gate.wires[qubit.x] for qubit in op.qubits]  # type: ignore[attr-defined]
            gates += _cz(*wires) if len(wires) == 2 else [unitary(cirq.unitary(op), wires)]
        return tuple(gates)
    from qiskit import transpile
    from qiskit.synthesis import qs_decomposition

    circuit = transpile(qs_decomposition(matrix(gate)), basis_gates=["u", "cx"], optimization_level=0)
    for item in circuit.data:
        wires = [gate.wires[-1 - circuit.find_bit(qubit).index] for qubit in item.qubits]
        gates.append(cnot(*wires) if len(wires) == 2 else unitary(item.matrix, wires))
    return tuple(gates)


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


def twirled(gates: Iterable[Gate], rng: np.random.Generator) -> Iterator[Gate]:
    """Put random Paulis before each CNOT, and after it those that undo them. Coherent error then averages out."""
    for gate in gates:
        if gate.name != "CNOT":
            yield gate
            continue
        bits = int(rng.integers(16))
        x1, z1, x2, z2 = (bits >> place & 1 for place in range(4))
        yield from _paulis(gate.wires, (x1, z1), (x2, z2))
        yield gate
        yield from _paulis(gate.wires, (x1, z1 ^ z2), (x1 ^ x2, z2))


def _paulis(wires: tuple[int, ...], *kinds: tuple[int, int]) -> list[Gate]:
    return [Gate(_PAULIS[kind], (wire,)) for wire, kind in zip(wires, kinds) if any(kind)]


def merged(gates: Iterable[Gate]) -> Gates:
    """Join each run of one-qubit gates into one Rot. None is dropped, so the gate count does not depend on angles."""
    done: list[Gate] = []
    waiting: dict[int, Any] = {}
    for gate in gates:
        if len(gate.wires) == 1:
            wire = gate.wires[0]
            waiting[wire] = matrix(gate) @ waiting[wire] if wire in waiting else matrix(gate)
        else:
            done += [unitary(waiting.pop(wire), [wire]) for wire in gate.wires if wire in waiting]
            done.append(gate)
    return (*done, *(unitary(product, [wire]) for wire, product in waiting.items()))
