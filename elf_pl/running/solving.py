"""One batch of checked problems, from its warnings to its results. Every call that spends comes through here."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence

from elf_pl.backends.job_book import OverLimit
from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import Journal
from elf_pl.files.journal_format import Answer
from elf_pl.files.text import UnwritableFileError
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.stopping import Limit
from elf_pl.running.batch import Batch, prepare
from elf_pl.running.billing.bill import Bill
from elf_pl.running.rounds.loop import Loop, Watcher
from elf_pl.running.rounds.progress import watching
from elf_pl.running.setup.options import Options, Precisions
from elf_pl.running.setup.resuming import identity, resumed, stored_options

# Refuses a batch or warns of it, and returns the notes that each result keeps. It stands on forecasts, which stand on
# this package, so a front end hands it over.
Review = Callable[[Batch, Bill], list[list[str]]]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. ``result`` is the estimate so far; ``results`` has one for each observable."""

    def __init__(self, result: Result, *further: Result) -> None:
        super().__init__(f"the estimate so far:\n{result}")
        self.result, self.results = result, [result, *further]


class PriceLimitReached(RuntimeError):
    """The next round would pass ``max_total_price``, and was not sent. ``results`` are those of the batch so far."""

    def __init__(self, message: str, results: Sequence[Result] = ()) -> None:
        super().__init__(message)
        self.results = list(results)


def start(
    problems: Sequence[Problem],
    options: Options,
    journal: Journal,
    precisions: Precisions | None = None,
    ceiling: float | None = None,
) -> tuple[Batch, Bill]:
    """Return the batch of some problems and its bill, as :func:`solve` and the forecasts take them."""
    precisions = precisions or [options.settings.precision] * len(problems)
    options = resumed(journal, problems, options, precisions)
    each = [dataclasses.replace(options.settings, precision=precision) for precision in precisions]
    batch = prepare(each, journal, problems, options)
    bill = Bill(batch, options, ceiling)
    if options.overhead and bill.may_run_short():  # the user's limit counts queries, so those are what to save
        return start(problems, dataclasses.replace(options, overhead=None), journal, precisions, ceiling)
    return batch, bill


def solve(
    problems: Sequence[Problem],
    options: Options,
    journal: Journal,
    review: Review,
    precisions: Precisions | None = None,
    ceiling: float | None = None,
) -> list[Result]:
    """Run problems to their end, in shared rounds. Each may have its own precision.

    A batch of a series has a ``ceiling``: see :class:`Bill`.
    """
    if not problems:
        return []
    with watching(options) as watcher:
        batch, bill = start(problems, options, journal, precisions, ceiling)
        notes, options = review(batch, bill), bill.options
        if journal.path is not None:
            partitions, settings = [task.partition for task in batch.tasks], [task.settings for task in batch.tasks]
            journal.begin(identity(problems, options), partitions, stored_options(settings))
        _run(Loop(batch, bill), watcher)
    results = [dataclasses.replace(r, **task.workload.size(r.method)) for r, task in zip(batch.results(), batch.tasks)]
    if journal.answers is not None:
        return list(map(_as_answered, results, journal.answers))
    if (overruns := bill.overrun_warnings()) and ceiling is None:  # a series gives all of a result's warnings itself
        warnings.warn(overruns[0], stacklevel=3)
    results = [dataclasses.replace(r, warnings=(*own, *overruns, *r.warnings)) for r, own in zip(results, notes)]
    journal.write_answers([Answer(r.value, *r.interval, bool(r.converged), r.warnings) for r in results])
    return results


def _run(loop: Loop, watcher: Watcher) -> None:
    try:
        loop.run(watcher)
    except KeyboardInterrupt:
        loop.batch.recount()  # the interrupt may have come in the middle of an update
        raise Interrupted(*loop.batch.results()) from None
    except OverLimit:
        raise PriceLimitReached("the next round would pass max_total_price", _cut_short(loop.batch)) from None
    except Exception as error:
        if loop.journal.path and not isinstance(error, UnwritableFileError):
            error.add_note(f"The counts so far are in {loop.journal.path}; the same call resumes.")
        raise


def _cut_short(batch: Batch) -> list[Result]:
    """Return the results by the counts alone. To plan the round that was not sent, a run may have changed method."""
    finished = {task: task.result() for task in batch.tasks if task.run.done}
    batch.recount()
    for task in batch.tasks:
        task.run.end(Limit.TOTAL_PRICE)
    return [finished.get(task) or task.result() for task in batch.tasks]


def _as_answered(result: Result, answer: Answer) -> Result:
    value, low, high, converged, notes = answer
    return dataclasses.replace(result, value=value, interval=(low, high), converged=converged, warnings=notes)
