"""The pacing of a sum whose terms are all folded: how far each round goes, and what it may cost."""

import math

import numpy as np

from elf_pl.inference.experiment import Request
from elf_pl.inference.pricing.allocation import Aim
from elf_pl.inference.pricing.curves import Projection
from elf_pl.inference.pricing.patch_worth import PRICE_OF_THE_RATE
from elf_pl.inference.run.goals import growth_for
from elf_pl.inference.run.standing import Standing
from elf_pl.inference.run.subject import Turn
from elf_pl.inference.sums.allocated_rounds import allocated_round
from elf_pl.inference.sums.parts import SumParts
from elf_pl.inference.tuning import TUNING

# Folding starts with a small round, which shows the noise that the rest is planned for.
PILOT_SHARE = 0.04  # of the price that is expected
PILOT_SHOTS = 1500, 30_000  # but as much as the first number of shots costs, and no more than the second
NEARLY = 1.5  # a price within this factor of what is expected of the whole rest is taken to be that rest
LEAST_ROUND = 0.08  # of the queries so far: a rest of the budget that buys less is not worth a round


def folded_round(parts: SumParts, turn: Turn, standing: Standing, expected: Projection) -> list[Request]:
    """Plan a round of a run that is ``expected`` to end at this point of its curve."""
    most = _most_price(parts, turn, expected.price)
    requests: list[Request] = []
    while not requests and NEARLY * most < turn.budget.price:  # a small rest of a budget would buy little
        requests = _all_the_way(parts, turn._replace(budget=turn.budget._replace(price=most)), expected)
        most = most * TUNING.round_growth if most < expected.price else math.inf  # the least round may cost more
    requests = requests or _all_the_way(parts, turn, expected)
    may_finish = standing.changing or TUNING.allocated_aim * standing.half_width <= (parts.settings.goal.precision or 0)
    queries = sum(request.shots * request.design.cost for request in requests)
    too_small = queries < LEAST_ROUND * sum(group.queries for group in parts.folded)
    return [] if turn.budget.limited and too_small and not may_finish else requests


def _with_luck(parts: SumParts, turn: Turn, expected: float) -> float:
    """Return what the rest costs if the rate is a std lower than it seems. A later round can buy what that lacks.

    Where that would save little, a round may cost somewhat more than is expected, and so spare the next.
    """
    if turn.rounds_left is not None:
        return NEARLY * expected
    fits = [group.fit(parts.weights) for group in parts.folded]
    doubt = np.average([fit.rate * fit.found.log_rate_std for fit in fits], weights=[fit.variance for fit in fits])
    share = math.exp(-PRICE_OF_THE_RATE * doubt)
    return expected * (NEARLY if NEARLY * share > 1 else share)


def _most_price(parts: SumParts, turn: Turn, expected: float) -> float:
    """Return what a round of folding may cost, for how little is known so far."""
    groups, precision = parts.folded, parts.settings.goal.precision
    fees = groups[0].tariff.round
    if turn.rounds_left == 1:
        return math.inf
    if any(group.shots for group in groups):
        most = growth_for(turn, precision, expected) * turn.bill + TUNING.finish * fees
        if precision is not None:
            most = min(most, max(_with_luck(parts, turn, expected), turn.bill / 2) + TUNING.finish * fees)
    else:
        a_shot_of_each = sum(group.tariff.shot for group in groups)
        least, largest = (shots * a_shot_of_each for shots in PILOT_SHOTS)
        most = max(min(max(PILOT_SHARE * expected, least), largest) + fees, TUNING.finish * fees)
    return NEARLY * most if expected < NEARLY * most else most


def _all_the_way(parts: SumParts, turn: Turn, expected: Projection) -> list[Request]:
    """Plan all the way to the precision, the floor or the end of the budget."""
    reading = parts.read([])
    target = limit = 0.0
    if (precision := parts.settings.goal.precision) is not None:
        limit = reading.limit() + parts.slack
        stops_short = expected.half_width > precision and not turn.budget.limited
        # Among many preps some need a further round in any case. So only a round's fee calls for a margin.
        shares_rounds = parts.tariffs[0].round and any(group.calibration_share < 1 for group in parts.folded)
        wanted = precision / TUNING.allocated_aim if shares_rounds and turn.rounds_left is None else precision
        target = max(expected.half_width if stops_short else wanted, TUNING.near_floor * limit)
    aim = Aim(target, limit, math.inf, turn.rounds_left == 1, math.inf)
    return allocated_round(parts, reading, aim, turn)
