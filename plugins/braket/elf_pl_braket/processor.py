"""What a Braket device takes and costs, whether it is the real one or its emulator."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import braket.circuits
from braket.device_schema import DeviceActionType

import elf_pl as elf
from elf_pl.backends.queued import by_shots
from elf_pl_braket.calibration import Errors, coupling_of
from elf_pl_braket.native import GateSet, verbatim

TASK_FEE = 0.30  # dollars, on every processor. The price of a shot is in the device's own properties
MOST_BYTES = 3_000_000  # of a task's programs; the service's limit is 3 or 5 MB, by the guide's date
BYTES_A_GATE = 44  # at most, in the task's JSON


class BraketTasks(elf.QueuedBackend):
    """Puts a round into program sets, each of which is one task with one number of shots."""

    equal_shots, max_job_circuits = True, 1
    gate_set: GateSet | None = None  # a simulator has none, and takes plain gates
    _max_task_shots: int | None = None

    def _take_limits(self, properties: Any) -> None:
        """Read a device's limits and tariff. Each circuit gets the least shots of a task, so that any may be alone."""
        least, self.max_shots = properties.service.shotsRange
        self.min_shots = max(least, 1)
        if sets := properties.action.get(DeviceActionType.OPENQASM_PROGRAM_SET):
            self.max_job_circuits, self._max_task_shots = sets.maximumExecutables, sets.maximumTotalShots
            self.max_shots = min(self.max_shots, sets.maximumTotalShots)
            self.min_shots = max(self.min_shots, getattr(sets, "minimumTotalShots", None) or 1)
        cost = properties.service.deviceCost
        if cost is not None and cost.unit == "shot":
            self.price = elf.Price(job=TASK_FEE, shot=cost.price, unit="USD")

    def _take_calibration(self, gate_set: GateSet, errors: Errors, qubits: Collection[int] | None) -> None:
        self.gate_set, self.coupling = gate_set, coupling_of(errors, gate_set, qubits)

    def native(self, circuit: elf.Circuit) -> braket.circuits.Circuit:
        """Return the circuit as the device gets it: for a processor, in one verbatim box on physical qubits."""
        if self.gate_set is not None:
            return verbatim(self.gate_set.gates(circuit), circuit.measured)
        plain, places = braket.circuits.Circuit().i(range(len(circuit.wires))), self._places(circuit)
        for gate in circuit.gates():
            qubits = [places[wire] for wire in gate.wires]
            if gate.name == "CNOT":
                plain.cnot(*qubits)
            else:
                plain.rz(*qubits, gate.params[0]).ry(*qubits, gate.params[1]).rz(*qubits, gate.params[2])
        return plain.measure([places[wire] for wire in circuit.measured])

    def _places(self, circuit: elf.Circuit) -> dict[int, int]:
        """Return each wire's qubit. A simulator wants them without gaps."""
        return {wire: wire if self.gate_set else place for place, wire in enumerate(circuit.wires)}

    def _bytes(self, circuit: elf.Circuit) -> int:
        turn, repeats = (self.gate_set.gates_a_turn, self.gate_set.entanglers_a_cz) if self.gate_set else (3, 1)
        gates = circuit.two_qubit_gates * repeats * (1 + 2 * turn) + len(circuit.wires) * (turn + 3)
        return BYTES_A_GATE * gates

    def jobs(self, circuits: Sequence[elf.Circuit]) -> Iterator[Sequence[int]]:
        """Fill each task as far as the device's limits on programs, shots and bytes allow."""
        for indices in by_shots(circuits):
            shots = circuits[indices[0]].shots
            most = min(self.max_job_circuits, max((self._max_task_shots or shots) // shots, 1))
            task: list[int] = []
            size = 0
            for index in indices:
                own = self._bytes(circuits[index])
                if task and (len(task) == most or size + own > MOST_BYTES):
                    yield task
                    task, size = [], 0
                task.append(index)
                size += own
            yield task

    def _counts(self, measured: Any, circuit: elf.Circuit) -> dict[str, int]:
        """Return the counts in a result or an entry of one. Its qubits may be more than were asked, or in any order."""
        places, read = self._places(circuit), list(measured.measured_qubits)
        return elf.tally(measured.measurements[:, [read.index(places[wire]) for wire in circuit.measured]])
