"""The rate: how much noise the observable meets in one pass of the prep."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from elf_pl._checks import Floats
from elf_pl.inference.folding.layout import Layout
from elf_pl.inference.pricing.device import DOUBT, TYPICAL_GATE_ERROR

LOG_RATES = np.arange(np.log(1e-6), np.log(60), 0.1)
RATES = np.exp(LOG_RATES)
ONE_QUBIT_GATES = 0.2  # that every term meets, counted as two-qubit gates
SLOPPINESS = 0.3  # the relative std of the rate among the wires of a twin, and among its rounds
REMOVING = 0.03  # chance that a compiler removes the twin's gates, many of which cancel
LEFT_OF_REMOVED = (0.0, 2e-4, 8e-4)  # losses of signal from the one-qubit gates that it may leave
# log(the rate of the paths that make up a value, over that of random paths), as (weight, mean, std).
LIGHTNESS = ((0.85, -0.15, 0.22), (0.15, -0.4, 0.7))
# How far above those means it may lie. Dephasing spares the twin's controls, so a twin may see only half of the error.
HEAVIEST = 0.6


def mean_decay(scale: Floats | float, rate: Floats | float, spread: Floats | float) -> Floats:
    """Return E[exp(-scale w)] for a gamma-distributed w with the mean ``rate`` and the relative std ``spread``."""
    return np.exp(-np.log1p(scale * rate * np.square(spread)) / np.square(spread))


class Kept(NamedTuple):
    """The share of a known signal that is left after so many times the rate."""

    exposure: float
    share: float
    variance: float


def expected_rate(layout: Layout, gate_error: float | None = None) -> float:
    """Return the rate for this gate error, or else for the stated one, or else for a typical one."""
    return (gate_error or layout.gate_error or TYPICAL_GATE_ERROR) * (layout.gates_met + ONE_QUBIT_GATES)


def rate_before_counts(layout: Layout) -> tuple[float, bool]:
    """Return it, and whether that is more than a typical one. An earlier call's twin outweighs a calibration."""
    gate_error = (layout.carried and layout.carried.gate_error) or layout.gate_error
    return expected_rate(layout, gate_error), gate_error is not None


def gate_error_for(rate: float, layout: Layout) -> float:
    return rate / (layout.gates_met + ONE_QUBIT_GATES)


def twin_share(layout: Layout, twin_gates: float | None = None) -> float:
    """Return the error of one of the twin's wires, over the rate. Another prep's twin has its own ``twin_gates``."""
    gates = twin_gates or layout.twin_gates or 2 * layout.gates / layout.wires
    return (gates + ONE_QUBIT_GATES) / (layout.gates_met + ONE_QUBIT_GATES)


def around(rate: float, log_std: float) -> Floats:
    """Return the weights over ``RATES`` of a log-normal distribution."""
    return special.softmax(-(((LOG_RATES - np.log(rate)) / log_std) ** 2) / 2)


def lightest_of(layout: Layout) -> float:
    """Return the logarithm of the rate of a path that stays on the term's own wires, over that of random paths."""
    own_gates = layout.own_gates or 2 * layout.gates / layout.wires
    return min(float(np.log((own_gates + ONE_QUBIT_GATES) / (layout.gates_met + ONE_QUBIT_GATES))), 0.0)


@lru_cache(maxsize=64)
def _from_random_paths(lightest: float) -> Floats:
    """Return the chance of each rate of a value, in a column for each rate of random paths."""
    steps = np.arange(1 - len(RATES), len(RATES))
    shifts = steps * (LOG_RATES[1] - LOG_RATES[0])
    chances = [
        weight * (special.ndtr((shifts - mean - lightest) / std) - special.ndtr((shifts - mean - HEAVIEST) / std))
        for weight, mean, std in LIGHTNESS
    ]
    places = np.arange(len(RATES))
    return np.sum(chances, axis=0)[places[:, None] - places - steps[0]]


def of_the_value(weights: Floats, lightest: float = 0.0) -> Floats:
    """Turn weights of the rate of random paths into those of the paths that make up a value.

    Those may be as light as the ``lightest``, since a path that spreads seldom comes back.
    They may also be heavier than the twin suggests, on a device whose qubits dephase or relax.
    """
    found = _from_random_paths(lightest) @ weights
    return found / found.sum()


def log_likelihood_of(seen: Sequence[Kept]) -> Floats:
    total = np.zeros(len(RATES))
    for exposure, share, variance in seen:
        expected = mean_decay(exposure, RATES, SLOPPINESS)
        total += stats.norm.logpdf(share, expected, np.sqrt(variance + (SLOPPINESS * expected * (1 - expected)) ** 2))
    return total


class Decay:
    """The posterior ``weights`` over ``RATES`` of the rate of random paths, after what has been ``seen``.

    ``removed`` is the chance that no gate of the twin was run. A nearly clean device looks the same, until the twin is
    folded many times. So that is ``taken_as_removed`` only once no deeper twin can be run, and the weights are then
    the prior's.
    """

    def __init__(self, layout: Layout, seen: Sequence[Kept], can_look_deeper: bool = False) -> None:
        expected, is_known = rate_before_counts(layout)
        prior = sum(weight * around(expected, std) for weight, std in DOUBT[is_known]) + np.full(len(RATES), 1e-300)
        self.log_likelihood = log_likelihood_of(seen)
        joint = np.log(prior) + self.log_likelihood
        _, shares, variances = np.reshape(seen, (-1, 3)).T
        no_gates = [stats.norm.logpdf(shares, 1 - loss, np.sqrt(variances)).sum() for loss in LEFT_OF_REMOVED]
        odds = special.logit(REMOVING) + special.logsumexp(no_gates, b=1 / len(no_gates)) - special.logsumexp(joint)
        self.removed = float(special.expit(odds)) if layout.gates else 0.0
        self.taken_as_removed = self.removed > 1 / 2 and not can_look_deeper
        self.measured, self.weights = bool(seen), prior if self.taken_as_removed else special.softmax(joint)
        # What that chance adds to a value's variance, over the square of its size.
        self.variance_of_removal = self.removed * float(prior @ np.minimum(RATES, 1.0) ** 2)
        self.rate = float(np.exp(self.weights @ LOG_RATES))
        self.log_std = float(np.sqrt(self.weights @ (LOG_RATES - np.log(self.rate)) ** 2))
        self.std = float(np.sqrt(self.weights @ (np.minimum(RATES, 3.0) - min(self.rate, 3.0)) ** 2))
