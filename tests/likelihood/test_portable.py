"""JAX and Torch are no dependencies, so their tests run only where they are installed."""

import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from tests.helpers import plain_bias

PRIOR, ANGLES, THETA = (
    elf.Gaussian(1.1, 0.1),
    np.array([[0.3, 1.2, 2.0, 0.7], [1.0, 0.4, 0.2, 2.5]]),
    np.array([0.2, 0.9, 2.0]),
)


def objective(scheme):
    return lambda angles: elf.variance_reduction(angles, PRIOR, scheme, 0.9) + elf.bias(0.8, angles, scheme)


@pytest.mark.parametrize("scheme", ["af", "ab"])
def test_a_batch_of_angles(scheme):
    assert np.allclose(elf.bias(THETA, ANGLES, scheme), [[plain_bias(t, row, scheme) for t in THETA] for row in ANGLES])
    gradient = qml.grad(lambda angles: objective(scheme)(angles).sum())(qml.numpy.array(ANGLES))
    assert np.allclose(gradient, [qml.grad(objective(scheme))(qml.numpy.array(row)) for row in ANGLES])


def test_the_templates_broadcast():
    @qml.qnode(qml.device("default.qubit"))
    def circuit(scheme):
        if scheme == "af":
            elf.AncillaFree(ANGLES, qml.RY(0.8, 0), qml.Z(0))
        else:
            elf.AncillaBased(ANGLES, qml.RY(0.8, 1), qml.Z(1), 0)
        return qml.expval(qml.Z(0))

    for scheme in ("af", "ab"):
        assert np.allclose(circuit(scheme), [plain_bias(0.8, row, scheme) for row in ANGLES])


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["af", "ab"])
def test_jax(scheme):
    jax = pytest.importorskip("jax")
    expected = qml.grad(objective(scheme))(qml.numpy.array(ANGLES[0]))
    assert np.allclose(jax.jit(jax.grad(objective(scheme)))(ANGLES[0]), expected, atol=2e-3)
    assert np.allclose(elf.bias(THETA, jax.numpy.array(ANGLES), scheme), elf.bias(THETA, ANGLES, scheme), atol=1e-5)
    assert np.allclose(jax.vmap(objective(scheme))(ANGLES), objective(scheme)(ANGLES), atol=1e-3)
    assert jax.grad(lambda t: elf.bias(t, ANGLES[0], scheme))(0.8) == pytest.approx(
        elf.bias_derivative(0.8, ANGLES[0], scheme), abs=1e-5
    )


@pytest.mark.parametrize("scheme", ["af", "ab"])
def test_torch(scheme):
    torch = pytest.importorskip("torch")
    angles = torch.tensor(ANGLES, requires_grad=True)
    objective(scheme)(angles).sum().backward()
    assert np.allclose(angles.grad, [qml.grad(objective(scheme))(qml.numpy.array(row)) for row in ANGLES])
    assert np.allclose(elf.bias(torch.tensor(THETA), ANGLES[0], scheme), elf.bias(THETA, ANGLES[0], scheme))
    with pytest.raises(ValueError, match="finite"):
        elf.bias(0.3, angles * np.nan)
