"""Every entry point warns of the same slips, and the amplitude functions read Qiskit's problems as Qiskit does."""

import warnings

import cirq
import numpy as np
import pennylane as qml
import pytest
import sympy
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import grover_operator
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_algorithms import EstimationProblem

import elf_pl as elf
from tests.helpers import close

ONE = np.sin(0.5) ** 2, np.sin(1.0) ** 2  # the chance of 1 on each qubit


def turned(first=1.0, second=2.0):
    circuit = QuantumCircuit(2)
    circuit.ry(first, 0)
    circuit.ry(second, 1)
    return circuit


def swapped():
    return transpile(turned(), coupling_map=CouplingMap.from_line(3), initial_layout=[2, 0], basis_gates=["ry", "cx"])


def z_on(qubit, width=2):
    circuit = QuantumCircuit(width)
    circuit.z(qubit)
    return circuit


@pytest.mark.parametrize(("qubit", "truth"), [(-1, ONE[1]), (-2, ONE[0]), (np.int64(1), ONE[1])])
def test_objective_qubits_count_as_in_qiskit(qubit, truth):
    result = elf.estimate_probability(EstimationProblem(turned(), [qubit]), seed=0)
    assert close(result, truth, 1e-3) and not result.warnings


@pytest.mark.parametrize("qubits", [[2], [-3], [1, -1]])
def test_impossible_objective_qubits_are_refused(qubits):
    with pytest.raises(ValueError, match=r"objective_qubits names|distinct"):
        elf.estimate_probability(EstimationProblem(turned(), qubits))


@pytest.mark.parametrize("order", [None, True, False])
def test_a_problem_has_qiskits_order_whatever_is_asked(order):
    problem = EstimationProblem(turned(), [0, 1], is_good_state=lambda bits: bits == "10")
    result = elf.estimate_probability(problem, qiskit_order=order, seed=0)
    assert close(result, Statevector(turned()).probabilities_dict()["10"], 1e-3) and not result.warnings


@pytest.mark.parametrize("marked", ["10", ["10", "11"], lambda bits: bits[0] == "1"])
def test_a_lopsided_set_beside_a_qiskit_circuit_is_pointed_out(marked):
    with pytest.warns(UserWarning, match="'10'.*qiskit_order=True"):
        assert elf.estimate_probability(turned(), marked, precision=0.05, seed=0).warnings


def test_a_stated_order_or_a_symmetric_set_needs_no_warning():
    stated = elf.estimate_probability(turned(), "10", qiskit_order=True, seed=0)
    assert close(stated, ONE[1] * (1 - ONE[0]), 1e-3) and not stated.warnings
    assert not elf.estimate_probability(turned(), ["10", "01"], precision=0.05, seed=0).warnings


def test_a_problems_own_grover_operator_must_agree_with_its_good_states():
    def problem(oracle):
        return EstimationProblem(turned(), [0], grover_operator=grover_operator(oracle, turned()))

    agreeing = elf.estimate_probability(problem(z_on(0)), seed=0)
    assert close(agreeing, ONE[0], 1e-3) and not agreeing.warnings
    with pytest.raises(ValueError, match="grover_operator does not amplify"):
        elf.estimate_probability(problem(z_on(1)))
    complement = QuantumCircuit(2)
    complement.unitary(np.diag([-1, 1]), 0)
    with pytest.warns(UserWarning, match="marks the states that is_good_state does not"):
        elf.estimate_probability(problem(complement), precision=0.05, seed=0)


def test_a_grover_operator_too_wide_to_check_is_pointed_out():
    problem = EstimationProblem(QuantumCircuit(30), [0], grover_operator=z_on(0, 30))
    with pytest.warns(UserWarning, match="could not be checked"):
        elf.estimate_probability(problem, precision=0.05, seed=0)


LOOSE = {"precision": 0.1, "seed": 0}
DOORS = {
    "estimate": lambda prep, wire: elf.estimate(prep, qml.Z(wire), **LOOSE),
    "estimate_many": lambda prep, wire: elf.estimate_many(prep, [qml.Z(wire)], **LOOSE),
    "plan": lambda prep, wire: elf.plan(0.1, prep=prep, observable=qml.Z(wire)),
    "marked": lambda prep, wire: elf.estimate_probability(prep, "1", [wire], **LOOSE),
    "projector": lambda prep, wire: elf.estimate_probability(prep, qml.Projector([1], [wire]), **LOOSE),
    "overlap": lambda prep, wire: elf.estimate_overlap(prep, qml.Z(wire), **LOOSE),
    "AncillaFree": lambda prep, wire: elf.AncillaFree([1.0, 1.0], prep, qml.Z(wire)),
    "AncillaBased": lambda prep, wire: elf.AncillaBased([1.0, 1.0], prep, qml.Z(wire), 9),
}


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize(
    ("prep", "wire", "warning"),
    [(turned, 2, "no qubit 2"), (swapped, 0, "transpiled"), (lambda: [qml.RY(1.0, 0)], "0", "'0'")],
)
def test_every_door_warns_of_the_same_slips(door, prep, wire, warning):
    with pytest.warns(UserWarning, match=warning):
        DOORS[door](prep(), wire)


@pytest.mark.parametrize("door", DOORS)
def test_no_door_warns_of_a_sound_pair(door):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert DOORS[door](turned(), 1) is not None


@pytest.mark.parametrize("door", ["marked", "projector", "overlap"])
def test_an_amplitude_on_a_wire_that_a_function_never_touches_is_pointed_out(door):
    with pytest.warns(UserWarning, match="no qubit 5"):
        DOORS[door]([qml.RY(1.0, 0)], 5)


def test_the_unitary_is_checked_like_the_prep():
    with pytest.raises(ValueError, match="transpiler moved"):
        elf.estimate_overlap(swapped(), z_on(0))
    with pytest.warns(UserWarning, match="the unitary was transpiled"):
        elf.estimate_overlap(QuantumCircuit(3), swapped(), **LOOSE)
    with pytest.warns(UserWarning, match="unitary is on 1 qubits"):
        elf.estimate_overlap(turned(), z_on(0, 1), **LOOSE)


A, B, VECTOR = Parameter("a"), Parameter("b"), ParameterVector("v", 2)


@pytest.mark.parametrize(
    ("prep", "unitary", "parameters"),
    [
        (turned(), turned(A, B), [0.4, 0.9]),
        (turned(A, 2.0), turned(0.4, B), {A: 1.0, "b": 0.9}),
        (turned(VECTOR[0], 2.0), turned(0.4, VECTOR[1]), {VECTOR: [1.0, 0.9]}),
        (turned(A, 2.0), turned(0.4 * A, 0.9), [1.0]),
        (turned(A, 2.0), turned(0.4, 0.9), [1.0]),
        (turned(), cirq.Circuit(cirq.ry(sympy.Symbol("a"))(cirq.q(0)), cirq.ry(0.9)(cirq.q(1))), {"a": 0.4}),
    ],
)
def test_parameters_serve_the_unitary_too(prep, unitary, parameters):
    truth = Statevector(turned()).expectation_value(Operator(turned(0.4, 0.9))).real
    assert close(elf.estimate_overlap(prep, unitary, "real", parameters=parameters, seed=0), truth, 1e-3)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [([1, 2], "by name"), ({"a": 1, "b": 2, "c": 3}, "'c', which neither"), ({"a": 1}, "the unitary has unbound")],
)
def test_parameters_that_do_not_fit(parameters, cause):
    with pytest.raises(ValueError, match=cause):
        elf.estimate_overlap(turned(A, 2.0), turned(0.4, B), parameters=parameters)


def test_saved_cirq_circuits_meet_on_their_qubits(tmp_path):
    first, second = cirq.GridQubit.rect(1, 2)
    cirq.to_json(cirq.Circuit(cirq.ry(1.0)(first), cirq.ry(2.0)(second)), tmp_path / "prep.json")
    cirq.to_json(cirq.Circuit(cirq.Z(second)), tmp_path / "unitary.json")
    prep, unitary = (elf.load_circuit(tmp_path / name) for name in ("prep.json", "unitary.json"))
    assert close(elf.estimate_overlap(prep, unitary, "real", seed=0), np.cos(2.0), 1e-3)
