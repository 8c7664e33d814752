"""From a posterior of theta to a value and an interval for cos(theta)."""

import math
from typing import NamedTuple

import numpy as np

from elf_pl.likelihood.priors import Histogram

END_CAUTION = 4.0  # within reach of +-1 the miss rate is divided by this
END_SNAP = 0.1  # an interval that ends within this share of its width of +-1 is extended there
_SHARES = np.linspace(0, 1, 21)  # of the miss rate that lie below the interval, among which the shortest is sought


class Interval(NamedTuple):
    value: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


def _shortest(posterior: Histogram, miss: float) -> tuple[float, float]:
    highs, lows = np.cos(posterior.quantile(miss * _SHARES + [[0], [1 - miss]]))
    best = (highs - lows).argmin()
    return float(lows[best]), float(highs[best])


def read(posterior: Histogram, confidence: float) -> Interval:
    """Return the median and the shortest credible interval, made safe near +-1.

    There the counts are one-sided, and a plain 95% interval misses a value just past its inner end in 15% of runs.
    """
    low, high = _shortest(posterior, 1 - confidence)
    if 1 - max(-low, high) < (high - low):
        low, high = _shortest(posterior, (1 - confidence) / END_CAUTION)
        reach = END_SNAP * (high - low)
        low, high = (-1.0 if low + 1 < reach else low), (1.0 if 1 - high < reach else high)
    return Interval(min(max(math.cos(posterior.quantile(0.5)), low), high), low, high)


def mass_beyond(posterior: Histogram, value: float, distance: float) -> float:
    """Return the probability that cos(theta) lies further than ``distance`` from ``value``."""
    below, above = posterior.cdf(np.arccos(np.clip([value + distance, value - distance], -1, 1)))
    return float(below + 1 - above)


def theta_half_width(value: float, precision: float) -> float:
    """Return the half-width in theta that gives cos(theta) the half-width ``precision`` around ``value``."""
    high = min(1.0, abs(value) + precision)
    return (math.acos(max(high - 2 * precision, -1.0)) - math.acos(high)) / 2
