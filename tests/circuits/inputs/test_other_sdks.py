"""Qiskit's and Cirq's objects, each against its own library's value."""

import warnings

import cirq
import numpy as np
import pennylane as qml
import pytest
import sympy
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, Pauli, SparseObservable, SparsePauliOp, Statevector, random_hermitian

import elf_pl as elf
from tests.helpers import close

A, B = cirq.LineQubit.range(2)


def tilted():
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, 0)
    circuit.rx(0.4, 1)
    circuit.cx(0, 1)
    return circuit


def value(prep, observable, **options):
    result = elf.estimate(prep, observable, 1e-4, seed=0, **options)
    assert result.converged
    return pytest.approx(result.value, abs=4e-4)


@pytest.mark.parametrize("label", ["I1", "0Z", "01", "+I", "r-", "lX"])
def test_sparse_observables_with_projectors(label):
    observable = 2 * SparseObservable(label)
    matrix = SparsePauliOp.from_sparse_observable(observable)
    assert Statevector(tilted()).expectation_value(matrix).real == value(tilted(), observable)


@pytest.mark.parametrize("observable", [Pauli("-IZ"), Pauli("YZ"), Operator(Pauli("IZ")), random_hermitian(4, seed=0)])
def test_qiskits_paulis_and_operators(observable):
    assert Statevector(tilted()).expectation_value(observable).real == value(tilted(), observable)


def test_cirqs_identity_and_dense_strings():
    circuit = cirq.Circuit(cirq.ry(1.0)(A), cirq.I(B))
    assert value(circuit, cirq.I(A)) == 1
    assert -2 * np.cos(1.0) == value(circuit, cirq.DensePauliString("ZI", coefficient=-2))


@pytest.mark.parametrize(("scale", "shift"), [(2, 0), (-3, 1)])
def test_a_scaled_projector_on_many_wires(scale, shift):
    projector = qml.Projector([1] + [0] * 11, range(12))
    observable = scale * projector + shift * qml.I(0) if shift else scale * projector
    assert scale * np.sin(0.5) ** 2 + shift == value(qml.RY(1.0, 0), observable)


@pytest.mark.parametrize(
    "written", [{"I": -0.5, "Z0": 0.25}, [("Z0", 0.25), ("", -0.5)], "I -0.5\nZ0 0.25", "H = 0.25 Z0 - 0.5"]
)
def test_dicts_lists_and_text(written):
    assert value([], written) == -0.25


def test_what_is_no_observable_lists_what_is():
    with pytest.raises(TypeError, match="SparsePauliOp"):
        elf.estimate([], object())
    with pytest.raises(ValueError, match="not Hermitian"):
        elf.estimate(tilted(), Pauli("iIZ"))


def test_dense_text_beside_a_qiskit_circuit():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    with pytest.warns(UserWarning, match="qiskit_order"):
        assert value(circuit, "ZI") == -1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert value(circuit, "ZI", qiskit_order=True) == 1 and value(circuit, "ZI", qiskit_order=False) == -1
        assert value(circuit, "ZZ") == -1
    assert elf.estimate_probability(circuit, "01", qiskit_order=True, seed=0).value == pytest.approx(1, abs=4e-3)
    assert qml.equal(elf.AncillaFree([], circuit, "ZI", qiskit_order=True), elf.AncillaFree([], circuit, "Z1"))
    with pytest.raises(ValueError, match="dense strings"):
        elf.estimate(circuit, "Z0", qiskit_order=True)


def test_an_observable_that_skipped_apply_layout():
    circuit = QuantumCircuit(1)
    circuit.ry(1.0, 0)
    moved = transpile(circuit, coupling_map=[[0, 1], [1, 2]], initial_layout=[2])
    with pytest.raises(ValueError, match="apply_layout"):
        elf.estimate(moved, SparsePauliOp("Z"))
    assert np.cos(1.0) == value(moved, SparsePauliOp("Z").apply_layout(moved.layout))
    with pytest.warns(UserWarning, match="on 1 qubits and the circuit on 2"):
        elf.estimate(tilted(), SparsePauliOp("Z"), 0.1)


def test_a_trotter_step_is_warned_of_unless_it_is_exact():
    for labels, count in ((["X", "Z"], 1), (["X", "I"], 0)):
        circuit = QuantumCircuit(1)
        circuit.append(PauliEvolutionGate(SparsePauliOp(labels), 0.7), [0])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            elf.estimate(circuit, "Z0", 0.1)
        assert sum("1 Trotter step" in str(warning.message) for warning in caught) == count


def test_parameter_values():
    circuit, angle = QuantumCircuit(1), Parameter("t")
    circuit.ry(angle, 0)
    symbolic = cirq.Circuit(cirq.ry(sympy.Symbol("t"))(A))
    for prep, parameters in ((circuit, [1.0]), (circuit, {"t": 1.0}), (circuit, {angle: 1.0}), (symbolic, {"t": 1.0})):
        assert np.cos(1.0) == value(prep, "Z0", parameters=parameters)
    for prep, parameters in ((circuit, [1, 2]), (symbolic, {"t": 1, "u": 2}), (symbolic, None), (qml.H(0), [1])):
        with pytest.raises(ValueError, match="parameters"):
            elf.estimate(prep, "Z0", parameters=parameters)


def test_a_reset_of_a_fresh_qubit_and_a_box():
    circuit = QuantumCircuit(2)
    circuit.initialize([np.cos(0.5), np.sin(0.5)], [0])
    with circuit.box():
        circuit.cx(0, 1)
    assert np.cos(1.0) == value(circuit.decompose("initialize"), "Z1")
    assert np.cos(1.0) == value(cirq.Circuit(cirq.reset(A), cirq.ry(1.0)(A)), "Z0")
    with pytest.raises(ValueError, match="reset"):  # as U it acts on the prep's state, which is not fresh
        elf.estimate_overlap(qml.H(0), cirq.Circuit(cirq.reset(A)))


def test_a_qnodes_transforms_are_applied():
    @qml.transform
    def flipped(tape):
        return [tape.copy(operations=[*tape.operations, qml.X(0)])], lambda results: results[0]

    @qml.qnode(qml.device("default.qubit"))
    def node():
        qml.RY(1.0, 0)
        return qml.expval(qml.Z(0)), qml.expval(qml.X(0))

    assert -np.cos(1.0) == value(flipped(node), "Z0")
    assert np.cos(1.0) == value(qml.transforms.split_non_commuting(node), "Z0")
    with pytest.raises(ValueError, match="no single prep"):
        elf.estimate(qml.map_wires(node, {0: 1}), "Z0")


def test_an_estimation_problem():
    from qiskit_algorithms import EstimationProblem

    chances = Statevector(tilted()).probabilities_dict()
    plain = elf.estimate_probability(EstimationProblem(tilted(), [0, 1]), seed=0)
    assert close(plain, chances["11"], 1e-3)
    problem = EstimationProblem(
        tilted(), [0, 1], is_good_state=lambda bits: bits == "01", post_processing=lambda a: 3 - 2 * a
    )
    assert close(elf.estimate_probability(problem, seed=0), 3 - 2 * chances["01"], 2e-3)
