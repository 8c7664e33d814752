"""The value at no noise, from means that were measured elsewhere at several scales of it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import stats

from elf_pl import _checks
from elf_pl.analysis.known_rows import INJECTED, Amplification, KnownRow, amplification, shows_the_noise
from elf_pl.analysis.readings import Readings, ScaledMeans, readings_of
from elf_pl.inference.confidence import ALARM, CLEAR, normal_quantile
from elf_pl.inference.run.settings import checked_confidence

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
NO_TWIN = "no row of known value has a signal that stands clear of its std, so those tell nothing of the noise"


@dataclass(frozen=True)
class Extrapolated:
    """The ``value`` at no noise. Its ``interval`` and its ``std`` hold the error of the model too.

    Attributes:
        warnings: why it should be doubted.

    >>> found = elf.extrapolate([1, 2, 3], [0.64, 0.512, 0.41], 0.002, mixed_value=0, gain_std=0.03)
    >>> found.interval[0] < 0.8 < found.interval[1]
    True
    """

    value: float
    interval: tuple[float, float]
    std: float
    warnings: tuple[str, ...] = ()


def _checked(scales: Any, means: Any, stds: Any) -> list[ScaledMeans]:
    scales, means, stds = _checks.finite("scales", scales), _checks.finite("means", means), _checks.finite("stds", stds)
    fitting = scales.ndim == 1 and means.ndim in (1, 2) and means.size and means.shape[-1:] == scales.shape
    if not fitting or stds.shape not in ((), scales.shape, means.shape):
        raise ValueError(
            "scales, means and stds must be of one length, with a row of means for each series; "
            f"got the shapes {scales.shape}, {means.shape} and {stds.shape}"
        )
    if len(set(scales.tolist())) < 2 or scales.min() <= 0:
        raise ValueError(f"give two or more different scales above 0; got {scales}")
    if np.any(stds < 0):
        raise ValueError(f"stds must not be negative, got {stds}")
    order, rows = np.argsort(scales, kind="stable"), np.atleast_2d(means, np.broadcast_to(stds, means.shape))
    return [ScaledMeans(scales[order] / scales.min(), own[order], std[order]) for own, std in zip(*rows)]


def _known_rows(known: Any, rows: Sequence[ScaledMeans]) -> dict[int, KnownRow]:
    if not isinstance(known, Mapping):
        raise TypeError(f"known must map the numbers of rows to their values, as {{0: 1.0}} does; got {known!r:.60}")
    if len(rows) < 2 and known:
        raise ValueError("known needs a row of means for each series: those of known value, and the others")
    found = {}
    for number, value in known.items():
        if _checks.whole("a row in known", number) >= len(rows):
            raise ValueError(f"known names the row {number}, but there are {len(rows)} rows, numbered from 0")
        found[int(number)] = KnownRow(_checks.real(f"the known value of row {number}", value), *rows[number])
    return found


def _fade_to_zero_from_both_sides(rows: Sequence[ScaledMeans]) -> bool:
    """Tell whether the rows look like Pauli words, some of which clearly fall toward 0, and some rise toward it."""
    moving = [row for row in rows if abs(row.first - row.last) > CLEAR * math.hypot(row.stds[0], row.stds[-1])]
    toward_zero = all(abs(row.last) < abs(row.first) <= 1 + CLEAR * row.stds[0] for row in moving)
    return toward_zero and len({row.first > 0 for row in moving}) == 2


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


def _extrapolated(
    seen: ScaledMeans,
    offset: float | None,
    known_at: Callable[[float], Amplification],
    confidence: float,
    notes: list[str],
) -> Extrapolated:
    readings, warnings = Readings(list(readings_of(seen, offset, known_at))), [*_doubts(seen, offset or 0.0), *notes]
    if stats.chi2.sf(readings.misfit, len(seen.means)) < ALARM:
        widened = seen._replace(stds=math.sqrt(readings.misfit) * seen.stds)
        readings, warnings = Readings(list(readings_of(widened, offset, known_at))), [*warnings, MISFIT]
    value = _value_of(seen, readings)
    low, high = (readings.quantile((1 + side * confidence) / 2) for side in (-1, 1))
    low, high = min(low, value), max(high, value)
    return Extrapolated(value, (low, high), (high - low) / 2 / normal_quantile(confidence), tuple(warnings))


def extrapolate(
    scales: Any,
    means: Any,
    stds: Any,
    confidence: float = 0.95,
    *,
    gain_std: float | None = None,
    mixed_value: float | None = None,
    known: Mapping[int, float] | None = None,
) -> Any:
    """Return the value at no noise, by folding's model, from means that you already have.

    Args:
        scales: of the noise, in any unit. The lowest is taken as the device's own. A scale may come more than once.
        means: one for each scale, with the readout's errors corrected. With a row of them for each of several series,
            a list is returned.
        stds: their standard errors: one for each mean, one for each scale, or one for all.
        confidence: the probability that the interval holds the true value.
        gain_std: by what share the added noise may differ from what the scales say, if you know that it is right on
            average; on a simulator 0.03 will do. By default it is as real processors have shown it: between 0.7 and
            2 times what the scales say, and more often above 1 than below. Means with no error are
            taken as a simulator's, whose scales are right on average.
        mixed_value: where noise takes the means: the coefficient of the identity, or 1/2 for the chance of one bit.
            It is 0 for a Pauli word. Left out, it is taken as unknown, which widens the interval, unless some rows
            fall toward 0 and others rise toward it.
        known: the true values of some rows, by their numbers. Those rows serve as the twin: they show the gain and
            the rate for the others. So their circuits must have the same two-qubit gates, on the same qubits.

    The interval is not cut to any range, since the observable's is not known.

    >>> found = elf.extrapolate([1, 2, 3], [0.64, 0.512, 0.41], 0.002, mixed_value=0, gain_std=0.03)
    >>> round(found.value, 2), round(found.std, 2)
    (0.8, 0.01)
    >>> rows = [[0.8, 0.41], [0.4, 0.205]]  # folds that add 1.5 times what they should
    >>> round(elf.extrapolate([1, 3], rows, 0.002, mixed_value=0, known={0: 1.0})[1].value, 1)
    0.5
    """
    rows, confidence = _checked(scales, means, stds), checked_confidence(confidence)
    if gain_std is not None and _checks.real("gain_std", gain_std) < 0:
        raise ValueError(f"gain_std must not be negative, got {gain_std}")
    if gain_std is None and not np.any(stds):  # exact means come from a simulator
        gain_std = INJECTED[1]
    offset = None if mixed_value is None else _checks.real("mixed_value", mixed_value)
    offset = 0.0 if offset is None and _fade_to_zero_from_both_sides(rows) else offset
    twins = _known_rows({} if known is None else known, rows)
    known_at = cache(partial(amplification, rows[0].scales, gain_std, list(twins.values())))
    notes = [NO_TWIN] if twins and not any(shows_the_noise(row, offset or 0.0) for row in twins.values()) else []
    found = [
        Extrapolated(twins[number].value, (twins[number].value,) * 2, 0.0)
        if number in twins
        else _extrapolated(seen, offset, known_at, confidence, notes)
        for number, seen in enumerate(rows)
    ]
    return found if np.ndim(means) == 2 else found[0]
