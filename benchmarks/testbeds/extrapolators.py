"""Folding's peers on the deep family: sampling with its readout corrected, and three extrapolations.

They run the same folded circuits and pay for a calibration of the readout. All else is in their favour: infinitely
many twirls and readout flips, noise that does not drift, and the best split of shots for the true variances.
"""

import dataclasses
from typing import Any

import numpy as np

from benchmarks.testbeds.deep_family import DeepCase
from benchmarks.testbeds.mitigation import SCALES, WEIGHTS, exponential
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator, pauli_words
from elf_pl._trials import ReadoutTrial, ValueTrial
from elf_pl.circuits.folds import folded_circuit
from elf_pl.circuits.problem import Problem

REPEATS = 400


class Twirled(GateNoise):
    """The mean over all twirls: the Pauli channel with the same diagonal."""

    def kraus(self, pair: tuple[int, ...], scale: float = 1.0) -> list[Any]:
        own = super().kraus(pair, scale)
        return [np.linalg.norm([np.trace(word @ k) / 4 for k in own]) * word for word in pauli_words(2)]


def on_all_twirls(noise: GateNoise) -> NoisySimulator:
    """Return a simulator of the mean over all twirls, which is many times quicker than drawing each."""
    backend = NoisySimulator(Twirled(**dataclasses.asdict(noise)))
    backend.coherent = False
    return backend


class Extrapolators:
    """The exact mean and the variance of a shot, for each commuting group at each scale and for its calibration."""

    def __init__(self, case: DeepCase) -> None:
        problem, symmetric = Problem(case.prep, case.observable), (sum(case.noise.readout) / 2,) * 2
        simulator = NoisySimulator(Twirled(**dataclasses.asdict(case.noise) | {"readout": symmetric}))
        largest_first = np.argsort(-np.abs(problem.coefficients), kind="stable").tolist()
        means, variances, calibrations = [], [], []
        for terms in problem.groups(largest_first, None):
            blueprint, weights = problem.group(terms), np.array(problem.coefficients)[terms]
            signs = blueprint.signs(np.arange(2 ** len(blueprint.measured)))
            trials = [ReadoutTrial(), *(ValueTrial(2 * scale) for scale in SCALES.tolist())]
            blank, *chances = (simulator.chances(folded_circuit(blueprint, trial, 1, 0)) for trial in trials)
            contrasts = blank @ signs * signs[0]
            shots = signs @ (weights / contrasts)
            means.append([own @ shots for own in chances])
            variances.append([own @ shots**2 - (own @ shots) ** 2 for own in chances])
            effect = (signs * signs[0] / contrasts) @ (weights * (chances[0] @ signs) / contrasts)
            calibrations.append(max(blank @ effect**2 - (blank @ effect) ** 2, 1e-12))
        self.means, self.variances, self.calibrations = np.array(means), np.array(variances), np.array(calibrations)
        self.value, self.size = case.value - problem.offset, np.abs(problem.coefficients).sum()

    def _errors(self, name: str, queries: float) -> Any:
        weights, rng, totals = WEIGHTS[name], np.random.default_rng(0), self.means.sum(axis=0)
        if name == "exponential ZNE" and totals[1] and 1 < (ratio := totals[0] / totals[1]) < 20:
            weights = weights * ratio ** np.array([0.5, 1.5, 0])
        shares, for_readout = np.abs(weights) * np.sqrt(self.variances / SCALES), np.sqrt(self.calibrations)
        a_share = queries / (np.sum(shares @ SCALES) + for_readout.sum())
        stds = np.sqrt(np.sum(self.variances / np.maximum(a_share * shares, 1), axis=0))
        means = rng.normal(totals, stds, (REPEATS, len(SCALES)))
        values = exponential(means, steepest=20) if name == "exponential ZNE" else means @ weights
        values += rng.normal(0, np.sqrt(np.sum(for_readout / a_share)), REPEATS)
        return values.clip(-self.size, self.size) - self.value

    def squared_errors(self, queries: float) -> dict[str, float]:
        """Return each method's mean squared error."""
        return {name: float(np.mean(self._errors(name, queries) ** 2)) for name in WEIGHTS}

    def queries_for(self, precision: float) -> dict[str, float]:
        """Return the queries with which each method is within a precision 95% of the time; inf if its bias is not."""
        budgets = np.geomspace(10, 1e11, 81)
        found = {}
        for name in WEIGHTS:
            enough = [np.quantile(np.abs(self._errors(name, budget)), 0.95) <= precision for budget in budgets]
            found[name] = float(budgets[enough.index(True)]) if enough[-1] else np.inf
        return found
