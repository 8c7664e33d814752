"""Cirq and Qiskit circuits as PennyLane operations, with their phases kept."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qml

MOST_GATES = 1_000_000  # after expansion; every layer of every shot pays for each of them twice
MOST_DENSE_WIRES = 10  # of a gate or an observable that is known only as a matrix

_QISKIT = {
    "x": qml.X, "y": qml.Y, "z": qml.Z, "h": qml.Hadamard, "s": qml.S, "t": qml.T, "id": qml.Identity,
    "rx": qml.RX, "ry": qml.RY, "rz": qml.RZ, "p": qml.PhaseShift, "cx": qml.CNOT, "cz": qml.CZ, "cy": qml.CY,
    "swap": qml.SWAP, "ccx": qml.Toffoli, "cswap": qml.CSWAP, "crx": qml.CRX, "cry": qml.CRY, "crz": qml.CRZ,
    "cp": qml.ControlledPhaseShift, "rxx": qml.IsingXX, "ryy": qml.IsingYY, "rzz": qml.IsingZZ,
}  # fmt: skip


class NotInvertibleError(ValueError):
    """The circuit holds something that is no unitary gate. ``index`` counts its top-level instructions."""

    def __init__(self, what: str, index: int | None = None) -> None:
        super().__init__(f"the prep holds {what}, which cannot be inverted; ELF runs the prep backwards too")
        self.what, self.index = what, index


def is_from(value: Any, package: str) -> bool:
    """Tell whether a value's class comes from a package, without importing that."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


def bounded(operations: Iterable[Any]) -> Iterator[Any]:
    for count, operation in enumerate(operations):
        if count == MOST_GATES:
            raise ValueError(f"the circuit expands to more than {MOST_GATES:,} gates, which is the limit")
        yield operation


def cirq_label(qubit: Any) -> Hashable:
    """Return ``LineQubit(i)`` as wire i. Any other qubit is its own label."""
    import cirq

    if qubit.dimension != 2:
        raise ValueError(f"only qubits are supported, got {qubit!r}")
    return qubit.x if isinstance(qubit, cirq.LineQubit) else qubit


def from_cirq(circuit: Any) -> tuple[list[Any], list[Hashable]]:
    """Return a Cirq circuit's operations, less its final measurements, and its wires in Cirq's order."""
    import cirq

    if not isinstance(circuit, cirq.AbstractCircuit):
        if not isinstance(circuit, cirq.Operation):
            raise TypeError(f"a Cirq prep must be a cirq.Circuit, got {circuit!r}")
        circuit = cirq.Circuit(circuit)
    if cirq.is_parameterized(circuit):
        raise ValueError(f"the prep has unbound parameters: {', '.join(sorted(cirq.parameter_names(circuit)))}")
    named = {cirq.X: qml.X, cirq.Y: qml.Y, cirq.Z: qml.Z, cirq.H: qml.Hadamard, cirq.CNOT: qml.CNOT, cirq.CZ: qml.CZ}
    named |= {cirq.SWAP: qml.SWAP, cirq.TOFFOLI: qml.Toffoli, cirq.CCZ: qml.CCZ, cirq.CSWAP: qml.CSWAP}
    measured: set[Any] = set()

    def convert(op: Any) -> Iterator[Any]:
        op, wires = op.untagged, [cirq_label(qubit) for qubit in op.qubits]
        if cirq.control_keys(op):
            raise NotInvertibleError("classical control")
        if isinstance(op, cirq.CircuitOperation):
            once = op.replace(repetitions=int(np.sign(op.repetitions)), repetition_ids=None).mapped_circuit()
            for _ in range(abs(int(op.repetitions))):
                yield qml.Identity(wires)  # counts toward the limit even if the body is empty
                for inner in once.all_operations():
                    yield from convert(inner)
        elif cirq.is_measurement(op):
            measured.update(op.qubits)
        elif isinstance(op.gate, cirq.ResetChannel):
            raise NotInvertibleError("a reset")
        elif not cirq.has_unitary(op):
            raise NotInvertibleError(f"a noise channel or other non-unitary operation ({op})")
        elif measured.intersection(op.qubits):
            raise NotInvertibleError(f"a measurement in its middle (before {op})")
        elif kind := next((kind for gate, kind in named.items() if op.gate == gate), None):
            yield kind(wires=wires)
        elif not wires:
            yield qml.GlobalPhase(-np.angle(cirq.unitary(op)[0, 0]))
        elif len(wires) <= 2:
            if not np.isfinite(entries := cirq.unitary(op)).all():
                raise NotInvertibleError(f"an angle that is NaN or infinite (on {op.qubits[0]})")
            yield qml.QubitUnitary(entries, wires)
        elif isinstance(op, cirq.ControlledOperation) and len(values := list(op.control_values.expand())) == 1:
            for inner in convert(op.sub_operation):
                yield qml.ctrl(inner, wires[: len(op.controls)], control_values=values[0])
        elif (parts := cirq.decompose_once(op, None)) is not None and not isinstance(op.gate, cirq.MatrixGate):
            for inner in parts:
                yield from convert(inner)
            if len(wires) <= 6:  # Cirq's decompositions may drop a phase
                rebuilt = cirq.Circuit(parts).unitary(qubit_order=op.qubits, qubits_that_should_be_present=op.qubits)
                yield qml.GlobalPhase(-np.angle(np.vdot(rebuilt, cirq.unitary(op))))
        else:
            yield qml.QubitUnitary(cirq.unitary(op), wires)

    with qml.QueuingManager.stop_recording():
        operations = list(bounded(inner for op in circuit.all_operations() for inner in convert(op)))
    return operations, [cirq_label(qubit) for qubit in sorted(circuit.all_qubits())]


def from_qiskit(circuit: Any) -> tuple[list[Any], list[Hashable]]:
    """Return a Qiskit circuit's operations, less its final measurements, and its wires. Qubit i is wire i."""
    from qiskit import circuit as qc

    if not isinstance(circuit, qc.QuantumCircuit):
        raise TypeError(f"a Qiskit prep must be a QuantumCircuit, got {circuit!r}")
    if circuit.parameters:
        raise ValueError(f"the prep has unbound parameters: {', '.join(p.name for p in circuit.parameters)}")
    measured: set[int] = set()
    used: set[int] = set()

    def expand(block: Any, wires: Sequence[int], top: int | None) -> Iterator[Any]:
        if block.global_phase:
            yield qml.GlobalPhase(-float(block.global_phase))
        places = dict(zip(block.qubits, wires))
        for index, item in enumerate(block.data):
            yield from convert(item, [places[qubit] for qubit in item.qubits], index if top is None else top)

    def convert(item: Any, wires: list[int], index: int) -> Iterator[Any]:
        op = item.operation
        if op.name in ("barrier", "delay"):
            return
        if isinstance(op, qc.Measure):
            measured.update(wires)
        elif isinstance(op, qc.Reset) or (op.name == "initialize" and used.intersection(wires)):
            raise NotInvertibleError("a reset", index)
        elif isinstance(op, qc.ForLoopOp):
            values, variable, body = op.params
            for value in values:
                yield qml.Identity(wires)  # counts toward the limit even if the body is empty
                bind = variable is not None and variable in body.parameters
                yield from expand(body.assign_parameters({variable: value}) if bind else body, wires, index)
        elif isinstance(op, qc.ControlFlowOp):
            raise NotInvertibleError("classical control", index)
        elif measured.intersection(wires):
            raise NotInvertibleError(
                f"a gate after a measurement ({op.name} on qubit {min(measured & {*wires})})", index
            )
        elif op.name == "initialize":  # its leading resets do nothing on fresh qubits
            yield from convert(op.definition.data[-1], wires, index)
        else:
            yield from gate(item, wires, index)
            used.update(wires)

    def gate(item: Any, wires: list[int], index: int) -> Iterator[Any]:
        op, standard = item.operation, item.is_standard_gate()
        if standard and not np.isfinite([float(value) for value in op.params]).all():
            raise NotInvertibleError(f"an angle that is NaN or infinite (in {op.name})", index)
        if standard and op.name in _QISKIT:
            yield _QISKIT[op.name](*map(float, op.params), wires=wires)
        elif (standard and 1 <= len(wires) <= 2) or isinstance(op, qc.library.UnitaryGate):
            yield qml.QubitUnitary(op.to_matrix(), wires[::-1])
        elif isinstance(op, qc.AnnotatedOperation) or getattr(op, "definition", None) is None:
            yield from opaque(op, wires, index)
        else:
            yield from expand(op.definition, wires, index)

    def opaque(op: Any, wires: list[int], index: int) -> Iterator[Any]:
        from qiskit import transpile
        from qiskit.exceptions import QiskitError

        alone = qc.QuantumCircuit(len(wires))
        try:
            alone.append(op, range(len(wires)))
            alone = transpile(alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False)
        except QiskitError:
            raise NotInvertibleError(f"a noise channel or a gate with no definition ({op.name})", index) from None
        yield from expand(alone, wires, index)

    with qml.QueuingManager.stop_recording():
        return list(bounded(expand(circuit, range(circuit.num_qubits), None))), list(range(circuit.num_qubits))
