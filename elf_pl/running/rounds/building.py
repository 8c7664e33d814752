"""The circuit that one row of a round stands for."""

import dataclasses
import hashlib
import math
from collections.abc import Mapping
from typing import Any

from elf_pl._trials import AngleTrial, StretchTrial, Turning
from elf_pl.circuits.angle_circuits import angle_circuit
from elf_pl.circuits.blueprint import Circuit
from elf_pl.circuits.synthesis.zz_gates import PairAngle
from elf_pl.files.journal_rounds import Round
from elf_pl.running.setup.part_circuits import PartCircuits


def _stretched(sent: Mapping[PairAngle, float], trial: StretchTrial, turning: Turning) -> dict[PairAngle, float]:
    """A pair's sign in a pattern is the same for every part, and in every round."""

    def step(own: PairAngle) -> float:
        if not trial.pattern:
            return own[-1]
        return 1 - 2 * (hashlib.sha256(repr((trial.pattern, own)).encode()).digest()[0] % 2)

    size = trial.sign * turning.stretch(trial.pattern)
    return {own: min(max(angle + size * step(own), angle / 100), math.pi / 2) for own, angle in sent.items()}


def circuit_at(round_: Round, index: int, own: PartCircuits[Any]) -> Circuit:
    """Return it as it was sent, or is to be. ``own`` is one of the parts whose circuit it is."""
    planned = round_.circuits[index]._replace(execution=round_.execution_of(index))
    if isinstance(trial := planned.design, AngleTrial):
        layer = round_.angles[trial.layer]
        sent = {(bond.first, bond.second, bond.angle): angle for bond, angle in layer}
        drawn = planned.shots, planned.seed, own.twirled, planned.execution.flipped
        return angle_circuit(own.blueprint, trial, sent, layer[0].bond.wires, *drawn)
    circuit = own.circuit(planned)
    if not round_.angles or not circuit.program.pair_angles:
        return circuit
    angles = round_.sent_angles[own.wires_of_a_bond(circuit.program)]
    sent = {gate: angles.get(gate, gate[-1]) for gate in circuit.program.pair_angles}
    if isinstance(trial, StretchTrial):
        sent = _stretched(sent, trial, own.turning)
    return dataclasses.replace(circuit, sent_angles=sent)
