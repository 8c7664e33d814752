"""One batch of checked problems, from its warnings to its results. Every call that spends comes through here."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

from elf_pl._caller import warn_the_caller
from elf_pl.backends.job_book import OverLimit
from elf_pl.circuits.problem import Problem, with_equal_preps_as_one
from elf_pl.files.journal import Journal, naming_itself
from elf_pl.inference.device.carried import Carried
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.stopping import Limit
from elf_pl.running.batch import Batch, prepare
from elf_pl.running.billing.bill import Bill
from elf_pl.running.filling.seats import fill_the_chip
from elf_pl.running.reporting import as_reported, final_results, with_sizes
from elf_pl.running.rounds.loop import Loop, Watcher
from elf_pl.running.rounds.pace import Pace
from elf_pl.running.rounds.progress import watching
from elf_pl.running.setup.options import Options, Precisions
from elf_pl.running.setup.resuming import Asked, resumed, write_opening
from elf_pl.running.zz.choice import may_gain, pays, settled_choice

# Refuses a batch or warns of it, and returns the notes that each result keeps. It stands on forecasts, which stand on
# this package, so a front end hands it over.
Review = Callable[[Batch, Bill], list[list[str]]]


class Stand(NamedTuple):
    """Where a call left its run. ``unit`` is that of the prices."""

    results: list[Result]
    finished: bool
    rounds_back: int
    jobs_out: int
    unit: str
    carried: Mapping[Hashable, Carried] = {}  # what a series takes to its next call, by the patch


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. ``result`` is the estimate so far; ``results`` has one for each observable.

    >>> try:
    ...     result = elf.estimate(qml.RY(1.0, 0), "Z0", seed=0)
    ... except elf.Interrupted as stop:
    ...     result = stop.result
    """

    def __init__(self, result: Result, *further: Result) -> None:
        super().__init__(f"the estimate so far:\n{result}")
        self.result, self.results = result, [result, *further]


class PriceLimitReached(RuntimeError):
    """The next round would pass ``max_total_price``, and was not sent. ``results`` are those of the batch so far.

    Args:
        message: says which limit.

    >>> device = qml.device("elf.qubit", precision=1e-4, max_total_price=100, seed=0)
    >>> try:
    ...     device.execute(qml.tape.QuantumScript([qml.RY(1.0, 0)], [qml.expval(qml.Z(0))]))
    ... except elf.PriceLimitReached as stop:
    ...     print(len(stop.results), device.total_price <= 100)
    1 True
    """

    def __init__(self, message: str, results: Sequence[Result] = ()) -> None:
        super().__init__(message)
        self.results = list(results)


class PastTheDefaultLimit(PriceLimitReached, ValueError):
    """A call that is expected to cost more than the default limit. Nothing was sent."""


def _prepared(
    each: Sequence[Settings], journal: Journal, problems: Sequence[Problem], options: Options, ceiling: float | None
) -> tuple[Batch, Bill]:
    batch = prepare(each, journal, problems, options)
    bill = Bill(batch, options, ceiling)
    if options.overhead and bill.may_run_short():  # the user's limit counts queries, so those are what to save
        return _prepared(each, journal, problems, dataclasses.replace(options, overhead=None), ceiling)
    fill_the_chip(batch, bill)
    return batch, bill


def start(
    problems: Sequence[Problem],
    options: Options,
    journal: Journal,
    precisions: Precisions | None = None,
    ceiling: float | None = None,
    is_a_forecast: bool = False,
) -> tuple[Batch, Bill]:
    """Return the batch of some problems and its bill. A forecast is of the whole price, past any default limit."""
    precisions = precisions or [options.settings.goal.precision] * len(problems)
    problems, options, precisions = resumed(journal, Asked(with_equal_preps_as_one(problems), options, precisions))
    if is_a_forecast and options.default_limit and ceiling is None:
        options = dataclasses.replace(options, settings=options.settings.changed(max_price=None))
    each = [options.settings.changed(precision=precision) for precision in precisions]

    def prepared(sends_zz: bool) -> tuple[Batch, Bill]:
        return _prepared(each, journal, problems, dataclasses.replace(options, sends_zz=sends_zz), ceiling)

    if (choice := settled_choice(options, journal)) is not None:
        return prepared(choice)
    without = prepared(False)
    with_zz = prepared(True) if may_gain(without[1]) else None
    return with_zz if with_zz and pays(with_zz[1], without[1]) else without


def _refuse_past_the_default(batch: Batch, bill: Bill) -> None:
    """A run that only goes on has been let through, and ends at the limit."""
    journal, limit = batch.journal, bill.options.default_limit
    has_begun = bool(journal.rounds) and batch.first_round < len(journal.rounds)
    if limit is None or (has_begun and journal.stored.stated == bill.options.stated):
        return
    batch.recount()
    batch.settle()
    further = bill.further_price()
    batch.forget()
    elsewhere = limit.amount - bill.ceiling if bill.in_a_series else 0.0  # in the other batches of a series
    if further and limit.is_passed_by(quote := elsewhere + journal.price() + further):
        raise PastTheDefaultLimit(f"nothing was sent: {limit.refusal(quote, bill.options.price.unit)}")


def solve(
    problems: Sequence[Problem],
    options: Options,
    journal: Journal,
    review: Review,
    precisions: Precisions | None = None,
    ceiling: float | None = None,
    pace: Pace = Pace.TO_THE_END,
) -> Stand:
    """Run problems in shared rounds, by default to their end. Each may have its own precision.

    A batch of a series has a ``ceiling``: see :class:`Bill`.
    """
    if not problems:
        return Stand([], True, 0, 0, options.price.unit)
    with naming_itself(journal), watching(options, len(problems)) as watcher:
        batch, bill = start(problems, options, journal, precisions, ceiling)
        if pace.sends:
            _refuse_past_the_default(batch, bill)
        notes, options = review(batch, bill), bill.options
        if journal.path is not None:
            partitions, settings = [task.partition for task in batch.tasks], [task.settings for task in batch.tasks]
            write_opening(journal, [task.workload.problem for task in batch.tasks], options, partitions, settings)
        finished = _run(Loop(batch, bill, pace), watcher)
        return _stand(batch, bill, notes, finished)


def _stand(batch: Batch, bill: Bill, notes: Sequence[Sequence[str]], finished: bool) -> Stand:
    overruns = bill.overrun_warnings()
    if overruns and not bill.in_a_series:  # a series gives all of a result's warnings itself
        warn_the_caller(overruns[0])
    results = final_results(batch, [[*own, *overruns] for own in notes]) if finished else _cut_short(batch)
    back = sum(bool(round_.counts) and not round_.waiting for round_ in batch.rounds)
    jobs_out = sum(len(round_.jobs.keys() - round_.bills.keys()) for round_ in batch.rounds[-1:] if round_.waiting)
    carried = batch.carried() if bill.in_a_series and finished else {}
    return Stand(results, finished, back, jobs_out, bill.options.price.unit, carried)


def _run(loop: Loop, watcher: Watcher) -> bool:
    try:
        return loop.run(watcher)
    except KeyboardInterrupt:
        loop.batch.recount()  # the interrupt may have come in the middle of an update
        raise Interrupted(*loop.batch.results()) from None
    except OverLimit:
        results = _cut_short(loop.batch, Limit.TOTAL_PRICE)
        raise PriceLimitReached("the next round would pass max_total_price", results) from None


def _cut_short(batch: Batch, limit: Limit | None = None) -> list[Result]:
    """Return the results by the counts alone. To plan the round that was not sent, a run may have changed method."""
    done = [task.run.done for task in batch.tasks]
    as_they_ended = batch.results() if any(done) else []
    batch.recount()
    if limit:
        for task in batch.tasks:
            task.run.end(limit)
    results = []
    for index, (task, result) in enumerate(zip(batch.tasks, batch.results())):
        result = with_sizes(as_they_ended[index] if done[index] else result, task)
        results.append(as_reported(result, batch.reports[task.number]) if task.number in batch.reports else result)
    return results
