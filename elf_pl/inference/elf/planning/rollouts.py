"""The compiled steps of looking ahead. A *rollout* is the posterior after imagined outcomes: a row of weights."""

import math

import numpy as np

from elf_pl._checks import Floats
from elf_pl._jit import compiled
from elf_pl.inference.pricing.cost_model import TINY


@compiled
def gains(whole: Floats, zero: Floats) -> tuple[Floats, Floats, Floats]:
    """Return what one more shot of each design is expected to give, and theta's variance in each rollout.

    ``whole`` holds theta's moments 0 to 2 in each rollout, and ``zero`` their parts that go with outcome 0 of each
    design. The gains are the relative growth of 1 / std, and the fall of log(std).
    """
    _, rollouts, designs = zero.shape
    growth, fall, variance = np.zeros(designs), np.zeros(designs), np.empty(rollouts)
    for f in range(rollouts):
        variance[f] = max(whole[2, f] - whole[1, f] ** 2, TINY)
        for d in range(designs):
            mass, first, second = zero[0, f, d], zero[1, f, d], zero[2, f, d]
            for _ in range(2):
                chance = max(mass, TINY)
                ratio = variance[f] / max(second / chance - (first / chance) ** 2, TINY)
                growth[d] += chance * (math.sqrt(ratio) - 1)
                fall[d] += chance * math.log(ratio) / 2
                mass, first, second = whole[0, f] - mass, whole[1, f] - first, whole[2, f] - second  # outcome 1
    return growth / rollouts, fall / rollouts, variance


@compiled
def after_one_shot(weights: Floats, chance: Floats, draws: Floats) -> Floats:
    """Return a rollout for each draw, uniform in [0, 1], which picks the outcome of a shot with this ``chance``."""
    after = np.empty((draws.size, chance.size))
    for f in range(draws.size):
        before = weights[f % len(weights)]
        zero = (before * chance).sum()
        for particle in range(chance.size):
            likelihood = chance[particle] / zero if draws[f] < zero else (1 - chance[particle]) / (1 - zero)
            after[f, particle] = before[particle] * likelihood
    return after
