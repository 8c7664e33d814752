"""A base for services that take jobs and finish them later."""

import contextlib
import math
import time
from abc import abstractmethod
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from numbers import Real
from typing import Any, NamedTuple

from elf_pl.backends.base import PASSING, Backend, BackendError, Counts, JobError, JobNotFoundError, TransientError
from elf_pl.backends.job_book import JobBook, NotYet, SentJob, current_book, new_tag
from elf_pl.circuits.blueprint import Circuit

CANCEL_WAITS = (0.25, 0.5, 1, 2)  # seconds between looks at a job whose cancelling is not yet confirmed


class Submission(NamedTuple):
    """What goes with the job that is being submitted: its ``tag``, and the most that it may be billed."""

    tag: str
    most_price: float = math.inf


_submission: ContextVar[Submission | None] = ContextVar("submission", default=None)


class QueuedBackend(Backend):
    """Submits a round's jobs before it waits for any, so that a round is one wait in the queue.

    After a passing failure the jobs already submitted are asked again, not paid for again. When one job fails, the
    others are still collected. If the backend has :meth:`job_id` and :meth:`find_job`, a journal keeps each job's
    id, and a resumed run collects it. If it has :meth:`find_tagged`, so it does with a job whose id never came back.

    Attributes:
        max_jobs: the most jobs in flight at once.
        max_job_circuits: the most circuits that :meth:`jobs` puts in one, by which plans count the fees of jobs.
        repeats_submissions: its client may send a job again by itself, so copies are looked for and cancelled.
        tags_are_unique: the service makes one job of all submissions with one tag, so a lost one is sent under its own.

    >>> class Queue(elf.QueuedBackend):
    ...     def submit(self, circuits):
    ...         return list(elf.Emulator().run(circuits))  # a real one returns the service's job
    ...     def collect(self, job, circuits):
    ...         return job
    >>> round(elf.estimate(qml.RY(1.0, 0), "Z0", backend=Queue(), noise=elf.Noise(), seed=0).value, 2)
    0.54
    """

    max_jobs: int | None = None
    max_job_circuits: int | None = None
    repeats_submissions: bool = False
    tags_are_unique: bool = False

    def jobs(self, circuits: Sequence[Circuit]) -> Iterable[Sequence[int]]:
        """Return the indices of the circuits that can share each job. By default each has its own."""
        return [[index] for index in range(len(circuits))]

    @abstractmethod
    def submit(self, circuits: Sequence[Circuit]) -> Any:
        """Start one job and return it, without waiting."""

    @property
    def submission(self) -> Submission:
        """Within :meth:`submit`: the ``tag`` to give the job, and its ``most_price`` by the backend's own tariff."""
        return _submission.get() or Submission(new_tag())

    @abstractmethod
    def collect(self, job: Any, circuits: Sequence[Circuit]) -> Iterable[Counts]:
        """Wait for a job, and return the counts of its circuits."""

    def cancel(self, job: Any) -> None:
        job.cancel()

    def finished(self, job: Any) -> bool:
        """Tell, without waiting, whether a job's results are ready."""
        return hasattr(job, "done") and bool(job.done())

    def ended(self, job: Any) -> bool:
        """Tell, without waiting, whether a job can run no further. A request to cancel may be late, or be refused."""
        return not hasattr(job, "in_final_state") or bool(job.in_final_state())

    def may_have_arrived(self, error: Exception) -> bool:
        """Tell whether a refused submission may still have made a job, as when the refusal is of a second try."""
        return self.repeats_submissions

    def usage(self, job: Any) -> float | None:
        """Return what an ended job was billed, in the unit of ``price``. None if the service does not say."""
        return None

    @property
    def remote(self) -> bool:
        """Whether its jobs outlive this process, and can be found again by their ids."""
        return type(self).find_job is not QueuedBackend.find_job

    def job_id(self, job: Any) -> str | None:
        """Return text by which :meth:`find_job` finds the job, even in another process. It must hold no credential."""
        return None

    def find_job(self, job_id: str) -> Any:
        raise JobError(f"{self.name} cannot look up the job {job_id}")

    def find_tagged(self, tag: str) -> Sequence[Any] | None:
        """Return the jobs that were submitted with a tag, or None if the service cannot be searched."""
        return None

    def translate(self, error: Exception) -> Exception:
        """Return a :class:`TransientError`, :class:`JobError` or :class:`BackendError` for the vendor's own error."""
        return error

    def run(self, circuits: Sequence[Circuit]) -> Iterator[tuple[int, Counts]]:
        book, places = current_book(), {circuit: index for index, circuit in enumerate(circuits)}
        self.recover(book)
        in_flight = deque(job for job in book.jobs if not places.keys().isdisjoint(job.circuits))
        submitted = {circuit for job in in_flight for circuit in job.circuits}
        rest = [circuit for circuit in circuits if circuit not in submitted]
        groups = deque([rest[index] for index in indices] for indices in (self.jobs(rest) if rest else ()))
        failure: Exception | None = None
        left: list[SentJob] = []  # for a later call

        def may_submit() -> bool:
            has_room = len(in_flight) + len(left) < (self.max_jobs or math.inf)
            return bool(groups) and book.sends and has_room and not failure

        while in_flight or may_submit():
            try:
                if may_submit():
                    in_flight.append(self._submitted(groups.popleft(), book))
                    continue
                job = in_flight.popleft()
                if (results := self._collected(job, book)) is None:
                    left.append(job)
                    continue
            except Exception as error:
                translated = self._translated(error)
                if isinstance(translated, PASSING) and not failure:
                    raise translated from None
                failure = failure or translated  # submit no more, but collect what is already paid for
                continue
            yield from ((places[circuit], counts) for circuit, counts in results if circuit in places)
        self._drop_latecomers(book)
        if failure:
            raise failure from None
        if left or groups:
            raise NotYet

    def _translated(self, error: Exception) -> Exception:
        return error if type(error).__module__.partition(".")[0] == "elf_pl" else self.translate(error)

    def recover(self, book: JobBook) -> None:
        """Find out what became of each submission whose answer never came."""
        for job in [job for job in book.jobs if not job.confirmed]:
            try:
                found = self.find_tagged(job.tag)
                if found:
                    self._adopt(job, found, book)
                    continue
            except Exception as error:
                raise self._translated(error) from None
            if found is None:
                book.presume(job)
            else:
                book.void(job)
                book.unlisted.append(job)
            book.jobs.remove(job)

    def _drop_latecomers(self, book: JobBook) -> None:
        """A service may list a job only some time after it took it. Look again for those that were sent anew."""
        while book.unlisted:
            job = book.unlisted.pop()
            with contextlib.suppress(Exception):  # the round's own counts are in
                for handle in self.find_tagged(job.tag) or ():
                    self._drop(SentJob(job.circuits, id=self.job_id(handle), handle=handle), book)

    def _to_submit(self, circuits: Sequence[Circuit], book: JobBook) -> SentJob:
        for lost in book.unlisted if self.tags_are_unique else ():
            if list(lost.circuits) == list(circuits):
                book.unlisted.remove(lost)
                return lost
        return SentJob(circuits)

    def _submitted(self, circuits: Sequence[Circuit], book: JobBook) -> SentJob:
        job = self._to_submit(circuits, book)
        most_price = book.allowance(circuits)
        book.intend(job, most_price)
        token = _submission.set(Submission(job.tag, most_price))
        book.jobs.append(job)
        try:
            handle = self.submit(circuits)
        except Exception as error:
            if self._was_not_accepted(error):
                book.void(job)
                book.jobs.remove(job)
            raise
        finally:
            _submission.reset(token)
        copies = self._copies(job.tag, handle) if self.repeats_submissions else []
        self._adopt(job, [handle, *copies], book)
        return job

    def _was_not_accepted(self, error: Exception) -> bool:
        """Tell whether a failed submission surely made no job. If that is open, :meth:`recover` settles it."""
        if self.may_have_arrived(error):
            return False
        if isinstance(error, ConnectionRefusedError):
            return True
        if type(self).find_tagged is QueuedBackend.find_tagged and isinstance(error, TransientError):
            return True  # the backend's own word that it may be sent again
        return not isinstance(error, OSError) and not isinstance(self._translated(error), PASSING)

    def _copies(self, tag: str, handle: Any) -> list[Any]:
        try:
            found = self.find_tagged(tag) or ()
        except Exception as error:
            if isinstance(self._translated(error), PASSING):
                raise
            return []  # an account that may not list its jobs can still run them
        return [other for other in found if self.job_id(other) != self.job_id(handle)]

    def _adopt(self, job: SentJob, handles: Sequence[Any], book: JobBook) -> None:
        """Keep one of the jobs under a tag, a finished one if there is any. Cancel the rest, and pay what they cost."""
        kept = next((handle for handle in handles if len(handles) > 1 and self.finished(handle)), handles[0])
        for handle in handles:
            if handle is not kept:
                self._drop(SentJob(job.circuits, id=self.job_id(handle), handle=handle), book)
        job.handle, job.id = kept, self.job_id(kept)
        book.confirm(job)

    def _cancelled(self, jobs: Sequence[SentJob]) -> list[SentJob]:
        """Ask to cancel some jobs, and return those that have then ended within a few seconds."""
        for job in jobs:
            with contextlib.suppress(Exception):  # it may have ended already
                self.cancel(job.handle)
        ended: list[SentJob] = []
        for wait in (*CANCEL_WAITS, None):
            for job in [job for job in jobs if job not in ended]:
                with contextlib.suppress(Exception):
                    ended += [job] if self.ended(job.handle) else []
            if len(ended) == len(jobs) or wait is None:
                break
            time.sleep(wait)
        return ended

    def cancel_all(self, book: JobBook) -> None:
        try:
            for job in book.jobs:
                self._find(job)
        except Exception as error:
            raise self._translated(error) from None
        self._cancelled(book.jobs)

    def _drop(self, job: SentJob, book: JobBook) -> None:
        """Cancel a job. Until the service says that it has ended, it is taken to run, and to cost its whole price."""
        with contextlib.suppress(Exception):
            if self._cancelled([job]):
                self._bill_without_results(job, book, ran=self.finished(job.handle))
                return
        book.presume(job)

    def _bill_without_results(self, job: SentJob, book: JobBook, ran: bool = False) -> None:
        """Such a job costs what the service says. If that says nothing, it is free unless it ``ran`` to its end."""
        usage = self._usage(job)
        if usage or (usage is None and ran):
            book.bill(job, usage)
        else:
            book.void(job)

    def _usage(self, job: SentJob) -> float | None:
        try:
            usage = self.usage(job.handle)
        except Exception as error:
            translated = self._translated(error)
            if isinstance(translated, PASSING) and not isinstance(translated, JobNotFoundError):
                raise
            return None  # the tariff stands in
        return float(usage) if isinstance(usage, Real) and 0 <= float(usage) < math.inf else None

    def _find(self, job: SentJob) -> None:
        job.handle = self.find_job(str(job.id)) if job.handle is None else job.handle

    def _is_back(self, job: SentJob) -> bool:
        """Tell whether collecting a job takes no wait. One that could not be found again must be waited for."""
        can_tell_an_end = type(self).ended is not QueuedBackend.ended or hasattr(job.handle, "in_final_state")
        can_tell_success = type(self).finished is not QueuedBackend.finished or hasattr(job.handle, "done")
        if job.id is None or not self.remote or not (can_tell_an_end or can_tell_success):
            return True
        return self.ended(job.handle) if can_tell_an_end else self.finished(job.handle)

    def _collected(self, job: SentJob, book: JobBook) -> list[tuple[Circuit, Counts]] | None:
        """Return a job's counts, or None if it has not ended and the book does not wait."""
        try:
            self._find(job)
            if not book.waits and not self._is_back(job):
                return None
            # A copy, since a generator may fill the same mapping again.
            returned = [
                dict(own) if isinstance(own, Mapping) else own for own in self.collect(job.handle, job.circuits)
            ]
        except Exception as error:
            translated = self._translated(error)
            if isinstance(translated, JobNotFoundError):
                translated.job = job
            elif isinstance(translated, JobError):
                self._write_off(job, book)
            raise translated from None
        book.bill(job, self._usage(job))
        book.jobs.remove(job)
        if len(returned) > len(job.circuits):
            raise BackendError(f"the backend returned more results than its job's {len(job.circuits)} circuits")
        return list(zip(job.circuits, returned))

    def _write_off(self, job: SentJob, book: JobBook) -> None:
        if job.handle is None:
            book.presume(job)
        else:
            self._bill_without_results(job, book)
        book.fail(job)
        book.jobs.remove(job)

    def give_up(self, job: SentJob, book: JobBook) -> str:
        """End the search for a job that the service does not know, and return advice. It is paid for all the same."""
        if not job.missed:
            book.miss(job)
            return f"The job {job.id} is kept in the journal, if there is one, and the same call asks for it again"
        job.handle = None
        self._write_off(job, book)
        return f"The job {job.id} is now taken as paid for and lost. The same call runs its circuits anew"

    def wind_up(self, book: JobBook) -> Iterator[tuple[Circuit, Counts]]:
        """After Ctrl-C or a lasting failure, yield what has finished. Cancel the rest, unless a journal holds it."""
        with contextlib.suppress(Exception):  # the error that ended the run is the one to report
            self.recover(book)
        for job in [job for job in book.jobs if job.handle is not None]:
            results: list[tuple[Circuit, Counts]] = []
            with contextlib.suppress(Exception):
                if self.finished(job.handle):
                    results = self._collected(job, book) or []
                elif not (job.id and book.outlives_the_process):
                    self._drop(job, book)
                    if self.ended(job.handle) and not self.finished(job.handle):
                        book.fail(job)  # so that a resumed run sends its circuits anew
            yield from results


def by_shots(circuits: Sequence[Circuit]) -> list[list[int]]:
    """Return the indices of the circuits that have each number of shots.

    >>> circuits = elf.estimate(qml.RY(1.0, 0), "Z0", 0.1, seed=0).provenance.circuits()
    >>> all(len({circuits[index].shots for index in job}) == 1 for job in plugin.by_shots(circuits))
    True
    """
    groups = defaultdict(list)
    for index, circuit in enumerate(circuits):
        groups[circuit.shots].append(index)
    return list(groups.values())
