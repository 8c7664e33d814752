"""A check that needs no model of the noise but this: noise takes contrast away, and more layers never bring it back.

The signal of a design is m + F (bias - m), where m is the mixed value and F the contrast that is left. For each theta
the counts allow a range of F at each depth. Some F that does not grow with depth must lie in all of those ranges.
The model of gate noise cannot make this check itself. It trusts counts less where a layer's error is large, so it can
explain anything by a large error.
"""

import math

import numpy as np

from elf_pl.inference.elf.model.posterior import Posterior
from elf_pl.inference.experiment import biases

STDS = 4.0  # of shot noise, by which a signal may be off
LOPSIDED_READOUT = 0.06  # by which it may be off besides
BEYOND_FADING = 0.6  # and by this times F (1 - F), since on its way to the mixed state a layer's noise does more
CONTRASTS = np.linspace(0, 1, 51)
LEAST_CONTRAST = 0.5  # with no layers. One layer has more than twice the prep's gates, so less leaves it no signal
PHASE_STEP = 0.05  # radians of the fastest bias between the thetas that are tried
MOST_THETAS = 2000  # designs that are too deep for so many to resolve are passed over


def unexplained_depth(posterior: Posterior, low: float, high: float) -> int | None:
    """Return the least depth by which the counts rule out every value between ``low`` and ``high``, if there is one."""
    first, last = math.acos(min(high, 1.0)), math.acos(max(low, -1.0))
    counts = posterior.unweighted_counts()
    resolved = [design for design in counts if design.degree * (last - first) < MOST_THETAS * PHASE_STEP]
    if not (designs := sorted(resolved, key=lambda design: design.layers)):
        return None
    thetas = np.linspace(first, last, math.ceil(max(own.degree for own in designs) * (last - first) / PHASE_STEP) + 1)
    most_contrast = np.ones((len(thetas), 1))  # that the shallower depths leave; below 0 where they rule a theta out
    for design, bias in zip(designs, biases(designs, thetas)):
        zeros, ones = counts[design]
        expected = posterior.signal([design], bias[None, :, None], CONTRASTS)[0]
        shot_noise = np.sqrt((1 - expected**2).clip(0) / (zeros + ones)) + 1 / (zeros + ones)
        beyond_fading = BEYOND_FADING * CONTRASTS * (1 - CONTRASTS) if design.layers else 0.0
        tolerance = STDS * shot_noise + LOPSIDED_READOUT + beyond_fading
        fits = (np.abs(expected - (zeros - ones) / (zeros + ones)) <= tolerance) & (most_contrast >= CONTRASTS)
        fits &= (0.0 if design.layers else LEAST_CONTRAST) <= CONTRASTS
        most_contrast = np.where(fits, CONTRASTS, -1.0).max(axis=1, keepdims=True)
        if most_contrast.max() < 0:
            return design.layers
    return None
