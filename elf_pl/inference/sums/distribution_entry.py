"""One entry of a distribution. All entries share plain shots, and ELF finishes those for which it is cheaper.

A plain shot is a circuit of no layers, so it goes into each entry's own posterior. Every entry sees the same
histogram, and so all come to the same decision.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.elf.model.intervals import theta_half_width
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.elf.single_unit import SingleUnit
from elf_pl.inference.elf.unit_curve import ROUNDS, price_of_theta
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import DIRECT, AnyDesign, Execution, Request
from elf_pl.inference.folding.outcomes import as_bits
from elf_pl.inference.pricing.cost_model import CostModel
from elf_pl.inference.pricing.device import Offer
from elf_pl.inference.pricing.price import Tariff
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.standing import Standing
from elf_pl.inference.run.subject import Turn
from elf_pl.inference.sources import direction_of_shots
from elf_pl.inference.sums.elf_rounds import PILOT_ROUNDS
from elf_pl.inference.sums.partition import ElfPart, Partition, SampledPart
from elf_pl.inference.tuning import TUNING

SHOTS_FOR_A_ZERO = 3.5  # over the precision: so many shots that never show an entry bound it
SPARE_SHOTS = 1.1  # factor on the shots that an entry seems to need, so that few are left just short
PILOT_SHARE = 0.2  # of the cheaper of sampling and ELF, which the first shots may cost
LEAST_ELF_SHOTS = 30  # that ELF spends on an entry, however little is left to do


class EntryCosts(NamedTuple):
    """What the decision depends on, beside the counts. ``tariff`` is that of the plain shots."""

    precision: float
    confidence: float
    spam_fidelity: float
    tariff: Tariff
    elf: CostModel

    @property
    def z(self) -> float:
        return normal_quantile(self.confidence)

    def shots_needed(self, shares: Floats) -> Floats:
        """Return the plain shots that bring entries to the precision, if they show in these shares of the shots."""
        precision = self.precision * self.spam_fidelity
        return SPARE_SHOTS * (self.z**2 * shares * (1 - shares) / precision**2 + SHOTS_FOR_A_ZERO / precision)

    def elf_prices(self, shares: Floats) -> Floats:
        stds = [theta_half_width(1 - 2 * share, 2 * self.precision) / self.z for share in shares.tolist()]
        return price_of_theta(self.elf, self.tariff, np.array(stds)) + LEAST_ELF_SHOTS * self.tariff.shot

    def cheapest(self, shares: Floats, shots: int, most_shots: float) -> tuple[float, int]:
        """Return the least price of finishing all entries after so many ``shots``, and the further shots it takes."""
        needed, prices = self.shots_needed(shares), self.elf_prices(shares)
        a_round = self.tariff.round * len(shares)  # each entry's tariff has its part of one
        options = []
        for total in {shots, *np.ceil(needed[(needed > shots) & (needed <= most_shots)]).tolist()}:
            price = (total - shots) * self.tariff.shot
            if total > shots:
                price += a_round + self.tariff.circuit
            if (left := needed > total).any():
                price += prices[left].sum() + (ROUNDS - 1) * a_round
            options.append((price, int(total - shots)))
        return min(options)


@lru_cache(maxsize=64)
def further_shots(costs: EntryCosts, counts: tuple[int, ...], most_shots: float, may_pilot: bool) -> int:
    """Return the plain shots to take next. With none, ELF takes over."""
    entries, shots = len(counts), sum(counts)
    if shots:
        return costs.cheapest(np.array(counts) / shots, shots, most_shots)[1]
    # Before any counts, take the distribution that is dearest for each way.
    sampling = math.ceil(costs.shots_needed(np.array([0.5]))[0])
    elf = costs.elf_prices(np.full(entries, 1 / entries)).sum() + (ROUNDS - 2) * costs.tariff.round * entries
    if sampling <= most_shots and sampling * costs.tariff.shot < (costs.tariff.round * entries if may_pilot else elf):
        return sampling
    if not may_pilot:
        return 0
    affordable = PILOT_SHARE * min(sampling, elf / costs.tariff.shot, most_shots)
    return int(min(costs.shots_needed(np.zeros(1))[0], affordable))


class DistributionEntry(SingleUnit):
    def __init__(self, settings: Settings, partition: Partition, offers: Sequence[Offer]) -> None:
        (unit,), (self._plain,) = partition.parts_of(ElfPart), partition.parts_of(SampledPart)
        offer = offers[unit.index]
        own = settings.no_deeper_than(offer.most_layers)
        state = UnitState(own.model, own.goal, offer.tariff, mixed_value=partition.mixed_value)
        super().__init__(own, state, unit.scale, partition.offset, partition.names[0], offer=offer)
        assert partition.outcome is not None
        self._pattern, self._counts = partition.outcome.pattern, [0] * 2**partition.outcome.bits
        self._plain_tariff, self._wanted = offers[self._plain.index].tariff, 1
        self._on_elf_from = math.inf  # the first round that it does not sample in
        self._plain_origins: set[str] = set()

    def take(self, part: int, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        if part == self._plain.index:
            for pattern, count in patterns.items():
                self._counts[pattern] += count
            self._plain_origins.add(execution.origin.name)
            own = patterns.get(self._pattern, 0)
            patterns = {0: own, 1: sum(patterns.values()) - own}
        super().take(0, design, patterns, execution)

    def _direction(self, origin: str) -> Any:
        """Plain shots that show one entry are lost to the others."""
        if origin not in self._plain_origins:
            return 1.0
        patterns = range(len(self._counts))
        rows, is_own = as_bits(patterns, (len(patterns) - 1).bit_length()), np.equal(patterns, self._pattern)
        return direction_of_shots(rows, np.add(self._counts, 1 / len(patterns)), is_own.astype(float))

    def review(self, turn: Turn) -> None:
        if turn.number <= self._on_elf_from:
            self._wanted = self._further_shots(turn)
            self._on_elf_from = math.inf if self._wanted else turn.number

    def _further_shots(self, turn: Turn) -> int:
        tariff, entries, shots = self._plain_tariff, len(self._counts), sum(self._counts)
        spam_fidelity = (self.model.noise or Noise()).spam_fidelity
        for_shots = (turn.budget.price - tariff.round) * entries - 2 * tariff.circuit  # all entries' budgets together
        affordable = max(min(self.limits.budget(shots), for_shots / tariff.shot), 0)
        if self.goal.precision is not None:
            costs = EntryCosts(self.goal.precision, self.goal.confidence, spam_fidelity, tariff, self.state.costs)
            may_pilot = turn.rounds_left is None or turn.rounds_left >= PILOT_ROUNDS
            if costs.elf_prices(np.array([1 / entries]))[0] <= turn.budget.price or shots:
                return further_shots(costs, tuple(self._counts), shots + affordable, may_pilot)
            affordable = min(affordable, math.ceil(costs.shots_needed(np.array([0.5]))[0]))
        # The budget is the limit, and it goes whole to whichever way leaves the smaller error in theta.
        by_elf = self.state.costs.std(self.state.spendable(turn.budget) / TUNING.elf_handicap + 1e-300)
        return int(affordable) if not shots and spam_fidelity * math.sqrt(affordable) > 1 / by_elf else 0

    def standing(self) -> Standing:
        return dataclasses.replace(super().standing(), sharing_shots=self._wanted > 0)

    def plan(self, turn: Turn, standing: Standing) -> list[Request]:
        if not self._wanted:
            return super().plan(turn, standing)
        flips = 2 if self.model.symmetrized else 1
        return [Request(self._plain.index, DIRECT, self._wanted, min(flips, self._wanted))]
