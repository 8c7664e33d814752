"""Sending one round to a backend: split at its limits, retried, and perhaps spread over workers."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent import futures
from numbers import Integral
from typing import Any

import tenacity

from elf_pl.backends.base import PASSING, Backend, BackendError, Counts, JobNotFoundError, counts_of
from elf_pl.backends.job_book import JobBook, NotYet
from elf_pl.backends.queued import QueuedBackend
from elf_pl.circuits.blueprint import Circuit
from elf_pl.circuits.inputs.foreign import is_from

ATTEMPTS = 6  # failures in a row, with no counts between them, after which a passing failure is taken as lasting
FIRST_WAIT, LONGEST_WAIT = 0.5, 30.0  # seconds; each wait is twice the last
TASKS = 32  # a round is cut into about this many tasks for an executor, whatever its number of workers

Deliver = Callable[[int, dict[int, int]], None]
_log = logging.getLogger("elf_pl")


def checked_executor(executor: Any) -> Any:
    is_dask = is_from(executor, "distributed") and hasattr(executor, "submit")
    if executor is None or isinstance(executor, futures.Executor) or is_dask:
        return executor
    raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask client, got {executor!r}")


def _bits(circuit: Circuit, counts: Counts) -> dict[int, int]:
    """Check what a backend returned, and undo the readout flip."""
    flips = circuit.flip_mask
    return {int(key, 2) ^ flips: count for key, count in counts_of(circuit, counts).items()}


def _by_place(results: Any, count: int) -> Iterator[tuple[int, Any]]:
    """Yield the place and the counts of each result that a backend gives for so many circuits."""
    if isinstance(results, Mapping | str) or not isinstance(results, Iterable):
        raise BackendError(f"the backend returned {results!r:.60}; expected the counts of each circuit, as in a list")
    seen: set[int] = set()
    for place, item in enumerate(results):
        place, counts = item if isinstance(item, tuple) and len(item) == 2 else (place, item)
        if len(seen) == count:
            raise BackendError(f"the backend returned more results than its {count} circuits")
        if not isinstance(place, Integral) or int(place) not in range(count) or place in seen:
            raise BackendError(f"the backend returned the index {place!r:.40}; expected each of 0 to {count - 1} once")
        seen.add(int(place))
        yield int(place), counts


class _Patience:
    """Calls a function again after each passing failure, with longer and longer waits."""

    def __init__(self) -> None:
        self.failures = 0  # in a row, with the attempt under way

    def insist(self, attempt: Callable[[], None], worth_it: Callable[[], bool] = lambda: True) -> None:
        def counted() -> None:
            self.failures += 1
            attempt()

        try:
            tenacity.Retrying(
                retry=tenacity.retry_if_exception(lambda error: isinstance(error, PASSING) and worth_it()),
                stop=lambda _: self.failures >= ATTEMPTS,
                wait=lambda _: min(FIRST_WAIT * 2 ** (self.failures - 1), LONGEST_WAIT),
                before_sleep=tenacity.before_sleep_log(_log, logging.INFO),
            )(counted)
        except tenacity.RetryError as error:
            cause = error.last_attempt.exception()
            raise BackendError(f"the backend failed {ATTEMPTS} times in a row: {cause}") from cause


def recover(backend: Backend, book: JobBook) -> None:
    """Settle the book's submissions whose answers never came."""
    if isinstance(backend, QueuedBackend):
        _Patience().insist(lambda: backend.recover(book))


def cancel(backend: Backend, book: JobBook) -> None:
    """Ask the service to cancel the book's jobs. They stay in the book, until their ends are collected."""
    if isinstance(backend, QueuedBackend):
        _Patience().insist(lambda: backend.cancel_all(book))


def _run_batch(backend: Backend, circuits: Sequence[Circuit], deliver: Deliver, book: JobBook | None = None) -> None:
    waiting, patience, book = set(range(len(circuits))), _Patience(), book or JobBook()

    def attempt() -> None:
        sent = sorted(waiting)
        for place, counts in _by_place(backend.run([circuits[index] for index in sent]), len(sent)):
            deliver(sent[place], _bits(circuits[sent[place]], counts))
            waiting.remove(sent[place])
            patience.failures = 1
        if waiting:
            raise BackendError(f"the backend returned {len(sent) - len(waiting)} results for {len(sent)} circuits")

    try:
        with book.open():
            patience.insist(attempt, worth_it=lambda: bool(waiting))
    except NotYet:
        return
    except BaseException as error:
        if isinstance(backend, QueuedBackend):
            if isinstance(error.__cause__, JobNotFoundError) and error.__cause__.job:
                error.add_note(backend.give_up(error.__cause__.job, book))
            places = {circuits[index]: index for index in waiting}
            for circuit, counts in backend.wind_up(book):
                if circuit in places:
                    deliver(places[circuit], _bits(circuit, counts))
        raise


def _task(backend: Backend, circuits: Sequence[Circuit]) -> tuple[dict[int, dict[int, int]], Exception | None]:
    """Run in a worker. An error is returned, not raised, so that the counts before it are not lost."""
    results: dict[int, dict[int, int]] = {}
    try:
        _run_batch(backend, circuits, results.__setitem__)
    except Exception as error:
        return results, error
    return results, None


def _slices(count: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, count, size))


def _shifted(deliver: Deliver, start: int) -> Deliver:
    return lambda index, bits: deliver(start + index, bits)


def dispatch(
    backend: Backend, circuits: Sequence[Circuit], deliver: Deliver, executor: Any = None, book: JobBook | None = None
) -> None:
    """Run the circuits, calling ``deliver(index, {measured bits: count})`` for each as soon as it is back.

    ``book`` holds the jobs that a queued backend already has for them, and is told of new ones.
    """
    size = backend.max_batch or max(len(circuits), 1)
    if executor is None:
        for part in _slices(len(circuits), size):
            _run_batch(backend, circuits[part], _shifted(deliver, part.start), book)
        return
    if backend.max_batch is None:  # a backend with a batch limit pays for each job, so its batches stay full
        size = len(circuits) // TASKS + 1
    as_completed: Any = futures.as_completed
    options: dict[str, Any] = {}
    if not isinstance(executor, futures.Executor):
        from distributed import as_completed  # type: ignore[no-redef]

        options = {"pure": False}
    parts = _slices(len(circuits), size)
    starts = {executor.submit(_task, backend, circuits[part], **options): part.start for part in parts}
    failure: BaseException | None = None
    try:
        for future in as_completed(starts):
            if future.cancelled() and failure:
                continue
            results, error = ({}, future.exception()) if future.exception() else future.result()
            for index, bits in results.items():
                deliver(starts[future] + index, bits)
            if error and not failure:  # start nothing more, but wait for what is already running
                failure = error
                if isinstance(executor, futures.Executor):  # Dask would end the running ones too
                    for waiting in starts:
                        waiting.cancel()
    finally:
        for future in starts:
            future.cancel()
    if failure:
        raise failure
