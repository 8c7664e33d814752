"""Qiskit circuits as PennyLane operations, with their phases kept."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qml

from elf_pl.circuits.inputs.foreign import NotInvertibleError, bounded

_QISKIT = {
    "x": qml.X, "y": qml.Y, "z": qml.Z, "h": qml.Hadamard, "s": qml.S, "t": qml.T, "id": qml.Identity,
    "rx": qml.RX, "ry": qml.RY, "rz": qml.RZ, "p": qml.PhaseShift, "cx": qml.CNOT, "cz": qml.CZ, "cy": qml.CY,
    "swap": qml.SWAP, "ccx": qml.Toffoli, "cswap": qml.CSWAP, "crx": qml.CRX, "cry": qml.CRY, "crz": qml.CRZ,
    "cp": qml.ControlledPhaseShift, "rxx": qml.IsingXX, "ryy": qml.IsingYY, "rzz": qml.IsingZZ,
}  # fmt: skip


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
