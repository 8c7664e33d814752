"""What a Braket device takes and costs, whether it is the real one or its emulator."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import braket.circuits
from braket.device_schema import DeviceActionType

import elf_pl as elf
from elf_pl.plugin import by_shots
from elf_pl_braket.native import GateSet, verbatim
from elf_pl_braket.results import ProgramOutcome

TASK_FEE = 0.30  # dollars, on every processor. The price of a shot is in the device's own properties
MOST_BYTES = 3_000_000  # of a task's programs; the service's limit is 3 or 5 MB, by the guide's date
BYTES_A_GATE = 44  # at most, in the task's JSON
LINES_A_WIRE = 3  # as much as its declaration and its measurement take
PLAIN_TURN = 3  # rotations that a simulator gets for a one-qubit gate
IONQ_GATES, IONQ_GATES_RESERVED = 2000, 5000  # in one circuit, from the guide "Amazon Braket Quotas"


class BraketTasks(elf.QueuedBackend):
    """Puts a round into program sets, each of which is one task with one number of shots."""

    equal_shots, max_job_circuits = True, 1
    ends_together = False  # a verbatim box has no waits
    gate_set: GateSet | None = None  # a simulator has none, and takes plain gates
    _max_task_shots: int | None = None

    @property
    def zz_gate(self) -> bool:  # type: ignore[override]
        return self.gate_set is not None and self.gate_set.takes_any_angle

    def _take_limits(self, properties: Any, reserved: bool = False) -> None:
        """Read a device's limits and tariff. The least number of shots is that of a whole task."""
        is_ionq = ".ionq." in properties.braketSchemaHeader.name
        least, self.max_shots = properties.service.shotsRange
        self.min_job_shots = 1 if is_ionq and reserved else max(least, 1)
        if sets := properties.action.get(DeviceActionType.OPENQASM_PROGRAM_SET):
            self.max_job_circuits, self._max_task_shots = sets.maximumExecutables, sets.maximumTotalShots
            self.max_shots = min(self.max_shots, sets.maximumTotalShots)
            self.min_job_shots = max(self.min_job_shots, getattr(sets, "minimumTotalShots", None) or 1)
        else:
            self.min_shots = self.min_job_shots
        if is_ionq:
            self._limit_gates(IONQ_GATES_RESERVED if reserved else IONQ_GATES, properties.paradigm.qubitCount)
        cost = properties.service.deviceCost
        if cost is not None and cost.unit == "shot":
            self.price = elf.Price(job=TASK_FEE, shot=cost.price, unit="USD")
            self.side_by_side = self.coupling is not None and not is_ionq

    def _limit_gates(self, native_gates: int, qubits: int) -> None:
        """Keep a circuit on so many qubits within so many of the device's own gates."""
        most = (native_gates - qubits * self._gates_a_turn) // self._gates_a_pair
        self.max_two_qubit_gates = min(most, self.max_two_qubit_gates or most)

    @property
    def _gates_a_turn(self) -> int:
        return self.gate_set.gates_a_turn if self.gate_set else PLAIN_TURN

    @property
    def _gates_a_pair(self) -> int:
        """The native gates of a two-qubit gate, with the one-qubit gates before it."""
        return (self.gate_set.entanglers_a_cz if self.gate_set else 1) * (1 + 2 * self._gates_a_turn)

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
        gates = circuit.two_qubit_gates * self._gates_a_pair + len(circuit.wires) * (self._gates_a_turn + LINES_A_WIRE)
        gates += (2 * circuit.layers + 1) * len(circuit.wires) * self._gates_a_turn  # where two layers meet
        return BYTES_A_GATE * gates

    def _full_tasks(self, circuits: Sequence[elf.Circuit], indices: Sequence[int], most: int) -> Iterator[list[int]]:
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

    def jobs(self, circuits: Sequence[elf.Circuit]) -> Iterator[Sequence[int]]:
        """Make as few tasks as the device's limits on programs, shots and bytes allow."""
        for indices in by_shots(circuits):
            shots = circuits[indices[0]].shots
            most = min(self.max_job_circuits, max((self._max_task_shots or shots) // shots, 1))
            tasks = list(self._full_tasks(circuits, indices, most))
            if len(tasks[-1]) * shots < self.min_job_shots:  # tasks of like size may all have enough
                tasks = list(self._full_tasks(circuits, indices, math.ceil(len(indices) / len(tasks))))
            yield from tasks

    def _counts(self, entry: ProgramOutcome, circuit: elf.Circuit) -> dict[str, int]:
        """Return the counts of one program. A result may have more qubits than were asked, and in any order."""
        places, columns = self._places(circuit), list(entry.measured.measured_qubits)
        read = entry.read or [places[wire] for wire in circuit.measured]
        bits = entry.measured.measurements[: circuit.shots]  # the SDK rounds each frequency, which may add a few shots
        return elf.tally(bits[:, list(map(columns.index, read))])
