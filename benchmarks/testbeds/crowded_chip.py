"""A whole chip whose gates err more beside working neighbours. Each island is simulated exactly, on its own.

It has the graph and the stated errors of ``ibm:fake_kingston``. The real errors scatter about those, and are of any
kind that ``simulator.py`` has.
"""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import networkx as nx
import numpy as np

import elf_pl as elf
from benchmarks.testbeds.simulator import KINDS, GateNoise, NoisySimulator
from elf_pl.backends.base import by_bitstring
from elf_pl.circuits.gates import Gate
from elf_pl.plugin import island_by_island

CHIP = "ibm:fake_kingston"
CROWDING = 0.2  # share by which a gate errs more while a neighbour is at work
STEPS = 4  # to which the share of an island's gates that meet such a neighbour is rounded
NEAR = 3  # couplers between two islands that disturb each other, at most
SCATTER = 0.3  # of the logarithm of a real error about the stated one
WORSE = 5.0  # the errors of a bad patch, over the stated ones
FAULTS = ("none", "a bad patch", "a stuck qubit")
RESET = np.array([[1.0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0]])


@cache
def _stated() -> elf.Backend:
    return elf.get_backend(CHIP)


@dataclasses.dataclass(frozen=True)
class ChipNoise(GateNoise):
    """``error`` is that of the median pair. Others have their stated share of it, but for the ``bad`` qubits."""

    coupling: Any = None
    bad: frozenset[int] = frozenset()
    stuck: int | None = None

    def _surprise(self, *qubits: int) -> float:
        return math.exp(np.random.default_rng([self.seed, 5, *sorted(qubits)]).normal(0, SCATTER))

    def misreadings(self, wire: int) -> tuple[float, float]:
        error = self.coupling.readout_errors[wire] * self._surprise(wire) * (WORSE if wire in self.bad else 1)
        return (0.0, 1.0) if wire == self.stuck else (min(error / 2, 0.5), min(3 * error / 2, 0.5))

    def kraus(self, pair: tuple[int, ...], scale: float = 1.0) -> list[Any]:
        stated = self.coupling.gate_errors[min(pair), max(pair)] / self.error
        return super().kraus(pair, scale * stated * self._surprise(*pair) * (WORSE if self.bad >= set(pair) else 1))


class _Island(NoisySimulator):
    noise: ChipNoise

    def _one_qubit(self, gate: Gate) -> Any:
        return RESET if gate.wires[0] == self.noise.stuck else super()._one_qubit(gate)


class CrowdedChip(elf.Backend):
    """A ``fault`` lies on one of the patches of the first sheet that it gets, or on its first circuit.

    It is stated to have this ``error`` on the median pair, or else Kingston's own.
    """

    local = side_by_side = True

    def __init__(self, seed: int, fault: str = "none", error: float | None = None, kind: str | None = None) -> None:
        stated, kind = _stated().coupling, kind or KINDS[seed % len(KINDS)]
        errors = {(min(pair), max(pair)): own for pair, own in stated.gate_errors.items() if own < 1 / 2}
        median = float(np.median(list(errors.values())))
        error = error or median
        self.coupling = elf.Coupling(
            {pair: own * error / median for pair, own in errors.items()}, stated.readout_errors
        )
        self.noise = ChipNoise(kind, error, seed=seed, initial=0.003 * (seed % 2), coupling=self.coupling)
        self.price, self.fault, self.coherent = _stated().price, fault, NoisySimulator(self.noise).coherent
        self.faulty: frozenset[int] = frozenset()
        graph = nx.Graph(list(stated.gate_errors))
        self._near = {qubit: set(nx.ego_graph(graph, qubit, NEAR)) for qubit in graph}
        self._islands: dict[float, _Island] = {}

    def _break_a_patch(self, circuit: elf.Circuit) -> None:
        rng = np.random.default_rng([self.noise.seed, 6])
        wires = circuit.islands[rng.integers(len(circuit.islands))].wires
        self.faulty = frozenset(wires)
        fault = {"bad": self.faulty} if self.fault == "a bad patch" else {"stuck": int(rng.choice(wires))}
        self.noise = dataclasses.replace(self.noise, **fault)

    def _scale(self, island: elf.Circuit, sheet: elf.Circuit) -> float:
        """All islands end together, so a shorter neighbour disturbs only the last gates."""
        near = set().union(*(self._near[wire] for wire in island.wires))
        others = [own.two_qubit_gates for own in sheet.islands if own is not island and not near.isdisjoint(own.wires)]
        share = min(max(others, default=0) / max(island.two_qubit_gates, 1), 1)
        return 1 + CROWDING * round(STEPS * share) / STEPS

    def _counts(self, island: elf.Circuit, sheet: elf.Circuit) -> Mapping[str, int]:
        if (scale := self._scale(island, sheet)) not in self._islands:
            self._islands[scale] = _Island(self.noise)
            self._islands[scale].rescale(scale)
        return by_bitstring(self._islands[scale].counts(island, np.random.default_rng(island.seed)))

    def run(self, circuits: Sequence[elf.Circuit]) -> Iterator[Mapping[str, int]]:
        self._islands.clear()  # they keep every compiled circuit
        if self.fault != "none" and not self.faulty:
            self._break_a_patch(circuits[0])
        for sheet in circuits:
            yield island_by_island(sheet, lambda island, sheet=sheet: self._counts(island, sheet))
