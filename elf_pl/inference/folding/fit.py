"""The value that a group's folded circuits give, and every part of its error."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from elf_pl._checks import Floats
from elf_pl.inference.folding.decay import around
from elf_pl.inference.folding.extrapolation import NEW_ROUND, Extrapolation, Signal
from elf_pl.inference.folding.initial_error import Rate
from elf_pl.inference.folding.signals import Signals

MOST_FOLDS = 3
# A gate and its inverse do not have quite the same errors, and errors do not quite commute. So folding misses a part of
# the noise w. These are the stds of that, over w and over w^2, in units of the signal's size.
UNSCALED, UNSCALED_SQUARED = 0.022, 0.012
SMALLEST_SIGNAL = 0.45  # that size is no less than this share of the norm: a value near 0 may be a difference of paths
MOST_RATE = 2.0  # past which nothing is left to correct
HIGH_RATE, VAGUE_RATE = 0.6, 0.3  # a rate above the first is measured until the std of its logarithm is the second
MOST_READOUT_PENALTY = 1000.0  # on the shots, past which the same holds of the readout
SLOPE_PRIOR = 2.0  # std of the slope by the initial error, in units of the signal's size, until kicks have measured it
SLOPE_DOUBT = 0.15  # the relative std of a measured slope, since kicks are not extrapolated and may share a path
RESOLUTION = 0.004  # over w and the signal's size; the floor takes no signal as known better, for the shots it needs
ALARM = 1e-4  # chance of signals that fit as badly, below which the model is doubted
RARE = 0.005  # chance of cancelled folds that the interval does not allow for
KNOWN_RATE = 0.15  # the std of log(w) that plans count on, since they bring the echoes for it


class Slope(NamedTuple):
    """How much the value falls for each unit of twice the initial error, beyond what the readout's calibration undoes.

    Attributes:
        variance: of the ``mean``, from too few shots.
        doubt: the rest of its variance.
        squares: the summed squares of the slopes of single qubits.
    """

    mean: Any
    variance: Any
    doubt: float
    squares: float


def start_variance(rate: Rate, slope: Slope) -> Floats:
    """Return the variance that a wrong initial state leaves after its correction. Fields may be arrays."""
    of_rate = rate.variance + rate.among / max(rate.qubits, 1)
    of_slope = slope.variance + slope.doubt
    return np.asarray(4 * (of_rate * (slope.mean**2 + of_slope) + rate.mean**2 * of_slope + rate.among * slope.squares))


class Fit:
    """The ``value`` of a weighted sum of a group's terms, and its ``variance``. It may fold ``most_folds`` times.

    A fit with no counts yet serves as a forecast, for the ``expected_rate`` if one is given.
    """

    def __init__(self, signals: Signals, start: Rate, most_folds: int, expected_rate: float | None = None) -> None:
        self.signals, self.decay, self.expected_rate = signals, signals.decay, expected_rate
        self.start = start if signals.layout.pairs else Rate(0.0, 0.0, 0.0, 0)  # the calibration then undoes it all
        self.folds: Any = np.arange(min(most_folds, MOST_FOLDS) + 1)
        self.seen: Sequence[Signal] = signals.values
        self.found = self._extrapolated(self.decay.weights)
        self.misfit = bool(self.seen and stats.chi2.sf(self.found.misfit, len(self.seen)) < ALARM)
        if self.misfit:  # trust the signals only as far as they agree
            excess = self.found.misfit
            self.seen = [signal._replace(variance=signal.variance * excess) for signal in self.seen]
            self.found = self._extrapolated(self.decay.weights)

    def _extrapolated(self, rates: Floats, scales: Sequence[int] = (), anchor: int | None = None) -> Extrapolation:
        return Extrapolation(self.seen, rates, self.signals.norm, self.signals.size, scales, anchor)

    @cached_property
    def _previews(self) -> list[Extrapolation]:
        """The same with the signals of a further round, which may or may not become the anchor."""
        decay, scales = self.decay, (2 * self.folds + 1).tolist()
        known = decay.weights if decay.log_std <= KNOWN_RATE else around(self.rate, KNOWN_RATE)
        return [self._extrapolated(known, scales, anchor) for anchor in ([NEW_ROUND, None] if self.seen else [None])]

    def extrapolation_after(self, noise: Floats) -> Floats:
        """Return the extrapolation's variance after a round whose signals have these variances, by their folds."""
        if not self.seen:
            return self._previews[0].variance_after(noise)
        # A preview takes the rate as known. Only the share of its variance that the round removes is counted on.
        new_anchor, old_anchor = self._previews
        scales = (min(new_anchor.variance, old_anchor.variance), old_anchor.variance)
        shares = [preview.variance_after(noise) / max(scale, 1e-300) for preview, scale in zip(self._previews, scales)]
        return self.found.variance * np.minimum(*shares)

    @property
    def rate(self) -> float:
        """The rate that echoes show, or are expected to."""
        return self.expected_rate if self.expected_rate and not self.signals.echo_samples else self.decay.rate

    @cached_property
    def lost(self) -> bool:
        """Whether the calibrations show that no signal comes through. The value may then be anything."""
        faded = bool(self.signals.echo_samples) and self.decay.rate > MOST_RATE
        return faded or self.signals.readout_penalty > MOST_READOUT_PENALTY

    @property
    def may_be_lost(self) -> bool:
        """Whether echoes have shown much noise, and not yet how much."""
        much = bool(self.signals.echo_samples) and self.decay.rate > HIGH_RATE
        return much and self.decay.log_std > VAGUE_RATE and not self.lost

    @cached_property
    def growth(self) -> float:
        """The value over the signal with no folds."""
        return math.exp(min(self.found.rate if self.seen else self.rate, MOST_RATE))

    @cached_property
    def signal_size(self) -> float:
        value = self.found.value if self.seen else SMALLEST_SIGNAL * self.signals.norm
        return math.hypot(value, SMALLEST_SIGNAL * self.signals.norm)

    @cached_property
    def unscaled_variance(self) -> float:
        rate = min(self.rate, MOST_RATE)
        return self.signal_size**2 * ((UNSCALED * rate) ** 2 + (UNSCALED_SQUARED * rate**2) ** 2)

    @cached_property
    def cancelled_variance(self) -> float:
        """What the chance that no fold was run adds."""
        return max(self.decay.cancelling - RARE, 0.0) * self.decay.unseen_growth * self.signal_size**2

    @cached_property
    def readout_variance(self) -> float:
        signals, products = self.signals, self.signals.products
        # Without counts, and for the offsets of bits that were mostly read one way up, each term is taken to be large.
        at_most = np.bincount(products.bits, (products.coefficients[products.owners] * products.gains) ** 2)
        at_most = np.pad(at_most, (0, signals.layout.bits - len(at_most)))
        if (plain := signals.plain) is None:
            return float(at_most @ signals.readout.log_variance / 2)
        shot_noise = at_most * signals.readout_penalty / plain.shots.sum()
        squares = plain.slopes**2 + shot_noise + at_most * signals.lopsidedness**2
        crosstalk = (plain.products * products.coefficients) ** 2 @ signals.crosstalk_variance
        return float(self.growth**2 * (squares @ signals.readout.log_variance + crosstalk))

    @cached_property
    def slope(self) -> Slope:
        prior, plain, kicks = (SLOPE_PRIOR * self.signal_size) ** 2, self.signals.plain, self.signals.kicks()
        if plain is None or kicks is None:
            return Slope(0.0, prior, 0.0, self.signal_size**2)
        halves, variance = self.growth * kicks[0], self.growth**2 * kicks[1]
        undone = self.growth * plain.slopes
        trust = prior / (prior + variance)
        doubt = (SLOPE_DOUBT * trust * halves.sum()) ** 2
        squares = np.minimum(np.maximum(halves @ halves, undone @ undone), prior)
        return Slope(float(trust * (halves.sum() - undone.sum())), trust * variance, float(doubt), float(squares))

    @cached_property
    def value(self) -> float:
        if self.lost:
            return self.signals.centre
        return self.signals.centre + self.found.value + 2 * self.start.mean * self.slope.mean

    @cached_property
    def variance(self) -> float:
        if self.lost:
            return self.lasting_variance
        of_the_model = self.found.variance + self.unscaled_variance + self.cancelled_variance
        return of_the_model + self.readout_variance + float(start_variance(self.start, self.slope))

    @cached_property
    def lasting_variance(self) -> float:
        """What no signal can lower, however well it is known."""
        if self.lost:
            return self.signals.size**2
        return self.unscaled_variance + (self.cancelled_variance if self.decay.cancelled else 0.0)

    def floor_variance(self, twirls: float = math.inf) -> float:
        """Return the variance that is left after as many shots as are of use, spread over so many twirls."""
        resolution = (RESOLUTION * self.rate * self.signal_size) ** 2
        extrapolation = self.extrapolation_after(resolution + self.signals.twirl_scatter(self.folds) / twirls)
        start = start_variance(self.start._replace(variance=0.0), self.slope._replace(variance=0.0))
        return min(float(extrapolation + self.lasting_variance + start), self.variance)
