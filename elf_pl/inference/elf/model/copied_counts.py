"""One P's counts on several patches. Their mean signal has the mean of the patches' decays."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.copies import UNSEEN, Copies, CopySignals, broken_patch, compared, mean_signals
from elf_pl.inference.elf.model.gate_noise import GateNoisePosterior
from elf_pl.inference.elf.model.posterior import information
from elf_pl.inference.experiment import Design, PatchRecord, Qubits, biases
from elf_pl.inference.pricing.patch_worth import floor_over_the_best

SPAM_SPREAD = 0.08  # the relative std of the SPAM fidelity among patches
STEP = 0.1  # radians of the fastest bias, over which its slope is taken


class Counted(NamedTuple):
    """One circuit's counts."""

    zeros: int
    ones: int
    flipped: bool
    patch: PatchRecord = PatchRecord()


RoundCounts = Mapping[Design, Sequence[Counted]]


def patches_in(counts: RoundCounts) -> dict[Qubits, PatchRecord]:
    return {own.patch.qubits: own.patch for circuits in counts.values() for own in circuits if own.patch.qubits}


def _slopes(posterior: GateNoisePosterior, designs: Sequence[Design]) -> Floats:
    """Return the derivative of each design's signal by the value."""
    step = STEP / max(design.degree for design in designs)
    theta = np.clip(posterior.median, step, math.pi - step) + np.array([-step, step])
    fidelity = posterior.fidelity(np.array([design.layers for design in designs])) @ posterior.noise_weights()
    return np.asarray(fidelity * np.diff(biases(designs, theta))[:, 0] / np.diff(np.cos(theta)))


class CopiedCounts:
    """The ``rounds`` that ran on the same ``patches``, some of which may be ``dropped``."""

    def __init__(self) -> None:
        self.rounds: list[RoundCounts] = []
        self.patches: dict[Qubits, PatchRecord] = {}
        self.dropped: set[Qubits] = set()
        self.errors = np.ones(1)  # of the patches that are kept, over their mean
        self.found: Copies | None = None

    def add(self, counts: RoundCounts) -> None:
        self.rounds.append(counts)
        if not self.patches:
            self.patches = patches_in(counts)
            self._take_the_stated_errors()

    @property
    def _kept(self) -> list[PatchRecord]:
        return [own for qubits, own in self.patches.items() if qubits not in self.dropped]

    def _take_the_stated_errors(self) -> None:
        stated = np.array([own.error for own in self._kept] or [1.0])
        self.errors = stated / stated.mean()

    def kept_of(self, counts: RoundCounts) -> RoundCounts:
        return {
            design: kept
            for design, circuits in counts.items()
            if (kept := [own for own in circuits if own.patch.qubits not in self.dropped])
        }

    def _signals(self, posterior: GateNoisePosterior, scatter: Mapping[Design, float]) -> CopySignals:
        designs, rows = list(scatter), {own.qubits: row for row, own in enumerate(self._kept)}
        table: dict[Design, Floats] = defaultdict(lambda: np.zeros((len(rows), 4)))
        for design, circuits in (pair for counts in self.rounds for pair in self.kept_of(counts).items()):
            for zeros, ones, flipped, patch in circuits:
                table[design][rows[patch.qubits]] += (
                    zeros,
                    ones,
                    (zeros + ones) ** 2,
                    (zeros + ones) * (1 - 2 * flipped),
                )
        zeros, ones, squares, unflipped = np.array([table[design] for design in designs]).T
        shots = np.maximum(zeros + ones, 1)
        # A patch that has seen few ones would seem surer than it is, so all patches together give a shot's variance.
        of_a_shot = shots.sum(axis=0) / information(zeros.sum(axis=0), ones.sum(axis=0))
        of_a_shot = np.maximum(of_a_shot, shots / information(np.maximum(zeros, 1 - ones), ones))
        variances = np.where(squares, of_a_shot / shots + np.array(list(scatter.values())) * squares / shots**2, UNSEEN)
        means = (zeros - ones) / shots - [posterior.mixed_value * (design.scheme == "af") for design in designs]
        layers, signal = np.array([design.layers for design in designs]), mean_signals(means, variances)
        terms = posterior.terms(designs, posterior.median, unflipped.sum(axis=0) / shots.sum(axis=0))[0]
        strays = posterior.wander_variance(layers, signal) + [posterior.stray_variance(own) for own in designs]
        allowances = terms @ terms.T + np.diag(strays) + SPAM_SPREAD**2 * np.outer(signal, signal)
        exposures = posterior.layer_error * layers
        return CopySignals(self._kept, means, variances, exposures, _slopes(posterior, designs), allowances)

    def drops_a_patch(self, posterior: GateNoisePosterior, scatter: Mapping[Design, float]) -> bool:
        """Compare the patches, and tell whether one is broken. ``scatter`` has the variance of each design's twirls."""
        signals = self._signals(posterior, scatter)
        comparison = compared(signals)
        if broken := broken_patch(signals, comparison):
            self.dropped.add(broken)
            self._take_the_stated_errors()
            return True
        shots: Counter[Qubits] = Counter()
        for own in (own for counts in self.rounds for circuits in counts.values() for own in circuits):
            shots[own.patch.qubits] += own.zeros + own.ones
        floor = floor_over_the_best(float(np.mean([own.error for own in self._kept])), "elf")
        self.found = Copies(shots, [own.qubits for own in self._kept], comparison.shifts, comparison.variances, floor)
        self.errors = comparison.errors
        return False
