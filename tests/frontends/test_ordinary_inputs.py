"""Inputs that say more than a prep does, or hold their numbers in another form."""

import math

import numpy as np
import pennylane as qml
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import EstimationProblem
from scipy import sparse, stats

import elf_pl as elf
from benchmarks.testbeds.family import expectation
from tests.helpers import close


def test_sparse_states_and_unitaries():
    state, unitary = np.array([0.6, 0, 0, 0.8]), stats.unitary_group.rvs(4, random_state=0)
    dense = [qml.StatePrep(state, [0, 1]), qml.QubitUnitary(unitary, [1, 0])]
    prep = [qml.StatePrep(sparse.csr_matrix(state), [0, 1]), qml.QubitUnitary(sparse.csr_matrix(unitary), [1, 0])]
    assert close(elf.estimate(prep, "Z0", 0.01, seed=0), expectation(dense, qml.Z(0)), 0.01)


def qnode(measure):
    return qml.QNode(lambda angle=0.7: [qml.RY(angle, "a"), measure()][1], qml.device("default.qubit"))


def test_a_qnode_brings_its_own_measurement(tmp_path):
    own = qnode(lambda: qml.expval(2 * qml.X("a")))
    assert close(elf.estimate(own, precision=0.01, parameters=(0.3,), seed=0), 2 * math.sin(0.3), 0.01)
    assert close(elf.submit([own], 0.01, journal=tmp_path / "run", seed=0).result()[0], 2 * math.sin(0.7), 0.01)


def test_a_call_that_does_not_say_which_value_is_refused():
    with pytest.raises(ValueError, match=r"one qml\.expval"):
        elf.estimate(qnode(lambda: qml.probs("a")))
    with pytest.raises(TypeError, match="observable is missing"):
        elf.estimate([qml.H(0)])
    with pytest.raises(TypeError, match="precision="):
        elf.estimate(qnode(lambda: qml.expval(qml.Z("a"))), 0.01)


def test_an_estimation_problem_can_be_submitted(tmp_path):
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, 1)
    problem = EstimationProblem(circuit, [1], post_processing=lambda chance: 10 * chance)
    (result,) = elf.submit([problem], 0.01, journal=tmp_path / "run", seed=0).result()
    assert result == elf.estimate_probability(problem, precision=0.01, seed=0)
    assert abs(result.value - 10 * math.sin(0.5) ** 2) < 0.4


def test_a_swap_that_the_transpiler_took_out_is_pointed_out():
    circuit, written = QuantumCircuit(2), SparsePauliOp("ZI")
    circuit.ry(0.6, 0)
    circuit.swap(0, 1)
    elided = transpile(circuit, basis_gates=["u", "cx"], optimization_level=2)
    with pytest.warns(UserWarning, match="apply_layout"):
        elf.estimate(elided, written, 0.1)
    with pytest.warns(UserWarning):
        assert close(elf.estimate(elided, written.apply_layout(elided.layout), 0.01, seed=0), math.cos(0.6), 0.01)
