"""Placing and routing on a device's qubits, so that every layer of every circuit meets the same noise.

A general router would route each depth afresh, and the fidelity would no longer be a power of the layer count. Here
the prep is routed once, its inverse retraces the same swaps, and each reflection undoes its own.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from elf_pl.circuits.blueprint import Program
from elf_pl.circuits.gates import Gate, Gates, cnot

READOUT_WEIGHT = 0.05  # of a readout error against a gate's: it is paid once, and a gate in every layer
EFFORT = 200_000  # gates routed in the search for one program's layout


@dataclass(frozen=True)
class Coupling:
    """A device's connected pairs of qubits with their two-qubit errors, and each qubit's readout error."""

    gate_errors: Mapping[tuple[int, int], float]
    readout_errors: Mapping[int, float]


def _graph(coupling: Coupling) -> nx.Graph:
    graph = nx.Graph()
    graph.add_nodes_from(sorted(coupling.readout_errors))
    working = ((a, b, error + 1e-9) for (a, b), error in sorted(coupling.gate_errors.items()) if error < 0.5)
    graph.add_weighted_edges_from(edge for edge in working if edge[0] in graph and edge[1] in graph)
    return graph


def best_patch(coupling: Coupling, size: int) -> list[int]:
    """Return good connected qubits, in an order whose every beginning is connected too."""
    graph = _graph(coupling)
    patches = []
    for start in graph:
        patch, cost = [start], READOUT_WEIGHT * coupling.readout_errors[start]
        while len(patch) < size:
            border = [
                (edge["weight"] + READOUT_WEIGHT * coupling.readout_errors[qubit], qubit)
                for inside in patch
                for qubit, edge in graph[inside].items()
                if qubit not in patch
            ]
            if not border:
                break
            patch, cost = [*patch, min(border)[1]], cost + min(border)[0]
        patches.append((-len(patch), cost, patch))
    patch = min(patches, default=(0, 0, []))[2]
    if len(patch) < size:
        raise ValueError(
            f"the device has too few wires: the circuits need {size} connected qubits, and it has {len(patch)}"
        )
    return patch


def _routed(program: Program, start: Sequence[int], paths: Mapping[int, Mapping[int, list[int]]]) -> Program:
    def route(gates: Gates, place: dict[int, int], restore: bool) -> Gates:
        done: list[Gate] = []
        swaps: list[Gate] = []
        for gate in gates:
            if len(gate.wires) == 2:
                path = paths[place[gate.wires[0]]][place[gate.wires[1]]]
                for a, b in itertools.pairwise(path[:-1]):
                    swap = [cnot(a, b), cnot(b, a), cnot(a, b)]
                    done += swap
                    swaps += swap
                    place.update({wire: a + b - at for wire, at in place.items() if at in (a, b)})
            done.append(Gate(gate.name, tuple(place[wire] for wire in gate.wires), gate.params))
        return tuple(done + swaps[::-1] if restore else done)

    before = dict(zip(program.wires, start))
    after = dict(before)
    forward = route(program.forward, after, False)
    return Program(
        route(program.opening, before, False),
        forward,
        route(program.about_observable, dict(after), True),
        route(program.about_zero, dict(before), True),
        route(program.closing, after, False),
        tuple(after[wire] for wire in program.measured),
    )


def placed(program: Program, coupling: Coupling, patch: Sequence[int]) -> Program:
    """Return the program on the first qubits of ``patch``, in the layout with the least error that was found."""
    qubits = list(patch[: len(program.wires)])
    graph = _graph(coupling).subgraph(qubits)
    paths = dict(nx.all_pairs_dijkstra_path(graph))

    def error(start: Sequence[int]) -> float:
        routed = _routed(program, start, paths)
        layer = (*routed.about_observable, *routed.forward, *routed.about_zero, *routed.forward)
        readout = READOUT_WEIGHT * sum(coupling.readout_errors[qubit] for qubit in routed.measured)
        return readout + sum(graph.edges[gate.wires]["weight"] for gate in layer if len(gate.wires) == 2)

    if len(qubits) <= 4:
        return _routed(program, min(itertools.permutations(qubits), key=error), paths)
    rng, least = np.random.default_rng(0), error(qubits)
    for _ in range(min(20 * len(qubits), EFFORT // (len(program.forward) + len(program.about_zero) + 1))):
        trial, (a, b) = list(qubits), rng.choice(len(qubits), 2, replace=False)
        trial[a], trial[b] = trial[b], trial[a]
        if (cost := error(trial)) <= least:
            qubits, least = trial, cost
    return _routed(program, qubits, paths)
