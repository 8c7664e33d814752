"""From a posterior of theta to a value and an interval for cos(theta)."""

import math
from typing import NamedTuple

import numpy as np

from elf_pl.likelihood.priors import Histogram

END_CAUTION = 4.0  # within reach of +-1 the miss rate is divided by this
END_SNAP = 0.1  # an interval that ends within this share of its width of +-1 is extended there
VALLEY = 0.5  # a density that falls to this share of that at +-1 parts a rival peak there from the main one
_SHARES = np.linspace(0, 1, 21)  # of the miss rate that lie below the interval, among which the shortest is sought


class Interval(NamedTuple):
    value: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    @property
    def end(self) -> float:
        """The end of the range from -1 to 1 that it touches, or 0 for neither or both."""
        if (self.low <= -1) == (self.high >= 1):
            return 0.0
        return 1.0 if self.high >= 1 else -1.0

    @property
    def reach(self) -> float:
        """What must come within the precision: the half-width, or at an end the longer side of the value."""
        return max(self.value - self.low, self.high - self.value) if self.end else self.half_width


def _shortest(posterior: Histogram, miss: float) -> tuple[float, float]:
    highs, lows = np.cos(posterior.quantile(miss * _SHARES + [[0], [1 - miss]]))
    best = (highs - lows).argmin()
    return float(lows[best]), float(highs[best])


def _toward_the_end(posterior: Histogram, median: float, end: float) -> float:
    """Move the median toward an end of the range, by the posterior's density there over that at its peak.

    A value that lies at the end has all of its posterior on one side, and the medians of many such would add up.
    """
    density, cosines = posterior.mass / posterior.width, np.cos(posterior.left + posterior.width / 2)
    at_the_end = density[0 if end > 0 else -1]
    on_the_way = np.flatnonzero(end * (cosines - median) >= 0)
    gap = abs(math.acos(median) - math.acos(end)) - posterior.width[on_the_way].sum()
    if gap > posterior.width.max() or density[on_the_way].min(initial=at_the_end) < VALLEY * at_the_end:
        return median
    return median + float(at_the_end / density.max()) * (end - median)


def read(posterior: Histogram, confidence: float) -> Interval:
    """Return the median and the shortest credible interval, both made safe near +-1.

    There the counts are one-sided, and a plain 95% interval misses a value just past its inner end in 15% of runs.
    """
    low, high = _shortest(posterior, 1 - confidence)
    if 1 - max(-low, high) < (high - low):
        low, high = _shortest(posterior, (1 - confidence) / END_CAUTION)
        reach = END_SNAP * (high - low)
        low, high = (-1.0 if low + 1 < reach else low), (1.0 if 1 - high < reach else high)
    median = Interval(min(max(math.cos(posterior.quantile(0.5)), low), high), low, high)
    return median._replace(value=_toward_the_end(posterior, median.value, median.end)) if median.end else median


def mass_beyond(posterior: Histogram, value: float, distance: float) -> float:
    """Return the probability that cos(theta) lies further than ``distance`` from ``value``."""
    below, above = posterior.cdf(np.arccos(np.clip([value + distance, value - distance], -1, 1)))
    return float(below + 1 - above)


def theta_half_width(value: float, precision: float) -> float:
    """Return the half-width in theta that gives cos(theta) the half-width ``precision`` around ``value``."""
    high = min(1.0, abs(value) + precision)
    return (math.acos(max(high - 2 * precision, -1.0)) - math.acos(high)) / 2
