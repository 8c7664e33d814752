"""The jobs that ``QiskitEstimator.run`` returns."""

import uuid
from collections.abc import Callable, Sequence

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from elf_pl.frontends.submitting import Job
from elf_pl.inference.run.result import Result


class FinishedJob(BasePrimitiveJob):
    """A job whose result is in."""

    def __init__(self, result: PrimitiveResult) -> None:
        super().__init__(str(uuid.uuid4()))
        self._result = result

    def result(self) -> PrimitiveResult:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE

    def done(self) -> bool:
        return True

    def in_final_state(self) -> bool:
        return True

    def running(self) -> bool:
        return False

    def cancelled(self) -> bool:
        return False

    def cancel(self) -> bool:
        return False


class SubmittedJob(BasePrimitiveJob):
    """A job that goes on in its journal. Each look at it collects what is back, and sends the next round."""

    def __init__(self, job: Job, as_a_result: Callable[[Sequence[Result]], PrimitiveResult]) -> None:
        super().__init__(str(uuid.uuid4()))
        self._job, self._as_a_result, self._cancelled = job, as_a_result, False

    def result(self) -> PrimitiveResult:
        return self._as_a_result(self._job.result())

    def status(self) -> JobStatus:
        return JobStatus.CANCELLED if self._cancelled else JobStatus.DONE if self._job.done() else JobStatus.RUNNING

    def done(self) -> bool:
        return self.status() is JobStatus.DONE

    def in_final_state(self) -> bool:
        return self.status() is not JobStatus.RUNNING

    def running(self) -> bool:
        return self.status() is JobStatus.RUNNING

    def cancelled(self) -> bool:
        return self._cancelled

    def cancel(self) -> bool:
        self._cancelled = self._job.cancel()
        return self._cancelled

    def __repr__(self) -> str:
        return repr(self._job)
