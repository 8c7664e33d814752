"""The circuits that people run, each written with the own gates of Qiskit, PennyLane and Cirq."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cirq
import networkx as nx
import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, StatePreparation
from qiskit.quantum_info import SparsePauliOp

Pair = tuple[int, int]
ORDERS = ("in order", "even and odd", "shuffled")


class Step(NamedTuple):
    """A turn exp(-i value P / 2) about the Pauli word ``name``; or "h", "x", "cx", or "state" with its amplitudes."""

    name: str
    wires: tuple[int, ...]
    value: Any = None


class Sample(NamedTuple):
    kind: str
    name: str
    wires: int
    steps: list[Step]
    word: dict[int, str]

    @property
    def observable(self) -> str:
        return " ".join(f"{letter}{wire}" for wire, letter in self.word.items())


def in_qiskit(sample: Sample) -> QuantumCircuit:
    circuit = QuantumCircuit(sample.wires)
    for name, wires, value in sample.steps:
        if name == "state":
            circuit.append(StatePreparation(value), wires[::-1])
        elif value is None:
            getattr(circuit, name)(*wires)
        elif name in ("X", "Y", "Z", "XX", "YY", "ZZ"):
            getattr(circuit, "r" + name.lower())(value, *wires)
        else:
            circuit.append(PauliEvolutionGate(SparsePauliOp(name[::-1]), value / 2), wires)
    return circuit


def in_pennylane(sample: Sample) -> list[Any]:
    named = {"h": qml.H, "x": qml.X, "cx": qml.CNOT, "state": qml.StatePrep, "X": qml.RX, "Y": qml.RY, "Z": qml.RZ}
    named |= {"XX": qml.IsingXX, "YY": qml.IsingYY, "ZZ": qml.IsingZZ}
    operations = [qml.I(wire) for wire in range(sample.wires)]
    for name, wires, value in sample.steps:
        values = () if value is None else (value,)
        operations.append(named[name](*values, wires=wires) if name in named else qml.PauliRot(value, name, wires))
    return operations


def in_cirq(sample: Sample) -> cirq.Circuit:
    fixed, turns = {"h": cirq.H, "x": cirq.X, "cx": cirq.CNOT}, {"X": cirq.rx, "Y": cirq.ry, "Z": cirq.rz}
    pairs = {"XX": cirq.XX, "YY": cirq.YY, "ZZ": cirq.ZZ}
    operations: list[Any] = [cirq.I.on_each(cirq.LineQubit.range(sample.wires))]
    for name, wires, value in sample.steps:
        qubits = [cirq.LineQubit(wire) for wire in wires]
        if name == "state":  # Cirq's own is a channel, so a user brings the gates along
            operations += _state_in_cirq(value, qubits)
        elif name in fixed:
            operations.append(fixed[name](*qubits))
        elif name in turns:
            operations.append(turns[name](value)(*qubits))
        elif name in pairs:
            operations.append(pairs[name](*qubits) ** (value / math.pi))
        else:
            word = cirq.DensePauliString(name).on(*qubits)
            operations.append(cirq.PauliStringPhasor(word, exponent_neg=value / math.pi))
    return cirq.Circuit(operations)


def _state_in_cirq(amplitudes: Any, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
    from qiskit import transpile

    circuit = QuantumCircuit(len(qubits))
    circuit.append(StatePreparation(amplitudes), range(len(qubits))[::-1])
    for item in (plain := transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)).data:
        gate = cirq.CNOT if item.name == "cx" else cirq.MatrixGate(item.matrix)
        yield gate.on(*(qubits[plain.find_bit(qubit).index] for qubit in item.qubits))


SDKS = {"Qiskit": in_qiskit, "PennyLane": in_pennylane, "Cirq": in_cirq}


def _ordered(graph: nx.Graph, order: str, rng: np.random.Generator) -> list[Pair]:
    edges = sorted(tuple(sorted(edge)) for edge in graph.edges)
    if order == "shuffled":
        return [edges[index] for index in rng.permutation(len(edges))]
    if order == "even and odd":
        colours = nx.greedy_color(nx.line_graph(nx.Graph(edges)), lambda lines, _: sorted(lines))
        return sorted(edges, key=lambda edge: colours.get(edge, colours.get(edge[::-1])))
    return edges


def _turns(letter: str, wires: int, angle: float) -> list[Step]:
    return [Step(letter, (wire,), angle) for wire in range(wires)]


def ising(wires: int, edges: Sequence[Pair], steps: int, angle: float = 0.5, spelled: bool = False) -> list[Step]:
    """Steps of RX and RZZ, then RX. If ``spelled``, an RZZ is CNOT, RZ, CNOT."""
    couplings = [Step("ZZ", edge, angle) for edge in edges]
    if spelled:
        couplings = [s for edge in edges for s in (Step("cx", edge), Step("Z", edge[1:], angle), Step("cx", edge))]
    return [*_turns("X", wires, 0.7), *couplings] * steps + _turns("X", wires, 0.7)


def heisenberg(wires: int, edges: Sequence[Pair], steps: int, by_letter: bool = False) -> list[Step]:
    """A tilted Neel state, then steps of RXX, RYY and RZZ: bond by bond, or all of one letter first."""
    couplings = [Step(name, edge, angle) for edge in edges for name, angle in (("XX", 0.3), ("YY", 0.3), ("ZZ", 0.45))]
    couplings = sorted(couplings, key=lambda step: step.name) if by_letter else couplings
    return [Step("Y", (wire,), 0.4 + math.pi * (wire % 2)) for wire in range(wires)] + couplings * steps


def qaoa(wires: int, edges: Sequence[Pair], rounds: int, rng: np.random.Generator) -> list[Step]:
    steps = [Step("h", (wire,)) for wire in range(wires)]
    for cost, mixer in rng.uniform(0.2, 1.2, (rounds, 2)).tolist():
        steps += [*(Step("ZZ", edge, cost) for edge in edges), *_turns("X", wires, mixer)]
    return steps


def _excitation(wires: Sequence[int], angle: float) -> Iterator[Step]:
    """Yield the commuting turns of a single or double excitation, by Jordan and Wigner."""
    between = [wire for low, high in zip(wires[::2], wires[1::2]) for wire in range(low + 1, high)]
    for letters in itertools.product("XY", repeat=len(wires)):
        if letters.count("Y") % 2:
            half = len(wires) // 2
            sign = (1j ** (letters[:half].count("Y") - letters[half:].count("Y"))).imag
            word = dict(sorted((dict(zip(wires, letters)) | dict.fromkeys(between, "Z")).items()))
            yield Step("".join(word.values()), tuple(word), sign * angle)


def ucc(wires: int, electrons: int, most_doubles: int, rng: np.random.Generator) -> list[Step]:
    singles, doubles = qml.qchem.excitations(electrons, wires)
    chosen = [doubles[index] for index in sorted(rng.permutation(len(doubles))[:most_doubles])]
    turns = (step for orbitals in (*chosen, *singles) for step in _excitation(orbitals, rng.normal(0, 0.1)))
    return [*(Step("x", (wire,)) for wire in range(electrons)), *turns]


def w_state(wires: int) -> list[Step]:
    steps = [Step("x", (0,))]
    for wire in range(wires - 1):
        half, pair = math.acos((wires - wire) ** -0.5), (wire, wire + 1)
        controlled_ry = [Step("Y", pair[1:], half), Step("cx", pair), Step("Y", pair[1:], -half), Step("cx", pair)]
        steps += [*controlled_ry, Step("cx", pair[::-1])]
    return steps


def _trotter_samples(rng: np.random.Generator) -> Iterator[Sample]:
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 4))
    lattices = {"chain": (nx.path_graph(20), 10), "ring": (nx.cycle_graph(8), 0), "grid": (grid, 5)}
    for (shape, (graph, middle)), order in itertools.product(lattices.items(), ORDERS):
        wires, edges, name = len(graph), _ordered(graph, order, rng), f"{shape}, {order}"
        steps = {"chain": 3, "ring": 4, "grid": 2}[shape]
        yield Sample("Ising", name, wires, ising(wires, edges, steps), {middle: "Z"})
        two_letters = {middle: "X", middle + 1: "Y"}
        yield Sample("Ising", f"{name}, spelled", wires, ising(wires, edges, 2, spelled=True), two_letters)
        yield Sample("Ising", f"{name}, pi/2", wires, ising(wires, edges, 2, math.pi / 2), {middle: "Z"})
        steps = 1 if shape == "grid" else 2
        yield Sample("Heisenberg", name, wires, heisenberg(wires, edges, steps), {middle: "Z"})
        yield Sample("Heisenberg", f"{name}, by letter", wires, heisenberg(wires, edges, 1, True), {middle: "X"})


def _qaoa_samples(rng: np.random.Generator) -> Iterator[Sample]:
    for wires, degree, rounds in ((20, 3, 1), (20, 3, 2), (12, 3, 2), (10, 4, 2), (6, 5, 2), (16, 2, 3)):
        edges = _ordered(nx.random_regular_graph(degree, wires, int(rng.integers(2**31))), "shuffled", rng)
        name, word = f"{degree}-regular on {wires}, p = {rounds}", dict.fromkeys(edges[0], "Z")
        yield Sample("QAOA", name, wires, qaoa(wires, edges, rounds, rng), word)


def _ucc_samples(rng: np.random.Generator) -> Iterator[Sample]:
    for wires, electrons, doubles in ((4, 2, 1), (6, 2, 4), (8, 4, 3)):
        steps = ucc(wires, electrons, doubles, rng)
        for word in ({0: "Z"}, {0: "X", 1: "X", wires - 2: "Y", wires - 1: "Y"}):
            yield Sample("UCC", f"{wires} wires, {''.join(word.values())}", wires, steps, word)


def _state_samples(rng: np.random.Generator) -> Iterator[Sample]:
    yield Sample("state preparation", "W on 8", 8, w_state(8), {5: "X", 6: "X"})
    ghz = [Step("Y", (0,), 1.1), *(Step("cx", (wire, wire + 1)) for wire in range(7))]
    yield Sample("state preparation", "GHZ on 8", 8, ghz, dict.fromkeys(range(8), "X"))
    for wires in (3, 4, 5):
        bell_curve = np.exp(-(np.linspace(-1.5, 2, 2**wires) ** 2) / 2)
        for name, amplitudes in (("normal", bell_curve), ("random", rng.normal(size=(2**wires, 2)) @ [1, 1j])):
            steps = [Step("state", tuple(range(wires)), amplitudes / np.linalg.norm(amplitudes))]
            for word in ({wires - 1: "Z"}, {0: "X"}):
                yield Sample("state preparation", f"{name} on {wires}, {''.join(word.values())}", wires, steps, word)


def family(seed: int) -> list[Sample]:
    rng = np.random.default_rng([seed, 18])
    return [*_trotter_samples(rng), *_qaoa_samples(rng), *_ucc_samples(rng), *_state_samples(rng)]
