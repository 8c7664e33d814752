"""The errors of reading each bit, from circuits with no gates, and their correction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.folding.outcomes import Outcomes, Products

PRIOR_SHOTS, PRIOR_MISREADINGS = 25.0, 0.5  # what is expected of each state of a bit before any calibration
FAINTEST = 0.02  # contrast that is divided by; a bit with less shows nothing
CROSSTALK = 0.005  # the prior std, for each further bit, of how far a product is from what its bits alone say
SURPRISE = 3.0  # stds past which it is taken to be further off than that prior allows


class Readout:
    """A bit in the state z = +-1 is read as ``contrast * z + offset`` on average, and its errors are independent.

    What is left of a product's calibration after that is its crosstalk. Random flips make it a plain factor.
    """

    def __init__(self, circuits: Sequence[Outcomes], bits: int) -> None:
        self.circuits, self.shots = circuits, sum(circuit.shots for circuit in circuits)
        shots, wrong = np.full((2, bits), PRIOR_SHOTS), np.full((2, bits), PRIOR_MISREADINGS)
        for circuit in circuits:  # a flipped bit is in the state 1
            shots[circuit.flips, np.arange(bits)] += circuit.shots
            wrong[circuit.flips, np.arange(bits)] += circuit.counts @ circuit.rows
        errors = wrong / shots
        self.contrast = np.maximum(1 - errors.sum(axis=0), FAINTEST)
        self.offset = errors[1] - errors[0]
        self.log_variance = np.sum(errors * (1 - errors) / shots, axis=0) / self.contrast**2  # of the contrast

    def readings(self, flips: Any) -> Floats:
        """Return what a 0 and a 1 count for on each bit, so that their mean is the z before any error of reading."""
        offset = np.where(flips, -self.offset, self.offset)
        return (np.array([1.0, -1.0]) - offset[:, None]) / self.contrast[:, None]

    def crosstalk(self, on_zeros: Products) -> tuple[Floats, Floats]:
        """Return the factor by which each product is off after its bits are corrected, and the variance of that."""
        ones = np.ones(len(on_zeros.coefficients))
        prior = (CROSSTALK * np.maximum(np.diff(on_zeros.starts) - 1, 0)) ** 2
        if not self.circuits or not prior.any():
            return ones, prior
        found = sum(c.shots * on_zeros.means(c, self.readings(c.flips), ones).products for c in self.circuits)
        # Errors of single bits are corrected by their own counts, so only those that coincide by chance add noise.
        singles = on_zeros.gains**2 * (1 / self.contrast[on_zeros.bits] ** 2 - 1)
        noise = (np.expm1(on_zeros.each(np.log1p(singles))) - on_zeros.each(singles) + 1 / self.shots) / self.shots
        excess = found / self.shots - 1
        prior = np.where(prior > 0, np.maximum(prior, excess**2 - SURPRISE**2 * noise), 0)
        trust = prior / (prior + noise)
        return np.maximum(1 + trust * excess, FAINTEST), trust * noise
