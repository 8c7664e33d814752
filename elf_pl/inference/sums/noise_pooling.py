"""What the terms on one device tell each other about its noise.

Their circuits differ, so they cannot share one fidelity. Each gets a broad prior from the best-measured others, at
their rates and at those rates scaled by gate count, and its own counts can overrule it.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.elf.model.noise import default_prior
from elf_pl.inference.elf.unit_state import UnitState

DONORS = 3
SCATTER = 0.6  # relative spread of a rate among terms: lower shares more, and is wrong more often
SPARE_GATES = 2  # stand for the rest of a circuit, so that one with no two-qubit gates has some noise
ESCAPE = 0.1  # prior chance that a term is like none of the others


def _borrowed(means: Floats, shapes: Floats, layer: Floats, spam: Floats) -> Floats:
    """Return the log density of a mixture of gamma distributions, with one row of (layer, spam) for each."""
    rates, means, shapes = np.stack([layer, spam]), means[:, :, None], shapes[:, :, None]
    ratio = shapes * rates / means
    parts = np.sum(shapes * np.log(ratio) - ratio - np.log(rates) - special.gammaln(shapes), axis=1)
    mixed = np.logaddexp.reduce(parts, axis=0) + math.log((1 - ESCAPE) / len(parts))
    return np.logaddexp(mixed, math.log(ESCAPE) + default_prior(layer, spam))


class _Donor(NamedTuple):
    """A well-measured state's (layer, spam) rates, as gamma distributions."""

    place: int
    mean: Floats
    shape: Floats


def _donor(place: int, state: UnitState) -> _Donor:
    posterior = state.posterior
    rates, weights = np.stack(posterior.rates[:2]), posterior.noise_weights(default_prior)
    mean = rates @ weights
    spread = ((rates - mean[:, None]) ** 2 @ weights) / mean**2
    return _Donor(place, mean, np.maximum(1 / (SCATTER**2 + spread), 1.0))


def share_noise(states: Sequence[UnitState], sizes: Sequence[Sequence[int]]) -> None:
    """Give each state a noise prior from other states' counts, never from its own."""
    best_measured = sorted(range(len(states)), key=lambda place: -states[place].queries)[: DONORS + 1]
    donors = [_donor(place, states[place]) for place in best_measured if states[place].deepest]
    for place, state in enumerate(states):
        means, shapes = [], []
        for donor in [donor for donor in donors if donor.place != place][:DONORS]:
            by_gates = np.add(sizes[place], SPARE_GATES) / np.add(sizes[donor.place], SPARE_GATES)
            means += [donor.mean, donor.mean * by_gates]
            shapes += [donor.shape, donor.shape]
        if means:
            state.posterior.set_noise_prior(partial(_borrowed, np.array(means), np.array(shapes)))
            state.refresh()
