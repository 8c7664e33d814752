"""ZZ gates in the place of CNOTs, against plain matrices and Cirq's simulator."""

import dataclasses
import math
from itertools import pairwise

import cirq
import numpy as np
import pennylane as qml
import pytest
from scipy.stats import unitary_group

import elf_pl as elf
from benchmarks.testbeds.family import expectation
from elf_pl._trials import AngleTrial, TwinTrial, ValueTrial
from elf_pl.circuits.angle_circuits import angle_circuit
from elf_pl.circuits.folds import folded_circuit
from elf_pl.circuits.gates import ZZ, pair_count
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import Chip
from elf_pl.circuits.synthesis.shortening import Effort
from tests.helpers import ising_steps

U, V = unitary_group.rvs(2, size=2, random_state=0)
SPELLINGS = {
    "ZZ": [qml.IsingZZ(0.7, [0, 1])],
    "a negative angle": [qml.IsingZZ(-0.7, [1, 0])],
    "past a quarter turn": [qml.IsingZZ(2.3, [0, 1])],
    "CNOTs": [qml.CNOT([0, 1]), qml.RZ(0.7, 1), qml.CNOT([0, 1])],
    "CZs": [qml.CZ([0, 1]), qml.RX(0.7, 1), qml.CZ([0, 1])],
    "XX": [qml.IsingXX(0.7, [0, 1])],
    "a Pauli rotation": [qml.PauliRot(0.7, "XY", [0, 1])],
    "a controlled phase": [qml.ControlledPhaseShift(1.4, [0, 1])],
    "a controlled rotation": [qml.CRY(1.4, [1, 0])],
    "a matrix": [qml.QubitUnitary(np.kron(U, V) @ qml.IsingYY(0.7, [0, 1]).matrix() @ np.kron(V, U), [0, 1])],
}
MIXED = [
    *ising_steps(4, 2),
    qml.CNOT([1, 2]),
    qml.RY(0.4, 2),
    qml.IsingXX(-0.5, [0, 2]),
    qml.CNOT([2, 1]),
    *ising_steps(4, 1),
]


def mean_parity(circuit):
    """By Cirq, from the gates that a backend gets."""
    sent = circuit.to_cirq(entangler="CZ")[:-1]
    qubits = [cirq.LineQubit(wire) for wire in circuit.wires]
    state = cirq.final_state_vector(sent, qubit_order=qubits, dtype=np.complex128)
    word = cirq.PauliString({cirq.LineQubit(wire): cirq.Z for wire in circuit.measured})
    assert all(0 < gate.params[0] <= math.pi / 2 for gate in circuit.gates() if gate.name == ZZ)
    sign = (-1) ** circuit.flip_mask.bit_count()
    return sign * word.expectation_from_state_vector(state, {qubit: place for place, qubit in enumerate(qubits)}).real


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_zz_rotation_is_one_gate_however_it_is_spelled(spelling):
    turns = [qml.Rot(0.3, 0.9, 0.2, 0), qml.Rot(1.1, 0.5, 0.7, 1)]
    prep = [*turns, *SPELLINGS[spelling], *turns]
    blueprint = Problem(prep, "Z0 Z1", effort=Effort.CONE).group([0])
    assert [gate.name for gate in blueprint.zz_program.forward if len(gate.wires) == 2] == [ZZ]
    circuit = elf.Circuit(blueprint, 0, (), 1, 0, placed=blueprint.zz_program)
    assert mean_parity(circuit) == pytest.approx(expectation(prep, qml.Z(0) @ qml.Z(1)), abs=1e-8)


@pytest.mark.parametrize("twirled", [False, True])
@pytest.mark.parametrize("halves", [2, 3, 6])
def test_folds_and_twirls_keep_the_value_and_the_twin_its_own(twirled, halves):
    blueprint = Problem(MIXED, "Z1", effort=Effort.CONE).group([0])
    program = blueprint.zz_program
    assert {gate.name for gate in program.forward} >= {ZZ, "CNOT"}
    value, twin = (
        folded_circuit(blueprint, kind(halves), 1, 3, twirled, program, 5) for kind in (ValueTrial, TwinTrial)
    )
    assert mean_parity(value) == pytest.approx(expectation(MIXED, qml.Z(1)), abs=1e-8)
    assert mean_parity(twin) == pytest.approx(1) and pair_count(twin.gates()) == value.two_qubit_gates
    # Angles that are 3% off change the value, and hardly the twin.
    off = {own: 1.03 * own[-1] for own in program.pair_angles}
    assert abs(mean_parity(dataclasses.replace(value, sent_angles=off)) - mean_parity(value)) > 0.004
    assert mean_parity(dataclasses.replace(twin, sent_angles=off)) == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("scheme", ["af", "ab"])
@pytest.mark.parametrize("angles", [(), (0.3, 1.0), (2.9, 0.0), (-7.0, 9.0)])
def test_layers_with_zz_gates_have_the_bias(scheme, angles):
    blueprint = Problem(prep := ising_steps(3, 3), "Z1", scheme).unit([0])
    assert pair_count(blueprint.zz_program.about_zero) < pair_count(blueprint.program.about_zero)
    circuit = elf.Circuit(blueprint, 2, angles, 1, 0, True, True, blueprint.zz_program)
    every = [math.pi / 2] * (4 - len(angles)) + list(angles)
    assert mean_parity(circuit) == pytest.approx(
        elf.bias(math.acos(expectation(prep, qml.Z(1))), every, scheme), abs=1e-7
    )
    assert pair_count(circuit.gates()) == circuit.two_qubit_gates


@pytest.mark.parametrize("gates", [7, 8, 31])
def test_a_calibration_has_the_bias_of_ancilla_based_layers(gates):
    blueprint = Problem(MIXED, "Z1").group([0])
    circuit = angle_circuit(blueprint, AngleTrial(gates), {(0, 1, 0.8): 0.82, (2, 3, 0.3): 0.29}, (), 1, 0, True, True)
    biases = [elf.bias(math.pi / 2 + error, elf.chebyshev_angles(gates), "ab") for error in (0.02, -0.01)]
    assert list(map(mean_parity, circuit.islands)) == pytest.approx(biases)
    assert circuit.patterns({0b10: 3, 0b01: 1, 0b00: 6}) == {0b11: 1, 0b01: 2, 0b00: 7}


@pytest.mark.parametrize("error", [1.0, 0.01, None])
def test_a_pair_whose_zz_gate_is_broken_or_much_worse_or_missing_keeps_its_cnots(error):
    errors = dict.fromkeys(pairwise(range(4)), 3e-3)
    zz_errors = errors | {(1, 2): error} if error else {(0, 1): 3e-3, (3, 2): 3e-3}
    chip = Chip(elf.Coupling(errors, dict.fromkeys(range(4), 0.01), zz_errors=zz_errors))
    program = chip.placed(Problem(ising_steps(4, 5), "Z1").group([0]), zz=True)
    assert {own[:2] for own in program.pair_angles} == {(0, 1), (2, 3)}
