"""The circuits that one round chooses among."""

import math

import numpy as np

from elf_pl.inference.experiment import Design
from elf_pl.inference.model.posterior import Posterior
from elf_pl.inference.planning.angles import phase_shifted
from elf_pl.inference.planning.cost_model import DEEPEST, DesignSpace
from elf_pl.inference.planning.probes import quarter_turns
from elf_pl.inference.planning.tuning import TUNING

ONE_SIGMA = (0.16, 0.84)  # quantiles that give the main peak's width, whatever far peaks add to the std
SHIFTED_REACH = (0.45, 0.95)  # range of q * std of the candidates with a shifted phase
CLEAR_OF_ENDS = 10  # stds between theta and 0 or pi, short of which a shifted phase is of no use


def candidates(
    posterior: Posterior, space: DesignSpace, best_layers: int, most_layers: int, rng: np.random.Generator
) -> list[Design]:
    """Return shallow depths, which tell far peaks apart, and many near the best, for their different phases."""
    std, theta = posterior.marginal.std, posterior.marginal.mean
    lower, upper = posterior.marginal.quantile(ONE_SIGMA)
    width = min(std, (upper - lower) / 2)
    deepest = min(space.layers_for(TUNING.reach / width) + 1, most_layers, 4 * best_layers + 3)
    middle = min(space.layers_for(TUNING.best_reach / std), best_layers, deepest)
    depths = _depths(space.least_layers, middle, deepest, rng)
    designs = [Design(space.scheme, layers) for layers in depths]
    still_growing = space.degree(best_layers) * std > TUNING.depth_limited
    if space.engineer and deepest > 3 and math.sin(theta) > CLEAR_OF_ENDS * std and still_growing:
        for q in rng.uniform(*SHIFTED_REACH, TUNING.shifted) / width:
            designs.append(phase_shifted(space.scheme, min(max(space.layers_for(q), 2), deepest), theta, rng))
    if posterior.learning and space.engineer and space.scheme == "af":
        designs += quarter_turns(posterior, depths[:4])
    if best_layers < DEEPEST:  # depth will stop growing, so earlier circuits stay useful
        known = [design for design in posterior.counts if design.scheme == space.scheme and design.layers <= deepest]
        designs += [d for d in known[-TUNING.reused :] if d not in designs and (space.engineer or not d.tail)]
    return designs


def _depths(least: int, middle: int, deepest: int, rng: np.random.Generator) -> list[int]:
    if deepest < TUNING.candidates:
        return list(range(least, deepest + 1))
    quarter = TUNING.candidates // 4
    geometric = (deepest + 1) ** ((np.arange(quarter) + rng.random(quarter)) / quarter) - 1
    around_middle = rng.uniform(0.4 * middle, min(deepest, 2 * middle) + 1, 2 * quarter)
    deep = rng.uniform(deepest / 3, deepest + 1, quarter)
    return np.unique(np.concatenate([geometric, around_middle, deep]).astype(int).clip(least, deepest)).tolist()
