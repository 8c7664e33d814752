"""IBM Quantum backends: real ones through qiskit-ibm-runtime's Sampler, and fake ones on Aer."""

import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

from qiskit import QuantumCircuit
from qiskit_ibm_runtime import IBMBackend as CloudBackend
from qiskit_ibm_runtime import QiskitRuntimeService, SamplerV2, exceptions, fake_provider

import elf_pl as elf
from elf_pl.backends.qiskit_backends import QiskitTarget, in_our_order
from elf_pl_ibm.offline import OfflineJob, OfflineModel

__all__ = ["IBMBackend", "connect"]

MOST_EXECUTIONS = 10_000_000  # circuits times shots in one job, from IBM's "Job limits" guide
MOST_PAIRS = 5_000_000  # two-qubit gates that we put in one job; the service has such a limit too
OFFLINE_TWIRLS = 4  # each is a noisy simulation of its own, and relaxation makes them differ little
NO_ANSWER = -1  # the status that the client gives a 503, a lost connection, and a 5xx that outlasted its own retries
PASSING_CODES = (NO_ANSWER, 429, 500, 502, 503, 504)
ENDED = (
    exceptions.RuntimeJobFailureError,
    exceptions.RuntimeInvalidStateError,
    exceptions.RuntimeJobNotFound,
    exceptions.RuntimeJobMaxTimeoutError,
)

_unanswered: WeakKeyDictionary[elf.Circuit, str] = WeakKeyDictionary()  # tags of submissions, by their first circuit


class IBMBackend(elf.QueuedBackend):
    """A backend from ``QiskitRuntimeService``, a fake one, or an ``AerSimulator``. ``qubits`` restricts the choice.

    ``dynamical_decoupling`` fills each long wait with two X pulses, the same in every layer. By default it is on for a
    real processor alone: an offline model has no slow drift for it to undo.

    Its ``price`` is in seconds of processor time.
    """

    max_shots = MOST_EXECUTIONS
    price = elf.Price(round=2.0, shot=2.6e-4, gate=1e-7)

    def __init__(
        self, backend: Any, qubits: Sequence[int] | None = None, *, dynamical_decoupling: bool | None = None
    ) -> None:
        real = isinstance(backend, CloudBackend)
        if dynamical_decoupling not in (None, True, False):
            raise TypeError(f"dynamical_decoupling must be True, False or None, got {dynamical_decoupling!r}")
        decoupled = real if dynamical_decoupling is None else dynamical_decoupling
        self.backend, self._target = backend, QiskitTarget(backend, qubits, decoupled)
        self._offline = None if real else OfflineModel(self._target)
        self.coupling, self.equal_shots = self._target.coupling, self._offline is None
        self.coherent = None if self._offline else True  # a fake backend relaxes, but its gates are not miscalibrated
        self.max_twirls = OFFLINE_TWIRLS if self._offline else None
        self.noiseless = bool(self._offline and self._offline.noiseless)

    @property
    def name(self) -> str:
        return f"ibm:{self.backend.name}"

    @property
    def remote(self) -> bool:
        return self._offline is None

    def native(self, circuit: elf.Circuit) -> QuantumCircuit:
        """Return the circuit as the backend gets it, with its waits. Every layer has the same gates and times."""
        return self._target.native(circuit)

    def jobs(self, circuits: Sequence[elf.Circuit]) -> Iterator[Sequence[int]]:
        by_shots = defaultdict(list)  # the Sampler takes one number of shots for a whole job
        for index, circuit in enumerate(circuits):
            by_shots[circuit.shots if self.equal_shots else None].append(index)
        for indices in by_shots.values():
            job: list[int] = []
            executions = pairs = 0
            for index in indices:
                shots, gates = circuits[index].shots, circuits[index].two_qubit_gates
                if job and (executions + shots > MOST_EXECUTIONS or pairs + gates > MOST_PAIRS):
                    yield job
                    job, executions, pairs = [], 0, 0
                job.append(index)
                executions, pairs = executions + shots, pairs + gates
            yield job

    def submit(self, circuits: Sequence[elf.Circuit]) -> Any:
        if self._offline:
            return OfflineJob(self._offline, circuits)
        # A submission whose answer was lost may have arrived. Its tag finds it.
        if (tag := _unanswered.get(circuits[0])) and (found := self.backend.service.jobs(limit=1, job_tags=[tag])):
            return found[0]
        sampler = SamplerV2(mode=self.backend)
        sampler.options.environment.job_tags = [_unanswered.setdefault(circuits[0], f"elf-pl-{uuid.uuid4().hex[:16]}")]
        job = sampler.run([self.native(circuit) for circuit in circuits], shots=circuits[0].shots)
        del _unanswered[circuits[0]]
        return job

    def collect(self, job: Any, circuits: Sequence[elf.Circuit]) -> list[Mapping[str, int]]:
        if isinstance(job, OfflineJob):
            return job.counts()
        return [in_our_order(result.data.c.get_counts()) for result in job.result()]

    def job_id(self, job: Any) -> str | None:
        return None if self._offline else job.job_id()

    def find_job(self, job_id: str) -> Any:
        return self.backend.service.job(job_id)

    def translate(self, error: Exception) -> Exception:
        cause: BaseException | None = error
        passing = False
        while cause is not None:  # the Runtime wraps HTTP errors in its own
            passing |= isinstance(cause, ConnectionError | TimeoutError | exceptions.RuntimeJobTimeoutError)
            passing |= getattr(cause, "status_code", None) in PASSING_CODES
            cause = cause.__cause__ or cause.__context__
        kind = elf.TransientError if passing else elf.JobError if isinstance(error, ENDED) else elf.BackendError
        return kind(f"{self.name}: {error}")


adapt = IBMBackend  # what elf-pl calls when it is handed a cloud backend


def connect(target: str = "fake_manila") -> IBMBackend:
    """Return a fake backend by its name, or a real one through the account that ``QiskitRuntimeService`` has saved."""
    if not target.startswith("fake_"):
        return IBMBackend(QiskitRuntimeService().backend(target))
    fakes = {
        getattr(kind, "backend_name", None): kind for kind in vars(fake_provider).values() if isinstance(kind, type)
    }
    if target not in fakes:
        raise ValueError(
            f"unknown fake backend {target!r}; the known ones are {', '.join(sorted(filter(None, fakes)))}"
        )
    return IBMBackend(fakes[target]())
