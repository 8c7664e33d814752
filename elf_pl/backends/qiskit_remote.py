"""A Qiskit backend or sampler that is not known to be local. It is taken to be remote and paid."""

from collections.abc import Iterator, Sequence
from typing import Any

from elf_pl.backends.base import PASSING, Counts, JobError, TransientError
from elf_pl.backends.fusion import FusedSimulator
from elf_pl.backends.qiskit_backends import QiskitTarget, backend_of
from elf_pl.backends.queued import QueuedBackend, by_shots
from elf_pl.backends.seeding import seeded
from elf_pl.circuits.blueprint import Circuit

ENDED = ("ERROR", "CANCELLED")


class RemoteQiskitBackend(QueuedBackend):
    """A ``BackendV2``. If it or its provider has ``retrieve_job``, a journal keeps its jobs.

    Qiskit's ``BackendSamplerV2`` keeps a failed wait's error for ever, so its backend is run here, with its options.
    """

    equal_shots, max_shots = True, FusedSimulator.max_shots

    def __init__(self, backend: Any, run_options: dict[str, Any] | None = None) -> None:
        self.backend, self.run_options = backend, run_options or {}
        self.target = QiskitTarget(backend, may_compile=True)
        self.coupling = self.target.coupling
        self.max_wires, self.max_circuits = (getattr(backend, name, None) for name in ("num_qubits", "max_circuits"))

    @property
    def name(self) -> str:
        return f"qiskit:{self.backend.name}"

    @property
    def remote(self) -> bool:
        return True

    def jobs(self, circuits: Sequence[Circuit]) -> Iterator[Sequence[int]]:
        for indices in by_shots(circuits):
            size = self.max_circuits or len(indices)
            yield from (indices[start : start + size] for start in range(0, len(indices), size))

    def submit(self, circuits: Sequence[Circuit]) -> Any:
        # A simulator in the cloud that has a fixed seed would repeat its samples in every round.
        has_a_seed = getattr(self.backend.options, "seed_simulator", None) is not None
        seed = {"seed_simulator": circuits[0].seed} if has_a_seed else {}
        return self.backend.run(
            list(map(self.target.native, circuits)), **self.run_options | seed | {"shots": circuits[0].shots}
        )

    def _result(self, job: Any) -> Any:
        try:
            return job.result()
        except Exception as error:
            if isinstance(self.translate(error), PASSING) or str(job.status()).rpartition(".")[2] not in ENDED:
                raise
            raise JobError(f"{self.name}: the job {job.job_id()} ended without results: {error}") from error

    def collect(self, job: Any, circuits: Sequence[Circuit]) -> list[Counts]:
        result = self._result(job)
        if not getattr(result, "success", True):
            raise JobError(f"{self.name}: the job {job.job_id()} ended without results: {result.status}")
        return [QiskitTarget.counts(result.get_counts(place)) for place in range(len(circuits))]

    def _retriever(self) -> Any:
        owners = (self.backend, getattr(self.backend, "provider", None))
        return next(filter(None, (getattr(owner, "retrieve_job", None) for owner in owners)), None)

    def job_id(self, job: Any) -> str | None:
        return str(job.job_id()) if self._retriever() else None

    def find_job(self, job_id: str) -> Any:
        return retrieve(job_id) if (retrieve := self._retriever()) else super().find_job(job_id)

    def translate(self, error: Exception) -> Exception:
        """The HTTP libraries have errors of their own for a lost connection, which do not derive from Python's."""
        names = {kind.__name__ for kind in type(error).__mro__}
        passing = names & {"ConnectionError", "Timeout", "TimeoutException", "NetworkError", "JobTimeoutError"}
        return TransientError(f"{self.name}: {error}") if passing else error


class RemoteQiskitSampler(RemoteQiskitBackend):
    """A ``SamplerV2``. If it names its backend, circuits are placed on that and written in its gates."""

    def __init__(self, sampler: Any) -> None:
        super().__init__(backend_of(sampler))
        self.sampler = sampler

    @property
    def name(self) -> str:
        return f"qiskit:{getattr(self.backend, 'name', type(self.sampler).__name__)}"

    def submit(self, circuits: Sequence[Circuit]) -> Any:
        with seeded(self.sampler, circuits[0].seed):
            return self.sampler.run(list(map(self.target.native, circuits)), shots=circuits[0].shots)

    def collect(self, job: Any, circuits: Sequence[Circuit]) -> list[Counts]:
        return [QiskitTarget.counts(result.data.c.get_counts()) for result in self._result(job)]

    def _retriever(self) -> None:
        """A backend's own job has results of another form than a sampler's."""
