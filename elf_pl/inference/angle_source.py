"""What the angles of ZZ gates add to a value's error: how far off they were, times the value's slopes by them.

There is one slope for a share that all angles have in common. Those by single pairs count by their summed squares,
which is the mean square of the slope along random signs. Folding measures both with stretched circuits.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl._trials import PATTERNS, Turning
from elf_pl.inference.device.zz_angles import Deviations
from elf_pl.inference.sources import Source, Sources, of_its_own

ANGLES = "angles"  # the kind of source
SLOPE_PRIOR = 0.5  # std of a term's slope, over that of a wire that does nothing but turn
FEW_PATTERNS = 1.5  # factor on a mean square that rests on so few random signs
ANGLE_SHARE = 0.3  # of a precision, that a run leaves for this source
OF_THE_PRECISION = math.sqrt(1 - ANGLE_SHARE**2)  # what is left for all others


class Exposure(NamedTuple):
    """One ``part`` of a value, with the ``weights`` of its terms.

    ``responses`` has, for each pattern, the mean and the variance of what one step of a stretch adds to the value.
    """

    part: int
    weights: Floats
    responses: Floats | None = None


class Slopes(NamedTuple):
    """The ``common`` one with its ``variance``, and the summed ``squares`` of those by single pairs."""

    common: float
    variance: float
    squares: float

    def variance_from(self, deviations: Deviations) -> float:
        return (self.common**2 + self.variance) * deviations.common + self.squares * deviations.own

    def sources(self, deviations: Deviations, study: str) -> Sources:
        shared = Sources([(Source(ANGLES, study), self.common * math.sqrt(deviations.common))])
        return shared + of_its_own(ANGLES, self.variance_from(deviations) - shared.variance)


def _of_a_part(exposure: Exposure, turning: Turning) -> tuple[Floats, Floats]:
    """Return the mean and the variance of the slope along each pattern."""
    size, norm = np.abs(exposure.weights).sum(), np.linalg.norm(exposure.weights)
    # Terms follow a common error alike. Only those near each other share a pair.
    prior = (
        SLOPE_PRIOR * np.array([turning.angle * size, *[turning.gates * math.sqrt(size * norm)] * (PATTERNS - 1)])
    ) ** 2
    if exposure.responses is None:
        return np.zeros(PATTERNS), prior
    steps = np.array([turning.stretch(pattern) for pattern in range(PATTERNS)])
    means, variances = exposure.responses[:, 0] / steps, exposure.responses[:, 1] / steps**2
    trust = 1 / (1 + variances / prior)
    return trust * means, (1 - trust) * prior


def slopes_of(exposures: Sequence[Exposure], turnings: Sequence[Turning]) -> Slopes:
    """``turnings`` has one for each part of the problem."""
    turned = [own for own in exposures if turnings[own.part].gates and own.weights.any()]
    if not turned:
        return Slopes(0.0, 0.0, 0.0)
    means, variances = map(np.array, zip(*(_of_a_part(own, turnings[own.part]) for own in turned)))
    mean, unmeasured = means.sum(axis=0), np.array([own.responses is None for own in turned])
    common = np.sqrt(variances[unmeasured, 0]).sum() ** 2 + variances[~unmeasured, 0].sum()
    squares = FEW_PATTERNS * np.mean(mean[1:] ** 2) + variances[:, 1:].sum(axis=0).mean()
    return Slopes(float(mean[0]), float(common), float(squares))
