"""Engineered angles for the running posterior."""

import numpy as np

from elf_pl.inference.experiment import Design
from elf_pl.inference.posterior import Posterior
from elf_pl.likelihood.optimize import search, starts, wrapped
from elf_pl.likelihood.variance import rule_for

TUNED_LAYERS = 12  # only this many last layers are tuned: more gains little and costs time
RESTARTS, STEPS = 16, 60  # a quick search; later rounds start from what it found


def engineered(posterior: Posterior, scheme: str, layers: int, fidelity: float, rng: np.random.Generator) -> Design:
    """Return the design of this depth that most reduces the posterior's variance."""
    tuned = min(layers, TUNED_LAYERS)
    earlier = [d.tail for d in posterior.counts if d[:2] == (scheme, layers) and len(d.tail) == 2 * tuned]
    origins = (*map(np.array, earlier[-2:]), *starts(tuned, RESTARTS, rng))
    rule = rule_for(posterior.marginal, Design(scheme, layers).degree)
    _, angles = search(rule, scheme, fidelity, origins, STEPS, layers - tuned)
    return Design(scheme, layers, tuple(wrapped(angles).tolist()))
