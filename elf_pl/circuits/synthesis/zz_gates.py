"""One ZZ gate in the place of two CNOTs, wherever the gates on a pair are one ZZ rotation between one-qubit gates."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from elf_pl._trials import Turning
from elf_pl.circuits.gates import (
    NEGLIGIBLE,
    QUARTER_TURN,
    ZZ,
    ZZ_DIGITS,
    Gate,
    Gates,
    equal_up_to_phase,
    flip,
    hadamard,
    pair_count,
    relabelled,
    rotation,
    unitary,
)
from elf_pl.circuits.state_vectors import product
from elf_pl.circuits.synthesis.peephole import PairRun, runs
from elf_pl.circuits.synthesis.two_qubit import WIRES

# A smaller angle is hard to calibrate. A larger one leaves no room to correct it, since devices take up to pi/2.
LEAST_ANGLE, MOST_ANGLE = 0.03, 0.95 * QUARTER_TURN
MISMATCH = 1e-9  # in an entry, between a block and its ZZ gate

PairAngle = tuple[int, int, float]  # the lower qubit first, and a positive angle


def _zz(angle: float) -> Gate:
    return Gate(ZZ, WIRES, (round(angle, ZZ_DIGITS),))


def _of_a_diagonal(entries: Any) -> Gates:
    """Z rotations take no pulse, so this spelling is cheaper than the general one."""
    _, second, first, both = np.angle(np.diag(entries) / entries[0, 0]).tolist()
    angle = math.remainder((first + second - both) / 2, math.pi)
    return _zz(angle), rotation("Z", 0, first - angle), rotation("Z", 1, second - angle)


def _by_weyl(entries: Any) -> Gates:
    from qiskit.synthesis import TwoQubitWeylDecomposition

    parts, to_x = TwoQubitWeylDecomposition(entries, fidelity=None), tuple(map(hadamard, WIRES))
    before = unitary(parts.K2l, [0]), unitary(parts.K2r, [1])
    return (*before, *to_x, _zz(-2 * parts.a), *to_x, unitary(parts.K1l, [0]), unitary(parts.K1r, [1]))


@lru_cache(maxsize=4096)  # a Trotter circuit has the same few blocks throughout
def _as_one(block: Gates) -> Gates | None:
    entries = product(block, WIRES)
    is_diagonal = np.abs(entries - np.diag(np.diag(entries))).max() < NEGLIGIBLE
    gates = _of_a_diagonal(entries) if is_diagonal else _by_weyl(entries)
    (angle,) = next(gate.params for gate in gates if gate.name == ZZ)
    is_exact = equal_up_to_phase(product(gates, WIRES), entries, MISMATCH)
    return gates if is_exact and LEAST_ANGLE <= abs(angle) <= MOST_ANGLE else None


def _as_one_turn(block: Gates) -> Gates | None:
    """In a reflection, a tunable turn of the target between two CNOTs is a tunable ZZ gate."""
    first, *between, last = block
    if first != last or any(gate.name != "Turn" for gate in between):
        return None
    share = sum(gate.params[0] for gate in between if gate.wires == first.wires[1:])
    is_in_range = (
        LEAST_ANGLE <= abs(share) * QUARTER_TURN <= MOST_ANGLE
    )  # at Chebyshev's angles, which most layers have
    of_the_control = (gate for gate in between if gate.wires == first.wires[:1])
    return (Gate("TurnZZ", WIRES, (share,)), *of_the_control) if is_in_range else None


def _fused(gates: Gates, as_one: Callable[[Gates], Gates | None]) -> Iterator[Gate]:
    """Take the gates of one run, on the wires 0 and 1. All of its CNOTs together may be one gate, or two in a row."""
    cnots, done = [place for place, gate in enumerate(gates) if len(gate.wires) == 2], 0
    for start, end in [(cnots[0], cnots[-1]), *itertools.pairwise(cnots)]:
        if start >= done and (block := as_one(gates[start : end + 1])):
            yield from (*gates[done:start], *block)
            done = end + 1
    yield from gates[done:]


def with_zz_gates(
    gates: Gates, has_the_gate: Callable[[int, int], bool] = lambda a, b: True, is_a_reflection: bool = False
) -> Gates:
    """Return the same unitary. A ZZ gate's angle may be negative, until :func:`with_positive_angles`."""

    def rewritten(run: PairRun) -> Sequence[Gate]:
        if sum(len(gate.wires) == 2 for gate in run.gates) < 2 or not has_the_gate(*run.wires):
            return run.gates
        return relabelled(_fused(run.shape(), _as_one_turn if is_a_reflection else _as_one), run.wires)

    found = tuple(gate for run in runs(gates) for gate in rewritten(run))
    return found if pair_count(found) < pair_count(gates) else gates


def with_positive_angles(gates: Iterable[Gate]) -> Iterator[Gate]:
    """A negative angle is the same pulse between two X gates, so both signs have the same error."""
    for gate in gates:
        if gate.name == ZZ and gate.params[0] < 0:
            yield from (flip(gate.wires[0]), gate._replace(params=(-gate.params[0],)), flip(gate.wires[0]))
        else:
            yield gate


def pair_angle(gate: Gate) -> PairAngle:
    return min(gate.wires), max(gate.wires), abs(gate.params[0])


def corrected(gates: Gates, sent: Mapping[PairAngle, float]) -> Gates:
    """Return gates of positive angles, with each replaced by the one that is ``sent`` for it."""
    if not sent:
        return gates
    return tuple(
        gate._replace(params=(sent.get(pair_angle(gate), gate.params[0]),)) if gate.name == ZZ else gate
        for gate in gates
    )


def turning_of(gates: Gates) -> Turning:
    angles, counts = Counter[int](), Counter[int]()
    for gate in (gate for gate in gates if gate.name == ZZ):
        angles.update(dict.fromkeys(gate.wires, abs(gate.params[0])))
        counts.update(gate.wires)
    return Turning(float(max(angles.values(), default=0)), max(counts.values(), default=0))
