"""A weighted sum: ELF for the terms where it pays, and shared shots for the rest."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from elf_pl.inference.elf import unit_rounds
from elf_pl.inference.elf.model.intervals import Interval
from elf_pl.inference.elf.model.noise import LearnedNoise, Noise
from elf_pl.inference.elf.single_unit import FAR_FOR_A_SUM
from elf_pl.inference.elf.unit_rounds import Request, requests_for, within
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import AnyDesign, Execution
from elf_pl.inference.pricing.cost_model import check_reachable
from elf_pl.inference.pricing.price import Tariff
from elf_pl.inference.run.result import Term
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.subject import Subject, Turn
from elf_pl.inference.sums import query_rounds
from elf_pl.inference.sums.allocated_rounds import allocated_round
from elf_pl.inference.sums.elf_unit import ElfUnit
from elf_pl.inference.sums.noise_pooling import share_noise
from elf_pl.inference.sums.partition import Partition
from elf_pl.inference.sums.parts import SumParts
from elf_pl.inference.sums.sampling_policy import choose_units, pilot_shots

POOL_EVERY = 3  # rounds between exchanges of learned noise
PILOT_ROUNDS = 4  # a run that may take fewer has no pilot
FAR, FAR_MASS = FAR_FOR_A_SUM
FAR_IN_SIGHT = 2.0  # rival peaks are gone after once the half-width is within this many precisions


class WeightedSum(Subject):
    def __init__(self, settings: Settings, partition: Partition, tariffs: Sequence[Tariff]) -> None:
        super().__init__(settings)
        self.parts, self.slack = SumParts(settings, partition, tariffs), partition.slack
        if settings.precision is not None and not settings.budgeted and partition.units:
            check_reachable(settings.precision / np.abs(self.parts.scales).max())

    @property
    def states(self) -> Sequence[UnitState]:
        return [unit.state for unit in self.parts.active]

    def take(self, part: int, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        self.parts.tell(part, design, patterns, execution)

    def close_round(self, rounds: int) -> None:
        self.parts.close_round()
        sizes = self.parts.partition.sizes
        comparable = len(self.parts.active) > 1 and self.parts.active[-1].index < len(sizes)
        if self.settings.noise is None and comparable and rounds % POOL_EVERY == 0:
            share_noise(self.states, [sizes[unit.index] for unit in self.parts.active])
            for unit in self.parts.active:
                unit.refresh()
            self.parts.refresh()

    def half_width(self) -> float:
        """Return the half-width, which may reach past what the observable can be."""
        return self.parts.total.half_width + self.slack

    def half_width_to_start_from(self, rounds: int) -> float:
        undecided = self.parts.groups and not self.parts.active and rounds <= 1  # units may yet start afresh
        return np.abs(self.parts.weights).sum() if undecided else self.half_width()

    def interval(self, misfits: Sequence[UnitState] = ()) -> Interval:
        parts, value, half = self.parts, self.parts.total.value, self.half_width()
        if parts.active and parts.groups and not misfits and not self.narrow_enough():
            # A unit that goes to ELF starts afresh. Until it has caught up, the direct samples alone say more.
            sampled_value, sampled_half = parts.without_elf
            half, value = min((half, value), (sampled_half + self.slack, sampled_value))
        for unit in parts.active:
            if unit.state in misfits:
                own, low, high = unit.state.widened(self.settings.confidence)
                half += abs(unit.scale) * max(high - own, own - low)
        size, offset = np.abs(parts.weights).sum() * (1 + 1e-14), parts.partition.offset
        if len(parts.total.errors.folded_variances):  # an extrapolation can overshoot the range by more than its error
            value = min(max(value, offset - size), offset + size)
        return Interval(*np.clip([value, value - half, value + half], offset - size, offset + size).tolist())

    def limit_of_half_width(self) -> float:
        if not self.settings.gate_noise or not self.states:
            return 0.0
        shares = np.array([state.floor_share for state in self.states])
        return self.parts.total.errors.half_width_left(shares) + self.slack

    def _far_distance(self) -> float:
        return FAR * max(self.settings.precision or 0, self.floor())

    def has_rival_peak(self) -> bool:
        return sum(self.parts.far_masses(self._far_distance()).values()) >= FAR_MASS

    def _precision(self) -> float | None:
        """Return what the skipped terms leave of the precision."""
        return None if self.settings.precision is None else max(self.settings.precision - self.slack, 1e-300)

    def plan(self, turn: Turn) -> list[Request]:
        return self._plan_with(self.parts.active, turn)

    def _plan_with(self, active: Sequence[ElfUnit], turn: Turn) -> list[Request]:
        """Plan a round that gives these units to ELF. If there are none yet and terms can be sampled, choose them."""
        parts, budget = self.parts, turn.budget
        if not parts.units or budget.queries < 1:
            return []
        if (self.narrow_enough() or self.at_floor()) and (requests := self._against_rivals({}, turn, surely=True)):
            return within(requests, parts.tariffs, budget)
        direct_shots = min(budget.queries, budget.price / parts.tariffs[-1].shot)
        if parts.groups and not active:
            active, cost = choose_units(parts, self._precision(), direct_shots)
            if not turn.number and (turn.rounds_left or math.inf) >= PILOT_ROUNDS:
                shots = pilot_shots(parts, min(cost, direct_shots))
                if pilot := within(query_rounds.direct_requests(parts, shots, direct_shots / 4), parts.tariffs, budget):
                    return pilot
        if self.settings.gate_noise or parts.tariffs[0] != Tariff():
            requests = self._allocated(active, turn)
        else:
            requests = self._shot_by_shot(active, direct_shots, turn)
        return within(requests, parts.tariffs, budget)

    def _shot_by_shot(self, active: Sequence[ElfUnit], queries: float, turn: Turn) -> list[Request]:
        parts, precision, errors = self.parts, self._precision(), self.parts.read(active).errors
        requests, planned, left = query_rounds.shot_by_shot(parts, active, errors, precision, queries, turn)
        if precision and turn.rounds_left is not None and self.half_width() < FAR_IN_SIGHT * precision:
            requests += self._against_rivals(planned, turn)  # no round may be left for them afterwards
        return sorted(requests) or query_rounds.top_up(parts, active, errors, left, turn)

    def _allocated(self, active: Sequence[ElfUnit], turn: Turn) -> list[Request]:
        reading, budget = self.parts.read(active), turn.budget
        errors, distances, affordable = reading.errors, np.zeros(len(reading.parts)), math.inf
        if turn.rounds_left is not None or budget.limited:
            spendable = min((unit.state.spendable(budget) for unit in active), default=math.inf)
            distances[: len(active)] = errors.allocate(self._precision(), spendable).distances
        if budget.limited and distances.any() and not len(errors.folded_variances):
            affordable = math.log(errors.half_width() / errors.half_width(distances[: len(active)]))
        goal = self.goal(errors.half_width() + self.slack, turn.rounds_left, affordable)
        return allocated_round(self.parts, reading, goal, distances.tolist(), turn)

    def _against_rivals(self, planned: query_rounds.Planned, turn: Turn, surely: bool = False) -> list[Request]:
        """Return shots for the units whose far peaks are the likeliest, until the rest together can be tolerated."""
        distance, requests = self._far_distance(), []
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
        requests = []
        for unit in self.parts.active:
            if unit.state in states:
                shots = unit_rounds.recheck(unit.state, self.settings.rng(turn.number, unit.index))
                requests += requests_for(unit.index, unit.state, shots)
        return within(requests, self.parts.tariffs, turn.budget)

    def details(self) -> dict[str, Any]:
        terms = tuple(self.parts.terms())
        return {"noise": self.settings.noise or _typical_noise(terms), "terms": terms}


def _typical_noise(terms: Sequence[Term]) -> Noise:
    """Return the learned noise of the terms, averaged by their queries."""
    if not (terms := [term for term in terms if term.noise]):
        return Noise()
    table = [list(vars(term.noise).values()) for term in terms]
    return LearnedNoise(*np.minimum(np.average(table, 0, [term.queries + 1 for term in terms]), 1).tolist())
