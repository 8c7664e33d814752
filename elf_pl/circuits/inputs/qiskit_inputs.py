"""Qiskit's circuits as PennyLane operations, with their phases kept, and its observables."""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qml

from elf_pl.circuits.inputs.foreign import MOST_DENSE_WIRES, NotInvertibleError, bounded, check_repeats
from elf_pl.circuits.inputs.pauli_terms import MOST_TERMS, TOO_MANY_TERMS, Term

_QISKIT = {
    "x": qml.X, "y": qml.Y, "z": qml.Z, "h": qml.Hadamard, "s": qml.S, "t": qml.T, "id": qml.Identity,
    "rx": qml.RX, "ry": qml.RY, "rz": qml.RZ, "p": qml.PhaseShift, "cx": qml.CNOT, "cz": qml.CZ, "cy": qml.CY,
    "swap": qml.SWAP, "ccx": qml.Toffoli, "cswap": qml.CSWAP, "crx": qml.CRX, "cry": qml.CRY, "crz": qml.CRZ,
    "cp": qml.ControlledPhaseShift, "rxx": qml.IsingXX, "ryy": qml.IsingYY, "rzz": qml.IsingZZ,
}  # fmt: skip


def qiskit_observable(observable: Any) -> Any:
    """Return a Qiskit observable as terms or as a PennyLane operator, or None for anything else of Qiskit's."""
    from qiskit import quantum_info

    if isinstance(observable, quantum_info.Operator):
        if observable.num_qubits is None or observable.num_qubits > MOST_DENSE_WIRES:
            raise ValueError(f"a Qiskit Operator must be on qubits, and at most {MOST_DENSE_WIRES}")
        return qml.QubitUnitary(observable.data, range(observable.num_qubits)[::-1])  # judged by its matrix alone
    if isinstance(observable, quantum_info.Pauli):
        observable = quantum_info.SparsePauliOp(observable)
    if not isinstance(observable, quantum_info.SparsePauliOp | quantum_info.SparseObservable):
        return None
    if getattr(observable, "parameters", None):
        raise ValueError("the observable has unbound parameters")
    rows = observable.to_sparse_list()
    if len(rows) == 1 and rows[0][0] and not rows[0][0].strip("01") and not complex(rows[0][2]).imag:
        bits, wires, coefficient = rows[0]
        return complex(coefficient).real * qml.Projector([int(bit) for bit in bits], wires)
    if projectors := [len(letters) - sum(map(letters.count, "XYZ")) for letters, _, _ in rows if letters.strip("XYZ")]:
        if sum(2**count for count in projectors) > MOST_TERMS:
            raise ValueError(f"the observable's projectors expand to {TOO_MANY_TERMS}")
        rows = observable.as_paulis().to_sparse_list()
    terms: list[Term] = [(complex(weight), tuple(zip(wires, letters))) for letters, wires, weight in rows]
    return terms


def _assigned(circuit: Any, parameters: Any) -> Any:
    from qiskit.circuit.exceptions import CircuitError

    try:
        return circuit.assign_parameters(parameters)
    except (CircuitError, ValueError) as error:
        raise ValueError(f"parameters do not fit the prep: {getattr(error, 'message', error)}") from None


def _warn_of_trotter_error(gate: Any) -> None:
    """Qiskit's simulators may take the exact exponential, but its circuit is a product formula, and that is run."""
    operators: Any = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    if not all(hasattr(operator, "group_commuting") for operator in operators):
        from qiskit.quantum_info import SparsePauliOp

        operators = [o if isinstance(o, SparsePauliOp) else SparsePauliOp.from_sparse_observable(o) for o in operators]
    steps = getattr(gate.synthesis, "reps", None)
    if steps and len(sum(operators[1:], operators[0]).group_commuting()) > 1:
        warnings.warn(
            f"a PauliEvolutionGate of terms that do not commute is run as {steps} Trotter step{'s' * (steps > 1)}, "
            "not as the exact exponential; set its synthesis for more",
            stacklevel=2,
        )


def from_qiskit(circuit: Any, parameters: Any = None, from_zero: bool = True) -> tuple[list[Any], list[Hashable]]:
    """Return a Qiskit circuit's operations, less its final measurements, and its wires. Qubit i is wire i.

    If the circuit starts ``from_zero``, a reset of a qubit that nothing has touched does nothing.
    """
    from qiskit import circuit as qc

    if not isinstance(circuit, qc.QuantumCircuit):
        raise TypeError(f"a Qiskit prep must be a QuantumCircuit, got {circuit!r}")
    circuit = circuit if parameters is None else _assigned(circuit, parameters)
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters)
        raise ValueError(f"the prep has unbound parameters: {names}; give their values with parameters=")
    measured: set[int] = set()
    used: set[int] = set() if from_zero else set(range(circuit.num_qubits))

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
        elif (isinstance(op, qc.Reset) or op.name == "initialize") and used.intersection(wires):
            raise NotInvertibleError("a reset", index)
        elif isinstance(op, qc.Reset):
            measured.difference_update(wires)
        elif op.name == "box":
            yield from expand(op.blocks[0], wires, index)
        elif isinstance(op, qc.ForLoopOp):
            values, variable, body = op.params
            check_repeats(len(values), len(body.data))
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
            if op.name == "PauliEvolution":
                _warn_of_trotter_error(op)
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
