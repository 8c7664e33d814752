"""What is known of the noise that somebody else's folds added: by real data in general, or by rows of known value.

A row of known value is a twin. Its signal at the scale 0 is that value, so its means show the rate and the gain.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from elf_pl._checks import Floats
from elf_pl.inference.confidence import CLEAR
from elf_pl.inference.device.decay import RATES, Kept, log_likelihood_of, of_the_value
from elf_pl.inference.device.twin import GAINS, Seen, Twin
from elf_pl.inference.folding.fit import MOST_RATE

LEAST_RATE = 1e-3  # at the lowest scale. Every rate from this to MOST_RATE is as likely, in its logarithm
FINEST = 1e-7  # share of the largest mean, to which any is taken to be known
# The gain as (mean, std): of noise that was learned and then injected, as by Kim et al., Nature 618, 500; and of gates
# that were folded with no twirl between their passes, as in the runs of qiskit-community/ml-qem.
INJECTED, FOLDED = (1.0, 0.2), (1.5, 0.35)
TELLING = 0.8  # the chance of folds if all scales are odd numbers, and otherwise that of injected noise
UNLIKE_A_KNOWN_ROW = 0.5  # in ml-qem, the std of a row's gain about the known row's, for each unit that this is off 1
GAIN_STEPS = 5  # equally likely ranges of the gain, each of which gives one reading

ANY_RATE = ((RATES >= LEAST_RATE) & (RATES <= MOST_RATE)).astype(float)


class KnownRow(NamedTuple):
    value: float
    scales: Floats
    means: Floats
    stds: Floats


class Amplification(NamedTuple):
    """Equally likely ``gains``, each with its std. Known rows also show weights of ``RATES``, and a ``size``."""

    gains: Sequence[tuple[float, float]]
    rates: Floats | None = None
    size: float = 0.0


def _in_steps(weights: Floats) -> list[tuple[float, float]]:
    fine = np.linspace(0, 1, 40 * GAIN_STEPS + 1)
    below = (np.cumsum(weights) - weights / 2) / weights.sum()
    gains = np.interp((fine[1:] + fine[:-1]) / 2, below, GAINS).reshape(GAIN_STEPS, -1)
    return list(zip(gains.mean(axis=1).tolist(), gains.std(axis=1).tolist()))


def gain_prior(scales: Floats, gain_std: float | None) -> Floats:
    """Return weights of ``GAINS``. With no ``gain_std`` they are those that real data call for."""
    if gain_std is not None:
        return stats.norm.pdf(GAINS, 1, max(gain_std, GAINS[1])) + 1e-300
    of_folds = TELLING if np.allclose(scales % 2, 1) else 1 - TELLING
    return of_folds * stats.norm.pdf(GAINS, *FOLDED) + (1 - of_folds) * stats.norm.pdf(GAINS, *INJECTED)


def shows_the_noise(row: KnownRow, offset: float) -> bool:
    """A value that is where noise would take it anyway shows nothing."""
    signal = (row.means[0] - offset) * math.copysign(1, row.value - offset)
    return bool(signal > CLEAR * row.stds[0] and row.value != offset)


def _as_a_twin(rows: Sequence[KnownRow], offset: float, prior: Floats) -> Twin:
    """Each row stands for one wire."""
    signals = np.array([(row.means - offset) / (row.value - offset) for row in rows]).T
    variances = np.maximum([row.stds / abs(row.value - offset) for row in rows], FINEST).T ** 2
    blank = Seen(0.0, np.ones(len(rows)), np.full(len(rows), FINEST**2), math.inf)
    return Twin({0: [blank, *(Seen(*own, math.inf) for own in zip(rows[0].scales, signals, variances))]}, prior)


def amplification(scales: Floats, gain_std: float | None, rows: Sequence[KnownRow], offset: float) -> Amplification:
    """Return it for means that end at an ``offset``."""
    prior = gain_prior(scales, gain_std)
    if not (rows := [row for row in rows if shows_the_noise(row, offset)]):
        return Amplification(_in_steps(prior) if gain_std is None else [(1.0, gain_std)])
    twin = _as_a_twin(rows, offset, prior)
    kept = [Kept(float(twin.gain.scale(scale)), *own) for _, scale, *own in twin.kept()]
    rates = of_the_value(special.softmax(log_likelihood_of(kept) + np.log(ANY_RATE + 1e-300)))
    std = math.sqrt(twin.gain.variance + twin.gain.among + (UNLIKE_A_KNOWN_ROW * (twin.gain.mean - 1)) ** 2)
    return Amplification(
        _in_steps(stats.norm.pdf(GAINS, twin.gain.mean, std)), rates, max(abs(row.value - offset) for row in rows)
    )
