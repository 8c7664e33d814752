"""Braket's local emulator as an offline model, and its local simulator.

The emulator's own run parses every gate and its noise as text. A narrow circuit is simulated exactly here, with the
same channels, which is many times faster.
"""

import copy
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from braket.circuits import Circuit, Noise
from braket.circuits.measure import Measure
from braket.circuits.noise_model import GateCriteria
from braket.circuits.noise_model.criteria import CriteriaKey, CriteriaKeyResult
from braket.emulation.local_emulator import LocalEmulator

import elf_pl as elf
from elf_pl.plugin import (
    Gate,
    MixedState,
    check_memory,
    counts_from,
    digest_of,
    island_by_island,
    refuse_noise_that_never_fires,
    transfer_matrix,
)
from elf_pl_braket.calibration import coupling_of, errors_in
from elf_pl_braket.native import PULSES, RECIPES, gate_set_of, sdk_circuit, verbatim
from elf_pl_braket.processor import BraketTasks

OFFLINE_TWIRLS = 4  # if twirls are asked for: each is a noisy simulation of its own, and they hardly differ
PROGRAMS_A_TASK, SHOTS_A_TASK = 100, 200_000  # where the emulator no longer holds its device's own limits
TRIED_QUBITS = 8  # on which a noise model is looked at
ANGLES = {"prx": 2, "gpi2": 1, "rx": 1, "rz": 1, "zz": 1, "xx": 1}


def _ideal_pulse(name: str, angles: Sequence[float]) -> Any:
    """Return the transfer matrix of a one-qubit gate: a rotation of the Bloch sphere, by Rodrigues' formula."""
    angle, phase = angles if name == "prx" else (math.pi / 2, angles[0]) if name == "gpi2" else (angles[0], 0.0)
    x, y, z = (0.0, 0.0, 1.0) if name == "rz" else (math.cos(phase), math.sin(phase), 0.0)
    cross = np.array([[0, 0, 0, 0], [0, 0, -z, y], [0, z, 0, -x], [0, -y, x, 0]])
    return np.eye(4) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross


@lru_cache
def _ideal_entangler(name: str, angles: tuple[float, ...]) -> Any:
    return transfer_matrix([sdk_circuit([Gate(name, (0, 1), angles)]).to_unitary()])


@lru_cache(maxsize=4096)
def _depolarising(chance: float, qubits: int) -> Any:
    kind = Noise.Depolarizing if qubits == 1 else Noise.TwoQubitDepolarizing
    return transfer_matrix(kind(chance).to_matrix())


def _accepted_gates(emulator: LocalEmulator) -> list[str]:
    """Return the native gates, by asking. An emulator that was made from JSON does not keep its device's properties."""
    accepted = []
    for name in ("rz", *PULSES, *RECIPES):
        errors = errors_in(emulator.noise_model, name)
        for wires in list(errors.two_qubit)[:2] if name in RECIPES else [(min(errors.readout),)]:
            try:
                emulator.validate(verbatim([Gate(name, wires, (math.pi / 2,) * ANGLES.get(name, 0))], wires))
                accepted.append(name)
            except Exception:  # it wraps each refusal in a plain Exception
                continue
    return accepted


class EmulatedBraket(BraketTasks):
    """A ``LocalEmulator``, with its device's tariff and limits if it knows them. ``qubits`` restricts the choice."""

    local, coherent, max_twirls = True, False, OFFLINE_TWIRLS

    def __init__(self, emulator: LocalEmulator, qubits: Collection[int] | None = None, *, name: str = "") -> None:
        self.emulator, self._name = emulator, name or emulator.name
        gate_set = gate_set_of(_accepted_gates(emulator))
        self._errors = errors_in(emulator.noise_model, gate_set.entangler)
        # The emulator gives an RZ the error of a pulse, which a processor does not.
        self.gate_set, self.coupling = gate_set, coupling_of(self._errors, gate_set, qubits, gate_set.gates_a_turn)
        self.max_job_circuits, self._max_task_shots = PROGRAMS_A_TASK, SHOTS_A_TASK
        try:
            properties = emulator.properties
        except (AttributeError, NotImplementedError):
            properties = None
        if properties is not None:
            self.max_job_circuits, self._max_task_shots = 1, None
            self._take_limits(properties)

    @property
    def name(self) -> str:
        return f"braket:emulator/{self._name}"

    def check(self, wires: int, layers: int) -> None:
        check_memory(wires, mixed=True)

    def chances(self, circuit: elf.Circuit) -> Any:
        """Return the probability of each outcome under the emulator's noise."""
        assert self.gate_set is not None
        errors, places = self._errors, {qubit: place for place, qubit in enumerate(circuit.wires)}
        check_memory(len(places), mixed=True)
        state = MixedState(len(places))
        for name, qubits, angles in self.gate_set.gates(circuit):
            if len(qubits) == 1:
                channel = _depolarising(errors.one_qubit[qubits[0]], 1) @ _ideal_pulse(name, angles)
            else:
                channel = _depolarising(errors.two_qubit[qubits[0], qubits[1]], 2) @ _ideal_entangler(name, angles)
            state.apply(channel, [places[qubit] for qubit in qubits])
        flips = [errors.readout[qubit] or 0.0 for qubit in circuit.measured]
        confusions = [np.array([[1 - flip, flip], [flip, 1 - flip]]) for flip in flips]
        return state.chances([places[qubit] for qubit in circuit.measured], confusions)

    def submit(self, circuits: Sequence[elf.Circuit]) -> Any:
        """Nothing runs until its counts are asked for."""
        return circuits

    def collect(self, job: Any, circuits: Sequence[elf.Circuit]) -> list[Mapping[str, int]]:
        return [island_by_island(circuit, self._counts_of) for circuit in circuits]

    def _counts_of(self, island: elf.Circuit) -> Mapping[str, int]:
        return counts_from(self.chances(island), island.shots, island.seed)

    def cancel(self, job: Any) -> None:
        """There is nothing to cancel."""


def emulator_for(properties: Any) -> LocalEmulator:
    """The SDK rewrites the properties that it is given, and cannot read them a second time."""
    return LocalEmulator.from_device_properties(copy.deepcopy(properties))


def _check_noise(model: Any) -> None:
    """A simulator is sent RZ, RY and CNOT."""
    named = [
        own.criteria.get_keys(CriteriaKey.GATE) for own in model.instructions if isinstance(own.criteria, GateCriteria)
    ]
    if CriteriaKeyResult.ALL in named:
        return
    for is_wide, sent in ((False, ["Ry", "Rz"]), (True, ["CNot"])):
        noisy = {gate.__name__ for gates in named for gate in gates if (gate.fixed_qubit_count() != 1) == is_wide}
        refuse_noise_that_never_fires(noisy, sent)


def _digest(model: Any) -> str:
    """Its criteria hold sets, whose order is not the same in each process, so it is tried on a circuit."""
    tried = Circuit().ry(range(TRIED_QUBITS), 1.0).rz(range(TRIED_QUBITS), 1.0)
    for pair in itertools.permutations(range(TRIED_QUBITS), 2):
        tried.cnot(*pair)
    return digest_of(model.apply(tried.measure(range(TRIED_QUBITS))).instructions)


class SimulatedBraket(BraketTasks):
    """A ``LocalSimulator``. It takes no seed, so it is asked for probabilities, and the shots are drawn from those."""

    local, equal_shots = True, False

    def __init__(self, simulator: Any) -> None:
        self.simulator, self.noiseless = simulator, simulator._noise_model is None
        self._without_noise = copy.copy(simulator)
        self._without_noise._noise_model = None
        if not self.noiseless:
            _check_noise(simulator._noise_model)

    @property
    def name(self) -> str:
        return f"braket:{self.simulator.name}"

    @property
    def noise_digest(self) -> str:
        return "" if self.noiseless else _digest(self.simulator._noise_model)

    def submit(self, circuits: Sequence[elf.Circuit]) -> Any:
        circuit = circuits[0]
        measured = [self._places(circuit)[wire] for wire in circuit.measured]
        written, noise = self.native(circuit), self.simulator._noise_model
        written = written if noise is None else noise.apply(written)  # with its measurements, whose errors it adds
        unmeasured = Circuit([step for step in written.instructions if not isinstance(step.operator, Measure)])
        return self._without_noise.run(unmeasured.probability(measured), shots=0)

    def collect(self, job: Any, circuits: Sequence[elf.Circuit]) -> list[Mapping[str, int]]:
        return [counts_from(job.result().values[0], circuits[0].shots, circuits[0].seed)]
