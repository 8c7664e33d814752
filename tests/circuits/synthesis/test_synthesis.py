import cirq
import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import library
from qiskit.quantum_info import Operator
from scipy.stats import unitary_group

import elf_pl as elf
from elf_pl.circuits import gates
from elf_pl.circuits.inputs import preps
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis import lowering, paulis, reflections
from elf_pl.circuits.synthesis.tableau import diagonalised
from tests.helpers import entangled


def matrix(circuit, width):
    operations = [qml.I(0), *gates.operations(circuit, range(width))]
    return qml.matrix(qml.tape.QuantumScript(operations), wire_order=range(width))


def same(a, b):
    return cirq.equal_up_to_global_phase(np.asarray(a, complex), np.asarray(b, complex), atol=1e-7)


@pytest.mark.parametrize(
    ("width", "work"), [(1, 0), (2, 0), (3, 1), (5, 0), (5, 3), (6, 1), (7, 0), (7, 2), (10, 0), (11, 1)]
)
@pytest.mark.parametrize("controlled", [False, True])
def test_the_reflection_about_zero(width, work, controlled):
    total = width + controlled
    turn = reflections.turn(
        reflections.about_zero(range(controlled, total)), 0 if controlled else None, range(total, total + work)
    )
    state = np.kron(np.full(2**total, 2 ** (-total / 2)) * np.exp(1j * np.arange(2**total)), np.eye(2**work)[0])
    circuit = qml.tape.QuantumScript(
        [qml.StatePrep(state, range(total + work)), *gates.operations(gates.bound(turn, 0.7), range(20))], [qml.state()]
    )
    phases = np.exp(-0.7j * np.array([0] * controlled * 2**width + [1] + [-1] * (2**width - 1)))
    assert same(
        qml.execute([circuit], qml.device("lightning.qubit", wires=total + work))[0], state * np.repeat(phases, 2**work)
    )


@pytest.mark.parametrize(("width", "work", "most"), [(6, 0, 84), (10, 0, 444), (10, 1, 136), (10, 8, 50)])
def test_cnots_of_one_layer(width, work, most):
    op = elf.AncillaFree([0.3, 0.4], [qml.RY(1, w) for w in range(width)], qml.Z(0), range(width, width + work))
    assert max(len(gate.wires) for gate in op.decomposition()) == 2
    assert sum(len(gate.wires) == 2 for gate in op.decomposition()) <= most


@given(st.frozensets(st.integers(0, 15)), st.sampled_from([1, -1]), st.booleans())
def test_any_marked_set(marked, sign, controlled):
    marks = reflections.Marks((1, 2, 3, 4), marked, sign)
    phases = np.exp(-0.4j * np.array([sign if state in marked else -sign for state in range(16)]))
    expected = np.diag(np.concatenate([np.ones(16) if controlled else phases, phases]))
    assert same(matrix(gates.bound(reflections.turn(marks, 0 if controlled else None), 0.4), 5), expected)


def word_matrix(word):
    return qml.pauli.string_to_pauli_word("".join(word.letter(wire) for wire in range(4))).matrix(wire_order=range(4))


words = st.lists(
    st.builds(paulis.Word, st.integers(0, 15), st.integers(0, 15)).filter(any), min_size=1, max_size=14, unique=True
)


@given(words)
def test_anticommuting_words_fold_to_one_z(words):
    chosen = [words[i] for i in paulis.grouped(words, range(len(words)), True, lambda *_: True)[0]]
    weights = np.cos(2 + 5 * np.arange(len(chosen)))
    circuit, wire = paulis.joined(chosen, weights)
    total, u = (
        sum(w * word_matrix(word) for w, word in zip(weights, chosen)) / np.linalg.norm(weights),
        matrix(circuit, 4),
    )
    assert np.allclose(u @ total @ u.conj().T, word_matrix(paulis.Word(0, 1 << wire)))


@given(words)
def test_commuting_words_become_z_words(words):
    chosen = [words[i] for i in paulis.grouped(words, range(len(words)), False, lambda *_: True)[0]]
    circuit, parities = diagonalised(chosen)
    u = matrix(circuit, 4)
    for word, (mask, negated) in zip(chosen, parities):
        assert np.allclose(u @ word_matrix(word) @ u.conj().T, (-1) ** negated * word_matrix(paulis.Word(0, mask)))


def qiskit_circuit():
    circuit = QuantumCircuit(4, global_phase=0.3)
    for gate, wires in [
        (library.CU3Gate(1, 2, 3), [2, 0]),
        (library.SXGate(), [1]),
        (library.C3XGate(), [3, 1, 0, 2]),
        (library.QFTGate(3), [0, 3, 1]),
    ]:
        circuit.append(gate, wires)
    circuit.unitary(unitary_group.rvs(8, random_state=3), [1, 3, 0])
    circuit.append(library.RYGate(0.4).control(2, ctrl_state=1, annotated=True), [0, 1, 2])
    return circuit, Operator(circuit).reverse_qargs().data


def cirq_circuit():
    a, b, c, d = cirq.LineQubit.range(4)
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.FSimGate(0.3, 0.2)(d, a), cirq.T(a)), repetitions=-2)
    circuit = cirq.Circuit(
        inner, cirq.ry(0.3)(b).controlled_by(a, c, control_values=[0, 1]), cirq.CCZ(a, d, b) ** 0.3, cirq.qft(c, a, d)
    )
    return circuit, cirq.unitary(circuit)


def pennylane_circuit():
    tape = qml.tape.QuantumScript(
        [
            qml.QubitUnitary(unitary_group.rvs(8, random_state=2), [3, 0, 1]),
            qml.ctrl(qml.TrotterProduct(qml.X(0) + 0.4 * qml.Z(0) @ qml.Y(1), 0.7, order=2), 3),
            qml.MultiControlledX([0, 1, 3, 2], control_values=[1, 0, 1]),
            qml.adjoint(qml.DoubleExcitation(0.3, [0, 1, 2, 3])),
            qml.ctrl(qml.GlobalPhase(0.4), [1, 2]),
            qml.pow(qml.ISWAP([0, 2]), 0.3),
        ]
    )
    return tape, qml.matrix(tape, wire_order=range(4))


@pytest.mark.parametrize("make", [qiskit_circuit, cirq_circuit, pennylane_circuit])
def test_flattening_lowering_and_twirling_keep_the_unitary(make):
    circuit, expected = make()
    operations, _ = preps.record(circuit)
    assert np.allclose(qml.matrix(qml.tape.QuantumScript(operations), wire_order=range(4)), expected)
    flat = preps.flatten(operations, preps.Register(range(4)))
    real = lowering.merged(lowering.with_cz(lowering.twirled(lowering.lowered(flat), np.random.default_rng(0))))
    assert {gate.name for gate in real} == {"Rot", "CZ"}
    assert same(matrix(real, 4), expected) and same(matrix(gates.inverse(flat), 4), expected.conj().T)


def test_the_light_cone_drops_what_cannot_matter():
    def prep():
        entangled()
        qml.CNOT([2, 7])
        qml.RX(0.2, 8)

    problem = Problem(prep, "Z0")
    assert problem.unit([0]).cone.wires == (0, 1) and len(problem.unit([0]).cone.gates) == 2


@pytest.mark.parametrize("layers", [0, 1, 9])
def test_reported_size_is_the_circuits(layers):
    circuit = elf.Circuit(Problem(entangled, "Y1 X2").unit([0]), layers, (), 1, 0)
    plain = cirq.Circuit(circuit.to_cirq()[:-1].all_operations())
    assert circuit.program.size(layers) == (len(plain), sum(len(op.qubits) == 2 for op in plain.all_operations()))
