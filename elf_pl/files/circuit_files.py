"""Circuits from files."""

import io
import json
import re
import warnings
from typing import Any

import pennylane as qml

from elf_pl.circuits.inputs.cirq_inputs import from_cirq, read_cirq_json
from elf_pl.circuits.inputs.pauli_terms import MOST_WIRES
from elf_pl.circuits.inputs.preps import LoadedCircuit
from elf_pl.circuits.inputs.qiskit_inputs import from_qiskit
from elf_pl.circuits.inputs.slips import layout_slips
from elf_pl.files.qasm import read_qasm
from elf_pl.files.text import FileError, PathLike, read_bytes, read_text, starts_with

QPY_MAGIC = b"QISKIT"
OLDEST_QPY = 13  # older versions hold SymPy text, whose reader has been able to run code


def _json_part(text: str) -> str | None:
    """Return the text with its title and comment lines blanked, if what follows them is JSON and not a gate's body."""
    text = re.sub(r"^[^\S\n]*(#|//).*", "", text, flags=re.M)
    start = re.search(r'^[^\S\n]*(\{\s*["}]|\[\s*["\[{])', text, re.M)
    head = text[: start.start()] if start else ""
    if start is None or re.search(r"[;\[]|^\s*gate\s", head, re.M):  # a statement is no title
        return None
    return "\n" * head.count("\n") + text[start.start() :]


def _read_qpy(path: PathLike) -> tuple[list[Any], list[Any]]:
    from qiskit import qpy

    data = read_bytes(path)
    try:
        if (version := data[len(QPY_MAGIC)]) < OLDEST_QPY:
            raise ValueError(f"version {version} is not safe to read; save it again with Qiskit 1.3 or later")
        circuits = qpy.load(io.BytesIO(data))
        if len(circuits) != 1:
            raise ValueError(f"it holds {len(circuits)} circuits; save one alone")
        if circuits[0].num_qubits > MOST_WIRES:
            raise ValueError(f"past the limit of {MOST_WIRES:,} wires")
        if circuits[0].parameters:
            names = ", ".join(parameter.name for parameter in circuits[0].parameters)
            raise ValueError(f"it has unbound parameters: {names:.100}; call assign_parameters before saving it")
        for slip in layout_slips(circuits[0]):
            warnings.warn(slip, stacklevel=3)
        return from_qiskit(circuits[0])
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the reader raises many kinds, Rust panics among them
        raise FileError(path, None, f"not a usable QPY file: {(str(error) or repr(error)).splitlines()[0]}") from None


def _read_cirq(path: PathLike, text: str) -> tuple[list[Any], list[Any]]:
    import cirq

    try:
        circuit = read_cirq_json(text)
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
    return operations, wires


def _numbered(operations: list[Any], wires: list[Any]) -> qml.tape.QuantumScript:
    """Return the tape. Cirq's qubits other than LineQubits get numbers, and keep their names beside those."""
    if all(isinstance(wire, int) for wire in wires):
        return LoadedCircuit([*map(qml.Identity, wires), *operations])
    places = {wire: place for place, wire in enumerate(wires)}
    if moved := [wire for wire, place in places.items() if isinstance(wire, int) and wire != place]:
        warnings.warn(
            f"the circuit mixes kinds of qubits, so LineQubit({moved[0]}) is wire {places[moved[0]]}", stacklevel=3
        )
    tape = LoadedCircuit([*map(qml.Identity, places.values()), *(op.map_wires(places) for op in operations)])
    tape.aliases = {qubit: place for qubit, place in places.items() if not isinstance(qubit, int)}
    return tape


def load_circuit(path: PathLike) -> qml.tape.QuantumScript:
    """Read OpenQASM 2, OpenQASM 3, QPY or Cirq JSON as a prep, leaving out barriers and final measurements.

    Qubit i of the file is wire i, counting through the registers in order. Cirq qubits other than LineQubits are
    numbered in Cirq's order, and an observable may still name them.
    Raises a ValueError that names the file, the line and the cause.

    Args:
        path: of the file.

    >>> from pathlib import Path
    >>> _ = Path("turn.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; ry(1.0) q[0];')
    >>> round(elf.estimate(elf.load_circuit("turn.qasm"), "Z0", seed=0).value, 2)
    0.54
    """
    with qml.QueuingManager.stop_recording():
        if starts_with(path, QPY_MAGIC) and b"\0" in read_bytes(path):  # a title may begin with the same word
            operations, wires = _read_qpy(path)
        else:
            text = read_text(path)
            operations, wires = _read_cirq(path, data) if (data := _json_part(text)) else read_qasm(path, text)
        if not wires:
            raise FileError(path, None, "the circuit has no qubits")
        return _numbered(operations, wires)
