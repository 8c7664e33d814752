"""The errors of reading each bit, from circuits with no gates, and their correction."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.confidence import SURPRISE, UNLIKELY
from elf_pl.inference.device.carried import Carried
from elf_pl.inference.folding.outcomes import Outcomes, Products
from elf_pl.inference.pricing.device import TYPICAL_READOUT_ERROR

PRIOR_SHOTS = 25.0  # that a typical error is worth, for each state of a bit before any calibration
FAINTEST = 0.02  # contrast that is divided by; a bit with less shows nothing
CROSSTALK = 0.005  # the prior std, for each further bit, of how far a product is from what its bits alone say


class Readout:
    """A bit in the state z = +-1 is read as ``contrast * z + offset`` on average, and its errors are independent.

    What is left of a product's calibration after that is its crosstalk. Random flips make it a plain factor.
    """

    def __init__(
        self,
        circuits: Sequence[Outcomes],
        bits: int,
        carried: Carried | None = None,
        typical: Any = TYPICAL_READOUT_ERROR,
    ) -> None:
        self.circuits, self.shots, self.carried = circuits, sum(circuit.shots for circuit in circuits), carried
        shots, wrong = np.full((2, bits), PRIOR_SHOTS), np.full((2, bits), PRIOR_SHOTS * typical)
        if carried:  # few fresh shots could not tell that it has changed, so it never outweighs them
            shots = np.minimum(np.reshape(carried.readout_shots, (2, bits)), self.shots / 2 or np.inf)
            wrong = shots * np.reshape(carried.misreadings, (2, bits))
        for circuit in circuits:  # a flipped bit is in the state 1
            shots[circuit.flips, np.arange(bits)] += circuit.shots
            wrong[circuit.flips, np.arange(bits)] += circuit.counts @ circuit.rows
        self.errors = errors = wrong / shots
        self.worth = shots  # of each bit in each state, with those that the prior stands for
        self.contrast = np.maximum(1 - errors.sum(axis=0), FAINTEST)
        self.offset = errors[1] - errors[0]
        self.log_variance = np.sum(errors * (1 - errors) / shots, axis=0) / self.contrast**2  # of the contrast

    def agrees_with(self, other: "Readout") -> bool:
        """Tell whether two calibrations may be of the same errors."""
        pooled = np.average([self.errors, other.errors], axis=0, weights=[self.worth, other.worth])
        variances = pooled * (1 - pooled) * (1 / self.worth + 1 / other.worth)
        return bool(special.chdtrc(pooled.size, np.sum((self.errors - other.errors) ** 2 / variances)) > UNLIKELY)

    def readings(self, circuit: Outcomes) -> Floats:
        """Return what a 0 and a 1 count for on each bit, so that their mean is the z before any error of reading."""
        offset = np.where(circuit.flips, -self.offset, self.offset)
        return (np.array([1.0, -1.0]) - offset[:, None]) / self.contrast[:, None]

    def crosstalk(self, on_zeros: Products) -> tuple[Floats, Floats]:
        """Return the factor by which each product is off after its bits are corrected, and the variance of that."""
        ones = np.ones(len(on_zeros.coefficients))
        prior = (CROSSTALK * np.maximum(np.diff(on_zeros.starts) - 1, 0)) ** 2
        if not self.circuits or not prior.any():
            return ones, prior
        found = sum(c.shots * on_zeros.means(c, self.readings(c), ones).products for c in self.circuits)
        # Errors of single bits are corrected by their own counts, so only those that coincide by chance add noise.
        singles = on_zeros.gains**2 * (1 / self.contrast[on_zeros.bits] ** 2 - 1)
        noise = (np.expm1(on_zeros.each(np.log1p(singles))) - on_zeros.each(singles) + 1 / self.shots) / self.shots
        excess = found / self.shots - 1
        prior = np.where(prior > 0, np.maximum(prior, excess**2 - SURPRISE**2 * noise), 0)
        trust = prior / (prior + noise)
        return np.maximum(1 + trust * excess, FAINTEST), trust * noise


class Readouts:
    """The readout in each round. Rounds in a row share their calibrations for as long as those agree."""

    def __init__(
        self,
        by_round: Mapping[int, Sequence[Outcomes]],
        bits: int,
        carried: Carried | None = None,
        typical: Any = TYPICAL_READOUT_ERROR,
    ) -> None:
        self._from_round: dict[int, Readout] = {}
        self.latest, first = Readout([], bits, None, typical), 0
        before = Readout([], bits, carried) if carried else None  # plans do not count on it until it is borne out
        for number, circuits in sorted(by_round.items()):
            self.latest = Readout(circuits, bits, None, typical)
            if before and self.latest.agrees_with(before):
                self.latest = Readout([*before.circuits, *circuits], bits, before.carried, typical)
            else:
                first = number
            before = self._from_round[first] = self.latest

    def in_round(self, number: int) -> Readout:
        begun = [first for first in self._from_round if first <= number] or list(self._from_round)[:1]
        return self._from_round[begun[-1]] if begun else self.latest
