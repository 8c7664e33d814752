"""Google's Quantum Engine processors, and its offline virtual machines, as elf-pl backends."""

import copy
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent import futures
from functools import cache
from http import HTTPStatus
from typing import Any
from weakref import WeakSet

import cirq
import cirq_google
import duet
from cirq_google import engine
from cirq_google.engine import engine_validator

import elf_pl as elf
from elf_pl.plugin import counts_from, island_by_island, time_of
from elf_pl_google.calibration import coupling_of, seconds_of, states_errors
from elf_pl_google.simulator import MOST_QUBITS, RepeatingSimulator

__all__ = ["GoogleBackend", "RepeatingSimulator", "VirtualMachine", "connect"]

State = cirq_google.cloud.quantum.ExecutionStatus.State
PASSING_CODES = (429, 500, 502, 503, 504)
STREAM_SECONDS = 10.0  # that a job's result is awaited on the stream
ARRIVAL_POLL = 0.05  # seconds between looks for a job that was just sent
LONGEST_CIRCUIT = 40e-6  # seconds, about; the processor refuses a longer one
LONGEST_MOMENT, READOUT = 50e-9, 1e-6  # for a device that states no times
# Outside a reservation a job has 1.5 million shots and five minutes. These take that long by our tariff.
MOST_SHOTS = 1_000_000
UNCALIBRATED = "the processor states no errors of its CZ gates under a name that is known here, so each is taken as 1%"
CONNECTIONS = ("grpc_client", "_stream_manager")  # what the Engine's client opens on first use

_awaited: WeakSet[Any] = WeakSet()  # jobs whose stream has been waited on. A failed one gives its error for ever


class _Placed(elf.Backend):
    """Knows a processor's qubits and calibration, and writes circuits in its native PhasedXZ and CZ gates."""

    coherent = True  # the virtual machine models it too: each CZ has small errors in its angles
    price = elf.Price(job=0.5, shot=2.5e-4, gate=5e-8, unit="s")  # our own estimate: Google publishes no tariff
    max_shots, side_by_side = MOST_SHOTS, True

    def _survey(self, processor_id: str, device: Any, calibration: Any, qubits: Sequence[cirq.Qid] | None) -> None:
        self._name = f"google:{processor_id}"
        if cirq.CZ not in device.metadata.gateset:
            raise ValueError(f"{processor_id} has no native CZ gate, which this plugin needs")
        if missing := set(qubits or ()) - device.metadata.qubit_set:
            raise ValueError(f"{processor_id} has no qubit {min(missing)!r}")
        self.qubits = dict(enumerate(sorted(qubits or device.metadata.qubit_set)))
        self.coupling = coupling_of(device, calibration, self.qubits)
        moment = max(seconds_of(device, gate) for gate in (cirq.CZ, cirq.X)) or LONGEST_MOMENT
        readout = seconds_of(device, cirq.MeasurementGate(1, "m")) or READOUT
        self.max_depth = min(int((LONGEST_CIRCUIT - readout) / moment), engine_validator.MAX_MOMENTS)

    @property
    def name(self) -> str:
        return self._name

    def native(self, circuit: elf.Circuit) -> cirq.Circuit:
        """Return the circuit as the processor gets it."""
        return circuit.to_cirq(self.qubits, entangler="CZ")


class GoogleBackend(_Placed, elf.QueuedBackend):
    """A ``cirq_google`` Engine processor, or a sampler of one with its config. ``qubits`` restricts the choice."""

    max_jobs = 100  # as many as cirq-google's own sampler keeps in flight, to stay within the Engine's quota

    def __init__(self, processor: Any, qubits: Sequence[cirq.Qid] | None = None) -> None:
        sampler = processor if isinstance(processor, engine.ProcessorSampler) else processor.get_sampler()
        self.processor = sampler.processor if sampler is processor else processor
        self.local = not self.remote
        self._configuration = {
            name: getattr(sampler, name) for name in ("run_name", "snapshot_id", "device_config_name")
        }
        device, calibration = self._device_and_calibration(sampler)
        self._survey(self.processor.processor_id, device, calibration, qubits)
        self.notes = [UNCALIBRATED] if self.remote and not states_errors(calibration) else []

    def _device_and_calibration(self, sampler: Any) -> tuple[Any, Any]:
        """A config has the qubits and the gates that jobs can use. A simulated processor has none."""
        if not self.remote:
            return self.processor.get_device(), self.processor.get_latest_calibration(int(time.time()))
        revision: Any = cirq_google.Run(sampler.run_name) if sampler.run_name else None
        revision = cirq_google.Snapshot(sampler.snapshot_id) if sampler.snapshot_id else revision
        config = self.processor.get_config(revision, sampler.device_config_name)
        return (config.effective_device, config.calibration) if config else (self.processor.get_device(), None)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the client's open connections, which it makes again when they are needed."""
        processor = copy.copy(self.processor)
        if self.remote:
            processor.context = copy.copy(processor.context)
            processor.context.client = client = copy.copy(processor.context.client)
            for name in CONNECTIONS:
                vars(client).pop(name, None)
        return vars(self) | {"processor": processor}

    @property
    def remote(self) -> bool:
        return isinstance(self.processor, engine.EngineProcessor)

    def _start(self, circuit: elf.Circuit, **names: str) -> Any:
        options = self._configuration | names
        return duet.run(self.processor.run_sweep_async, self.native(circuit), repetitions=circuit.shots, **options)

    def submit(self, circuits: Sequence[elf.Circuit]) -> Any:
        (circuit,) = circuits
        tag = self.submission.tag
        return self._start(circuit, program_id=tag, job_id=tag) if self.remote else self._start(circuit)

    def find_tagged(self, tag: str) -> list[Any] | None:
        if not self.remote:
            return []
        job = self.find_job(f"{tag}/{tag}")
        try:
            job.execution_status()
        except engine.EngineException as error:
            if error.code == HTTPStatus.NOT_FOUND:
                return []
            raise
        return [job]

    def job_id(self, job: Any) -> str | None:
        return f"{job.program_id}/{job.job_id}" if self.remote else None

    def find_job(self, job_id: str) -> Any:
        program, _, job = job_id.partition("/")
        return self.processor.engine().get_program(program).get_job(job)

    def _state(self, job: Any) -> Any:
        """A job is sent on a stream, and takes a moment to appear."""
        while True:
            try:
                return job.execution_status()
            except engine.EngineException as error:
                if error.code != HTTPStatus.NOT_FOUND:
                    raise
                if not 0 <= time.time() - time_of(job.job_id) < STREAM_SECONDS:
                    raise elf.JobNotFoundError(f"{self.name}: the job {self.job_id(job)} has not arrived") from None
            time.sleep(ARRIVAL_POLL)

    def finished(self, job: Any) -> bool:
        return bool(self._state(job) == State.SUCCESS)

    def ended(self, job: Any) -> bool:
        return self._state(job) in (State.SUCCESS, State.FAILURE, State.CANCELLED)

    def _results(self, job: Any) -> Any:
        """Return a job's results, or None if the Engine does not have the job.

        A stream that breaks can swallow a request, which is then never answered. So a slow one is left for polling.
        """
        stream = getattr(job, "_job_result_future", None)
        if stream is not None and (job in _awaited or not futures.wait([stream], STREAM_SECONDS).done):
            job = self.find_job(str(self.job_id(job)))
        _awaited.add(job)
        try:
            return job.results()
        except engine.EngineException as error:
            if error.code != HTTPStatus.NOT_FOUND:
                raise
            return None

    def collect(self, job: Any, circuits: Sequence[elf.Circuit]) -> list[Mapping[str, int]]:
        """If the stream broke before the job arrived, it is sent again. Under its own names it cannot be made twice."""
        names = {"program_id": job.program_id, "job_id": job.job_id} if self.remote else {}
        results = self._results(job)
        if results is None and not self.qubits.keys() >= set(circuits[0].wires):
            raise elf.JobError(f"{self.name}: the job {self.job_id(job)} has not arrived, and its qubits are gone")
        if (results := results or self._results(self._start(circuits[0], **names))) is None:
            raise elf.TransientError(f"{self.name}: the job {self.job_id(job)} has not arrived")
        return [elf.tally(results[0].measurements["m"])]

    def translate(self, error: Exception) -> Exception:
        waiting = isinstance(error, TimeoutError | ConnectionError) or str(error).startswith("Timed out waiting")
        passing = waiting or getattr(error, "code", None) in PASSING_CODES
        ended = isinstance(error, RuntimeError) and str(error).startswith("Job ")
        return (elf.TransientError if passing else elf.JobError if ended else elf.BackendError)(f"{self.name}: {error}")


def adapt(owner: Any) -> GoogleBackend:
    """Return the backend for one of Google's own processors, or for a sampler of one with its configuration."""
    return GoogleBackend(owner)


@cache
def _virtual(processor_id: str) -> tuple[Any, Any, RepeatingSimulator]:
    properties = engine.load_device_noise_properties(processor_id)
    if not any(gate.gate_type is cirq.CZPowGate for gate in properties.gate_pauli_errors):
        raise ValueError(
            f"Google's model of {processor_id} has no noise data for CZ gates, so its results would be too good; "
            "use willow_pink"
        )
    noise = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    device = engine.create_device_from_processor_id(processor_id)
    return device, engine.load_median_device_calibration(processor_id), RepeatingSimulator(noise)


class VirtualMachine(_Placed):
    """Google's offline model of a processor: its qubits, its gates and its calibrated noise, simulated exactly."""

    local, max_wires = True, MOST_QUBITS
    max_batch = 1  # as on the real processor, each circuit is a job

    def __init__(self, processor_id: str = "willow_pink", qubits: Sequence[cirq.Qid] | None = None) -> None:
        if processor_id not in engine.list_virtual_processors():
            raise ValueError(
                f"unknown virtual processor {processor_id!r}; try willow_pink, or name a real one as PROJECT/PROCESSOR"
            )
        self.processor_id = processor_id
        self._survey(processor_id, *_virtual(processor_id)[:2], qubits)
        self.max_sheet_wires = len(self.qubits)

    def run(self, circuits: Sequence[elf.Circuit]) -> Iterator[Mapping[str, int]]:
        return (island_by_island(circuit, self._counts) for circuit in circuits)

    def _counts(self, island: elf.Circuit) -> Mapping[str, int]:
        chances = _virtual(self.processor_id)[2].probabilities(self.native(island))
        return counts_from(chances, island.shots, island.seed)


def connect(target: str = "willow_pink") -> elf.Backend:
    """Return a virtual machine by its name, or for ``PROJECT/PROCESSOR`` a real one, with gcloud's credentials."""
    project, _, processor = target.rpartition("/")
    return (
        GoogleBackend(cirq_google.get_engine(project).get_processor(processor)) if project else VirtualMachine(target)
    )
