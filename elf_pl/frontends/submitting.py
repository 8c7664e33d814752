"""Submitting a batch, and coming back for it."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from elf_pl import _checks
from elf_pl._defaults import PRECISION
from elf_pl.backends.base import JobError
from elf_pl.files.journal import checked_path
from elf_pl.files.text import PathLike
from elf_pl.frontends.calls import batch_call
from elf_pl.inference.run.display import as_printed
from elf_pl.inference.run.result import Result, amount, counted
from elf_pl.running.rounds.pace import Pace
from elf_pl.running.setup.option_names import RUN_OPTIONS, refuse_unknown
from elf_pl.running.solving import Stand

CANCELLED = "the job was cancelled, so it has no result. A new call goes on from the counts in its journal"


class Job:
    """A run that goes on in its journal. :func:`submit` makes one.

    It has no thread: nothing is collected or sent between your calls.

    >>> job = elf.submit([(qml.RY(1.0, 0), "Z0")], journal="job.journal", seed=0)
    >>> job.has_ended
    False
    >>> round(job.result()[0].value, 2)
    0.54
    """

    def __init__(
        self,
        advance: Callable[[Pace], Stand],
        pace: Pace = Pace.ONE_ROUND,
        by_row: Callable[[list[Result]], list[Any]] = list,
    ) -> None:
        self._advance, self._pace, self._by_row, self._cancelled = advance, pace, by_row, False
        self._stand = advance(pace)

    @property
    def results(self) -> list[Any]:
        """A result for each problem, by the counts that were back at the last call."""
        return self._by_row(self._stand.results)

    @property
    def has_ended(self) -> bool:
        """Whether the run had ended, or was cancelled, at the last call. Unlike :meth:`done`, this asks no service."""
        return self._stand.finished or self._cancelled

    def done(self) -> bool:
        """Collect what is back, send the next round if it is due, and tell whether the run has ended."""
        if not self.has_ended:
            self._stand = self._advance(self._pace)
        return self.has_ended

    def result(self) -> list[Any]:
        """Wait for the run to end, and return a result for each problem. A cancelled one raises a JobError."""
        if self._cancelled:
            raise JobError(CANCELLED)
        if not self.has_ended:
            self._stand = self._advance(Pace.TO_THE_END)
        return self.results

    def cancel(self) -> bool:
        """Cancel the jobs under way, and send no more. Return False if the run had ended.

        The counts so far are kept, and a new call can go on from them.
        """
        if not self._stand.finished:
            self._stand = self._advance(Pace.CANCEL)
            self._cancelled = not self._stand.finished  # its last job may have come back just then
        return self._cancelled

    def __repr__(self) -> str:
        stand = self._stand
        state = "cancelled" if self._cancelled else "done" if stand.finished else "under way"
        queued = f", {counted(stand.jobs_out, 'job')} at the service" if stand.jobs_out else ""
        precise = f"{sum(result.converged for result in stand.results)} of {counted(len(stand.results), 'value')}"
        price = amount(sum(result.price for result in stand.results), stand.unit)
        return f"{state}: {counted(stand.rounds_back, 'round')} back{queued}; {precise} converged; {price} so far"

    _repr_pretty_ = as_printed


def submit(
    problems: Iterable[Sequence[Any]],
    precision: float | Sequence[float] | None = PRECISION,
    *,
    journal: PathLike,
    send: bool = True,
    **options: Any,
) -> Job:
    """Send the next round of :func:`estimate_batch`, and return at once.

    The same call, from any process and at any later time, collects what is back and sends the round after that. A
    backend whose jobs cannot be looked up later, such as a simulator, runs one round in each call.

    Args:
        problems, precision, options: as for :func:`estimate_batch`.
        journal: the file that holds the run. Its precision and its limits stand until a call states others.
        send: False only collects, as before a :meth:`Job.cancel` in a new process.

    >>> while not (job := elf.submit([(qml.RY(1.0, 0), "Z0")], 0.01, journal="sent.journal", seed=0)).has_ended:
    ...     pass  # on a real service, come back in an hour
    >>> round(job.results[0].value, 1)
    0.5
    """
    refuse_unknown("submit", options.keys() - {"parameters"}, {*RUN_OPTIONS, "send"})
    path, pace = checked_path(journal), Pace.ONE_ROUND if _checks.flag("send", send) else Pace.COLLECT
    call = batch_call(problems, precision, options)
    return Job(partial(call.advance, path), pace, call.by_row)
