"""What every run shares: rounds, limits, the reasons to stop, and the verdict on the model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from elf_pl.inference.experiment import Design
from elf_pl.inference.model import fit_check
from elf_pl.inference.model.intervals import Interval
from elf_pl.inference.result import Result, Step
from elf_pl.inference.settings import Settings
from elf_pl.inference.unit_state import UnitState

SIGNAL = 10.0  # nats by which the counts must beat fair coins before learned noise is believed
PATIENCE = 20_000  # queries after which a run with no signal, or no progress, may be given up
STALL = 100  # growth in queries, with the interval not halved, that counts as no progress; 4 is normal
STALL_ROUNDS = 100  # rounds that count as the same, when max_rounds sets no end
LOST_ROUNDS = 12  # and when the counts contradict the model as well
RECHECKS = 3  # extra rounds that a suspect fit may take

NO_SIGNAL = "stopped: the counts do not differ from pure noise, so the device or circuit shows no signal"


class Request(NamedTuple):
    """Shots asked of one part of the observable."""

    part: int
    design: Design
    shots: int


def requests_for(part: int, shots: Mapping[Design, int]) -> list[Request]:
    return [Request(part, design, count) for design, count in sorted(shots.items())]


class Run(ABC):
    """A sequence of rounds. Counts come as ``{pattern: count}``; bit j of a pattern is set if word j gave -1."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.rounds = self.queries = self.shots = 0
        self.history: list[Step] = []
        self._asked: list[Request] | None = None
        self._open = False  # counts have come since the last ask
        self._gave_up: str | None = None  # why more shots would be useless
        self._limit: str | None = None  # or what else ended the run

    @property
    @abstractmethod
    def states(self) -> Sequence[UnitState]:
        """The parts that have a posterior."""

    @abstractmethod
    def interval(self, misfits: Sequence[UnitState] = ()) -> Interval:
        """Return the value and interval so far, widened for the ``misfits`` states."""

    @abstractmethod
    def _take(self, part: int, design: Design, patterns: Mapping[int, int]) -> None: ...

    @abstractmethod
    def _plan(self, budget: float, rounds_left: int | None) -> list[Request]: ...

    @abstractmethod
    def _recheck(self, states: Sequence[UnitState], budget: float) -> list[Request]: ...

    @abstractmethod
    def _details(self) -> dict[str, Any]:
        """Return the fields of the result that only this kind of run knows."""

    def _precise(self) -> bool:
        return self.settings.precision is not None and self.interval().half_width <= self.settings.precision

    def tell(self, part: int, design: Design, patterns: Mapping[int, int]) -> None:
        self._take(part, design, patterns)
        self.rounds += not self._open
        self._open, self._asked, self._gave_up, self._limit = True, None, None, None
        self.shots += sum(patterns.values())
        self.queries += sum(patterns.values()) * design.cost

    def close_round(self) -> None:
        if self._open:
            self.history.append(self.step())
            self._open = False

    def end(self, reason: str) -> None:
        """Give the reason why no more counts will come, should they fall short."""
        self._gave_up, self._limit = None if self._precise() else self._reason_to_give_up(), reason

    def step(self) -> Step:
        value, low, high = self.interval()
        return Step(self.queries, self.shots, value, (low, high))

    def ask(self) -> list[Request]:
        """Return the next round, which is empty when the run is over. Asking twice gives the same round."""
        self.close_round()
        if self._asked is None:
            self._asked = self._next()
        return self._asked

    def _next(self) -> list[Request]:
        settings = self.settings
        budget = settings.budget(self.queries)
        rounds_left = None if settings.max_rounds is None else settings.max_rounds - self.rounds
        if rounds_left is not None and rounds_left <= 0:
            self._limit = f"max_rounds={settings.max_rounds} ended the run"
            return []
        suspects = self._suspects() if self._precise() else None
        if suspects is not None and not suspects:
            return []
        self._gave_up = self._reason_to_give_up()
        if self._gave_up:
            return []
        requests = self._recheck(suspects, budget) if suspects else self._plan(budget, rounds_left)
        if not requests and settings.max_queries is not None:
            self._limit = f"max_queries={settings.max_queries} ended the run"
        return requests

    def _suspects(self) -> Sequence[UnitState]:
        """Return the states that need more checking shots before a run that is precise enough may end."""
        if self._has_signal():
            width = 2 * (self.settings.precision or 0)
            if sum(step.interval[1] - step.interval[0] <= width for step in self.history) > RECHECKS:
                return []
            suspects: Sequence[UnitState] = self._misfits(fit_check.SUSPICION)
        else:
            suspects = self.states
        return [] if self._misfits(fit_check.ALARM) else suspects

    def _signal(self) -> float:
        """Return the nats by which the counts beat fair coins, less one for each further theta that was fitted."""
        measured = [state.posterior.evidence_of_signal - 1 for state in self.states if state.shots]
        return sum(measured) + 1 if measured else 0.0

    def _has_signal(self) -> bool:
        return self.settings.noise is not None or not self.states or self._signal() > SIGNAL

    def _pure_noise(self) -> bool:
        if self.settings.noise is None:
            return self.queries > PATIENCE and not self._has_signal()
        return self.settings.audited and sum(state.posterior.evidence_of_signal for state in self.states) < -SIGNAL

    def _reason_to_give_up(self) -> str | None:
        """Return the reason to give up, if there is one."""
        if self._pure_noise():
            return NO_SIGNAL
        if len(self.history) > 3 and self.history[-4].shots == self.shots:
            return "stopped: no shots came back in three rounds"
        mark, width = 0, math.inf
        for index, step in enumerate(self.history):
            if step.interval[1] - step.interval[0] < width / 2:
                mark, width = index, step.interval[1] - step.interval[0]
        if self.rounds - mark > LOST_ROUNDS and self.rounds % 4 == 0 and self._misfits(fit_check.ALARM):
            return "stopped: under a model that does not fit, more shots do not narrow the interval"
        wandering = self.settings.max_rounds is None and self.rounds - mark > STALL_ROUNDS
        costly = bool(self.history) and self.queries > max(STALL * self.history[mark].queries, 10 * PATIENCE)
        if wandering or (costly and self.rounds - mark > 4):
            return "stopped: more shots no longer narrow the interval, perhaps from too much noise"
        return None

    def _misfits(self, bar: float) -> list[UnitState]:
        """Return the states whose counts contradict the model: by their own evidence, or all by their joint one."""
        states = [state for state in self.states if state.shots and state.audited]
        if len(states) <= 1:
            return [state for state in states if fit_check.strength(state.factors) > bar]
        alone = [state for state in states if fit_check.strength(state.factors) > bar + math.log(2 * len(states))]
        rest = [state for state in states if state not in alone]
        together = rest and fit_check.strength(np.sum([state.factors for state in rest], axis=0)) > bar + math.log(2)
        return states if together else alone

    def _warnings(self, misfits: Sequence[UnitState], no_signal: bool, reached: bool) -> list[str]:
        """Return the result's warnings."""
        settings, warnings = self.settings, []
        if no_signal:
            prior = " (or the prior is far off)" if any(state.posterior.prior for state in self.states) else ""
            warnings.append(
                f"{NO_SIGNAL if self._gave_up else 'so far the counts do not differ from pure noise'}{prior}"
            )
        elif misfits:
            cause = fit_check.diagnosis(np.sum([state.factors for state in misfits], axis=0), settings.noise is None)
            warnings.append(f"{cause}. The interval was widened, and may still miss")
        if not reached and not (no_signal and self._gave_up):
            short = "" if settings.precision is None else f", short of the precision {settings.precision:g}"
            warnings.append(f"{self._gave_up or self._limit or 'the run is unfinished'}{short}")
        if any(state.posterior.left_out for state in self.states):
            warnings.append("some counts were left out: their circuits are too deep to resolve without shallower ones")
        return warnings

    def result(self) -> Result:
        settings, misfits = self.settings, self._misfits(fit_check.ALARM)
        no_signal = bool(self.shots) and (self._pure_noise() or not self._has_signal())
        value, low, high = self.interval(self.states if no_signal or self._gave_up else misfits)
        reached = not self._gave_up and (self._precise() or (settings.precision is None and self._limit is not None))
        if settings.precision is not None and high - low <= 2 * settings.precision:
            value = min(max(value, high - settings.precision), low + settings.precision)
        return Result(
            value=value,
            interval=(low, high),
            confidence=settings.confidence,
            queries=self.queries,
            shots=self.shots,
            rounds=self.rounds,
            converged=reached and not misfits and not no_signal,
            warnings=tuple(self._warnings(misfits, no_signal, reached)),
            layers=max((state.deepest for state in self.states), default=0),
            history=(*self.history, *([self.step()] if self._open else [])),
            **self._details(),
        )
