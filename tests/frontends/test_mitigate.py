import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from tests.helpers import close, pair


def circuit(angle):
    qml.RY(angle, "a")
    qml.RY(0.2, "b")
    qml.CNOT(["a", "b"])
    return qml.expval(qml.Z("b"))


def test_the_noise_of_the_qnodes_own_device_is_taken_out():
    model = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.DepolarizingChannel(0.06, op.wires[1])})
    noisy = qml.QNode(circuit, qml.add_noise(qml.device("default.mixed", wires=["a", "b"]), model))
    mitigated, truth = elf.mitigate(noisy, precision=0.02, seed=0), np.cos(0.5) * np.cos(0.2)
    assert mitigated(0.5) == pytest.approx(truth, abs=0.04) and close(*mitigated.device.last_results, truth, 0.02)
    assert abs(noisy(0.5) - truth) > 0.06


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"diff_method": "backprop"}, {"shots": 10}])
def test_it_keeps_its_transforms_and_its_gradient(options):
    own = qml.transform(lambda tape: ([tape], lambda results: 2 * results[0]))
    mitigated = elf.mitigate(precision=2e-3, seed=0)(own(qml.QNode(circuit, qml.device("default.qubit"), **options)))
    assert qml.grad(mitigated)(qml.numpy.array(0.5)) == pytest.approx(-2 * np.sin(0.5) * np.cos(0.2), abs=0.02)


@pytest.mark.parametrize(
    ("qnode", "options", "message"),
    [
        (pair, {}, "takes a QNode"),
        (qml.QNode(circuit, qml.device("default.qubit")), {"backend": "cirq"}, "from the QNode's device"),
        (qml.QNode(circuit, qml.device("default.qubit")), {"precison": 0.1}, "precision"),
        (qml.QNode(circuit, qml.device("elf.qubit")), {}, "already"),
    ],
)
def test_bad_input_is_refused(qnode, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        elf.mitigate(qnode, **options)
