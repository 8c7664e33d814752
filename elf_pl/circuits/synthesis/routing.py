"""Qiskit's SABRE router, on our gates."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx

from elf_pl.circuits.gates import Gate, Gates, cnot, pair_count, relabelled
from elf_pl.circuits.synthesis.peephole import runs
from elf_pl.circuits.synthesis.pruning import cancelled

TRIALS = 4  # of SABRE, which keeps its best; fixed, since its default follows the number of cores
LAYOUT_PASSES = 4  # forwards and backwards through the circuit, by which SABRE improves a layout
SWAP = -1  # in place of a run's index
SWAP_CNOTS = 3  # also the most that any gates on a pair need

Step = tuple[int, tuple[int, ...]]  # the index of a run of gates, or SWAP; and its qubits


class Routing(NamedTuple):
    """The qubit of each wire before and after, and the runs on pairs with the swaps between them."""

    before: dict[int, int]
    steps: list[Step]
    after: dict[int, int]

    @property
    def qubits(self) -> set[int]:
        return {*self.before.values(), *(qubit for _, qubits in self.steps for qubit in qubits)}

    def moved(self, place: Mapping[int, int]) -> "Routing":
        before, after = ({wire: place[qubit] for wire, qubit in end.items()} for end in (self.before, self.after))
        return Routing(before, [(index, (place[a], place[b])) for index, (a, b) in self.steps], after)


def _swap(a: int, b: int, before: Sequence[Gate] = ()) -> list[Gate]:
    """Return three CNOTs, the first of which undoes the last gate ``before`` them if it can."""
    last = next((gate for gate in reversed(before) if a in gate.wires or b in gate.wires), None)
    a, b = (b, a) if last == cnot(b, a) else (a, b)
    return [cnot(a, b), cnot(b, a), cnot(a, b)]


class Router:
    """Routes some lowered gates on a chip. SABRE sees each run of gates on a pair as one, so it splits none."""

    def __init__(self, gates: Gates, wires: Sequence[int], chip: nx.Graph) -> None:
        self.wires, self.chip = wires, chip
        found = runs(gates)
        self.opening = [gate for run in found if len(run.wires) == 1 for gate in run.gates]
        self.runs = [run for run in found if len(run.wires) == 2]
        self._cnots = [pair_count(run.gates) for run in self.runs]

    @cached_property
    def pairs(self) -> nx.Graph:
        """The wires, joined where they share a gate."""
        graph = nx.empty_graph(self.wires)
        graph.add_edges_from(run.wires for run in self.runs)
        return graph

    def _skeleton(self, index: Mapping[int, int], width: int) -> Any:
        from qiskit.circuit import QuantumRegister
        from qiskit.circuit.library import CXGate
        from qiskit.dagcircuit import DAGCircuit

        register, skeleton, gate = QuantumRegister(width, "q"), DAGCircuit(), CXGate()
        skeleton.add_qreg(register)
        qubits = {wire: register[place] for wire, place in index.items()}
        for run in self.runs:
            skeleton.apply_operation_back(gate, (qubits[run.wires[0]], qubits[run.wires[1]]), check=False)
        return skeleton

    def _coupling_map(self, region: Sequence[int]) -> Any:
        from qiskit.transpiler import CouplingMap

        index = {qubit: place for place, qubit in enumerate(region)}
        return CouplingMap([(index[a], index[b]) for a in region for b in self.chip[a] if b in index])

    def searched(self, region: Collection[int], seeds: Sequence[int]) -> Iterator[Routing]:
        """Yield, for each seed, SABRE's own choice of layout and swaps within a connected region."""
        from qiskit.transpiler.passes import SabreLayout

        qubits = sorted(region)
        coupling_map = self._coupling_map(qubits)
        skeleton = self._skeleton({wire: place for place, wire in enumerate(self.wires)}, len(self.wires))
        for seed in seeds:
            search = SabreLayout(
                coupling_map, seed=seed, max_iterations=LAYOUT_PASSES, swap_trials=TRIALS, layout_trials=TRIALS
            )
            routed = search.run(skeleton)
            layout = search.property_set["layout"]
            start = {wire: qubits[layout[qubit]] for wire, qubit in zip(self.wires, skeleton.qubits)}
            yield self._read(routed, start, qubits)

    def routed(self, start: Mapping[int, int], region: Collection[int] = ()) -> Routing:
        """Route from where the wires ``start``, within their own qubits or else a connected ``region`` around them."""
        steps: list[Step] = [(index, (start[a], start[b])) for index, ((a, b), _) in enumerate(self.runs)]
        if all(self.chip.has_edge(*qubits) for _, qubits in steps):
            return Routing(dict(start), steps, dict(start))
        from qiskit.transpiler.passes import SabreSwap

        qubits = sorted(region or start.values())
        skeleton = self._skeleton({wire: qubits.index(qubit) for wire, qubit in start.items()}, len(qubits))
        routed = SabreSwap(self._coupling_map(qubits), "decay", seed=0, trials=TRIALS).run(skeleton)
        return self._read(routed, start, qubits)

    def _read(self, routed: Any, start: Mapping[int, int], region: Sequence[int]) -> Routing:
        """Follow the wires through SABRE's swaps. The runs that start on one wire keep their order."""
        waiting: dict[int | None, deque[int]] = defaultdict(deque)
        for index, run in enumerate(self.runs):
            waiting[run.wires[0]].append(index)
        holder: dict[int, int | None] = {qubit: wire for wire, qubit in start.items()}
        number, steps = dict(zip(routed.qubits, region)), []
        for node in routed.topological_op_nodes():
            a, b = qubits = tuple(number[qubit] for qubit in node.qargs)
            if node.name == "swap":
                holder[a], holder[b] = holder.get(b), holder.get(a)
            steps.append((SWAP if node.name == "swap" else waiting[holder[a]].popleft(), qubits))
        return Routing(dict(start), steps, {wire: qubit for qubit, wire in holder.items() if wire is not None})

    def cnots(self, routing: Routing) -> dict[tuple[int, int], int]:
        """Return about how many CNOTs each pair will have, once swaps are joined with the gates beside them."""
        totals: dict[tuple[int, int], int] = defaultdict(int)
        latest: dict[int, list[int]] = {}  # for each qubit, the CNOTs of its latest run; shared by the two of a pair
        for index, (a, b) in routing.steps:
            own = SWAP_CNOTS if index == SWAP else self._cnots[index]
            if a not in latest or latest[a] is not latest.get(b):
                latest[a] = latest[b] = [0]
            (earlier,) = latest[a]
            joined = 2 if {earlier, own} == {1, SWAP_CNOTS} else min(earlier + own, SWAP_CNOTS)
            latest[a][0] = joined if earlier else own
            totals[min(a, b), max(a, b)] += latest[a][0] - earlier
        return totals

    def gates(self, routing: Routing) -> Gates:
        done = list(relabelled(self.opening, routing.before))
        for index, qubits in routing.steps:
            if index == SWAP:
                done += _swap(qubits[0], qubits[1], done)
            else:
                done += relabelled(self.runs[index].gates, dict(zip(self.runs[index].wires, qubits)))
        return cancelled(done)


def routed_in_place(gates: Gates, start: Mapping[int, int], chip: nx.Graph, region: Collection[int]) -> Gates:
    """Route gates within a connected region, and bring every wire back to where it started."""
    router = Router(gates, list(start), chip)
    routing = router.routed(start, region)
    back = (gate for index, (a, b) in reversed(routing.steps) if index == SWAP for gate in _swap(a, b))
    return cancelled([*router.gates(routing), *back])
