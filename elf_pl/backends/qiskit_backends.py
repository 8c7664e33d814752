"""Qiskit's backends and samplers. Qiskit is imported on first use."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from elf_pl import _checks
from elf_pl.backends.aer_noise import MOST_EXACT_WIRES, AerChannels, channels_of
from elf_pl.backends.base import SIMULATOR_OVERHEAD, Backend, Counts
from elf_pl.backends.fusion import FusedSimulator
from elf_pl.backends.islands import island_by_island
from elf_pl.backends.memory import check_memory
from elf_pl.backends.mixed_states import counts_from
from elf_pl.backends.noise_models import digest_of, refuse_noise_that_never_fires
from elf_pl.backends.qiskit_pulses import (
    ENTANGLERS,
    RZZ,
    PulseWriter,
    append_instructions,
    best_entanglers,
    coupling_of,
    has_pulses,
    instructions_of,
)
from elf_pl.backends.seeding import seeded
from elf_pl.circuits.blueprint import Circuit
from elf_pl.circuits.folds import FoldedCircuit
from elf_pl.circuits.gates import QUARTER_TURN, Gate, Gates, relabelled
from elf_pl.circuits.inputs.foreign import is_from
from elf_pl.circuits.synthesis.calibration import Coupling

LOCAL_MODULES = (
    "qiskit_aer.",
    "qiskit.providers.basic_provider",
    "qiskit.providers.fake_provider",
    "qiskit.primitives.statevector_sampler",
    "qiskit_ibm_runtime.fake_provider",
)
DELEGATING_MODULES = (  # of samplers that run wherever their backend does
    "qiskit.primitives.backend_sampler",
    "qiskit_ibm_runtime.sampler",
    "qiskit_ibm_runtime.executor_sampler",
)
TURNS = ("u", "u3", "sx", "ry", "rx")  # Qiskit's gates that can tilt a qubit, the most fitting first
NO_GATES = ("measure", "reset", "delay")
SIMULATED_TWIRLS = 8  # each twirl is a noisy simulation of its own; the interval allows for their scatter


class QiskitTarget:
    """Writes circuits for a ``BackendV2``, or in plain gates if there is none.

    ``qubits`` restricts the choice. If ``decoupled``, long waits are filled with pulses. A backend that ``may_compile``
    what it is sent gets a barrier after each pulse. ``noise`` replaces its own noise model. ``zz`` has the
    ``InstructionProperties`` of each pair whose RZZ gate may be used.

    >>> circuits = elf.estimate(qml.RY(1.0, 0), "Z0", 0.1, seed=0).provenance.circuits()
    >>> plugin.QiskitTarget().native(circuits[0]).num_clbits
    1
    """

    def __init__(
        self,
        backend: Any = None,
        qubits: Sequence[int] | None = None,
        decoupled: bool = False,
        may_compile: bool = False,
        noise: Any = None,
        zz: Mapping[tuple[int, int], Any] | None = None,
    ) -> None:
        self.backend, self.may_compile, self.zz = backend, may_compile, zz or {}
        self.coupling: Coupling | None = None
        self.pulses: PulseWriter | None = None
        self.noise: Any = noise or getattr(getattr(backend, "options", None), "noise_model", None)
        self._offered = set(self.noise.basis_gates if self.noise else getattr(backend, "operation_names", ()))
        entanglers = self._entanglers()
        self.gate, self.turn = entanglers[0], self._turn()
        if backend is not None and backend.coupling_map is not None:
            self._survey(entanglers, qubits, decoupled)
        elif qubits is not None:
            raise ValueError(f"qubits can be chosen only on a backend with a coupling map, and {backend.name} has none")
        if decoupled and not (self.pulses and self.pulses.knows_times):
            raise ValueError(f"dynamical decoupling needs the lengths of the gates, and {backend.name} states none")
        if self.noise:
            self._check_noise()

    def _check_noise(self) -> None:
        from qiskit.circuit.library import get_standard_gate_name_mapping

        gates = get_standard_gate_name_mapping()
        noisy = [name for name in self.noise.noise_instructions if name in gates and name not in NO_GATES]
        turns = ["sx", "x", "rz"] if self.pulses else [self.turn] if self.turn in ("u", "u3") else [self.turn, "rz"]
        refuse_noise_that_never_fires([name for name in noisy if gates[name].num_qubits == 1], turns)
        refuse_noise_that_never_fires([name for name in noisy if gates[name].num_qubits > 1], ENTANGLERS)

    @property
    def noise_digest(self) -> str:
        """A fake backend's model follows from its name, and is built only for its first job."""
        if self.noise is None or not is_from(self.backend, "qiskit_aer") or self.noise.is_ideal():
            return ""
        errors = self.noise.to_dict(serializable=True)["errors"]
        return digest_of(sorted(repr(_checks.all_but(error, "id")) for error in errors))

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

    def _turn(self) -> str:
        """Return the gate that tilts one qubit, on a backend that is no chip. One that has noise comes first."""
        noisy = self.noise.noise_instructions if self.noise else []
        return next((name for names in (noisy, self._offered) for name in TURNS if name in names), "u")

    def _survey(self, names: Sequence[str], qubits: Sequence[int] | None, decoupled: bool) -> None:
        backend, present = self.backend, self.backend.coupling_map.physical_qubits
        if missing := set(qubits or ()) - set(present):
            raise ValueError(f"{backend.name} has no qubit {min(missing)}")
        entanglers = best_entanglers(backend, names)
        self.coupling = coupling_of(backend, entanglers, qubits or present, decoupled, self.zz)
        if has_pulses(backend, self.noise):
            self.pulses = PulseWriter(backend.target, entanglers, decoupled, self.zz)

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
        each = {island: list(self._in_blocks(island)) for island in circuit.islands}
        starts = self.pulses.late_starts(each) if self.pulses and len(each) > 1 else {}
        for island, blocks in each.items():
            has_barriers = isinstance(island, FoldedCircuit) or (self.may_compile and island.needs_barriers)
            fenced = [*ENTANGLERS, RZZ] if has_barriers and self.pulses else []
            fenced += [*TURNS, "x"] if has_barriers and self.may_compile else []
            append_instructions(whole, starts.get(island, ()), 1, ())
            for gates, repeats in blocks:
                instructions = gates if self.pulses else self._plain(relabelled(gates, qubits), island.twirled)
                append_instructions(whole, instructions, repeats, fenced)
                if has_barriers:
                    whole.barrier([qubits[wire] for wire in island.wires])
        whole.measure([qubits[wire] for wire in circuit.measured], range(len(circuit.measured)))
        return whole if self.backend is None or self.pulses else self._translation.run(whole)

    def _in_blocks(self, circuit: Circuit) -> Iterator[tuple[Gates, int]]:
        return self.pulses.blocks(circuit) if self.pulses else circuit.blocks("CZ" if self.gate == "cz" else "CNOT")

    def _plain(self, gates: Gates, are_pulses: bool) -> Gates:
        return tuple(instruction for gate in gates for instruction in self._spelled(gate, are_pulses))

    def _spelled(self, gate: Gate, is_a_pulse: bool) -> Gates:
        """Return a gate under Qiskit's names."""
        if gate.name != "Rot":
            return (Gate("cz" if gate.name == "CZ" else "cx", gate.wires),)
        if self.turn == "sx" and is_a_pulse:
            instructions = instructions_of(gate)
            return instructions if "x" in self._offered else _without_x(instructions)
        first, tilt, last = gate.params
        if self.turn not in ("rx", "ry"):
            return (Gate("u", gate.wires, (tilt, last, first)),)
        shift = QUARTER_TURN if self.turn == "rx" else 0.0
        angles = ("rz", first - shift), (self.turn, tilt), ("rz", last + shift)
        return tuple(Gate(name, gate.wires, (angle,)) for name, angle in angles)

    @staticmethod
    def counts(counts: Mapping[str, int]) -> dict[str, int]:
        """Return a job's counts in our order. Qiskit writes the first classical bit last."""
        return {key[::-1]: count for key, count in counts.items()}

    def blocks(self, circuit: Circuit) -> tuple[list[tuple[Gates, int]], list[int]]:
        """Return the same as (instructions, repeats) under Qiskit's names, and the qubits that are measured."""
        if self.pulses:
            return list(self.pulses.blocks(circuit)), list(circuit.measured)
        native, qubits = self.native(circuit), self._qubits(circuit)[0]
        instructions = tuple(
            Gate(own.name, tuple(native.find_bit(qubit).index for qubit in own.qubits), tuple(map(float, own.params)))
            for own in native.data
            if own.name not in ("barrier", "measure")
        )
        return [(instructions, 1)], [qubits[wire] for wire in circuit.measured]


def _without_x(instructions: Gates) -> Gates:
    return tuple(own for gate in instructions for own in ([Gate("sx", gate.wires)] * 2 if gate.name == "x" else [gate]))


def is_local(backend_or_sampler: Any) -> bool:
    """Tell whether Qiskit's own simulators run it. Options say nothing: real backends have a ``seed_simulator`` too.

    Args:
        backend_or_sampler: a ``BackendV2`` or a ``SamplerV2``.

    >>> from qiskit.primitives import StatevectorSampler
    >>> plugin.is_local(StatevectorSampler())
    True
    """
    runner = next((kind for kind in type(backend_or_sampler).__mro__ if "run" in vars(kind)), object)
    if runner.__module__.startswith(DELEGATING_MODULES) and (backend := backend_of(backend_or_sampler)) is not None:
        return is_local(backend)
    return runner.__module__.startswith(LOCAL_MODULES)


def backend_of(sampler: Any) -> Any:
    """Return the backend that a Qiskit sampler runs on, or None if it names none.

    >>> from qiskit.primitives import StatevectorSampler
    >>> plugin.backend_of(StatevectorSampler()) is None
    True
    """
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    return backend() if callable(backend) else backend


def _is_noiseless(backend: Any, noise: Any) -> bool:
    exact = type(backend).__name__ in ("AerSimulator", "BasicSimulator", "QasmSimulator")
    return exact and (noise is None or noise.is_ideal())


class QiskitBackend(Backend):
    """A local ``BackendV2``, such as an ``AerSimulator``. It runs with its own options, its noise model among them.

    A job on Aer takes a tenth of a second to load a noise model. So a narrow circuit is simulated here instead,
    exactly and with the same channels, wherever :func:`channels_of` can read those.

    Args:
        backend: that simulator.

    >>> from qiskit.providers.basic_provider import BasicSimulator
    >>> plugin.QiskitBackend(BasicSimulator()).noiseless
    True
    """

    local, max_shots, max_twirls = True, FusedSimulator.max_shots, SIMULATED_TWIRLS

    def __init__(self, backend: Any) -> None:
        self.backend, self.target = backend, QiskitTarget(backend)
        self.noiseless, self.coupling = _is_noiseless(backend, self.target.noise), self.target.coupling
        self.max_wires, self.overhead = backend.num_qubits, None if self.noiseless else SIMULATOR_OVERHEAD
        self._channels: AerChannels | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_channels": None}

    @property
    def name(self) -> str:
        return f"qiskit:{self.backend.name}"

    @property
    def noise_digest(self) -> str:
        return self.target.noise_digest

    def run(self, circuits: Sequence[Circuit]) -> Iterator[tuple[int, Counts]]:
        """Each circuit draws from its own seed, and is handed on as soon as it is done."""
        self._channels = None if self.noiseless else channels_of(self.backend, self._channels)
        return ((index, island_by_island(circuit, self._counts)) for index, circuit in enumerate(circuits))

    def _counts(self, circuit: Circuit) -> Counts:
        channels = self._channels if len(circuit.wires) <= MOST_EXACT_WIRES else None
        if channels and (chances := channels.chances(*self.target.blocks(circuit))) is not None:
            return counts_from(chances, circuit.shots, circuit.seed)
        job = self.backend.run([self.target.native(circuit)], shots=circuit.shots, seed_simulator=circuit.seed)
        return QiskitTarget.counts(job.result().get_counts(0))


class QiskitSampler(Backend):
    """A local ``SamplerV2``. If it names its backend, circuits are placed on that and written in its gates.

    Args:
        sampler: that sampler.

    >>> from qiskit.primitives import StatevectorSampler
    >>> plugin.QiskitSampler(StatevectorSampler()).noiseless
    True
    """

    local, max_shots, max_twirls = True, FusedSimulator.max_shots, SIMULATED_TWIRLS

    def __init__(self, sampler: Any) -> None:
        backend = backend_of(sampler)
        run_noise = is_from(sampler, "qiskit_aer") and sampler.options.run_options.get("noise_model")
        self.sampler, self.target = sampler, QiskitTarget(backend, noise=run_noise)
        self.exact = type(sampler).__name__ == "StatevectorSampler"
        self.noiseless = self.exact or _is_noiseless(backend, self.target.noise)
        self.coupling, self.overhead = self.target.coupling, None if self.noiseless else SIMULATOR_OVERHEAD
        self.max_wires = None if backend is None else backend.num_qubits

    @property
    def name(self) -> str:
        return f"qiskit:{getattr(self.target.backend, 'name', type(self.sampler).__name__)}"

    @property
    def noise_digest(self) -> str:
        return self.target.noise_digest

    def check(self, wires: int, layers: int) -> None:
        super().check(wires, layers)
        if self.exact:
            check_memory(wires)

    def run(self, circuits: Sequence[Circuit]) -> Iterator[tuple[int, Counts]]:
        return ((index, island_by_island(circuit, self._counts)) for index, circuit in enumerate(circuits))

    def _counts(self, circuit: Circuit) -> Counts:
        with seeded(self.sampler, circuit.seed):  # a seeded sampler gives all circuits of a call the same seed
            (result,) = self.sampler.run([self.target.native(circuit)], shots=circuit.shots).result()
        return QiskitTarget.counts(result.data.c.get_counts())
