"""Folding in place, step by step: cut gates into layers, count each layer's folds, and repeat it so often.

A layer is some CNOTs on different wires, with the one-qubit gates before them. A CNOT is its own inverse, so a fold
runs the layer's CNOTs twice more. Its one-qubit gates are then ones that turn by nothing. They take their time and
have their errors all the same. A ZZ gate may stand for a CNOT, and its fold runs backwards first.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from elf_pl._trials import QUARTERS
from elf_pl.circuits.gates import ZZ, Gate, Gates, hadamard, inverse, rotation, wires_of
from elf_pl.circuits.synthesis.lowering import merged


class Layer(NamedTuple):
    turns: Gates
    pairs: Gates


class Pass(NamedTuple):
    """Gates that must be run as they are, however they would cancel with others. A fold has ``added`` some passes."""

    gates: Gates
    added: bool = False


@lru_cache(maxsize=4096)
def idle(wire: int) -> Gate:
    return Gate("Rot", (wire,), (0.0, 0.0, 0.0))


def layers_of(gates: Gates) -> list[Layer]:
    """Put each CNOT as late as it can go. The last layer has only the one-qubit gates that no CNOT follows."""
    turns: dict[int, list[Gate]] = defaultdict(list)
    pairs: dict[int, list[Gate]] = defaultdict(list)
    from_the_end: dict[int, int] = defaultdict(int)  # the layer of each wire's next CNOT
    for gate in reversed(merged(gates)):
        if len(gate.wires) == 1:
            turns[from_the_end[gate.wires[0]]].append(gate)
        else:
            number = 1 + max(from_the_end[wire] for wire in gate.wires)
            from_the_end.update(dict.fromkeys(gate.wires, number))
            pairs[number].append(gate)
    return [Layer(tuple(turns[number][::-1]), tuple(pairs[number][::-1])) for number in range(len(pairs), -1, -1)]


def turning_wires(layers: Sequence[Layer]) -> set[int]:
    """Return wires of which no two share a ZZ gate. A twin holds them in |+> for those gates, and all others in |0>."""
    graph = nx.Graph([gate.wires for layer in layers for gate in layer.pairs if gate.name == ZZ])
    chosen: set[int] = set()
    for wire in nx.dfs_preorder_nodes(graph):
        chosen |= {wire} if chosen.isdisjoint(graph[wire]) else set()
    return chosen


def twin_of(layers: Sequence[Layer]) -> list[Layer]:
    """Return a circuit with the same two-qubit gates, which ends as it starts, with every wire in |0>.

    Each CNOT finds its control in |0> and its target in |+>, and so does nothing. An error stays on the wire that it
    struck, so each wire shows the errors of its own gates.

    A ZZ gate finds one wire in |0>, and so only turns the other, which is turned back later. With both in |0> the twin
    would not see them dephase. Each gate takes the sign that undoes the earlier ones of its pair. An error of the angle
    then does not add up, and neither does what a flipped wire does to its neighbour.
    """
    turning, in_plus, twin = turning_wires(layers), set[int](), []
    phases: dict[int, float] = defaultdict(float)  # that ZZ gates have left on a wire in |+>
    totals: dict[frozenset[int], float] = defaultdict(float)  # the angles of each pair so far

    def turn(wire: int, changes_its_state: bool) -> Gate:
        if changes_its_state and wire in phases:
            return merged([rotation("Z", wire, -phases.pop(wire)), hadamard(wire)])[0]
        return hadamard(wire) if changes_its_state else idle(wire)

    def signed(gate: Gate) -> Gate:
        if gate.name != ZZ:
            return gate
        angle = math.copysign(gate.params[0], -totals[frozenset(gate.wires)])
        totals[frozenset(gate.wires)] += angle
        for wire in turning.intersection(gate.wires):
            phases[wire] += angle
        return gate._replace(params=(angle,))

    for turns, pairs in layers:
        targets = set().union(*(turning.intersection(own.wires) if own.name == ZZ else own.wires[1:] for own in pairs))
        turned = (in_plus & wires_of(pairs) if pairs else in_plus) ^ targets
        in_plus = in_plus ^ turned
        own_turns = tuple(turn(wire, wire in turned) for wire in sorted(turned | wires_of(turns)))
        twin.append(Layer(own_turns, tuple(map(signed, pairs))))
    return twin


def fold_counts(layers: int, scale: float, draw: int) -> list[int]:
    """Return the folds of each layer. Of each four in a row, one draw folds a random quarter or half once more."""
    whole, quarters = divmod(round((scale - 1) / 2 * QUARTERS), QUARTERS)
    fours = np.tile(np.arange(QUARTERS), (layers // QUARTERS + 1, 1))
    places = np.random.default_rng(0).permuted(fours, axis=1).ravel()[:layers]
    return [whole + int(bool(quarters) and place // quarters == draw) for place in places.tolist()]


def folded(layers: Sequence[Layer], counts: Sequence[int]) -> Iterator[Pass]:
    for (turns, pairs), count in zip(layers, counts):
        yield Pass((*turns, *pairs))
        idling = [idle(gate.wires[0]) for gate in turns]
        yield from [Pass((*idling, *own), added=True) for own in (inverse(pairs)[::-1], pairs)] * count


def carried_over(passes: Iterable[Iterable[Gate]]) -> Iterator[Gates]:
    """Give each pass one gate for a wire, and then its two-qubit gates. What follows those goes on to a later pass.

    So a twirl, or a change to a device's own gate, puts no second gate between two CNOTs. A pass with no two-qubit
    gate takes all that are left.
    """
    left: dict[int, Gate] = {}
    for own in map(tuple, passes):
        paired = wires_of(gate for gate in own if len(gate.wires) == 2)
        gates = merged([*(left.pop(wire) for wire in sorted(left) if wire in paired or not paired), *own])
        end = max((place + 1 for place, gate in enumerate(gates) if len(gate.wires) == 2), default=len(gates))
        left |= {gate.wires[0]: gate for gate in gates[end:]}
        yield tuple(sorted(gates[:end], key=lambda gate: len(gate.wires)))
