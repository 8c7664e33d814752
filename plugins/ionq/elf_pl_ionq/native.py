"""Circuits in IonQ's native gates, the only ones that its compiler leaves alone. Their angles are in turns."""

import math
from collections.abc import Iterator
from typing import Any

import cirq
import cirq_ionq
import numpy as np

import elf_pl as elf
from elf_pl.plugin import FENCE, ZZ, apart_by_layer, turned_round

ENTANGLING = 0.25  # turns of a fully entangling gate
_HADAMARD = cirq.unitary(cirq.H)
_CZ_CORRECTION = cirq.unitary(cirq.rz(-np.pi / 2))  # on both qubits, this makes a CZ of exp(-i pi/4 ZZ)


def _rot(phi: float, theta: float, omega: float) -> Any:
    cosine, sine = math.cos(theta / 2), math.sin(theta / 2)
    before, after = (np.exp(0.5j * angle * np.array([-1, 1])) for angle in (phi, omega))
    return after[:, None] * np.array([[cosine, -sine], [sine, cosine]]) * before


def _turns(radians: float) -> float:
    return round(radians / math.tau % 1, 12)


def native_gates(circuit: elf.Circuit, entangler: str) -> Iterator[dict[str, Any]]:
    """Yield the gates as the API takes them, with ``"zz"`` or ``"ms"`` as the entangler. Ion i is the i-th wire.

    Each run of one-qubit gates is two GPI2 pulses whatever its angles. Z rotations only move the later pulses' phases.
    """
    ions = {wire: place for place, wire in enumerate(circuit.wires)}
    frames, waiting = [0.0] * len(ions), [np.eye(2)] * len(ions)
    to_xx, reversals = _HADAMARD if entangler == "ms" else np.eye(2), circuit.reversals()

    def pulses(ion: int) -> Iterator[dict[str, Any]]:
        angles = cirq.deconstruct_single_qubit_matrix_into_angles(waiting[ion])
        first, tilt, last = turned_round(*angles) if next(reversals) else angles
        # RY(tilt) is RX(pi/2), then RZ(tilt), then RX(-pi/2).
        yield {"gate": "gpi2", "target": ion, "phase": _turns(-frames[ion] - first)}
        yield {"gate": "gpi2", "target": ion, "phase": _turns(math.pi - frames[ion] - first - tilt)}
        frames[ion], waiting[ion] = (frames[ion] + first + tilt + last) % math.tau, np.eye(2)

    for gate in apart_by_layer(circuit.merged_blocks("CZ")):
        targets = [ions[wire] for wire in gate.wires]
        if gate.name == FENCE:
            yield from pulses(targets[0])
            continue
        if gate.name == "Rot":
            waiting[targets[0]] = _rot(*gate.params) @ waiting[targets[0]]
            continue
        for ion in targets:
            waiting[ion] = to_xx @ waiting[ion]
            yield from pulses(ion)
            waiting[ion] = to_xx if gate.name == ZZ else _CZ_CORRECTION @ to_xx
        phases = {"phases": [_turns(-frames[ion]) for ion in targets]} if entangler == "ms" else {}
        angle = _turns(gate.params[0]) if gate.name == ZZ else ENTANGLING
        yield {"gate": entangler, "targets": targets, "angle": angle} | phases
    for wire in circuit.measured:
        yield from pulses(ions[wire])


def cirq_operation(gate: dict[str, Any]) -> cirq.Operation:
    if gate["gate"] == "gpi2":
        return cirq_ionq.GPI2Gate(phi=gate["phase"]).on(cirq.LineQubit(gate["target"]))
    qubits = map(cirq.LineQubit, gate["targets"])
    if gate["gate"] == "zz":
        return cirq_ionq.ZZGate(theta=gate["angle"]).on(*qubits)
    return cirq_ionq.MSGate(phi0=gate["phases"][0], phi1=gate["phases"][1], theta=gate["angle"]).on(*qubits)
