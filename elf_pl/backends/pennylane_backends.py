"""PennyLane's simulators, and any PennyLane device."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pennylane as qml

from elf_pl.backends.base import SIMULATOR_OVERHEAD, Backend, Counts, tally
from elf_pl.backends.fusion import FusedSimulator
from elf_pl.backends.memory import check_memory
from elf_pl.backends.pennylane_noise import AddedNoise
from elf_pl.backends.seeding import seeded
from elf_pl.circuits.blueprint import Circuit, Cone
from elf_pl.circuits.gates import operations
from elf_pl.circuits.inputs.foreign import is_from
from elf_pl.circuits.state_vectors import fused

FUSED = ("default.qubit", "lightning.qubit")
EXACT = (*FUSED, "default.mixed", "reference.qubit", "cirq.simulator", "cirq.mixedsimulator")  # when made by name
LOCAL = (*EXACT, "cirq.qsim", "qiskit.aer", "qiskit.basicsim", "braket.local.qubit")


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
            gates = [qml.QubitUnitary(entries, [places[wire] for wire in own]) for entries, own in fused(cone.gates)]
            tape = qml.tape.QuantumScript(gates, [qml.state()])
            return qml.execute([tape], self._kind(wires=len(places), seed=0), diff_method=None)[0]


class PennyLaneDevice(Backend):
    """A user's device, or the name of one to make. It gets real gates, on the prep's own wires if it has them."""

    max_shots = FusedSimulator.max_shots

    def __init__(self, device: Any) -> None:
        self.device, self.local = device, _is_local(device)
        if isinstance(device, str):
            self.noiseless = device in (*EXACT, "braket.local.qubit")
        else:
            # A device that noise was added to is of a derived class.
            self.noiseless = type(device).__name__ in ("DefaultQubit", "LightningQubit") or _is_exact_braket(device)
            AddedNoise(device).check()
            self.max_wires = None if device.wires is None else len(device.wires)
        if self.local and not self.noiseless:
            self.overhead = SIMULATOR_OVERHEAD

    @property
    def name(self) -> str:
        return self.device if isinstance(self.device, str) else self.device.name

    @property
    def noise_digest(self) -> str:
        return "" if isinstance(self.device, str) else AddedNoise(self.device).digest()

    def check(self, wires: int, layers: int) -> None:
        super().check(wires, layers)
        if self.name in EXACT:
            check_memory(wires, mixed="mixed" in self.name)

    def run(self, circuits: Sequence[Circuit]) -> Iterator[Counts]:
        device = self.device
        if isinstance(device, str):
            device = qml.device(device, wires=max(len(circuit.wires) for circuit in circuits))
        # One at a time, a failure loses no counts. Only a device that queues a batch as one job gets it whole.
        for batch in [list(circuits)] if _queues_batches(device) else [[circuit] for circuit in circuits]:
            with qml.QueuingManager.stop_recording(), seeded(device, batch[0].seed), _unoptimised(device):
                tapes = [_tape(circuit, device, may_compile=not self.local) for circuit in batch]
                results = qml.execute(tapes, device, diff_method=None)
            yield from (tally(_bits(samples, circuit, device)) for circuit, samples in zip(batch, results))


def _is_exact_braket(device: Any) -> bool:
    """Braket's processors go through their plugin, so these are its simulators."""
    plain = type(device).__name__ in ("BraketLocalQubitDevice", "BraketAwsQubitDevice")
    return plain and device._noise_model is None


def _bits(samples: Any, circuit: Circuit, device: Any) -> Any:
    """Return a row of bits for each shot."""
    if is_from(device, "braket"):
        return np.reshape(samples, (len(circuit.measured), -1)).T < 0
    return samples.reshape(-1, len(circuit.measured))


def _is_local(device: Any) -> bool:
    name = device if isinstance(device, str) else getattr(device, "short_name", device.name)
    return name in LOCAL or name.startswith(("default.", "lightning."))


def _queues_batches(device: Any) -> bool:
    inner = getattr(device, "target_device", device)
    own_batching = "batch_execute" in {
        name for kind in type(inner).__mro__ if not _is_pennylanes(kind) for name in vars(kind)
    }
    simulated = "aer" in device.name.lower() or "basicsim" in device.name.lower()
    return (own_batching or is_from(inner, "pennylane_qiskit") or is_from(inner, "braket")) and not simulated


def _is_pennylanes(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in ("pennylane", "builtins", "abc")


@contextmanager
def _unoptimised(device: Any) -> Iterator[None]:
    """Keep pennylane-qiskit's transpiler from merging layers and cancelling twirls. The noise must follow the depth."""
    inner = getattr(device, "target_device", device)
    fields = vars(inner) if is_from(inner, "pennylane_qiskit") else {}
    saved = {name: fields[name] for name in ("transpile_args", "_transpile_args") if name in fields}
    fields.update({name: arguments | {"optimization_level": 0} for name, arguments in saved.items()})
    try:
        yield
    finally:
        fields.update(saved)


def _fenced(gates: Iterable[Any]) -> Iterator[Any]:
    """Put a barrier between two pulses in a row. A compiler would make one pulse of them."""
    turned = None
    for gate in gates:
        if gate.wires == turned:
            yield qml.Barrier(turned)
        turned = gate.wires if len(gate.wires) == 1 else None
        yield gate


def _tape(circuit: Circuit, device: Any, may_compile: bool) -> Any:
    available = device.wires
    labels: dict[int, Hashable] = {wire: circuit.blueprint.labels[wire] for wire in circuit.wires}
    if available is not None:
        spare = (label for label in available if label not in labels.values())
        labels = {wire: label if label in available else next(spare) for wire, label in list(labels.items())}
    gates = []
    for block, repeats in circuit.blocks():
        once = operations(block, labels)
        gates += list(_fenced(once) if may_compile else once) * repeats
        if circuit.needs_barriers:
            gates.append(qml.Barrier(list(labels.values())))
    measured = [labels[wire] for wire in circuit.measured]
    if is_from(device, "braket"):  # it samples observables alone
        return qml.tape.QuantumScript(gates, [qml.sample(qml.Z(wire)) for wire in measured], shots=circuit.shots)
    return qml.tape.QuantumScript(gates, [qml.sample(wires=measured)], shots=circuit.shots)
