"""The rules by which a run ends, and its reasons as data. ``wording.py`` puts them into words."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from elf_pl.inference.elf.evidence import LEAST_DESIGNS, PATIENCE
from elf_pl.inference.elf.model import fit_check
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.pricing.curves import PriceCurve, Projection
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.result import Step
from elf_pl.inference.run.standing import Standing
from elf_pl.inference.tuning import TUNING

STALL = 100  # growth in queries, with the interval not halved, that counts as no progress; 4 is normal
LEAST_STALL_ROUNDS = 4  # over which that growth must have come
STALL_ROUNDS = 100  # rounds that count as the same, when max_rounds sets no end
LOST_ROUNDS = 12  # and when the counts contradict the model as well
LOST_ALLOCATED_ROUNDS = 4  # the same under gate noise
FIT_CHECK_EVERY = 4  # rounds, while a run is stalled
EMPTY_ROUNDS = 3  # in a row, after which no more shots are expected
LEVEL_ROUNDS, LEVEL = 3, 0.95  # a run is at its floor if so many rounds leave this share of the half-width
RECHECKS = 3  # extra rounds that a suspect fit may take


class Limit(enum.Enum):
    """What ended a run whose counts were sound."""

    FLOOR = enum.auto()
    DIMINISHING_RETURNS = enum.auto()
    ROUNDS = enum.auto()
    BUDGET = enum.auto()
    TOTAL_PRICE = enum.auto()  # the limit of a series
    END_OF_COUNTS = enum.auto()


AT_THE_FLOOR = (Limit.FLOOR, Limit.DIMINISHING_RETURNS)


class Futility(enum.Enum):
    """Why more shots would be useless."""

    NO_SIGNAL = enum.auto()
    NO_SHOTS = enum.auto()
    MISFIT = enum.auto()
    STALLED = enum.auto()


@dataclass
class Course:
    """What a run has used so far, and its state after each round."""

    rounds: int = 0
    queries: int = 0
    shots: int = 0
    bill: float = 0.0  # by the tariffs that plans go by
    history: list[Step] = field(default_factory=list)

    def last_halving(self) -> int:
        """Return the last round in which the interval had come to half of its width at the halving before."""
        halving, width = 0, math.inf
        for index, step in enumerate(self.history):
            if step.interval[1] - step.interval[0] < width / 2:
                halving, width = index, step.interval[1] - step.interval[0]
        return halving

    def has_bought_little(self) -> bool:
        """Tell whether the last doubling of the queries, or more, narrowed the interval by less than it was worth."""
        *earlier, now = self.history
        before = next((step for step in reversed(earlier) if 0 < step.queries <= now.queries / 2), None)
        if before is None:
            return False
        narrowing = (before.interval[1] - before.interval[0]) / (now.interval[1] - now.interval[0])
        return narrowing**TUNING.dearest_percent < now.queries / before.queries

    def has_levelled_off(self) -> bool:
        widths = [step.interval[1] - step.interval[0] for step in self.history]
        return len(widths) > LEVEL_ROUNDS + 1 and widths[-1] > LEVEL * widths[-LEVEL_ROUNDS - 1] > 0


def _may_level_off(standing: Standing) -> bool:
    """Tell whether an interval that hardly narrows ends the run.

    A round has only so many twirls, so the last of the way to a low floor could take hundreds of rounds.
    """
    if standing.changing or standing.narrow_enough or standing.in_doubt:
        return False
    if standing.folded_error is not None and not standing.states:
        return standing.in_stride
    precision = standing.settings.goal.precision
    out_of_reach = precision is not None and precision < standing.floor
    return out_of_reach and standing.evidence.has_signal() and not standing.rival_peak


def limit_reached(standing: Standing, course: Course, rounds_left: int | None) -> Limit | None:
    if course.has_levelled_off() and _may_level_off(standing):
        return Limit.FLOOR
    if standing.at_floor and not standing.rival_peak:
        return Limit.FLOOR
    if rounds_left is not None and rounds_left <= 0:
        return Limit.ROUNDS
    return None


def may_stop_short(standing: Standing) -> bool:
    """Tell whether a run is so near its floor that it should weigh what more money would buy."""
    falls_short = standing.settings.goal.precision is not None and not standing.narrow_enough
    unsettled = standing.changing or standing.rival_peak or standing.in_doubt or not standing.evidence.has_signal()
    return falls_short and standing.floor_in_sight and not unsettled


def _next_step(curve: PriceCurve, standing: Standing, course: Course) -> Projection:
    """Return the rest of the way, or as much of it as one round may risk."""
    within_a_round = curve.narrowest_for(Budget(price=TUNING.round_growth * course.bill))
    return curve.to(max(standing.settings.goal.precision or 0.0, curve.floor, within_a_round))


def is_worth_a_quote(step: Projection, standing: Standing) -> bool:
    return step.half_width <= max(LEVEL * standing.half_width, standing.settings.goal.precision or 0)


def step_by_another_method(curves: Sequence[PriceCurve], standing: Standing, course: Course) -> Projection | None:
    """Return the narrowest end of the methods that a run passed over, if that is below its own method's floor."""
    ends = [curve.end(standing.settings.goal.precision, course.bill) for curve in curves]
    lower = [end for end in ends if end.price and end.half_width < LEVEL * min(standing.floor, standing.half_width)]
    return min(lower, key=lambda end: (end.half_width, end.price), default=None)


def step_not_taken(curve: PriceCurve, standing: Standing, course: Course) -> Projection | None:
    """Return the next step of a run's way if that is not worth its price. None goes on.

    Folding's curve counts on the next round to rule out rival decays, which may take many times the shots. So it is
    not believed once the counts have failed to bear it out, unless it promises the precision for little.
    """
    curve, precision = curve.starting_at(standing.half_width), standing.settings.goal.precision or 0.0
    end, rest = curve.end(precision, course.bill), _next_step(curve, standing, course)
    nearly_there = end.half_width <= precision and end.price < (TUNING.worth_of_reaching - 1) * course.bill
    if not standing.states and not nearly_there and course.has_bought_little():
        return rest
    return None if end.half_width <= max(precision, LEVEL * standing.half_width) else rest


def futility(standing: Standing, course: Course, rounds_left: int | None = None) -> Futility | None:
    settings, evidence, history = standing.settings, standing.evidence, course.history
    if evidence.pure_noise(course.queries) and not standing.changing:
        return Futility.NO_SIGNAL
    if len(history) > EMPTY_ROUNDS and history[-EMPTY_ROUNDS - 1].shots == course.shots:
        return Futility.NO_SHOTS
    halving = course.last_halving()
    stalled = course.rounds - halving
    lost = stalled > (LOST_ALLOCATED_ROUNDS if settings.model.gate_noise else LOST_ROUNDS)
    if lost and course.rounds % FIT_CHECK_EVERY == 0 and evidence.misfits():
        return Futility.MISFIT
    wandering = rounds_left is None and stalled > STALL_ROUNDS
    costly = bool(history) and course.queries > max(STALL * history[halving].queries, 10 * PATIENCE)
    by_elf = standing.states and not standing.changing  # folding has a floor, and plans no round that gains nothing
    if wandering or (costly and stalled > LEAST_STALL_ROUNDS and by_elf):
        return Futility.STALLED
    return None


def _can_be_tested(standing: Standing) -> bool:
    """Tell whether the limit on depth leaves enough different circuits."""
    spaces = [state.space for state in standing.evidence.measured]
    spare_depths = sum(space.most_layers - space.least_layers for space in spaces)
    return any(space.engineer for space in spaces) or spare_depths >= LEAST_DESIGNS


def suspects(standing: Standing, course: Course) -> Sequence[UnitState]:
    """Return the units that need more checking shots before a run that is precise enough may end."""
    evidence, width = standing.evidence, 2 * (standing.settings.goal.precision or 0)
    if evidence.misfits():
        return []
    if not evidence.has_signal() or (evidence.untested() and _can_be_tested(standing)):
        return standing.states
    checked_enough = sum(step.interval[1] - step.interval[0] <= width for step in course.history) > RECHECKS
    return [] if checked_enough else evidence.misfits(fit_check.SUSPICION)
