"""A run: rounds of asking for shots and being told their counts, until a rule ends it."""

import math
from collections.abc import Mapping, Sequence

from elf_pl._trials import Trial
from elf_pl.inference.elf.single_unit import single_unit
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import PLAIN, AnyDesign, Execution, Request
from elf_pl.inference.pricing.price import Budget, Tariff
from elf_pl.inference.run import stopping
from elf_pl.inference.run.result import Result, Step
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.stopping import Course, Futility, Limit
from elf_pl.inference.run.subject import Subject, Turn
from elf_pl.inference.run.verdict import judge
from elf_pl.inference.run.wording import warnings_for
from elf_pl.inference.sums.distribution_entry import DistributionEntry
from elf_pl.inference.sums.partition import Partition
from elf_pl.inference.sums.weighted_sum import WeightedSum


class Run:
    """The rounds in which a ``subject`` is estimated."""

    def __init__(self, subject: Subject) -> None:
        self.subject, self.settings, self.course = subject, subject.settings, Course()
        self._asked: list[Request] | None = None
        self._open = False  # counts have come since the last ask
        self._folds_unused = False
        self._futility: Futility | None = None
        self._limit: Limit | None = None

    def tell(self, part: int, design: AnyDesign, patterns: Mapping[int, int], execution: Execution = PLAIN) -> None:
        """Take the counts of one circuit."""
        if isinstance(design, Trial) and not self.settings.may_fold:  # an earlier call, with other options, ran it
            self._folds_unused = True
            return
        self.subject.take(part, design, patterns, execution)
        if not self._open:
            self.course.rounds += 1
        self._open, self._asked, self._futility, self._limit = True, None, None, None
        shots = sum(patterns.values())
        self.course.shots += shots
        self.course.queries += math.ceil(shots * design.cost)

    def close_round(self) -> None:
        if self._open:
            self.subject.close_round(self.course.rounds)
            self.course.history.append(self._step())
            self._open = False

    def end(self, limit: Limit) -> None:
        """Give the reason why no more counts will come, should they fall short."""
        standing = self.subject.standing()
        self._futility = None if standing.precise else stopping.futility(standing, self.course)
        self._limit = Limit.FLOOR if standing.at_floor else limit

    @property
    def done(self) -> bool:
        """Whether it wants no more shots, however large its budget."""
        return self._asked == [] and self._limit is not Limit.BUDGET

    def rounds_to_go(self) -> float:
        """Return about how many more rounds the precision will take."""
        return self.subject.rounds_to_go(self.course.rounds)

    def _step(self) -> Step:
        value, low, high = self.subject.interval()
        return Step(self.course.queries, self.course.shots, value, (low, high))

    def ask(self, budget: Budget | None = None, rounds_used: int | None = None) -> list[Request]:
        """Return the next round, which is empty when the run is over. Asking twice gives the same round.

        A run that shares its limits with others is told its own ``budget``, and the ``rounds_used`` by all.
        """
        self.close_round()
        if self._asked is None or (budget and not self._asked and not self.done):  # others may have left it more
            settings, course = self.settings, self.course
            budget = Budget(settings.budget(course.queries)) if budget is None else budget
            rounds_used = course.rounds if rounds_used is None else rounds_used
            rounds_left = None if settings.max_rounds is None else settings.max_rounds - rounds_used
            self._asked = self._next(Turn(course.rounds, budget, rounds_left))
        return self._asked

    def _next(self, turn: Turn) -> list[Request]:
        self.subject.review(turn)
        subject, standing = self.subject, self.subject.standing()
        self._limit = stopping.limit_reached(standing, self.course, turn.rounds_left)
        if self._limit:
            return []
        suspects = stopping.suspects(standing, self.course) if standing.precise else []
        if standing.precise and not suspects:
            return []
        self._futility = stopping.futility(standing, self.course)
        if self._futility:
            return []
        requests = subject.recheck(suspects, turn) if suspects else subject.plan(turn, standing)
        if not requests and turn.budget.limited:
            self._limit = Limit.BUDGET
        elif not requests and standing.folded_error is not None:
            self._limit = Limit.FLOOR
        return requests

    def result(self) -> Result:
        subject, course = self.subject, self.course
        verdict = judge(subject, course, self._limit, self._futility)
        value, low, high = verdict.interval
        details = subject.details()
        history = [*course.history, self._step()] if self._open else course.history
        return Result(
            value=value,
            interval=(low, high),
            confidence=self.settings.confidence,
            queries=course.queries,
            shots=course.shots,
            rounds=course.rounds,
            converged=verdict.converged,
            warnings=tuple(warnings_for(verdict, self._folds_unused)),
            layers=max((term.layers for term in details["terms"]), default=0),
            history=tuple(history),
            floor=verdict.floor,
            **details,
        )


def start_run(settings: Settings, partition: Partition, tariffs: Sequence[Tariff] | None = None) -> Run:
    """Return the run for an observable. ``tariffs`` has one entry for each part; by default queries are counted."""
    tariffs = tariffs or [Tariff()] * len(partition.parts)
    folding = partition.folded and settings.may_fold
    if partition.outcome and not folding:
        return Run(DistributionEntry(settings, partition, tariffs))
    if partition.is_one_unit and not folding:
        return Run(single_unit(UnitState(settings, tariffs[0], mixed_value=partition.mixed_value), partition))
    return Run(WeightedSum(settings, partition, tariffs))
