"""The run for a weighted sum: ELF for the terms where it pays, shared direct samples for the rest."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.experiment import Design, queries_of
from elf_pl.inference.model.intervals import Interval, read
from elf_pl.inference.model.noise import LearnedNoise, Noise
from elf_pl.inference.planning.cost_model import check_reachable, cost_model, edge_cost
from elf_pl.inference.planning.pacing import stride
from elf_pl.inference.planning.tuning import TUNING
from elf_pl.inference.result import Term
from elf_pl.inference.run import Request, Run, requests_for
from elf_pl.inference.settings import Settings
from elf_pl.inference.single_run import SingleRun
from elf_pl.inference.sums.direct_samples import SampledGroup
from elf_pl.inference.sums.error_budget import ErrorBudget, UnitError, half_width, unit_error
from elf_pl.inference.sums.noise_pooling import share_noise
from elf_pl.inference.sums.partition import Partition
from elf_pl.inference.unit_state import UnitState

DIRECT = Design("af", 0)
POOL_EVERY = 3  # rounds between exchanges of learned noise
SPLITS = 12  # numbers of units given to ELF that are compared
TOP_UP_STRIDE = 0.05


def start_run(settings: Settings, partition: Partition) -> Run:
    """Return the run for an observable."""
    if len(partition.units) == 1 and not partition.skipped:
        scale = partition.scale(0)
        state = UnitState(settings.space, settings.noise, None, partition.mixed_value, settings.audited)
        return SingleRun(settings, state, scale, partition.offset, partition.label(partition.units[0], scale))
    return SumRun(settings, partition)


class SumRun(Run):
    """A unit that has counts is estimated from them. The terms of every other unit are read from their groups."""

    def __init__(self, settings: Settings, partition: Partition) -> None:
        super().__init__(settings)
        self.partition = partition
        self.weights = np.array(partition.coefficients, float)
        self.scales = np.array([partition.scale(unit) for unit in range(len(partition.units))])
        self.slack = partition.slack
        if settings.precision is not None and settings.max_queries is None and len(self.scales):
            check_reachable(settings.precision / np.abs(self.scales).max())
        # Direct samples cannot tell a value from its SPAM fidelity, so they are of no use while noise is learned.
        spam = settings.noise and settings.noise.spam_fidelity
        self.groups = [SampledGroup(len(terms), spam) for terms in partition.groups] if spam else []
        self._states: dict[int, UnitState] = {}
        self._unit_errors: dict[int, UnitError[float]] = {}
        self._unit_of = np.full(len(self.weights), -1)
        for unit, terms in enumerate(partition.units):
            self._unit_of[list(terms)] = unit
        self._total: tuple[float, ErrorBudget] | None = None

    def _state(self, unit: int) -> UnitState:
        if unit not in self._states:
            self._states[unit] = UnitState(self.settings.space, self.settings.noise, audited=self.settings.audited)
        return self._states[unit]

    @property
    def _active(self) -> list[int]:
        if not self.groups:
            return list(range(len(self.scales)))
        return sorted(unit for unit, state in self._states.items() if state.shots)

    @property
    def states(self) -> Sequence[UnitState]:
        return [self._state(unit) for unit in self._active]

    def _take(self, part: int, design: Design, patterns: Mapping[int, int]) -> None:
        self._total = None
        if part < len(self.scales):
            self._state(part).tell(design, patterns.get(0, 0), patterns.get(1, 0))
            self._unit_errors.pop(part, None)
        elif self.groups:
            self.groups[part - len(self.scales)].tell(patterns)

    def close_round(self) -> None:
        if self._open and self.settings.noise is None and self.partition.sizes and self.rounds % POOL_EVERY == 0:
            share_noise(self.states, self.partition.sizes)
            self._unit_errors, self._total = {}, None
        super().close_round()

    def _sampled_weights(self, active: Sequence[int]) -> list[Floats]:
        """Return each group's coefficients, with 0 for the terms that ELF estimates."""
        weights = np.where(np.isin(self._unit_of, active), 0.0, self.weights)
        return [weights[list(terms)] for terms in self.partition.groups[: len(self.groups)]]

    def _error_budget(
        self, active: Sequence[int], unit_errors: Sequence[UnitError[float]]
    ) -> tuple[float, ErrorBudget]:
        """Return the sum's value, and the errors of its parts."""
        moments = [group.moments(weights) for group, weights in zip(self.groups, self._sampled_weights(active))]
        scales, variances = self.scales[list(active)], [variance for _, variance in moments]
        errors = ErrorBudget(unit_errors, scales, variances, self.settings.confidence)
        value = self.partition.offset + scales @ errors.units.value + np.sum([mean for mean, _ in moments])
        return float(value), errors

    def _errors_of(self, active: Sequence[int]) -> list[UnitError[float]]:
        for unit in active:
            if unit not in self._unit_errors:
                self._unit_errors[unit] = unit_error(self._state(unit))
        return [self._unit_errors[unit] for unit in active]

    def _precise(self) -> bool:
        return self.settings.precision is not None and self._unclipped()[1] <= self.settings.precision

    def interval(self, misfits: Sequence[UnitState] = ()) -> Interval:
        value, half = self._unclipped(misfits)
        size, offset = np.abs(self.weights).sum() * (1 + 1e-14), self.partition.offset
        return Interval(*np.clip([value, value - half, value + half], offset - size, offset + size).tolist())

    def _unclipped(self, misfits: Sequence[UnitState] = ()) -> tuple[float, float]:
        """Return the value and the half-width, which may reach past what the observable can be."""
        if self._total is None:
            self._total = self._error_budget(self._active, self._errors_of(self._active))
        value, errors = self._total
        # What has no counts at all could be anything, and all in one direction.
        unseen = sum(abs(self.scales[unit]) for unit in self._active if not self._state(unit).shots)
        if any(not group.shots for group in self.groups):
            pairs = zip(self.groups, self._sampled_weights(self._active))
            unseen += sum(np.abs(weights).sum() for group, weights in pairs if not group.shots)
        half = max(errors.half_width(), unseen) + self.slack
        for unit, state in self._states.items() if misfits else ():
            if state in misfits:
                own, low, high = state.widened(self.settings.confidence)
                half += abs(self.scales[unit]) * max(high - own, own - low)
        return value, half

    def _precision(self) -> float | None:
        return None if self.settings.precision is None else max(self.settings.precision - self.slack, 1e-300)

    def _choose(self, budget: float) -> tuple[list[int], float]:
        """Return the largest units, as many as make the whole cheapest, and the queries expected."""
        settings, noise = self.settings, self.settings.noise or Noise()
        model, edge = cost_model(settings.space, noise), edge_cost(settings.space, noise)
        guesses = np.zeros(len(self.weights))
        for group, terms in zip(self.groups, self.partition.groups):
            guesses[list(terms)] = group.means()
        unit_errors = []
        for terms, scale in zip(self.partition.units, self.scales):
            theta = math.acos(np.clip(self.weights[list(terms)] @ guesses[list(terms)] / scale, -1, 1))
            sine2 = math.sin(theta) ** 2
            costs = (TUNING.elf_handicap * model.heisenberg, TUNING.elf_handicap / model.information, 2 * edge)
            unit_errors.append(UnitError(0.0, sine2, 2 * (1 - sine2), 0, 0, theta, 0, *costs))  # as if at a std of 1
        order = np.argsort(-np.abs(self.scales), kind="stable").tolist()
        options = []
        for count in sorted({0, *np.geomspace(1, len(order), SPLITS).round().astype(int).tolist()}):
            _, errors = self._error_budget(order[:count], [unit_errors[unit] for unit in order[:count]])
            distances, shots, queries = errors.allocate(self._precision(), budget)
            queries += errors.units.heisenberg_cost.sum() + errors.units.shot_noise_cost.sum()
            shortfall = max(errors.half_width(distances, shots), self._precision() or 0)
            options.append((shortfall * queries, count, queries))  # serves a precision and a budget alike
        _, count, queries = min(options)
        return sorted(order[:count]), queries

    def _pilot(self, queries: float, budget: float) -> list[Request]:
        """Sample every group a little, to learn the variances that decide between ELF and sampling."""
        shares = np.array([math.hypot(*weights) for weights in self._sampled_weights([])])
        shots = TUNING.pilot_share * min(queries, budget) * shares / shares.sum()
        return self._direct(np.clip(shots, TUNING.pilot_shots, TUNING.most_pilot_shots), budget / 4)

    def _direct(self, shots: Floats, budget: float) -> list[Request]:
        shots = np.ceil(shots)
        if shots.sum() > budget:
            shots = np.diff(np.floor(np.cumsum(np.append(0, shots)) * max(budget, 0) / shots.sum() + 1e-9))
        return [Request(len(self.scales) + index, DIRECT, int(count)) for index, count in enumerate(shots) if count > 0]

    def _plan(self, budget: float, rounds_left: int | None) -> list[Request]:
        if not len(self.scales) or budget < 1:
            return []
        active = self._active
        if self.groups and not active:
            active, queries = self._choose(budget)
            if not self.rounds and (rounds_left or math.inf) > 3 and (pilot := self._pilot(queries, budget)):
                return pilot
        _, errors = self._error_budget(active, self._errors_of(active))
        precision, last = self._precision(), rounds_left == 1
        aim = TUNING.last_aim * precision if precision and last else precision
        distances, totals, queries = errors.allocate(aim, budget)
        capped = queries >= budget
        shots = errors.next_shots(totals, rounds_left)
        requests = self._direct(shots, budget * (np.sum(totals - errors.shots) / queries if capped else 1))
        budget -= sum(request.shots for request in requests)
        costs = errors.unit_costs(distances)
        owed = costs.sum()
        for place in np.argsort(-costs, kind="stable"):
            unit, distance = active[place], distances[place]
            state = self._state(unit)
            if distance == 0 and state.shots:
                continue
            step = stride(distance, rounds_left)
            share = min(budget, max(budget * costs[place] / max(owed, 1e-9), 3)) if capped else budget
            planned = state.plan(
                step,
                distance,
                share,
                self.settings.rng(self.rounds, unit),
                exhaust=capped and last,
                optional=bool(requests and state.shots) and not last,
            )
            requests += requests_for(unit, planned)
            budget -= queries_of(planned)
            owed -= costs[place]
        return sorted(requests) or self._top_up(errors, active, budget)

    def _top_up(self, errors: ErrorBudget, active: Sequence[int], budget: float) -> list[Request]:
        """Keep going when the allocation rounds to nothing but the interval is still too wide."""
        if errors.sampled.any():
            return self._direct(1.0 * errors.sampled, budget)
        if not active:
            return []
        variances = errors.scales**2 * (errors.units.linear_variance + errors.units.quartic_variance)
        unit = active[int(np.argmax(variances))]
        planned = self._state(unit).plan(TOP_UP_STRIDE, TOP_UP_STRIDE, budget, self.settings.rng(self.rounds, unit))
        return requests_for(unit, planned)

    def _recheck(self, states: Sequence[UnitState], budget: float) -> list[Request]:
        requests = []
        for unit in self._active:
            if self._states[unit] in states:
                planned = self._states[unit].recheck(budget / len(states), self.settings.rng(self.rounds, unit))
                requests += requests_for(unit, planned)
        return requests

    def _details(self) -> dict[str, Any]:
        partition, confidence, terms = self.partition, self.settings.confidence, []
        for unit, error in zip(self._active, self._errors_of(self._active)):
            state, scale = self._state(unit), float(self.scales[unit])
            _, low, high = read(state.posterior.marginal, confidence)
            label, value = partition.label(partition.units[unit], scale), min(max(float(error.value), low), high)
            terms.append(
                Term(label, "elf", scale, value, (low, high), state.queries, state.shots, state.deepest, state.noise)
            )
        for group, members, weights in zip(self.groups, partition.groups, self._sampled_weights(self._active)):
            kept = [term for term, weight in zip(members, weights) if weight]
            if kept or group.shots:
                scale = float(np.abs(weights).sum())
                mean, (variance, unseen, _) = group.moments(weights / (scale or 1))
                half = (
                    half_width((variance + unseen / group.shots) / group.shots, 0, confidence) if group.shots else 1.0
                )
                label = partition.label(kept, scale) or "(pilot shots only)"
                terms.append(Term(label, "sampled", scale, mean, (mean - half, mean + half), group.shots, group.shots))
        terms += [
            Term(partition.names[i], "skipped", partition.coefficients[i], 0.0, (-1.0, 1.0)) for i in partition.skipped
        ]
        return {"noise": self.settings.noise or self._typical_noise(), "terms": tuple(terms)}

    def _typical_noise(self) -> Noise:
        """Return the learned noise of the terms, averaged by their queries."""
        if not self.states:
            return Noise()
        table = [list(vars(state.noise).values()) for state in self.states]
        return LearnedNoise(*np.minimum(np.average(table, 0, [state.queries + 1 for state in self.states]), 1).tolist())
