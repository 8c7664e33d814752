"""Amazon Braket's service, through its SDK."""

import time
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from botocore import exceptions
from braket.aws import AwsDevice, AwsQuantumTask
from braket.device_schema import DeviceActionType
from braket.ir.openqasm import Program
from braket.program_sets import ProgramSet

import elf_pl as elf
from elf_pl.backends.job_book import time_of
from elf_pl_braket.calibration import connections_in, errors_in, unknown_errors
from elf_pl_braket.native import gate_set_of, openqasm
from elf_pl_braket.offline import emulator_for
from elf_pl_braket.processor import BraketTasks

TAG_KEY = "elf-pl"
FIRST_POLL, SLOWEST_POLL = 0.02, 10.0  # seconds between looks at a task; each wait is half again the last
CLOCK_ERROR = 86_400  # seconds by which this machine's clock may be ahead of the service's
PASSING_CODES = (408, 429, 500, 502, 503, 504)
NOT_FOUND = 404
NO_ANSWER = (exceptions.ConnectionError, exceptions.HTTPClientError, exceptions.IncompleteReadError)
PASSED_ON = ("s3_destination_folder", "reservation_arn", "tags")
UNCALIBRATED = "the device's calibration could not be read ({}), so its qubits are taken to be alike"
BY_THE_MINUTE = "Braket bills this device by the minute, while the price counts queries"


class BraketBackend(BraketTasks):
    """An ``AwsDevice``: a processor, or one of the managed simulators. ``qubits`` restricts the choice.

    ``s3_destination_folder``, ``reservation_arn`` and ``tags`` go with every task. A processor's ``price`` is in
    dollars: the fee of a task, and the device's own price of a shot.
    """

    def __init__(self, device: AwsDevice, qubits: Collection[int] | None = None, **task_options: Any) -> None:
        if unknown := task_options.keys() - PASSED_ON:
            raise TypeError(f"a Braket task here takes {', '.join(PASSED_ON)}; got {min(unknown)}")
        properties = device.properties
        if properties is None or DeviceActionType.OPENQASM not in properties.action:
            raise ValueError(f"Braket's {device.name} does not run circuits of gates")
        if device.status == "RETIRED":
            raise ValueError(f"Braket's {device.name} is retired")
        self.device, self._task_options = device, task_options
        self._take_limits(properties)
        if device.type == "QPU":
            self._survey(properties, qubits)
        elif qubits is not None:
            raise ValueError(f"qubits can be chosen only on a processor, and {device.name} is a simulator")
        else:
            self.noiseless, self.max_wires = device._noise_model is None, properties.paradigm.qubitCount
            self.notes = [BY_THE_MINUTE]

    def _survey(self, properties: Any, qubits: Collection[int] | None) -> None:
        if "verbatim" not in (properties.action[DeviceActionType.OPENQASM].supportedPragmas or ()):
            raise ValueError(
                f"Braket's {self.device.name} has no verbatim boxes, so its compiler would undo the layers"
            )
        gate_set, pairs = gate_set_of(properties.paradigm.nativeGateSet), connections_in(properties.paradigm)
        try:
            errors = errors_in(emulator_for(properties).noise_model, gate_set.entangler)
            errors = errors._replace(two_qubit={pair: e for pair, e in errors.two_qubit.items() if pair in pairs})
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            errors, self.notes = unknown_errors(pairs), [UNCALIBRATED.format(error)]
        self.coherent = True
        self._take_calibration(gate_set, errors, qubits)

    @property
    def name(self) -> str:
        return f"braket:{self.device.name}"

    def _program(self, circuit: elf.Circuit) -> Any:
        if self.gate_set is None:
            return self.native(circuit)
        return Program(source=openqasm(self.gate_set.gates(circuit), circuit.measured), inputs={})

    def submit(self, circuits: Sequence[elf.Circuit]) -> Any:
        """Botocore's own retries repeat one client token, so they make no second task."""
        programs, shots = list(map(self._program, circuits)), circuits[0].shots
        task = programs[0] if self._max_task_shots is None else ProgramSet(programs, shots)
        tags = (self._task_options.get("tags") or {}) | {TAG_KEY: self.submission.tag}
        return self.device.run(task, shots=shots * len(programs), **self._task_options | {"tags": tags})

    def find_tagged(self, tag: str) -> list[Any]:
        since = datetime.fromtimestamp(time_of(tag) - CLOCK_ERROR, UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")
        filters = [
            {"name": "deviceArn", "operator": "EQUAL", "values": [self.device.arn]},
            {"name": "createdAt", "operator": "GTE", "values": [since]},
        ]
        pages = self.device.aws_session.braket_client.get_paginator("search_quantum_tasks").paginate(filters=filters)
        tasks = (task for page in pages for task in page["quantumTasks"])
        return [self.find_job(task["quantumTaskArn"]) for task in tasks if task.get("tags", {}).get(TAG_KEY) == tag]

    def job_id(self, job: Any) -> str:
        return str(job.id)

    def find_job(self, job_id: str) -> Any:
        return AwsQuantumTask(job_id, self.device.aws_session)

    def finished(self, job: Any) -> bool:
        return bool(job.metadata()["status"] == "COMPLETED")

    def collect(self, job: Any, circuits: Sequence[elf.Circuit]) -> list[Mapping[str, int]]:
        """A program set fails if any of its programs does. The others have counts, which are paid for."""
        pause = FIRST_POLL
        while (state := job.metadata())["status"] not in AwsQuantumTask.TERMINAL_STATES:
            time.sleep(pause)
            pause = min(1.5 * pause, SLOWEST_POLL)
        partly_ran = state["status"] == "FAILED" and state.get("numSuccessfulShots")
        if state["status"] != "COMPLETED" and not partly_ran:
            reason = state.get("failureReason") or "no reason was given"
            raise elf.JobError(f"{self.name}: the task {job.id} ended as {state['status']}: {reason}")
        result = job.result()
        entries = [program[0] for program in result] if hasattr(result, "entries") else [result]
        return [self._counts(e, c) if hasattr(e, "measurements") else {} for e, c in zip(entries, circuits)]

    def translate(self, error: Exception) -> Exception:
        status = getattr(error, "response", None) and error.response["ResponseMetadata"].get("HTTPStatusCode")  # type: ignore[attr-defined]
        message = f"{self.name}: {error}"
        if status in PASSING_CODES or isinstance(error, (*NO_ANSWER, ConnectionError, TimeoutError)):
            return elf.TransientError(message)
        return elf.JobNotFoundError(message) if status == NOT_FOUND else elf.BackendError(message)
