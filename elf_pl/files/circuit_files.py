"""Circuits from files."""

import json
from typing import Any

import pennylane as qml

from elf_pl.circuits.inputs.cirq_inputs import from_cirq
from elf_pl.circuits.inputs.pauli_text import MOST_WIRES
from elf_pl.files.qasm import read_qasm
from elf_pl.files.text import FileError, PathLike, json_part, read_text


def _read_cirq(path: PathLike, text: str) -> tuple[list[Any], list[Any]]:
    import cirq

    def unbound(param_dict: Any = ()) -> Any:
        if param_dict:
            raise ValueError("a subcircuit has parameters; resolve them before saving it")
        return cirq.ParamResolver()

    def symbols(cirq_type: str) -> Any:
        if cirq_type.startswith("sympy.") and cirq_type not in (
            "sympy.Float",
            "sympy.Integer",
            "sympy.Rational",
            "sympy.pi",
        ):
            raise ValueError("the circuit has symbols or unbound parameters; resolve them before saving it")
        if cirq_type.startswith(("sympy.", "pandas.")):  # SymPy evaluates text that it is handed
            raise ValueError(f"{cirq_type} values are not read; save the circuit with plain numbers")
        return unbound if cirq_type == "ParamResolver" else None

    try:
        circuit = cirq.read_json(json_text=text, resolvers=[symbols, *cirq.DEFAULT_RESOLVERS])
        if not isinstance(circuit, cirq.AbstractCircuit):
            raise ValueError("the JSON holds no Cirq circuit")
        if len(circuit.all_qubits()) > MOST_WIRES:
            raise ValueError(f"past the limit of {MOST_WIRES:,} wires")
        operations, wires = from_cirq(circuit)
    except json.JSONDecodeError as error:
        raise FileError(path, error.lineno, f"not valid JSON: {error.msg}") from None
    except Exception as error:  # Cirq's constructors raise many kinds
        raise FileError(
            path, None, f"not a usable Cirq circuit: {(str(error) or repr(error)).splitlines()[0]}"
        ) from None
    if all(isinstance(wire, int) for wire in wires):
        return operations, wires
    places = {wire: place for place, wire in enumerate(wires)}
    return [op.map_wires(places) for op in operations], list(places.values())


def load_circuit(path: PathLike) -> qml.tape.QuantumScript:
    """Read OpenQASM 2, OpenQASM 3 or Cirq JSON as a prep, leaving out barriers and final measurements.

    Qubit i of the file is wire i, counting through the registers in order. Cirq qubits other than LineQubits are
    numbered in Cirq's order. Raises a ValueError that names the file, the line and the cause.
    """
    text = read_text(path)
    with qml.QueuingManager.stop_recording():
        operations, wires = _read_cirq(path, data) if (data := json_part(text)) else read_qasm(path, text)
        if not wires:
            raise FileError(path, None, "the circuit has no qubits")
        return qml.tape.QuantumScript([*map(qml.Identity, wires), *operations])
