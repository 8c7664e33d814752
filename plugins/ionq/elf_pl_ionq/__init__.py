"""IonQ's cloud, through cirq-ionq's client."""

import copy
import re
import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import cirq
import cirq_ionq
import numpy as np

import elf_pl as elf
from elf_pl_ionq.native import cirq_operation, native_gates

__all__ = ["IonQBackend", "connect"]

RETRY_SECONDS = 30  # the client's own retries last an hour by default, which would hide an outage
FIRST_POLL, SLOWEST_POLL = 0.02, 10.0  # seconds between looks at a job; each wait is half again the last
MOST_CIRCUITS, MOST_GATES = 5000, 150_000  # in one job
GATES_AN_ENTANGLER = 5  # with the two pulses on each of its ions
RECENT_JOBS = 200  # that are searched for a submission whose answer was lost
PASSING_CODES = (408, 429, 500, 502, 503, 504)
ENDED = ("failed", "canceled", "deleted")

_unanswered: WeakKeyDictionary[elf.Circuit, str] = WeakKeyDictionary()  # names of submissions, by their first circuit


class IonQBackend(elf.QueuedBackend):
    """An IonQ ``target``: ``"simulator"`` or a name such as ``"qpu.forte-1"``.

    Without a ``cirq_ionq.Service``, one is made from the environment (``IONQ_API_KEY``). Its ``price`` is in dollars,
    with the minimum charge of a job taken as that of a round. Contracts differ, so pass your own.
    """

    max_shots = 10_000  # a cautious choice; raise it if your contract allows
    equal_shots = True
    price = elf.Price(round=12.0, shot=0.001, gate=0.002)

    def __init__(self, target: str, service: cirq_ionq.Service | None = None) -> None:
        if target != "simulator" and not target.startswith("qpu"):
            raise ValueError(f"name an IonQ target, as in ionq:simulator or ionq:qpu.forte-1; got {target!r}")
        try:
            self.service = service or cirq_ionq.Service(max_retry_seconds=RETRY_SECONDS)
        except OSError:
            raise ValueError("IonQ needs an API key: set the environment variable IONQ_API_KEY") from None
        self.target, self.noiseless, self.coherent = target, target == "simulator", target != "simulator"
        self._entangler = "zz" if "forte" in target else "ms"

    @property
    def name(self) -> str:
        return f"ionq:{self.target}"

    def _client(self, **settings: Any) -> Any:
        """Return the service's HTTP client. The service itself reads a job back in the call that creates it."""
        client = copy.copy(self.service._client)
        vars(client).update(settings)
        return client

    def native(self, circuit: elf.Circuit) -> cirq.Circuit:
        """Return the circuit in IonQ's native gates. Any pair of ions can interact, so nothing is routed."""
        measured = [cirq.LineQubit(circuit.wires.index(wire)) for wire in circuit.measured]
        operations = map(cirq_operation, native_gates(circuit, self._entangler))
        return cirq.Circuit(operations, cirq.Moment(cirq.measure(measured, key="m")))

    def jobs(self, circuits: Sequence[elf.Circuit]) -> Iterator[Sequence[int]]:
        by_shots = defaultdict(list)  # a job has one number of shots
        for index, circuit in enumerate(circuits):
            by_shots[circuit.shots].append(index)
        for indices in by_shots.values():
            job: list[int] = []
            total = 0
            for index in indices:
                circuit = circuits[index]
                gates = GATES_AN_ENTANGLER * circuit.two_qubit_gates + 2 * len(circuit.measured)
                if job and (len(job) == MOST_CIRCUITS or total + gates > MOST_GATES):
                    yield job
                    job, total = [], 0
                job.append(index)
                total += gates
            yield job

    def submit(self, circuits: Sequence[elf.Circuit]) -> Any:
        # A submission whose answer was lost may have arrived. So the client never repeats one, and its name finds it.
        if name := _unanswered.get(circuits[0]):
            for job in self._client().list_jobs(limit=RECENT_JOBS, batch_size=RECENT_JOBS):
                if job.get("name") == name:
                    return self.find_job(job["id"])
        name = _unanswered.setdefault(circuits[0], f"elf-pl-{uuid.uuid4().hex[:16]}")
        bodies = [{"circuit": list(native_gates(circuit, self._entangler))} for circuit in circuits]
        program = cirq_ionq.SerializedProgram(
            input={"gateset": "native", "qubits": max(len(circuit.wires) for circuit in circuits)}
            | ({"circuits": bodies} if len(bodies) > 1 else bodies[0]),
            settings=dict(self.service.job_settings),
            metadata={},
            # Debiasing starts by itself at 500 shots, and would change the noise from one circuit to the next.
            error_mitigation={} if self.noiseless else {"debiasing": False},
            compilation={},
            noise={},
            dry_run=False,
        )
        client = self._client(max_retry_seconds=0)
        created = client.create_job(program, circuits[0].shots, self.target, name, batch_mode=len(bodies) > 1)
        del _unanswered[circuits[0]]
        return self.find_job(created["id"])

    def job_id(self, job: Any) -> str:
        return str(job.job_id())

    def find_job(self, job_id: str) -> Any:
        return cirq_ionq.Job(self._client(), {"id": job_id, "status": "submitted"})

    def finished(self, job: Any) -> bool:
        return bool(job.status() == "completed")

    def _awaited(self, job: Any) -> dict[str, Any]:
        """Wait as long as the queue takes. The client's own wait ends after two hours, and trips on a null failure."""
        pause = FIRST_POLL
        while (found := self._client().get_job(job.job_id()))["status"] != "completed":
            if found["status"] in ENDED:
                failure = found.get("failure") or {}
                cause = failure.get("error") or failure.get("message") or "no reason was given"
                raise elf.JobError(self._redacted(f"the job {job.job_id()} ended as {found['status']}: {cause}"))
            time.sleep(pause)
            pause = min(1.5 * pause, SLOWEST_POLL)
        return dict(found)

    def collect(self, job: Any, circuits: Sequence[elf.Circuit]) -> list[Mapping[str, int]]:
        children = self._awaited(job).get("child_job_ids")
        found = self._client(batch_mode=len(circuits) > 1).get_results(job.job_id())
        tables = [found[child] for child in children or found] if len(circuits) > 1 else [found]
        return [self._counts(table, circuit) for table, circuit in zip(tables, circuits)]

    def _counts(self, probabilities: Mapping[str, float], circuit: elf.Circuit) -> Counter[str]:
        """Ion 0 is the lowest bit of a state. A processor reports frequencies, and the simulator probabilities."""
        chances, ions = np.array(list(probabilities.values()), float), list(map(circuit.wires.index, circuit.measured))
        if self.noiseless:
            shots = np.random.default_rng(circuit.seed).multinomial(circuit.shots, chances / chances.sum())
        else:
            shots = np.rint(chances * circuit.shots).astype(int)
        counts: Counter[str] = Counter()
        for state, count in zip(probabilities, shots.tolist()):
            counts["".join(str(int(state) >> ion & 1) for ion in ions)] += count
        return counts

    def _redacted(self, message: str) -> str:
        """The client quotes the whole circuit, and a server might echo the key."""
        message = re.sub(r"Request Body: .*? (?=Response Body)", "", message)
        return f"{self.name}: {message.replace(str(self.service.api_key), '***')}"

    def translate(self, error: Exception) -> Exception:
        passing = (
            isinstance(error, TimeoutError | ConnectionError) or getattr(error, "status_code", None) in PASSING_CODES
        )
        lost = isinstance(error, cirq_ionq.IonQNotFoundException)
        return (elf.TransientError if passing else elf.JobError if lost else elf.BackendError)(
            self._redacted(str(error))
        )


def adapt(sampler: cirq_ionq.Sampler) -> IonQBackend:
    """Return the backend for the service and the target of one of IonQ's own samplers."""
    return IonQBackend(sampler._target or sampler._service._client.default_target or "", sampler._service)


def connect(target: str = "") -> IonQBackend:
    """Return the backend for ``ionq:TARGET``. There is no default, since every target is a paid or metered service."""
    return IonQBackend(target)
