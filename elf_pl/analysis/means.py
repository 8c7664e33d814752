"""The value at no noise, from means that were measured elsewhere at several scales of it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from elf_pl import _checks
from elf_pl.analysis.readings import Readings, ScaledMeans, readings_of
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.folding.fit import ALARM, CLEAR
from elf_pl.inference.run.settings import checked_confidence

REAL_GAIN_STD = 0.2  # what the means of Kim et al., Nature 618, 500, call for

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


def _checked(scales: Any, means: Any, stds: Any) -> ScaledMeans:
    scales, means, stds = _checks.finite("scales", scales), _checks.finite("means", means), _checks.finite("stds", stds)
    if scales.ndim != 1 or means.shape != scales.shape or stds.shape not in ((), scales.shape):
        shapes = f"{scales.shape}, {means.shape} and {stds.shape}"
        raise ValueError(f"scales, means and stds must be flat and of one length, got the shapes {shapes}")
    if len(set(scales.tolist())) < 2 or scales.min() <= 0:
        raise ValueError(f"give two or more different scales above 0; got {scales}")
    if stds.min() < 0:
        raise ValueError(f"stds must not be negative, got {stds}")
    order = np.argsort(scales, kind="stable")
    return ScaledMeans(scales[order] / scales.min(), means[order], np.broadcast_to(stds, scales.shape)[order])


def _doubts(seen: ScaledMeans, offset: float) -> list[str]:
    if not seen.stand_clear_of(offset):
        return [NO_SIGNAL]
    signals, stds = seen.means - offset, seen.stds
    if np.any(np.diff(np.abs(signals)) > CLEAR * np.hypot(stds[:-1], stds[1:])):
        return [GROWING]
    return [] if abs(signals[0] - signals[-1]) > math.hypot(stds[0], stds[-1]) else [NO_DECAY]


def _value_of(seen: ScaledMeans, readings: Readings) -> float:
    """Means that move one way as the noise grows were doing so before the first. The interval does not count on it."""
    steps, errors = np.diff(seen.means), np.hypot(seen.stds[:-1], seen.stds[1:])
    fall = seen.first - seen.last
    moves_one_way = abs(fall) > errors.max() and np.all(np.sign(fall) * steps <= CLEAR * errors)
    return readings.median_beyond(seen.first, upward=fall > 0) if moves_one_way else readings.quantile(1 / 2)


def extrapolate(
    scales: Any,
    means: Any,
    stds: Any,
    confidence: float = 0.95,
    *,
    gain_std: float = REAL_GAIN_STD,
    mixed_value: float | None = None,
) -> Extrapolated:
    """Return the value at no noise, by folding's model, from means that you already have.

    Args:
        scales: of the noise, in any unit. The lowest is taken as the device's own. A scale may come more than once.
        means: one for each scale, with the readout's errors corrected.
        stds: their standard errors, or one for all.
        confidence: the probability that the interval holds the true value.
        gain_std: by what share the added noise may differ from what the scales say. The default is what published
            data of a real processor call for. State less only if you have measured it; on a simulator 0.03 will do.
        mixed_value: where noise takes the means: the coefficient of the identity, or 1/2 for the chance of one bit.
            It is 0 for a Pauli word. Left out, it is taken as unknown, which widens the interval.

    The interval is not cut to any range, since the observable's is not known.

    >>> found = extrapolate([1, 2, 3], [0.64, 0.512, 0.41], 0.002, mixed_value=0)
    >>> round(found.value, 1), round(found.std, 2)
    (0.8, 0.04)
    """
    seen, confidence = _checked(scales, means, stds), checked_confidence(confidence)
    if _checks.real("gain_std", gain_std) < 0:
        raise ValueError(f"gain_std must not be negative, got {gain_std}")
    offset = None if mixed_value is None else _checks.real("mixed_value", mixed_value)
    readings, warnings = Readings(list(readings_of(seen, offset, gain_std))), _doubts(seen, offset or 0.0)
    if stats.chi2.sf(readings.misfit, len(seen.means)) < ALARM:
        widened = seen._replace(stds=math.sqrt(readings.misfit) * seen.stds)
        readings, warnings = Readings(list(readings_of(widened, offset, gain_std))), [*warnings, MISFIT]
    value = _value_of(seen, readings)
    low, high = (readings.quantile((1 + side * confidence) / 2) for side in (-1, 1))
    low, high = min(low, value), max(high, value)
    return Extrapolated(value, (low, high), (high - low) / 2 / normal_quantile(confidence), tuple(warnings))
