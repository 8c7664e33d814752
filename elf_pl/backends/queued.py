"""A base for services that take jobs and finish them later."""

import contextlib
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from weakref import WeakKeyDictionary

from elf_pl.backends.base import PASSING, Backend, Counts
from elf_pl.circuits.blueprint import Circuit

_submitted: WeakKeyDictionary[Circuit, Any] = WeakKeyDictionary()  # each job, by its first circuit


class QueuedBackend(Backend):
    """Submits all of a batch's jobs before it waits for any, so that a round is one wait in the queue.

    After a passing failure the jobs already submitted are asked again, not paid for again. After a lasting one, or
    Ctrl-C, they are cancelled.
    """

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

    def translate(self, error: Exception) -> Exception:
        """Return a :class:`TransientError` or a :class:`BackendError` in place of the vendor's own error."""
        return error

    def run(self, circuits: Sequence[Circuit]) -> Iterator[tuple[int, Counts]]:
        groups = [(indices, [circuits[index] for index in indices]) for indices in self.jobs(circuits)]
        try:
            for _, group in groups:
                if group[0] not in _submitted:
                    _submitted[group[0]] = self.submit(group)
            for indices, group in groups:
                results = list(self.collect(_submitted[group[0]], group))
                del _submitted[group[0]]
                yield from zip(indices, results)
        except BaseException as error:
            translated = self.translate(error) if isinstance(error, Exception) else error
            for circuit in () if isinstance(translated, PASSING) else circuits:
                if circuit in _submitted:
                    with contextlib.suppress(
                        Exception
                    ):  # it may have ended already; the first error is the one to report
                        self.cancel(_submitted.pop(circuit))
            raise translated from None
