"""What a round of allocated shots aims for, and the most that it may risk."""

import math
from collections.abc import Sequence

from elf_pl.inference.elf.planning.pacing import allocated_stride
from elf_pl.inference.elf.unit_rounds import FIRST_QUERIES
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.pricing.allocation import Aim, distance
from elf_pl.inference.run.standing import Standing
from elf_pl.inference.run.subject import Turn
from elf_pl.inference.tuning import TUNING

FIRST_SHARE = 0.2  # of a budget, that the first of several rounds may spend on shots
BUDGET_GROWTH = 40  # in place of ``round_growth``, where the user has said what is to be spent


def growth_for(turn: Turn, precision: float | None, expected: float) -> float:
    """Return how many times the bill so far a round may cost, in a run whose rest is ``expected`` to cost so much.

    The model that a round is planned by rests on the counts so far, and may be far off for many times as many.
    """
    growth = TUNING.round_growth if precision is not None and not turn.budget.limited else BUDGET_GROWTH
    if turn.rounds_left is None:
        return growth
    return max(growth, 2 * (expected / max(turn.bill, 1e-300)) ** (1 / turn.rounds_left))


def goal_for(standing: Standing, half_width: float, turn: Turn, affordable: float, states: Sequence[UnitState]) -> Aim:
    """Return the goal of a round for some units. A budget allows the distance ``affordable``."""
    limit, precision = min(standing.limit, half_width / TUNING.near_floor), standing.settings.goal.precision
    target = 0.0 if precision is None else max(precision, TUNING.near_floor * limit)
    stride = allocated_stride(min(distance(half_width, target, limit), affordable), turn.rounds_left)
    most_price = bill = math.inf
    if standing.settings.model.noise is None and states:
        at_stake = max(turn.bill, sum(FIRST_QUERIES * state.tariff.shot + state.tariff.circuit for state in states))
        hurried = turn.rounds_left is not None or turn.budget.limited
        most_price = at_stake * max(TUNING.round_growth, 3 * math.expm1(2 * stride) if hurried else 0)
        can_go_deeper_later = turn.rounds_left is None and all(state.is_still_deepening for state in states)
        bill = math.inf if hurried and not can_go_deeper_later else at_stake
    if not turn.number and turn.rounds_left != 1:  # a round with no counts to go by makes poor use of a budget
        most_price = min(most_price, FIRST_SHARE * turn.budget.price)
    return Aim(target, limit, stride, turn.rounds_left == 1, most_price, bill)
