"""The rules by which a run ends, and its reasons as data. ``wording.py`` puts them into words."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from elf_pl.inference.elf.evidence import PATIENCE
from elf_pl.inference.elf.model import fit_check
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.run.result import Step
from elf_pl.inference.run.standing import Standing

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
    ROUNDS = enum.auto()
    BUDGET = enum.auto()
    END_OF_COUNTS = enum.auto()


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
    history: list[Step] = field(default_factory=list)

    def last_halving(self) -> int:
        """Return the last round in which the interval had come to half of its width at the halving before."""
        halving, width = 0, math.inf
        for index, step in enumerate(self.history):
            if step.interval[1] - step.interval[0] < width / 2:
                halving, width = index, step.interval[1] - step.interval[0]
        return halving

    def has_levelled_off(self) -> bool:
        widths = [step.interval[1] - step.interval[0] for step in self.history]
        return len(widths) > LEVEL_ROUNDS + 1 and widths[-1] > LEVEL * widths[-LEVEL_ROUNDS - 1] > 0


def _may_level_off(standing: Standing) -> bool:
    """Tell whether an interval that hardly narrows ends the run.

    A round has only so many twirls, so the last of the way to a low floor could take hundreds of rounds.
    """
    if standing.changing or standing.narrow_enough:
        return False
    if standing.folded_error is not None and not standing.states:
        return True
    precision = standing.settings.precision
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


def futility(standing: Standing, course: Course) -> Futility | None:
    settings, evidence, history = standing.settings, standing.evidence, course.history
    if evidence.pure_noise(course.queries) and not standing.changing:
        return Futility.NO_SIGNAL
    if len(history) > EMPTY_ROUNDS and history[-EMPTY_ROUNDS - 1].shots == course.shots:
        return Futility.NO_SHOTS
    halving = course.last_halving()
    stalled = course.rounds - halving
    lost = stalled > (LOST_ALLOCATED_ROUNDS if settings.gate_noise else LOST_ROUNDS)
    if lost and course.rounds % FIT_CHECK_EVERY == 0 and evidence.misfits():
        return Futility.MISFIT
    wandering = settings.max_rounds is None and stalled > STALL_ROUNDS
    costly = bool(history) and course.queries > max(STALL * history[halving].queries, 10 * PATIENCE)
    by_elf = standing.states and not standing.changing  # folding has a floor, and plans no round that gains nothing
    if wandering or (costly and stalled > LEAST_STALL_ROUNDS and by_elf):
        return Futility.STALLED
    return None


def suspects(standing: Standing, course: Course) -> Sequence[UnitState]:
    """Return the units that need more checking shots before a run that is precise enough may end."""
    evidence = standing.evidence
    if evidence.has_signal():
        width = 2 * (standing.settings.precision or 0)
        if sum(step.interval[1] - step.interval[0] <= width for step in course.history) > RECHECKS:
            return []
        found = standing.states if evidence.untested() else evidence.misfits(fit_check.SUSPICION)
    else:
        found = standing.states
    return [] if evidence.misfits() else found
