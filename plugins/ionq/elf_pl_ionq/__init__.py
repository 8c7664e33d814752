"""IonQ's cloud, through cirq-ionq."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import cirq
import cirq_ionq

import elf_pl as elf

__all__ = ["IonQBackend", "connect"]

RETRY_SECONDS = 30  # the client's own retries last an hour by default, which would hide an outage


class IonQBackend(elf.QueuedBackend):
    """An IonQ ``target``: ``"simulator"`` or a name such as ``"qpu.forte-1"``.

    Without a ``cirq_ionq.Service``, one is made from the environment (``IONQ_API_KEY``).
    """

    max_shots = 10_000  # a cautious choice; raise it if your contract allows

    def __init__(self, target: str, service: cirq_ionq.Service | None = None) -> None:
        if target != "simulator" and not target.startswith("qpu"):
            raise ValueError(f"name an IonQ target, as in ionq:simulator or ionq:qpu.forte-1; got {target!r}")
        try:
            self.service = service or cirq_ionq.Service(max_retry_seconds=RETRY_SECONDS)
        except OSError:
            raise ValueError("IonQ needs an API key: set the environment variable IONQ_API_KEY") from None
        self.target, self.noiseless, self.coherent = target, target == "simulator", target != "simulator"

    @property
    def name(self) -> str:
        return f"ionq:{self.target}"

    def native(self, circuit: elf.Circuit) -> cirq.Circuit:
        """Return the circuit in IonQ's abstract gates. Any pair of ions can interact, so nothing is routed."""
        qubits = dict(zip(circuit.wires, cirq.LineQubit.range(len(circuit.wires))))
        operations = []
        for gate in circuit.gates():
            on = [qubits[wire] for wire in gate.wires]
            kinds = (
                [cirq.CNOT] if gate.name == "CNOT" else [r(a) for r, a in zip((cirq.rz, cirq.ry, cirq.rz), gate.params)]
            )
            operations += [kind.on(*on) for kind in kinds]
        return cirq.Circuit(operations, cirq.Moment(cirq.measure([qubits[wire] for wire in circuit.measured], key="m")))

    def submit(self, circuits: Sequence[elf.Circuit]) -> Any:
        (circuit,) = circuits
        # Debiasing starts by itself at 500 shots, and optimisation differs by depth. Either would change the noise
        # from one circuit to the next.
        on_ions = {} if self.noiseless else {"error_mitigation": {"debiasing": False}, "compilation": {"opt": 0}}
        return self.service.create_job(self.native(circuit), circuit.shots, "elf-pl", self.target, **on_ions)

    def collect(self, job: Any, circuits: Sequence[elf.Circuit]) -> list[Mapping[str, int]]:
        result, (circuit,) = job.results(), circuits
        if isinstance(result, cirq_ionq.SimulatorResult):  # probabilities, which the client samples
            return [elf.tally(result.to_cirq_result(seed=circuit.seed).measurements["m"])]
        return [{format(bits, f"0{len(circuit.measured)}b"): count for bits, count in result.counts("m").items()}]

    def translate(self, error: Exception) -> Exception:
        # The client quotes the whole circuit, and a server might echo the key.
        message = re.sub(r"Request Body: .*? (?=Response Body)", "", str(error)).replace(
            str(self.service.api_key), "***"
        )
        passing = isinstance(error, TimeoutError | ConnectionError)
        return (elf.TransientError if passing else elf.BackendError)(f"{self.name}: {message}")


def connect(target: str = "") -> IonQBackend:
    """Return the backend for ``ionq:TARGET``. There is no default, since every target is a paid or metered service."""
    return IonQBackend(target)
