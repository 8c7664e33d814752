"""A fake backend's noise on the few qubits that a circuit uses: that of its gates, its readout, and its waits.

The channels are those that Aer builds for the backend. A narrow circuit is simulated exactly with them here, which is
many times faster than a job on Aer.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import RZZGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, RelaxationNoisePass
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

import elf_pl as elf
from elf_pl.plugin import AerChannels, QiskitTarget, counts_from, island_by_island
from elf_pl_ibm.fractional import RZZ


def _target_on(whole: Any, qubits: Sequence[int], zz: Mapping[tuple[int, int], Any]) -> Any:
    part = type(whole)(num_qubits=whole.num_qubits, qubit_properties=whole.qubit_properties, dt=whole.dt)
    for name, places in whole.items():
        if kept := {place: found for place, found in places.items() if place and set(place) <= set(qubits)}:
            part.add_instruction(whole.operation_from_name(name), kept, name=name)
    if RZZ not in part and (kept := {pair: own for pair, own in zz.items() if set(pair) <= set(qubits)}):
        part.add_instruction(RZZGate(Parameter("angle")), kept)
    return part


def _decay_times(target: Any, qubit: int) -> tuple[float, float]:
    """Return T1 and T2 as Aer reads them."""
    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    t1, t2 = (getattr(properties, name, None) or math.inf for name in ("t1", "t2"))
    return t1, min(t2, 2 * t1)


class LocalNoise:
    """The noise on some of a chip's qubits. Aer would load all of the chip's for every job."""

    def __init__(self, target: Any, qubits: tuple[int, ...], zz: Mapping[tuple[int, int], Any]) -> None:
        self.target, self.model = target, NoiseModel([*target.operation_names, RZZ])
        for name, on, error in basic_device_gate_errors(target=_target_on(target, qubits, zz)):
            self.model.add_quantum_error(error, name, on, warnings=False)
        for (qubit,), error in basic_device_readout_errors(target=target):
            if qubit in qubits:
                self.model.add_readout_error(error, [qubit])
        t1s, t2s = zip(*(_decay_times(target, qubit) for qubit in range(target.num_qubits)))
        self.relaxation = RelaxationNoisePass(list(t1s), list(t2s), target.dt, op_types=Delay)
        self.channels = AerChannels(self.model, [self.relaxation])

    def chances(self, blocks: Any, measured: Sequence[int]) -> Any:
        """Return the probability of each outcome after blocks of (instructions, repeats)."""
        return self.channels.chances(list(blocks), measured)

    def on_aer(self, native: Any, shots: int, seed: int) -> Mapping[str, int]:
        simulator = AerSimulator(noise_model=self.model)
        return simulator.run(self.relaxation(native), shots=shots, seed_simulator=seed).result().get_counts()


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
            self._noise[qubits] = LocalNoise(self.backend.target, qubits, self.writer.zz)
        return self._noise[qubits]

    def counts(self, circuit: elf.Circuit) -> Mapping[str, int]:
        """Run one island, drawing from its own seed."""
        shots, seed = circuit.shots, circuit.seed
        if self._own:
            job = self.backend.run(self.writer.native(circuit), shots=shots, seed_simulator=seed)
            return self.writer.counts(job.result().get_counts())
        noise = self.noise_on(circuit.wires)
        if self.writer.pulses and len(circuit.wires) <= AerChannels.most_wires:
            return counts_from(noise.chances(self.writer.pulses.blocks(circuit), circuit.measured), shots, seed)
        return self.writer.counts(noise.on_aer(self.writer.native(circuit), shots, seed))


class OfflineJob(NamedTuple):
    """Runs when its counts are asked for."""

    model: OfflineModel
    circuits: Sequence[elf.Circuit]

    def counts(self) -> list[Mapping[str, int]]:
        return [island_by_island(circuit, self.model.counts) for circuit in self.circuits]

    def cancel(self) -> None:
        """Nothing runs until it is asked for."""
