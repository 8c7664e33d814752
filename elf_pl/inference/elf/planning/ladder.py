"""A ladder: ever deeper circuits in one round, for a round that has to go far with no counts to guide it."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.elf.model.posterior import Posterior
from elf_pl.inference.experiment import Design
from elf_pl.inference.pricing.cost_model import DesignSpace
from elf_pl.inference.tuning import TUNING

JITTER = (0.9, 1.1)  # on each depth, so that no two share their dead spots
LEAST_CONTRAST = 1e-4


class LadderShape(NamedTuple):
    """The shape of a ladder; see the constants ``ladder_*`` in ``tuning.py``."""

    reach: float
    caution: float
    gain: float


def ladder(
    posterior: Posterior,
    space: DesignSpace,
    deepest: int,
    stds: tuple[float, float],
    shape: LadderShape,
    rng: np.random.Generator,
    expected: Noise | None = None,
) -> Counter[Design]:
    """Return ever deeper circuits that take theta from the first of ``stds`` to the second.

    Each depth is planned as if the counts of those below were in, and adds the share ``shape.gain`` to the
    information. Averaged over its unknown phase, a shot's Fisher information is q^2 (1 - sqrt(1 - f^2)).
    Where there is an ``expected`` noise, f is taken from that and not from the posterior.
    """
    (std, target), weights = stds, posterior.noise_weights()
    if posterior.learning:
        survived = max((design.layers for design in posterior.counts), default=1)
        deepest = min(deepest, TUNING.depth_growth * (survived + 1))
    planned: Counter[Design] = Counter()
    while std > target:
        reach = shape.reach / math.sqrt(1 + shape.caution * math.log(std / target))
        layers = min(space.layers_for(reach / std * rng.uniform(*JITTER)), deepest)
        if layers == deepest:  # neighbouring depths, lest the only one sit at a dead spot
            layers = max(space.least_layers, layers - int(rng.integers(0, 2 + layers // 3)))
        fidelity = expected.fidelity(layers) if expected else float(posterior.fidelity(layers) @ weights)
        contrast = max(1 - math.sqrt(max(1 - fidelity**2, 0)), LEAST_CONTRAST)
        each = (space.degree(layers) * std) ** 2 * contrast
        shots = max(1, round(min(shape.gain, (std / target) ** 2 - 1) / each))
        planned[Design(space.scheme, layers)] += shots
        std /= math.sqrt(1 + shots * each)
    return planned
