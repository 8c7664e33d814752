"""A fake backend's noise on the few qubits that a circuit uses: that of its gates, its readout, and its waits.

The channels are those that Aer builds for the backend. A narrow circuit is simulated exactly with them here, which is
many times faster than a job on Aer.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Delay
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, RelaxationNoisePass
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

import elf_pl as elf
from elf_pl.backends.mixed_states import MixedState, counts_from, transfer_matrix
from elf_pl.backends.qiskit_backends import QiskitTarget, in_our_order
from elf_pl.circuits.gates import Gate

MOST_EXACT_WIRES = 11  # a wider circuit is left to Aer, which follows one shot at a time


def _target_on(whole: Any, qubits: Sequence[int]) -> Any:
    part = type(whole)(num_qubits=whole.num_qubits, qubit_properties=whole.qubit_properties, dt=whole.dt)
    for name, places in whole.items():
        if kept := {place: found for place, found in places.items() if place and set(place) <= set(qubits)}:
            part.add_instruction(whole.operation_from_name(name), kept, name=name)
    return part


def _decay_times(target: Any, qubit: int) -> tuple[float, float]:
    """Return T1 and T2 as Aer reads them."""
    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    t1, t2 = (getattr(properties, name, None) or math.inf for name in ("t1", "t2"))
    return t1, min(t2, 2 * t1)


def _in_our_order(matrices: Any) -> Any:
    """Qiskit's first qubit is the least significant."""
    order = [0, 2, 1, 3] if len(matrices[0]) == 4 else [0, 1]
    return [entries[np.ix_(order, order)] for entries in matrices]


@cache
def _ideal(name: str) -> Any:
    return transfer_matrix(_in_our_order([get_standard_gate_name_mapping()[name].to_matrix()]))


class LocalNoise:
    """The noise on some of a chip's qubits. Aer would load all of the chip's for every job."""

    def __init__(self, target: Any, qubits: tuple[int, ...]) -> None:
        self.target, self.qubits = target, qubits
        part = _target_on(target, qubits)
        self.gate_errors = {(name, tuple(on)): error for name, on, error in basic_device_gate_errors(target=part)}
        readout = basic_device_readout_errors(target=target)
        self.readout_errors = {qubit: error for (qubit,), error in readout if qubit in qubits}
        self._step = lru_cache(maxsize=2**14)(self._find_step)
        self._error = cache(self._find_error)

    def _find_error(self, name: str, qubits: tuple[int, ...]) -> Any:
        if (error := self.gate_errors.get((name, qubits))) is None:
            return np.eye(4 ** len(qubits))
        return transfer_matrix(_in_our_order(Kraus(error.to_quantumchannel()).data))

    def _find_step(self, gate: Gate) -> tuple[Any, list[int]]:
        """Return an instruction with its noise, as a transfer matrix, and the places that it acts on."""
        places = [self.qubits.index(qubit) for qubit in gate.wires]
        if gate.name == "delay":
            time = gate.params[0] * self.target.dt
            z, xy = (math.exp(-time / decay) for decay in _decay_times(self.target, gate.wires[0]))
            return np.array([[1, 0, 0, 0], [0, xy, 0, 0], [0, 0, xy, 0], [1 - z, 0, 0, z]]), places
        if gate.name == "rz":
            cos, sin = math.cos(gate.params[0]), math.sin(gate.params[0])
            ideal = np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])
        else:
            ideal = _ideal(gate.name)
        return self._error(gate.name, gate.wires) @ ideal, places

    def chances(self, blocks: Any, measured: Sequence[int]) -> Any:
        """Return the probability of each outcome after blocks of (instructions, repeats)."""
        state = MixedState(len(self.qubits))
        for instructions, repeats in blocks:
            for channel, places in list(map(self._step, instructions)) * repeats:
                state.apply(channel, places)
        errors = [self.readout_errors.get(qubit) for qubit in measured]
        confusions = [np.eye(2) if error is None else error.probabilities.T for error in errors]
        return state.chances([self.qubits.index(qubit) for qubit in measured], confusions)

    def on_aer(self, native: Any, shots: int, seed: int) -> Mapping[str, int]:
        model = NoiseModel(list(self.target.operation_names))
        for (name, qubits), error in self.gate_errors.items():
            model.add_quantum_error(error, name, qubits, warnings=False)
        for qubit, error in self.readout_errors.items():
            model.add_readout_error(error, [qubit])
        t1s, t2s = zip(*(_decay_times(self.target, qubit) for qubit in range(self.target.num_qubits)))
        relaxed = RelaxationNoisePass(list(t1s), list(t2s), self.target.dt, op_types=Delay)(native)
        return AerSimulator(noise_model=model).run(relaxed, shots=shots, seed_simulator=seed).result().get_counts()


class OfflineModel:
    """An ``AerSimulator`` is used as it is, so that the noise model that the user gave it is the one that runs."""

    def __init__(self, writer: QiskitTarget) -> None:
        self.writer, self.backend = writer, writer.backend
        self._own = isinstance(self.backend, AerSimulator)
        self.noiseless = self._own and (self.backend.options.noise_model or NoiseModel()).is_ideal()
        self._noise: dict[tuple[int, ...], LocalNoise] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_noise": {}}

    def noise_on(self, qubits: tuple[int, ...]) -> LocalNoise:
        if qubits not in self._noise:
            self._noise[qubits] = LocalNoise(self.backend.target, qubits)
        return self._noise[qubits]

    def counts(self, circuit: elf.Circuit) -> Mapping[str, int]:
        """Run a circuit, drawing from its own seed."""
        shots, seed = circuit.shots, circuit.seed
        if self._own:
            job = self.backend.run(self.writer.native(circuit), shots=shots, seed_simulator=seed)
            return in_our_order(job.result().get_counts())
        noise = self.noise_on(circuit.wires)
        if self.writer.pulses and len(circuit.wires) <= MOST_EXACT_WIRES:
            return counts_from(noise.chances(self.writer.pulses.blocks(circuit), circuit.measured), shots, seed)
        return in_our_order(noise.on_aer(self.writer.native(circuit), shots, seed))


class OfflineJob(NamedTuple):
    """Runs when its counts are asked for."""

    model: OfflineModel
    circuits: Sequence[elf.Circuit]

    def counts(self) -> list[Mapping[str, int]]:
        return list(map(self.model.counts, self.circuits))

    def cancel(self) -> None:
        """Nothing runs until it is asked for."""
