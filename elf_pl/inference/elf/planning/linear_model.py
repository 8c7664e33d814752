"""What any round of shots would teach about the value of one P.

Over the posterior, the value and the candidates' signals have a joint covariance. A round measures some signals, each
with the variance (1 - s^2) / shots, and the best linear estimate of the value then has a variance that is known in
closed form. For one shot this is the paper's variance reduction factor. The true posterior does at least as well.
"""

import math
from typing import NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.elf.model.gate_noise import GateNoisePosterior
from elf_pl.inference.elf.model.posterior import Posterior, information
from elf_pl.inference.elf.planning.candidates import allocated_candidates
from elf_pl.inference.experiment import Design
from elf_pl.inference.pricing.cost_model import DesignSpace
from elf_pl.inference.tuning import TUNING

CORE = (0.03, 0.97)  # quantiles of theta; particles further outside than their distance apart are rival peaks
LEAST_SHOT_VARIANCE = 0.01  # a nearly sure outcome says less than its variance suggests, until it has been seen
EXACT = 1e-6  # share of a signal's variance that stands for an exact measurement


class ShotNoise(NamedTuple):
    """n shots in one round measure a design's signal with the variance ``of_a_shot / n + of_a_round + lasting``."""

    of_a_shot: Floats
    of_a_round: Floats
    lasting: Floats


class LinearModel:
    """``covariance`` is that of the ``designs``' signals and, in its last row, of the value."""

    def __init__(self, posterior: Posterior, space: DesignSpace, unflipped: float, rng: np.random.Generator) -> None:
        self.designs: list[Design] = allocated_candidates(posterior, space, rng)
        self.layers = np.array([design.layers for design in self.designs])
        particles = posterior.particles(TUNING.allocated_particles, rng)
        theta, self.weights = posterior.theta[particles.cell], particles.weight
        self.values = np.cos(theta)
        low, high = posterior.marginal.quantile(CORE)
        self.rival = (theta < 2 * low - high) | (theta > 2 * high - low)
        signals, unknown = posterior.signals(self.designs, particles), np.zeros((len(self.designs), 0))
        if isinstance(posterior, GateNoisePosterior):
            terms = posterior.terms(self.designs, posterior.median, [unflipped] * len(self.designs))[0]
            learned = posterior.learned_terms(particles)
            signals = signals + np.where(self.rival, 0.0, terms @ learned.mean)  # the terms hold near the median alone
            unknown = terms @ learned.root
        self.signals = signals.clip(-1, 1)
        weights = np.where(self.rival, 0.0, self.weights) / self.weights[~self.rival].sum()
        rows = np.vstack([signals, self.values])
        centred = (rows - (rows @ weights)[:, None]) * np.sqrt(weights)
        self.covariance = centred @ centred.T
        self.covariance[:-1, :-1] += unknown @ unknown.T
        self.variance = max(float(self.covariance[-1, -1]), 1e-300)
        self.layer_error = posterior.layer_error if isinstance(posterior, GateNoisePosterior) else 0.0
        self.noise = self._shot_noise(posterior, self.signals**2 @ weights)

    def _shot_noise(self, posterior: Posterior, mean_square: Floats) -> ShotNoise:
        of_a_shot, none = np.maximum(1 - mean_square, LEAST_SHOT_VARIANCE), np.zeros(len(self.designs))
        if not isinstance(posterior, GateNoisePosterior):
            return ShotNoise(of_a_shot, none, none)
        # A design that has been run keeps its stray part, so further shots of it are worth less than the first.
        stray = np.array([posterior.stray_variance(design) for design in self.designs])
        known = information(*np.array([posterior.counts.get(design, (0, 0)) for design in self.designs]).T)
        worn = 1 / np.maximum(1 - known * stray, 1e-3)
        return ShotNoise(
            of_a_shot * worn**2, posterior.wander_variance(self.layers, np.sqrt(mean_square)), stray * worn
        )

    def floor_share(self) -> float:
        """Return the share of the value's variance that is left once every candidate is measured very well."""
        if not self.layer_error:
            return 0.0
        signals, with_value = self.covariance[:-1, :-1], self.covariance[:-1, -1]
        resolution = (TUNING.resolution * self.layer_error) ** 2 * np.exp(-self.layer_error * self.layers)
        measured = signals + np.diag(self.noise.lasting + resolution + EXACT * signals.diagonal() + 1e-300)
        share = 1 - with_value @ np.linalg.solve(measured, with_value) / self.variance
        return min(max(share, 0.0), 1.0) if math.isfinite(share) else 0.0
