"""What a chip's patches are worth to a part, and so how many of the best it should use.

K patches make a shot K times cheaper. But their mean error is e times that of the best qubits, which raises both the
shots that a precision takes and the floor.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from elf_pl._checks import Floats

NEIGHBOURS = 1.2  # factor on the errors that plans allow for, since a calibration is not taken with a full chip at work
PRICE_OF_THE_RATE = 5.0  # folding's price of a precision grows about as exp(5 w)
PRICE_OF_THE_READOUT = 4.0  # and either method's as exp(4 e), for the errors e of the bits that a term is read from
FLOOR_POWER = {"elf": 2.0, "folded": 1.3}  # of the error
CLEAR_OF_THE_FLOOR = 1.3  # the precision over the floor of the patches, at the least


class Worth(NamedTuple):
    """For the best 1, 2, ... patches together: the price of equal information and the floor, over those alone."""

    prices: Floats
    floors: Floats

    def for_a_precision(self, floor: float, precision: float) -> int:
        """Return the number of patches that reach it most cheaply. Near a floor, the price rises steeply."""
        floors = floor * self.floors / precision
        steepness = 1 / np.maximum(1 - floors**2, 1e-9)
        prices = np.where(CLEAR_OF_THE_FLOOR * floors <= 1, self.prices * steepness, math.inf)
        return int(np.argmin(prices)) + 1

    def for_a_budget(self, floor: float, half_width: float) -> int:
        """Return the number that ends narrowest, where the best qubits alone would end at this half-width."""
        return int(np.argmin(max(half_width**2 - floor**2, 0) * self.prices + (floor * self.floors) ** 2)) + 1


def floor_over_the_best(error: float, method: str) -> float:
    return float(error ** FLOOR_POWER[method])


def price_on(error: Any, misreading: Any, method: str, rate: float) -> Any:
    """Return the price of equal information with this relative error, and these further errors of reading a term.

    ``rate`` is the error that a folded term meets on the best qubits.
    """
    gates = error**2 if method == "elf" else np.exp(PRICE_OF_THE_RATE * rate * (error - 1))
    return gates * np.exp(PRICE_OF_THE_READOUT * misreading)


def worth_of(errors: Sequence[float], misreadings: Sequence[float], method: str, rate: float) -> Worth:
    """Take the figures of each patch, the best first. One patch stands for the best qubits alone."""
    patches = np.arange(1, len(errors) + 1)
    error = np.where(patches > 1, np.cumsum(errors) / patches, 1.0)
    misreading = np.where(patches > 1, np.cumsum(misreadings) / patches, 0.0)
    return Worth(price_on(error, misreading, method, rate) / patches, error ** FLOOR_POWER[method])
