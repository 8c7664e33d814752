"""Studies as people bring them: every site at every time, a sweep, a series, and a gradient."""

import itertools
from typing import Any

import networkx as nx
import numpy as np
import pennylane as qml

from benchmarks.testbeds.deep_family import bricks

Problems = list[tuple[list[Any], Any]]


def xxz_steps(wires: int, steps: int) -> list[Any]:
    """Trotter steps of an XXZ chain that starts with its spins up and down in turn."""
    bonds = [(qml.IsingXX(0.4, pair), qml.IsingYY(0.4, pair), qml.IsingZZ(0.2, pair)) for pair in bricks(wires)]
    return [*(qml.X(wire) for wire in range(0, wires, 2)), *list(itertools.chain(*bonds)) * steps]


def every_z_and_zz(wires: int) -> list[Any]:
    pairs = itertools.combinations(range(wires), 2)
    return [*(qml.Z(wire) for wire in range(wires)), *(qml.Z(a) @ qml.Z(b) for a, b in pairs)]


def ising_steps(wires: int, steps: int, field: float = 0.5, coupling: float = -0.7) -> list[Any]:
    kicks = [qml.RX(field, wire) for wire in range(wires)]
    return [*kicks, *(qml.IsingZZ(coupling, pair) for pair in bricks(wires))] * steps + kicks


def sweep(wires: int = 6, steps: int = 6, values: int = 10) -> Problems:
    """One spin, against the field."""
    return [(ising_steps(wires, steps, field), qml.Z(wires // 2)) for field in np.linspace(0.2, 1.1, values).tolist()]


def series(wires: int = 6, values: int = 10) -> Problems:
    """One spin, against the time."""
    return [(ising_steps(wires, steps), qml.Z(wires // 2)) for steps in range(1, values + 1)]


def qaoa_cost(device: Any, nodes: int = 8) -> Any:
    """Return the QNode of one round of QAOA on a ring: the mean of ZZ over its edges, by the two angles."""
    edges = list(nx.cycle_graph(nodes).edges)

    @qml.qnode(device, diff_method="parameter-shift")
    def cost(angles: Any) -> Any:
        for wire in range(nodes):
            qml.H(wire)
        for edge in sorted(edges, key=lambda edge: edge[0] % 2):
            qml.IsingZZ(angles[0], edge)
        for wire in range(nodes):
            qml.RX(angles[1], wire)
        return qml.expval(qml.dot([1 / len(edges)] * len(edges), [qml.Z(a) @ qml.Z(b) for a, b in edges]))

    return cost
