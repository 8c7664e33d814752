"""Sharing a sheet's patches among parts.

Different parts on one sheet make for fewer circuits. But all on a sheet get the shots of the neediest, so where shots
dominate the price, a part has the whole sheet for its copies.
"""

import math
from collections.abc import Sequence

from elf_pl.inference.copies import LEAST_VOTES
from elf_pl.inference.pricing.price import Price

MISMATCH = 0.35  # share of the shots that is wasted, times the logarithm of the parts on a sheet
SHEETS_A_PART = 50  # in a whole run, however few its shots
SHOTS_AN_ISLAND = 1.0  # that one is taken to be as much trouble as, to build and to fit


def _dealt(loads: Sequence[float], benches: int) -> tuple[list[int], float]:
    """Give each load, from the largest, to the bench that has the least. Return their benches, and the most on one."""
    totals, found = [0.0] * benches, [0] * len(loads)
    for index in sorted(range(len(loads)), key=lambda index: -loads[index]):
        found[index] = totals.index(min(totals))
        totals[found[index]] += loads[index]
    return found, max(totals)


def seats_for(loads: Sequence[float], patches: Sequence[int], price: Price, may_mix: bool) -> list[list[int]]:
    """Return the patches of each part, given what its shots would cost on all of them.

    A part keeps enough copies to outvote a broken patch. They are dealt back and forth, so that benches err alike.
    """

    def cost(benches: int) -> float:
        of_the_shots = benches * _dealt(loads, benches)[1] * (1 + MISMATCH * math.log(benches))
        a_sheet = price.circuit + SHOTS_AN_ISLAND * len(patches) * price.shot
        return of_the_shots + math.ceil(len(loads) / benches) * SHEETS_A_PART * a_sheet

    most = max(min(len(loads), len(patches) // LEAST_VOTES), 1) if may_mix else 1
    benches = min(range(1, most + 1), key=cost)
    turns = [*range(benches), *reversed(range(benches))]
    seats = [[own for place, own in enumerate(patches) if turns[place % len(turns)] == n] for n in range(benches)]
    return [seats[bench] for bench in _dealt(loads, benches)[0]]
