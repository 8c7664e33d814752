"""The interface that every backend has."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from elf_pl._counts import TooManyShots, checked_counts
from elf_pl.circuits.blueprint import Circuit
from elf_pl.circuits.synthesis.calibration import Coupling
from elf_pl.inference.pricing.price import Price

Counts = Mapping[str, int]
# Of a noisy simulator that works out each circuit once, whatever its shots. A round is our own work on its counts.
SIMULATOR_OVERHEAD = Price(round=2000, circuit=100, query=1)


class BackendError(RuntimeError):
    """A lasting failure. The run stops at once.

    >>> class Retired(elf.Backend):
    ...     def run(self, circuits):
    ...         raise elf.BackendError("this processor is retired")
    >>> try:
    ...     elf.estimate(qml.RY(1.0, 0), "Z0", backend=Retired())
    ... except elf.BackendError as error:
    ...     print("retired" in str(error))
    True
    """


class TransientError(BackendError):
    """A passing failure. The circuits that have no counts yet are sent again, a few times.

    >>> class Busy(elf.QueuedBackend):
    ...     def translate(self, error):
    ...         return elf.TransientError("the service is busy") if "503" in str(error) else error
    """


class JobError(BackendError):
    """A job that has ended without results, so that its circuits must be submitted anew.

    >>> def collect(self, job, circuits):  # in a QueuedBackend
    ...     if job.status == "failed":
    ...         raise elf.JobError(f"the job {job.id} failed")
    ...     return job.counts
    """


class JobNotFoundError(TransientError):
    """The service does not know a job that it accepted. That may pass, and the job is paid for, so it is kept.

    >>> def find_job(self, job_id):  # in a QueuedBackend
    ...     if job_id not in self.service.jobs:
    ...         raise elf.JobNotFoundError(f"the service has no job {job_id}")
    ...     return self.service.jobs[job_id]
    """

    job: Any = None


PASSING = (TransientError, ConnectionError, TimeoutError)


class Backend(ABC):
    """A batch of circuits in, counts out. Override the attributes that apply.

    Attributes:
        noiseless: True only if the counts are exact samples; ``noise="auto"`` learns otherwise.
        coherent: True if its gates have systematic errors, as hardware's do; False if its noise is known to be a
            Pauli channel. Unless it is False, the gates of a noisy backend are twirled by default.
        local: it runs on this machine, and costs nothing. Any other backend is taken to be paid.
        price: its tariff. Without one, queries are counted.
        overhead: for a simulator with no tariff: what its rounds and circuits take of the user's time, counted in
            queries. A run is then planned for that time, and still billed by the query.
        price_margin: the share of what ``max_price`` leaves that a round is not planned to use, and a further amount.
            It is for a service that ends a job at a cap, and then gives no results.
        price_step: the service rounds the bill of each job up to a multiple of this.
        notes: warnings that every run on it gets.
        equal_shots: all circuits of a job must have the same number of shots. Each round's circuits then do.
        max_wires: the widest circuit it takes.
        min_shots: the fewest shots of one circuit.
        min_job_shots: the fewest shots of all circuits in one job together.
        max_shots: the most shots of one circuit. More are split among several.
        max_batch: the most circuits in one call of :meth:`run`.
        max_depth: the deepest circuit it takes, in gates.
        max_two_qubit_gates: the most in one circuit.
        max_twirls: the most twirls of one circuit in a round, for a simulator whose time goes by the circuit.
        max_fold_twirls: a higher such limit for folding, which takes the further ones only where it has many shots.
        coupling: if given, circuits arrive placed and routed on these qubits.
        side_by_side: a shot costs the same on any number of qubits, so a circuit may be a *sheet*: its ``islands`` lie
            on patches of the coupling that do not touch, and are measured together. A price for gates then counts
            those of the longest island.
        ends_together: it starts short islands late. If it cannot, a sheet holds only copies of one circuit.
        max_sheet_wires: the widest sheet, if that is more than ``max_wires``.
        zz_gate: it runs a ZZ rotation by any angle up to pi/2 as one gate, so its circuits may hold ``IsingZZ``.
        qubits: the device's own name for each qubit of the coupling, such as a ``cirq.GridQubit``.

    >>> class Fair(elf.Backend):  # a device whose every bit is a coin
    ...     def run(self, circuits):
    ...         for circuit in circuits:
    ...             rng = np.random.default_rng(circuit.seed)
    ...             yield elf.tally(rng.integers(2, size=(circuit.shots, len(circuit.measured))))
    >>> elf.estimate(qml.RY(1.0, 0), "Z0", backend=Fair(), max_queries=10_000, seed=0).converged
    False
    """

    noiseless: bool = False
    coherent: bool | None = None
    local: bool = False
    price: Price | None = None
    overhead: Price | None = None
    price_margin: tuple[float, float] = (0.0, 0.0)
    price_step: float = 0.0
    notes: Sequence[str] = ()
    equal_shots: bool = False
    fused: bool = False  # it never sees separate gates
    max_wires: int | None = None
    min_shots: int = 1
    min_job_shots: int = 1
    max_shots: int | None = None
    max_batch: int | None = None
    max_depth: int | None = None
    max_two_qubit_gates: int | None = None
    max_twirls: int | None = None
    max_fold_twirls: int | None = None
    coupling: Coupling | None = None
    qubits: Any = None
    side_by_side: bool = False
    ends_together: bool = True
    max_sheet_wires: int | None = None
    zz_gate: bool = False

    @property
    def name(self) -> str:
        """Tells this device from others in a journal. It must hold no credential."""
        return type(self).__name__

    @property
    def noise_digest(self) -> str:
        """Tells simulators of one name apart in a journal, if their users can give them different noise."""
        return ""

    @abstractmethod
    def run(self, circuits: Sequence[Circuit]) -> Iterable[Counts | tuple[int, Counts]]:
        """Return, or better yield, the counts of each circuit in order; or (index, counts) pairs in any order.

        A key has one character, "0" or "1", for each of ``circuit.measured``. Fewer shots than asked are fine, though
        all are priced. More are an error.
        """

    def check(self, wires: int, layers: int) -> None:
        """Raise ValueError, before anything runs, if circuits of this width and depth are beyond the backend."""
        if self.max_wires is not None and wires > self.max_wires:
            raise ValueError(f"the device has too few wires: the circuits need {wires}, and it has {self.max_wires}")


def qubit_names(backend: Backend) -> dict[int, str]:
    return {number: str(qubit) for number, qubit in (backend.qubits or {}).items()}


def counts_of(circuit: Circuit, returned: Any) -> dict[str, int]:
    """Return a copy of what a backend gave for a circuit, or raise a :class:`BackendError` if no device can give it."""
    try:
        return checked_counts(returned, circuit.bits, circuit.shots)
    except TooManyShots as error:
        remedy = "Return each shot once, with no scaling. If the device rounds its shots up, set min_shots"
        raise BackendError(f"the backend returned {error}. {remedy}") from None
    except (TypeError, ValueError) as error:
        raise BackendError(f"the backend returned {error}") from None


def tally(samples: Any) -> dict[str, int]:
    """Count the rows of a (shots, wires) array of bits.

    Args:
        samples: has a column for each measured wire, in order.

    >>> elf.tally(np.array([[0, 1], [1, 1], [0, 1]]))
    {'01': 2, '11': 1}
    """
    bits = np.ascontiguousarray(np.asarray(samples, np.uint8) + ord("0"))
    keys, counts = np.unique(bits.view(f"S{bits.shape[1]}"), return_counts=True)
    return {key.decode(): int(count) for key, count in zip(keys, counts)}


def by_bitstring(counts: Any) -> dict[str, int]:
    """Turn an array with a count for each outcome, the first bit highest, into the counts that were seen."""
    (seen,), width = counts.nonzero(), len(counts).bit_length() - 1
    return {format(bits, f"0{width}b"): count for bits, count in zip(seen.tolist(), counts[seen].tolist())}
