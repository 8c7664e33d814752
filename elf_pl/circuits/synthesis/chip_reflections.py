"""A phase where many qubits are 1, from gates between a chip's neighbours, with its idle qubits as work wires.

The qubits whose AND is wanted are *live*. A search moves them about and ANDs two or three at a time onto an idle
neighbour, until so few are left that a parity network gives them the phase. Then every step is undone. Since the
steps only permute basis states and are undone, their own phases cancel, which lets each use few CNOTs.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import networkx as nx

from elf_pl.circuits.gates import Gate, Gates, cnot, hadamard, inverse, rotation
from elf_pl.circuits.synthesis.parity_networks import CNOTS, phase_on_neighbours
from elf_pl.circuits.synthesis.reflections import conjunction, gathered, phase_on_ones
from elf_pl.circuits.synthesis.routing import Router, routed_in_place

BEAM = 12  # arrangements kept at each step: more find shorter circuits, and take longer
MOST_LIVE = 16  # the search takes too long for a wider phase, which follows a fixed pattern instead
CNOTS_A_QUBIT = 10  # about what it takes to AND one more qubit in and out again
CNOTS_A_HOP = 4  # to move a qubit to a neighbour and back
PATIENCE = 8  # steps with no better circuit after which the search ends


class Room(NamedTuple):
    """The qubits that a phase may borrow. Any that is not ``in_use`` starts and ends in |0>."""

    in_use: frozenset[int]
    region: frozenset[int]  # connected qubits around those, which the circuit touches anyway
    most_qubits: float  # that it may touch in all


class _Arrangement(NamedTuple):
    """Where things stand after ``gates``. A qubit that is neither ``live`` nor ``dirty`` is in |0>."""

    live: frozenset[int]
    dirty: frozenset[int]
    touched: frozenset[int]
    gates: Gates
    error: float


def _triple_conjunction(a: int, b: int, c: int, clean: int) -> list[Gate]:
    """Write a AND b AND c onto a wire in |0>, with six CNOTs (Maslov, Phys. Rev. A 93, 022311)."""
    forth, back = rotation("Z", clean, math.pi / 4), rotation("Z", clean, -math.pi / 4)
    outer = [hadamard(clean), forth, cnot(c, clean), back, hadamard(clean)]
    return [*outer, *[cnot(a, clean), forth, cnot(b, clean), back] * 2, *outer]


def gate_error(gates: Iterable[Gate], chip: nx.Graph) -> float:
    """Return the error that the two-qubit gates bring about, by the weights of their pairs."""
    return sum(chip.edges[gate.wires]["weight"] for gate in gates if len(gate.wires) == 2)


def _steps(state: _Arrangement, chip: nx.Graph) -> Iterator[tuple[frozenset[int], frozenset[int], Sequence[Gate]]]:
    """Yield the live and dirty qubits after each possible step, with its gates."""
    live, dirty = state.live, state.dirty
    beside = sorted({other for qubit in live for other in chip[qubit]} - live)
    for place in beside:
        inputs = [qubit for qubit in chip[place] if qubit in live]
        if place in dirty:
            for qubit in inputs:  # change places, which leaves garbage behind
                yield live - {qubit} | {place}, dirty - {place} | {qubit}, (cnot(place, qubit), cnot(qubit, place))
            for idle in (other for other in chip[place] if other not in live and other not in dirty):  # make room
                yield live, dirty - {place} | {idle}, (cnot(place, idle), cnot(idle, place))
            continue
        for qubit in inputs:
            yield live - {qubit} | {place}, dirty, (cnot(qubit, place), cnot(place, qubit))
        for a, b in itertools.combinations(inputs, 2):
            yield live - {a, b} | {place}, dirty | {a, b}, conjunction(a, b, place)
        for a, b, c in itertools.combinations(inputs, 3):
            yield live - {a, b, c} | {place}, dirty | {a, b, c}, _triple_conjunction(a, b, c, place)


def phase_on_chip(chip: nx.Graph, qubits: Sequence[int], amount: float, room: Room) -> list[Gate] | None:
    """Return the phase exp(i amount angle) where all ``qubits`` are 1, with the least error found, or None."""
    if len(qubits) <= 1:
        return [Gate("Turn", (qubit,), (amount,)) for qubit in qubits]
    found = _searched(chip, qubits, amount, room) if len(qubits) <= MOST_LIVE else None
    return found or _by_gathering(chip, qubits, amount, room)


def _by_gathering(chip: nx.Graph, qubits: Sequence[int], amount: float, room: Room) -> list[Gate] | None:
    """Route the phase that needs one idle qubit. Along a walk through the region, its gates grow as the width."""
    in_use, region, most_qubits = room
    idle = set(region - in_use)
    if len(region) < most_qubits:
        idle |= nx.node_boundary(chip, region)
    if not idle or len(qubits) < 3:
        return None
    *_, far_end = nx.bfs_tree(chip.subgraph(region).copy(), min(region))
    clean = next(qubit for qubit in nx.bfs_tree(chip, far_end) if qubit in idle)
    around = sorted(region | {clean})
    walk = [qubit for qubit in nx.dfs_preorder_nodes(chip.subgraph(around).copy(), clean) if qubit in qubits]
    gathering, pair = gathered(walk, clean)
    router = Router(tuple(gathering), around, chip)
    routing = router.routed(dict(zip(around, around)))
    forth = router.gates(routing)
    return [*forth, *routed_in_place(tuple(phase_on_ones(pair, amount)), routing.after, chip, around), *inverse(forth)]


def _searched(chip: nx.Graph, qubits: Sequence[int], amount: float, room: Room) -> list[Gate] | None:
    in_use, region, most_qubits = room
    nearby = [error for _, _, error in chip.edges(in_use, "weight")]
    typical_error = sorted(nearby)[len(nearby) // 2]
    hops = cache(lambda qubit: nx.single_source_shortest_path_length(chip, qubit))

    @cache
    def gaps(live: frozenset[int]) -> int:
        """Return the hops that a minimum spanning tree of the live qubits has beyond one for each edge."""
        first, *rest = live
        nearest, total = {qubit: hops(first)[qubit] for qubit in rest}, 0
        while nearest:
            joined = min(nearest, key=nearest.__getitem__)
            total += nearest.pop(joined) - 1
            nearest = {qubit: min(distance, hops(joined)[qubit]) for qubit, distance in nearest.items()}
        return total

    def outlook(state: _Arrangement) -> float:
        return 2 * state.error + typical_error * (CNOTS_A_QUBIT * len(state.live) + CNOTS_A_HOP * gaps(state.live))

    def error_if_finished(state: _Arrangement) -> float:
        if len(state.live) not in CNOTS or gaps(state.live):
            return math.inf
        errors = [error for a, b, error in chip.edges(state.live, "weight") if {a, b} <= state.live]
        return 2 * state.error + CNOTS[len(state.live)] * sum(errors) / max(len(errors), 1)

    best = _Arrangement(frozenset(qubits), in_use - set(qubits), region, (), 0.0)
    beam, visited, least, idle_steps = [best], {best[:2]}, error_if_finished(best), 0
    while beam and idle_steps < PATIENCE + (len(in_use) * PATIENCE if least == math.inf else 0):
        following = [
            _Arrangement(live, dirty, touched, (*state.gates, *gates), state.error + gate_error(gates, chip))
            for state in beam
            for live, dirty, gates in _steps(state, chip)
            if (live, dirty) not in visited and len(touched := state.touched | live | dirty) <= most_qubits
        ]
        beam, idle_steps = [], idle_steps + 1
        for state in sorted(following, key=outlook):
            if len(beam) < BEAM and state[:2] not in visited and 2 * state.error < least:
                visited.add(state[:2])
                beam.append(state)
                if error_if_finished(state) < least:
                    best, least, idle_steps = state, error_if_finished(state), 0
    phase = phase_on_neighbours(chip.subgraph(best.live), amount) if least < math.inf else None
    return None if phase is None else [*best.gates, *phase, *inverse(best.gates)]
