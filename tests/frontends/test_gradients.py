"""Derivatives on elf.qubit, against central differences of default.qubit's exact values."""

import warnings

import jax
import numpy as np
import pennylane as qml
import pytest
from autograd.tracer import getval
from scipy import optimize
from scipy.stats import unitary_group

from tests.frontends.gradient_cases import NAMES, circuit, rotation_matrix
from tests.helpers import Recording

GENERIC, ZEROS = [0.4, -0.7, 0.9], [0.0, 0.0, 0.0]
PRECISION = 1e-3
BAR = 6 * PRECISION  # a derivative sums several estimates
# Under autograd PennyLane cannot follow these matrices, on any device. At 0, FABLE's decomposition leaves gates out.
NOT_BY_AUTOGRAD = ["SpecialUnitary", "SpecialUnitary on two", "exp of a trainable sum", "HilbertSchmidt"]
REFUSED = {(name, x[0]) for name in (*NOT_BY_AUTOGRAD, "BasisRotation") for x in (GENERIC, ZEROS)} | {("FABLE", 0.0)}


def ours(function, **options):
    device = qml.device("elf.qubit", backend="emulator", precision=PRECISION, seed=0)
    return qml.QNode(function, device, **options)


def exact(function):
    return qml.QNode(function, qml.device("default.qubit"))


def slopes(name, x):
    node = exact(circuit(name))
    if name == "StatePrep, off the sphere":  # it has a derivative only where one is being taken
        return qml.jacobian(node)(qml.numpy.array(x))
    return np.stack([(node(x + step) - node(x - step)) / 2e-5 for step in 1e-5 * np.eye(3)], axis=-1)


@pytest.mark.slow
@pytest.mark.parametrize("x", [GENERIC, ZEROS], ids=["generic", "zeros"])
@pytest.mark.parametrize("name", [name for name in NAMES if name != "ControlledQubitUnitary"])
def test_autograd(name, x):
    jacobian = qml.jacobian(ours(circuit(name)))
    if (name, x[0]) in REFUSED:
        with pytest.raises(qml.exceptions.DeviceError, match="Write it in gates"):
            jacobian(qml.numpy.array(x))
    else:
        assert jacobian(qml.numpy.array(x)) == pytest.approx(slopes(name, x), abs=BAR)


BY_JAX = [*NOT_BY_AUTOGRAD, "ControlledQubitUnitary", "BasisRotation", "TrotterProduct", "Select", "ctrl of exp"]
BY_JAX += ["AmplitudeEmbedding", "broadcast", "var of a trainable matrix", "probs", "a trainable Hamiltonian"]
BY_JIT = ["exp of a sum", "AmplitudeEmbedding", "var of a trainable sum"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*stays unitary")
@pytest.mark.parametrize(("name", "jit"), [*((name, False) for name in BY_JAX), *((name, True) for name in BY_JIT)])
def test_jax(name, jit):
    with jax.experimental.enable_x64():
        jacobian = jax.jacobian(ours(circuit(name)))
        found = np.array((jax.jit(jacobian) if jit else jacobian)(jax.numpy.array(GENERIC)))
    assert found == pytest.approx(slopes(name, GENERIC), abs=BAR)


def trotter(t):
    qml.TrotterProduct(qml.X(0) + 0.5 * qml.Z(0), t, n=2)
    return qml.expval(qml.Z(0))


def selected(t):
    qml.H(0)
    qml.Select([qml.RX(t, 1), qml.RY(2 * t, 1)], [0])
    return qml.expval(qml.Z(1))


def exponential(t):
    qml.exp(qml.X(0), -1j * t)
    return qml.expval(qml.Z(0))


def variance(t):
    qml.RY(t, 0)
    return qml.var(qml.Z(0) + qml.Z(1) + qml.X(0))


T = qml.numpy.array(0.4)
KNOWN = {
    trotter: -1.405,
    selected: -np.sin(0.4) / 2 - np.sin(0.8),
    exponential: -2 * np.sin(0.8),
    variance: -2 * np.cos(0.8),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "bar"),
    [
        ({}, BAR),
        ({"diff_method": "finite-diff"}, 0.05),
        ({"diff_method": "hadamard", "gradient_kwargs": {"aux_wire": 5}}, BAR),
        ({"diff_method": "spsa", "gradient_kwargs": {"num_directions": 60, "sampler_rng": 0}}, 0.4),
    ],
    ids=["shift", "finite-diff", "hadamard", "spsa"],
)
@pytest.mark.parametrize("function", KNOWN)
def test_each_method(function, options, bar):
    assert qml.grad(ours(function, **options))(T) == pytest.approx(KNOWN[function], abs=bar)


def test_a_step_that_is_too_short_is_refused_or_pointed_out():
    def slope(step):
        return qml.grad(ours(exponential, diff_method="finite-diff", gradient_kwargs={"h": step}))(T)

    with pytest.raises(qml.exceptions.DeviceError, match="leave out h"):
        slope(1e-7)
    with pytest.warns(UserWarning, match=r"relative error of about 0\.05"):
        slope(0.02)
    assert slope(0.1) == pytest.approx(2 * (np.cos(0.9) - np.cos(0.8)) / 0.1, abs=0.06)  # the gate's angle is 2t


@pytest.mark.parametrize(
    "differentiate",
    [lambda node: qml.gradients.finite_diff(node)(T), lambda node: optimize.approx_fprime([0.4], lambda x: node(x[0]))],
)
def test_finite_differences_that_the_device_is_not_told_of_are_pointed_out(differentiate):
    with pytest.warns(UserWarning, match="finite difference between them is noise"):
        differentiate(ours(variance))


def test_a_trainable_matrix_gets_a_matrix():
    def function(matrix):
        qml.RY(0.4, 0)
        return qml.expval(qml.Hermitian(matrix, 0))

    state = np.array([np.cos(0.2), np.sin(0.2)])
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        found = qml.grad(ours(function))(qml.numpy.array([[1.0, 2.0], [2.0, 0.5]]))
    assert found == pytest.approx(np.outer(state, state), abs=BAR)


def test_a_matrix_that_may_stop_being_unitary():
    def function(matrix):
        qml.QubitUnitary(matrix, 0)
        return qml.expval(qml.Z(0))

    with pytest.raises(qml.exceptions.DeviceError, match="not unitary"):
        qml.grad(ours(function))(qml.numpy.eye(2))
    with pytest.warns(UserWarning, match="stays unitary"):
        jax.grad(ours(function))(jax.numpy.eye(2))


@pytest.mark.slow
@pytest.mark.parametrize("function", [trotter, variance])
def test_second_derivatives_need_no_option(function):
    expected = qml.grad(qml.grad(exact(function)))(T)
    # PennyLane leaves a second derivative in autograd's box, wherever a shifted value was squared.
    assert getval(qml.grad(qml.grad(ours(function)))(T)) == pytest.approx(expected, abs=3 * BAR)
    assert float(jax.hessian(ours(function))(0.4)) == pytest.approx(expected, abs=3 * BAR)


def test_a_second_derivative_of_a_matrix_is_refused():
    node = ours(lambda t: [qml.QubitUnitary(rotation_matrix(t), 0), qml.expval(qml.Z(0))][1])
    with pytest.raises(qml.exceptions.DeviceError, match="first derivatives only"):
        qml.grad(qml.grad(node))(T)


def test_what_is_only_traced_by_jit_is_not_refused():
    def function(features, t):
        qml.AmplitudeEmbedding(features, range(8), normalize=True)
        qml.RY(t, 0)
        return qml.expval(qml.Z(0))

    features = jax.numpy.arange(256.0)
    found = jax.jit(jax.grad(ours(function), argnums=1))(features, 0.4)
    assert float(found) == pytest.approx(float(jax.grad(exact(function), argnums=1)(features, 0.4)), abs=BAR)


def test_parameters_that_nobody_asks_about_cost_no_circuits():
    def function(t):
        qml.Rot(*qml.numpy.array(GENERIC), 0)
        return exponential(t)

    node = ours(function)
    with qml.Tracker(node.device) as tracker:
        qml.grad(node)(T)
    assert tracker.totals["executions"] == 3


def test_a_dense_matrix_becomes_the_right_gates_under_jit():
    matrix = unitary_group.rvs(8, random_state=7)

    def function(t):
        qml.RY(t, 0)
        qml.QubitUnitary(matrix, range(3))
        return qml.expval(qml.Z(0))

    node = qml.QNode(function, qml.device("elf.qubit", backend=Recording(), precision=0.01, shorten=True, seed=0))
    assert float(jax.jit(node)(0.4)) == pytest.approx(exact(function)(0.4), abs=0.02)
