"""One P, estimated by ELF on its own."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from elf_pl.inference.angle_source import Exposure
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.copies import Copies
from elf_pl.inference.elf import unit_rounds
from elf_pl.inference.elf.evidence import LEAST_DESIGNS, Evidence
from elf_pl.inference.elf.model.intervals import Interval, mass_beyond, theta_half_width
from elf_pl.inference.elf.planning.pacing import stride
from elf_pl.inference.elf.unit_curve import curve_after_counts, curve_from_nothing, noise_for
from elf_pl.inference.elf.unit_rounds import requests_for, within
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import AnyDesign, Design, Execution, Request
from elf_pl.inference.pricing.allocation import allocate_shots, shots_in
from elf_pl.inference.pricing.cost_model import check_reachable
from elf_pl.inference.pricing.curves import PriceCurve, added_up
from elf_pl.inference.pricing.device import Device, Offer
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.goals import goal_for
from elf_pl.inference.run.result import Term
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.standing import Standing
from elf_pl.inference.run.subject import Subject, Turn
from elf_pl.inference.sources import Sources
from elf_pl.inference.sums.partition import ElfPart, Partition
from elf_pl.inference.tuning import TUNING

FAR, FAR_MASS = 8.0, 1e-3  # a run goes on while this much mass lies this many precisions away
FAR_FOR_A_SUM = 4.0, 2e-4
# At a fixed theta the coverage wavers by a point or two. What the last shot overshot pays for some margin.
MOST_MARGIN = 0.1  # share of the half-width
MARGIN_FROM = 0.8  # share of the precision; a narrower interval did not come from a run that aimed at it
BUDGET_OVERSHOOT = 0.02  # stride by which a round that is to use up the budget aims past it
WIDEST = 3.0  # stds of the main peak; a wider interval reaches into rival peaks, which are ruled out apart


class SingleUnit(Subject):
    """The value ``offset + scale * <P>``, with the exact interval of its posterior.

    ``far`` is the distance, in precisions, beyond which the posterior may keep no more than the given mass.
    """

    def __init__(
        self,
        settings: Settings,
        state: UnitState,
        scale: float = 1.0,
        offset: float = 0.0,
        label: str = "P",
        far: tuple[float, float] = (FAR, FAR_MASS),
        offer: Offer = Offer(),
    ) -> None:
        self.state, self.scale, self.offset, self.label, self.far = state, scale, offset, label, far
        self.settings, self.offer = settings, offer
        self.goal, self.limits, self.model = settings.goal, settings.limits, settings.model
        self.precision = None if self.goal.precision is None else self.goal.precision / abs(scale)
        if self.precision is not None and not self.limits.budgeted:
            check_reachable(self.precision)

    def _own(self) -> Interval:
        value, low, high = own = self.state.interval
        if self.precision is None or not MARGIN_FROM < own.reach / self.precision < 1 - 1e-6:
            return own
        margin = min(MOST_MARGIN * own.half_width, (self.precision - own.reach) * 0.99)
        return Interval(value, max(low - margin, -1.0), min(high + margin, 1.0))

    def interval(self, misfits: Sequence[UnitState] = ()) -> Interval:
        own = self.state.widened(self.goal.confidence) if misfits else self._own()
        value, *ends = (self.offset + self.scale * number for number in own)
        return Interval(value, min(ends), max(ends))

    def standing(self) -> Standing:
        settings, state = self.settings, self.state
        half_width = self.interval().half_width * self._lopsidedness()
        limit = self._main_half_width() * math.sqrt(state.floor_share) if self.model.gate_noise else 0.0
        narrow_enough = self.goal.precision is not None and half_width <= self.goal.precision
        rival_peak = mass_beyond(state.posterior.marginal, self._own().value, self._far_distance()) >= self.far[1]
        return Standing(settings, [state], half_width, limit, narrow_enough, rival_peak, bool(state.interval.end))

    def curve(self) -> PriceCurve:
        state, quantile = self.state, normal_quantile(self.goal.confidence)
        noise = noise_for(self.model, self.offer, Device(self.offer.calibrated))
        if state.shots:
            own = curve_after_counts(state, (state.interval.half_width / quantile) ** 2, noise)
        else:
            own = curve_from_nothing(self.model, self.limits, state.tariff, noise)
        return added_up([own.times(self.scale * self._lopsidedness())], 0.0, self.goal, self.limits, state.tariff.round)

    def rounds_to_go(self, rounds: int) -> float:
        standing = self.standing()
        return standing.rounds_from(standing.half_width)

    def _lopsidedness(self) -> float:
        """Return by what factor a value at an end of its range reaches further than the half-width."""
        own = self._own()
        return own.reach / own.half_width if self.state.interval.end and own.half_width else 1.0

    def _main_half_width(self) -> float:
        half_width = min(self.state.interval.half_width, WIDEST * math.sqrt(self.state.linear_model.variance))
        return abs(self.scale) * half_width * self._lopsidedness()

    def take(self, part: int, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        assert isinstance(design, Design)
        self.state.tell(design, patterns.get(0, 0), patterns.get(1, 0), execution)

    def _far_distance(self) -> float:
        return self.far[0] * max(self.precision or 0, self.state.interval.half_width)

    def _distance(self, unguided: bool) -> float:
        """Return how far log(std) must still fall. An ``unguided`` round cannot count on a value near +-1."""
        if self.precision is None:
            return math.inf
        value, low, high = self._own()
        precision = self.precision / self._lopsidedness()
        wanted = theta_half_width(min(max(0.0, low), high) if unguided else value, precision)
        now = (math.acos(low) - math.acos(high)) / 2
        if now > 2 * wanted:  # the shape will have changed by the end
            now = max(now, normal_quantile(self.goal.confidence) * self.state.posterior.marginal.std)
        return max(math.log(now / wanted), math.log((high - low) / 2 / precision) / 2, 0.0)

    def plan(self, turn: Turn, standing: Standing) -> list[Request]:
        state, rng = self.state, self.settings.rng(turn.number)
        shots: Counter[Design] = Counter()
        if standing.narrow_enough or standing.at_floor:  # only far peaks are left
            shots = unit_rounds.against_rivals(state, shots, self._far_distance(), self.far[1] / 4)
        if not shots:
            plan = self._allocated if state.allocates_shots else self._shot_by_shot
            shots = plan(turn, standing, rng)
        if turn.rounds_left == 1 and self.model.noise is None:  # no round is left for circuits that are lacking
            lacking = LEAST_DESIGNS + 1 - len({*state.posterior.counts, *shots})
            shots += unit_rounds.new_designs(state, max(lacking, 0), shots, rng)
        return within(requests_for(0, state, shots), [state.tariff], turn.budget)

    def _opens_with_a_ladder(self, distance: float, budget: Budget, rounds_left: int | None) -> bool:
        """A quick run covers the first of its way in one round, since that is a small part of its queries."""
        unlimited = rounds_left is None and not budget.limited and self.model.max_layers is None
        return self.model.quick and unlimited and not self.state.shots and distance > TUNING.quick_opening + 1

    def _shot_by_shot(self, turn: Turn, standing: Standing, rng: np.random.Generator) -> Counter[Design]:
        budget, rounds_left = turn.budget, turn.rounds_left
        distance, queries = self._distance(unguided=rounds_left is not None and rounds_left <= 2), min(budget)
        if self._opens_with_a_ladder(distance, budget, rounds_left):
            return unit_rounds.as_ladder(self.state, distance - TUNING.quick_opening, rng)
        affordable = self.state.affordable(queries)
        bold = self.precision is None and (self.limits.max_rounds or 0) > 1  # a lone round cannot mend a wrong peak
        step = stride(min(distance, affordable), rounds_left, self.model.stride_factor, bold)
        if standing.narrow_enough:
            step = max(step, TUNING.far_peak_stride)
        exhaust = affordable < distance and (step >= affordable or rounds_left == 1)
        step = min(step, affordable + BUDGET_OVERSHOOT) if exhaust else step
        return unit_rounds.shot_by_shot(self.state, step, min(distance, affordable), queries, rng, exhaust, bold=bold)

    def _allocated(self, turn: Turn, standing: Standing, rng: np.random.Generator) -> Counter[Design]:
        budget, rounds_left = turn.budget, turn.rounds_left
        state, half_width = self.state, self._main_half_width()
        goal = goal_for(standing, half_width, turn, state.affordable(state.spendable(budget)), [state])
        if rounds_left is not None and unit_rounds.needs_ladder(state, goal.stride):
            shots = unit_rounds.as_ladder(state, goal.stride, rng, self.offer)
        else:
            allocators, fee = [unit_rounds.allocator_for(state)], state.tariff.round
            increments = allocate_shots(
                allocators, np.ones(1), lambda shares: half_width * math.sqrt(shares[0]), goal, budget, fee
            )
            shots = shots_in([increment for _, increment in increments])
        return unit_rounds.with_safeguards(state, shots, rng)

    def recheck(self, states: Sequence[UnitState], turn: Turn) -> list[Request]:
        lacking = Evidence(self.model, [self.state]).designs_lacking()
        shots = unit_rounds.recheck(self.state, self.settings.rng(turn.number), lacking)
        return within(requests_for(0, self.state, shots), [self.state.tariff], turn.budget)

    def _direction(self, origin: str) -> Any:
        """Return how the shots of some circuits move P. Those of its own have two outcomes, and so one way."""
        return 1.0

    def sources(self) -> Sources:
        std = self.interval().half_width / normal_quantile(self.goal.confidence)
        return self.state.sources(self._direction).times(math.copysign(std, self.scale))

    def exposures(self) -> list[Exposure]:
        return [Exposure(0, np.array([self.scale]))]

    def copies(self) -> dict[int, Copies]:
        return {0: found.times(self.scale)} if (found := self.state.copies) else {}

    def details(self) -> dict[str, Any]:
        state, (value, low, high) = self.state, self._own()
        costs = state.queries, state.shots, state.deepest
        term = Term(self.label, "elf", self.scale, value, (low, high), *costs, state.noise, state.signals())
        return {"noise": state.noise, "posterior": state.posterior.marginal, "terms": (term,)}


def single_unit(settings: Settings, state: UnitState, partition: Partition, offer: Offer) -> SingleUnit:
    """Return the subject for a partition that is one unit."""
    (unit,) = partition.parts_of(ElfPart)
    far, label = FAR_FOR_A_SUM if len(unit.terms) > 1 else (FAR, FAR_MASS), partition.label(unit.terms, unit.scale)
    return SingleUnit(settings, state, unit.scale, partition.offset, label, far, offer)
