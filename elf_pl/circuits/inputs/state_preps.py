"""PennyLane's preparations of a given state, spelled by Qiskit's method, which takes about half as many CNOTs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from elf_pl.circuits.gates import Gate, Gates, equal_up_to_phase, relabelled, wires_of
from elf_pl.circuits.inputs.preps import Register, flatten
from elf_pl.circuits.state_vectors import apply
from elf_pl.circuits.synthesis.lowering import DENSE_MISMATCH, from_qiskit_gates

STATE_PREPS = (qml.StatePrep, qml.MottonenStatePreparation)
WIDTHS = range(3, 11)  # two wires need one CNOT in any spelling, and more than ten are beyond any device


def _by_isometry(gates: Gates, wires: Sequence[int]) -> Gates | None:
    """Return other gates that make the same state from |0>, or None if Qiskit's are not exact."""
    from qiskit import QuantumCircuit
    from qiskit.circuit.library import StatePreparation
    from qiskit.exceptions import QiskitError

    zero = np.eye(1, 2 ** len(wires))
    amplitudes, circuit = apply(gates, zero, wires), QuantumCircuit(len(wires))
    try:
        circuit.append(StatePreparation(amplitudes), range(len(wires)))
        shorter = relabelled(from_qiskit_gates(circuit), wires)
    except (QiskitError, ValueError):  # its own checks of unitarity fail on some states with tiny amplitudes
        return None
    return shorter if equal_up_to_phase(apply(shorter, zero, wires), amplitudes, DENSE_MISMATCH) else None


class Piece(NamedTuple):
    """One operation of a prep."""

    gates: Gates
    wires: tuple[int, ...]
    prepares_a_state: bool


def pieces_of(operations: Sequence[Any], register: Register) -> list[Piece]:
    """Return each operation's gates, or nothing if none prepares a state that might be spelled anew."""
    if not any(isinstance(op, STATE_PREPS) and len(op.wires) in WIDTHS for op in operations):
        return []
    return [
        Piece(flatten([op], register), register.numbers(op.wires), isinstance(op, STATE_PREPS)) for op in operations
    ]


def respelled(pieces: Sequence[Piece]) -> Gates:
    """Return the prep's gates with each preparation of a state from |0> spelled anew, or nothing if it has none."""
    done: list[Gate] = []
    used: set[int] = set()
    changed = False
    for gates, wires, prepares_a_state in pieces:
        fresh = prepares_a_state and len(wires) in WIDTHS and used.isdisjoint(wires)
        if fresh and (shorter := _by_isometry(gates, wires)):
            gates, changed = shorter, True
        done += gates
        used |= wires_of(gates)
    return tuple(done) if changed else ()
