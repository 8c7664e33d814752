"""A weighted sum: ELF for the terms where it pays, and shared shots, folded or plain, for the rest."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from elf_pl.inference.elf import unit_rounds
from elf_pl.inference.elf.model.intervals import Interval
from elf_pl.inference.elf.model.noise import LearnedNoise, Noise
from elf_pl.inference.elf.single_unit import FAR_FOR_A_SUM, SingleUnit, single_unit
from elf_pl.inference.elf.unit_rounds import requests_for, within
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import AnyDesign, Execution, Request
from elf_pl.inference.pricing.cost_model import check_reachable
from elf_pl.inference.pricing.price import Tariff
from elf_pl.inference.run.result import Term
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.standing import Standing
from elf_pl.inference.run.subject import Subject, Turn
from elf_pl.inference.sums import query_rounds
from elf_pl.inference.sums.allocated_rounds import allocated_round
from elf_pl.inference.sums.elf_unit import ElfUnit
from elf_pl.inference.sums.folded_group import findings_of
from elf_pl.inference.sums.folded_rounds import folded_round
from elf_pl.inference.sums.folding_policy import FoldingPolicy
from elf_pl.inference.sums.noise_pooling import share_noise
from elf_pl.inference.sums.partition import Partition
from elf_pl.inference.sums.parts import SumParts
from elf_pl.inference.sums.sampling_policy import choose_units, pilot_shots
from elf_pl.inference.tuning import TUNING

POOL_EVERY = 3  # rounds between exchanges of learned noise
PILOT_ROUNDS = 4  # a run that may take fewer has no pilot
FAR, FAR_MASS = FAR_FOR_A_SUM
FAR_IN_SIGHT = 2.0  # rival peaks are gone after once the half-width is within this many precisions


class WeightedSum(Subject):
    """Where its terms may be folded, the ``policy`` says before each round which of them go to ELF instead."""

    def __init__(self, settings: Settings, partition: Partition, tariffs: Sequence[Tariff]) -> None:
        self.settings, self.parts = settings, SumParts(settings, partition, tariffs)
        if settings.precision is not None and not settings.budgeted and partition.units:
            check_reachable(settings.precision / np.abs(self.parts.scales).max())
        self.policy = FoldingPolicy(self.parts) if self.parts.folded else None
        one_p = partition.is_one_unit and self.policy and self.policy.offered
        self._one_p = single_unit(self.parts.units[0].state, partition) if one_p else None

    @property
    def _exact(self) -> SingleUnit | None:
        """A sum of one P needs no normal approximation while ELF has it: its own posterior gives the interval."""
        return self._one_p if self.policy and self.parts.active and self.policy.units != [] else None

    def take(self, part: int, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        self.parts.tell(part, design, patterns, execution)

    def close_round(self, rounds: int) -> None:
        self.parts.close_round()
        active = self.parts.active
        sizes = [unit.part.size for unit in active if unit.part.size is not None]
        if self.settings.noise is None and len(sizes) == len(active) > 1 and rounds % POOL_EVERY == 0:
            share_noise([unit.state for unit in active], sizes)
            for unit in active:
                unit.refresh()
            self.parts.refresh()

    def review(self, turn: Turn) -> None:
        if self.policy:
            self.policy.review(turn, lambda: self.standing().narrow_enough)

    def standing(self) -> Standing:
        if self._exact:
            return self._exact.standing()
        parts, precision, limit = self.parts, self.settings.precision, self._limit()
        half_width = parts.total.half_width + parts.slack  # it may reach past what the observable can be
        # A folded interval that the end of the range cuts short counts as it is reported.
        reported = self.interval().half_width if parts.folded and not parts.active else half_width
        return Standing(
            self.settings,
            [unit.state for unit in parts.active],
            half_width,
            limit,
            narrow_enough=precision is not None and reported <= precision,
            rival_peak=sum(parts.far_masses(self._far_distance(limit)).values()) >= FAR_MASS,
            changing=bool(self.policy and self.policy.changing),
            folding=findings_of(parts.folded, parts.total.open_weights),
        )

    def _limit(self) -> float:
        reading = self.parts.total
        if not self.settings.gate_noise or not reading.parts:
            return 0.0
        if self.policy and not all(part.is_seen(reading.open_weights) for part in reading.parts):
            return 0.0
        return reading.limit() + self.parts.slack

    def _far_distance(self, limit: float) -> float:
        return FAR * max(self.settings.precision or 0, TUNING.near_floor * limit)

    def rounds_to_go(self, rounds: int) -> float:
        parts, standing = self.parts, self.standing()
        if self.policy and not self.policy.units and not self._exact:
            return 1.0
        undecided = parts.groups and not parts.active and rounds <= 1  # units may yet start afresh
        return standing.rounds_from(np.abs(parts.weights).sum() if undecided else standing.half_width)

    def interval(self, misfits: Sequence[UnitState] = ()) -> Interval:
        if self._exact:
            return self._exact.interval(misfits)
        parts, precision = self.parts, self.settings.precision
        value, half = parts.total.value, parts.total.half_width + parts.slack
        if parts.active and parts.groups and not misfits and (precision is None or half > precision):
            # A unit that goes to ELF starts afresh. Until it has caught up, the direct samples alone say more.
            sampled_value, sampled_half = parts.without_elf
            half, value = min((half, value), (sampled_half + self.parts.slack, sampled_value))
        for unit in parts.active:
            if unit.state in misfits:
                own, low, high = unit.state.widened(self.settings.confidence)
                half += abs(unit.scale) * max(high - own, own - low)
        size, offset = np.abs(parts.weights).sum() * (1 + 1e-14), parts.partition.offset
        if len(parts.total.errors.folded_variances):  # an extrapolation can overshoot the range by more than its error
            value = min(max(value, offset - size), offset + size)
        return Interval(*np.clip([value, value - half, value + half], offset - size, offset + size).tolist())

    def plan(self, turn: Turn, standing: Standing) -> list[Request]:
        if not self.policy:
            return self._plan_with(self.parts.active, turn, standing)
        if not self.policy.units:
            expected = self.policy.projection.price if self.policy.projection else math.inf
            return folded_round(self.parts, turn, standing, expected)
        if self._one_p:
            return self._one_p.plan(turn, self._one_p.standing())
        return self._plan_with(self.policy.units, turn, standing)

    def _plan_with(self, active: Sequence[ElfUnit], turn: Turn, standing: Standing) -> list[Request]:
        """Plan a round that gives these units to ELF. If there are none yet and terms can be sampled, choose them."""
        parts, budget = self.parts, turn.budget
        if not parts.units or budget.queries < 1:
            return []
        only_rivals_left = standing.narrow_enough or standing.at_floor
        if only_rivals_left and (requests := self._against_rivals({}, turn, standing, surely=True)):
            return within(requests, parts.tariffs, budget)
        direct_shots = min(budget.queries, budget.price / parts.tariffs[-1].shot)
        if parts.groups and not active:
            active, cost = choose_units(parts, direct_shots)
            if not turn.number and (turn.rounds_left or math.inf) >= PILOT_ROUNDS:
                shots = pilot_shots(parts, min(cost, direct_shots))
                if pilot := within(query_rounds.direct_requests(parts, shots, direct_shots / 4), parts.tariffs, budget):
                    return pilot
        if self.settings.gate_noise or parts.tariffs[0] != Tariff():
            requests = self._allocated(active, turn, standing)
        else:
            requests = self._shot_by_shot(active, direct_shots, turn, standing)
        return within(requests, parts.tariffs, budget)

    def _shot_by_shot(self, active: Sequence[ElfUnit], queries: float, turn: Turn, standing: Standing) -> list[Request]:
        parts, precision, errors = self.parts, self.parts.precision, self.parts.read(active).errors
        requests, planned, left = query_rounds.shot_by_shot(parts, active, errors, precision, queries, turn)
        if precision and turn.rounds_left is not None and standing.half_width < FAR_IN_SIGHT * precision:
            requests += self._against_rivals(planned, turn, standing)  # no round may be left for them afterwards
        return sorted(requests) or query_rounds.top_up(parts, active, errors, left, turn)

    def _allocated(self, active: Sequence[ElfUnit], turn: Turn, standing: Standing) -> list[Request]:
        reading, budget = self.parts.read(active), turn.budget
        errors, distances, affordable = reading.errors, np.zeros(len(reading.parts)), math.inf
        if turn.rounds_left is not None or budget.limited:
            spendable = min((unit.state.spendable(budget) for unit in active), default=math.inf)
            distances[: len(active)] = errors.allocate(self.parts.precision, spendable).distances
        if budget.limited and distances.any() and not len(errors.folded_variances):
            affordable = math.log(errors.half_width() / errors.half_width(distances[: len(active)]))
        goal = standing.goal(errors.half_width() + self.parts.slack, turn.rounds_left, affordable)
        return allocated_round(self.parts, reading, goal, distances.tolist(), turn)

    def _against_rivals(
        self, planned: query_rounds.Planned, turn: Turn, standing: Standing, surely: bool = False
    ) -> list[Request]:
        """Return shots for the units whose far peaks are the likeliest, until the rest together can be tolerated."""
        distance, requests = self._far_distance(standing.limit), []
        masses = self.parts.far_masses(distance)
        rest = sum(masses.values())
        for unit in sorted(masses, key=masses.__getitem__, reverse=True):
            if rest < FAR_MASS / 2:
                break
            rest -= masses[unit]
            tolerated = min(FAR_MASS / 4, masses[unit] / 4)
            beyond = distance / abs(unit.scale)
            shots = unit_rounds.against_rivals(unit.state, planned.get(unit, Counter()), beyond, tolerated)
            if surely and not shots:  # it is too faint to show among the particles
                shots = unit_rounds.recheck(unit.state, self.settings.rng(turn.number, unit.index))
            requests += requests_for(unit.index, unit.state, shots)
        return sorted(requests)

    def recheck(self, states: Sequence[UnitState], turn: Turn) -> list[Request]:
        if self._exact:
            return self._exact.recheck(states, turn)
        requests = []
        for unit in self.parts.active:
            if unit.state in states:
                shots = unit_rounds.recheck(unit.state, self.settings.rng(turn.number, unit.index))
                requests += requests_for(unit.index, unit.state, shots)
        return within(requests, self.parts.tariffs, turn.budget)

    def details(self) -> dict[str, Any]:
        if self._exact:
            return self._exact.details()
        terms = tuple(self.parts.terms())
        return {"noise": self.settings.noise or _typical_noise(terms), "terms": terms}


def _typical_noise(terms: Sequence[Term]) -> Noise:
    """Return the learned noise of the terms, averaged by their queries."""
    if not (terms := [term for term in terms if term.noise]):
        return Noise()
    table = [list(vars(term.noise).values()) for term in terms]
    return LearnedNoise(*np.minimum(np.average(table, 0, [term.queries + 1 for term in terms]), 1).tolist())
