"""What the terms on one device tell each other about its noise.

Their circuits differ, so they cannot share one fidelity. Each gets a broad prior from the best-measured others, at
their rates and at those rates scaled by gate count, and its own counts can overrule it.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.model.noise import default_prior
from elf_pl.inference.unit_state import UnitState

DONORS = 3
SCATTER = 0.6  # relative spread of a rate among terms: lower shares more, and is wrong more often
ESCAPE = 0.1  # prior chance that a term is like none of the others


def _borrowed(means: Floats, shapes: Floats, layer: Floats, spam: Floats) -> Floats:
    """Return the log density of a mixture of gamma distributions, with one row of (layer, spam) for each."""
    rates, means, shapes = np.stack([layer, spam]), means[:, :, None], shapes[:, :, None]
    ratio = shapes * rates / means
    parts = np.sum(shapes * np.log(ratio) - ratio - np.log(rates) - special.gammaln(shapes), axis=1)
    mixed = np.logaddexp.reduce(parts, axis=0) + math.log((1 - ESCAPE) / len(parts))
    return np.logaddexp(mixed, math.log(ESCAPE) + default_prior(layer, spam))


def share_noise(states: Sequence[UnitState], sizes: Sequence[Sequence[int]]) -> None:
    """Give each state a noise prior from other states' counts, never from its own."""
    donors = []
    for index in sorted(range(len(states)), key=lambda index: -states[index].queries)[: DONORS + 1]:
        posterior = states[index].posterior
        rates, weights = np.stack(posterior.rates[:2]), posterior.noise_weights(default_prior)
        mean = rates @ weights
        spread = ((rates - mean[:, None]) ** 2 @ weights) / mean**2
        if states[index].deepest:
            donors.append((index, mean, np.maximum(1 / (SCATTER**2 + spread), 1.0)))
    for index, state in enumerate(states):
        rows = [
            (mean * scale, shape)
            for donor, mean, shape in [donor for donor in donors if donor[0] != index][:DONORS]
            for scale in (1.0, np.add(sizes[index], 2) / np.add(sizes[donor], 2))
        ]
        if rows:
            state.posterior.set_noise_prior(partial(_borrowed, *map(np.array, zip(*rows))))
            state.refresh()
