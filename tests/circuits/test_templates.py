import cirq
import numpy as np
import pennylane as qml
import pytest
from scipy.stats import unitary_group

import elf_pl as elf
from tests.helpers import entangled, exact

ANGLES = np.array([0.7, 1.9, -0.4, 1.2])
STATE = unitary_group.rvs(8, random_state=0)[:, 0]
BASIS = unitary_group.rvs(4, random_state=1)


def wide():
    for wire in range(8):
        qml.RY(0.3 + 0.1 * wire, wire)
        qml.CNOT([wire, (wire + 1) % 8])


def named():
    qml.GlobalPhase(0.6)
    qml.BasisState(np.array([1, 0]), ["a", "b"])
    qml.IsingXY(0.8, ["a", "b"])
    qml.S("a")
    qml.SX("b")


CASES = {
    "8 wires": (wide, qml.Z(0) @ qml.Z(3) @ qml.X(7)),
    "labels, BasisState, phase": (named, -1 * qml.Z("a")),
    "StatePrep": (lambda: qml.StatePrep(STATE, [2, 0, 1]), qml.Y(0) @ qml.X(1)),
    "idle wire": (entangled, qml.Z(0) @ qml.Z(5)),
    "Hadamard": (entangled, qml.Hadamard(0) @ qml.Z(1)),
    "unbalanced matrix": (entangled, qml.Hermitian(BASIS @ np.diag([1, -1, 1, 1]) @ BASIS.conj().T, [2, 0])),
    "anticommuting sum": (entangled, 0.6 * qml.Z(0) - 0.8 * qml.X(0) @ qml.Y(1)),
}


def expectation(device, scheme, prep, observable, angles=ANGLES, work=(), **options):
    wires = list(
        qml.wires.Wires.all_wires([qml.tape.make_qscript(prep)().wires, observable.wires, qml.wires.Wires(work)])
    )

    @qml.qnode(qml.device(device, wires=wires + ["anc"] * (scheme == "ab")), **options)
    def circuit(angles):
        if scheme == "af":
            elf.AncillaFree(angles, prep, observable, work)
            return qml.expval(observable)
        elf.AncillaBased(angles, prep, observable, "anc", work)
        return qml.expval(qml.Z("anc"))

    return circuit if angles is None else circuit(angles)


@pytest.mark.slow
@pytest.mark.parametrize(
    "device", ["default.qubit", "lightning.qubit", "default.mixed", "cirq.simulator", "cirq.mixedsimulator"]
)
@pytest.mark.parametrize("scheme", ["af", "ab"])
@pytest.mark.parametrize("case", CASES)
def test_the_expectation_value_is_the_bias(device, scheme, case):
    prep, observable = CASES[case]
    angles = ANGLES[:2] if case == "8 wires" else ANGLES
    expected = elf.bias(np.arccos(exact(prep, observable)), angles, scheme)
    assert expectation(device, scheme, prep, observable, angles) == pytest.approx(
        expected, abs=1e-4 if "cirq" in device else 1e-9
    )


@pytest.mark.parametrize("scheme", ["af", "ab"])
@pytest.mark.parametrize(
    "observable",
    [
        qml.I(0),
        -qml.I(0),
        qml.SWAP([0, 2]),
        qml.CZ([1, 2]),
        2 * qml.Projector([1, 0], [0, 1]) - qml.I(0),
        qml.Hadamard(0) @ qml.Hadamard(2),
    ],
)
def test_other_hermitian_unitaries(scheme, observable):
    measured = qml.Hermitian(qml.matrix(observable), observable.wires)

    @qml.qnode(qml.device("default.qubit"))
    def circuit():
        if scheme == "ab":
            elf.AncillaBased(ANGLES, entangled, observable, "anc")
            return qml.expval(qml.Z("anc"))
        elf.AncillaFree(ANGLES, entangled, observable)
        return qml.expval(measured)

    assert circuit() == pytest.approx(
        elf.bias(np.arccos(np.clip(exact(entangled, measured), -1, 1)), ANGLES, scheme), abs=1e-7
    )


@pytest.mark.parametrize("scheme", ["af", "ab"])
@pytest.mark.parametrize("work", [["w"], ["w", "v", "u"]])
def test_work_wires_change_nothing(scheme, work):
    assert expectation("lightning.qubit", scheme, *CASES["8 wires"], work=work) == pytest.approx(
        expectation("lightning.qubit", scheme, *CASES["8 wires"])
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: elf.AncillaFree(ANGLES, entangled, qml.X(0) @ qml.Z(2), work_wires=["w"]),
        lambda: elf.AncillaFree(ANGLES[:2], qml.RY(qml.numpy.array(0.3), 0), qml.Z(0)),
        lambda: elf.AncillaBased(ANGLES[:2], *CASES["unbalanced matrix"], ancilla="anc"),
    ],
)
def test_valid_operations(make):
    op = make()
    qml.ops.functions.assert_valid(op, skip_capture=True)  # the templates do not support experimental program capture
    assert op.name in qml.drawer.tape_text(qml.tape.QuantumScript([op]))


@pytest.mark.parametrize("scheme", ["af", "ab"])
@pytest.mark.parametrize(
    ("device", "method"),
    [("default.qubit", "backprop"), ("default.qubit", "parameter-shift"), ("lightning.qubit", "adjoint")],
)
def test_gradient_in_the_angles(scheme, device, method):
    angles, theta = qml.numpy.array(ANGLES), np.arccos(exact(entangled, qml.Z(1)))
    circuit = expectation(device, scheme, entangled, qml.Z(1), None, diff_method=method)
    assert np.allclose(qml.grad(circuit)(angles), qml.grad(lambda x: elf.bias(theta, x, scheme))(angles))


@pytest.mark.parametrize("method", ["backprop", "parameter-shift"])
def test_gradient_in_the_prep(method):
    @qml.qnode(qml.device("default.qubit"), diff_method=method)
    def circuit(theta):
        elf.AncillaFree(ANGLES, qml.RY(theta, 0), qml.Z(0))
        return qml.expval(qml.Z(0))

    assert qml.grad(circuit)(qml.numpy.array(0.8)) == pytest.approx(elf.bias_derivative(0.8, ANGLES))


def test_a_cirq_prep_and_text_observable():
    a, b = cirq.GridQubit.rect(1, 2)
    op = elf.AncillaFree(ANGLES, cirq.Circuit(cirq.ry(0.8)(a), cirq.CNOT(a, b)), "Z1")
    assert list(op.wires) == [0, 1]
    assert exact(lambda: qml.apply(op), qml.Z(1)) == pytest.approx(elf.bias(0.8, ANGLES))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 2, 3], entangled, qml.Z(0), "a"), "odd"),
        (([1, np.nan], entangled, qml.Z(0), "a"), "NaN"),
        (([], entangled, qml.Z(0), "a"), "one layer"),
        ((ANGLES, entangled, qml.Z(0) + qml.Z(1), "a"), "unitary"),
        ((ANGLES, entangled, 2 * qml.Z(0), "a"), "unitary"),
        ((ANGLES, entangled, qml.S(0), "a"), "not Hermitian"),
        ((ANGLES, entangled, qml.Z(0), 1), "ancilla"),
        ((ANGLES, entangled, qml.Z(0), "a", ["a"]), "work_wires"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        elf.AncillaBased(*arguments)
