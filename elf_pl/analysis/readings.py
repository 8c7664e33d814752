"""The readings of some means: each is one guess of what their user could not state, with the value that follows.

Two things are unknown. Noise may take the means to another value than 0, as it does an energy with a constant term.
And the noise that was added may be far from what the scales say, by more at one scale than at another: real means
often fade faster and faster, which no sum of decays does. Each reading is weighed by how well it explains the means.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from elf_pl._checks import Floats
from elf_pl.analysis.known_rows import ANY_RATE, FINEST, Amplification
from elf_pl.inference.confidence import CLEAR
from elf_pl.inference.folding.extrapolation import Extrapolation, RoundSignal

MOST_GROWTH = 20  # about the most that the value is expected to be, over the largest mean
UNEVENNESS = {0.0: 0.94, 0.1: 0.03, 0.5: 0.03}  # relative stds of the noise that a further scale adds, with weights
OFFSET_RATES = (0.05, 0.25, 0.5, 0.75)  # each, with the first and the last mean, implies where the means end
NO_OFFSET = 0.7  # the prior weight of means that end at 0, if they can be those of a Pauli word


class ScaledMeans(NamedTuple):
    """In the order of their ``scales``, the lowest of which is 1."""

    scales: Floats
    means: Floats
    stds: Floats

    def at(self, scale: float) -> float:
        return float(self.means[self.scales == scale].mean())

    @property
    def first(self) -> float:
        return self.at(1.0)

    @property
    def last(self) -> float:
        return self.at(self.scales[-1])

    def ends(self) -> "ScaledMeans":
        kept = (self.scales == 1) | (self.scales == self.scales[-1])
        return ScaledMeans(*(column[kept] for column in self))

    def stand_clear_of(self, offset: float) -> bool:
        return bool(np.any(np.abs(self.means - offset) > CLEAR * self.stds))


class MeansReading(NamedTuple):
    """``misfit`` is the least chi squared of the means."""

    log_weight: float
    value: float
    std: float
    misfit: float


def _offsets(seen: ScaledMeans, mixed_value: float | None) -> dict[float, float]:
    """Return where noise may take the means, with prior weights."""
    if mixed_value is not None or not seen.stand_clear_of(0.0) or seen.first == seen.last:
        return {mixed_value or 0.0: 1.0}
    kept = np.exp(-np.array(OFFSET_RATES) * (seen.scales[-1] - 1))
    others = (seen.last - kept * seen.first) / (1 - kept)
    if np.any(np.abs(seen.means) > 1 + CLEAR * seen.stds):  # no word has these means
        return dict.fromkeys([0.0, *others.tolist()], 1 / (len(others) + 1))
    return dict.fromkeys(others.tolist(), (1 - NO_OFFSET) / len(others)) | {0.0: NO_OFFSET}


class _Model:
    """Folding's model for means that end at an ``offset``. It is worked out in a ``unit``, so that any size will do."""

    def __init__(self, seen: ScaledMeans, offset: float, known_size: float) -> None:
        self.offset, self.unit = offset, float(np.hypot(seen.means - offset, seen.stds).max()) or 1.0
        self.norm, self.size = 1.0, float(MOST_GROWTH)
        if seen.stand_clear_of(offset):  # the observable's size is then guessed from one decay through the ends
            first, last = abs(seen.first - offset), max(abs(seen.last - offset), seen.stds[-1], FINEST * self.unit)
            log_growth = min(math.log(max(first / last, 1.0)) / (seen.scales[-1] - 1), math.log(MOST_GROWTH))
            self.norm = max(first / self.unit * math.exp(log_growth), 1.0)
            self.size = 2 * self.norm
        if known_size > self.norm * self.unit:  # faint means are then of a small value, and not of a small observable
            self.norm, self.size = known_size / self.unit, 2 * known_size / self.unit

    def fit(self, seen: ScaledMeans, rates: Floats = ANY_RATE, gain: float = 1.0) -> Extrapolation:
        signals, stds = (seen.means - self.offset) / self.unit, np.maximum(seen.stds / self.unit, FINEST)
        rows = zip(1 + gain * (seen.scales - 1), signals, stds**2)
        return Extrapolation([RoundSignal(0, *row) for row in rows], rates, self.norm, self.size, [1.0])

    def evidence(self, seen: ScaledMeans, known: Amplification) -> float:
        if known.rates is None:
            return self.fit(seen).log_evidence
        each = [self.fit(seen, known.rates, gain).log_evidence for gain, _ in known.gains]
        return float(special.logsumexp(each, b=1 / len(each)))

    def readings(self, seen: ScaledMeans, known: Amplification, unevenness: float) -> Iterator[MeansReading]:
        """Yield one for each gain. Where the rate is unknown, means say nothing of the gain, and one fit serves all."""
        for_any_gain = self.fit(seen) if known.rates is None else None
        for gain, gain_std in known.gains:
            fit = for_any_gain or self.fit(seen, ANY_RATE if known.rates is None else known.rates, gain)
            value, variance, rate = _at_another_gain(fit, gain) if for_any_gain else (fit.value, fit.variance, fit.rate)
            by_the_gain = math.hypot(gain_std / gain, unevenness) * rate * math.sqrt(value**2 + variance)
            std = self.unit * math.sqrt(variance + by_the_gain**2 + FINEST**2)
            log_weight = fit.log_evidence - math.log(len(known.gains))
            yield MeansReading(log_weight, self.offset + self.unit * value, std, fit.misfit)


def _at_another_gain(fit: Extrapolation, gain: float) -> tuple[float, float, float]:
    """Return the value, its variance and the rate. The signal at the scale 1 stays, and the rate goes as 1 / gain."""
    value, first = fit.value, float(fit.mean[1])
    is_a_decay = value * first > first**2 > CLEAR**2 * fit.covariance[1, 1]
    moved = first * (value / first) ** (1 / gain) if is_a_decay else first + (value - first) / gain
    growth = moved / value if is_a_decay else 1.0
    slopes = np.array([growth / gain, (moved / first if is_a_decay else 1.0) * (1 - 1 / gain)])
    return moved, max(float(slopes @ fit.covariance @ slopes), 0.0), fit.rate / gain


def readings_of(
    seen: ScaledMeans, mixed_value: float | None, known_at: Callable[[float], Amplification]
) -> Iterator[MeansReading]:
    """``known_at`` takes where the means end."""
    second = np.unique(seen.scales)[1]
    further_fall = np.where(seen.scales > second, seen.means - seen.at(second), 0.0)
    for offset, weight in _offsets(seen, mixed_value).items():
        known, ends = known_at(offset), seen.ends()
        model = _Model(seen, offset, known.size)
        # The offset was chosen to fit the ends, so only the means between them speak for it.
        of_the_ends = model.evidence(ends, known) + (len(seen.means) - len(ends.means)) * math.log(model.unit)
        for unevenness, own_weight in UNEVENNESS.items() if further_fall.any() else [(0.0, 1.0)]:
            blurred = seen._replace(stds=np.hypot(seen.stds, unevenness * further_fall))
            for own in model.readings(blurred, known, unevenness):
                yield own._replace(log_weight=own.log_weight + math.log(weight * own_weight) - of_the_ends)


class Readings:
    """The posterior of the value over all readings."""

    def __init__(self, readings: list[MeansReading]) -> None:
        log_weights, self.values, self.stds, misfits = np.array(readings).T
        self.weights, self.misfit = special.softmax(log_weights), float(misfits.min())

    def _below(self, value: float) -> float:
        return float(self.weights @ stats.norm.cdf(value, self.values, self.stds))

    def quantile(self, share: float) -> float:
        reach = 40 * self.stds.max()
        low, high = self.values.min() - reach, self.values.max() + reach
        return float(optimize.brentq(lambda value: self._below(value) - share, low, high, xtol=1e-9 * self.stds.min()))

    def median_beyond(self, edge: float, upward: bool) -> float:
        """Return the median, given that the value lies beyond an edge."""
        below = self._below(edge)
        share = (1 + below) / 2 if upward else below / 2
        return self.quantile(share) if 0 < share < 1 else edge
