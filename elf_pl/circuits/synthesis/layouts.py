"""The places on a chip where a circuit might go, and a quick guess of the error that it would meet in each."""

import heapq
import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
import rustworkx

from elf_pl.circuits.synthesis.calibration import BROKEN, READOUT_WEIGHT, Calibration
from elf_pl.circuits.synthesis.patches import Patches
from elf_pl.circuits.synthesis.routing import Router, Routing

EVERY_LAYOUT = 3  # up to this many wires, every order on a patch is tried
SEARCH_WORK = 20_000  # runs of gates times wires, over all of SABRE's searches: small circuits get more of them
MOST_SEARCHES = 24
SHAPES = 3  # routings with the fewest CNOTs, which are then tried all over the chip
MOST_IMAGES, MOST_MATCHING_STEPS = 3000, 100_000  # of one shape, and in the search for them
IMAGES = 4  # the best of those, which are offered
REFLECTION_CNOTS = 7  # about what the reflection about |0> puts on each pair of a patch


class QubitLayout(NamedTuple):
    """A routing, and the guess of its error by which it is ranked."""

    guess: float
    routing: Routing


class Layouts:
    """Offers layouts on the best patches; and SABRE's favourite shapes, moved to where they meet the least error."""

    def __init__(self, calibration: Calibration, most_qubits: float) -> None:
        self.graph, self.most_qubits = calibration.graph, most_qubits
        readout = {qubit: READOUT_WEIGHT * min(calibration.readout_errors[qubit], BROKEN) for qubit in self.graph}
        self.patches = Patches(self.graph, readout)
        self.largest_part: set[int] = max(nx.connected_components(self.graph), key=len, default=set())
        size = max(self.graph, default=0) + 1
        self._weights, self._readout_costs = np.zeros((size, size)), np.zeros(size)
        for a, b, weight in self.graph.edges(data="weight"):
            self._weights[a, b] = self._weights[b, a] = weight
        self._readout_costs[list(self.graph)] = [calibration.readout_cost(qubit) for qubit in self.graph]
        self._matchable = for_matching(self.graph)

    def offers(self, router: Router, measured: Sequence[int], reflected: bool) -> list[QubitLayout]:
        """Return layouts for a router's gates. If the circuit is to be ``reflected``, each is on connected qubits."""
        routings = [*self._on_patches(router), *self._anywhere(router)]
        routings = [r for r in routings if len(r.qubits) <= max(self.most_qubits, len(router.wires))]
        routings = [r for r in routings if not reflected or nx.is_connected(self.graph.subgraph(r.qubits))]
        shapes = heapq.nsmallest(SHAPES, routings, key=lambda routing: sum(self._loads(router, routing).values()))
        offers = [layout for r in routings for layout in self._ranked(router, r, measured, [list(r.qubits)])]
        for shape in shapes:
            images = self._images(list(shape.qubits), list(self._loads(router, shape)))
            offers += self._ranked(router, shape, measured, images)
        return offers

    def _on_patches(self, router: Router) -> Iterator[Routing]:
        wires = router.wires
        patches = self.patches.best(len(wires))
        for patch in patches:
            orders = itertools.permutations(patch) if len(wires) <= EVERY_LAYOUT else (patch, patch[::-1])
            yield from (router.routed(dict(zip(wires, order))) for order in orders)
        for patch in patches[: _searches(router)] if len(wires) > EVERY_LAYOUT and router.runs else ():
            yield from router.searched(patch, [0])

    def _anywhere(self, router: Router) -> Iterator[Routing]:
        """Yield a routing with no swaps if the chip has the circuit's shape somewhere, and otherwise SABRE's."""
        if images := self._images(router.wires, list(router.pairs.edges), most=1):
            yield router.routed(dict(zip(router.wires, images[0])))
        elif router.runs:
            yield from router.searched(self.largest_part, range(_searches(router)))

    def _images(
        self, nodes: Sequence[int], edges: Sequence[tuple[int, int]], most: int = MOST_IMAGES
    ) -> list[list[int]]:
        """Return the images of a graph, if it is connected."""
        shape = nx.empty_graph(nodes)
        shape.add_edges_from(edges)
        return images_of(shape, self._matchable, most) if nx.is_connected(shape) else []

    def _loads(self, router: Router, routing: Routing) -> dict[tuple[int, int], float]:
        """Return about how many CNOTs a layer has on each pair. The reflection's follow a tree through the qubits."""
        loads = {pair: 2.0 * cnots for pair, cnots in router.cnots(routing).items()}
        inside = nx.empty_graph(sorted(routing.qubits))
        inside.add_edges_from(
            (a, b, {"unused": (a, b) not in loads}) for a in inside for b in self.graph[a] if a < b and b in inside
        )
        for a, b in nx.minimum_spanning_edges(inside, weight="unused", data=False):
            loads[min(a, b), max(a, b)] = loads.get((min(a, b), max(a, b)), 0.0) + REFLECTION_CNOTS
        return loads

    def _ranked(
        self, router: Router, routing: Routing, measured: Sequence[int], images: Sequence[Sequence[int]]
    ) -> list[QubitLayout]:
        """Return the best ``images`` of a routing's qubits."""
        if not images:
            return []
        qubits, table = list(routing.qubits), np.array(images)
        column = dict(zip(qubits, table.T))
        guesses = np.sum([self._readout_costs[column[routing.after[wire]]] for wire in measured], axis=0)
        for (a, b), load in self._loads(router, routing).items():
            guesses = guesses + load * self._weights[column[a], column[b]]
        best = np.argsort(guesses, kind="stable")[:IMAGES]
        return [QubitLayout(float(guesses[row]), routing.moved(dict(zip(qubits, images[row])))) for row in best]


def connecting(chip: nx.Graph, qubits: set[int], preferred: Collection[int]) -> set[int]:
    """Return the qubits with enough others to connect them: ``preferred`` ones, wherever those will do."""

    def length(a: int, b: int, _: object) -> int:
        return 1 if b in preferred or b in qubits else len(chip)

    region = set(qubits)
    while len(part := nx.node_connected_component(chip.subgraph(region), min(qubits))) < len(region):
        distances, paths = nx.multi_source_dijkstra(chip, part, weight=length)
        region.update(paths[min(sorted(region - part), key=distances.__getitem__)])
    return region


def _searches(router: Router) -> int:
    return min(1 + SEARCH_WORK // max(len(router.runs) * len(router.wires), 1), MOST_SEARCHES)


def images_of(shape: nx.Graph, chip: rustworkx.PyGraph, most: int = MOST_IMAGES) -> list[list[int]]:
    """Return ways to put the nodes of a shape on qubits, so that each edge is on a pair."""
    matches = rustworkx.vf2_mapping(
        chip, for_matching(shape), subgraph=True, induced=False, id_order=False, call_limit=MOST_MATCHING_STEPS
    )
    qubits = chip.nodes()
    return [[qubits[at] for at in sorted(m.keys(), key=m.__getitem__)] for m in itertools.islice(matches, most)]


def for_matching(graph: nx.Graph) -> rustworkx.PyGraph:
    converted: rustworkx.PyGraph = rustworkx.PyGraph()
    index = dict(zip(graph, converted.add_nodes_from(list(graph))))
    converted.add_edges_from_no_data([(index[a], index[b]) for a, b in graph.edges])
    return converted
