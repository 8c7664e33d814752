"""How far the signal of one random twirl lies from the mean over all twirls.

A twirl gives each gate's coherent error a random sign, so the errors add up as a random walk. Over L layers of error
r that leaves the variance ``coherence * r (L + 1/2) exp(-r L)``. The coherence is about 0.001 for amplitude damping
and 0.1 for a miscalibrated gate. It is learned from how much the twirls of one design disagree.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

COHERENCES = np.array([0.001, 0.003, 0.01, 0.03, 0.1, 0.3])
PRIOR = np.array([0.15, 0.1, 0.2, 0.3, 0.2, 0.05])


def random_walk(layers: Any, layer_error: float) -> Any:
    return layer_error * (layers + 0.5) * np.exp(-layer_error * layers)


class TwirlScatter:
    def __init__(self, coherences: Any = COHERENCES, prior: Any = PRIOR) -> None:
        self.coherences, self.prior = coherences, prior
        # For each set of twirls: layers, degrees of freedom, chi squared, and the information in one twirl's shots.
        self._sets: list[tuple[float, int, float, float]] = []

    def tell(self, layers: int, twirls: Sequence[tuple[int, int]]) -> None:
        """Take the (zeros, ones) of twirls of one design that were alike in all else."""
        if len(twirls) < 2:
            return
        zeros, ones = np.array(twirls, float).T
        shots = zeros + ones
        mean = (zeros.sum() - ones.sum()) / shots.sum()
        if abs(mean) < 1:
            chi_squared = shots @ ((zeros - ones) / shots - mean) ** 2 / (1 - mean**2)
            self.add(layers, len(twirls) - 1, chi_squared, shots.mean() / (1 - mean**2))

    def add(self, layers: float, freedom: int, chi_squared: float, information: float) -> None:
        self._sets.append((layers, freedom, chi_squared, information))

    def variance(self, layers: Any, layer_error: float) -> Any:
        """Return the expected variance of one twirl's signal."""
        depths, freedom, chi_squared, information = np.array(self._sets, float).reshape(-1, 4).T
        dispersion = 1 + self.coherences[:, None] * information * random_walk(depths, layer_error)
        log_likelihood = -(np.log(dispersion) @ freedom + (1 / dispersion) @ chi_squared) / 2
        return special.softmax(log_likelihood + np.log(self.prior)) @ self.coherences * random_walk(layers, layer_error)
