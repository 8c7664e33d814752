"""PennyLane's simulators, and any PennyLane device."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import pennylane as qml

from elf_pl.backends.base import Backend, Counts, tally
from elf_pl.backends.fusion import FusedSimulator, check_memory
from elf_pl.backends.seeding import generators, seeded
from elf_pl.circuits.blueprint import Circuit, Cone
from elf_pl.circuits.gates import operations

FUSED = ("default.qubit", "lightning.qubit")
EXACT = (*FUSED, "default.mixed", "reference.qubit", "cirq.simulator", "cirq.mixedsimulator")  # when made by name


class PennyLaneSimulator(FusedSimulator):
    """One of PennyLane's state-vector simulators, with fused layers."""

    def __init__(self, name: str) -> None:
        self._name, self._kind = name, type(qml.device(name, wires=1))

    @property
    def name(self) -> str:
        return self._name

    def prepare(self, cone: Cone) -> Any:
        places = {wire: place for place, wire in enumerate(cone.wires)}
        with qml.QueuingManager.stop_recording():
            tape = qml.tape.QuantumScript(list(operations(cone.gates, places)), [qml.state()])
            return qml.execute([tape], self._kind(wires=len(places), seed=0), diff_method=None)[0]

    def sample(self, state: Any, places: list[int], shots: int, seed: int) -> Any:
        width = len(state).bit_length() - 1
        with qml.QueuingManager.stop_recording():
            tape = qml.tape.QuantumScript([qml.StatePrep(state, range(width))], [qml.sample(wires=places)], shots=shots)
        return self._kind(wires=width, seed=seed).execute(tape).reshape(shots, -1)


class PennyLaneDevice(Backend):
    """A user's device, or the name of one to make. It gets real gates, on the prep's own wires if it has them."""

    max_shots = FusedSimulator.max_shots

    def __init__(self, device: Any) -> None:
        self.device = device
        if isinstance(device, str):
            self.noiseless = device in EXACT
        else:
            # A device that noise was added to is of a derived class.
            self.noiseless = type(device).__name__ in ("DefaultQubit", "LightningQubit")
            self.max_wires = None if device.wires is None else len(device.wires)

    @property
    def name(self) -> str:
        return self.device if isinstance(self.device, str) else self.device.name

    def check(self, wires: int, layers: int) -> None:
        super().check(wires, layers)
        if self.name in EXACT:
            check_memory(wires, mixed="mixed" in self.name)

    def run(self, circuits: Sequence[Circuit]) -> Iterator[Counts]:
        device = self.device
        if isinstance(device, str):
            device = qml.device(device, wires=max(len(circuit.wires) for circuit in circuits))
        simulated = (isinstance(self.device, str) and self.noiseless) or bool(generators(device))
        for batch in [[circuit] for circuit in circuits] if simulated else [list(circuits)]:
            with qml.QueuingManager.stop_recording(), seeded(device, batch[0].seed):
                results = qml.execute([_tape(circuit, device.wires) for circuit in batch], device, diff_method=None)
            yield from (tally(bits.reshape(-1, len(circuit.measured))) for circuit, bits in zip(batch, results))


def _tape(circuit: Circuit, available: Any) -> Any:
    labels: dict[int, Hashable] = {wire: circuit.blueprint.labels[wire] for wire in circuit.wires}
    if available is not None:
        spare = (label for label in available if label not in labels.values())
        labels = {wire: label if label in available else next(spare) for wire, label in list(labels.items())}
    gates = [op for block, repeats in circuit.blocks() for op in list(operations(block, labels)) * repeats]
    return qml.tape.QuantumScript(gates, [qml.sample(wires=[labels[w] for w in circuit.measured])], shots=circuit.shots)
