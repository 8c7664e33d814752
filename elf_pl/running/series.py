"""A series: the batches that a program asks of one front end, as an optimiser does, under one journal and limit."""

import copy
import dataclasses
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from elf_pl import _checks
from elf_pl._caller import warn_the_caller
from elf_pl.circuits.problem import Problem
from elf_pl.files.text import PathLike
from elf_pl.inference.device.carried import Carried
from elf_pl.inference.run.result import Result, amount, counted, limit_in_words
from elf_pl.inference.run.settings import unless_lifted
from elf_pl.running.rounds.pace import Pace
from elf_pl.running.rounds.progress_screens import Screen
from elf_pl.running.series_journal import Claim, SeriesJournal
from elf_pl.running.setup.default_limit import DefaultLimit, default_limit
from elf_pl.running.setup.held_options import left_to, stated_in
from elf_pl.running.setup.options import Options, Precisions, checked_options
from elf_pl.running.solving import PastTheDefaultLimit, PriceLimitReached, Review, Stand, solve
from elf_pl.running.tiny_steps import FINDING, StepWatch

Solver = Callable[[Sequence[Problem], Options, Precisions], list[Result]]


class NotForASeries(ValueError):
    """An option of ``estimate`` that can have no effect here."""


def _checked(options: dict[str, Any]) -> Options:
    """Return the options of one batch, which has no default limit of its own."""
    own_limit: Any = math.inf if options.get("max_price") is None else options["max_price"]
    return checked_options(**_checks.all_but(options, "max_total_price") | {"max_price": own_limit})


class Series:
    """``options`` are those of ``estimate``; ``max_queries`` holds for each value, and the other limits for each batch.

    Warnings begin with the front end's ``name``. ``gradient_advice`` says what to use for a finite difference.
    """

    def __init__(
        self,
        name: str,
        gradient_advice: str,
        review: Review,
        /,
        *,
        seed: int | None = None,
        journal: PathLike | None = None,
        **options: Any,
    ) -> None:
        if options.get("qiskit_order"):
            raise NotForASeries(f"qiskit_order applies to observables given as text, and {name} is given none")
        if "parameters" in options:
            raise NotForASeries(f"parameters come with each circuit that {name} is given, and are no option of it")
        self.name, self._gradient_advice = name, gradient_advice
        self.journal = SeriesJournal(journal)
        self._take_options(options | left_to(self.journal.stated, options))
        self.last_results: tuple[Result, ...] = ()
        self._seeds = np.random.default_rng(None if seed is None else _checks.whole("seed", seed))
        self._steps, self._review, self._lock = StepWatch(), review, threading.Lock()
        self._stand_in: Solver | None = None
        self._carried: Mapping[Hashable, Carried] = {}  # by the patch
        if options.get("progress") is True and self.journal.batches:
            Screen().say(f"resuming from {journal}, which holds {counted(self.journal.batches, 'batch', 'batches')}")

    def _take_options(self, options: dict[str, Any]) -> None:
        """The default limit is on all batches together, in the place of that on each."""
        total = options.get("max_total_price")
        limit = unless_lifted(total)
        self.limit = math.inf if limit is None else _checks.positive("max_total_price", limit)
        checked = _checked(options)
        self.default_limit: DefaultLimit | None = None
        if total is None and (default := default_limit(checked.backend, checked.price, "max_total_price")):
            self.default_limit, self.limit = default, default.amount
        self._stated = stated_in(options)
        self.journal.serve(checked.backend, is_needed=checked.needs_a_journal)
        self.options: dict[str, Any] = _checks.all_but(options, "max_total_price") | {"backend": checked.backend}
        if "work_wires" in options:  # as they are now, should the caller change the list
            self.options["work_wires"] = checked.work_wires

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def checked_options(self) -> Options:
        """Return the options of the next batch. One that the journal holds keeps the seed that it had."""
        options = _checked(self.options | {"seed": int(self._seeds.integers(2**63))})
        settings = options.settings.changed(quick=options.backend.fused)
        of_the_series: dict[str, Any] = {"stated": self._stated, "default_limit": self.default_limit}
        of_the_series["carried"] = self._carried
        return dataclasses.replace(options, settings=settings, defaulted=[*options.defaulted, "seed"], **of_the_series)

    @property
    def is_rehearsing(self) -> bool:
        return self._stand_in is not None

    @contextmanager
    def answered_by(self, stand_in: Solver) -> Iterator[None]:
        """Let a stand-in answer every batch for a while. The series stays as it was, its seeds included."""
        seeds, self._stand_in = copy.deepcopy(self._seeds), stand_in
        try:
            yield
        finally:
            self._seeds, self._stand_in = seeds, None

    def solve(self, problems: Sequence[Problem], options: Options, precisions: Precisions) -> tuple[Result, ...]:
        """Return the results of one batch."""
        return tuple(self.advance(problems, options, precisions, Claim(), Pace.TO_THE_END).results)

    def advance(
        self, problems: Sequence[Problem], options: Options, precisions: Precisions, claim: Claim, pace: Pace
    ) -> Stand:
        """Take one batch as far as the pace allows. Those of several threads take turns, as they share the limit."""
        with self._lock:
            if self._stand_in or not problems:
                made_up = self._stand_in(problems, options, precisions) if self._stand_in and problems else []
                self.last_results = self.last_results if self._stand_in else ()
                return Stand(made_up, True, 0, 0, options.price.unit)
            self.last_results = ()
            preps, precision = dict.fromkeys(own.prep for own in problems), max(filter(None, precisions), default=None)
            if not claim.places and self._steps.sees_a_tiny_step(preps, precision):
                warn_the_caller(f"{self.name}: {FINDING}. {self._gradient_advice}")
            stand = self._solve(problems, options, precisions, claim, pace)
            self.last_results, self._carried = tuple(stand.results), {**self._carried, **stand.carried}
        if stand.finished:
            self._refuse_to_guess(stand.results)
            for warning in dict.fromkeys(warning for result in stand.results for warning in result.warnings):
                warn_the_caller(f"{self.name}: {warning}")
        return stand

    def _refuse_to_guess(self, results: Sequence[Result]) -> None:
        """A front end hands on bare numbers, so one that rests on no shot would pass for an estimate."""
        if unmeasured := [result for result in results if not result.rounds and not result.converged]:
            cause = "; ".join(unmeasured[0].warnings)
            count = counted(len(unmeasured), "value")
            raise PriceLimitReached(f"{self.name}: the limits left no shot for {count}: {cause}", results)

    def _solve(
        self, problems: Sequence[Problem], options: Options, precisions: Precisions, claim: Claim, pace: Pace
    ) -> Stand:
        try:
            with self.journal.entry(problems, claim) as (journal, spent_elsewhere):
                return solve(problems, options, journal, self._review, precisions, self.limit - spent_elsewhere, pace)
        except PastTheDefaultLimit:
            raise
        except PriceLimitReached as error:
            unit = options.price.unit
            limit = limit_in_words("max_total_price", self.limit, unit)
            message = f"{self.name} has spent {amount(self.journal.total_price, unit)}, and its next round would pass "
            message += f"the default of {limit}" if self.default_limit else limit
            if self.journal.held:
                message += f". Jobs under way may be billed {amount(self.journal.held, unit)} more: collect those first"
            if self.journal.path:
                message += f". With a higher limit, the same program goes on from {self.journal.path}"
            raise PriceLimitReached(message, error.results) from None
