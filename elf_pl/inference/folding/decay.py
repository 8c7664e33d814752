"""How much noise the observable meets in one pass of the prep, from echoes; and whether folds add any at all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from elf_pl._checks import Floats
from elf_pl.inference.folding.layout import Layout

STEP = 0.1  # between the logarithms of the rates that are weighed
LOG_RATES = np.arange(np.log(1e-6), np.log(30), STEP)
RATES = np.exp(LOG_RATES)
TYPICAL_GATE_ERROR = 4e-3  # of a device that states none
ONE_QUBIT_GATES = 0.2  # that every term meets, counted as two-qubit gates
RATE_A_GATE_ERROR = {True: 1.05, False: 1.3}  # by whether the error is stated, and so holds that of the waits and all
# The prior on log(rate) about the expected one, as (weight, std); again by whether the error is stated.
DOUBT = {True: ((0.9, 0.4), (0.1, 1.2)), False: ((0.85, 1.0), (0.15, 2.0))}
ECHO_SPREAD = 0.3  # of the rate among the paths that an echo follows
ECHO_SLOPPINESS = 0.1  # share of its loss by which an echo may be off, from its few starts and the drift of the noise
CANCELLING_PRIOR = 0.03  # chance that a backend's compiler removes the folds
LEFT_OF_CANCELLED = np.array([0.0, 1e-4, 4e-4])  # rates of the one-qubit gates that it may leave
# Folds are taken as cancelled at the first chance, or at the second once echoes would have shown any of those rates.
SURELY, LIKELY = 0.95, 0.5


def mean_decay(scale: Floats | float, rate: Floats | float, spread: Floats | float) -> Floats:
    """Return E[exp(-scale w)] for a gamma-distributed w with the mean ``rate`` and the relative std ``spread``."""
    return np.exp(-np.log1p(scale * rate * np.square(spread)) / np.square(spread))


class Echo(NamedTuple):
    """The share of its signal that a basis state keeps through some folds."""

    folds: int
    kept: float
    variance: float


def expected_rate(layout: Layout, gate_error: float | None = None) -> float:
    """Return the rate for a gate error: by default the stated one, or else a typical one."""
    stated = layout.gate_error is not None
    error = gate_error or layout.gate_error or TYPICAL_GATE_ERROR
    return RATE_A_GATE_ERROR[stated] * error * (layout.gates_met + ONE_QUBIT_GATES)


def around(rate: float, log_std: float) -> Floats:
    """Return the weights over ``RATES`` of a log-normal distribution."""
    return special.softmax(-(((LOG_RATES - np.log(rate)) / log_std) ** 2) / 2)


def _log_likelihood(echoes: Sequence[Echo], rates: Floats) -> Floats:
    total = np.zeros(len(rates))
    for folds, kept, variance in echoes:
        expected = mean_decay(2 * folds, rates, ECHO_SPREAD)
        sloppiness = ECHO_SLOPPINESS * expected * (1 - expected)
        total += stats.norm.logpdf(kept, expected, np.sqrt(variance + sloppiness**2))
    return total


class Decay:
    """The posterior ``weights`` over ``RATES``, given that folds are run; and the chance that they are not."""

    def __init__(self, layout: Layout, echoes: Sequence[Echo]) -> None:
        doubts, expected = DOUBT[layout.gate_error is not None], expected_rate(layout)
        self.prior = sum(weight * around(expected, std) for weight, std in doubts) + np.full(len(RATES), 1e-300)
        joint = np.log(self.prior) + _log_likelihood(echoes, RATES)
        self.weights = special.softmax(joint)
        cancelled = special.logsumexp(_log_likelihood(echoes, LEFT_OF_CANCELLED), b=1 / len(LEFT_OF_CANCELLED))
        odds = special.logit(CANCELLING_PRIOR) + cancelled - special.logsumexp(joint)
        self.cancelling = float(special.expit(odds)) if layout.gates else 0.0
        resolved = any(np.sqrt(variance) / (2 * folds) < LEFT_OF_CANCELLED[-1] for folds, _, variance in echoes)
        self.cancelled = self.cancelling > (LIKELY if resolved else SURELY)
        self.rate = float(np.exp(self.weights @ LOG_RATES))
        self.log_std = float(np.sqrt(self.weights @ (LOG_RATES - np.log(self.rate)) ** 2))
        self.std = float(np.sqrt(self.weights @ (np.minimum(RATES, 3.0) - min(self.rate, 3.0)) ** 2))

    @property
    def unseen_growth(self) -> float:
        """The mean square of exp(rate) - 1 by the prior: how far off, relatively, a value is if no fold is run."""
        return float(self.prior @ np.expm1(np.minimum(RATES, 1.0)) ** 2)
