"""Placing a part's circuits on a chip, so that every layer of every circuit meets the same noise.

A transpiler would route each depth afresh, and the fidelity would no longer be a power of the layer count. Here
the prep is routed once, its inverse retraces the same swaps, and each reflection leaves every wire where it was.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import networkx as nx

from elf_pl.circuits.blueprint import Blueprint, Program
from elf_pl.circuits.gates import Gate, Gates, cnot, hadamard
from elf_pl.circuits.synthesis.chip_reflections import layer_error, phase_on_chip
from elf_pl.circuits.synthesis.reflections import Marks, about_zero, turn, turn_by_cubes
from elf_pl.circuits.synthesis.routing import routed, routed_in_place, suggested_layout

BROKEN = 0.5  # a pair with this error or more is never used
READOUT_WEIGHT = 0.05  # of a readout error against a gate's: it is paid once, and a gate in every layer
GROWN = 60  # patches kept at each size while they are grown
PATCHES = 3  # lines, and as many patches of any shape, on which a part is laid out in full
EVERY_LAYOUT = 3  # up to this many wires, every order on a patch is tried
MOST_CUBES = 8  # marked states that need more separate phases than this are left to the router

Patch = tuple[int, ...]


@dataclass(frozen=True)
class Coupling:
    """A device's connected pairs of qubits with their two-qubit errors, and each qubit's readout error."""

    gate_errors: Mapping[tuple[int, int], float]
    readout_errors: Mapping[int, float]


class Chip:
    """Lays blueprints out on a coupling. No circuit touches more than ``most_qubits``."""

    def __init__(self, coupling: Coupling, most_qubits: int | None = None) -> None:
        self.readout_errors, self.most_qubits = coupling.readout_errors, most_qubits or math.inf
        self.graph = nx.Graph()
        self.graph.add_nodes_from(sorted(coupling.readout_errors))
        for (a, b), error in sorted(coupling.gate_errors.items()):
            if error < BROKEN and a in self.graph and b in self.graph:
                self.graph.add_edge(a, b, weight=error + 1e-9)  # where errors are not known, gates are counted
        self._patches, self._phase = cache(self._find_patches), cache(self._find_phase)

    def check(self, width: int) -> None:
        largest = max(map(len, nx.connected_components(self.graph)), default=0)
        if largest < width:
            raise ValueError(
                f"the device has too few wires: the circuits need {width} connected qubits, and it has {largest}"
            )

    def placed(self, blueprint: Blueprint) -> Program:
        """Return the blueprint's program on the qubits, and in the layout, with the least error that was found."""
        wires = sorted({*blueprint.system, *blueprint.controls})
        self.check(len(wires))
        starts = (start for patch in self._patches(len(wires)) for start in self._layouts(blueprint, wires, patch))
        return min((self._program(blueprint, start) for start in starts), key=self.error)

    def error(self, program: Program) -> float:
        """Return the error of a layer's two-qubit gates, and a share of that of the readout."""
        readout = READOUT_WEIGHT * sum(self.readout_errors[qubit] for qubit in program.measured)
        return readout + self.layer_error(program)

    def layer_error(self, program: Program) -> float:
        return layer_error(program.layer(1.0, 1.0), self.graph)

    def _find_patches(self, size: int) -> list[Patch]:
        lines, any_shape = self._grown(size, lines=True), self._grown(size, lines=False)
        return list({frozenset(patch): patch for patch in (*any_shape, *lines)}.values())

    def _grown(self, size: int, lines: bool) -> list[Patch]:
        """Return the best connected patches that a beam search finds. A line's qubits are in order."""
        readout = {qubit: READOUT_WEIGHT * self.readout_errors[qubit] for qubit in self.graph}
        large = {qubit for part in nx.connected_components(self.graph) if len(part) >= size for qubit in part}
        patches: list[tuple[float, Patch]] = sorted((readout[qubit], (qubit,)) for qubit in large)
        for _ in range(size - 1):
            grown: dict[frozenset[int], tuple[float, Patch]] = {}
            for error, patch in patches:
                for inside in (patch[0], patch[-1]) if lines else patch:
                    for qubit in self.graph[inside].keys() - set(patch):
                        longer = (*patch, qubit) if inside == patch[-1] else (qubit, *patch)
                        found = error + self.graph[inside][qubit]["weight"] + readout[qubit], longer
                        grown[frozenset(longer)] = min(found, grown.get(frozenset(longer), found))
            patches = sorted(grown.values())[:GROWN]
        return [patch for _, patch in patches[:PATCHES]]

    def _layouts(self, blueprint: Blueprint, wires: Sequence[int], patch: Patch) -> Iterator[dict[int, int]]:
        if len(wires) <= EVERY_LAYOUT:
            yield from (dict(zip(wires, order)) for order in itertools.permutations(patch))
            return
        yield dict(zip(wires, patch))
        yield dict(zip(wires, reversed(patch)))
        marked = blueprint.marks.wires if blueprint.marks else ()
        controlled = (cnot(control, wire) for control in blueprint.controls for wire in marked)
        yield suggested_layout((*blueprint.forward, *controlled), wires, self.graph, patch)

    def _program(self, blueprint: Blueprint, before: dict[int, int]) -> Program:
        forward, after, _ = routed(blueprint.forward, before, self.graph)
        marks, control = blueprint.marks, blueprint.ancilla
        return Program(
            opening=tuple(hadamard(before[wire]) for wire in blueprint.controls),
            forward=forward,
            about_observable=self._turn(marks, control, after) if marks else (),
            about_zero=self._turn(about_zero(blueprint.system), control, before) if marks else (),
            closing=tuple(hadamard(after[wire]) for wire in blueprint.controls),
            measured=tuple(after[wire] for wire in blueprint.measured),
        )

    def _turn(self, marks: Marks, control: int | None, place: dict[int, int]) -> Gates:
        """Return a reflection made for the chip, or failing that the all-to-all one, routed."""
        in_use = frozenset(place.values())
        native = turn_by_cubes(
            marks._replace(wires=tuple(place[wire] for wire in marks.wires)),
            None if control is None else place[control],
            lambda qubits, amount: self._phase(frozenset(qubits), amount, in_use),
            MOST_CUBES,
        )
        if native is not None and len(marks.marked) == 1:
            return native
        general = routed_in_place(turn(marks, control), place, self.graph)
        return general if native is None else min(native, general, key=lambda gates: layer_error(gates, self.graph))

    def _find_phase(self, qubits: frozenset[int], amount: float, in_use: frozenset[int]) -> list[Gate] | None:
        return phase_on_chip(self.graph, sorted(qubits), amount, in_use, self.most_qubits)
