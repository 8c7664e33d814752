"""Whether a limit binds, and how runs share one that does.

A round is first planned as if there were no limits. It stands if they leave room for it, and so a limit that does not
bind changes nothing. Only otherwise is it planned again, for what they allow.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from elf_pl.inference.pricing.curves import PriceCurve, Projection, regret
from elf_pl.inference.pricing.price import Budget

SMALL_ROUND = 0.1  # share of a budget that a round may take, whatever is expected of the rest of the run
SPARE_ROUNDS = 3  # max_rounds binds once it leaves less than twice the rounds that are expected, and so many more
# A curve is a guess until there are counts. So a new run gets what takes it to the first share of its half-width, but
# no more than an even share of the budget, and no less than the second share of that.
FIRST_LOOK, LEAST_SHARE = 0.25, 0.25
BISECTIONS, BRACKET = 20, 60.0  # steps of the search for a common half-width, and the range of its logarithm


class Need(NamedTuple):
    """What a run would do with more money: it has paid ``bill``, and may go on along any of its ``curves``."""

    curves: Sequence[PriceCurve]
    precision: float | None
    bill: float


def best_end(need: Need, budget: Budget) -> Projection:
    ends = [curve.end(need.precision, need.bill, budget) for curve in need.curves]
    return min(ends, key=lambda end: regret(end, need.precision, need.bill))


def total(costs: Sequence[Budget | Projection]) -> Budget:
    return Budget(sum(cost.queries for cost in costs), sum(cost.price for cost in costs))


def is_small(round_cost: Budget, budget: Budget) -> bool:
    return budget.share(SMALL_ROUND).covers(round_cost)


def rounds_bind(rounds_left: int, expected: float) -> bool:
    return rounds_left < 2 * expected + SPARE_ROUNDS


def _strain(cost: Budget | Projection, budget: Budget) -> float:
    """Return the share of a budget that a cost takes."""
    return max(cost.queries / max(budget.queries, 1e-300), cost.price / max(budget.price, 1e-300))


def shares_of(budget: Budget, needs: Sequence[Need]) -> list[Budget]:
    """Share a budget so that the half-widths come out alike, each over its own precision.

    A run that cannot get so narrow has what takes it to its end. What none needs is shared evenly.
    """
    ends = [[curve.end(need.precision, need.bill).half_width for curve in need.curves] for need in needs]

    def cost_to(need: Need, own_ends: Sequence[float], half_width: float) -> Budget:
        aim = max(half_width, min(own_ends))
        points = [curve.to(aim) for curve, end in zip(need.curves, own_ends) if end <= aim]
        return total([min(points, key=lambda point: _strain(point, budget))])

    def for_a_first_look(need: Need, own_ends: Sequence[float]) -> Budget:
        if need.bill:
            return Budget(0, 0)
        cost = cost_to(need, own_ends, FIRST_LOOK * need.curves[0].half_widths[0])
        even_shares = _strain(cost, budget) * len(needs)
        return cost.share(min(max(even_shares, LEAST_SHARE), 1) / even_shares) if even_shares else cost

    least = list(map(for_a_first_look, needs, ends))

    def costs_at(log_level: float) -> list[Budget]:
        aims = [math.exp(log_level) * (need.precision or 1.0) for need in needs]
        costs = map(cost_to, needs, ends, aims)
        return [max(pair, key=lambda cost: _strain(cost, budget)) for pair in zip(costs, least)]

    low, high = -BRACKET / 2, BRACKET / 2
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if budget.covers(total(costs_at(middle))) else (middle, high)
    costs = costs_at(high)
    spare = budget.less(*total(costs)).share(1 / len(needs))
    return [Budget(cost.queries + spare.queries, cost.price + spare.price) for cost in costs]
