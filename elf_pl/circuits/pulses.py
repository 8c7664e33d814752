"""One-qubit gates as pulses whose errors of strength cancel.

A pulse that is too strong prepares another state than was asked, and no fold or layer shows that. So a gate of any
angle is sent as two quarter turns with a Z rotation between them, and both are turned round at random. The error then
has a random sign, and only weakens the signal, as other noise does. A Z rotation takes no pulse: it only shifts the
phase of later ones.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache

import numpy as np

from elf_pl.circuits.gates import NEGLIGIBLE, QUARTER_TURN, Gate, Gates, wires_of

DRAWN_AT_ONCE = 256
FENCE = "Fence"  # a gate that does nothing, across which no gates are joined

Angles = tuple[float, float, float]  # of RZ(first), then RY(tilt), then RZ(last)


def random_reversals(seed: int) -> Iterator[bool]:
    """Yield, for one gate after another, whether its pulses are turned round."""
    rng = np.random.default_rng([seed, 3])
    while True:
        yield from (rng.random(DRAWN_AT_ONCE) < 1 / 2).tolist()


def turned_round(first: float, tilt: float, last: float) -> Angles:
    """Return the angles of the same gate, for which each of its pulses turns the other way.

    Args:
        first, tilt, last: those of a ``Rot``.

    >>> gate, turned = qml.Rot(0.1, 0.2, 0.3, 0), qml.Rot(*plugin.turned_round(0.1, 0.2, 0.3), 0)
    >>> round(float(abs(np.vdot(qml.matrix(gate), qml.matrix(turned)))) / 2, 6)
    1.0
    """
    return first + math.pi, -tilt, last - math.pi


def quarter_turns(first: float, tilt: float, last: float) -> tuple[Angles, Angles]:
    """RY(tilt) is RX(pi/2), then RZ(tilt), then RX(-pi/2).

    Args:
        first, last: the turns about Z before and after it.

    >>> len(plugin.quarter_turns(0.1, 0.2, 0.3))
    2
    """
    return (first + QUARTER_TURN, QUARTER_TURN, -QUARTER_TURN), (tilt - QUARTER_TURN, QUARTER_TURN, last + QUARTER_TURN)


def paired_wires(gates: Gates) -> set[int]:
    """Return the wires of the two-qubit gates. Each one-qubit gate on those has a twirl on at least one side."""
    return wires_of(gate for gate in gates if len(gate.wires) == 2)


def _tilts_by(gate: Gate, angle: float) -> bool:
    return abs(gate.params[1] - angle) < NEGLIGIBLE


def takes_two_pulses(gate: Gate, may_be_one_quarter: Collection[int]) -> bool:
    """A half turn can be turned round as it is. A lone quarter turn cannot, but a twirl beside it does the same."""
    if len(gate.wires) == 2 or _tilts_by(gate, 0) or _tilts_by(gate, math.pi):
        return False
    return not (_tilts_by(gate, QUARTER_TURN) and gate.wires[0] in may_be_one_quarter)


@lru_cache(maxsize=2**14)
def _pulses_of(gate: Gate, in_two: bool, is_reversed: bool) -> Gates:
    first, tilt, last = gate.params
    if in_two:
        angles = turned_round(first, tilt, last) if is_reversed else (first, tilt, last)
        return tuple(Gate("Rot", gate.wires, own) for own in quarter_turns(*angles))
    if is_reversed and _tilts_by(gate, math.pi):
        return (Gate("Rot", gate.wires, (first + math.pi, tilt, last + math.pi)),)
    return (gate,)


def as_pulses(
    gates: Gates, reversals: Iterator[bool], may_be_one_quarter: Collection[int], always_two: Collection[int] = ()
) -> Gates:
    """Return merged gates as ``Rot``s that each tilt by 0, pi/2 or pi. The last two arguments are sets of wires."""
    pulses: list[Gate] = []
    for gate in gates:
        if len(gate.wires) == 2:
            pulses.append(gate)
        else:
            in_two = gate.wires[0] in always_two or takes_two_pulses(gate, may_be_one_quarter)
            pulses += _pulses_of(gate, in_two, next(reversals))
    return tuple(pulses)


def apart_by_layer(blocks: Iterable[tuple[Gates, int]]) -> Iterator[Gate]:
    """Yield the gates of merged blocks, for a backend that joins those between two two-qubit gates.

    A wire that has no such gate gets a ``FENCE`` before each further block but the last, which only flips the readout.
    Its layers would otherwise become one gate.

    >>> flip = plugin.rotation("X", 0, np.pi)
    >>> [gate.name for gate in plugin.apart_by_layer([([flip], 2), ([], 1)])] == ["RX", plugin.FENCE, "RX"]
    True
    """
    *body, (ending, _) = blocks
    paired = set().union(*(paired_wires(gates) for gates, _ in body))
    turned: set[int] = set()
    for gates in (gates for gates, repeats in body for _ in range(repeats)):
        alone = wires_of(gates) - paired
        yield from (Gate(FENCE, (wire,)) for wire in sorted(alone & turned))
        yield from gates
        turned |= alone
    yield from ending
