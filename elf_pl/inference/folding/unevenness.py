"""How unequal the errors are that the terms of a sum meet, as the terms' own means show it.

A chip's qubits differ, so some terms fade much faster than others. Their sum then falls more steeply before the scale 1
than after it, and an extrapolation that takes their errors as alike stops short. Where all terms together keep k of
their signal, one whose error is 1 + d times the mean keeps about k (1 + d log k). The unevenness is the likeliest std
of d, which is 0 unless the terms differ by more than their shot noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from elf_pl._checks import Floats

CANDIDATES = np.linspace(0, 1, 51)
CLEAR_TERM = 4.0  # stds by which a term must stand clear of its shot noise, for its decay to be told


class TermMeans(NamedTuple):
    """Each term's mean at one scale, measured from its value in the fully mixed state, and the variance of one."""

    means: Floats
    variance: float


def unevenness(coefficients: Floats, unfolded: TermMeans, folded: Sequence[TermMeans]) -> float:
    clear = unfolded.means**2 > CLEAR_TERM**2 * unfolded.variance
    if (terms := np.count_nonzero(clear)) < 2:
        return 0.0
    before = unfolded.means[clear]
    shares = np.abs(coefficients[clear] * before) / np.abs(coefficients[clear] * before).sum()
    information, scores = np.zeros(terms), np.zeros(terms)  # on each term's d, whose estimate is their ratio
    for means, variance in folded:
        kept = shares @ (means[clear] / before)
        if 0 < kept < 1:
            slopes, residuals = before * kept * np.log(kept), means[clear] - kept * before
            noise = variance + kept**2 * unfolded.variance
            information += slopes**2 / noise
            scores += slopes * residuals / noise
    squares = CANDIDATES[:, None] ** 2
    widening = 1 + squares * information
    log_likelihoods = np.sum(squares * scores**2 / widening - np.log(widening), axis=1) / 2
    balance = (1 - shares @ shares) / (1 - 1 / terms)  # a sum that is mostly one term is no wider than that term
    return float(CANDIDATES[np.argmax(log_likelihoods)] * np.sqrt(max(balance, 0.0)))
