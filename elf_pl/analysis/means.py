"""The value at no noise, from means that were measured elsewhere at several scales of it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from elf_pl import _checks
from elf_pl._checks import Floats
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.folding.decay import RATES
from elf_pl.inference.folding.extrapolation import Extrapolation, Signal
from elf_pl.inference.folding.fit import ALARM, CLEAR, MOST_RATE
from elf_pl.inference.run.settings import checked_confidence

REAL_GAIN_STD = 0.2  # what the means of Kim et al., Nature 618, 500, call for
LEAST_RATE = 1e-3  # at the lowest scale. Every rate from this to MOST_RATE is as likely, in its logarithm
MOST_GROWTH = 20  # about the most that the value is expected to be, over the largest mean
FINEST = 1e-7  # share of the largest mean, to which any is taken to be known

NO_SIGNAL = "no mean stands clear of its std, so the value could be far larger if the noise is very strong"
MISFIT = "the means do not fit any decay within their stds. The interval was widened, and may still miss"
GROWING = (
    "the means move away from mixed_value as the scale grows. Check that option, and whether the noise drifted. "
    "The interval may miss"
)
NO_DECAY = (
    "the means do not fade as the scale grows. Either the noise is too weak to see, or it was not amplified, "
    "as when a compiler cancels the folds. In that case the interval misses"
)


@dataclass(frozen=True)
class Extrapolated:
    """The ``value`` at no noise. Its ``interval`` and its ``std`` hold the error of the model too."""

    value: float
    interval: tuple[float, float]
    std: float
    warnings: tuple[str, ...] = ()


def _columns(scales: Any, means: Any, stds: Any) -> tuple[Floats, Floats, Floats]:
    scales, means, stds = _checks.finite("scales", scales), _checks.finite("means", means), _checks.finite("stds", stds)
    if scales.ndim != 1 or means.shape != scales.shape or stds.shape not in ((), scales.shape):
        shapes = f"{scales.shape}, {means.shape} and {stds.shape}"
        raise ValueError(f"scales, means and stds must be flat and of one length, got the shapes {shapes}")
    if len(set(scales.tolist())) < 2 or scales.min() <= 0:
        raise ValueError(f"give two or more different scales above 0, where 1 is the device's own noise; got {scales}")
    if stds.min() < 0:
        raise ValueError(f"stds must not be negative, got {stds}")
    return scales, means, np.broadcast_to(stds, scales.shape)


def _doubts(scales: Floats, signals: Floats, stds: Floats) -> list[str]:
    if np.all(np.abs(signals) <= CLEAR * stds):
        return [NO_SIGNAL]
    order = np.argsort(scales)
    signals, stds = signals[order], stds[order]
    if np.any(np.diff(np.abs(signals)) > CLEAR * np.hypot(stds[:-1], stds[1:])):
        return [GROWING]
    return [] if abs(signals[0] - signals[-1]) > math.hypot(stds[0], stds[-1]) else [NO_DECAY]


def extrapolate(
    scales: Any,
    means: Any,
    stds: Any,
    confidence: float = 0.95,
    *,
    gain_std: float = REAL_GAIN_STD,
    mixed_value: float = 0.0,
) -> Extrapolated:
    """Return the value at no noise, by folding's model, from means that you already have.

    Args:
        scales: of the noise, where 1 is the device's own. A scale may come more than once.
        means: one for each scale, with the readout's errors corrected.
        stds: their standard errors, or one for all.
        confidence: the probability that the interval holds the true value.
        gain_std: by what share the added noise may differ from what the scales say. The default is what published
            data of a real processor call for. State less only if you have measured it; on a simulator 0.03 will do.
        mixed_value: where noise takes the means: the coefficient of the identity, or 1/2 for the chance of one bit.

    The interval is not cut to any range, since the observable's is not known.

    >>> found = extrapolate([1, 2, 3], [0.64, 0.512, 0.41], 0.002)
    >>> round(found.value, 1), round(found.std, 2)
    (0.8, 0.04)
    """
    scales, means, stds = _columns(scales, means, stds)
    quantile = normal_quantile(checked_confidence(confidence))
    if _checks.real("gain_std", gain_std) < 0:
        raise ValueError(f"gain_std must not be negative, got {gain_std}")
    signals = means - _checks.real("mixed_value", mixed_value)
    unit = float(np.hypot(signals, stds).max()) or 1.0  # the model is worked out in this, so that any size will do
    signals, stds = signals / unit, np.maximum(stds / unit, FINEST)
    rates = RATES * scales.min()
    prior, warnings = ((rates >= LEAST_RATE) & (rates <= MOST_RATE)).astype(float), _doubts(scales, signals, stds)

    def with_variances(variances: Floats) -> Extrapolation:
        """The size of the observable is not known. A first fit, for any size, says about how large the value is."""
        seen = [Signal(0, *row) for row in zip(scales, signals, variances)]
        rough = Extrapolation(seen, prior, norm=1.0, size=MOST_GROWTH)
        if NO_SIGNAL in warnings:
            return rough
        size = max(math.sqrt(rough.value**2 + rough.variance), 1.0)
        return Extrapolation(seen, prior, norm=size, size=2 * size)

    found = with_variances(stds**2)
    if stats.chi2.sf(found.misfit, len(scales)) < ALARM:
        found, warnings = with_variances(found.misfit * stds**2), [*warnings, MISFIT]
    by_the_gain = gain_std * found.rate * math.sqrt(found.value**2 + found.variance)
    value, std = mixed_value + unit * found.value, unit * math.sqrt(found.variance + by_the_gain**2)
    return Extrapolated(value, (value - quantile * std, value + quantile * std), std, tuple(warnings))
