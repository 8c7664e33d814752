import cirq
import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from tests.helpers import close, plain_bias

A, B, C = QUBITS = cirq.GridQubit.rect(1, 3, 4, 4)
CIRCUIT = cirq.Circuit(cirq.ry(0.9).on(A), cirq.CNOT(A, B), cirq.rx(0.5).on(B), cirq.CZ(B, C) ** 0.7, cirq.H(C))
STATE = np.array([0.1, 0.7j, -0.5, 0.5])


def exactly(circuit, observable):
    qubits = sorted(circuit.all_qubits())
    state = cirq.Simulator(dtype=np.complex128).simulate(circuit, qubit_order=qubits).final_state_vector
    return observable.expectation_from_state_vector(state, {qubit: place for place, qubit in enumerate(qubits)}).real


def test_a_circuit_keeps_its_grid_qubits_on_a_chip():
    def qubits_of(circuit, observable, **options):
        sampler = elf.CirqSampler("google:willow_pink", method="folded", seed=0, **options)
        ((value,),) = sampler.sample_expectation_values(circuit, observable, num_samples=400)
        assert value == pytest.approx(exactly(circuit, observable), abs=0.25)
        return set(sampler.last_results[0].provenance.qubits)

    word, own = cirq.Z(A) * cirq.Y(B), set(map(str, QUBITS))
    assert qubits_of(CIRCUIT, word) <= own and not qubits_of(CIRCUIT, word, keep_layout=False) <= own
    with pytest.warns(UserWarning, match="placed anew"):
        qubits_of(cirq.Circuit(cirq.ry(0.9).on(A), cirq.CNOT(A, C)), cirq.Z(C))


def test_a_leading_state_preparation_is_a_prep():
    circuit = cirq.Circuit(cirq.H(C), cirq.StatePreparationChannel(STATE).on(B, A), cirq.CNOT(C, A) ** 0.4)
    for word in (cirq.Z(A), cirq.X(A) * cirq.Y(B)):
        assert close(elf.estimate(circuit, word, 0.01, seed=0), exactly(circuit, word), 0.01)
    with pytest.raises(ValueError, match="StatePreparationChannel after other gates"):
        elf.estimate(cirq.Circuit(cirq.H(A), cirq.StatePreparationChannel(STATE).on(A, B)), cirq.Z(A))


def test_a_projector_is_an_observable_and_a_marked_set():
    marked, weighted = cirq.ProjectorString({C: 0, A: 1}), cirq.ProjectorString({B: 1}, coefficient=-0.5)
    both = cirq.ProjectorSum.from_projector_strings([marked, weighted])
    for observable in (marked, weighted, both):
        assert close(elf.estimate(CIRCUIT, observable, 0.01, seed=0), exactly(CIRCUIT, observable), 0.01)
    assert close(elf.estimate_probability(CIRCUIT, marked, precision=0.01, seed=0), exactly(CIRCUIT, marked), 0.01)
    ((value,),) = elf.CirqSampler(seed=0).sample_expectation_values(CIRCUIT, [both], num_samples=10**4)
    assert value == pytest.approx(exactly(CIRCUIT, both), abs=0.05)
    with pytest.raises(ValueError, match="no coefficient"):
        elf.estimate_probability(CIRCUIT, weighted)
    with pytest.raises(ValueError, match="Hermitian"):
        elf.estimate(CIRCUIT, cirq.ProjectorString({A: 1}, coefficient=1j))


@pytest.mark.parametrize("scheme", ["af", "ab"])
def test_a_template_is_a_circuit_on_the_users_qubits(scheme):
    angles, word, ancilla = [0.3, 1.1, -0.7, 2.0], cirq.Y(B) * cirq.X(C), cirq.GridQubit(5, 4)
    if scheme == "af":
        circuit, measured = elf.AncillaFree(angles, CIRCUIT, word).to_cirq(), word
    else:
        circuit, measured = elf.AncillaBased(angles, CIRCUIT, word, ancilla).to_cirq(), cirq.Z(ancilla)
    assert circuit.all_qubits() == {*QUBITS, *measured.qubits}
    assert exactly(circuit, measured) == pytest.approx(plain_bias(np.arccos(exactly(CIRCUIT, word)), angles, scheme))


def test_pennylanes_wires_become_line_and_named_qubits():
    prep = [qml.RY(0.4, 3), qml.CNOT([3, "a"])]
    circuit = elf.AncillaFree([0.3, 1.1], prep, qml.Z("a")).to_cirq()
    assert circuit.all_qubits() == {cirq.LineQubit(3), cirq.NamedQubit("a")}
    assert exactly(circuit, cirq.Z(cirq.NamedQubit("a"))) == pytest.approx(plain_bias(0.4, [0.3, 1.1], "af"))
    with pytest.raises(ValueError, match="batch"):
        elf.AncillaFree(np.ones((3, 2)), prep, qml.Z("a")).to_cirq()
