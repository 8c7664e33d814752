"""Finding good connected sets of a chip's qubits."""

import heapq
import random
from collections.abc import Iterator, Mapping
from functools import cache

import networkx as nx

GROWN = 60  # patches kept at each size while they are grown
PATCHES = 3  # lines, and as many patches of any shape, that are offered
BACKBITES = 300  # for each qubit of the chip: random moves in the search for its longest line

Patch = tuple[int, ...]


class Patches:
    """A beam search. A patch costs the weights of the edges that it grew by, and its qubits' ``costs``."""

    def __init__(self, graph: nx.Graph, costs: Mapping[int, float]) -> None:
        self.graph, self.costs = graph, costs
        self._steps = {q: [(other, edge["weight"] + costs[other]) for other, edge in graph[q].items()] for q in graph}
        seeds = sorted((costs[qubit], (qubit,), 1 << qubit) for qubit in graph)
        self._beams = {True: [seeds], False: [seeds]}  # of lines and of any shapes, by size: (cost, patch, mask)
        self._longest_line = cache(self._find_longest_line)

    def best(self, size: int) -> list[Patch]:
        """Return the best patches of a size. A line's qubits are in order, and neighbours stay close in any other."""
        lines = self._grown(size, lines=True) or self._stretches(size)
        any_shape = self._grown(size, lines=False) or [self._within_largest_part(size)]
        return list({frozenset(patch): patch for patch in (*map(self._walk, any_shape), *lines)}.values())

    def _grown(self, size: int, lines: bool) -> list[Patch]:
        beams = self._beams[lines]
        while len(beams) < size:
            grown: dict[int, tuple[float, Patch, int]] = {}
            for cost, patch, mask in beams[-1]:
                for inside in (patch[0], patch[-1]) if lines else patch:
                    for qubit, step in self._steps[inside]:
                        larger = mask | 1 << qubit
                        if larger != mask and (larger not in grown or cost + step < grown[larger][0]):
                            longer = (*patch, qubit) if inside == patch[-1] else (qubit, *patch)
                            grown[larger] = cost + step, longer, larger
            beams.append(heapq.nsmallest(GROWN, grown.values()))
        return [patch for _, patch, _ in beams[size - 1][:PATCHES]]

    def _within_largest_part(self, size: int) -> Patch:
        """The best small patches may all lie on an island that is too small."""
        start = min(max(nx.connected_components(self.graph), key=len))
        return tuple(nx.bfs_tree(self.graph, start))[:size]

    def _walk(self, patch: Patch) -> Patch:
        inside = self.graph.subgraph(patch).copy()
        *_, far_end = nx.bfs_tree(inside, min(patch))
        return tuple(nx.dfs_preorder_nodes(inside, far_end))

    def _stretches(self, size: int) -> list[Patch]:
        """Return the best stretch of the longest line. A long line that is grown greedily walls itself in."""
        line = self._longest_line()
        stretches = [line[start : start + size] for start in range(len(line) - size + 1)]
        return heapq.nsmallest(1, stretches, key=lambda stretch: nx.path_weight(self.graph, list(stretch), "weight"))

    def _find_longest_line(self) -> Patch:
        return max(self._wandering_lines(), key=len)

    def _wandering_lines(self) -> Iterator[Patch]:
        """An end steps to a free neighbour, or joins the line further back and frees another end (a backbite)."""
        rng, line = random.Random(0), list(self._within_largest_part(1))
        for _ in range(BACKBITES * len(self.graph)):
            yield tuple(line)
            if rng.random() < 0.5:
                line.reverse()
            neighbours = [qubit for qubit, _ in self._steps[line[-1]] if qubit not in line[-2:]]
            if not neighbours or rng.random() < 0.1:  # backing out lets it leave a dead end
                del line[max(len(line) - 1, 1) :]
            elif (qubit := rng.choice(neighbours)) in line:
                cut = line.index(qubit) + 1
                line[cut:] = reversed(line[cut:])
            else:
                line.append(qubit)
