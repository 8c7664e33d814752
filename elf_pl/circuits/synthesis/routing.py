"""Qiskit's SABRE router, on our gates."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx

from elf_pl.circuits.gates import Gate, Gates, cnot
from elf_pl.circuits.synthesis.pruning import cancelled

TRIALS = 4  # of SABRE, which keeps its best; fixed, since its default follows the number of cores


class Routed(NamedTuple):
    """Gates on a chip's qubits, the qubit of each wire after them, and the swaps among them."""

    gates: Gates
    place: dict[int, int]
    swaps: list[tuple[int, int]]


def _skeleton(gates: Gates, index: Mapping[int, int], width: int) -> Any:
    """Return a Qiskit circuit of the same shape. Each one-qubit gate is an RZ by its place in ``gates``."""
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(width)
    for number, gate in enumerate(gates):
        if len(gate.wires) == 2:
            circuit.cx(*(index[wire] for wire in gate.wires))
        else:
            circuit.rz(number, index[gate.wires[0]])
    return circuit


def _coupling_map(chip: nx.Graph, patch: Sequence[int]) -> Any:
    from qiskit.transpiler import CouplingMap

    return CouplingMap(
        [(a, b) for a, qubit in enumerate(patch) for b, other in enumerate(patch) if other in chip[qubit]]
    )


def _swap(a: int, b: int, before: Sequence[Gate] = ()) -> list[Gate]:
    """Return three CNOTs, the first of which undoes the last gate ``before`` them if it can."""
    last = next((gate for gate in reversed(before) if a in gate.wires or b in gate.wires), None)
    a, b = (b, a) if last == cnot(b, a) else (a, b)
    return [cnot(a, b), cnot(b, a), cnot(a, b)]


def suggested_layout(gates: Gates, wires: Sequence[int], chip: nx.Graph, patch: Sequence[int]) -> dict[int, int]:
    """Return the qubit of a connected patch on which SABRE would start each wire."""
    from qiskit.transpiler.passes import SabreLayout

    circuit = _skeleton(gates, {wire: place for place, wire in enumerate(wires)}, len(patch))
    search = SabreLayout(
        _coupling_map(chip, patch), seed=0, swap_trials=TRIALS, layout_trials=TRIALS, skip_routing=True
    )
    found: dict[str, Any] = {}
    search(circuit, found)
    return {wire: patch[found["layout"][qubit]] for wire, qubit in zip(wires, circuit.qubits)}


def routed(gates: Gates, start: Mapping[int, int], chip: nx.Graph) -> Routed:
    """Route gates within the connected qubits on which their wires ``start``."""
    moved = tuple(gate._replace(wires=tuple(start[wire] for wire in gate.wires)) for gate in gates)
    if all(len(gate.wires) == 1 or chip.has_edge(*gate.wires) for gate in moved):
        return Routed(moved, dict(start), [])
    from qiskit.transpiler.passes import SabreSwap

    patch = sorted(start.values())
    skeleton = _skeleton(moved, {qubit: place for place, qubit in enumerate(patch)}, len(patch))
    circuit = SabreSwap(_coupling_map(chip, patch), "decay", seed=0, trials=TRIALS)(skeleton)
    done: list[Gate] = []
    holder, swaps = {qubit: wire for wire, qubit in start.items()}, []
    for item in circuit.data:
        qubits = tuple(patch[circuit.find_bit(qubit).index] for qubit in item.qubits)
        if item.name == "swap":
            a, b = qubits
            done += _swap(a, b, done)
            holder[a], holder[b] = holder[b], holder[a]
            swaps.append((a, b))
        else:
            done.append(cnot(*qubits) if item.name == "cx" else gates[round(item.params[0])]._replace(wires=qubits))
    return Routed(cancelled(done), {wire: qubit for qubit, wire in holder.items()}, swaps)


def routed_in_place(gates: Gates, start: Mapping[int, int], chip: nx.Graph) -> Gates:
    """Route gates, and bring every wire back to where it started."""
    forth, _, swaps = routed(gates, start, chip)
    return cancelled([*forth, *(gate for pair in reversed(swaps) for gate in _swap(*pair))])
