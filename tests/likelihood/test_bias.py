import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st

import elf_pl as elf
from tests.helpers import angle, angle_lists, logical, plain_bias, schemes


def slopes(function, point, step=1e-6):
    return np.array([(function(point + e) - function(point - e)) / (2 * step) for e in step * np.eye(len(point))])


@given(angle, angle_lists(6), schemes)
def test_bias_is_the_matrix_product(theta, angles, scheme):
    assert elf.bias(theta, angles, scheme) == pytest.approx(plain_bias(theta, angles, scheme), abs=1e-12)


@given(angle, st.lists(angle, max_size=7))
def test_q_for_any_number_of_angles(theta, angles):
    assert np.allclose(elf.theory.q_matrix(theta, angles), logical(theta, angles)[1])


@given(angle, angle_lists(4))
def test_both_biases_are_entries_of_q(theta, angles):
    mirrored = [*angles, np.pi / 2, *(-x for x in reversed(angles))]
    assert 1j * elf.theory.q00(theta, mirrored) == pytest.approx(elf.bias(theta, angles), abs=1e-12)
    assert elf.theory.q00(theta, angles).real == pytest.approx(elf.bias(theta, angles, "ab"), abs=1e-12)


@pytest.mark.parametrize("layers", [1, 2, 7, 10_000])
def test_chebyshev_angles_give_one_cosine(layers):
    theta, angles = np.linspace(0, np.pi, 12).reshape(3, 4), elf.chebyshev_angles(layers)
    assert np.allclose(elf.bias(theta, angles), np.cos((2 * layers + 1) * theta), atol=1e-10, rtol=0)
    assert np.allclose(elf.bias(theta, angles, "ab"), (-1) ** layers * np.cos(layers * theta), atol=1e-10, rtol=0)
    assert np.allclose(elf.theory.chebyshev_bias(theta, layers, "ab"), elf.bias(theta, angles, "ab"))


def test_no_layers_is_direct_sampling():
    assert elf.bias(0.4, []) == pytest.approx(np.cos(0.4))
    assert np.allclose(elf.fourier_coefficients([]), [0, 1])
    assert elf.outcome_probability(0.4, 1, [], fidelity=0.8) == pytest.approx((1 - 0.8 * np.cos(0.4)) / 2)


@given(angle, angle_lists(12), schemes, st.integers(0, 4))
def test_series_and_derivatives_agree_with_the_bias(theta, angles, scheme, order):
    series = elf.fourier_coefficients(angles, scheme)
    k = np.arange(len(series))
    assert len(series) == (len(angles) + 2 if scheme == "af" else len(angles) // 2 + 1)
    assert series @ np.cos(k * theta) == pytest.approx(plain_bias(theta, angles, scheme), abs=1e-12)
    expected = (series * k**order) @ np.cos(k * theta + order * np.pi / 2)
    assert elf.bias_derivative(theta, angles, scheme, order) == pytest.approx(expected, abs=1e-8)
    assert series[-1] == pytest.approx(elf.theory.leading_coefficient(angles, scheme), abs=1e-12)


@given(angle_lists(1), schemes)
def test_one_layer_closed_form(angles, scheme):
    assert np.allclose(elf.theory.one_layer_coefficients(angles, scheme), elf.fourier_coefficients(angles, scheme))


@given(angle, angle_lists(4), schemes)
def test_gradients(theta, angles, scheme):
    point = qml.numpy.array([theta, *angles])

    def function(p):
        return elf.bias(p[0], p[1:], scheme) + elf.fourier_coefficients(p[1:], scheme)[:2] @ np.array([0.7, -2])

    assert np.allclose(qml.grad(function)(point), slopes(function, point), atol=1e-6)


def test_second_derivatives_are_refused_and_not_silently_zero():
    with pytest.raises(NotImplementedError, match="first derivatives"):
        qml.jacobian(qml.grad(lambda x: elf.bias(0.3, x)))(qml.numpy.array([0.2, 0.5]))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0.1, [1, 2, 3]), "odd"),
        ((0.1, [1, np.nan]), "NaN"),
        ((np.nan, [1, 2]), "NaN"),
        ((0.1, [], "ab"), "one layer"),
        ((0.1, [1, 2], "x"), "scheme"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        elf.bias(*arguments)
