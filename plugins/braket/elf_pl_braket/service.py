"""Amazon Braket's service, through its SDK."""

import time
import warnings
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from botocore import exceptions
from braket.aws import AwsDevice, AwsQuantumTask
from braket.device_schema import DeviceActionType
from braket.ir.openqasm import Program
from braket.program_sets import ProgramSet

import elf_pl as elf
from elf_pl.plugin import time_of
from elf_pl_braket.calibration import connections_in, coupling_of, errors_in, unknown_errors
from elf_pl_braket.native import gate_set_of, openqasm
from elf_pl_braket.offline import emulator_for
from elf_pl_braket.processor import BYTES_A_GATE, MOST_BYTES, BraketTasks
from elf_pl_braket.results import NOT_FOUND, TaskFiles, status_of
from elf_pl_braket.tariff import simulator_bill, simulator_price

TAG_KEY = "elf-pl"
FIRST_POLL, SLOWEST_POLL = 0.02, 10.0  # seconds between looks at a task; each wait is half again the last
CLOCK_ERROR = 86_400  # seconds by which this machine's clock may be ahead of the service's
PASSING_CODES = (408, 429, 500, 502, 503, 504)
DEVICE_OFFLINE = 424
NO_ANSWER = (exceptions.ConnectionError, exceptions.HTTPClientError, exceptions.IncompleteReadError)
PASSED_ON = ("s3_destination_folder", "reservation_arn", "tags")
UNCALIBRATED = "the device's calibration could not be read ({}), so its qubits are taken to be alike"
CLOSED = (
    "{name} is outside its execution windows ({hours}, UTC), so its tasks may wait for days. With journal= you can "
    "stop, and collect them later"
)
OFFLINE = "{name} is offline, and takes no new tasks until it is back. Those that it has can be collected or cancelled"


def _with_the_tag_as_token(params: dict[str, Any], **_: Any) -> None:
    """The service makes one task of all requests with one client token. The SDK has no argument for it."""
    if tag := params.get("tags", {}).get(TAG_KEY):
        params["clientToken"] = tag


class BraketBackend(BraketTasks):
    """An ``AwsDevice``: a processor, or one of the managed simulators. ``qubits`` restricts the choice.

    ``s3_destination_folder``, ``reservation_arn`` and ``tags`` go with every task. The ``price`` is in dollars. A
    processor has the fee of a task and its own price of a shot. A simulator learns from its tasks how long one takes.
    """

    tags_are_unique = True

    def __init__(self, device: AwsDevice, qubits: Collection[int] | None = None, **task_options: Any) -> None:
        if unknown := task_options.keys() - PASSED_ON:
            raise TypeError(f"a Braket task here takes {', '.join(PASSED_ON)}; got {min(unknown)}")
        properties = device.properties
        if properties is None or DeviceActionType.OPENQASM not in properties.action:
            raise ValueError(f"Braket's {device.name} does not run circuits of gates")
        if device.status == "RETIRED":
            raise ValueError(f"Braket's {device.name} is retired")
        self.device, self._task_options = device, task_options
        self._lasting_notes: list[str] = []
        self._sent: set[str] = set()  # the tasks that this object made
        self._dollars_a_minute: float | None = None
        self._reserved, self._told_of_the_wait = bool(task_options.get("reservation_arn")), False
        if device.type == "QPU":
            self._survey(properties, qubits)
        elif qubits is not None:
            raise ValueError(f"qubits can be chosen only on a processor, and {device.name} is a simulator")
        else:
            self.noiseless, self.max_wires = device._noise_model is None, properties.paradigm.qubitCount
            self._dollars_a_minute = properties.service.deviceCost.price
            self.price = simulator_price(self._dollars_a_minute)
        self._take_limits(properties, self._reserved)
        self._limit_gates(MOST_BYTES // BYTES_A_GATE, properties.paradigm.qubitCount)

    def _survey(self, properties: Any, qubits: Collection[int] | None) -> None:
        if "verbatim" not in (properties.action[DeviceActionType.OPENQASM].supportedPragmas or ()):
            raise ValueError(
                f"Braket's {self.device.name} has no verbatim boxes, so its compiler would undo the layers"
            )
        gate_set = gate_set_of(properties.paradigm.nativeGateSet)._replace(twirled=True)
        pairs = connections_in(properties.paradigm)
        try:
            errors = errors_in(emulator_for(properties).noise_model, gate_set.entangler)
            errors = errors._replace(two_qubit={pair: e for pair, e in errors.two_qubit.items() if pair in pairs})
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            errors = unknown_errors(pairs)
            self._lasting_notes.append(UNCALIBRATED.format(error))
        self.coherent, self.gate_set = True, gate_set
        self.coupling = coupling_of(errors, gate_set, qubits, gate_set.pulses_a_turn)

    def _closed(self) -> list[str]:
        """Return a warning if the device runs no tasks just now. A reservation has its own hours."""
        windows = self.device.properties.service.executionWindows
        if self.device.status != "ONLINE":
            return [OFFLINE.format(name=self.name)]
        if self._reserved or self.device.is_available or not windows:
            return []
        hours = ", ".join(
            f"{w.executionDay.value} {w.windowStartHour:%H:%M} to {w.windowEndHour:%H:%M}" for w in windows
        )
        return [CLOSED.format(name=self.name, hours=hours)]

    @property
    def notes(self) -> list[str]:  # type: ignore[override]
        return [*self._lasting_notes, *self._closed()]

    @property
    def name(self) -> str:
        return f"braket:{self.device.name}"

    def _program(self, circuit: elf.Circuit) -> Any:
        if self.gate_set is None:
            return self.native(circuit)
        return Program(source=openqasm(self.gate_set.gates(circuit), circuit.measured), inputs={})

    def submit(self, circuits: Sequence[elf.Circuit]) -> Any:
        events = self.device.aws_session.braket_client.meta.events
        events.register("provide-client-params.braket.CreateQuantumTask", _with_the_tag_as_token, unique_id=TAG_KEY)
        programs, shots = list(map(self._program, circuits)), circuits[0].shots
        task = programs[0] if self._max_task_shots is None else ProgramSet(programs, shots)
        tags = (self._task_options.get("tags") or {}) | {TAG_KEY: self.submission.tag}
        try:
            job = self.device.run(task, shots=shots * len(programs), **self._task_options | {"tags": tags})
        except exceptions.ClientError as error:
            if self.may_have_arrived(error) and (found := self.find_tagged(self.submission.tag)):
                return found[0]
            raise
        self._sent.add(job.id)
        return job

    def may_have_arrived(self, error: Exception) -> bool:
        """Botocore tries again when an answer is lost, and reports only the last answer."""
        return isinstance(error, exceptions.ClientError) and bool(
            error.response["ResponseMetadata"].get("RetryAttempts")
        )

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

    def ended(self, job: Any) -> bool:
        return job.metadata()["status"] in AwsQuantumTask.TERMINAL_STATES

    def _awaited(self, job: Any) -> dict[str, Any]:
        pause = FIRST_POLL
        while (state := job.metadata())["status"] not in AwsQuantumTask.TERMINAL_STATES:
            if (closed := self._closed()) and not self._told_of_the_wait:  # a window may close during the run
                warnings.warn(closed[0], stacklevel=1)
            self._told_of_the_wait = bool(closed)
            time.sleep(pause)
            pause = min(1.5 * pause, SLOWEST_POLL)
        return dict(state)

    def collect(self, job: Any, circuits: Sequence[elf.Circuit]) -> list[Mapping[str, int]]:
        """A program set that failed, or was cancelled, may have counts for some programs. Those are paid for."""
        state = self._awaited(job)
        # Another process's task says itself which qubits it read.
        entries = TaskFiles(self.device.aws_session, state, with_programs=job.id not in self._sent).entries()
        if not any(entries):
            reason = state.get("failureReason") or "no reason was given"
            raise elf.JobError(f"{self.name}: the task {job.id} ended as {state['status']}: {reason}")
        return [self._counts(entry, circuit) if entry else {} for entry, circuit in zip(entries, circuits)]

    def usage(self, job: Any) -> float | None:
        """Braket bills the shots that ran. It promises to state their number only for a task that completed."""
        state = job.metadata(use_cached_value=True)
        if self._dollars_a_minute is not None:
            return self._by_the_minute(state, self._dollars_a_minute)
        if self.price is None or state["status"] == "COMPLETED":
            return None
        entries = TaskFiles(self.device.aws_session, state).entries()
        shots = sum(len(entry.measured.measurements) for entry in entries if entry)
        return self.price.of(jobs=1, shots=shots) if shots else 0.0

    def _by_the_minute(self, state: dict[str, Any], dollars_a_minute: float) -> float | None:
        """Return a simulator's bill. If it passes the tariff, later rounds are planned for tasks that take as long."""
        if (seconds := TaskFiles(self.device.aws_session, state).running_time()) is None:
            return None
        billed = simulator_bill(dollars_a_minute, seconds)
        if self.price and billed > self.price.of(jobs=1, shots=state["shots"]):
            self.price = simulator_price(dollars_a_minute, seconds)
        return billed

    def translate(self, error: Exception) -> Exception:
        status, message = status_of(error), f"{self.name}: {error}"
        if status == DEVICE_OFFLINE:
            return elf.BackendError(OFFLINE.format(name=self.name))
        if status in PASSING_CODES or isinstance(error, (*NO_ANSWER, ConnectionError, TimeoutError)):
            return elf.TransientError(message)
        return elf.JobNotFoundError(message) if status == NOT_FOUND else elf.BackendError(message)
