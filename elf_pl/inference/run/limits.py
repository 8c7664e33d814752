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
BISECTIONS, BRACKET = 40, 60.0  # steps of the search for a common half-width, and the range of its logarithm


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

    def cost_of(need: Need, own_ends: Sequence[float], level: float) -> Projection:
        aim = max(level * (need.precision or 1.0), min(own_ends))
        points = [curve.to(aim) for curve, end in zip(need.curves, own_ends) if end <= aim]
        return min(points, key=lambda point: _strain(point, budget))

    def costs_at(log_level: float) -> list[Projection]:
        return [cost_of(need, own_ends, math.exp(log_level)) for need, own_ends in zip(needs, ends)]

    low, high = -BRACKET / 2, BRACKET / 2
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if budget.covers(total(costs_at(middle))) else (middle, high)
    costs = costs_at(high)
    spare = budget.less(*total(costs)).share(1 / len(needs))
    return [Budget(cost.queries + spare.queries, cost.price + spare.price) for cost in costs]
