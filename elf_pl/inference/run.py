"""What every run shares: rounds, limits, the reasons to stop, and the verdict on the model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from elf_pl.inference.experiment import PLAIN, Design, Execution
from elf_pl.inference.model import fit_check
from elf_pl.inference.model.intervals import Interval
from elf_pl.inference.planning.batches import Goal, distance
from elf_pl.inference.planning.pacing import batch_stride, rounds_for, stride
from elf_pl.inference.planning.price import Budget
from elf_pl.inference.planning.tuning import TUNING
from elf_pl.inference.result import Result, Step
from elf_pl.inference.settings import Settings
from elf_pl.inference.unit_rounds import Request, most_price
from elf_pl.inference.unit_state import UnitState

SIGNAL = 10.0  # nats by which the counts must beat fair coins before learned noise is believed
PATIENCE = 20_000  # queries after which a run with no signal, or no progress, may be given up
STALL = 100  # growth in queries, with the interval not halved, that counts as no progress; 4 is normal
STALL_ROUNDS = 100  # rounds that count as the same, when max_rounds sets no end
LOST_ROUNDS = 12  # and when the counts contradict the model as well
RECHECKS = 3  # extra rounds that a suspect fit may take
AT_FLOOR = 1.03  # a half-width within this factor of the floor has reached it
SPARE_DESIGNS = 2  # beyond one for each theta and two for the decay, without which the model cannot be tested

NO_SIGNAL = "stopped: the counts do not differ from pure noise, so the device or circuit shows no signal"
UNTESTED = (
    "the counts come from too few different circuits to test the model of the noise, so the interval may miss. "
    "Add further depths"
)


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
        """Return the value and interval so far, widened for the units that are ``misfits``."""

    @abstractmethod
    def _limit_of_half_width(self) -> float:
        """Return the half-width that infinitely many shots would leave."""

    @abstractmethod
    def _take(self, part: int, design: Design, patterns: Mapping[int, int], execution: Execution) -> None: ...

    @abstractmethod
    def _plan(self, budget: Budget, rounds_left: int | None) -> list[Request]: ...

    @abstractmethod
    def _recheck(self, states: Sequence[UnitState], budget: Budget) -> list[Request]: ...

    @abstractmethod
    def _details(self) -> dict[str, Any]:
        """Return the fields of the result that only this kind of run knows."""

    def _narrow_enough(self) -> bool:
        return self.settings.precision is not None and self.interval().half_width <= self.settings.precision

    def _has_rival_peak(self) -> bool:
        return False

    def _precise(self) -> bool:
        return self._narrow_enough() and not self._has_rival_peak()

    def floor(self) -> float:
        """Return the narrowest half-width that is worth paying for on this device."""
        return TUNING.near_floor * self._limit_of_half_width() if self.settings.gate_noise else 0.0

    def _at_floor(self) -> bool:
        asked = self.settings.precision is not None and not self._narrow_enough()
        return asked and self.interval().half_width <= AT_FLOOR * self.floor() and self._has_signal()

    def tell(self, part: int, design: Design, patterns: Mapping[int, int], execution: Execution = PLAIN) -> None:
        """Take the counts of one circuit."""
        self._take(part, design, patterns, execution)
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
        self._gave_up = None if self._precise() else self._reason_to_give_up()
        self._limit = self._floor_reason() if self._at_floor() else reason

    @property
    def done(self) -> bool:
        """Whether it wants no more shots, however large its budget."""
        return self._asked == [] and self._limit != self.settings.spent_limit()

    def step(self) -> Step:
        value, low, high = self.interval()
        return Step(self.queries, self.shots, value, (low, high))

    def ask(self, budget: Budget | None = None, rounds_used: int | None = None) -> list[Request]:
        """Return the next round, which is empty when the run is over. Asking twice gives the same round.

        A run that shares its limits with others is told its own ``budget``, and the ``rounds_used`` by all.
        """
        self.close_round()
        if self._asked is None or (budget and not self._asked and not self.done):  # others may have left it more
            self._limit = None
            budget = Budget(self.settings.budget(self.queries)) if budget is None else budget
            self._asked = self._next(budget, self.rounds if rounds_used is None else rounds_used)
        return self._asked

    def _next(self, budget: Budget, rounds_used: int) -> list[Request]:
        settings = self.settings
        rounds_left = None if settings.max_rounds is None else settings.max_rounds - rounds_used
        if self._at_floor() and not self._has_rival_peak():
            self._limit = self._floor_reason()
            return []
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
        if not requests and budget.limited:
            self._limit = settings.spent_limit()
        return requests

    def _distance_to_go(self) -> float:
        """Return how far log(std) must still fall, by the interval as it stands."""
        return math.log(max(self.interval().half_width / max(self.settings.precision or 0, self.floor(), 1e-300), 1))

    def rounds_to_go(self) -> float:
        """Return about how many more rounds the precision will take."""
        if self.settings.precision is None:
            return math.inf
        in_batches = any(state.plans_in_batches for state in self.states)
        return rounds_for(self._distance_to_go(), batch_stride if in_batches else stride)

    def _goal(self, half_width: float, rounds_left: int | None, affordable: float = math.inf) -> Goal:
        """Return the goal of a round that is planned as a batch. A budget allows the distance ``affordable``."""
        limit = min(self._limit_of_half_width(), half_width / TUNING.near_floor)
        precision = self.settings.precision
        target = 0.0 if precision is None else max(precision, TUNING.near_floor * limit)
        to_go = min(distance(half_width, target, limit), affordable)
        step = batch_stride(to_go, rounds_left)
        most = sum(most_price(state, step) for state in self.states) or math.inf
        return Goal(target, limit, step, rounds_left == 1, most)

    def _floor_reason(self) -> str:
        errors = [-math.log(state.noise.layer_fidelity) for state in self.states]
        layer_error = np.average(errors, weights=[state.queries + 1 for state in self.states])
        advice = "a shorter prep, fewer wires or better qubits would lower it"
        law = (
            "grows with the square of"
            if self.settings.scheme == "af"
            else 'is far lower with scheme="af", and grows with'
        )
        return (
            f"stopped at this device's floor of {self.floor():.2g}, since more shots would no longer help. "
            f"The floor {law} a layer's error, here {layer_error:.2g}: {advice}. The run ended"
        )

    def _suspects(self) -> Sequence[UnitState]:
        """Return the units that need more checking shots before a run that is precise enough may end."""
        if self._has_signal():
            width = 2 * (self.settings.precision or 0)
            if sum(step.interval[1] - step.interval[0] <= width for step in self.history) > RECHECKS:
                return []
            suspects = self.states if self._untested() else self._misfits(fit_check.SUSPICION)
        else:
            suspects = self.states
        return [] if self._misfits(fit_check.ALARM) else suspects

    def _untested(self) -> bool:
        """Tell whether learned noise could explain any counts at all, for want of different circuits."""
        designs = [state.designs for state in self.states if state.shots]
        return self.settings.noise is None and bool(designs) and sum(designs) < len(designs) + 2 + SPARE_DESIGNS

    def _signal(self) -> float:
        """Return the nats by which the counts beat fair coins, less one for each further theta that was fitted."""
        measured = [state.evidence_of_signal - 1 for state in self.states if state.shots]
        return sum(measured) + 1 if measured else 0.0

    def _has_signal(self) -> bool:
        return self.settings.noise is not None or not self.states or self._signal() > SIGNAL

    def _pure_noise(self) -> bool:
        if self.settings.noise is None:
            return self.queries > PATIENCE and not self._has_signal()
        return self.settings.audited and sum(state.evidence_of_signal for state in self.states) < -SIGNAL

    def _last_halving(self) -> int:
        """Return the last round in which the interval had come to half of its width at the halving before."""
        halving, width = 0, math.inf
        for index, step in enumerate(self.history):
            if step.interval[1] - step.interval[0] < width / 2:
                halving, width = index, step.interval[1] - step.interval[0]
        return halving

    def _reason_to_give_up(self) -> str | None:
        if self._pure_noise():
            return NO_SIGNAL
        if len(self.history) > 3 and self.history[-4].shots == self.shots:
            return "stopped: no shots came back in three rounds"
        halving = self._last_halving()
        stalled = self.rounds - halving
        lost = stalled > (LOST_ROUNDS // 3 if self.settings.gate_noise else LOST_ROUNDS)
        if lost and self.rounds % 4 == 0 and self._misfits(fit_check.ALARM):
            return "stopped: under a model that does not fit, more shots do not narrow the interval"
        wandering = self.settings.max_rounds is None and stalled > STALL_ROUNDS
        costly = bool(self.history) and self.queries > max(STALL * self.history[halving].queries, 10 * PATIENCE)
        if wandering or (costly and stalled > 4):
            return "stopped: more shots no longer narrow the interval, perhaps from too much noise"
        return None

    def _misfits(self, bar: float) -> list[UnitState]:
        """Return the units whose counts contradict the model: by their own evidence, or all by their joint one."""
        states = [state for state in self.states if state.shots] if self.settings.audited else []
        if len(states) <= 1:
            return [state for state in states if fit_check.strength(state.factors) > bar]
        alone = [state for state in states if fit_check.strength(state.factors) > bar + math.log(2 * len(states))]
        rest = [state for state in states if state not in alone]
        together = rest and fit_check.strength(np.sum([state.factors for state in rest], axis=0)) > bar + math.log(2)
        return states if together else alone

    def _warnings(self, misfits: Sequence[UnitState], no_signal: bool, reached: bool) -> list[str]:
        settings, warnings = self.settings, []
        if no_signal:
            prior = " (or the prior is far off)" if any(state.posterior.prior for state in self.states) else ""
            finding = NO_SIGNAL if self._gave_up else "so far the counts do not differ from pure noise"
            warnings.append(finding + prior)
        elif misfits:
            cause = fit_check.diagnosis(np.sum([state.factors for state in misfits], axis=0), settings.noise is None)
            warnings.append(f"{cause}. The interval was widened, and may still miss")
        elif self._untested():
            warnings.append(UNTESTED)
        if not reached and not (no_signal and self._gave_up):
            short = "" if settings.precision is None else f", short of the precision {settings.precision:g}"
            short = ", with a far peak of the posterior not yet ruled out" if self._narrow_enough() else short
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
            converged=reached and not misfits and not no_signal and not self._untested(),
            warnings=tuple(self._warnings(misfits, no_signal, reached)),
            layers=max((state.deepest for state in self.states), default=0),
            history=(*self.history, *([self.step()] if self._open else [])),
            floor=min(self.floor(), (high - low) / 2),
            **self._details(),
        )
