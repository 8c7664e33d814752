"""Diagonal gates from CNOTs between neighbours.

A diagonal on n wires is a product of Z rotations, one on each of the 2^n - 1 parities of those wires. A *parity
network* is a sequence of CNOTs that brings every parity onto some wire at some time, and ends where it began.
"""

from collections.abc import Sequence
from functools import cache

import networkx as nx
import numpy as np

from elf_pl._checks import Floats
from elf_pl.circuits.gates import Gate, cnot

Edges = tuple[tuple[int, int], ...]

CNOTS = {1: 0, 2: 2, 3: 8, 4: 18, 5: 47, 6: 96}  # about what the search finds on a line; wider networks never pay
BEAM = 1500  # sequences kept at each step: more find shorter networks, and take longer
# A sequence is scored by the parities that it lacks, and by how far it and its inverse are from doing nothing.
HOMING = ((0.01, 0.01), (0.25, 0.0), (0.05, 0.05))  # weights of those two, tried until a network is short enough


def _displacement(edges: Edges, width: int) -> Floats:
    """Return, for each wire and each parity on it, a rough count of the CNOTs that restore the wire."""
    hops = nx.floyd_warshall_numpy(nx.Graph(edges), range(width))
    bits = np.arange(2**width)[:, None] >> np.arange(width) & 1
    foreign = bits[None] ^ np.eye(width, dtype=int)[:, None]
    return np.einsum("wpb,wb->wp", foreign, np.maximum(hops, 1))


def _search(edges: Edges, width: int, homing: tuple[float, float], most: int) -> Edges | None:
    """Return the first network that a beam search finds, unless it needs over ``most`` CNOTs."""
    moves = np.array([*edges, *(edge[::-1] for edge in edges)])
    displacement, wires = _displacement(edges, width), np.arange(width)
    parities = (1 << wires)[None].astype(np.uint64)  # on each wire, for each sequence
    uses = parities.copy()  # for each original bit, the wires whose sum needs it: the inverse of the above
    seen = np.bitwise_or.reduce(np.uint64(1) << parities, axis=1)  # bit p is set once parity p has been on a wire
    mixer = np.random.default_rng(0).integers(2**63, size=width + 1).astype(np.uint64) * np.uint64(2) + np.uint64(1)
    steps, recent, latest = [], seen[:0], seen[:0]
    for _ in range(most):
        parent, move = np.divmod(np.arange(len(seen) * len(moves)), len(moves))
        rows, (control, target) = np.arange(len(move)), moves[move].T
        parities, uses = parities[parent], uses[parent]
        uses[rows, control] ^= uses[rows, target]
        parities[rows, target] ^= parities[rows, control]
        seen = seen[parent] | np.uint64(1) << parities[rows, target]
        lacking = 2**width - 1 - np.bitwise_count(seen)
        score = lacking + (homing[0] * displacement[wires, parities] + homing[1] * displacement[wires, uses]).sum(1)
        keys, distinct = np.unique(parities @ mixer[1:] + seen * mixer[0], return_index=True)
        distinct = distinct[~np.isin(keys, recent, assume_unique=True)]  # a CNOT that undoes the last is no progress
        kept = distinct[np.argsort(score[distinct], kind="stable")[:BEAM]]
        parities, uses, seen = parities[kept], uses[kept], seen[kept]
        steps.append((parent[kept], move[kept]))
        recent, latest = latest, parities @ mixer[1:] + seen * mixer[0]
        if not len(kept):
            break
        if score[kept[0]] == 0:
            network, index = [], 0
            for parents, chosen in reversed(steps):
                network.append(tuple(moves[chosen[index]].tolist()))
                index = parents[index]
            return tuple(network[::-1])
    return None


@cache
def parity_network(edges: Edges, width: int) -> Edges | None:
    """Return the (control, target) pairs of a short network on a connected graph of the wires 0 to ``width - 1``."""
    best: Edges | None = None if edges else ()
    for homing in HOMING if edges else ():
        best = _search(edges, width, homing, len(best) - 1 if best else 2 * CNOTS[width]) or best
        if best and len(best) <= CNOTS[width]:
            break
    return best


def phase_on_neighbours(graph: nx.Graph, amount: float) -> list[Gate] | None:
    """Return the phase exp(i amount angle) where all of a connected graph's qubits are 1."""
    qubits = _canonical_order(graph)
    edges = sorted((min(pair), max(pair)) for pair in ((qubits.index(a), qubits.index(b)) for a, b in graph.edges))
    network = parity_network(tuple(edges), len(qubits))
    return None if network is None else _with_rotations(network, qubits, amount)


def _canonical_order(graph: nx.Graph) -> list[int]:
    """Number the qubits from an end, so that all lines of one length share their network."""
    start = min(graph, key=lambda qubit: (graph.degree[qubit], qubit))
    return list(nx.dfs_preorder_nodes(graph, start))


def _with_rotations(network: Edges, qubits: Sequence[int], amount: float) -> list[Gate]:
    """Rotate each parity where it first appears. The product of n bits is 2^(1-n) sum over parities p of +-p."""
    parities, seen, gates = [1 << wire for wire in range(len(qubits))], set(), []

    def rotate(wire: int) -> None:
        if (parity := parities[wire]) not in seen:
            seen.add(parity)
            sign = 1 if parity.bit_count() % 2 else -1
            gates.append(Gate("Turn", (qubits[wire],), (sign * amount / 2 ** (len(qubits) - 1),)))

    for wire in range(len(qubits)):
        rotate(wire)
    for control, target in network:
        parities[target] ^= parities[control]
        gates.append(cnot(qubits[control], qubits[target]))
        rotate(target)
    return gates
