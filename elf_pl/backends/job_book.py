"""The jobs of a round that are under way, and what a queued backend reports of them."""

import contextlib
import math
import time
import uuid
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from elf_pl.circuits.blueprint import Circuit

TAG_OPENING = "elf-pl-"


def new_tag() -> str:
    return f"{TAG_OPENING}{int(time.time()):08x}{uuid.uuid4().hex[:12]}"


def time_of(tag: str) -> int:
    """Return when a tag was made, in seconds since 1970. A search for its job need go no further back.

    >>> def find_tagged(self, tag):  # in a QueuedBackend
    ...     return [job for job in self.service.jobs(since=plugin.time_of(tag)) if tag in job.tags]
    """
    return int(tag.removeprefix(TAG_OPENING)[:8], 16)


@dataclass(eq=False)
class SentJob:
    """A job that was sent, or may have been. One that an earlier process sent has as yet no ``handle``.

    Attributes:
        tag: chosen before it is sent, so that it can be found if the answer is lost.
        id: the service's own name for it.
        missed: an earlier call gave up because the service did not know that id.
    """

    circuits: Sequence[Circuit]
    tag: str = field(default_factory=new_tag)
    id: str | None = None
    handle: Any = None
    missed: bool = False

    @property
    def confirmed(self) -> bool:
        return self.id is not None or self.handle is not None

    @property
    def key(self) -> str:
        return self.id or self.tag


class OverLimit(Exception):
    """The next job would pass the limit on the price."""


class NotYet(Exception):
    """Some circuits are not back, and the call does not wait for them."""


class JobBook:
    """The ``jobs`` that are not yet collected. It outlives a failed call, so that none is bought twice.

    This one keeps no accounts. A run's own book does, and writes them to its journal. Unless it ``waits``, jobs
    that have not ended are left for a later call. Unless it ``sends``, no job is submitted.
    """

    outlives_the_process = False
    waits = sends = True

    def __init__(self, jobs: Sequence[SentJob] = ()) -> None:
        self.jobs = list(jobs)
        self.unlisted: list[SentJob] = []  # whose answers were lost, and which the service did not list

    @contextlib.contextmanager
    def open(self) -> Iterator[None]:
        """Be the book of every :meth:`QueuedBackend.run` for a while."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def allowance(self, circuits: Sequence[Circuit]) -> float:
        """Return the most that the service may bill for a job of these circuits, or raise :class:`OverLimit`."""
        return math.inf

    def intend(self, job: SentJob, most_price: float) -> None:
        """Hear that a job is about to be sent, with its allowance."""

    def confirm(self, job: SentJob) -> None:
        """Hear that the service has it."""

    def bill(self, job: SentJob, usage: float | None) -> None:
        """Hear that a job ran. ``usage`` is what the service says that it cost."""

    def void(self, job: SentJob) -> None:
        """Hear that a job cost nothing."""

    def presume(self, job: SentJob) -> None:
        """Hear that a job may or may not have run: it cannot be found, or has not ended since it was cancelled."""

    def fail(self, job: SentJob) -> None:
        """Hear that a job will give no results."""

    def miss(self, job: SentJob) -> None:
        """Hear that the call gives up on a job that the service does not know."""


_current: ContextVar[JobBook | None] = ContextVar("job book", default=None)


def current_book() -> JobBook:
    return _current.get() or JobBook()
