"""Cirq's circuits as PennyLane operations, with their phases kept, and its observables as terms."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pennylane as qml

from elf_pl.circuits.inputs.foreign import NotInvertibleError, bounded, check_repeats
from elf_pl.circuits.inputs.pauli_terms import Term, TextError

_PLAIN_SYMPY = ("sympy.Float", "sympy.Integer", "sympy.Rational", "sympy.pi")


def read_cirq_json(text: str) -> Any:
    """Return what Cirq's JSON holds. SymPy evaluates text that it is handed, so nothing of it is let through."""
    import cirq

    def unbound(param_dict: Any = ()) -> Any:
        if param_dict:
            raise ValueError("a subcircuit has parameters; resolve them before saving it")
        return cirq.ParamResolver()

    def resolver(cirq_type: str) -> Any:
        if cirq_type.startswith("sympy.") and cirq_type not in _PLAIN_SYMPY:
            raise ValueError("it has symbols or unbound parameters; resolve them before saving it")
        if cirq_type.startswith(("sympy.", "pandas.")):
            raise ValueError(f"{cirq_type} values are not read; save it with plain numbers")
        return unbound if cirq_type == "ParamResolver" else None

    return cirq.read_json(json_text=text, resolvers=[resolver, *cirq.DEFAULT_RESOLVERS])


def cirq_json_terms(text: str) -> list[Term]:
    try:
        terms = cirq_terms(read_cirq_json(text))
    except Exception as error:  # Cirq's constructors raise many kinds
        raise TextError(0, f"not a usable Cirq observable: {(str(error) or repr(error)).splitlines()[0]}") from None
    if terms is None:
        raise TextError(0, "the JSON holds no Cirq PauliSum or PauliString")
    return terms or [(0, ())]


def cirq_terms(observable: Any) -> list[Term] | None:
    """Return the terms of a Cirq observable, or None for anything else of Cirq's."""
    import cirq

    if isinstance(observable, cirq.BaseDensePauliString):
        observable = observable.on(*cirq.LineQubit.range(len(observable)))
    elif isinstance(observable, cirq.Operation) and isinstance(observable.gate, cirq.IdentityGate):
        observable = cirq.PauliString()
    if not isinstance(observable, cirq.PauliSum | cirq.PauliString):
        return None
    if cirq.is_parameterized(observable):
        raise ValueError("the observable has unbound parameters")
    return [
        (complex(string.coefficient), tuple((cirq_label(qubit), str(pauli)) for qubit, pauli in string.items()))
        for string in cirq.PauliSum.wrap(observable)
    ]


def cirq_projector(observable: Any) -> Any:
    """Return a Cirq projector, or a sum of them, as a PennyLane operator. None for anything else of Cirq's."""
    import cirq

    if isinstance(observable, cirq.ProjectorSum):
        parts = list(map(cirq_projector, observable))
        return qml.sum(*parts) if len(parts) > 1 else next(iter(parts), 0 * qml.Identity())
    if not isinstance(observable, cirq.ProjectorString):
        return None
    bits, weight = observable.projector_dict, observable.coefficient
    projector = qml.Projector(list(bits.values()), list(map(cirq_label, bits))) if bits else qml.Identity()
    return projector if weight == 1 else weight * projector


def _resolved(circuit: Any, parameters: Any) -> Any:
    import cirq

    if not isinstance(parameters, Mapping | cirq.ParamResolver):
        raise TypeError(
            f"parameters of a Cirq circuit must map its symbols or their names to values, got {parameters!r}"
        )
    resolver = cirq.ParamResolver(parameters)
    if unknown := {str(key) for key in resolver.param_dict} - cirq.parameter_names(circuit):
        raise ValueError(f"parameters names {min(unknown)!r}, which the prep does not have")
    return cirq.resolve_parameters(circuit, resolver)


def cirq_label(qubit: Any) -> Hashable:
    """Return ``LineQubit(i)`` as wire i. Any other qubit is its own label."""
    import cirq

    if qubit.dimension != 2:
        raise ValueError(f"only qubits are supported, got {qubit!r}")
    return qubit.x if isinstance(qubit, cirq.LineQubit) else qubit


def from_cirq(circuit: Any, parameters: Any = None, from_zero: bool = True) -> tuple[list[Any], list[Hashable]]:
    """Return a Cirq circuit's operations, less its final measurements, and its wires in Cirq's order.

    If the circuit starts ``from_zero``, a reset of a qubit that nothing has touched does nothing, and a
    ``StatePreparationChannel`` on such qubits is the gates that make its state.
    """
    import cirq

    if not isinstance(circuit, cirq.AbstractCircuit):
        if not isinstance(circuit, cirq.Operation):
            raise TypeError(f"a Cirq prep must be a cirq.Circuit, got {circuit!r}")
        circuit = cirq.Circuit(circuit)
    circuit = circuit if parameters is None else _resolved(circuit, parameters)
    if cirq.is_parameterized(circuit):
        names = ", ".join(sorted(cirq.parameter_names(circuit)))
        raise ValueError(f"the prep has unbound parameters: {names}; give their values with parameters=")
    named = {cirq.X: qml.X, cirq.Y: qml.Y, cirq.Z: qml.Z, cirq.H: qml.Hadamard, cirq.CNOT: qml.CNOT, cirq.CZ: qml.CZ}
    named |= {cirq.SWAP: qml.SWAP, cirq.TOFFOLI: qml.Toffoli, cirq.CCZ: qml.CCZ, cirq.CSWAP: qml.CSWAP}
    measured: set[Any] = set()
    touched: set[Any] = set() if from_zero else set(circuit.all_qubits())

    def convert(op: Any) -> Iterator[Any]:
        op, wires = op.untagged, [cirq_label(qubit) for qubit in op.qubits]
        if cirq.control_keys(op):
            raise NotInvertibleError("classical control")
        is_leading = touched.isdisjoint(op.qubits)
        if not isinstance(op, cirq.CircuitOperation) and not isinstance(op.gate, cirq.ResetChannel):
            touched.update(op.qubits)
        if isinstance(op, cirq.CircuitOperation):
            check_repeats(abs(int(op.repetitions)), len(op.circuit))
            once = op.replace(repetitions=int(np.sign(op.repetitions)), repetition_ids=None).mapped_circuit()
            for _ in range(abs(int(op.repetitions))):
                yield qml.Identity(wires)  # counts toward the limit even if the body is empty
                for inner in once.all_operations():
                    yield from convert(inner)
        elif cirq.is_measurement(op):
            measured.update(op.qubits)
        elif isinstance(op.gate, cirq.ResetChannel):
            if touched.intersection(op.qubits):
                raise NotInvertibleError("a reset")
        elif isinstance(op.gate, cirq.StatePreparationChannel):
            if not is_leading:
                raise NotInvertibleError("a StatePreparationChannel after other gates, which resets its qubits")
            yield qml.StatePrep(op.gate.state, wires, normalize=True)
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
