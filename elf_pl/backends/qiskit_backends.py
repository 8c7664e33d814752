"""Qiskit's backends and samplers. Qiskit is imported on first use."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from elf_pl.backends.base import Backend, Counts
from elf_pl.backends.fusion import FusedSimulator
from elf_pl.backends.memory import check_memory
from elf_pl.backends.qiskit_pulses import (
    ENTANGLERS,
    PulseWriter,
    append_instructions,
    best_entanglers,
    coupling_of,
    has_pulses,
)
from elf_pl.backends.seeding import seeded
from elf_pl.circuits.blueprint import Circuit
from elf_pl.circuits.gates import Gates
from elf_pl.circuits.inputs.foreign import is_from
from elf_pl.circuits.synthesis.calibration import Coupling

SIMULATED_TWIRLS = 8  # each twirl is a noisy simulation of its own; the interval allows for their scatter


class QiskitTarget:
    """Writes circuits for a ``BackendV2``, or in plain gates if there is none.

    ``qubits`` restricts the choice. If ``decoupled``, long waits are filled with pulses.
    """

    def __init__(self, backend: Any = None, qubits: Sequence[int] | None = None, decoupled: bool = False) -> None:
        self.backend = backend
        self.coupling: Coupling | None = None
        self.pulses: PulseWriter | None = None
        self.noise = getattr(getattr(backend, "options", None), "noise_model", None)
        entanglers = self._entanglers()
        self.gate = entanglers[0]
        if backend is not None and backend.coupling_map is not None:
            self._survey(entanglers, qubits, decoupled)
        elif qubits is not None:
            raise ValueError(f"qubits can be chosen only on a backend with a coupling map, and {backend.name} has none")
        if decoupled and not (self.pulses and self.pulses.knows_times):
            raise ValueError(f"dynamical decoupling needs the lengths of the gates, and {backend.name} states none")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_translation"}

    def _entanglers(self) -> list[str]:
        """Return the two-qubit gates that may be used. Noise that the user put on one would be missed in another."""
        offered = [name for name in ENTANGLERS if self.backend is not None and name in self.backend.operation_names]
        noisy = self.noise.noise_instructions if self.noise else []
        if with_noise := [name for name in offered if name in noisy]:
            return with_noise
        if noisy and self.backend.coupling_map is None and "cx" in offered:
            return ["cx"]
        return offered or ["cx"]

    def _survey(self, names: Sequence[str], qubits: Sequence[int] | None, decoupled: bool) -> None:
        backend, present = self.backend, self.backend.coupling_map.physical_qubits
        if missing := set(qubits or ()) - set(present):
            raise ValueError(f"{backend.name} has no qubit {min(missing)}")
        entanglers = best_entanglers(backend, names)
        self.coupling = coupling_of(backend, entanglers, qubits or present, decoupled)
        if has_pulses(backend, self.noise):
            self.pulses = PulseWriter(backend.target, entanglers, decoupled)

    @cached_property
    def _translation(self) -> Any:
        """The passes that turn gates into the backend's own. They merge nothing, so every layer has the same gates."""
        from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
        from qiskit.transpiler import PassManager, generate_preset_pass_manager
        from qiskit.transpiler.passes import BasisTranslator

        # A simulator that was only given a coupling map keeps its wide gates, for which Qiskit builds no such passes.
        if self.coupling and "ccx" not in self.backend.operation_names:
            return generate_preset_pass_manager(0, self.backend, layout_method="trivial", routing_method="none")
        basis = self.noise.basis_gates if self.noise else self.backend.operation_names
        basis = [name for name in basis if name == self.gate or name not in ENTANGLERS]
        return PassManager(BasisTranslator(SessionEquivalenceLibrary, [*basis, "measure"]))

    def _qubits(self, circuit: Circuit) -> tuple[Mapping[int, int], int]:
        """Return each wire's qubit, and the width. A noise model may name qubits, so the user's numbers are kept."""
        if self.coupling:
            return {wire: wire for wire in circuit.wires}, self.backend.num_qubits
        labels = [circuit.blueprint.labels[wire] for wire in circuit.wires]
        numbers = [label for label in labels if isinstance(label, int) and label >= 0]
        keep = self.noise and len(numbers) == len(labels) and max(numbers) < self.backend.num_qubits
        qubits = numbers if keep else range(len(labels))
        return dict(zip(circuit.wires, qubits)), max(qubits) + 1

    def native(self, circuit: Circuit) -> Any:
        """Return the ``QuantumCircuit`` that the backend gets. Its classical register is named ``c``."""
        from qiskit import QuantumCircuit

        qubits, width = self._qubits(circuit)
        whole = QuantumCircuit(width, len(circuit.measured))
        blocks = self.pulses.blocks(circuit) if self.pulses else circuit.blocks("CZ" if self.gate == "cz" else "CNOT")
        for gates, repeats in blocks:
            if self.pulses:
                append_instructions(whole, gates, repeats)
            else:
                _append_plain_gates(whole, gates * repeats, qubits)
            if circuit.needs_barriers:
                whole.barrier(list(qubits.values()))
        whole.measure([qubits[wire] for wire in circuit.measured], range(len(circuit.measured)))
        return whole if self.backend is None or self.pulses else self._translation.run(whole)


def _append_plain_gates(whole: Any, gates: Gates, qubits: Mapping[int, int]) -> None:
    for gate in gates:
        on = [qubits[wire] for wire in gate.wires]
        if gate.name == "Rot":
            phi, theta, omega = gate.params
            whole.u(theta, omega, phi, *on)
        else:
            (whole.cz if gate.name == "CZ" else whole.cx)(*on)


def in_our_order(counts: Mapping[str, int]) -> dict[str, int]:
    """Qiskit writes the first classical bit last."""
    return {key[::-1]: count for key, count in counts.items()}


def _is_simulator(backend: Any) -> bool:
    return hasattr(getattr(backend, "options", None), "seed_simulator")


def _is_noiseless(backend: Any, noise: Any) -> bool:
    exact = type(backend).__name__ in ("AerSimulator", "BasicSimulator", "QasmSimulator")
    return exact and (noise is None or noise.is_ideal())


def _by_shots(circuits: Sequence[Circuit]) -> list[list[int]]:
    groups = defaultdict(list)
    for index, circuit in enumerate(circuits):
        groups[circuit.shots].append(index)
    return list(groups.values())


class QiskitBackend(Backend):
    """A ``BackendV2``, such as an ``AerSimulator``. It runs with its own options, its noise model among them."""

    max_shots = FusedSimulator.max_shots

    def __init__(self, backend: Any) -> None:
        self.backend, self.target = backend, QiskitTarget(backend)
        self.simulated = _is_simulator(backend) or type(backend).__name__ == "GenericBackendV2"
        self.noiseless, self.coupling = _is_noiseless(backend, self.target.noise), self.target.coupling
        self.equal_shots, self.max_wires = not self.simulated, backend.num_qubits
        self.max_twirls = SIMULATED_TWIRLS if self.simulated else None
        self.max_batch = None if self.simulated else backend.max_circuits

    @property
    def name(self) -> str:
        return f"qiskit:{self.backend.name}"

    def run(self, circuits: Sequence[Circuit]) -> Iterator[tuple[int, Counts]]:
        def submit(indices: Sequence[int], **options: Any) -> Any:
            programs = [self.target.native(circuits[index]) for index in indices]
            return self.backend.run(programs, shots=circuits[indices[0]].shots, **options)

        if self.simulated:  # each circuit draws from its own seed, and is handed on as soon as it is done
            jobs = (([index], submit([index], seed_simulator=circuit.seed)) for index, circuit in enumerate(circuits))
        else:
            jobs = (job for job in [(indices, submit(indices)) for indices in _by_shots(circuits)])
        for indices, job in jobs:
            result = job.result()
            yield from ((index, in_our_order(result.get_counts(place))) for place, index in enumerate(indices))


class QiskitSampler(Backend):
    """A ``SamplerV2``. If it names its backend, circuits are placed on that and written in its gates."""

    max_shots = FusedSimulator.max_shots

    def __init__(self, sampler: Any) -> None:
        backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
        backend = backend() if callable(backend) else backend
        self.sampler, self.target = sampler, QiskitTarget(backend)
        self.exact = type(sampler).__name__ == "StatevectorSampler"
        self.simulated = self.exact or _is_simulator(backend)
        run_noise = is_from(sampler, "qiskit_aer") and sampler.options.run_options.get("noise_model")
        self.noiseless = self.exact or _is_noiseless(backend, run_noise or self.target.noise)
        self.coupling, self.equal_shots = self.target.coupling, not self.simulated
        self.max_twirls = SIMULATED_TWIRLS if self.simulated else None
        self.max_wires = None if backend is None else backend.num_qubits

    @property
    def name(self) -> str:
        return f"qiskit:{getattr(self.target.backend, 'name', type(self.sampler).__name__)}"

    def check(self, wires: int, layers: int) -> None:
        super().check(wires, layers)
        if self.exact:
            check_memory(wires)

    def run(self, circuits: Sequence[Circuit]) -> Iterator[tuple[int, Counts]]:
        # A seeded sampler gives all circuits of a call the same seed, which would correlate their samples.
        for indices in [[index] for index in range(len(circuits))] if self.simulated else _by_shots(circuits):
            programs, first = [self.target.native(circuits[index]) for index in indices], circuits[indices[0]]
            with seeded(self.sampler, first.seed):
                results = self.sampler.run(programs, shots=first.shots).result()
            yield from ((index, in_our_order(result.data.c.get_counts())) for index, result in zip(indices, results))
