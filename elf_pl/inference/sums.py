"""The run for a weighted sum: ELF for the terms where it pays, shared direct samples for the rest."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.estimator import SingleRun
from elf_pl.inference.experiment import Design
from elf_pl.inference.intervals import Reading, read
from elf_pl.inference.noise import LearnedNoise, Noise
from elf_pl.inference.pacing import check_reachable, cost_model, edge_cost, stride
from elf_pl.inference.partition import Partition
from elf_pl.inference.pooling import share_noise
from elf_pl.inference.result import Term
from elf_pl.inference.run import Request, Run, requests_for
from elf_pl.inference.sampling import SampledGroup
from elf_pl.inference.settings import Settings
from elf_pl.inference.sharing import Ledger, Summary, half_width, summarise
from elf_pl.inference.track import Track

DIRECT = Design("af", 0)
PILOT_SHARE, PILOT_SHOTS = (
    0.005,
    6,
)  # of the expected cost, and the least for a group: more decides better, and may be wasted
LAST_AIM = 0.8  # share of the precision that a last round aims for: lower converges more often, and costs more
POOL_EVERY = 3  # rounds between exchanges of learned noise
ELF_HANDICAP = 1.5  # a posterior's variance counts its far peaks, so a unit costs more in a sum than alone


def start_run(settings: Settings, partition: Partition) -> Run:
    """Return the run for an observable."""
    if len(partition.units) == 1 and not partition.skipped:
        scale = partition.scale(0)
        track = Track(settings.menu, settings.noise, None, partition.floor, settings.audited)
        return SingleRun(settings, track, scale, partition.offset, partition.label(partition.units[0], scale))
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
        self._tracks: dict[int, Track] = {}
        self._summaries: dict[int, Summary] = {}
        self._unit_of = np.full(len(self.weights), -1)
        for unit, terms in enumerate(partition.units):
            self._unit_of[list(terms)] = unit
        self._state: tuple[float, Ledger] | None = None

    def _track(self, unit: int) -> Track:
        if unit not in self._tracks:
            self._tracks[unit] = Track(self.settings.menu, self.settings.noise, audited=self.settings.audited)
        return self._tracks[unit]

    @property
    def _active(self) -> list[int]:
        if not self.groups:
            return list(range(len(self.scales)))
        return sorted(unit for unit, track in self._tracks.items() if track.shots)

    @property
    def tracks(self) -> Sequence[Track]:
        return [self._track(unit) for unit in self._active]

    def _take(self, part: int, design: Design, patterns: Mapping[int, int]) -> None:
        self._state = None
        if part < len(self.scales):
            self._track(part).tell(design, patterns.get(0, 0), patterns.get(1, 0))
            self._summaries.pop(part, None)
        elif self.groups:
            self.groups[part - len(self.scales)].tell(patterns)

    def close_round(self) -> None:
        if self._open and self.settings.noise is None and self.partition.sizes and self.rounds % POOL_EVERY == 0:
            share_noise(self.tracks, self.partition.sizes)
            self._summaries, self._state = {}, None
        super().close_round()

    def _sampled_weights(self, active: Sequence[int]) -> list[Floats]:
        """Return each group's coefficients, with 0 for the terms that ELF estimates."""
        weights = np.where(np.isin(self._unit_of, active), 0.0, self.weights)
        return [weights[list(terms)] for terms in self.partition.groups[: len(self.groups)]]

    def _ledger(self, active: Sequence[int], summaries: Sequence[Summary]) -> tuple[float, Ledger]:
        units = Summary(*np.array(summaries, float).reshape(-1, len(Summary._fields)).T)
        moments = [group.moments(weights) for group, weights in zip(self.groups, self._sampled_weights(active))]
        means, variances, unseen = np.array(moments).reshape(-1, 3).T
        scales, shots = self.scales[list(active)], np.array([group.shots for group in self.groups], float)
        value = self.partition.offset + scales @ units.value + means.sum()
        return float(value), Ledger(units, scales, np.stack([variances, unseen, shots]), self.settings.confidence)

    def _summarised(self, active: Sequence[int]) -> list[Summary]:
        for unit in active:
            if unit not in self._summaries:
                self._summaries[unit] = summarise(self._track(unit))
        return [self._summaries[unit] for unit in active]

    def _precise(self) -> bool:
        return self.settings.precision is not None and self._unclipped()[1] <= self.settings.precision

    def reading(self, doubted: Sequence[Track] = ()) -> Reading:
        value, half = self._unclipped(doubted)
        size, offset = np.abs(self.weights).sum() * (1 + 1e-14), self.partition.offset
        return Reading(*np.clip([value, value - half, value + half], offset - size, offset + size).tolist())

    def _unclipped(self, doubted: Sequence[Track] = ()) -> tuple[float, float]:
        """Return the value and the half-width, which may reach past what the observable can be."""
        if self._state is None:
            self._state = self._ledger(self._active, self._summarised(self._active))
        value, ledger = self._state
        # What has no counts at all could be anything, and all in one direction.
        unseen = sum(abs(self.scales[unit]) for unit in self._active if not self._track(unit).shots)
        if any(not group.shots for group in self.groups):
            pairs = zip(self.groups, self._sampled_weights(self._active))
            unseen += sum(np.abs(weights).sum() for group, weights in pairs if not group.shots)
        half = max(ledger.half_width(), unseen) + self.slack
        for unit, track in self._tracks.items() if doubted else ():
            if track in doubted:
                own, low, high = track.doubted(self.settings.confidence)
                half += abs(self.scales[unit]) * max(high - own, own - low)
        return value, half

    def _precision(self) -> float | None:
        return None if self.settings.precision is None else max(self.settings.precision - self.slack, 1e-300)

    def _choose(self, budget: float) -> tuple[list[int], float]:
        """Return the largest units, as many as make the whole cheapest, and the queries expected."""
        settings, noise = self.settings, self.settings.noise or Noise()
        limits = settings.scheme, noise.layer_fidelity, noise.spam_fidelity, settings.max_layers
        model, edge = cost_model(*limits), edge_cost(*limits)
        guesses = np.zeros(len(self.weights))
        for group, terms in zip(self.groups, self.partition.groups):
            guesses[list(terms)] = group.means()
        summaries = []
        for terms, scale in zip(self.partition.units, self.scales):
            theta = math.acos(np.clip(self.weights[list(terms)] @ guesses[list(terms)] / scale, -1, 1))
            sine2 = math.sin(theta) ** 2
            costs = (ELF_HANDICAP * model.climb, ELF_HANDICAP / model.rate, 2 * edge)
            summaries.append(Summary(0, sine2, 2 * (1 - sine2), 0, 0, theta, 0, *costs))  # as if at a std of 1
        order = np.argsort(-np.abs(self.scales), kind="stable").tolist()
        options = []
        for count in sorted({0, *np.geomspace(1, len(order), 12).round().astype(int).tolist()}):
            _, ledger = self._ledger(order[:count], [summaries[unit] for unit in order[:count]])
            distances, shots, queries = ledger.allocate(self._precision(), budget)
            queries += ledger.units.climb.sum() + ledger.units.plateau.sum()
            shortfall = max(ledger.half_width(distances, shots), self._precision() or 0)
            options.append((shortfall * queries, count, queries))  # serves a precision and a budget alike
        _, count, queries = min(options)
        return sorted(order[:count]), queries

    def _pilot(self, queries: float, budget: float) -> list[Request]:
        """Sample every group a little, to learn the variances that decide between ELF and sampling."""
        shares = np.array([math.hypot(*weights) for weights in self._sampled_weights([])])
        shots = np.maximum(PILOT_SHARE * min(queries, budget) * shares / shares.sum(), PILOT_SHOTS)
        return self._direct(np.minimum(shots, 30 * PILOT_SHOTS), budget / 4)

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
        _, ledger = self._ledger(active, self._summarised(active))
        precision, last = self._precision(), rounds_left == 1
        distances, totals, queries = ledger.allocate(LAST_AIM * precision if precision and last else precision, budget)
        capped = queries >= budget
        shots = ledger.next_shots(totals, rounds_left)
        requests = self._direct(shots, budget * (np.sum(totals - ledger.shots) / queries if capped else 1))
        budget -= sum(request.shots for request in requests)
        costs = ledger.units.climb * np.expm1(distances) + ledger.units.plateau * np.expm1(2 * distances)
        owed = costs.sum()
        for place in np.argsort(-costs, kind="stable"):
            unit, distance = active[place], distances[place]
            track = self._track(unit)
            if distance == 0 and track.shots:
                continue
            step = stride(distance, rounds_left)
            share = min(budget, max(budget * costs[place] / max(owed, 1e-9), 3)) if capped else budget
            planned = track.plan(
                step,
                distance,
                share,
                self.settings.rng(self.rounds, unit),
                exhaust=capped and last,
                optional=bool(requests and track.shots) and not last,
            )
            requests += requests_for(unit, planned)
            budget -= sum(design.cost * count for design, count in planned.items())
            owed -= costs[place]
        return sorted(requests) or self._top_up(ledger, active, budget)

    def _top_up(self, ledger: Ledger, active: Sequence[int], budget: float) -> list[Request]:
        """Keep going when the allocation rounds to nothing but the interval is still too wide."""
        if np.any(ledger.variances + ledger.unseen):
            return self._direct(1.0 * (ledger.variances + ledger.unseen > 0), budget)
        if not active:
            return []
        unit = active[int(np.argmax(ledger.scales**2 * (ledger.units.linear + ledger.units.quartic)))]
        planned = self._track(unit).plan(0.05, 0.05, budget, self.settings.rng(self.rounds, unit))
        return requests_for(unit, planned)

    def _recheck(self, tracks: Sequence[Track], budget: float) -> list[Request]:
        requests = []
        for unit in self._active:
            if self._tracks[unit] in tracks:
                planned = self._tracks[unit].recheck(budget / len(tracks), self.settings.rng(self.rounds, unit))
                requests += requests_for(unit, planned)
        return requests

    def _details(self) -> dict[str, Any]:
        partition, confidence, terms = self.partition, self.settings.confidence, []
        for unit, summary in zip(self._active, self._summarised(self._active)):
            track, scale = self._track(unit), float(self.scales[unit])
            _, low, high = read(track.posterior.marginal, confidence)
            label, value = partition.label(partition.units[unit], scale), min(max(float(summary.value), low), high)
            terms.append(
                Term(label, "elf", scale, value, (low, high), track.queries, track.shots, track.deepest, track.noise)
            )
        for group, members, weights in zip(self.groups, partition.groups, self._sampled_weights(self._active)):
            kept = [term for term, weight in zip(members, weights) if weight]
            if kept or group.shots:
                scale = float(np.abs(weights).sum())
                mean, variance, unseen = group.moments(weights / (scale or 1))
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
        if not self.tracks:
            return Noise()
        table = [list(vars(track.noise).values()) for track in self.tracks]
        return LearnedNoise(*np.minimum(np.average(table, 0, [track.queries + 1 for track in self.tracks]), 1).tolist())
