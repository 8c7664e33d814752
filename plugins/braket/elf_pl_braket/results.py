"""A task's results, read from S3 with the device's own session. The SDK reads a program set with the default one."""

import re
from typing import Any, NamedTuple

from botocore import exceptions
from braket.aws import AwsQuantumTask, AwsSession
from braket.schema_common import BraketSchemaBase
from braket.task_result import ProgramSetExecutableResult, ProgramSetTaskResult
from braket.tasks import GateModelQuantumTaskResult
from braket.tasks.program_set_quantum_task_result import MeasuredEntry

NOT_FOUND = 404
MILLISECONDS = 1000  # in a second
_READING = re.compile(r"^b\[\d+\] = measure \$(\d+);", re.M)


def status_of(error: Exception) -> int | None:
    """Return the HTTP status of one of botocore's errors."""
    return (
        error.response["ResponseMetadata"].get("HTTPStatusCode") if isinstance(error, exceptions.ClientError) else None
    )


class ProgramOutcome(NamedTuple):
    """One program's result. ``read`` has the qubits that it measures, in its own order, if that is known."""

    measured: Any
    read: list[int]


def _read_in(program: Any) -> list[int]:
    return list(map(int, _READING.findall(getattr(program, "source", ""))))


class TaskFiles:
    """The files of an ended ``task``, perhaps ``with_programs``. One that did not complete may lack any of them."""

    def __init__(self, session: AwsSession, task: dict[str, Any], with_programs: bool = False) -> None:
        self.session, self.task, self.with_programs = session, task, with_programs

    def _read(self, bucket: str, key: str) -> Any:
        try:
            return BraketSchemaBase.parse_raw_schema(self.session.retrieve_s3_object_body(bucket, key))
        except exceptions.ClientError as error:
            if self.task["status"] == "COMPLETED" or status_of(error) != NOT_FOUND:
                raise
            return None

    def _of_a_program(self, whole: ProgramSetTaskResult, program: Any) -> ProgramOutcome | None:
        """Each part of a result is either in place, or the name of a file beside the one that lists it."""
        bucket, folder = whole.s3Location or ("", "")
        if isinstance(program, str):
            key = f"{folder}/{program}"
            program, folder = self._read(bucket, key), key.rpartition("/")[0]

        def opened(part: Any) -> Any:
            return self._read(bucket, f"{folder}/{part}") if isinstance(part, str) else part

        outcome = opened(next(iter(program.executableResults), None)) if program else None
        if not isinstance(outcome, ProgramSetExecutableResult):
            return None
        shots = self.task["shots"] // len(whole.programResults)
        measured = MeasuredEntry._from_object(outcome, shots=shots, program="")
        return ProgramOutcome(measured, _read_in(opened(program.source)) if self.with_programs else [])

    def _whole(self) -> Any:
        key = f"{self.task['outputS3Directory']}/{AwsQuantumTask.RESULTS_FILENAME}"
        return self._read(self.task["outputS3Bucket"], key)

    def running_time(self) -> float | None:
        """Return the seconds for which a simulator ran, if its result states them."""
        about = getattr(getattr(self._whole(), "additionalMetadata", None), "simulatorMetadata", None)
        return about and about.executionDuration / MILLISECONDS

    def entries(self) -> list[ProgramOutcome | None]:
        """Return the measurements of each program, and None for one that failed or was cancelled."""
        whole = self._whole()
        if isinstance(whole, ProgramSetTaskResult):
            return [self._of_a_program(whole, program) for program in whole.programResults]
        if not whole:
            return []
        return [
            ProgramOutcome(GateModelQuantumTaskResult.from_object(whole), _read_in(whole.additionalMetadata.action))
        ]
