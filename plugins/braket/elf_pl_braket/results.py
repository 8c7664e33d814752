"""A task's results, read from S3 with the device's own session. The SDK reads a program set with the default one."""

from typing import Any

from botocore import exceptions
from braket.aws import AwsQuantumTask, AwsSession
from braket.schema_common import BraketSchemaBase
from braket.task_result import ProgramSetExecutableResult, ProgramSetTaskResult
from braket.tasks import GateModelQuantumTaskResult
from braket.tasks.program_set_quantum_task_result import MeasuredEntry

NOT_FOUND = 404


def status_of(error: Exception) -> int | None:
    """Return the HTTP status of one of botocore's errors."""
    return (
        error.response["ResponseMetadata"].get("HTTPStatusCode") if isinstance(error, exceptions.ClientError) else None
    )


class TaskFiles:
    """The files of an ended ``task``. One that did not complete may lack any of them."""

    def __init__(self, session: AwsSession, task: dict[str, Any]) -> None:
        self.session, self.task = session, task

    def _read(self, bucket: str, key: str) -> Any:
        try:
            return BraketSchemaBase.parse_raw_schema(self.session.retrieve_s3_object_body(bucket, key))
        except exceptions.ClientError as error:
            if self.task["status"] == "COMPLETED" or status_of(error) != NOT_FOUND:
                raise
            return None

    def _of_a_program(self, whole: ProgramSetTaskResult, program: Any) -> MeasuredEntry | None:
        """Each part of a result is either in place, or the name of a file beside the one that lists it."""
        bucket, folder = whole.s3Location or ("", "")
        if isinstance(program, str):
            key = f"{folder}/{program}"
            program, folder = self._read(bucket, key), key.rpartition("/")[0]
        outcome = next(iter(program.executableResults), None) if program else None
        if isinstance(outcome, str):
            outcome = self._read(bucket, f"{folder}/{outcome}")
        if not isinstance(outcome, ProgramSetExecutableResult):
            return None
        return MeasuredEntry._from_object(outcome, shots=self.task["shots"] // len(whole.programResults), program="")

    def entries(self) -> list[Any]:
        """Return the measurements of each program, and None for one that failed or was cancelled."""
        key = f"{self.task['outputS3Directory']}/{AwsQuantumTask.RESULTS_FILENAME}"
        whole = self._read(self.task["outputS3Bucket"], key)
        if isinstance(whole, ProgramSetTaskResult):
            return [self._of_a_program(whole, program) for program in whole.programResults]
        return [GateModelQuantumTaskResult.from_object(whole)] if whole else []
