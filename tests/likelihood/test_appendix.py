import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import elf_pl as elf
from tests.helpers import angle, angle_lists, logical, schemes

appendix = elf.appendix


@given(st.text("pq", max_size=14))
def test_reduction_keeps_the_product_of_two_involutions(word):
    factors = {"p": np.diag([1.0, -1]), "q": logical(0.37, [])[0]}
    u, k, v = appendix.canonical_form(word)
    short = appendix.reduce_string(word)
    assert short == "p" * u + "qp" * k + "q" * v == appendix.reduce_string(word[::-1])[::-1]
    products = [np.linalg.multi_dot([np.eye(2), np.eye(2), *map(factors.get, text)]) for text in (word, short)]
    assert np.allclose(*products)


@pytest.mark.parametrize("n", range(1, 9))
def test_sizes_of_theta_and_xi(n):
    for u, k, v in itertools.product((0, 1), range(n + 1), (0, 1)):
        size = len(appendix.theta_set(n, u, k, v))
        assert size == appendix.theta_size(n, u, k, v)
        assert (size > 0) == (k <= (n - 1) // 2 - u * (n % 2))
    sizes = [len(appendix.xi_set(n, order)) for order in range(n + 2)]
    assert sizes == [appendix.xi_size(n, order) for order in range(n + 2)]
    assert sum(sizes) == 2**n and np.count_nonzero(sizes) == math.ceil(n / 2) + 1
    assert sizes[1] == (math.comb(n + 1, n // 2) if n % 2 else 2 * math.comb(n, n // 2 - 1))


def test_xi_is_closed_under_reversal():
    for order in range(6):
        strings = {bits for bits in appendix.xi_set(9, order) if bits[4] == "1"}
        assert strings == {bits[::-1] for bits in strings} != set()


@given(angle_lists(2), schemes)
def test_the_expansion_checks_the_kernel(angles, scheme):
    assert np.allclose(appendix.bias_expansion(angles, scheme), elf.fourier_coefficients(angles, scheme))


@given(angle, st.lists(angle, min_size=1, max_size=6))
def test_expansions_of_q(theta, angles):
    q, series = logical(theta, angles)[1], appendix.q00_expansion(angles)
    assert np.allclose(appendix.q_expansion(theta, angles), q)
    assert series @ np.cos(np.arange(len(series)) * theta) == pytest.approx(q[0, 0], abs=1e-12)


def test_an_expansion_that_would_not_finish_is_refused():
    with pytest.raises(ValueError, match="would not finish"):
        appendix.bias_expansion(np.ones(10))


@given(angle, angle_lists(3), st.integers(0, 1))
def test_decompositions_and_their_maximisers(theta, angles, index):
    grid = np.linspace(-np.pi, np.pi, 181)

    def along(function, places):
        return np.array([function([*angles[:index], x, *angles[index + 1 :]]) for x in places])

    def linear(x):
        return elf.bias(theta, x, "ab")

    c, s = appendix.cosine_sine(linear, angles, index)
    best, top = appendix.maximize_cosine_sine(c, s)
    assert np.allclose(along(linear, grid), c * np.cos(grid) + s * np.sin(grid))
    assert along(linear, [best])[0] == pytest.approx(top, abs=1e-12) and top >= along(linear, grid).max() - 1e-12
    # A product of two multilinear functions is multiquadratic, as the AF bias is.
    for quadratic in (lambda x: elf.bias(theta, x), lambda x: linear(x) * elf.bias(1.0, x, "ab")):
        c, s, b = appendix.cosine_sine_bias(quadratic, angles, index)
        best, top = appendix.maximize_cosine_sine_bias(c, s, b)
        assert np.allclose(along(quadratic, grid), c * np.cos(2 * grid) + s * np.sin(2 * grid) + b)
        assert abs(along(quadratic, [best])[0]) == pytest.approx(top, abs=1e-12)
        assert top >= abs(along(quadratic, grid)).max() - 1e-12
