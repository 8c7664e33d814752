"""Cirq circuits as PennyLane operations, with their phases kept."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pennylane as qml

from elf_pl.circuits.inputs.foreign import NotInvertibleError, bounded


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
