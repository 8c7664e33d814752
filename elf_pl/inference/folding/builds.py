"""The counts of one build of a group's circuits. Other gates have other noise, and so another extrapolation.

A build may have copies on several patches. Each is corrected by its own readout. Their mean signal is again a sum over
paths, with the same value at no noise, so one fit serves all of them.
"""

import dataclasses
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl._trials import ReadoutTrial, Trial, TwinTrial, ValueTrial
from elf_pl.inference.copies import Copies, broken_patch, compared
from elf_pl.inference.device.initial_error import Rate
from elf_pl.inference.device.patch import Patch
from elf_pl.inference.experiment import Origin, PatchRecord, Qubits
from elf_pl.inference.folding.breakdowns import fit_of
from elf_pl.inference.folding.copied_signals import copied_signals
from elf_pl.inference.folding.fit import Fit
from elf_pl.inference.folding.layout import Layout
from elf_pl.inference.folding.outcomes import Outcomes, leaving_out
from elf_pl.inference.folding.signals import Signals
from elf_pl.inference.pricing.patch_worth import floor_over_the_best
from elf_pl.inference.run.settings import Model


class _Reading(NamedTuple):
    signals: Signals
    copies: Copies | None


def _with_more_error(layout: Layout, factor: float) -> Layout:
    carried = layout.carried
    if carried and carried.gate_error:
        carried = carried._replace(gate_error=factor * carried.gate_error)
    return dataclasses.replace(layout, gate_error=layout.gate_error and factor * layout.gate_error, carried=carried)


class Build:
    def __init__(self, layout: Layout, model: Model) -> None:
        self._layout, self._twirled, self._most_folds = layout, model.twirled, model.space.most_layers
        self.counts: dict[tuple[int, Trial], list[Outcomes]] = defaultdict(list)
        self.origins: dict[tuple[int, ValueTrial], Origin] = {}
        self.patch, self.shots, self.has_counts = Patch(layout.bits, layout.carried), 0, False
        self._records: dict[Qubits, PatchRecord] = {}
        self._shots: Counter[Qubits] = Counter()  # of the value, on each patch of a sheet
        self._readings: dict[bytes, _Reading] = {}  # by the weights
        self._fits: dict[tuple[Signals, Rate], Fit] = {}

    def tell(self, round_number: int, trial: Trial, outcomes: Outcomes, origin: Origin) -> None:
        if isinstance(trial, ReadoutTrial | TwinTrial):
            self.patch.tell(round_number, trial, outcomes, origin)
        else:
            self.counts[round_number, trial].append(outcomes)
        if isinstance(trial, ValueTrial):
            self.origins[round_number, trial] = origin
        if isinstance(trial, ValueTrial) and outcomes.patch:
            self._records[outcomes.patch] = origin.patch
            self._shots[outcomes.patch] += int(outcomes.shots)
        self.has_counts, self._readings, self._fits = True, {}, {}

    @property
    def patch_error(self) -> float:
        """The error that was expected of its patches, over that of the best qubits alone."""
        errors = [self._records[qubits].error for qubits in self._shots]
        return float(np.average(errors, weights=list(self._shots.values()))) if errors else 1.0

    @property
    def stuck(self) -> set[Qubits]:
        """The patches that have a stuck qubit, unless all do."""
        stuck = self.patch.stuck if self._records else set()
        return set() if stuck >= self._records.keys() else stuck

    def _signals(self, weights: Floats, dropped: set[Qubits]) -> Signals:
        layout, counts, patch = self._layout, dict(self.counts), self.patch
        if self._records:
            layout = _with_more_error(layout, self.patch_error)
        if dropped:
            counts, patch = leaving_out(counts, dropped), patch.without(dropped)
        return Signals(layout, weights, counts, patch, self._twirled, self._most_folds).fading_alike()

    def _fit(self, signals: Signals, start: Rate) -> Fit:
        if (signals, start) not in self._fits:
            self._fits[signals, start] = fit_of(signals, start, self._most_folds)
        return self._fits[signals, start]

    def _without_broken_patches(self, weights: Floats, start: Rate, dropped: set[Qubits]) -> _Reading:
        signals = self._signals(weights, dropped)
        if not self._records or (each := copied_signals(self._fit(signals, start), self._records)) is None:
            return _Reading(signals, None)
        comparison = compared(each)
        if broken := broken_patch(each, comparison):
            return self._without_broken_patches(weights, start, dropped | {broken})
        kept, floor = [own.qubits for own in each.patches], floor_over_the_best(self.patch_error, "folded")
        return _Reading(signals, Copies(dict(self._shots), kept, comparison.shifts, comparison.variances, floor))

    def _reading(self, weights: Floats, start: Rate) -> _Reading:
        if (key := weights.tobytes()) not in self._readings:
            self._readings[key] = self._without_broken_patches(weights, start, self.stuck)
        return self._readings[key]

    def fit(self, weights: Floats, start: Rate) -> Fit:
        return self._fit(self._reading(weights, start).signals, start)

    def copies(self, weights: Floats, start: Rate) -> Copies | None:
        return self._reading(weights, start).copies
