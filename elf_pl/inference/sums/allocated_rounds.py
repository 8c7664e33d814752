"""A sum's round in which shots are allocated among all of its parts, for the lowest price."""

import itertools
from collections.abc import Sequence

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.experiment import Request
from elf_pl.inference.pricing.allocation import Aim, Increment, allocate_shots
from elf_pl.inference.run.subject import Turn
from elf_pl.inference.sums.parts import Reading, SumParts


def allocated_round(
    parts: SumParts, reading: Reading, goal: Aim, turn: Turn, ladders: Sequence[list[Increment]] = ()
) -> list[Request]:
    """Plan a round for the parts of a reading. Its units, which come first, may have ``ladders``."""
    allotted = [list(ladder) for _, ladder in itertools.zip_longest(reading.parts, ladders, fillvalue=())]
    # A unit that takes a ladder is left out of the allocation, as if its error were gone.
    allocating, variances = np.array([not ladder for ladder in allotted]), reading.errors.variances

    def half_width(shares: Floats) -> float:
        return reading.errors.half_width_left(np.where(allocating, shares, 0.0)) + parts.slack

    allocators = [part.allocator(reading.open_weights) for part in reading.parts]
    at_stake, round_price = np.where(allocating, variances, 0.0), parts.tariffs[0].round
    for place, increment in allocate_shots(allocators, at_stake, half_width, goal, turn.budget, round_price):
        allotted[place].append(increment)
    requests = []
    for part, variance, increments in zip(reading.parts, variances, allotted):
        if variance > 0:
            requests += part.requests(reading.open_weights, increments, turn.number)
    return sorted(requests)
