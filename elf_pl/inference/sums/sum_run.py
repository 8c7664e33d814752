"""The run for a weighted sum: ELF for the terms where it pays, shared direct samples for the rest."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference import unit_rounds
from elf_pl.inference.experiment import DIRECT, Design, Execution, queries_of
from elf_pl.inference.model.intervals import Interval
from elf_pl.inference.model.noise import LearnedNoise, Noise
from elf_pl.inference.planning.batches import GroupPart, Part, plan_batch
from elf_pl.inference.planning.cost_model import check_reachable
from elf_pl.inference.planning.pacing import stride
from elf_pl.inference.planning.price import Budget, Tariff
from elf_pl.inference.planning.tuning import TUNING
from elf_pl.inference.run import Run
from elf_pl.inference.settings import Settings
from elf_pl.inference.single_run import SingleRun
from elf_pl.inference.sums.error_budget import ErrorBudget
from elf_pl.inference.sums.method_choice import choose_units, pilot_shots
from elf_pl.inference.sums.noise_pooling import share_noise
from elf_pl.inference.sums.partition import Partition
from elf_pl.inference.sums.parts import SumParts
from elf_pl.inference.unit_rounds import Request, requests_for, within
from elf_pl.inference.unit_state import UnitState

POOL_EVERY = 3  # rounds between exchanges of learned noise
TOP_UP_STRIDE = 0.05
PILOT_ROUNDS = 4  # a run that may take fewer has no pilot
LEAST_QUERIES = 3  # that a unit gets of a short budget
FAR, FAR_MASS = 4.0, 2e-4  # a sum goes on while this much mass lies this many precisions away
FAR_IN_SIGHT = 2.0  # rival peaks are gone after once the half-width is within this many precisions


def start_run(settings: Settings, partition: Partition, tariffs: Sequence[Tariff] | None = None) -> Run:
    """Return the run for an observable. ``tariffs`` has one entry for each part; by default queries are counted."""
    tariffs = tariffs or [Tariff()] * (len(partition.units) + len(partition.groups))
    if len(partition.units) != 1 or partition.skipped:
        return SumRun(settings, partition, tariffs)
    (terms,), scale = partition.units, partition.scale(0)
    state = UnitState(settings, tariffs[0], mixed_value=partition.mixed_value)
    far = [(FAR, FAR_MASS)] if len(terms) > 1 else []
    return SingleRun(state, scale, partition.offset, partition.label(terms, scale), *far)


class SumRun(Run):
    def __init__(self, settings: Settings, partition: Partition, tariffs: Sequence[Tariff]) -> None:
        super().__init__(settings)
        self.parts, self.slack = SumParts(settings, partition, tariffs), partition.slack
        if settings.precision is not None and not settings.budgeted and partition.units:
            check_reachable(settings.precision / np.abs(self.parts.scales).max())

    @property
    def states(self) -> Sequence[UnitState]:
        return [self.parts.state(unit) for unit in self.parts.active]

    def _take(self, part: int, design: Design, patterns: Mapping[int, int], execution: Execution) -> None:
        self.parts.tell(part, design, patterns, execution)

    def close_round(self) -> None:
        sizes = self.parts.partition.sizes
        if self._open and self.settings.noise is None and sizes and self.rounds % POOL_EVERY == 0:
            share_noise(self.states, sizes)
            self.parts.refresh(self.parts.active)
        super().close_round()

    def _distance_to_go(self) -> float:
        undecided = self.parts.groups and not self.parts.active and self.rounds <= 1  # units may yet start afresh
        half_width = np.abs(self.parts.weights).sum() if undecided else self._half_width()
        return math.log(max(half_width / max(self.settings.precision or 0, self.floor(), 1e-300), 1))

    def _half_width(self) -> float:
        """Return the half-width, which may reach past what the observable can be."""
        return self.parts.total[1] + self.slack

    def _narrow_enough(self) -> bool:
        return self.settings.precision is not None and self._half_width() <= self.settings.precision

    def interval(self, misfits: Sequence[UnitState] = ()) -> Interval:
        parts, value, half = self.parts, self.parts.total[0], self._half_width()
        if parts.active and parts.groups and not misfits and not self._narrow_enough():
            # A unit that goes to ELF starts afresh. Until it has caught up, the direct samples alone say more.
            half, value = min((half, value), (parts.sampled_total[1] + self.slack, parts.sampled_total[0]))
        for unit in parts.active if misfits else ():
            if parts.state(unit) in misfits:
                own, low, high = parts.state(unit).widened(self.settings.confidence)
                half += abs(parts.scales[unit]) * max(high - own, own - low)
        size, offset = np.abs(parts.weights).sum() * (1 + 1e-14), parts.partition.offset
        return Interval(*np.clip([value, value - half, value + half], offset - size, offset + size).tolist())

    def _limit_of_half_width(self) -> float:
        if not self.settings.gate_noise or not self.states:
            return 0.0
        return self.parts.total[2].half_width_left(np.array([state.floor_share for state in self.states])) + self.slack

    def _far_distance(self) -> float:
        return FAR * max(self.settings.precision or 0, self.floor())

    def _has_rival_peak(self) -> bool:
        return sum(self.parts.far_masses(self._far_distance()).values()) >= FAR_MASS

    def _plan(self, budget: Budget, rounds_left: int | None) -> list[Request]:
        parts, active = self.parts, self.parts.active
        if not len(parts.scales) or budget.queries < 1:
            return []
        if (self._narrow_enough() or self._at_floor()) and (requests := self._against_rivals({}, surely=True)):
            return within(requests, parts.tariffs, budget)
        direct_shots = min(budget.queries, budget.price / parts.tariffs[-1].shot)
        if parts.groups and not active:
            active, cost = choose_units(parts, self._precision(), direct_shots)
            if not self.rounds and (rounds_left or math.inf) >= PILOT_ROUNDS:
                pilot = self._direct(pilot_shots(parts, min(cost, direct_shots)), direct_shots / 4)
                if pilot := within(pilot, parts.tariffs, budget):
                    return pilot
        _, errors = parts.added_up(active, parts.unit_errors(active))
        if self.settings.gate_noise or parts.tariffs[0] != Tariff():
            requests = self._batch(active, errors, budget, rounds_left)
        else:
            requests = self._shot_by_shot(active, errors, direct_shots, rounds_left)
        return within(requests, parts.tariffs, budget)

    def _precision(self) -> float | None:
        return None if self.settings.precision is None else max(self.settings.precision - self.slack, 1e-300)

    def _direct(self, shots: Floats, budget: float) -> list[Request]:
        shots = np.ceil(shots)
        if shots.sum() > budget:
            shots = np.diff(np.floor(np.cumsum(np.append(0, shots)) * max(budget, 0) / shots.sum() + 1e-9))
        first, flips = len(self.parts.scales), 1 + self.settings.symmetrized
        counts = enumerate(shots.astype(int).tolist(), first)
        return [Request(part, DIRECT, count, min(flips, count)) for part, count in counts if count > 0]

    def _against_rivals(self, planned: Mapping[int, Counter[Design]], surely: bool = False) -> list[Request]:
        """Return shots for the units whose far peaks are the likeliest, until the rest together can be tolerated."""
        distance, requests = self._far_distance(), []
        masses = self.parts.far_masses(distance)
        rest = sum(masses.values())
        for unit in sorted(masses, key=masses.__getitem__, reverse=True):
            if rest < FAR_MASS / 2:
                break
            state, rest = self.parts.state(unit), rest - masses[unit]
            tolerated = min(FAR_MASS / 4, masses[unit] / 4)
            beyond = distance / abs(self.parts.scales[unit])
            shots = unit_rounds.against_rivals(state, planned.get(unit, Counter()), beyond, tolerated)
            if surely and not shots:  # it is too faint to show among the particles
                shots = unit_rounds.recheck(state, self.settings.rng(self.rounds, unit))
            requests += requests_for(unit, state, shots)
        return sorted(requests)

    def _shot_by_shot(
        self, active: Sequence[int], errors: ErrorBudget, budget: float, rounds_left: int | None
    ) -> list[Request]:
        precision, last = self._precision(), rounds_left == 1
        distances, totals, queries = errors.allocate(
            TUNING.last_aim * precision if precision and last else precision, budget
        )
        capped = queries >= budget
        direct_budget = budget * (np.sum(totals - errors.shots) / queries if capped else 1)
        requests = self._direct(errors.next_shots(totals, rounds_left), direct_budget)
        budget -= sum(request.shots for request in requests)
        costs = errors.unit_costs(distances)
        owed, planned = costs.sum(), {}
        haste = max(self.settings.haste, min(math.sqrt(len(active) / TUNING.many_units), TUNING.most_sum_haste))
        for place in np.argsort(-costs, kind="stable"):
            unit, distance, state = active[place], distances[place], self.parts.state(active[place])
            if distance == 0 and state.shots:
                continue
            share = min(budget, max(budget * costs[place] / max(owed, 1e-9), LEAST_QUERIES)) if capped else budget
            planned[unit] = unit_rounds.shot_by_shot(
                state,
                stride(distance, rounds_left, haste),
                distance,
                share,
                self.settings.rng(self.rounds, unit),
                exhaust=capped and last,
                optional=bool(requests and state.shots) and not last,
            )
            requests += requests_for(unit, state, planned[unit])
            budget -= queries_of(planned[unit])
            owed -= costs[place]
        if precision and rounds_left is not None and self._half_width() < FAR_IN_SIGHT * precision:
            requests += self._against_rivals(planned)  # no round may be left for them afterwards
        return sorted(requests) or self._top_up(errors, active, budget)

    def _top_up(self, errors: ErrorBudget, active: Sequence[int], budget: float) -> list[Request]:
        """Keep going when the allocation rounds to nothing but the interval is still too wide."""
        if errors.sampled.any():
            return self._direct(1.0 * errors.sampled, budget)
        if not active:
            return []
        unit = active[int(np.argmax(errors.unit_variances))]
        state, rng = self.parts.state(unit), self.settings.rng(self.rounds, unit)
        return requests_for(unit, state, unit_rounds.shot_by_shot(state, TOP_UP_STRIDE, TOP_UP_STRIDE, budget, rng))

    def _batch(
        self, active: Sequence[int], errors: ErrorBudget, budget: Budget, rounds_left: int | None
    ) -> list[Request]:
        states, tariffs = [self.parts.state(unit) for unit in active], self.parts.tariffs
        spendable = min((state.spendable(budget) for state in states), default=math.inf)
        paced = rounds_left is not None or budget.limited
        distances = errors.allocate(self._precision(), spendable).distances if paced else np.zeros(len(states))
        now = errors.half_width()
        affordable = math.log(now / errors.half_width(distances)) if budget.limited and distances.any() else math.inf
        goal = self._goal(now + self.slack, rounds_left, affordable)
        shots: dict[int, Counter[Design]] = defaultdict(Counter)
        # A unit that takes a ladder is left out of the batch, as if its error were gone.
        variances = errors.unit_variances
        for place, (unit, state) in enumerate(zip(active, states)):
            own_stride = stride(distances[place], rounds_left)
            if rounds_left is not None and unit_rounds.needs_ladder(state, own_stride):
                shots[unit] = unit_rounds.as_ladder(state, own_stride, self.settings.rng(self.rounds, unit))
                variances[place] = 0
        flips, first_group = 1 + self.settings.symmetrized, len(self.parts.scales)
        batch: list[Part] = [unit_rounds.batch_part(state) for state in states]
        batch += [GroupPart(count, tariff, flips) for count, tariff in zip(errors.shots, tariffs[first_group:])]

        def half_width(shares: Floats) -> float:
            group_shots = np.maximum(errors.shots, 1) / np.maximum(shares[len(states) :], 1e-300)
            return errors.half_width_left(shares[: len(states)] * (variances > 0), group_shots) + self.slack

        direct = np.zeros(len(errors.shots))
        weights = np.append(variances, errors.group_variances())
        for index, lot in plan_batch(batch, weights, half_width, goal, budget, tariffs[0].round):
            if index < len(states):
                shots[active[index]][lot.design] += lot.shots
            else:
                direct[index - len(states)] += lot.shots
        requests = self._direct(np.maximum(direct, 2 * (errors.sampled & (errors.shots < 2))), math.inf)
        for unit, state in zip(active, states):
            first = Counter() if state.shots or shots[unit] else Counter({Design(self.settings.scheme, 1): 1})
            guarded = unit_rounds.with_safeguards(state, shots[unit] + first, self.settings.rng(self.rounds, unit))
            requests += requests_for(unit, state, guarded)
        return sorted(requests)

    def _recheck(self, states: Sequence[UnitState], budget: Budget) -> list[Request]:
        requests = []
        for unit in self.parts.active:
            if (state := self.parts.state(unit)) in states:
                requests += requests_for(unit, state, unit_rounds.recheck(state, self.settings.rng(self.rounds, unit)))
        return within(requests, self.parts.tariffs, budget)

    def _details(self) -> dict[str, Any]:
        return {"noise": self.settings.noise or self._typical_noise(), "terms": tuple(self.parts.terms())}

    def _typical_noise(self) -> Noise:
        """Return the learned noise of the terms, averaged by their queries."""
        if not self.states:
            return Noise()
        table = [list(vars(state.noise).values()) for state in self.states]
        return LearnedNoise(*np.minimum(np.average(table, 0, [state.queries + 1 for state in self.states]), 1).tolist())
