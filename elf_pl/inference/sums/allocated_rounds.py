"""A sum's round in which shots are allocated among all of its parts, for the lowest price."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.elf.planning.pacing import stride
from elf_pl.inference.experiment import Request
from elf_pl.inference.pricing.allocation import Goal, Increment, allocate_shots
from elf_pl.inference.run.subject import Turn
from elf_pl.inference.sums.parts import Reading, SumParts


def allocated_round(
    parts: SumParts, reading: Reading, goal: Goal, distances: Sequence[float], turn: Turn
) -> list[Request]:
    """Plan a round for the parts of a reading. ``distances`` says how far log(std) of each has still to fall."""
    errors, rng, slack = reading.errors, parts.settings.rng, parts.slack
    ladders = [
        Counter()
        if turn.rounds_left is None
        else part.ladder(stride(distance, turn.rounds_left), rng(turn.number, part.index))
        for part, distance in zip(reading.parts, distances)
    ]
    # A part that takes a ladder is left out of the allocation, as if its error were gone.
    allocating = np.array([not ladder for ladder in ladders])

    def half_width(shares: Floats) -> float:
        return errors.half_width_left(np.where(allocating, shares, 0.0)) + slack

    allocators = [part.allocator(reading.open_weights) for part in reading.parts]
    variances = errors.variances
    at_stake = np.where(allocating, variances, 0.0)
    allotted: dict[int, list[Increment]] = defaultdict(list)
    for place, increment in allocate_shots(allocators, at_stake, half_width, goal, turn.budget, parts.tariffs[0].round):
        allotted[place].append(increment)
    requests = []
    for place, part in enumerate(reading.parts):
        if variances[place] > 0:
            requests += part.requests(
                reading.open_weights, allotted[place], ladders[place], rng(turn.number, part.index)
            )
    return sorted(requests)
