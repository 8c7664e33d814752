"""Noticing a finite difference that a front end was not told of, such as SciPy's default. Of estimates, it is noise."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from elf_pl.circuits.light_cones import FlatPrep

ASSUMED_PRECISION = 1e-2  # where there is a budget and no precision
SAME = 1e-12  # parameters that differ by less are equal but for rounding
# Circuits that differ by less than these are a finite difference: PennyLane's in one batch, or SciPy's in two.
WITHIN_A_BATCH, BETWEEN_BATCHES = 3e-5, 1e-7
FINDING = "two circuits differ by far less than the precision, so a finite difference between them is noise"


class StepWatch:
    """Compares each prep with the one before it."""

    def __init__(self) -> None:
        self._layout: list[Any] = []
        self._values = np.zeros(0)

    def sees_a_tiny_step(self, preps: Iterable[FlatPrep], precision: float | None) -> bool:
        found = False
        for place, prep in enumerate(preps):
            layout = [(gate.name, gate.wires) for gate in prep.gates]
            values = np.array([value for gate in prep.gates for value in gate.params])
            if layout == self._layout:
                step = np.abs(values - self._values).max(initial=0)
                tiny = WITHIN_A_BATCH if place else BETWEEN_BATCHES
                found = found or SAME < step < min(tiny, precision or ASSUMED_PRECISION)
            self._layout, self._values = layout, values
        return bool(found)
