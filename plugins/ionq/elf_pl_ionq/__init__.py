"""IonQ's cloud, through cirq-ionq's client."""

import itertools
import math
import re
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

import cirq
import cirq_ionq
import numpy as np

import elf_pl as elf
from elf_pl.plugin import SIMULATOR_OVERHEAD, TAG_OPENING, by_shots, time_of
from elf_pl_ionq.api import PAGE, Api, Table
from elf_pl_ionq.native import cirq_operation, native_gates
from elf_pl_ionq.tariff import RateCard, rates_in

__all__ = ["IonQBackend", "connect"]

RETRY_SECONDS = 30  # the client's own retries last an hour by default, which would hide an outage
FIRST_POLL, SLOWEST_POLL = 0.02, 10.0  # seconds between looks at a job; each wait is half again the last
MOST_CIRCUITS, MOST_GATES = 5000, 150_000  # in one job
GATES_AN_ENTANGLER = 5  # with the two pulses on each of its ions
GATES_TO_MEASURE = 200  # at most: two pulses on each ion
MOST_SEARCHED = 5000  # jobs, for a submission whose answer was lost
CLOCK_ERROR = 86_400  # seconds by which this machine's clock may be ahead of the service's
PASSING_CODES = (408, 429, 500, 502, 503, 504)
ENDED = ("failed", "canceled", "deleted")
UNAUTHORIZED = 401
MOST_BILLS = 8  # of our earlier jobs, that are looked at for how the minimum is charged
BY_CIRCUIT = (
    "IonQ may charge its minimum of {:.2f} USD for each circuit of a job. The price assumes so, until the bill of a "
    "job of several circuits shows otherwise"
)


def _is_ours(job: Mapping[str, Any]) -> bool:
    return str(job.get("name")).startswith(TAG_OPENING) and not job.get("parent_job_id")


class IonQBackend(elf.QueuedBackend):
    """An IonQ ``target``: ``"simulator"`` or a name such as ``"qpu.forte-1"``.

    Without a ``cirq_ionq.Service``, one is made from the environment (``IONQ_API_KEY``). A processor's ``price`` is in
    dollars, by the account's own rates. The simulator is free, and counts queries.
    """

    max_shots = 10_000  # a cautious choice; raise it if your contract allows
    equal_shots = zz_gate = True
    max_two_qubit_gates = (MOST_GATES - GATES_TO_MEASURE) // GATES_AN_ENTANGLER

    def __init__(self, target: str, service: cirq_ionq.Service | None = None) -> None:
        if target != "simulator" and not target.startswith("qpu"):
            raise ValueError(f"name an IonQ target, as in ionq:simulator or ionq:qpu.forte-1; got {target!r}")
        try:
            self.service = service or cirq_ionq.Service(max_retry_seconds=RETRY_SECONDS)
        except OSError:
            raise ValueError("IonQ needs an API key: set the environment variable IONQ_API_KEY") from None
        self.target, self.noiseless, self.coherent = target, target == "simulator", target != "simulator"
        self._entangler = "zz" if "forte" in target else "ms"
        self._rates, self._is_by_circuit = RateCard(), not self.noiseless
        if self.noiseless:
            self.overhead = SIMULATOR_OVERHEAD
            return
        try:
            self._read_the_tariff()
        except Exception as error:
            raise self.translate(error) from None

    def _read_the_tariff(self) -> None:
        try:
            self._rates = rates_in(self._api.call("GET", "jobs/estimate", params={"backend": self.target}))
            ours = (own for own in itertools.islice(self._api.jobs(), PAGE) if _is_ours(own))
            for job in itertools.islice(ours, MOST_BILLS):
                self._learn_from(self._api.call("GET", f"jobs/{job['id']}"))
        except cirq_ionq.IonQException as error:  # an account that may not ask can still run jobs
            if error.status_code in (UNAUTHORIZED, *PASSING_CODES):
                raise
        self.price = self._rates.price(self._is_by_circuit)

    def _learn_from(self, job: Mapping[str, Any]) -> None:
        """Take the minimum to be for a whole job, if this one's bill shows that."""
        circuits = len(job.get("child_job_ids") or ())
        is_telling = job["status"] == "completed" and job.get("backend") == self.target and circuits > 1
        if self._is_by_circuit and is_telling:
            self._is_by_circuit = not self._rates.rules_out_a_minimum_by_circuit(circuits, self._api.dollars(job["id"]))
            self.price = self._rates.price(self._is_by_circuit)

    @property
    def notes(self) -> list[str]:  # type: ignore[override]
        return [BY_CIRCUIT.format(self._rates.minimum)] if self._is_by_circuit and self._rates.minimum else []

    @property
    def name(self) -> str:
        return f"ionq:{self.target}"

    @property
    def _api(self) -> Api:
        return Api(self.service)

    def native(self, circuit: elf.Circuit) -> cirq.Circuit:
        """Return the circuit in IonQ's native gates. Any pair of ions can interact, so nothing is routed."""
        measured = [cirq.LineQubit(circuit.wires.index(wire)) for wire in circuit.measured]
        operations = map(cirq_operation, native_gates(circuit, self._entangler))
        return cirq.Circuit(operations, cirq.Moment(cirq.measure(measured, key="m")))

    def jobs(self, circuits: Sequence[elf.Circuit]) -> Iterator[Sequence[int]]:
        for indices in by_shots(circuits):  # a job has one number of shots
            job: list[int] = []
            total = 0
            for index in indices:
                circuit = circuits[index]
                steps = circuit.two_qubit_gates or 2 * circuit.layers * len(circuit.wires)  # lone ions have pulses too
                gates = GATES_AN_ENTANGLER * steps + 2 * len(circuit.measured)
                if job and (len(job) == MOST_CIRCUITS or total + gates > MOST_GATES):
                    yield job
                    job, total = [], 0
                job.append(index)
                total += gates
            yield job

    def submit(self, circuits: Sequence[elf.Circuit]) -> Any:
        bodies = [{"circuit": list(native_gates(circuit, self._entangler))} for circuit in circuits]
        common = {"gateset": "native", "qubits": max(len(circuit.wires) for circuit in circuits)}
        # Debiasing starts by itself at 500 shots, and would change the noise from one circuit to the next.
        unmitigated = {} if self.noiseless else {"error_mitigation": {"debiasing": False}}
        job = {
            "type": "ionq.multi-circuit.v1" if len(bodies) > 1 else "ionq.circuit.v1",
            "backend": self.target,
            "name": self.submission.tag,
            "shots": circuits[0].shots,
            "input": common | ({"circuits": bodies} if len(bodies) > 1 else bodies[0]),
            "settings": dict(self.service.job_settings) | unmitigated,
        }
        return self.find_job(self._api.call("POST", "jobs", json=job)["id"])

    def find_tagged(self, tag: str) -> list[Any] | None:
        for searched, job in enumerate(self._api.jobs()):
            if job.get("name") == tag and not job.get("parent_job_id"):
                return [self.find_job(job["id"])]
            submitted = datetime.fromisoformat(job["submitted_at"]).timestamp() if job.get("submitted_at") else math.inf
            if submitted < time_of(tag) - CLOCK_ERROR:
                break
            if searched == MOST_SEARCHED:
                return None
        return []

    def job_id(self, job: Any) -> str:
        return str(job.job_id())

    def find_job(self, job_id: str) -> Any:
        return cirq_ionq.Job(self.service._client, {"id": job_id, "status": "submitted"})

    def finished(self, job: Any) -> bool:
        return bool(self._api.call("GET", f"jobs/{job.job_id()}")["status"] == "completed")

    def ended(self, job: Any) -> bool:
        return self._api.call("GET", f"jobs/{job.job_id()}")["status"] in ("completed", *ENDED)

    def cancel(self, job: Any) -> None:
        self._api.call("PUT", f"jobs/{job.job_id()}/status/cancel")

    def usage(self, job: Any) -> float | None:
        if self._is_by_circuit:
            self._learn_from(self._api.call("GET", f"jobs/{job.job_id()}"))
        return self._api.dollars(job.job_id())

    def _awaited(self, job: Any) -> dict[str, Any]:
        """Wait as long as the queue takes. The client's own wait ends after two hours, and trips on a null failure."""
        pause = FIRST_POLL
        while (found := self._api.call("GET", f"jobs/{job.job_id()}"))["status"] != "completed":
            if found["status"] in ENDED:
                failure = found.get("failure") or {}
                cause = failure.get("error") or failure.get("message") or "no reason was given"
                raise elf.JobError(self._redacted(f"the job {job.job_id()} ended as {found['status']}: {cause}"))
            time.sleep(pause)
            pause = min(1.5 * pause, SLOWEST_POLL)
        return dict(found)

    def collect(self, job: Any, circuits: Sequence[elf.Circuit]) -> list[Mapping[str, int]]:
        tables = self._api.probabilities(self._awaited(job), len(circuits))
        return [self._counts(table, circuit) for table, circuit in zip(tables, circuits)]

    def _counts(self, probabilities: Table, circuit: elf.Circuit) -> Counter[str]:
        """A processor reports frequencies, and the simulator probabilities."""
        chances, ions = np.array(list(probabilities.values()), float), list(map(circuit.wires.index, circuit.measured))
        if self.noiseless:
            shots = np.random.default_rng(circuit.seed).multinomial(circuit.shots, chances / chances.sum())
        else:
            shots = np.diff(np.rint(np.cumsum(chances) * circuit.shots), prepend=0).astype(int)  # rounding adds no shot
        counts: Counter[str] = Counter()
        for state, count in zip(probabilities, shots.tolist()):
            counts["".join(str(state >> ion & 1) for ion in ions)] += count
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
        return (elf.TransientError if passing else elf.JobNotFoundError if lost else elf.BackendError)(
            self._redacted(str(error))
        )


def adapt(sampler: cirq_ionq.Sampler) -> IonQBackend:
    """Return the backend for the service and the target of one of IonQ's own samplers."""
    return IonQBackend(sampler._target or sampler._service._client.default_target or "", sampler._service)


def connect(target: str = "") -> IonQBackend:
    """Return the backend for ``ionq:TARGET``. There is no default, since every target needs an account."""
    return IonQBackend(target)
