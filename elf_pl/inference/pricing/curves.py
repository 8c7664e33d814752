"""The one model of cost: curves of price against error.

Each part gives a :class:`PartCurve`, of its variance against what is still spent on it. The parts of a problem add up
to a :class:`PriceCurve`, of the half-width against the price. The choice of method, the sharing of a budget, the rule
for stopping near the floor and the warnings before spending all read those.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from elf_pl._checks import Floats
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.settings import Goal, Limits
from elf_pl.inference.tuning import TUNING


class PartCurve(NamedTuple):
    """Rising ``prices`` and ``queries`` with falling ``variances``, from the present point on.

    No price lowers the variance below the ``floor``. The way takes about so many ``rounds``, whose fees are left out.
    """

    prices: Floats
    queries: Floats
    variances: Floats
    floor: float
    rounds: int

    def times(self, scale: float) -> "PartCurve":
        """Return the curve of a value that is multiplied by ``scale``."""
        return self._replace(variances=scale**2 * self.variances, floor=scale**2 * self.floor)


class Projection(NamedTuple):
    """A point of a curve: the half-width that a further price and further queries come to. ``floor`` is the curve's."""

    half_width: float
    price: float
    queries: float
    floor: float


class PriceCurve(NamedTuple):
    """Rising ``prices`` and ``queries`` with falling ``half_widths``, from the present point on."""

    prices: Floats
    queries: Floats
    half_widths: Floats
    floor: float

    def to(self, half_width: float) -> Projection:
        """Return the cheapest point that is so narrow, or else the last."""
        half_width = min(max(half_width, self.half_widths[-1]), self.half_widths[0])
        if half_width == self.half_widths[0]:
            return Projection(float(half_width), 0.0, 0.0, self.floor)
        price, queries = (np.interp(-(half_width**2), -(self.half_widths**2), own) for own in self[:2])
        return Projection(float(half_width), float(price), float(queries), self.floor)

    def narrowest_for(self, budget: Budget) -> float:
        squares = self.half_widths**2
        return math.sqrt(
            max(np.interp(budget.price, self.prices, squares), np.interp(budget.queries, self.queries, squares))
        )

    def starting_at(self, half_width: float) -> "PriceCurve":
        """Return the curve with its excess over the floor scaled so that it starts here."""
        floor = min(self.half_widths[-1], half_width)
        excess = self.half_widths**2 - self.half_widths[-1] ** 2
        squares = floor**2 + excess * (half_width**2 - floor**2) / max(excess[0], 1e-300)
        return self._replace(half_widths=np.sqrt(squares))

    def end(self, precision: float | None, bill: float, budget: Budget = Budget()) -> Projection:
        """Return where a run ends that has paid ``bill`` so far.

        That is at the precision or the end of the budget. Near the floor it may be earlier: see :func:`regret`.
        """
        narrowest = max(self.narrowest_for(budget), self.floor)
        if precision is None:
            return self.to(narrowest)
        narrowest = max(narrowest, precision)
        may_stop = (narrowest < self.half_widths) & (self.half_widths <= TUNING.floor_in_sight * self.floor)
        ends = [self.to(half_width) for half_width in (narrowest, *self.half_widths[may_stop])]
        return min(ends, key=lambda end: regret(end, precision, bill))


def regret(end: Projection, precision: float | None, bill: float) -> float:
    """Return how bad it is to end here, after paying ``bill`` so far. The lowest is best.

    Plain sampling pays 2% more for an interval that is 1% narrower, and near the floor that number grows without
    bound. A run that is short of its precision pays up to ``dearest_percent``, and somewhat more to reach it.
    """
    if precision is None:
        return TUNING.dearest_percent * math.log(end.half_width + 1e-300)
    of_the_price = math.log(bill + end.price + 1e-300)
    if end.half_width <= precision:
        return of_the_price
    return (
        of_the_price
        + math.log(TUNING.worth_of_reaching)
        + TUNING.dearest_percent * math.log(end.half_width / precision)
    )


def _steps(curve: PartCurve) -> Floats:
    """Return rows of each step's gain for its price, and its price, queries and gain.

    A step that gains little may lead to one that gains much. Such steps share their mean gain, so all come in order.
    """
    prices, queries, gains = np.diff(curve.prices), np.diff(curve.queries), -np.diff(curve.variances)
    prices = np.maximum(prices, 1e-300)
    worth = optimize.isotonic_regression(gains / prices, weights=prices, increasing=False).x if len(prices) else prices
    return np.array([worth, prices, queries, gains])


def added_up(parts: Sequence[PartCurve], shared: float, goal: Goal, limits: Limits, round_price: float) -> PriceCurve:
    """Return the curve on which each further price goes to the part that gains the most from it.

    ``shared`` is a variance that the parts' floors add by being alike.
    """
    worth, prices, queries, gains = np.hstack([np.zeros((4, 0)), *map(_steps, parts)])
    order = np.argsort(-worth, kind="stable")
    prices, queries = (np.cumsum(np.append(0, own[order])) for own in (prices, queries))
    last = sum(part.variances[-1] for part in parts) + shared
    variances = last + np.append(np.cumsum(gains[order][::-1])[::-1], 0)
    fees = round_price * min(max((part.rounds for part in parts), default=0), limits.max_rounds or math.inf)
    quantile = normal_quantile(goal.confidence)
    floor = TUNING.near_floor * quantile * math.sqrt(sum(part.floor for part in parts) + shared)
    half_widths = quantile * np.sqrt(variances)
    # The fees come first, and gain nothing.
    return PriceCurve(np.append(0, prices + fees), np.append(0, queries), np.append(half_widths[0], half_widths), floor)
