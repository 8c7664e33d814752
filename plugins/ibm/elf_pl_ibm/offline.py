"""A fake backend's noise on the few qubits that a circuit uses. Aer would load all of the chip's for every job."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

import elf_pl as elf

MOST_DENSITY_WIRES = 9  # a wider circuit is left to Aer's choice of method


class OfflineModel:
    """An ``AerSimulator`` is used as it is, so that the noise model that the user gave it is the one that runs."""

    def __init__(self, backend: Any) -> None:
        self.backend, self._own = backend, isinstance(backend, AerSimulator)
        self.noiseless = self._own and (backend.options.noise_model or NoiseModel()).is_ideal()
        self._simulators: dict[tuple[int, ...], AerSimulator] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_simulators": {}}

    def simulator(self, wires: tuple[int, ...]) -> AerSimulator:
        if self._own:
            return self.backend
        if wires not in self._simulators:
            target, noise = self._target_on(wires), NoiseModel(self.backend.operation_names)
            for name, qubits, error in basic_device_gate_errors(target=target):
                noise.add_quantum_error(error, name, qubits, warnings=False)
            for qubits, error in basic_device_readout_errors(target=self.backend.target):
                if set(qubits) <= set(wires):
                    noise.add_readout_error(error, qubits)
            method = "density_matrix" if len(wires) <= MOST_DENSITY_WIRES else "automatic"
            self._simulators[wires] = AerSimulator(noise_model=noise, method=method)
        return self._simulators[wires]

    def _target_on(self, wires: tuple[int, ...]) -> Any:
        whole = self.backend.target
        part = type(whole)(num_qubits=whole.num_qubits, qubit_properties=whole.qubit_properties, dt=whole.dt)
        for name, places in whole.items():
            if kept := {place: found for place, found in places.items() if place and set(place) <= set(wires)}:
                part.add_instruction(whole.operation_from_name(name), kept, name=name)
        return part


class OfflineJob(NamedTuple):
    """Runs when its counts are asked for. Each circuit draws from its own seed."""

    model: OfflineModel
    native: Callable[[elf.Circuit], Any]
    circuits: Sequence[elf.Circuit]

    def counts(self) -> list[dict[str, int]]:
        jobs = (
            self.model.simulator(circuit.wires).run(
                self.native(circuit), shots=circuit.shots, seed_simulator=circuit.seed
            )
            for circuit in self.circuits
        )
        return [job.result().get_counts() for job in jobs]

    def cancel(self) -> None:
        """Nothing runs until it is asked for."""
