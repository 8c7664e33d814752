"""The estimators that ours is compared with."""

import math
from typing import Any

import numpy as np

from benchmarks.testbeds.closed_form import Trial

LADDER_RATIO = 1.45


def iqae(prep: Any, precision: float, sampler: Any, shots: int = 30, transpiler: Any = None) -> tuple[Any, int]:
    """Run qiskit-algorithms' IQAE on <Z> of the prep's last qubit. Return its result and its queries."""
    from qiskit_algorithms import EstimationProblem, IterativeAmplitudeEstimation

    algorithm = IterativeAmplitudeEstimation(precision / 2, 0.05, sampler=sampler, transpiler=transpiler)
    result = algorithm.estimate(EstimationProblem(prep, [prep.num_qubits - 1]))
    return result, sum(shots * (2 * power + 1) for power in result.powers[1:])  # its list opens with a spare 0


def iqae_trial(theta: float, seed: int, precision: float = 1e-3) -> Trial:
    """Run the real IQAE, at 30 shots a round, on a one-qubit prep."""
    from qiskit import QuantumCircuit
    from qiskit.primitives import StatevectorSampler

    prep = QuantumCircuit(1)
    prep.ry(theta, 0)
    result, queries = iqae(prep, precision, StatevectorSampler(default_shots=30, seed=np.random.default_rng(seed)))
    value, (low, high), rounds = 1 - 2 * result.estimation, result.confidence_interval, len(result.powers) - 1
    covered = low <= math.sin(theta / 2) ** 2 <= high
    return Trial(theta, value - math.cos(theta), covered, queries, 0, rounds, True, False, 0.0, value)


def ladder_trial(theta: float, seed: int, deepest: int) -> Trial:
    """Maximum likelihood on a geometric ladder: one shot at the greatest depth, and one more at each lesser."""
    layers = [deepest]
    while layers[-1]:
        layers.append(min(round(layers[-1] / LADDER_RATIO), layers[-1] - 1))
    depth, shots = np.array(layers), np.arange(1, len(layers) + 1)
    zeros = np.random.default_rng(seed).binomial(shots, np.cos((2 * depth + 1) * theta / 2) ** 2)
    grid = np.linspace(0, np.pi, 100 * deepest)
    chance = np.clip(np.cos(np.outer(grid, 2 * depth + 1) / 2) ** 2, 1e-15, 1 - 1e-15)
    value = math.cos(grid[np.argmax(np.log(chance) @ zeros + np.log1p(-chance) @ (shots - zeros))])
    queries, steps = int(shots @ (2 * depth + 1)), int(shots @ np.maximum(depth, 1))
    return Trial(theta, value - math.cos(theta), False, queries, steps, 1, True, False, 0.0, value)


def sampling_trial(theta: float, seed: int, shots: int) -> Trial:
    value = 2 * np.random.default_rng(seed).binomial(shots, math.cos(theta / 2) ** 2) / shots - 1
    return Trial(theta, value - math.cos(theta), False, shots, shots, 1, True, False, 0.0, value)
