"""The peers under noise: sampling with its readout corrected, and zero-noise extrapolation.

They get every advantage that is simple to give: twirled gates, a free and exact calibration of the readout, noise that
scales exactly, and the best split of shots. A shot at scale s costs s queries, as a folded circuit does.
"""

import dataclasses
from typing import Any

import numpy as np

import elf_pl as elf
from benchmarks.testbeds.family import Case
from benchmarks.testbeds.simulator import NoisySimulator
from elf_pl.circuits.problem import Problem

SCALES = np.array([1, 3, 5])
WEIGHTS = {
    "readout-corrected sampling": np.array([1.0, 0, 0]),
    "linear ZNE": np.array([1.5, -0.5, 0]),
    "Richardson ZNE": np.array([15, -10, 3]) / 8,
    "exponential ZNE": np.array([1.5, -0.5, 0]),  # on the logarithms
}
TWIRLS, REPEATS = 64, 400


class Mitigation:
    """The peers' exact means and variances on one case."""

    def __init__(self, case: Case) -> None:
        blueprint = Problem(case.prep, case.word).group([0])
        simulator = NoisySimulator(dataclasses.replace(case.noise, readout=(0.0, 0.0)))
        signs = blueprint.signs(np.arange(2 ** len(blueprint.measured)))[:, 0]
        twirls = [elf.Circuit(blueprint, 0, (), 1, seed, twirled=True) for seed in range(TWIRLS)]
        means = []
        for scale in SCALES:
            simulator.rescale(scale)
            means.append(np.mean([simulator.chances(circuit) @ signs for circuit in twirls]))
        contrast = (1 - sum(case.noise.readout)) ** len(blueprint.measured)
        self.value, self.means = case.value, np.array(means)
        self.variances = 1 / contrast**2 - self.means**2
        self.gates_a_query = max(blueprint.program.two_qubit_gates(0), 1)

    def squared_errors(self, queries: float) -> dict[str, float]:
        """Return each method's mean squared error."""
        errors, rng = {}, np.random.default_rng(0)
        for name, weights in WEIGHTS.items():
            shares = np.abs(weights) * np.sqrt(self.variances / SCALES)
            shots = np.maximum(queries * shares / (shares @ SCALES), 1)
            means = rng.normal(self.means, np.sqrt(self.variances / shots), (REPEATS, len(SCALES)))
            values = exponential(means) if name == "exponential ZNE" else means @ weights
            errors[name] = float(np.mean((values.clip(-1, 1) - self.value) ** 2))
        return errors


def exponential(means: Any, steepest: float = 4) -> Any:
    """Fit a decay toward 0 through the first two scales. Where they do not look like one, fit a line."""
    first, second = means[:, 0], means[:, 1]
    ratio = first / second
    return np.where((ratio > 0.5) & (ratio < steepest), first * np.sqrt(np.abs(ratio)), means @ WEIGHTS["linear ZNE"])
