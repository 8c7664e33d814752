"""Allocating a round's shots greedily, for the lowest price. It serves gate noise, and tariffs other than by the query.

Shots are added in increments. Each is the one, over all parts and designs, that removes the most variance for its
price, where a design's first increment also pays for its circuit.
"""

import heapq
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.elf.planning.linear_model import LinearModel
from elf_pl.inference.experiment import DIRECT, Design
from elf_pl.inference.pricing.price import Budget, Tariff
from elf_pl.inference.tuning import TUNING

MOST_INCREMENTS = 150  # for each part, in one round
MOST_SHOTS = 1e15  # in one increment
CHECKS = 10  # times that the half-width is worked out while every part gets one increment


class Increment(NamedTuple):
    design: Design
    shots: int
    gain: float = 0.0  # the share of the part's variance, as it was before the round, that it removes
    price: float = 0.0  # of its shots, with their twirls
    entry: float = 0.0  # the price of its first circuit, if the round does not hold the design yet
    plan: int = 0  # for a folded group, which steps from one whole plan of the round to a larger: the one it ends on

    @property
    def whole_price(self) -> float:
        return self.price + self.entry


def shots_in(increments: Sequence[Increment]) -> Counter[Design]:
    return sum((Counter({increment.design: increment.shots}) for increment in increments), Counter())


class Allocator(ABC):
    """One part of the observable while a round is planned. ``share`` of its variance is still there.

    The circuits that this round chooses among cannot take that below ``least_share``, though later ones may.
    """

    share, least_share = 1.0, 0.0

    @abstractmethod
    def best_increment(self, wanted_gain: float, budget: Budget) -> Increment | None:
        """Return the increment with the most gain for its price. It gains no more than is wanted."""

    @abstractmethod
    def take(self, increment: Increment) -> None: ...


def shots_a_twirl(tariff: Tariff, layers: Floats, scatter: Floats) -> Floats:
    """Return k, which minimises (1 + k scatter) (shot price + circuit price / k), if that is not too few."""
    scatter = np.maximum(scatter, 1e-300)
    cheapest = np.sqrt(tariff.circuit / tariff.shot_price(layers)) / np.sqrt(scatter)
    return np.maximum(np.maximum(cheapest, TUNING.twirl_share / scatter), TUNING.twirl_shots)


class UnitAllocator(Allocator):
    """One P. ``scatter`` is the variance of one twirl of each design; ``flips`` is 2 if each needs both readouts."""

    def __init__(self, model: LinearModel, tariff: Tariff, scatter: Floats, flips: int, max_twirls: int) -> None:
        self.model, self.scatter = model, scatter
        self.per_twirl = shots_a_twirl(tariff, model.layers, scatter)
        self.shot_price = tariff.shot_price(model.layers) + tariff.circuit / self.per_twirl
        self.entry = np.full(len(model.designs), flips * tariff.circuit)
        self.queries = 2 * model.layers + 1
        own = model.noise.of_a_round + model.noise.lasting + scatter / max_twirls
        self.covariance = model.covariance + np.diag(np.append(own, 0))

    def _shot_variance(self, shots: Floats | float) -> Floats:
        return self.model.noise.of_a_shot + self.scatter * np.minimum(shots, self.per_twirl)

    def best_increment(self, wanted_gain: float, budget: Budget) -> Increment | None:
        # n shots of variance v each gain c^2 / (u + v / n), where u is the signal's variance and c its covariance.
        unknown = np.maximum(self.covariance.diagonal()[:-1], 1e-30)
        squared = self.covariance[-1, :-1] ** 2 / self.model.variance
        doubling = self._shot_variance(self.model.noise.of_a_shot / unknown) / unknown  # shots that halve u
        shots = np.maximum(TUNING.allocated_increment * doubling, np.sqrt(self.entry * doubling / self.shot_price))
        enough = doubling / np.maximum(squared / unknown / wanted_gain - 1, 1e-30)
        affordable = np.minimum(budget.queries / self.queries, (budget.price - self.entry) / self.shot_price)
        shots = np.minimum(np.ceil(np.minimum(shots, enough)), np.floor(np.minimum(affordable, MOST_SHOTS)))
        counted = np.maximum(shots, 1)
        gain = np.minimum(squared / (unknown + self._shot_variance(counted) / counted), self.share)
        score = np.where(shots >= 1, gain / (self.entry + counted * self.shot_price), -1)
        pick = int(np.argmax(score))
        if score[pick] < 0:
            return None
        price = shots[pick] * self.shot_price[pick]
        return Increment(self.model.designs[pick], int(shots[pick]), gain[pick], price, self.entry[pick])

    def take(self, increment: Increment) -> None:
        pick = self.model.designs.index(increment.design)
        column = self.covariance[pick].copy()
        noise = self._shot_variance(increment.shots)[pick] / increment.shots
        self.covariance -= np.outer(column, column / (column[pick] + noise))
        self.share, self.entry[pick] = max(self.share - increment.gain, 0.0), 0.0


class GroupAllocator(Allocator):
    """Commuting words that are sampled directly, and have had ``shots`` so far. Their variance goes as 1 / shots."""

    def __init__(self, shots: float, tariff: Tariff, flips: int) -> None:
        self.shots = self.first_shots = max(shots, 1)
        self.shot_price, self.entry = tariff.shot, flips * tariff.circuit

    def best_increment(self, wanted_gain: float, budget: Budget) -> Increment | None:
        shots = max(TUNING.allocated_increment * self.shots, math.sqrt(self.entry * self.shots / self.shot_price))
        enough = self.shots / max(self.share / wanted_gain - 1, 1e-30)
        shots = int(min(math.ceil(min(shots, enough)), budget.queries, (budget.price - self.entry) / self.shot_price))
        if shots < 1:
            return None
        gain = self.share - self.first_shots / (self.shots + shots)
        return Increment(DIRECT, shots, gain, shots * self.shot_price, self.entry)

    def take(self, increment: Increment) -> None:
        self.shots, self.share, self.entry = self.shots + increment.shots, self.share - increment.gain, 0.0


class Aim(NamedTuple):
    """What a round aims for.

    Attributes:
        target: the half-width at which the run ends.
        limit: the half-width that infinitely many shots would leave.
        stride: by how much the round lowers the logarithm of what it could remove, unless its fees justify more.
        last: no round may follow.
        most_price: of its shots, whatever the budget allows. It may spend a few times its fees besides.
        bill: so far. Shots that gain very little for what they add to it are left to a later round, which knows more.
    """

    target: float
    limit: float
    stride: float
    last: bool
    most_price: float
    bill: float = math.inf


def distance(half_width: float, target: float, limit: float) -> float:
    """Return how far the logarithm of the error that shots can remove must still fall."""
    if target <= limit:
        return math.inf
    return max(math.log(max(half_width**2 - limit**2, 1e-300) / (target**2 - limit**2)) / 2, 0.0)


def allocate_shots(
    parts: Sequence[Allocator],
    variances: Floats,
    half_width: Callable[[Floats], float],
    goal: Aim,
    budget: Budget,
    round_price: float,
) -> list[tuple[int, Increment]]:
    """Return a round's increments, each with the index of its part.

    ``variances`` says how much each part adds to the total, and ``half_width`` takes the share left of each.
    """
    now = half_width(np.ones(len(parts)))
    within_reach = half_width(np.array([part.least_share for part in parts]))
    least = max(goal.limit, min(within_reach, now / TUNING.near_floor))
    stride_end = math.sqrt(least**2 + max(now**2 - least**2, 0) * math.exp(-2 * goal.stride))
    increments: list[tuple[int, Increment]] = []
    fixed, spent = round_price, 0.0  # the price of the round and its circuits, and that of its shots
    kept = None  # the increments that make the stride. Further ones are kept only if they reach the target
    shares = np.ones(len(parts))  # of each part's variance that is left
    start, budget = budget, budget.less(0, round_price)

    def aim() -> float:
        """The dearer a further round would be, the further this one aims past the target."""
        dearness = 1.0 if goal.last else fixed / (fixed + spent + 1e-300)
        margin = TUNING.allocated_aim + dearness * (TUNING.dear_round_aim - TUNING.allocated_aim)
        return math.sqrt(goal.limit**2 + max(goal.target**2 - goal.limit**2, 0) * margin**2)

    def using_up() -> bool:
        """What is left of a budget may be too little for a round of its own."""
        return start.limited and (goal.last or not budget.covers(start.share(1 / 2)))

    def most_spent() -> float:
        return math.inf if using_up() else goal.most_price + TUNING.finish * fixed

    def gains_little(index: int, increment: Increment) -> bool:
        narrowing = variances[index] * increment.gain / (variances @ shares + 1e-300) / 2
        return increment.whole_price / (goal.bill + fixed + spent) > 2 * TUNING.dearest_percent * narrowing

    def candidate(index: int) -> tuple[float, int, Increment] | None:
        left = variances @ shares if len(parts) < CHECKS else variances.sum()
        wanted = max(1 - (aim() / now) ** 2, 1e-3) * left / variances[index]
        increment = parts[index].best_increment(wanted, budget._replace(price=min(budget.price, most_spent() - spent)))
        return increment and (-variances[index] * increment.gain / increment.whole_price, index, increment)

    candidates = sorted(filter(None, map(candidate, np.flatnonzero(variances).tolist())))
    while candidates and len(increments) < MOST_INCREMENTS * len(parts):
        _, index, increment = heapq.heappop(candidates)
        leaves_a_round = budget.price >= (1 + TUNING.balance) * round_price
        if increments and spent >= TUNING.balance * fixed and leaves_a_round and gains_little(index, increment):
            break
        queries = increment.shots * increment.design.cost
        if budget.covers(Budget(queries, increment.whole_price)) and spent + increment.price <= most_spent():
            parts[index].take(increment)
            shares[index] = parts[index].share
            increments.append((index, increment))
            fixed, spent = fixed + increment.entry, spent + increment.price
            budget = budget.less(queries, increment.whole_price)
            if len(increments) % (len(parts) // CHECKS + 1) == 0:
                now = half_width(shares)
        if now <= aim() * (1 + 1e-3):
            return increments
        if spent > TUNING.near_enough * most_spent():
            break
        if now <= stride_end and spent >= TUNING.balance * fixed and not using_up() and not goal.last:
            kept = kept or len(increments)
            if spent >= TUNING.finish * fixed:
                break
        if following := candidate(index):
            heapq.heappush(candidates, following)
    return increments[:kept]
