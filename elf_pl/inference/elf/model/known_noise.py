"""The likelihood under known noise, compiled. It is most of the time of a run on a simulator."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl._jit import compiled
from elf_pl.inference.elf.model.cells import halved, normalised, too_coarse
from elf_pl.inference.elf.model.noise import Rates
from elf_pl.inference.experiment import Design, packed
from elf_pl.likelihood.kernel import bias_table

SURE = 1 + 1e-15  # stands for 1, and keeps the log likelihood of an impossible outcome finite


class CountArrays(NamedTuple):
    """Counts with an entry for each design, whose signal is ``fidelity * bias + offset``."""

    shapes: Any
    angles: Floats
    fidelity: Floats
    offset: Floats
    zeros: Floats
    ones: Floats


def as_arrays(counts: Mapping[Design, tuple[float, float]], rates: Rates, mixed_value: float) -> CountArrays:
    shapes, angles = packed(list(counts))
    fidelity = np.exp(-rates.spam - rates.layer * [design.layers for design in counts])
    measures_p = shapes[:, 0] == 0
    zeros, ones = np.array(list(counts.values()), float).reshape(-1, 2).T.copy()
    return CountArrays(shapes, angles, fidelity, mixed_value * measures_p * (1 - fidelity), zeros, ones)


@compiled
def log_likelihood_at(theta: Floats, counts: CountArrays) -> Floats:
    """Return the log likelihood of each theta, relative to fair coins."""
    biases, total = bias_table(theta, counts.shapes, counts.angles), np.zeros(theta.size)
    for design in range(len(biases)):
        zeros, ones = counts.zeros[design], counts.ones[design]
        for place in range(theta.size):
            signal = counts.fidelity[design] * biases[design, place] + counts.offset[design]
            if zeros:
                total[place] += zeros * math.log(SURE + signal)
            if ones:
                total[place] += ones * math.log(SURE - signal)
    return total


@compiled
def resolved(
    left: Floats, width: Floats, log_likelihood: Floats, counts: CountArrays, fastest: int, most_cells: int
) -> tuple[Floats, Floats, Floats]:
    """Halve cells until they resolve the posterior of a flat prior. Return them, with their log likelihood."""
    while left.size < most_cells:
        _, log_mass = normalised((log_likelihood + np.log(width)).reshape(-1, 1))
        split, _ = too_coarse(left, width, log_mass, fastest)
        if not split.any():
            break
        left, width, source = halved(left, width, split)
        new, log_likelihood = split[source], log_likelihood[source]
        log_likelihood[new] = log_likelihood_at(left[new] + width[new] / 2, counts)
    return left, width, log_likelihood
