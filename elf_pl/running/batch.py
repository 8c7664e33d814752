"""One batch of checked problems, from its warnings to its results. Every entry point comes through here."""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Sequence

from elf_pl.backends.job_book import OverLimit
from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import Journal
from elf_pl.files.journal_format import Answer
from elf_pl.forecast.advice import advice
from elf_pl.forecast.before_spending import warnings_before_spending
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.stopping import Limit
from elf_pl.running.billing.bill import overrun_warning
from elf_pl.running.rounds.loop import Loop, Watcher
from elf_pl.running.rounds.progress import watching
from elf_pl.running.setup.options import Options, Precisions
from elf_pl.running.setup.resuming import identity, resumed, stored_options
from elf_pl.running.setup.task import Task, tasks_for

MOST_WARNED = 20  # observables of a batch that are looked at before a paid run
CALLER = 4  # the stack level of the user's call, from a warner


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


class Warner:
    """Gives the Python warnings of one batch."""

    def advise(self, notes: Iterable[str]) -> None:
        """Take notes that the results also keep."""
        for note in dict.fromkeys(notes):
            warnings.warn(note, stacklevel=CALLER)

    def guess(self, tasks: Sequence[Task]) -> None:
        """Look at tasks on which nothing has been spent."""
        for note in guesses(tasks):
            warnings.warn(note, stacklevel=CALLER)


def solve(
    problems: Sequence[Problem],
    options: Options,
    journal: Journal,
    precisions: Precisions | None = None,
    *,
    queries_for_each: bool = False,
    ceiling: float = math.inf,
    warner: Warner | None = None,
) -> list[Result]:
    """Run problems to their end, in shared rounds. Each may have its own precision.

    ``queries_for_each`` and ``ceiling`` are those of :class:`Loop`.
    """
    if not problems:
        return []
    warner = warner or Warner()
    precisions = precisions or [options.settings.precision] * len(problems)
    options = resumed(journal, problems, options, precisions)
    with watching(options) as watcher:
        tasks = tasks_for(problems, options, journal.contents.partitions if journal.contents else None, precisions)
        notes = [advice(task) for task in tasks]
        warner.advise(note for own in notes for note in own)
        if not journal.rounds:  # a run that resumes has counts, which say more than guesses
            warner.guess(tasks)
        if journal.path is not None:
            partitions, settings = [task.partition for task in tasks], [task.settings for task in tasks]
            journal.begin(identity(problems, options), partitions, stored_options(settings))
        _run(Loop(tasks, options, journal, queries_for_each, ceiling), watcher)
    results = [task.result() for task in tasks]
    if journal.answers is not None:
        return list(map(_as_answered, results, journal.answers))
    if overrun := overrun_warning(journal.rounds, options):
        warner.advise([overrun])
        notes = [[*own, overrun] for own in notes]
    results = [dataclasses.replace(result, warnings=(*own, *result.warnings)) for result, own in zip(results, notes)]
    journal.write_answers([Answer(r.value, *r.interval, bool(r.converged), r.warnings) for r in results])
    return results


def guesses(tasks: Sequence[Task]) -> list[str]:
    """Return the warnings of the first task that has any. A result does not keep them."""
    for task in tasks[:MOST_WARNED]:
        if found := warnings_before_spending(task, len(tasks)):
            return found
    return []


def _run(loop: Loop, watcher: Watcher) -> None:
    try:
        loop.run(watcher)
    except KeyboardInterrupt:
        loop.recount()
        raise Interrupted(*(task.account.result() for task in loop.tasks)) from None
    except OverLimit:
        for task in loop.tasks:
            if not task.account.run.done:
                task.account.run.end(Limit.BUDGET)
        results = [task.account.result() for task in loop.tasks]
        raise PriceLimitReached("the next round would pass max_total_price", results) from None
    except Exception as error:
        if loop.journal.path:
            error.add_note(f"The counts so far are in {loop.journal.path}; the same call resumes.")
        raise


def _as_answered(result: Result, answer: Answer) -> Result:
    value, low, high, converged, notes = answer
    return dataclasses.replace(result, value=value, interval=(low, high), converged=converged, warnings=notes)
