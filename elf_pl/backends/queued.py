"""A base for services that take jobs and finish them later."""

import contextlib
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from elf_pl.backends.base import PASSING, Backend, Counts, JobError
from elf_pl.circuits.blueprint import Circuit


@dataclass(eq=False)
class Job:
    """A submitted job. One that an earlier process submitted has an ``id``, and as yet no ``handle``."""

    circuits: Sequence[Circuit]
    id: str | None = None
    handle: Any = None


@dataclass
class JobBook:
    """The jobs that were submitted and not yet collected. It outlives a failed call, so that none is bought twice.

    ``on_submit`` and ``on_failure`` are set where a journal keeps the jobs' ids.
    """

    jobs: list[Job] = field(default_factory=list)
    on_submit: Callable[[Job], None] | None = None
    on_failure: Callable[[Job], None] | None = None

    @contextlib.contextmanager
    def open(self) -> Iterator[None]:
        """Be the book of every :meth:`QueuedBackend.run` for a while."""
        token = _current_book.set(self)
        try:
            yield
        finally:
            _current_book.reset(token)


_current_book: ContextVar[JobBook | None] = ContextVar("job book", default=None)


class QueuedBackend(Backend):
    """Submits a round's jobs before it waits for any, so that a round is one wait in the queue.

    After a passing failure the jobs already submitted are asked again, not paid for again. When one job fails, the
    others are still collected. If the backend has :meth:`job_id` and :meth:`find_job`, a journal keeps each job's
    id, and a resumed run collects it.

    Attributes:
        max_jobs: the most jobs in flight at once.
    """

    max_jobs: int | None = None

    def jobs(self, circuits: Sequence[Circuit]) -> Iterable[Sequence[int]]:
        """Return the indices of the circuits that can share each job. By default each has its own."""
        return [[index] for index in range(len(circuits))]

    @abstractmethod
    def submit(self, circuits: Sequence[Circuit]) -> Any:
        """Start one job and return it, without waiting."""

    @abstractmethod
    def collect(self, job: Any, circuits: Sequence[Circuit]) -> Iterable[Counts]:
        """Wait for a job, and return the counts of its circuits."""

    def cancel(self, job: Any) -> None:
        job.cancel()

    def finished(self, job: Any) -> bool:
        """Tell, without waiting, whether a job's results are ready."""
        return hasattr(job, "done") and bool(job.done())

    @property
    def remote(self) -> bool:
        """Whether its jobs outlive this process, and can be found again by their ids."""
        return type(self).find_job is not QueuedBackend.find_job

    def job_id(self, job: Any) -> str | None:
        """Return text by which :meth:`find_job` finds the job, even in another process. It must hold no credential."""
        return None

    def find_job(self, job_id: str) -> Any:
        raise JobError(f"{self.name} cannot look up the job {job_id}")

    def translate(self, error: Exception) -> Exception:
        """Return a :class:`TransientError`, :class:`JobError` or :class:`BackendError` for the vendor's own error."""
        return error

    def run(self, circuits: Sequence[Circuit]) -> Iterator[tuple[int, Counts]]:
        book, places = _current_book.get() or JobBook(), {circuit: index for index, circuit in enumerate(circuits)}
        in_flight = deque(job for job in book.jobs if not places.keys().isdisjoint(job.circuits))
        submitted = {circuit for job in in_flight for circuit in job.circuits}
        rest = [circuit for circuit in circuits if circuit not in submitted]
        groups = deque([rest[index] for index in indices] for indices in (self.jobs(rest) if rest else ()))
        failure: Exception | None = None
        while in_flight or (groups and not failure):
            try:
                if groups and not failure and len(in_flight) < (self.max_jobs or len(in_flight) + 1):
                    in_flight.append(self._submitted(groups.popleft(), book))
                    continue
                results = self._collected(in_flight.popleft(), book)
            except Exception as error:
                translated = error if isinstance(error, JobError) else self.translate(error)
                if isinstance(translated, PASSING) and not failure:
                    raise translated from None
                failure = failure or translated  # submit no more, but collect what is already paid for
                continue
            yield from ((places[circuit], counts) for circuit, counts in results if circuit in places)
        if failure:
            raise failure from None

    def _submitted(self, circuits: Sequence[Circuit], book: JobBook) -> Job:
        handle = self.submit(circuits)
        book.jobs.append(job := Job(circuits, self.job_id(handle), handle))
        if job.id and book.on_submit:
            book.on_submit(job)
        return job

    def _collected(self, job: Job, book: JobBook) -> list[tuple[Circuit, Counts]]:
        try:
            job.handle = self.find_job(str(job.id)) if job.handle is None else job.handle
            results = list(zip(job.circuits, self.collect(job.handle, job.circuits)))
        except Exception as error:
            if isinstance(error, JobError) or isinstance(self.translate(error), JobError):
                book.jobs.remove(job)
                if job.id and book.on_failure:
                    book.on_failure(job)
            raise
        book.jobs.remove(job)
        return results

    def wind_up(self, book: JobBook) -> Iterator[tuple[Circuit, Counts]]:
        """After Ctrl-C or a lasting failure, yield what has finished. Cancel the rest, unless a journal holds it."""
        for job in [job for job in book.jobs if job.handle is not None]:
            results = []
            with contextlib.suppress(Exception):  # the error that ended the run is the one to report
                if self.finished(job.handle):
                    results = self._collected(job, book)
                elif not (job.id and book.on_submit):
                    self.cancel(job.handle)
            yield from results
