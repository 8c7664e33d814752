"""Terms of a sum that are inferred from folded circuits, which they share."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl._trials import CopyTrial, Trial, ValueTrial
from elf_pl.inference.angle_source import Exposure
from elf_pl.inference.copies import Copies
from elf_pl.inference.device.carried import Carried
from elf_pl.inference.device.decay import LOG_RATES, expected_rate, gate_error_for
from elf_pl.inference.device.initial_error import InitialError
from elf_pl.inference.device.pooled_readout import PooledReadout
from elf_pl.inference.device.readout import Readout
from elf_pl.inference.device.twin import UNMEASURED
from elf_pl.inference.elf.model.noise import LearnedNoise
from elf_pl.inference.experiment import AnyDesign, Execution, Request
from elf_pl.inference.folding import shown
from elf_pl.inference.folding.before_counts import fit_before_counts
from elf_pl.inference.folding.builds import Build
from elf_pl.inference.folding.fit import KNOWN_RATE, Fit
from elf_pl.inference.folding.naming import Names, named_sources
from elf_pl.inference.folding.outcomes import Outcomes
from elf_pl.inference.folding.planner import ROUNDS, FoldedAllocator, FoldPlanner, floor_of
from elf_pl.inference.folding.twin_plan import needs_another_twin
from elf_pl.inference.pricing.allocation import Allocator, Increment
from elf_pl.inference.pricing.curves import PartCurve
from elf_pl.inference.pricing.device import FAINTEST, Device, Offer, severity_likelihood
from elf_pl.inference.run.result import Term
from elf_pl.inference.run.settings import MOST_FOLD_TWIRLS, Settings
from elf_pl.inference.run.signals import FoldedFit, rescaled
from elf_pl.inference.sources import MODEL, Origins, Source, Sources
from elf_pl.inference.sums.error_budget import FoldedError, half_width
from elf_pl.inference.sums.part import PartEstimate
from elf_pl.inference.sums.partition import FoldedPart, Partition

CAUGHT_UP = 2  # times the shots of earlier circuits


class FoldedGroup(PartEstimate):
    """Its plans count its ``calibration_share`` of the price of the circuits that other preps gain from too."""

    def __init__(
        self, part: FoldedPart, partition: Partition, settings: Settings, offer: Offer, start: InitialError
    ) -> None:
        super().__init__(part, partition, settings, offer)
        self.layout, self.start, self.calibration_share = part.layout, start, 1.0
        self.queries = self.deepest = self._build = self._round = 0
        self.has_folds, self._study, self._origins = False, "", Origins()
        self.device = Device()  # as other parts have shown it. Its plans go by that, until it has counts of its own
        self._builds: dict[int, Build] = defaultdict(partial(Build, self.layout, self.model))

    def tell(self, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        assert isinstance(design, Trial)
        if not (shots := sum(patterns.values())):
            return
        origin, self._build = execution.origin, execution.build
        bits = execution.bits or self.layout.outcome_bits(design)
        outcomes = Outcomes.of(patterns, execution.flips, bits, origin.patch.qubits)
        if not isinstance(design, CopyTrial):
            self._builds[self._build].tell(self._round, design, outcomes, origin)
        elif (execution.bits or 0) % 2 == 0:  # or else the prep was shortened anew, and has no pair left
            self.start.tell((self.index, self._build), design, outcomes, origin)
        self.shots, self.queries = self.shots + shots, self.queries + math.ceil(shots * design.cost)
        self._builds[self._build].shots += shots
        self.has_folds |= design.layers > 0
        self._study = origin.study
        if isinstance(design, ValueTrial):
            self._origins.add(origin.name, shots)
            self.deepest = max(self.deepest, design.layers)

    @property
    def has_caught_up(self) -> bool:
        """Whether its present circuits have had so many shots that no earlier ones can hide what they gain."""
        earlier = [own.shots for build, own in self._builds.items() if build != self._build]
        return self._builds[self._build].shots >= CAUGHT_UP * max(earlier, default=0)

    def close_round(self) -> None:
        self._round += 1
        self.start.leave_out(self._builds[self._build].stuck)

    def _fit_of(self, build: Build, open_weights: Floats) -> Fit:
        weights, severity = open_weights[self.terms], self.device.severity * self.offer.patch_error
        if not self.shots:
            return fit_before_counts(self.layout, weights, self.start.rate, severity, self.model)
        return build.fit(weights, self.start.rate)

    def _best(self, open_weights: Floats) -> Build:
        builds = [own for _, own in sorted(self._builds.items()) if own.has_counts] or [self._builds[self._build]]
        return min(builds, key=lambda build: self._fit_of(build, open_weights).variance)

    def fit(self, open_weights: Floats) -> Fit:
        """Return the best of the fits, one for each build."""
        return self._fit_of(self._best(open_weights), open_weights)

    def planner(self, open_weights: Floats, as_on_hardware: bool = False) -> FoldPlanner:
        """Return its further rounds, within a simulator's limits on twirls unless it plans ``as_on_hardware``."""
        fit, model = self._fit_of(self._builds[self._build], open_weights), self.model
        if as_on_hardware:
            model = dataclasses.replace(model, max_fold_twirls=MOST_FOLD_TWIRLS, quick_twirls=None)
        if (key := (model, self.tariff, self.calibration_share)) not in fit.derived:
            fit.derived[key] = FoldPlanner(fit, *key)
        planner: FoldPlanner = fit.derived[key]
        return planner

    def is_read(self, open_weights: Floats) -> bool:
        """Tell whether it has a place in the sum."""
        return bool(self.size(open_weights))

    def is_seen(self, open_weights: Floats) -> bool:
        return bool(self.shots and self.fit(open_weights).seen)

    def error(self, open_weights: Floats, among_others: bool = False) -> FoldedError:
        """Only ``among_others`` does it matter what its error comes from."""
        fit = self.fit(open_weights)
        sources = self.sources(open_weights, in_full=False) if among_others else Sources()
        return FoldedError(fit.value, fit.variance, sources)

    def floor_share(self, open_weights: Floats) -> float:
        fit = self.fit(open_weights)
        return floor_of(fit, self.model) / fit.variance

    def common_floor(self, open_weights: Floats) -> Sources:
        fit = self.fit(open_weights)
        return Sources([(Source(MODEL, "folds"), fit.paths[0] / fit.signal_size)])

    def exposure(self, open_weights: Floats) -> Exposure:
        """Stretches are not folded, so they are taken to fade as the value does."""
        if not self.shots or (found := (fit := self.fit(open_weights)).signals.stretches()) is None:
            return super().exposure(open_weights)
        growth = max(fit.growth, math.exp(min(fit.rate_of_random_paths, 1.0)))
        return Exposure(self.index, open_weights[self.terms], found * [growth, growth**2])

    def copies(self, open_weights: Floats) -> Copies | None:
        return self._best(open_weights).copies(open_weights[self.terms], self.start.rate) if self.shots else None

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

    def sources(self, open_weights: Floats, in_full: bool = True) -> Sources:
        build, study = self._best(open_weights), self._study or self.start.origins.first
        names = Names(study, self._origins, build.origins, build.patch, self.start.origins, in_full)
        return named_sources(self._fit_of(build, open_weights), names)

    def carried(self, open_weights: Floats) -> Carried | None:
        """Return what its counts show of its present qubits, unless they speak against the model."""
        fit = self._fit_of(self._builds[self._build], open_weights)
        if not fit.seen or fit.doubts:
            return None
        readout, start = fit.signals.readout, self.start.rate
        if isinstance(readout, PooledReadout):  # it is of no one patch
            readout = Readout([], self.layout.bits)
        misreadings, shots = (tuple(own.ravel().tolist()) for own in (readout.errors, readout.worth))
        rate = fit.decay.rate / self._builds[self._build].patch_error
        gate_error = gate_error_for(rate, self.layout) if fit.decay.log_std < 2 * KNOWN_RATE else None
        found = Carried(fit.gain.mean, fit.gain.variance, start.mean, start.variance, misreadings, shots, gate_error)
        return found.after_a_drift()

    def severity_shown(self, open_weights: Floats) -> Floats:
        """Return the log likelihood of each of the device's severities, by its twin."""
        fit = self.fit(open_weights)
        likelihoods = special.softmax(fit.decay.log_likelihood)
        return severity_likelihood(LOG_RATES - math.log(expected_rate(fit.signals.layout)), likelihoods)

    def curve(self, open_weights: Floats, device: Device) -> PartCurve:
        """A simulator's limit on twirls is left out, as it is from ELF's curve."""
        self.device = device
        planner = self.planner(open_weights, as_on_hardware=True)
        plans, floor = planner.plans, floor_of(planner.fit, planner.model)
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
    doubts = {doubt for fit in fits for doubt in fit.doubts}
    error = float(np.average(rates, weights=sizes))
    return {"folded_error": error, "doubts": doubts, "in_doubt": any(map(needs_another_twin, fits))}
