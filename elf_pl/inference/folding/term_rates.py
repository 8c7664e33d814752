"""The rate of each term of a sum. A chip's qubits differ, so some terms fade much faster than others.

A term's signal is about a exp(-w s), and the logarithms of the rates w scatter about a common one, by a std that is
averaged over. Each term's signals are then multiplied by exp((w - mean rate) s). That leaves the sum's value at the
scale 0 as it is, and makes its terms fade alike, so that one extrapolation serves their linear combination.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.device.decay import LOG_RATES, RATES

SCATTERS = {0.1: 0.3, 0.25: 0.35, 0.5: 0.25, 1.0: 0.1}  # stds of log(w) among the terms, with their prior weights
# A term's squared signal over its noise is about one of these. With a prior on a itself, a small term would pass for a
# faded one, and many small terms would outvote the others.
CLEARNESS = np.geomspace(0.1, 1e7, 5)
BLUR = 0.1  # share of what a full signal loses, by which paths that cancel may bend any term's, however small it is
MOST_LIFT = 2.0  # of the logarithm of a signal, past which its noise would drown the other terms

_AMONG_TERMS = np.array(
    [special.softmax(-(((LOG_RATES[:, None] - LOG_RATES) / std) ** 2) / 2, axis=1) for std in SCATTERS]
)


class TermMeans(NamedTuple):
    """Each term's mean at one real scale, measured from its value in the fully mixed state, and the variance of one."""

    scale: float
    means: Floats
    variance: float


class TermRates(NamedTuple):
    """Each term's ``size`` at the scale 0, and the ``excess`` of its rate over the ``mean``.

    ``doubt`` is the relative std of the rates that is still unknown. It falls as the terms' signals get clearer.
    """

    sizes: Floats
    excess: Floats
    mean: float
    doubt: float

    def lifts(self, scale: float) -> Floats:
        """Return the factors on the terms' signals that make them fade alike."""
        return np.exp(np.minimum(self.excess * scale, MOST_LIFT))

    def cancelling(self, coefficients: Floats) -> float:
        """Return the size of the terms that cancel each other. The sum is small then, but their curvatures are not."""
        parts = coefficients * self.sizes
        return math.sqrt(max(parts @ parts - parts.sum() ** 2, 0.0))

    def lifted_by(self, coefficients: Floats, scale: float) -> float:
        """Return how much those factors are expected to add to the sum's signal."""
        return float(coefficients @ (self.sizes * np.exp(-(self.mean + self.excess) * scale) * (self.lifts(scale) - 1)))


def term_rates(coefficients: Floats, seen: list[TermMeans], prior: Floats) -> TermRates:
    """``prior`` has the weights of ``RATES`` for the common rate."""
    scales, means = np.array([own.scale for own in seen]), np.array([own.means for own in seen]).T
    kept = np.exp(-scales * math.exp(prior @ LOG_RATES))
    variances = np.array([own.variance for own in seen]) + (BLUR * kept * (1 - kept)) ** 2
    curves = np.exp(-np.outer(scales, RATES))
    # By the term's clearness, the term and the rate: how well that explains its means, and the a that goes with it.
    overlaps, information = means / variances @ curves, (1 / variances) @ curves**2 + 1e-100
    trust = (CLEARNESS / (1 + CLEARNESS))[:, None, None]
    logs = (trust * overlaps**2 / information + np.log1p(-trust)) / 2
    by_clearness = np.exp(logs - logs.max(axis=(0, 2), keepdims=True)) + 1e-100
    likelihoods = by_clearness.sum(axis=0)
    size_at = np.clip(np.sum(by_clearness * trust, axis=0) / likelihoods * overlaps / information, -1, 1)
    among_terms = _AMONG_TERMS.reshape(-1, len(RATES))  # a row for each scatter and common rate
    evidence = likelihoods @ among_terms.T
    common = special.softmax(np.log(evidence).sum(axis=0) + np.log(np.kron(list(SCATTERS.values()), prior) + 1e-300))
    posterior = likelihoods * (common / evidence @ among_terms)
    rates, sizes = np.exp(posterior @ LOG_RATES), np.sum(posterior * size_at, axis=1)
    shares = np.abs(coefficients * sizes) + 1e-300
    shares /= shares.sum()
    mean = float(shares @ rates)
    # A term that has faded by the second scale could have any higher rate, which would change the sum no more.
    bounded = np.minimum(RATES, mean * math.exp(MOST_LIFT / 2))
    # What all terms do not know of their common rate is left to the extrapolation.
    first, second = (likelihoods * bounded**power @ among_terms.T / evidence for power in (1, 2))
    unknown = np.maximum(second - first**2, 0) @ common
    return TermRates(sizes, rates - mean, mean, math.sqrt(float(shares * (1 - shares) @ unknown)) / mean)
