"""The value that a group's folded circuits give, and every part of its error."""

import enum
import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from elf_pl._checks import Floats
from elf_pl.inference.confidence import ALARM
from elf_pl.inference.device.decay import HEAVIEST, around, lightest_of, of_the_value, twin_share
from elf_pl.inference.device.initial_error import Rate
from elf_pl.inference.device.twin import GAINS
from elf_pl.inference.folding.extrapolation import NEW_ROUND, Extrapolation, RoundSignal
from elf_pl.inference.folding.signals import Signals
from elf_pl.inference.run.standing import Doubt
from elf_pl.inference.sources import GAIN, INITIAL_STATE, MODEL, READOUT, SHOTS, Source, Sources

SCALES = {0.4: (1, 3, 5, 7), 0.8: (1, 2, 3, 5), math.inf: (1, 1.5, 2, 3)}  # on offer, by the highest rate for them
LEAST_LAYERS = 8  # of a prep, for only some of them to be folded
# A repeated gate's error strikes a path on the other side of the gate, and the twin's path is not the value's. So the
# value's gain differs from the twin's: with the first std, and with the second for each unit by which that is off 1.
UNSCALED, UNLIKE_THE_TWIN = 0.022, 0.14
SMALLEST_SIGNAL = 0.45  # share of the norm that paths may have which cancel each other, and so hardly show
MOST_GAIN = 0.9 * GAINS[-1]  # past which the model is doubted, since it weighs none much higher
MOST_RATE = 4.0  # past which nothing is left to correct
SLOPE_PRIOR = 2.0  # std of the slope by the initial error, in units of the signal's size, until kicks have measured it
SLOPE_DOUBT = 0.15  # the relative std of a measured slope, since kicks are not extrapolated and may share a path
RESOLUTION = 0.005  # over w and the signal; the floor takes none as known better, for the shots that it needs
KNOWN_RATE = 0.2  # the std of log(w) that plans count on, since they bring the twin for it


class Cause(enum.Enum):
    """What a fit's sources are. All but ``TERMS`` have a known sign, and other values may share them."""

    SIGNALS = enum.auto()  # their shots, and their curvature below the scale 1
    TWIN = enum.auto()  # the gain, as far as it has measured that
    FOLDS = enum.auto()  # they scale the value's noise otherwise than the twin's
    COMPILER = enum.auto()  # it may have removed the folds
    READOUT = enum.auto()  # the contrast of each bit
    COPIES = enum.auto()  # the mean initial error
    TERMS = enum.auto()  # whatever acts through paths that cancel, or through single qubits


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
    of_rate, of_slope = rate.variance_of_mean, slope.variance + slope.doubt
    return np.asarray(4 * (of_rate * (slope.mean**2 + of_slope) + rate.mean**2 * of_slope + rate.among * slope.squares))


class Fit:
    """The ``value`` of a weighted sum of a group's terms, and its ``variance``. It may fold ``most_folds`` times.

    A fit with no counts yet serves as a forecast, for the ``expected_rate`` if one is given.

    Attributes:
        seen: the signals, at the scales that the twin's ``gain`` says they really had.
        rate: the mean error that the value's paths meet.
        doubts: what the counts show against the model, for the user to hear. ``breakdowns.py`` has the fits that
            take this one's place where there is nothing to extrapolate.
    """

    def __init__(self, signals: Signals, start: Rate, most_folds: int, expected_rate: float | None = None) -> None:
        self.signals, self.decay, self.gain, self.most_folds = signals, signals.decay, signals.twin.gain, most_folds
        self.start = start if signals.layout.pairs else Rate(0.0, 0.0, 0.0, 0)  # the calibration then undoes it all
        self.rate_of_random_paths = expected_rate or self.decay.rate
        self.seen = [self.as_it_ran(signal) for signal in signals.values]
        self.found = self.extrapolated(self.seen, self.decay.weights) if self.seen else self._previews_for([])[0]
        self.doubts = {Doubt.MISFIT} if self.gain.mean > MOST_GAIN else set()
        if self.seen and stats.chi2.sf(excess := self.found.misfit, len(self.seen)) < ALARM:
            # Trust the signals only as far as they agree.
            self.seen = [signal._replace(variance=signal.variance * excess) for signal in self.seen]
            self.found = self.extrapolated(self.seen, self.decay.weights)
            self.doubts.add(Doubt.MISFIT)
        self.rate = self.found.rate
        self.derived: dict[Hashable, Any] = {}  # what takes long to work out from it: its plans, and its floors

    def as_it_ran(self, signal: RoundSignal) -> RoundSignal:
        return signal._replace(scale=float(self.real_scale(signal.scale)))

    def extrapolated(
        self,
        seen: Sequence[RoundSignal],
        rates: Floats,
        scales: Sequence[float] = (),
        anchor: int | None = None,
        previewed: bool = False,
    ) -> Extrapolation:
        """A round that is ``previewed`` will show the terms' rates too."""
        signals, prior = self.signals, of_the_value(rates, lightest_of(self.signals.layout))
        doubt = 0.0 if previewed else signals.doubt_of_rates
        sizes = signals.norm, signals.size
        return Extrapolation(seen, prior, *sizes, scales, anchor, doubt, self.heavy_rate, signals.cancelling)

    @property
    def heavy_rate(self) -> float:
        """Dephasing spares the twin's controls, so random paths may be heavier than it shows."""
        return self.rate_of_random_paths * math.exp(HEAVIEST / 2)

    def real_scale(self, planned: Any) -> Any:
        return self.gain.scale(planned)

    def scales_for(self, rate: float) -> Floats:
        """Return the scales that are worth comparing for a signal that decays at this rate."""
        rate = rate if self.signals.layout.layers >= LEAST_LAYERS else 0.0
        scales = np.array(next(own for highest, own in SCALES.items() if rate <= highest), float)
        return scales[scales <= 2 * self.most_folds + 1]

    @cached_property
    def scales(self) -> Floats:
        """Those of a further round."""
        return self.scales_for(self.rate * self.gain.mean)

    def _previews_for(self, scales: Sequence[float]) -> list[Extrapolation]:
        """Return the same with the signals of a further round, which may or may not become the anchor."""
        anchors = [NEW_ROUND, None] if self.seen else [None]
        return [self.extrapolated(self.seen, self.rates_ahead, scales, anchor, previewed=True) for anchor in anchors]

    @property
    def rates_ahead(self) -> Floats:
        """The weights of the rates that plans count on, since a further round brings its twin."""
        is_known = self.decay.log_std <= KNOWN_RATE
        return self.decay.weights if is_known else around(self.rate_of_random_paths, KNOWN_RATE)

    @cached_property
    def _previews(self) -> list[Extrapolation]:
        return self._previews_for(self.real_scale(self.scales).tolist())

    def extrapolation_after(self, noise: Floats, typical: bool = False) -> Floats:
        """Return the extrapolation's variance after a round whose signals have these variances, at its ``scales``.

        That is a smooth bound, or else what is ``typical``, which takes longer.
        """
        after = Extrapolation.typical_variance_after if typical else Extrapolation.variance_after
        if not self.seen:
            return after(self._previews[0], noise)
        # A preview takes the rate as known. Only the share of its variance that the round removes is counted on.
        new_anchor, old_anchor = self._previews
        scales = (min(new_anchor.variance, old_anchor.variance), old_anchor.variance)
        shares = [after(preview, noise) / max(scale, 1e-300) for preview, scale in zip(self._previews, scales)]
        return self.found.variance * np.minimum(*shares)

    @property
    def twin_rate(self) -> float:
        """The error that one of the twin's wires meets, or is expected to."""
        return self.rate_of_random_paths * twin_share(self.signals.layout)

    @cached_property
    def growth(self) -> float:
        """The value over the signal with no folds."""
        return math.exp(min(self.rate, MOST_RATE))

    @property
    def _value_or_a_guess(self) -> float:
        return self.found.value if self.seen else SMALLEST_SIGNAL * self.signals.norm

    @cached_property
    def paths(self) -> Floats:
        """The paths that add up to the value, and the size of those that may cancel each other."""
        return np.array([self._value_or_a_guess, SMALLEST_SIGNAL * self.signals.norm])

    @cached_property
    def signal_size(self) -> float:
        return math.hypot(*self.paths)

    @cached_property
    def by_the_gain(self) -> Floats:
        """How far each of the ``paths`` moves the value for a unit of the gain.

        The signals show the rate of the paths that add up. Those that cancel may be as heavy as random ones.
        """
        rate = min(self.rate, MOST_RATE)
        rates = np.array([rate, max(rate, min(self.rate_of_random_paths, 1.0))])
        return self.paths * rates / self.gain.mean

    @cached_property
    def by_the_folds(self) -> Floats:
        """The stds that are left when the twin's gain is known. Paths that visit many wires see their mean gain."""
        uneven = self.gain.among * min(twin_share(self.signals.layout), 1.0)
        return self.by_the_gain * math.sqrt(UNSCALED**2 + (UNLIKE_THE_TWIN * (self.gain.mean - 1)) ** 2 + uneven)

    @cached_property
    def by_the_compiler(self) -> Floats:
        """What the chance adds that no fold was run, though that is not yet likely. No signal would then fade."""
        of_the_folds = self.gain.cancelling * self.rate_of_random_paths**2
        return self.paths * math.sqrt(of_the_folds + self.decay.variance_of_removal)

    def _by_the_readout(self) -> tuple[Floats, float]:
        """Return the sensitivity to each bit's contrast, and the variance that is left beside that."""
        signals, products, log_variance = self.signals, self.signals.products, self.signals.readout.log_variance
        # Without counts, and for the offsets of bits that were mostly read one way up, each term is taken to be large.
        at_most = np.bincount(products.bits, (products.coefficients[products.owners] * products.gains) ** 2)
        at_most = np.pad(at_most, (0, signals.layout.bits - len(at_most)))
        if (plain := signals.plain) is None:
            return np.zeros(signals.layout.bits), float(at_most @ log_variance / 2)
        unsure = at_most * (signals.readout_penalty / plain.shots.sum() + signals.lopsidedness**2)
        crosstalk = (plain.products * products.coefficients) ** 2 @ signals.crosstalk_variance
        return self.growth * plain.slopes * np.sqrt(log_variance), self.growth**2 * (unsure @ log_variance + crosstalk)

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
        return self.signals.centre + self.found.value + 2 * self.start.mean * self.slope.mean

    @cached_property
    def sources(self) -> Sources:
        """Every part of the value's error. Its variance, its floor and the plans are read from these."""
        twin, folds, compiler = (
            self.by_the_gain * math.sqrt(self.gain.variance),
            self.by_the_folds,
            self.by_the_compiler,
        )
        of_each_bit, of_the_readout = self._by_the_readout()
        copies = 2 * self.slope.mean * math.sqrt(self.start.variance_of_mean)
        of_the_start = max(float(start_variance(self.start, self.slope)) - copies**2, 0.0)
        return Sources(
            {
                Source(SHOTS, Cause.SIGNALS): math.sqrt(self.found.variance),
                Source(GAIN, Cause.TWIN): twin[0],
                Source(GAIN, Cause.TERMS): twin[1],
                Source(MODEL, Cause.FOLDS): folds[0],
                Source(MODEL, Cause.COMPILER): compiler[0],
                Source(MODEL, Cause.TERMS): math.hypot(folds[1], compiler[1]),
                Source(READOUT, Cause.READOUT): of_each_bit,
                Source(READOUT, Cause.TERMS): math.sqrt(of_the_readout),
                Source(INITIAL_STATE, Cause.COPIES): copies,
                Source(INITIAL_STATE, Cause.TERMS): math.sqrt(of_the_start),
            }.items()
        )

    @cached_property
    def variances(self) -> dict[str, float]:
        """By the kind of source."""
        return self.sources.by_kind()

    @property
    def variance(self) -> float:
        return sum(self.variances.values())

    @property
    def calibrated_share(self) -> float:
        """That of its variance which the twin, the readout's calibration and the copies can lower."""
        return sum(self.variances[kind] for kind in (GAIN, READOUT, INITIAL_STATE)) / (self.variance or 1.0)

    @cached_property
    def lasting_variance(self) -> float:
        """What no signal can lower, however well it is known."""
        return float(self.by_the_folds @ self.by_the_folds)

    def floor_of_the_extrapolation(self, twirls: float = math.inf, typical: bool = False) -> float:
        if (key := ("floor", twirls, typical)) not in self.derived:
            resolution = (RESOLUTION * self.rate * self.signal_size / self.growth) ** 2
            noise = resolution + self.signals.twirl_scatter(self.scales) / twirls
            self.derived[key] = self.extrapolation_after(noise, typical)
        return float(self.derived[key])

    def floor_variance(self, twirls: float = math.inf, typical: bool = False) -> float:
        """Return the variance that is left after as many shots as are of use, spread over so many twirls."""
        of_the_gain = self.variances[GAIN] * min(UNSCALED**2 / 2 / self.gain.variance, 1.0)
        extrapolation = self.floor_of_the_extrapolation(twirls, typical)
        start = start_variance(self.start._replace(variance=0.0), self.slope._replace(variance=0.0))
        return min(float(extrapolation + self.lasting_variance + of_the_gain + start), self.variance)
