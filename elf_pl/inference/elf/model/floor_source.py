"""The source that the floors of different words share.

On one device, the bias that gate noise leaves is largely a function of the value. Words that are images of each other
err alike, and words of unlike values less so. So the source is a random function of theta, made of a few bumps. A word
and its negative have opposite errors.
"""

import math

import numpy as np

from elf_pl._checks import Floats

# Of the floor's variance. The rest belongs to a word's own qubits, so that a difference of like words keeps an error.
OF_THE_DEVICE = 0.5
BUMP_WIDTH = 0.3  # in theta
_CENTRES = np.arange(0, math.pi / 2 + BUMP_WIDTH, BUMP_WIDTH)


def floor_in_common(theta: Floats | float, theta_std: Floats | float) -> Floats:
    """Return the sensitivity to each bump (the last axis) of a floor whose std is 1. A value near 0 has no sign."""
    value = np.cos(theta)
    sign = value / np.hypot(value, theta_std)
    bumps = np.exp(-(np.subtract.outer(np.arccos(np.abs(value)), _CENTRES) ** 2) / (2 * BUMP_WIDTH**2))
    return math.sqrt(OF_THE_DEVICE) * np.expand_dims(sign, -1) * bumps / np.linalg.norm(bumps, axis=-1, keepdims=True)
