"""IBM Quantum backends: real ones through qiskit-ibm-runtime's Sampler, and fake ones on Aer."""

import copy
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import Batch, QiskitRuntimeService, SamplerV2, exceptions, fake_provider, server_side
from qiskit_ibm_runtime import IBMBackend as CloudBackend
from qiskit_ibm_runtime.options.utils import UnsetType
from urllib3.util import Retry

import elf_pl as elf
from elf_pl.plugin import (
    QiskitBackend,
    QiskitSampler,
    QiskitTarget,
    backend_of,
    by_shots,
    is_local,
)
from elf_pl_ibm import limits
from elf_pl_ibm.fractional import zz_gates_of
from elf_pl_ibm.offline import OfflineJob, OfflineModel

__all__ = ["IBMBackend", "connect"]

OFFLINE_TWIRLS = 4  # each is a noisy simulation of its own, and relaxation makes them differ little
OFFLINE_FOLD_TWIRLS = 64  # but by more than the shot noise of a deep circuit's many shots
RUNTIME_SAMPLERS = SamplerV2, server_side.Sampler
NO_ANSWER = -1  # the status that the client gives a 503, a lost connection, and a 5xx that outlasted its own retries
PASSING_CODES = (NO_ANSWER, 429, 500, 502, 503, 504, 520, 521, 522, 524)
NOT_FOUND = 404
ENDED = (exceptions.RuntimeJobFailureError, exceptions.RuntimeInvalidStateError, exceptions.RuntimeJobMaxTimeoutError)
LONGEST_JOB = 10_800  # seconds, which is the highest cap that the service takes
MARGIN = 0.1, 1.0  # a job that reaches its cap gives nothing, and a cap is in whole seconds
USAGE_WAITS = (0.5, 1, 2, 4, 8)  # seconds between looks at a usage that is not yet counted
BROKEN = 0.5  # IBM states an error of 1 for a gate that does not work
MOST_COPIES = 20  # of one job, that are looked for
SESSION = "a session is billed for as long as it is open, while the price and max_price count only its jobs"


@contextmanager
def _sent_once(service: Any) -> Iterator[None]:
    """Keep the client from sending a job again after a 5xx, when the first may have arrived. urllib3 never does."""
    sessions = [getattr(client, "_session", None) for client in getattr(service, "_api_clients", {}).values()]
    saved = {adapter: adapter.max_retries for session in sessions if session for adapter in session.adapters.values()}
    for adapter, own in saved.items():
        adapter.max_retries = Retry(own.total, status_forcelist=own.status_forcelist, backoff_factor=own.backoff_factor)
    try:
        yield
    finally:
        for adapter, own in saved.items():
            adapter.max_retries = own


def _set(option: Any) -> Any:
    """Return an option of a sampler, or None if it is left to the service, as the server-side sampler's are."""
    return None if isinstance(option, UnsetType) else option


class IBMBackend(elf.QueuedBackend):
    """A backend from ``QiskitRuntimeService``, a fake one, or an ``AerSimulator``. ``qubits`` restricts the choice.

    ``dynamical_decoupling`` fills each long wait with two X pulses, the same in every layer. By default it is on for a
    real processor alone: an offline model has no slow drift for it to undo.

    ``backend`` may also be either of IBM's samplers of a real processor. Its options and its session or batch are kept.

    A real processor's RZZ gate is used if ``backend`` came from ``service.backend(name, use_fractional_gates=True)``.

    Its ``price`` is in seconds of processor time, from the processor's own delay between shots and lengths of gates.
    """

    max_shots, price, side_by_side = limits.MOST_EXECUTIONS, limits.TYPICAL, True

    def __init__(
        self, backend: Any, qubits: Sequence[int] | None = None, *, dynamical_decoupling: bool | None = None
    ) -> None:
        self._sampler = backend if isinstance(backend, BaseSamplerV2) else None
        backend = backend if self._sampler is None else backend_of(backend)
        real = isinstance(backend, CloudBackend)
        options = None if self._sampler is None else self._checked_options(real)
        if dynamical_decoupling not in (None, True, False):
            raise TypeError(f"dynamical_decoupling must be True, False or None, got {dynamical_decoupling!r}")
        by_default = real and not (options and options.dynamical_decoupling.enable)
        decoupled = by_default if dynamical_decoupling is None else dynamical_decoupling
        self.backend, self._target = backend, QiskitTarget(backend, qubits, decoupled, zz=zz_gates_of(backend, real))
        self._offline = None if real else OfflineModel(self._target)
        self.coupling, self.equal_shots = self._target.coupling, self._offline is None
        stated = self.coupling.zz_errors.values() if self.coupling and self._target.pulses else ()
        self.zz_gate = any(error is None or error < BROKEN for error in stated)
        self.coherent = None if self._offline else True  # a fake backend relaxes, but its gates are not miscalibrated
        if self._offline:
            self.max_twirls, self.max_fold_twirls = OFFLINE_TWIRLS, OFFLINE_FOLD_TWIRLS
        self.noiseless = bool(self._offline and self._offline.noiseless)
        self.local, self.repeats_submissions = not real, real
        self.price = limits.tariff(backend, _set(options.execution.rep_delay) if options else None)
        self.price_margin, self.price_step = (MARGIN, limits.BILLED_SECONDS) if real else ((0.0, 0.0), 0.0)

    def _checked_options(self, real: bool) -> Any:
        assert self._sampler is not None
        if not isinstance(self._sampler, RUNTIME_SAMPLERS):
            raise TypeError(f"the sampler must be one of qiskit-ibm-runtime's, got a {type(self._sampler).__name__}")
        options, mode = self._sampler.options, self._sampler.mode
        if not real:
            raise ValueError("a sampler of a fake backend needs no plugin; pass it as backend=, or pass its backend")
        if _set(options.execution.meas_type) not in (None, "classified"):
            raise ValueError(f"the sampler's meas_type must be 'classified', got {options.execution.meas_type!r}")
        if options.execution.init_qubits is False:
            raise ValueError("the sampler's init_qubits must be on, since every circuit starts from |0>")
        if _set(options.twirling.enable_gates) or _set(options.twirling.enable_measure):
            raise ValueError(
                "the sampler's twirling must be off: elf-pl twirls each circuit itself, and must know its shots. "
                "Set twirling.enable_gates and twirling.enable_measure to False"
            )
        self.notes = [] if mode is None or isinstance(mode, Batch) else [SESSION]
        return options

    @property
    def name(self) -> str:
        return f"ibm:{self.backend.name}"

    @property
    def noise_digest(self) -> str:
        return self._target.noise_digest

    @property
    def remote(self) -> bool:
        return self._offline is None

    def native(self, circuit: elf.Circuit) -> QuantumCircuit:
        """Return the circuit as the backend gets it, with its waits. Every layer has the same gates and times."""
        return self._target.native(circuit)

    def jobs(self, circuits: Sequence[elf.Circuit]) -> Iterator[Sequence[int]]:
        # The Sampler takes one number of shots for a whole job.
        for indices in by_shots(circuits) if self.equal_shots else [list(range(len(circuits)))]:
            yield from limits.in_jobs(circuits, indices)

    def _sampler_for_a_job(self) -> Any:
        """Return a sampler whose job carries the submission's tag, and is ended before it passes the limit."""
        if self._sampler is not None:
            self._checked_options(real=True)  # which may have been changed since
        sampler = SamplerV2(mode=self.backend) if self._sampler is None else copy.copy(self._sampler)
        options = copy.deepcopy(sampler.options)
        setattr(sampler, "_options" if isinstance(sampler, server_side.Sampler) else "options", options)
        tag, most_seconds = self.submission
        options.environment.job_tags = [*(options.environment.job_tags or ()), tag]
        if most_seconds < math.inf:
            own_cap = options.max_execution_time or getattr(options.environment, "max_execution_time", 0) or LONGEST_JOB
            options.max_execution_time = max(int(min(most_seconds, own_cap)), 1)
        return sampler

    def submit(self, circuits: Sequence[elf.Circuit]) -> Any:
        if self._offline:
            return OfflineJob(self._offline, circuits)
        if limits.instructions(circuits[0]) > limits.MOST_INSTRUCTIONS:
            raise elf.BackendError(f"a circuit of {circuits[0].layers:,} layers is too long for IBM; set max_layers")
        programs = [self.native(circuit) for circuit in circuits]
        with _sent_once(self.backend.service):
            return self._sampler_for_a_job().run(programs, shots=circuits[0].shots)

    def find_tagged(self, tag: str) -> list[Any]:
        return [] if self._offline else list(self.backend.service.jobs(limit=MOST_COPIES, job_tags=[tag]))

    def collect(self, job: Any, circuits: Sequence[elf.Circuit]) -> list[Mapping[str, int]]:
        if isinstance(job, OfflineJob):
            return job.counts()
        if (results := job.result()) is None:
            raise elf.JobNotFoundError(f"{self.name}: the job {job.job_id()} is completed, but its results are empty")
        return [QiskitTarget.counts(result.data.c.get_counts()) for result in results]

    def ended(self, job: Any) -> bool:
        """The client's job takes its own request to cancel as done, so the service is asked."""
        return bool(self._offline or self.find_job(job.job_id()).in_final_state())

    def finished(self, job: Any) -> bool:
        return not self._offline and bool(self.find_job(job.job_id()).done())

    def usage(self, job: Any) -> float | None:
        for wait in () if self._offline else (0, *USAGE_WAITS):
            time.sleep(wait)
            usage = job.metrics().get("usage") or {}
            if usage.get("status") != "pending":
                seconds = usage.get("qpu_charge_time_seconds", usage.get("quantum_seconds"))
                return None if seconds is None else float(seconds)
        return None

    def job_id(self, job: Any) -> str | None:
        return None if self._offline else job.job_id()

    def find_job(self, job_id: str) -> Any:
        return self.backend.service.job(job_id)

    def translate(self, error: Exception) -> Exception:
        cause: BaseException | None = error
        passing = unknown = False
        while cause is not None:  # the Runtime wraps HTTP errors in its own
            status = getattr(cause, "status_code", None)
            passing |= isinstance(cause, ConnectionError | TimeoutError | exceptions.RuntimeJobTimeoutError)
            passing |= status in PASSING_CODES
            unknown |= status == NOT_FOUND or isinstance(cause, exceptions.RuntimeJobNotFound)
            cause = cause.__cause__ or cause.__context__
        message = f"{self.name}: {error}"
        if passing or unknown:
            return elf.TransientError(message) if passing else elf.JobNotFoundError(message)
        return elf.JobError(message) if isinstance(error, ENDED) else elf.BackendError(message)


def adapt(owner: Any) -> Any:
    """Return the backend for a real or a fake processor, or for a sampler of one."""
    is_a_sampler = isinstance(owner, BaseSamplerV2)
    processor = backend_of(owner) if is_a_sampler else owner
    if isinstance(processor, CloudBackend):
        return IBMBackend(owner if isinstance(owner, RUNTIME_SAMPLERS) else processor)
    if not is_local(owner):  # a remote backend that only borrows a fake one's calibration
        return owner
    as_it_is = QiskitSampler(owner) if is_a_sampler else QiskitBackend(owner)  # with the user's noise and options
    as_it_is.price, as_it_is.side_by_side = limits.tariff(processor), True
    return as_it_is


def processors() -> list[str]:
    """Return the names of those that the saved account may use, and that are at work."""
    return sorted(backend.name for backend in QiskitRuntimeService().backends(operational=True))


def _with_its_fractional_gates(service: Any, name: str) -> Any:
    try:
        return service.backend(name, use_fractional_gates=True)
    except exceptions.IBMInputValueError:  # it has none
        return service.backend(name)


def connect(target: str = "fake_manila") -> IBMBackend:
    """Return a fake backend by its name, or a real one through the account that ``QiskitRuntimeService`` has saved."""
    if not target.startswith("fake_"):
        try:
            return IBMBackend(_with_its_fractional_gates(QiskitRuntimeService(), target))
        except QiskitBackendNotFoundError:
            raise ValueError(f"the account has no processor {target!r}; it has {', '.join(processors())}") from None
    fakes = {
        getattr(kind, "backend_name", None): kind for kind in vars(fake_provider).values() if isinstance(kind, type)
    }
    if target not in fakes:
        raise ValueError(
            f"unknown fake backend {target!r}; the known ones are {', '.join(sorted(filter(None, fakes)))}"
        )
    return IBMBackend(fakes[target]())
