"""Folding in place, step by step: cut gates into layers, count each layer's folds, and repeat it so often.

A layer is some CNOTs on different wires, with the one-qubit gates before them. A CNOT is its own inverse, so a fold
runs the layer's CNOTs twice more. Its one-qubit gates are then ones that turn by nothing. They take their time and
have their errors all the same.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from elf_pl._trials import QUARTERS
from elf_pl.circuits.gates import Gate, Gates, hadamard, wires_of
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


def twin_of(layers: Sequence[Layer]) -> list[Layer]:
    """Return a Clifford circuit with the same CNOTs, which ends as it starts, with every wire in |0>.

    Each CNOT finds its control in |0> and its target in |+>, and so does nothing. An error stays on the wire that it
    struck, so each wire shows the errors of its own gates.
    """
    in_plus: set[int] = set()
    twin = []
    for turns, pairs in layers:
        targets = {gate.wires[1] for gate in pairs}
        turned = (in_plus & wires_of(pairs) if pairs else in_plus) ^ targets
        in_plus = in_plus ^ turned
        wires = sorted(turned | wires_of(turns))
        twin.append(Layer(tuple(hadamard(wire) if wire in turned else idle(wire) for wire in wires), pairs))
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
        yield from [Pass((*(idle(gate.wires[0]) for gate in turns), *pairs), added=True)] * (2 * count)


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
