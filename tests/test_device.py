import numpy as np
import pennylane as qml
import pytest

from tests.helpers import H2_ENERGY, h2


def circuit(x, y):
    qml.StronglyEntanglingLayers(qml.numpy.full((1, 2, 3), 0.3, requires_grad=False), ["a", "b"])
    qml.RY(x, "a")
    qml.CRX(y, ["a", "b"])
    return qml.expval(qml.Z("a") @ qml.X("b") + 0.5 * qml.Y("b")), qml.expval(qml.Projector([1], "a"))


def both(function, **options):
    device = qml.device("elf.qubit", backend="default.qubit", precision=1e-3, seed=0, **options)
    return device, qml.QNode(function, device), qml.QNode(function, qml.device("default.qubit"))


def test_measurements_broadcasting_and_the_tracker():
    device, ours, reference = both(circuit)
    x = np.array([0.3, 1.2, 2.0])
    with qml.Tracker(device) as tracker:
        found = ours(x, 0.4)
    assert np.shape(found) == (2, 3) and np.allclose(found, reference(x, 0.4), atol=4e-3)
    assert [r.value for r in device.last_results] == np.transpose(found).ravel().tolist()
    assert tracker.totals["batches"] == 1 and tracker.totals["executions"] == 3
    assert tracker.totals["queries"] == sum(r.queries for r in device.last_results)


def test_parameter_shift_gradient():
    _, ours, reference = both(single)
    point = qml.numpy.array(0.7), qml.numpy.array(1.1)
    assert np.allclose(qml.grad(ours)(*point), qml.grad(reference)(*point), atol=4e-3)


def single(x, y):
    qml.RY(x, 0)
    qml.CRX(y, [0, 1])
    return qml.expval(qml.Z(0) + 0.5 * qml.Y(1))


def test_the_seed_fixes_a_sequence_of_different_runs():
    first, second = ([node(0.3, 0.4) for _ in range(2)] for node in (both(single)[1], both(single)[1]))
    assert first == second and first[0] != first[1]


def test_vqe_of_h2_converges():
    hamiltonian = h2()[1]

    @qml.qnode(qml.device("elf.qubit", precision=2e-3, seed=0))
    def energy(angle):
        qml.BasisState(np.array([1, 1, 0, 0]), range(4))
        qml.DoubleExcitation(angle, range(4))
        return qml.expval(hamiltonian)

    angle, optimiser = qml.numpy.array(0.0), qml.GradientDescentOptimizer(1.0)
    for _ in range(4):
        angle = optimiser.step(energy, angle)
    assert qml.QNode(energy.func, qml.device("default.qubit"))(angle) == pytest.approx(H2_ENERGY, abs=2e-4)


@pytest.mark.parametrize("measure", [lambda: qml.probs(0), lambda: qml.var(qml.Z(0)), qml.state])
def test_other_measurements_are_refused(measure):
    with pytest.raises(qml.exceptions.DeviceError, match=r"qml\.expval"):
        both(lambda: [qml.H(0), measure()][1])[1]()


def test_other_refusals_and_warnings():
    with pytest.raises(ValueError, match="measurement in its middle"):
        both(lambda: [qml.measure(0), qml.H(0), qml.expval(qml.Z(0))][2])[1]()
    with pytest.raises(ValueError, match="shots"):
        qml.set_shots(both(single)[1], 100)(0.1, 0.2)
    with pytest.raises(qml.exceptions.WireError):
        both(single, wires=1)[1](0.1, 0.2)
    for options in ({"precision": -1}, {"backend": "nope"}, {"journal": "x"}, {"shots": 10}):
        with pytest.raises(ValueError, match=next(iter(options))):
            qml.device("elf.qubit", **options)
    with pytest.warns(UserWarning, match="max_queries"):
        both(single, max_queries=50)[1](0.1, 0.2)
