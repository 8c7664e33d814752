"""The circuits that one round chooses among."""

import math

import numpy as np

from elf_pl.inference.elf.model.posterior import Posterior
from elf_pl.inference.elf.planning.angles import engineered, phase_shifted
from elf_pl.inference.elf.planning.probes import quarter_turns
from elf_pl.inference.experiment import Design
from elf_pl.inference.pricing.cost_model import DEEPEST, TINY, DesignSpace
from elf_pl.inference.tuning import TUNING
from elf_pl.likelihood.bias import degree

ONE_SIGMA = (0.16, 0.84)  # quantiles that give the main peak's width, whatever far peaks add to the std
SHIFTED_REACH = (0.45, 0.95)  # range of q * std of the candidates with a shifted phase
AROUND_MIDDLE = (0.4, 2.0)  # range of the engineered candidates' depths, over the best depth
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
        for q in (rng.uniform(*SHIFTED_REACH, TUNING.shifted) / width).tolist():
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
    depths = np.concatenate([geometric, around_middle, deep]).astype(int).tolist()
    return sorted({min(max(depth, least), deepest) for depth in depths})


def allocated_candidates(posterior: Posterior, space: DesignSpace, rng: np.random.Generator) -> list[Design]:
    """Return Chebyshev depths, the circuits already run, and engineered ones that meet the noise in other ways."""
    lower, upper = posterior.marginal.quantile(ONE_SIGMA)
    width, weights = min(posterior.marginal.std, (upper - lower) / 2), posterior.noise_weights()
    layer_error = max(math.exp(weights @ np.log(posterior.rates.layer + TINY)), TINY)
    deepest = min(space.layers_for(TUNING.reach / width) + 1, space.most_layers)
    middle = min(space.layers_for(TUNING.best_reach / width), max(int(0.5 / layer_error), 1), deepest)
    depths = _depths(space.least_layers, middle, deepest, rng)
    designs = [Design(space.scheme, layers) for layers in depths]
    if space.engineer and deepest:
        designs += _engineered_candidates(posterior, space.scheme, max(middle, 1), deepest, rng)
        if posterior.learning and space.scheme == "af":
            designs += quarter_turns(posterior, depths[:3])
    known = [own for own in posterior.counts if own.scheme == space.scheme and own.layers <= space.most_layers]
    designs += [design for design in known if space.engineer or not design.tail]
    return list(dict.fromkeys(designs))


def _engineered_candidates(
    posterior: Posterior, scheme: str, middle: int, deepest: int, rng: np.random.Generator
) -> list[Design]:
    """Return circuits with a shifted phase; and once depth has stopped growing, tuned ones."""
    theta, std = posterior.marginal.mean, posterior.marginal.std
    depths = np.rint(middle * rng.uniform(*AROUND_MIDDLE, TUNING.shifted)).clip(1, deepest).astype(int).tolist()
    designs = [phase_shifted(scheme, layers, theta, rng) for layers in depths if layers > 1]
    if degree(middle, scheme) * std > TUNING.depth_limited:
        return designs
    weights = posterior.noise_weights()
    for layers in {middle, min(2 * middle, deepest)}:
        designs.append(engineered(posterior, scheme, layers, float(posterior.fidelity(layers) @ weights), rng))
    return designs
