"""Recording a prep once, and flattening it to plain gates."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pennylane as qml
from autograd.tracer import isbox
from scipy import sparse

from elf_pl.circuits.gates import FIXED, ROTATIONS, Gate, Gates, rotation, unitary
from elf_pl.circuits.inputs.cirq_inputs import from_cirq
from elf_pl.circuits.inputs.foreign import MOST_DENSE_WIRES, MOST_GATES, NotInvertibleError, bounded, is_from
from elf_pl.circuits.inputs.qiskit_inputs import from_qiskit

_SILENT = (qml.Identity, qml.GlobalPhase, qml.Barrier, qml.Snapshot, qml.WireCut)
_COMMON = frozenset(getattr(qml, name) for name in (*FIXED, *ROTATIONS))
_PHASES = {"S": math.pi / 2, "T": math.pi / 4, "Adjoint(S)": -math.pi / 2, "Adjoint(T)": -math.pi / 4}


def wire_list(name: str, labels: Any) -> list[Hashable]:
    try:
        return list(qml.wires.Wires(labels))
    except qml.exceptions.WireError:
        raise ValueError(f"{name} must be distinct wire labels, got {labels!r}") from None


class LoadedCircuit(qml.tape.QuantumScript):
    """A circuit from a file. If its qubits had names, ``aliases`` gives the wire of each."""

    aliases: Mapping[Hashable, int] = MappingProxyType({})


def aliases_of(prep: Any) -> Mapping[Hashable, int]:
    return prep.aliases if isinstance(prep, LoadedCircuit) else {}


def declares_its_wires(prep: Any) -> bool:
    """Tell whether a circuit lists even its idle wires, so that any other is a slip."""
    return is_from(prep, "qiskit") or isinstance(prep, LoadedCircuit)


class Register:
    """Numbers wire labels in the order they are met. ``aliases`` are further names of wires."""

    def __init__(self, labels: Iterable[Hashable] = (), aliases: Mapping[Hashable, int] | None = None) -> None:
        self.index: dict[Hashable, int] = {}
        self.aliases = dict(aliases or {})
        self.aliases |= {qubit.name: wire for qubit, wire in self.aliases.items() if hasattr(qubit, "name")}
        self.numbers(labels)

    def numbers(self, labels: Iterable[Hashable]) -> tuple[int, ...]:
        return tuple(self.index.setdefault(label, len(self.index)) for label in labels)

    @property
    def labels(self) -> tuple[Hashable, ...]:
        return tuple(self.index)

    def resolve(self, label: Hashable) -> Hashable:
        """Return the wire that a user means: on Cirq qubits, i is the i-th in order and a string is a NamedQubit."""
        if label in self.aliases:
            return self.aliases[label]
        if label not in self.index and is_from(label, "cirq") and getattr(label, "name", None) in self.index:
            return label.name  # type: ignore[attr-defined]
        if label in self.index or not self.index or not is_from(next(iter(self.index)), "cirq"):
            return label
        qubits = [known for known in self.index if is_from(known, "cirq")]
        if isinstance(label, int) and 0 <= label < len(qubits):
            return qubits[label]
        return next((qubit for qubit in qubits if getattr(qubit, "name", None) == label), label)

    def fresh(self, role: str, labels: Any) -> tuple[int, ...]:
        """Number wires that nothing else may use."""
        labels = [self.resolve(label) for label in wire_list(role, labels)]
        if taken := [label for label in labels if label in self.index]:
            raise ValueError(f"{role} must differ from the wires already in use, but {taken[0]!r} is one of those")
        return self.numbers(labels)


def _transformed(qnode: Any) -> Any:
    """Return a QNode's circuit after the transforms that the user put on it."""
    if not len(qnode.compile_pipeline):
        return qnode.func
    with qml.QueuingManager.stop_recording():
        (plain,), _ = qml.workflow.construct_batch(qnode, level=0)()
        tapes, _ = qml.workflow.construct_batch(qnode, level="user")()
    if all(_same(tape.operations, plain.operations) for tape in tapes):
        return plain
    if len(tapes) > 1 or not _same(tapes[0].measurements, plain.measurements):
        raise ValueError(
            "the QNode's transforms turn it into several circuits, or change its measurements along with its gates, "
            "so it is no single prep; pass its function (qnode.func), or one transformed tape"
        )
    return tapes[0]


def _same(first: list[Any], second: list[Any]) -> bool:
    return len(first) == len(second) and all(map(qml.equal, first, second))


def record(prep: Any, name: str = "prep", parameters: Any = None) -> tuple[list[Any], list[Hashable]]:
    """Return the PennyLane operations of any kind of circuit, and its wires. Final measurements are left out."""
    if is_from(prep, "cirq") or is_from(prep, "qiskit"):
        return (from_cirq if is_from(prep, "cirq") else from_qiskit)(prep, parameters, from_zero=name == "prep")
    if parameters is not None:
        raise ValueError("parameters are for a Cirq or Qiskit circuit; for a function, pass lambda: function(values)")
    if isinstance(prep, qml.QNode):
        prep = _transformed(prep)
    if isinstance(prep, qml.operation.Operator):
        qml.QueuingManager.remove(prep)
        operations, wires = [prep], prep.wires
    elif isinstance(prep, list | tuple) and all(isinstance(op, qml.operation.Operator) for op in prep):
        for op in prep:
            qml.QueuingManager.remove(op)
        operations, wires = list(prep), qml.wires.Wires.all_wires([op.wires for op in prep])
    elif isinstance(prep, qml.tape.QuantumScript) or callable(prep):
        tape = prep if isinstance(prep, qml.tape.QuantumScript) else qml.tape.make_qscript(prep)()
        qml.QueuingManager.remove(tape)
        operations, wires = list(tape.operations), qml.wires.Wires.all_wires([op.wires for op in tape.operations])
    else:
        hint = "; read a file with elf.load_circuit" if isinstance(prep, str) or hasattr(prep, "__fspath__") else ""
        raise TypeError(
            f"{name} must be a quantum function of no arguments, a PennyLane operator or tape, "
            f"or a Cirq or Qiskit circuit; got {prep!r}{hint}"
        )
    return operations, sorted(wires) if all(isinstance(wire, int) for wire in wires) else list(wires)


def _traced(value: Any) -> bool:
    return isbox(value) or qml.math.get_interface(value) not in ("numpy", "autograd", "scipy")


def _refuse(op: Any) -> None:
    if op.name.startswith(("MidMeasure", "PauliMeasure")) or isinstance(op, qml.measurements.MeasurementProcess):
        raise NotInvertibleError("a reset" if getattr(op, "reset", False) else "a measurement in its middle")
    if isinstance(op, qml.ops.Conditional):
        raise NotInvertibleError("classical control")
    if isinstance(op, qml.operation.Channel) or op.name == "QubitDensityMatrix":
        raise NotInvertibleError(f"a noise channel ({op.name})")
    if op.batch_size is not None:
        raise ValueError(f"the prep's {op.name} has a batch of parameters; give one set, or use the elf.qubit device")
    for value in op.data:
        array = qml.math.unwrap([value])[0] if not qml.math.is_abstract(value) else 0
        if not sparse.issparse(array) and not np.isfinite(np.asarray(array, complex)).all():
            raise ValueError(f"the prep's {op.name} has a parameter that is NaN or infinite")


def _dense(op: Any) -> Any:
    """PennyLane can decompose no sparse state, and hardly any sparse matrix."""
    if not isinstance(op, qml.StatePrep | qml.QubitUnitary) or not sparse.issparse(op.data[0]):
        return op
    if isinstance(op, qml.StatePrep):
        if 2 ** len(op.wires) > MOST_GATES:
            raise ValueError(f"the prep's StatePrep on {len(op.wires)} wires would take over {MOST_GATES:,} gates")
        return qml.StatePrep(op.data[0].toarray().ravel(), op.wires)
    if len(op.wires) > MOST_DENSE_WIRES:
        raise ValueError(f"the prep's QubitUnitary has {len(op.wires)} wires; the limit is {MOST_DENSE_WIRES}")
    return qml.QubitUnitary(op.data[0].toarray(), op.wires)


def _is_number(value: Any) -> bool:
    plain = isinstance(value, float) or (type(value) is np.ndarray and value.dtype == float and not value.shape)
    return plain and math.isfinite(value)


def _plain(op: Any, register: Register, trainable: bool) -> Iterator[Gate]:
    if type(op) in _COMMON and all(map(_is_number, op.data)):  # most gates of most preps, so they skip the checks
        yield Gate(op.name, register.numbers(op.wires), tuple(map(float, op.data)))
        return
    op = _dense(op)
    _refuse(op)
    if isinstance(op, _SILENT):
        return
    wires, traced = register.numbers(op.wires), any(map(_traced, op.data))
    if op.name in FIXED:
        yield Gate(op.name, wires)
    elif op.name in (*ROTATIONS, "PhaseShift"):
        keep = [trainable and (_traced(value) or qml.math.requires_grad(value)) for value in op.data]
        params = (value if kept else float(np.real(qml.math.unwrap([value])[0])) for value, kept in zip(op.data, keep))
        yield Gate("RZ" if op.name == "PhaseShift" else op.name, wires, tuple(params))
    elif op.name in _PHASES:
        yield rotation("Z", wires[0], _PHASES[op.name])
    elif op.has_decomposition and ((trainable and traced) or not _best_as_matrix(op)):
        for part in op.decomposition():
            yield from _plain(part, register, trainable)
    elif op.has_matrix and len(wires) <= MOST_DENSE_WIRES:
        entries = np.asarray(qml.math.unwrap([op.matrix()])[0], complex)
        if not np.allclose(entries @ entries.conj().T, np.eye(len(entries)), atol=1e-6):
            raise NotInvertibleError(f"an operator that is not unitary ({op.name})")
        if wires:
            left, _, right = np.linalg.svd(entries)  # a slight lack of unitarity would grow with every layer
            yield unitary(left @ right, wires)
    else:
        raise NotInvertibleError(f"an operation with no decomposition into gates ({op.name})")


def _best_as_matrix(op: Any) -> bool:
    small_controlled = isinstance(op, qml.ControlledQubitUnitary) and len(op.wires) == 2
    return op.has_matrix and (isinstance(op, qml.QubitUnitary) or small_controlled)


def flatten(operations: Iterable[Any], register: Register, trainable: bool = False) -> Gates:
    """Return plain gates for the operations, or refuse what cannot be inverted.

    With ``trainable``, angles that may carry a gradient stay as they are; otherwise all become floats.
    """
    with qml.QueuingManager.stop_recording():
        return tuple(bounded(gate for op in operations for gate in _plain(op, register, trainable)))
