"""Cutting a chip into patches of one shape, with an idle qubit between any two.

A program is routed once, and moved whole to each patch. Programs that fit into the same shape share its patches, so
that they can run side by side.
"""

import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from statistics import fmean
from typing import NamedTuple

import networkx as nx
import numpy as np

from elf_pl.circuits.program import Program
from elf_pl.circuits.synthesis.calibration import COUNTED, Calibration, Pair
from elf_pl.circuits.synthesis.layouts import connecting, for_matching, images_of
from elf_pl.circuits.synthesis.placement import MUCH_WORSE

WORST_READOUT = 0.2  # error of a qubit, past which no patch has it. A twin reads those that the value does not
FOLDED_READOUT_WEIGHT = 3.0  # of the mean readout error against the error of a fold, in folding's price
ROOM_TAKEN = 0.01  # share of a patch's error that each coupler on its qubits counts for, as it idles a neighbour

Patches = tuple[tuple[int, ...], ...]


class StatedErrors(NamedTuple):
    """A patch's error of the ``gates`` over that of the best qubits, and its mean ``readout`` error less theirs."""

    gates: float
    readout: float


@dataclass(frozen=True, eq=False)
class Tiling:
    """A ``program`` on the first of some ``patches``, the best first. Their qubits correspond, one by one."""

    program: Program
    patches: Patches
    _moved: dict[int, Program] = field(default_factory=dict, repr=False)

    def place(self, number: int) -> dict[int, int]:
        """Patches are numbered from 1."""
        return dict(zip(self.patches[0], self.patches[number - 1]))

    def on(self, number: int) -> Program:
        if number not in self._moved:
            self._moved[number] = self.program.moved(self.place(number))
        return self._moved[number]

    @cached_property
    def build(self) -> int:
        """A checksum like that of a program."""
        return zlib.crc32(repr((self.program.build, self.program.wires, self.patches)).encode()) + 1

    def is_the_same_as(self, other: "Tiling") -> bool:
        return self is other or (self.patches == other.patches and self.program.is_the_same_as(other.program))


@lru_cache(maxsize=256)
def _loads(program: Program) -> Counter[Pair]:
    """Count the gates of a layer on each pair."""
    return Counter((min(gate.wires), max(gate.wires)) for gate in program.layer(1.0, 1.0) if len(gate.wires) == 2)


def _errors(program: Program, place: Mapping[int, int], calibration: Calibration) -> tuple[float, list[float]] | None:
    """Return the error of a layer and those of the readout, or None if some qubit or pair there does not work."""
    graph, pairs = calibration.graph, {(place[a], place[b]): load for (a, b), load in _loads(program).items()}
    if not all(place[wire] in graph for wire in program.wires) or not all(graph.has_edge(*pair) for pair in pairs):
        return None
    if not all(calibration.has_a_zz_gate(place[a], place[b]) for a, b, _ in program.pair_angles):
        return None
    gates = sum(load * graph.edges[pair]["weight"] for pair, load in pairs.items())
    gates += sum(calibration.one_qubit_errors[place[wire]] + COUNTED for wire in program.wires)
    return gates, [calibration.readout_errors[place[wire]] for wire in program.measured]


def _readable(calibration: Calibration) -> set[int]:
    return {qubit for qubit in calibration.graph if calibration.readout_errors[qubit] <= WORST_READOUT}


def stated_errors(tiling: Tiling, best: Program, calibration: Calibration) -> dict[int, StatedErrors]:
    """Return those of each patch that is fit for use, by its number. The part would run alone as ``best``."""
    alone = _errors(best, dict(zip(best.wires, best.wires)), calibration)
    assert alone is not None
    found, readable = {}, _readable(calibration)
    for number in range(1, len(tiling.patches) + 1):
        own = _errors(tiling.program, tiling.place(number), calibration)
        if own and own[0] <= MUCH_WORSE * alone[0] and readable.issuperset(tiling.patches[number - 1]):
            found[number] = StatedErrors(own[0] / alone[0], fmean(own[1]) - fmean(alone[1]))
    return found


def _shape_of(program: Program, chip: nx.Graph) -> nx.Graph:
    """Return the pairs that a program uses, with enough others to connect its qubits."""
    region = nx.Graph(chip.subgraph(connecting(chip, set(program.wires), ())).edges)
    loads = _loads(program)
    nx.set_edge_attributes(region, {pair: (min(pair), max(pair)) not in loads for pair in region.edges}, "unused")
    shape = nx.empty_graph(sorted({*region, *program.wires}))
    shape.add_edges_from([*loads, *nx.minimum_spanning_edges(region, weight="unused", data=False)])
    return shape


def _costs(program: Program, shape: nx.Graph, images: Sequence[Sequence[int]], calibration: Calibration) -> np.ndarray:
    """Return, for each image of a program's shape, an error that its price grows with."""
    size = max(calibration.graph) + 1
    weights, readout = np.zeros((size, size)), np.zeros(size)
    for a, b, weight in calibration.graph.edges(data="weight"):
        weights[a, b] = weights[b, a] = weight
    readout[list(calibration.graph)] = [calibration.readout_errors[qubit] for qubit in calibration.graph]
    column = dict(zip(shape, np.array(images).T))
    gates = sum((load * weights[column[a], column[b]] for (a, b), load in _loads(program).items()), COUNTED)
    misread = np.sum([readout[column[wire]] for wire in program.measured], axis=0)
    if program.about_zero:  # ELF's price grows with the square of a layer's error, and of the readout's loss
        return np.asarray(gates * np.exp(2 * misread))
    return np.asarray(gates + FOLDED_READOUT_WEIGHT * misread / len(program.measured))


def _patches_for(program: Program, shape: nx.Graph, calibration: Calibration) -> Patches:
    """Take the best image that is free, again and again. A large chip has too many to list, so it is searched anew."""
    couplers = nx.Graph([*calibration.graph.edges, *calibration.broken])
    couplers.add_nodes_from(calibration.graph)  # a qubit with no coupler still holds a circuit of one wire
    free, found, degrees = _readable(calibration), {}, dict(couplers.degree)
    while images := images_of(shape, for_matching(calibration.graph.subgraph(sorted(free)))):
        costs = _costs(program, shape, images, calibration)
        crowding = 1 + ROOM_TAKEN * np.array([sum(degrees[qubit] for qubit in image) for image in images])
        for index in np.argsort(costs * crowding, kind="stable").tolist():
            if free.issuperset(image := images[index]):
                found[tuple(image)] = costs[index]
                free -= {*image, *nx.node_boundary(couplers, image)}
    return tuple(sorted(found, key=found.__getitem__))


def _place_within(own: nx.Graph, shape: nx.Graph) -> dict[int, int] | None:
    """Return a way to put one shape into another. One that would leave half of it idle gets patches of its own."""
    if 2 * len(own) <= len(shape):
        return None
    if set(own) <= set(shape) and all(shape.has_edge(*pair) for pair in own.edges):
        return dict(zip(own, own))
    return next((dict(zip(own, image)) for image in images_of(own, for_matching(shape), most=1)), None)


def tilings_for(programs: Sequence[Program], calibration: Calibration) -> dict[Program, Tiling]:
    """Return one for each placed program that the chip has room for twice."""
    shapes = {program: _shape_of(program, calibration.graph) for program in programs}
    families: list[tuple[nx.Graph, Patches]] = []
    tilings = {}
    for program in sorted(shapes, key=lambda own: (-len(shapes[own]), -_loads(own).total())):
        own = shapes[program]
        fitting = ((shape, patches, _place_within(own, shape)) for shape, patches in families)
        if (family := next((found for found in fitting if found[2]), None)) is None:
            families.append((own, _patches_for(program, own, calibration)))
            family = *families[-1], dict(zip(own, own))
        shape, patches, within = family
        if within and len(patches) > 1:
            first = dict(zip(shape, patches[0]))
            tilings[program] = Tiling(program.moved({wire: first[within[wire]] for wire in own}), patches)
    return tilings
