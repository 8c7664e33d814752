"""A gradient's shots go to the terms that each gate reaches."""

import numpy as np
import pennylane as qml
import pytest

from benchmarks.testbeds.studies import qaoa_cost
from elf_pl.frontends.pennylane_device.weighed_shifts import weighed

WIRES = 5
ONE_WIRE = [qml.RX, qml.RY, qml.RZ, qml.PhaseShift]
TWO_WIRES = [qml.IsingZZ, qml.IsingXX, qml.IsingXY, qml.CRX, qml.CRZ, qml.SingleExcitation, qml.ControlledPhaseShift]
FIXED = [qml.CNOT, qml.CZ, qml.SWAP, lambda wires: qml.S(wires[0]), lambda wires: qml.H(wires[0])]


def random_tape(rng):
    gates = [qml.Rot(*rng.normal(size=3), wire) for wire in range(WIRES)]
    for _ in range(3):
        one, two, fixed = (kinds[rng.integers(len(kinds))] for kinds in (ONE_WIRE, TWO_WIRES, FIXED))
        first, second = (rng.permutation(WIRES)[:2].tolist() for _ in range(2))
        gates += [one(rng.normal(), second[0]), two(rng.normal(), first), fixed(second)]
    words = [letter(wire) for letter in (qml.X, qml.Y, qml.Z) for wire in range(WIRES)] + [qml.Z(0) @ qml.X(3)]
    measurements = [qml.expval(qml.dot(rng.normal(size=len(words)), words) + 2), qml.probs(0), qml.expval(qml.Z(4))]
    parameters = sum(len(gate.data) for gate in gates)
    return qml.tape.QuantumScript(gates, measurements, trainable_params=list(range(parameters)))


@pytest.mark.parametrize("seed", range(12))
def test_exact_values_give_the_exact_gradient(seed):
    tape, device = random_tape(np.random.default_rng(seed)), qml.device("default.qubit")
    shifted, answer = qml.gradients.param_shift(tape)
    narrowed, our_answer = weighed(tape, shifted, answer)
    for ours, plain in zip(our_answer(device.execute(narrowed)), answer(device.execute(shifted)), strict=True):
        assert np.array(ours) == pytest.approx(np.array(plain), abs=1e-10)
    terms = [sum(len(own.observables[0].pauli_rep) for own in tapes) for tapes in (narrowed, shifted)]
    assert terms[0] < 0.8 * terms[1]


def on_our_device():
    return qml.device("elf.qubit", backend="default.qubit", precision=0.02, seed=0)


def test_each_shift_of_qaoa_measures_the_edges_beside_its_gate():
    device, angles = on_our_device(), qml.numpy.array([0.7, 0.9])
    slopes = qml.grad(qaoa_cost(device, 6))(angles)
    assert slopes == pytest.approx(qml.grad(qaoa_cost(qml.device("default.qubit"), 6))(angles), abs=0.05)
    edges = [sum(term.label.count("Z") for term in result.terms) / 2 for result in device.last_results]
    assert edges == [3] * 12 + [2] * 12


def test_the_small_coefficients_of_a_rule_get_few_shots():
    @qml.qnode(device := on_our_device())
    def cost(angle):
        qml.H(0)
        qml.CRY(angle, [0, 1])
        qml.RY(1.3, 1)
        return qml.expval(qml.Z(1))

    assert qml.grad(cost)(qml.numpy.array(0.4)) == pytest.approx(-np.sin(1.7) / 2, abs=0.03)
    near, _, far, _ = (abs(result.terms[0].coefficient) for result in device.last_results)
    assert (near / far) ** 2 == pytest.approx(3 + 2 * np.sqrt(2))  # the ratio of the four-term rule's coefficients


def test_a_gate_that_reaches_no_term_buys_nothing():
    @qml.qnode(device := on_our_device())
    def cost(angle):
        qml.RX(0.5, 0)
        qml.RZ(angle, 0)
        return qml.expval(qml.Z(0))

    assert qml.grad(cost)(qml.numpy.array(0.4)) == 0
    assert sum(result.shots for result in device.last_results) == 0


def test_a_users_own_shifts_give_the_gradient():
    @qml.qnode(on_our_device(), gradient_kwargs={"shifts": [(1.0,), (1.2,)]})
    def cost(angles):
        qml.RX(angles[0], 0)
        qml.RX(angles[1], 1)
        return qml.expval(qml.Z(0) + qml.Z(1))

    assert qml.grad(cost)(qml.numpy.array([0.4, 0.9])) == pytest.approx(-np.sin([0.4, 0.9]), abs=0.06)
