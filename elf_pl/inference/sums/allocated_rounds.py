"""A sum's round as one batch, in which all of its parts bid for shots."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.elf.planning.pacing import stride
from elf_pl.inference.elf.unit_rounds import Request
from elf_pl.inference.pricing.allocation import Goal, Lot, plan_batch
from elf_pl.inference.run.subject import Turn
from elf_pl.inference.sums.parts import Reading, SumParts


def as_batch(parts: SumParts, reading: Reading, goal: Goal, distances: Sequence[float], turn: Turn) -> list[Request]:
    """Plan a round for the parts of a reading. ``distances`` says how far log(std) of each has still to fall."""
    errors, rng, slack = reading.errors, parts.settings.rng, parts.partition.slack
    ladders = [
        Counter()
        if turn.rounds_left is None
        else part.ladder(stride(distance, turn.rounds_left), rng(turn.number, part.index))
        for part, distance in zip(reading.parts, distances)
    ]
    # A part that takes a ladder is left out of the batch, as if its error were gone.
    bidding = np.array([not ladder for ladder in ladders])

    def half_width(shares: Floats) -> float:
        return errors.half_width_left(np.where(bidding, shares, 0.0)) + slack

    bidders = [part.bidder(reading.open_weights) for part in reading.parts]
    variances = errors.variances
    at_stake = np.where(bidding, variances, 0.0)
    won: dict[int, list[Lot]] = defaultdict(list)
    for place, lot in plan_batch(bidders, at_stake, half_width, goal, turn.budget, parts.tariffs[0].round):
        won[place].append(lot)
    requests = []
    for place, part in enumerate(reading.parts):
        if variances[place] > 0:
            requests += part.requests(reading.open_weights, won[place], ladders[place], rng(turn.number, part.index))
    return sorted(requests)
