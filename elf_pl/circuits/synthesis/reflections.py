"""Gates for exp(-i angle D), where D is diagonal with entries +-1, at few CNOTs."""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from elf_pl.circuits.gates import Gate, Gates, cnot, flip, hadamard, inverse, rotation

Phase = Callable[[Sequence[int], float], Sequence[Gate] | None]  # gives exp(i amount angle) where the wires are all 1
Cube = tuple[tuple[int, int], ...]  # (wire, bit) pairs; the other wires are free


class Marks(NamedTuple):
    """A diagonal D on ``wires``: ``sign`` on the ``marked`` basis states (first wire highest), ``-sign`` elsewhere."""

    wires: tuple[int, ...]
    marked: frozenset[int]
    sign: int = -1

    @property
    def mixed_value(self) -> float:
        """The mean of the diagonal."""
        return self.sign * (2 * len(self.marked) / 2 ** len(self.wires) - 1)

    def diagonal(self) -> Any:
        entries = np.full(2 ** len(self.wires), -self.sign, np.int8)
        entries[list(self.marked)] = self.sign
        return entries


def pauli_z(wire: int) -> Marks:
    return Marks((wire,), frozenset([1]))


def about_zero(wires: Sequence[int]) -> Marks:
    """Return 2|0><0| - I."""
    return Marks(tuple(wires), frozenset([0]), 1)


def _rz(wire: int, amount: float, tunable: bool) -> Gate:
    return Gate("Turn" if tunable else "RZ", (wire,), (amount,))


def _multiplexed(controls: Sequence[int], target: int, amounts: Any, tunable: bool) -> list[Gate]:
    """RZ by ``amounts[state of the controls]``, along a Gray code: 2^k CNOTs."""
    count = len(controls)
    walsh = np.reshape(amounts, (2,) * count).astype(float)
    walsh = np.fft.fftn(walsh).real.ravel() / 2**count if count else walsh.ravel()
    gates = []
    for step in range(2**count):
        gates.append(_rz(target, float(walsh[step ^ step >> 1]), tunable))
        if count:
            changed = min(((step + 1) & -(step + 1)).bit_length(), count)
            gates.append(cnot(controls[-changed], target))
    return gates


@cache
def _rz_cost(controls: int) -> int:
    if controls < 5:
        return 2**controls if controls else 0
    return 2 * (_rz_cost(controls // 2) + _rz_cost(controls - controls // 2))


def _controlled_rz(controls: Sequence[int], target: int, amount: float, tunable: bool = True) -> list[Gate]:
    """RZ where all controls are 1.

    Each half of the controls flips the target twice between quarter turns, which add up only if both halves fire.
    The second flip undoes the first, so it may be the cheaper RX(pi), whose stray phase cancels.
    """
    if len(controls) < 5:
        return _multiplexed(controls, target, [0] * (2 ** len(controls) - 1) + [amount], tunable)
    halves = controls[: len(controls) // 2], controls[len(controls) // 2 :]
    flips = [(hadamard(target), *_controlled_rz(half, target, math.pi, False), hadamard(target)) for half in halves]
    gates: list[Gate] = []
    for turn, flipping in enumerate([*flips, *map(inverse, flips)]):
        gates += [_rz(target, (-1) ** turn * amount / 4, tunable), *flipping]
    return gates


def conjunction(a: int, b: int, clean: int) -> list[Gate]:
    """Write a AND b onto a wire in |0>, with Margolus's three CNOTs."""
    forth, back = rotation("Y", clean, math.pi / 4), rotation("Y", clean, -math.pi / 4)
    return [forth, cnot(b, clean), forth, cnot(a, clean), back, cnot(b, clean), back]


def gathered(wires: Sequence[int], clean: int) -> tuple[list[Gate], tuple[int, int]]:
    """Return gates after which two wires are both 1 only if all of three or more ``wires`` were, and those two.

    It takes 3 CNOTs a wire and one ``clean`` wire. Where an AND of two wires is 1, both are known to be 1, and can
    hold further ANDs (Khattar and Gidney, arXiv:2407.17966). Where it is 0, what they hold does not matter.
    """
    gates = conjunction(wires[0], wires[1], clean)
    results, spares = [clean], [wires[0]]  # each is good wherever the results before it are 1
    for place in range(2, len(wires) - 1, 2):
        gates += [flip(wires[place - 1]), *conjunction(wires[place], wires[place + 1], wires[place - 1])]
        results.append(wires[place - 1])
        spares.append(wires[place])
    if len(wires) % 2:
        results.append(wires[-1])
    total = results.pop()
    for result, spare in reversed(list(zip(results[1:], spares))):
        gates += [flip(spare), *conjunction(result, total, spare)]
        total = spare
    return gates, (clean, total)


@cache
def _phase_cost(wires: int, work: int) -> tuple[int, str]:
    options = [(sum(map(_rz_cost, range(wires))), "peel")]
    if work and wires > 2:
        options += [(6 * (wires - 2) + 2, "with one"), (6 + _phase_cost(wires - 1, work - 1)[0], "join")]
    return min(options)


def phase_cnots(wires: int, work: int) -> int:
    """Return the CNOTs of a phase on one basis state, where any two qubits can interact."""
    return _phase_cost(wires, min(work, wires))[0]


def phase_on_ones(wires: Sequence[int], amount: float, work: Sequence[int] = ()) -> list[Gate]:
    """The phase exp(i amount angle) where all wires are 1. More than one work wire saves depth, not CNOTs."""
    method = _phase_cost(len(wires), min(len(work), len(wires)))[1]
    if method == "join":
        joining = conjunction(wires[0], wires[1], work[0])
        return [*joining, *phase_on_ones([*wires[2:], work[0]], amount, work[1:]), *inverse(joining)]
    if method == "with one":
        gathering, pair = gathered(wires, work[0])
        return [*gathering, *phase_on_ones(pair, amount), *inverse(gathering)]
    peeled = (_controlled_rz(wires[:k], wires[k], amount / 2 ** (len(wires) - 1 - k)) for k in range(len(wires)))
    return [gate for gates in peeled for gate in gates]


def cubes_of(wires: Sequence[int], marked: frozenset[int]) -> list[Cube]:
    """Cover the marked states with disjoint cubes."""
    if len(marked) in (0, 2 ** len(wires)):
        return [()] if marked else []
    half = 2 ** (len(wires) - 1)
    low, high = frozenset(s for s in marked if s < half), frozenset(s - half for s in marked if s >= half)
    if low == high:
        return cubes_of(wires[1:], low)
    return [((wires[0], bit), *cube) for bit, part in enumerate((low, high)) for cube in cubes_of(wires[1:], part)]


def _diagonal(wires: Sequence[int], phases: Any) -> list[Gate]:
    gates: list[Gate] = []
    for count in reversed(range(len(wires))):
        pairs = phases.reshape(-1, 2)
        gates += _multiplexed(wires[:count], wires[count], pairs[:, 1] - pairs[:, 0], True)
        phases = pairs.mean(axis=1)
    return gates


def turn_by_cubes(marks: Marks, control: int | None, phase: Phase, most_cubes: float = math.inf) -> Gates | None:
    """Return exp(-i angle D) as a ``phase`` on each cube of marked states, or None if one cannot be built."""
    controls = [] if control is None else [control]
    cubes = cubes_of(marks.wires, marks.marked)
    if len(cubes) > most_cubes:
        return None
    gates = [_rz(wire, marks.sign, True) for wire in controls]  # the phase that is global without a control
    for cube in cubes:
        flips = [flip(wire) for wire, bit in cube if not bit]
        if (middle := phase([*controls, *(wire for wire, _ in cube)], -2 * marks.sign)) is None:
            return None
        gates += [*flips, *middle, *flips]
    return tuple(gates)


@lru_cache(maxsize=64)  # the circuits of a batch mostly have the same reflections
def turn(marks: Marks, control: int | None = None, work: tuple[int, ...] = ()) -> Gates:
    """Return exp(-i angle D), controlled on a wire if one is given. ``work`` wires start and end in |0>."""
    controls = [] if control is None else [control]
    cube_cnots = sum(phase_cnots(len(cube) + len(controls), len(work)) for cube in cubes_of(marks.wires, marks.marked))
    if cube_cnots > 2 ** (len(controls) + len(marks.wires)):
        phases = np.concatenate([np.zeros(len(controls) * 2 ** len(marks.wires)), -marks.diagonal()])
        return tuple(_diagonal([*controls, *marks.wires], phases))
    return turn_by_cubes(marks, control, lambda wires, amount: phase_on_ones(wires, amount, work)) or ()
