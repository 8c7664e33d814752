"""Engineered angles for the running posterior."""

import math

import numpy as np

from elf_pl.inference.elf.model.posterior import Posterior
from elf_pl.inference.experiment import Design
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


def phase_shifted(scheme: str, layers: int, theta: float, rng: np.random.Generator) -> Design:
    """Return Chebyshev layers whose last turns the state by a random fraction of its usual angle, near ``theta``.

    At a simple fraction of pi, Chebyshev depths offer only a few phases. Runs there then cost more, and their 95%
    intervals cover as little as 88%. Any U(x) is a turn in the Chebyshev plane between two turns about Z, and the
    V on either side can undo those, so this gives every phase at full contrast.
    """
    signed = (rng.random() - 0.5) * math.pi
    x, apart = abs(signed), math.copysign(math.pi / 2, signed)
    both = math.atan2(math.sin(x) * math.cos(theta), math.cos(x))
    return Design(scheme, layers, (np.pi / 2, (np.pi - both + apart) / 2, x, -(both + apart) / 2))
