"""The circuits that measure the angles of ZZ gates, on all pairs of a layer at once.

One qubit of each pair is in |+>, and the other in |0>. Each gate then turns the first by its angle. After k gates it is
turned back by what they should have come to, and by k quarter turns more. For an error d of the angle its mean X is
then the bias of k ancilla-based layers at theta = pi/2 + d, which is what ELF estimates.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from elf_pl._trials import AngleTrial, ValueTrial
from elf_pl.circuits.blueprint import Blueprint, Circuit
from elf_pl.circuits.folds import folded_circuit
from elf_pl.circuits.gates import QUARTER_TURN, ZZ, Gate, hadamard, rotation
from elf_pl.circuits.program import Program
from elf_pl.circuits.sheets import Sheet
from elf_pl.circuits.synthesis.zz_gates import PairAngle


@lru_cache(maxsize=1024)
def _program(pair_angle: PairAngle, repeats: int) -> Program:
    first, second, angle = pair_angle
    back = rotation("Z", first, -repeats * (angle + QUARTER_TURN))
    gates = (hadamard(first), *[Gate(ZZ, (first, second), (angle,))] * repeats, back, hadamard(first))
    return Program((), gates, (), (), (), (first,))


def outcomes_with(ones: Sequence[int], shots: int) -> dict[int, int]:
    """Return few outcomes with their counts, in which bit j is set in ``ones[j]`` of the shots."""
    return {
        sum(1 << place for place, own in enumerate(ones) if own >= high): high - low
        for low, high in itertools.pairwise(sorted({0, *ones, shots}))
    }


@dataclass(frozen=True, eq=False)
class AngleCircuit(Sheet):
    """Each pair is an island. It keeps all of a prep's ``held`` wires, for a backend that numbers those."""

    trial: AngleTrial = field(default_factory=AngleTrial)
    held: tuple[int, ...] = ()

    @cached_property
    def wires(self) -> tuple[int, ...]:
        return self.held or tuple(sorted(wire for island in self.islands for wire in island.wires))

    @property
    def rows(self) -> tuple[Circuit, ...]:
        return (self,)

    @property
    def queries(self) -> int:
        return self.shots

    def patterns(self, counts: Mapping[int, int]) -> dict[int, int]:
        """Only each pair's own counts matter, so a journal need not hold more. Bit j is that of the j-th pair."""
        ones = [
            sum(count for bits, count in counts.items() if bits >> shift & 1) for shift in reversed(range(self.bits))
        ]
        return outcomes_with(ones, sum(counts.values()))


def angle_circuit(
    blueprint: Blueprint,
    trial: AngleTrial,
    sent: Mapping[PairAngle, float],
    held: Sequence[int],
    shots: int,
    seed: int,
    twirled: bool,
    flipped: bool,
) -> AngleCircuit:
    """``sent`` has the angle that each pair gets. The ``blueprint`` only names the wires."""
    seeds = np.random.default_rng([seed, 5]).integers(2**31 - 1, size=len(sent)).tolist()
    programs = [_program(own, trial.cnots) for own in sent]
    each = (
        folded_circuit(blueprint, ValueTrial(), shots, own, twirled, program, flipped)
        for own, program in zip(seeds, programs)
    )
    islands = tuple(replace(island, sent_angles=sent) for island in each)
    given = blueprint, 0, (), shots, seed, False, twirled, None, islands, trial, tuple(held)
    return AngleCircuit(*given, needs_barriers=True)
