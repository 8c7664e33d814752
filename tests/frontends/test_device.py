import numpy as np
import pennylane as qml
import pytest

from tests.helpers import H2_ENERGY, Recording, h2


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


@pytest.mark.parametrize(
    "measure",
    [
        lambda: qml.var(qml.Z(0) @ qml.Y(1)),
        lambda: qml.var(2 * qml.Z(0) - qml.Y(1) + qml.X(0) + 3),
        lambda: qml.var(qml.Projector([1], 0)),
        lambda: qml.var(qml.Hermitian(np.diag([1.0, 2, 4, 0]), [0, 1])),
        lambda: qml.var(qml.I(0)),
        lambda: qml.probs([1, 0]),
        lambda: qml.probs(op=qml.X(0) @ qml.Y(1)),
        qml.probs,
    ],
)
def test_variances_and_probabilities(measure):
    _, ours, reference = both(lambda: [qml.RX(0.4, 1), qml.RY(0.7, 0), qml.CRX(1.1, [0, 1]), measure()][-1])
    assert np.shape(ours()) == np.shape(reference()) and np.allclose(ours(), reference(), atol=4e-3)


@pytest.mark.parametrize(
    "make", [lambda: qml.QNGOptimizer(0.1), lambda: qml.QNSPSAOptimizer(0.05, finite_diff_step=0.3, seed=0)]
)
def test_natural_gradient_optimisers(make):
    _, ours, reference = both(lambda angles: single(*angles))
    start = qml.numpy.array([0.7, 1.1])
    assert np.allclose(make().step(ours, start), make().step(reference, start), atol=0.05)


def test_a_gradient_waits_as_often_as_one_value():
    backend = Recording()
    node = qml.QNode(single, qml.device("elf.qubit", backend=backend, max_rounds=6, seed=0))
    with qml.Tracker(node.device) as tracker:
        qml.grad(node)(qml.numpy.array(0.7), qml.numpy.array(1.1))
    assert tracker.totals["executions"] == 7 and tracker.totals["batches"] == 2
    assert tracker.totals["rounds"] == len(backend.batches) <= 12


@pytest.mark.parametrize(
    ("measure", "advice"),
    [
        (qml.state, r"qml\.expval"),
        (qml.sample, r"qml\.probs"),
        (lambda: qml.probs(range(9)), "8 wires"),
        (lambda: [qml.BitFlip(0.1, 0), qml.expval(qml.Z(0))][1], "noise on the backend"),
    ],
)
def test_what_has_no_meaning_is_refused_with_advice(measure, advice):
    with pytest.raises(qml.exceptions.DeviceError, match=advice):
        both(lambda: [qml.H(0), measure()][1])[1]()


def test_other_refusals_and_warnings():
    with pytest.raises(ValueError, match="measurement in its middle"):
        both(lambda: [qml.measure(0), qml.H(0), qml.expval(qml.Z(0))][2])[1]()
    with pytest.raises(ValueError, match="shots"):
        qml.set_shots(both(single)[1], 100)(0.1, 0.2)
    with pytest.raises(qml.exceptions.WireError):
        both(single, wires=1)[1](0.1, 0.2)
    for options in ({"precision": -1}, {"backend": "nope"}, {"journal": "no folder/journal"}, {"shots": 10}):
        with pytest.raises(ValueError, match=next(iter(options))):
            qml.device("elf.qubit", **options)
    with pytest.warns(UserWarning, match="max_queries"):
        both(single, max_queries=50)[1](0.1, 0.2)
