"""What a run estimates: it takes the counts, gives the interval, and plans the next round."""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from elf_pl.inference.elf.evidence import Evidence
from elf_pl.inference.elf.model.intervals import Interval
from elf_pl.inference.elf.planning.pacing import allocated_stride, rounds_for, stride
from elf_pl.inference.elf.unit_rounds import Request, most_price
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import AnyDesign, Execution
from elf_pl.inference.pricing.allocation import Goal, distance
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.tuning import TUNING

AT_FLOOR = 1.03  # a half-width within this factor of the floor has reached it


class Doubt(enum.Enum):
    """What folded counts may show against their own model."""

    CANCELLED = enum.auto()  # folds added no noise
    MISFIT = enum.auto()
    LOST = enum.auto()  # no signal comes through


class Turn(NamedTuple):
    """The round that is to be planned: how many came before it, what may be spent, and how many may still be run."""

    number: int
    budget: Budget
    rounds_left: int | None


class Subject(ABC):
    """One P, or a sum. Counts come as ``{pattern: count}``; bit j of a pattern is set if word j gave -1."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @property
    @abstractmethod
    def states(self) -> Sequence[UnitState]:
        """The parts that have a posterior."""

    @abstractmethod
    def take(self, part: int, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        """Take the counts of one circuit."""

    @abstractmethod
    def interval(self, misfits: Sequence[UnitState] = ()) -> Interval:
        """Return the value and interval so far, widened for the units that are ``misfits``."""

    @abstractmethod
    def limit_of_half_width(self) -> float:
        """Return the half-width that infinitely many shots would leave."""

    @abstractmethod
    def has_rival_peak(self) -> bool:
        """Tell whether a value far outside the interval is not yet ruled out."""

    @abstractmethod
    def plan(self, turn: Turn) -> list[Request]: ...

    @abstractmethod
    def recheck(self, states: Sequence[UnitState], turn: Turn) -> list[Request]:
        """Plan a round of checking shots for some units."""

    @abstractmethod
    def details(self) -> dict[str, Any]:
        """Return the fields of the result that only this kind of subject knows."""

    def close_round(self, rounds: int) -> None:  # noqa: B027
        """Hear that the last of so many rounds is complete."""

    def review(self, turn: Turn) -> None:  # noqa: B027
        """Decide how to go on, before it is asked whether to."""

    def in_charge(self) -> "Subject":
        """Return the subject that speaks for this one at present."""
        return self

    @property
    def changing(self) -> bool:
        """Whether it is about to measure by another method than its interval comes from."""
        return False

    def is_at_an_end(self) -> bool:
        """Tell whether the value is one P's, and its interval touches an end of its range."""
        return False

    def doubts(self) -> set[Doubt]:
        return set()

    def folded_error(self) -> float | None:
        """Return the error that its folded terms meet in one pass of the prep, if it has any."""
        return None

    @property
    def evidence(self) -> Evidence:
        return Evidence(self.settings, self.states)

    def half_width(self) -> float:
        return self.interval().half_width

    def narrow_enough(self) -> bool:
        return self.settings.precision is not None and self.half_width() <= self.settings.precision

    def precise(self) -> bool:
        return self.narrow_enough() and not self.has_rival_peak()

    def floor(self) -> float:
        """Return the narrowest half-width that is worth paying for on this device."""
        return TUNING.near_floor * self.limit_of_half_width() if self.settings.gate_noise else 0.0

    def at_floor(self) -> bool:
        if self.settings.precision is None or self.narrow_enough():
            return False
        return self.half_width() <= AT_FLOOR * self.floor() and self.evidence.has_signal()

    def half_width_to_start_from(self, rounds: int) -> float:
        """Return the half-width from which the rest of the run has to come down."""
        return self.half_width()

    def rounds_to_go(self, rounds: int) -> float:
        """Return about how many more rounds the precision will take, after so many."""
        if self.settings.precision is None:
            return math.inf
        ratio = self.half_width_to_start_from(rounds) / max(self.settings.precision, self.floor())
        allocated = any(state.allocates_shots for state in self.states)
        return rounds_for(math.log(max(ratio, 1)), allocated_stride if allocated else stride)

    def goal(self, half_width: float, rounds_left: int | None, affordable: float = math.inf) -> Goal:
        """Return the goal of a round whose shots are allocated. A budget allows the distance ``affordable``."""
        limit = min(self.limit_of_half_width(), half_width / TUNING.near_floor)
        precision = self.settings.precision
        target = 0.0 if precision is None else max(precision, TUNING.near_floor * limit)
        to_go = min(distance(half_width, target, limit), affordable)
        step = allocated_stride(to_go, rounds_left)
        most = sum(most_price(state, step) for state in self.states) or math.inf
        return Goal(target, limit, step, rounds_left == 1, most)
