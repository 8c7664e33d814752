"""IBM Quantum backends, real and fake, through qiskit-ibm-runtime's Sampler."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_ibm_runtime import IBMBackend as CloudBackend
from qiskit_ibm_runtime import QiskitRuntimeService, SamplerV2, fake_provider

import elf_pl as elf

__all__ = ["IBMBackend", "connect"]

MOST_EXECUTIONS = 10_000_000  # circuits times shots in one job, from IBM's "Job limits" guide
MOST_PAIRS = 5_000_000  # two-qubit gates that we put in one job; the service has such a limit too
PASSING_CODES = (429, 500, 502, 503, 504)


class IBMBackend(elf.QueuedBackend):
    """A backend from ``QiskitRuntimeService``, or a fake one. ``qubits`` restricts the choice of qubits."""

    max_shots = MOST_EXECUTIONS

    def __init__(self, backend: Any, qubits: Sequence[int] | None = None) -> None:
        self.backend, self._local = backend, not isinstance(backend, CloudBackend)
        self.coherent = not self._local  # a fake backend has incoherent noise only
        target = backend.target
        gate = next((name for name in ("cz", "ecr", "cx") if name in target), None)
        if gate is None or backend.coupling_map is None:
            raise ValueError(f"{backend.name} needs a coupling map and one of the gates cz, ecr and cx")
        if missing := set(qubits or ()) - set(range(backend.num_qubits)):
            raise ValueError(f"{backend.name} has no qubit {min(missing)}")
        self._entangler = "CZ" if gate == "cz" else "CNOT"
        self.coupling = elf.Coupling(
            {pair: _error(properties) for pair, properties in target[gate].items()},
            {qubit: _error(target["measure"].get((qubit,))) for qubit in qubits or range(backend.num_qubits)},
        )
        self._made: dict[Any, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_made": {}}

    @property
    def name(self) -> str:
        return f"ibm:{self.backend.name}"

    def native(self, circuit: elf.Circuit) -> QuantumCircuit:
        """Return the circuit as the backend gets it. Nothing is optimised, so every layer has the same gates."""
        if "passes" not in self._made:
            self._made["passes"] = generate_preset_pass_manager(
                0, self.backend, layout_method="trivial", routing_method="none"
            )
        whole = QuantumCircuit(self.backend.num_qubits, len(circuit.measured))
        for gate in circuit.gates(self._entangler):
            if gate.name == "Rot":
                phi, theta, omega = gate.params
                whole.u(theta, omega, phi, *gate.wires)
            else:
                (whole.cz if gate.name == "CZ" else whole.cx)(*gate.wires)
        whole.measure(circuit.measured, range(len(circuit.measured)))
        return self._made["passes"].run(whole)

    def jobs(self, circuits: Sequence[elf.Circuit]) -> Iterator[Sequence[int]]:
        if self._local:  # a local job gives all its circuits the same seed, which would correlate their samples
            yield from super().jobs(circuits)
            return
        by_shots = defaultdict(list)  # the Sampler takes one number of shots for a whole job
        for index, circuit in enumerate(circuits):
            by_shots[circuit.shots].append(index)
        for shots, indices in by_shots.items():
            pairs = max(circuits[index].program.size(circuits[index].layers).two_qubit_gates for index in indices)
            size = max(1, min(MOST_EXECUTIONS // shots, MOST_PAIRS // max(pairs, 1)))
            yield from (indices[start : start + size] for start in range(0, len(indices), size))

    def _simulator(self, wires: tuple[int, ...]) -> AerSimulator:
        """Return a fake backend's noise on some qubits. The Sampler would rebuild all of it for every job."""
        if "errors" not in self._made:
            target = self.backend.target
            self._made["errors"] = basic_device_gate_errors(target=target), basic_device_readout_errors(target=target)
        if wires not in self._made:
            noise, (gates, readouts) = NoiseModel(self.backend.operation_names), self._made["errors"]
            for name, qubits, error in gates:
                if set(qubits) <= set(wires):
                    noise.add_quantum_error(error, name, qubits, warnings=False)
            for qubits, error in readouts:
                if set(qubits) <= set(wires):
                    noise.add_readout_error(error, qubits)
            self._made[wires] = AerSimulator(
                noise_model=noise, method="density_matrix" if len(wires) < 8 else "automatic"
            )
        return self._made[wires]

    def submit(self, circuits: Sequence[elf.Circuit]) -> Any:
        sampler = SamplerV2(mode=self._simulator(circuits[0].wires) if self._local else self.backend)
        if self._local:
            sampler.options.simulator.seed_simulator = circuits[0].seed
        return sampler.run([self.native(circuit) for circuit in circuits], shots=circuits[0].shots)

    def collect(self, job: Any, circuits: Sequence[elf.Circuit]) -> list[Mapping[str, int]]:
        # Qiskit writes the first classical bit last.
        return [{key[::-1]: count for key, count in result.data.c.get_counts().items()} for result in job.result()]

    def translate(self, error: Exception) -> Exception:
        cause: BaseException | None = error
        passing = False
        while cause is not None:  # the Runtime wraps HTTP errors in its own
            passing |= (
                isinstance(cause, ConnectionError | TimeoutError)
                or getattr(cause, "status_code", None) in PASSING_CODES
            )
            passing |= type(cause).__name__ in ("ConnectionError", "ReadTimeout", "RuntimeJobTimeoutError")
            cause = cause.__cause__ or cause.__context__
        return (elf.TransientError if passing else elf.BackendError)(f"{self.name}: {error}")


def _error(properties: Any) -> float:
    return getattr(properties, "error", None) or 0.0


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
