"""Terms of a sum that are inferred from folded circuits, which they share."""

import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl._trials import CopyTrial, Trial, TwinTrial, ValueTrial
from elf_pl.inference.elf.model.noise import LearnedNoise
from elf_pl.inference.experiment import AnyDesign, Execution, Request
from elf_pl.inference.folding import shown
from elf_pl.inference.folding.decay import LOG_RATES, expected_rate
from elf_pl.inference.folding.fit import Fit
from elf_pl.inference.folding.initial_error import InitialError
from elf_pl.inference.folding.outcomes import Outcomes
from elf_pl.inference.folding.planner import FoldedAllocator, FoldPlanner, floor_of
from elf_pl.inference.folding.signals import Signals
from elf_pl.inference.folding.twin import UNMEASURED, Twin
from elf_pl.inference.pricing.allocation import Allocator, Increment
from elf_pl.inference.pricing.curves import PartCurve
from elf_pl.inference.pricing.device import Device, Offer, severity_likelihood
from elf_pl.inference.run.result import Term
from elf_pl.inference.run.settings import MOST_FOLD_TWIRLS, Model, Settings
from elf_pl.inference.run.signals import FoldedFit, rescaled
from elf_pl.inference.run.standing import Doubt
from elf_pl.inference.sums.error_budget import FoldedError, half_width
from elf_pl.inference.sums.part import PartEstimate
from elf_pl.inference.sums.partition import FoldedPart, Partition

FAINTEST = 1e-9  # fidelity that is reported
CAUGHT_UP = 2  # times the shots of earlier circuits
ROUNDS = 2  # that a run takes, with its first


class FoldedGroup(PartEstimate):
    """Counts are kept by the build of their circuits: other gates have other noise, and so another extrapolation."""

    def __init__(
        self, part: FoldedPart, partition: Partition, settings: Settings, offer: Offer, start: InitialError
    ) -> None:
        super().__init__(part, partition, settings, offer)
        self.layout, self.start = part.layout, start
        self.queries = self.deepest = self._build = self._round = 0
        self.has_folds, self.spent = False, 0.0
        self.device = Device()  # as other parts have shown it. Its plans go by that, until it has counts of its own
        self._counts: dict[int, dict[tuple[int, Trial], list[Outcomes]]] = defaultdict(lambda: defaultdict(list))
        self._shots_by_build: Counter[int] = Counter()
        self._twins: dict[int, Twin] = {}
        self._signals: dict[tuple[int, bytes], Signals] = {}
        self._fits: dict[object, Fit] = {}
        self._planners: dict[tuple[Fit, int], FoldPlanner] = {}
        self._floors: dict[tuple[Fit, int], float] = {}

    def tell(self, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        assert isinstance(design, Trial)
        if not (shots := sum(patterns.values())):
            return
        outcomes = Outcomes.of(patterns, execution.flips, execution.bits or self.layout.outcome_bits(design))
        self._build = execution.build
        if isinstance(design, CopyTrial):
            if (execution.bits or 0) % 2 == 0:  # or else the prep was shortened anew, and has no pair left
                self.start.tell((self.index, execution.build), design, outcomes)
        else:
            self._counts[execution.build][self._round, design].append(outcomes)
        self.shots, self.queries = self.shots + shots, self.queries + math.ceil(shots * design.cost)
        self._shots_by_build[execution.build] += shots
        self.spent += shots * self.tariff.shot_price((design.cost - 1) / 2)
        self.has_folds |= design.layers > 0
        if isinstance(design, ValueTrial):
            self.deepest = max(self.deepest, design.layers)
        for derived in (self._twins, self._signals, self._fits, self._planners, self._floors):
            derived.clear()

    @property
    def has_caught_up(self) -> bool:
        """Whether its present circuits have had so many shots that no earlier ones can hide what they gain."""
        earlier = (shots for build, shots in self._shots_by_build.items() if build != self._build)
        return self._shots_by_build[self._build] >= CAUGHT_UP * max(earlier, default=0)

    def close_round(self) -> None:
        self._round += 1

    def _twin(self, build: int) -> Twin:
        if build not in self._twins:
            counts = self._counts[build].items()
            self._twins[build] = Twin({(n, trial): own for (n, trial), own in counts if isinstance(trial, TwinTrial)})
        return self._twins[build]

    def _fit_of(self, build: int, open_weights: Floats) -> Fit:
        weights, most_folds = open_weights[self.terms], self.model.space.most_layers
        if (key := (build, weights.tobytes())) not in self._signals:
            seen = dict(self._counts[build]), self._twin(build)
            self._signals[key] = Signals(self.layout, weights, *seen, self.model.twirled, most_folds)
        rate = expected_rate(self.layout) * self.device.severity if not self.shots else None
        if (whole := (key, self.start.rate, rate)) not in self._fits:
            self._fits[whole] = Fit(self._signals[key], self.start.rate, most_folds, rate)
        return self._fits[whole]

    def fit(self, open_weights: Floats) -> Fit:
        """Return the best of the fits, one for each build."""
        builds = sorted(build for build, counts in self._counts.items() if counts) or [self._build]
        return min((self._fit_of(build, open_weights) for build in builds), key=lambda fit: fit.variance)

    def planner(self, open_weights: Floats, max_twirls: int | None = None) -> FoldPlanner:
        """Return its further rounds. ``max_twirls`` replaces the backend's limit."""
        fit, max_twirls = self._fit_of(self._build, open_weights), max_twirls or self.model.max_fold_twirls
        if (fit, max_twirls) not in self._planners:
            model = dataclasses.replace(self.model, max_fold_twirls=max_twirls)
            self._planners[fit, max_twirls] = FoldPlanner(fit, model, self.tariff)
        return self._planners[fit, max_twirls]

    def is_read(self, open_weights: Floats) -> bool:
        """Tell whether it has a place in the sum."""
        return bool(self.size(open_weights))

    def is_seen(self, open_weights: Floats) -> bool:
        return bool(self.shots and self.fit(open_weights).seen)

    def error(self, open_weights: Floats) -> FoldedError:
        fit = self.fit(open_weights)
        return FoldedError(fit.value, fit.variance, fit.floor_variance())

    def _floor_of(self, fit: Fit, model: Model) -> float:
        if (key := (fit, model.max_fold_twirls)) not in self._floors:
            self._floors[key] = floor_of(fit, model)
        return self._floors[key]

    def floor_share(self, open_weights: Floats) -> float:
        fit = self.fit(open_weights)
        return self._floor_of(fit, self.model) / fit.variance

    def noise(self, open_weights: Floats) -> LearnedNoise:
        """Return what a fold keeps of the signal, and what the prep and the readout do."""
        fit = self.fit(open_weights)
        rate, std = fit.rate, fit.rate * fit.found.log_rate_std
        fold = max(math.exp(-2 * rate), FAINTEST)
        spam = max(math.exp(-rate) / math.sqrt(fit.signals.readout_penalty), FAINTEST)
        return LearnedNoise(fold, spam, 2 * std * fold, std * spam)

    def row(self, open_weights: Floats) -> Term:
        scale, fit = self.size(open_weights), self.fit(open_weights)
        kept = [term for term in self.terms if open_weights[term]]
        if len(kept) == 1:
            scale = float(open_weights[kept[0]])
        half = half_width(fit.variance, 0, self.goal.confidence) / abs(scale) if fit.seen else math.inf
        value, low, high = np.clip(np.clip(fit.value / scale, -1, 1) + np.array([0, -half, half]), -1, 1).tolist()
        label, method = self.partition.label(kept, scale), "folded" if self.has_folds or not self.shots else "sampled"
        noise = self.noise(open_weights)
        signals = rescaled(shown.signals_of(fit), 1 / scale)
        fitted = FoldedFit(rescaled(shown.band_of(fit), 1 / scale), shown.twin_of(fit))
        costs = self.queries, self.shots, self.deepest
        return Term(label, method, scale, value, (low, high), *costs, noise, signals, fitted)

    def variances(self, open_weights: Floats) -> dict[str, float]:
        return shown.variances_of(self.fit(open_weights))

    def severity_shown(self, open_weights: Floats) -> Floats:
        """Return the log likelihood of each of the device's severities, by its twin."""
        likelihoods = special.softmax(self.fit(open_weights).decay.log_likelihood)
        return severity_likelihood(LOG_RATES - math.log(expected_rate(self.layout)), likelihoods)

    def curve(self, open_weights: Floats, device: Device) -> PartCurve:
        """A simulator's limit on twirls is left out, as it is from ELF's curve."""
        self.device = device
        planner = self.planner(open_weights, MOST_FOLD_TWIRLS)
        plans, floor = planner.plans, self._floor_of(planner.fit, planner.model)
        variances = np.maximum(np.append(planner.fit.variance, plans.variances), floor)
        queries = np.maximum.accumulate(np.append(0, plans.queries / self.layout.sharers))
        return PartCurve(np.append(0, plans.prices), queries, variances, floor, 1 if self.shots else ROUNDS)

    def allocator(self, open_weights: Floats) -> Allocator:
        return FoldedAllocator(self.planner(open_weights), self.layout.sharers)

    def requests(self, open_weights: Floats, increments: Sequence[Increment], round_number: int) -> list[Request]:
        return self.planner(open_weights).requests(self.index, increments[-1].plan) if increments else []


def gain_of(groups: Sequence[FoldedGroup], open_weights: Floats) -> tuple[float, float] | None:
    """Return the mean and the std of the gain by the twin that shows it best, if any has run with folds."""
    fits = [group.fit(open_weights) for group in groups if group.is_read(open_weights) and group.shots]
    gains = [fit.gain for fit in fits if not fit.decay.taken_as_removed]
    best = min((gain for gain in gains if gain is not UNMEASURED), key=lambda gain: gain.variance, default=None)
    return best and (best.mean, math.sqrt(best.variance))


def findings_of(groups: Sequence[FoldedGroup], open_weights: Floats) -> dict[str, Any]:
    """Return what the groups that have a place in the sum show together, as fields of a standing."""
    if not (groups := [group for group in groups if group.is_read(open_weights)]):
        return {}
    rates, sizes = zip(*((group.fit(open_weights).rate, group.size(open_weights)) for group in groups))
    fits = [group.fit(open_weights) for group in groups if group.shots]
    found = {
        Doubt.CANCELLED: any(fit.cancelled for fit in fits),
        Doubt.MISFIT: any(fit.misfit for fit in fits),
        Doubt.LOST: any(fit.lost for fit in fits),
    }
    doubts = {doubt for doubt, holds in found.items() if holds}
    error = float(np.average(rates, weights=sizes))
    return {"folded_error": error, "doubts": doubts, "in_doubt": any(fit.in_doubt for fit in fits)}
