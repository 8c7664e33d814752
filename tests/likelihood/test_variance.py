import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import elf_pl as elf
from tests.helpers import angle, angle_lists, schemes

theory = elf.theory
ANGLES = np.array([1.1, 2.0, 0.4, 1.7, -0.8, 1.3])
MIXED = stats.norm(0.7, 0.1), stats.norm(2.0, 0.3)


def integral(function, low, high):
    return integrate.quad(function, low, high, epsabs=1e-12, limit=300)[0]


def posterior_variance(likelihoods, density, low, high):
    """Bayes' rule for each outcome, by adaptive integration."""
    total = 0
    for likelihood in likelihoods:
        m0, m1, m2 = (integral(lambda t, k=k, f=likelihood: t**k * f(t) * density(t), low, high) for k in range(3))
        total += m2 - m1**2 / m0
    return total


@pytest.mark.parametrize("scheme", ["af", "ab"])
@pytest.mark.parametrize(
    ("prior", "density", "low", "high"),
    [
        (elf.Gaussian(1, 0.1), stats.norm(1, 0.1).pdf, 0, 2),
        (elf.Gaussian(1, 0.6), stats.norm(1, 0.6).pdf, -5, 7),
        (elf.Uniform(0.3, 1.2), lambda t: 1 / 0.9, 0.3, 1.2),
        (elf.Uniform(), lambda t: 1 / np.pi, 0, np.pi),
        (
            elf.Mixture([elf.Gaussian(0.7, 0.1), MIXED[1]], [1, 3]),
            lambda t: (MIXED[0].pdf(t) + 3 * MIXED[1].pdf(t)) / 4,
            -1,
            5,
        ),
        (stats.beta(0.5, 2), stats.beta(0.5, 2).pdf, 0, 1),
        (stats.Normal(mu=2, sigma=0.2), stats.norm(2, 0.2).pdf, 0, 4),
    ],
)
def test_factor_gives_the_expected_posterior_variance(prior, density, low, high, scheme):
    outcomes = [lambda t, d=d: elf.outcome_probability(t, d, ANGLES, scheme, 0.9) for d in (0, 1)]
    before, after = (
        posterior_variance([lambda t: 1], density, low, high),
        posterior_variance(outcomes, density, low, high),
    )
    assert elf.variance_reduction(ANGLES, prior, scheme, 0.9) == pytest.approx((before - after) / before**2, rel=1e-5)
    b, chi = theory.expected_bias_and_chi(ANGLES, prior, scheme, 0.9)
    assert chi**2 / (1 - b**2) == pytest.approx((before - after) / before**2, rel=1e-5)


def test_samples_are_summed_exactly():
    rng = np.random.default_rng(0)
    values, weights = rng.normal(1, 0.2, 3000), rng.dirichlet(np.ones(3000))
    offsets, bias = values - weights @ values, elf.bias(values, ANGLES)
    expected = (weights @ (offsets * bias) / (weights @ offsets**2)) ** 2 / (1 - (weights @ bias) ** 2)
    assert elf.variance_reduction(ANGLES, elf.Samples(values, 5 * weights)) == pytest.approx(expected, rel=1e-9)


def test_any_finite_set_of_outcomes():
    outcomes = [lambda t, k=k: stats.binom.pmf(k, 3, np.cos(2 * t) ** 2) for k in range(4)] + [lambda t: 0 * t]
    found = theory.expected_posterior_variance(lambda t: np.array([f(t) for f in outcomes]), elf.Gaussian(1, 0.3))
    assert found == pytest.approx(posterior_variance(outcomes[:4], stats.norm(1, 0.3).pdf, -2, 4))
    with pytest.raises(ValueError, match="sum to 1"):
        theory.general_variance_reduction(lambda t: np.array([t, t]), elf.Uniform())


@given(angle_lists(5), angle, st.floats(0.01, 3), schemes)
def test_gaussian_forms_agree(angles, mean, cycles, scheme):
    prior = elf.Gaussian(mean, cycles / (len(angles) + 1))
    b, chi = theory.expected_bias_and_chi(angles, prior, scheme)
    assert np.allclose(theory.fourier_moments(angles, prior, scheme), (b, chi), atol=1e-9)
    assert np.allclose(theory.taylor_moments(angles, prior, scheme, terms=36), (b, chi), atol=1e-7)
    nearby = [theory.fourier_moments(angles, elf.Gaussian(mean + d, prior.std), scheme)[0] for d in (1e-6, -1e-6)]
    assert (nearby[0] - nearby[1]) / 2e-6 == pytest.approx(chi, abs=1e-6)


@pytest.mark.parametrize("scheme", ["af", "ab"])
@pytest.mark.parametrize(
    ("layers", "std"), [(3, 1e-9), (3, 0.2), (3, 0.7), (10_000, 1e-9), (10_000, 3e-5), (10_000, 2e-4)]
)
@pytest.mark.parametrize("fidelity", [1, 0.8])
def test_chebyshev_closed_form_at_the_extremes(layers, std, scheme, fidelity):
    prior = elf.Gaussian(0.9, std)
    found = elf.variance_reduction(elf.chebyshev_angles(layers), prior, scheme, fidelity)
    assert found == pytest.approx(theory.chebyshev_factor(prior, layers, scheme, fidelity), rel=1e-7)


@pytest.mark.parametrize("scheme", ["af", "ab"])
@pytest.mark.parametrize("std", [1e-14, 1e-9, 1e-3])
def test_dead_spots_give_zero_and_no_nan(scheme, std):
    angles = qml.numpy.array(elf.chebyshev_angles(4))
    for mean in theory.dead_spots(4, scheme):
        prior = elf.Gaussian(mean, std)
        assert 0 <= elf.variance_reduction(angles, prior, scheme) < 1e-5
        assert np.isfinite(qml.grad(elf.variance_reduction)(angles, prior, scheme)).all()
        assert theory.narrow_limit(mean, angles, scheme) == 0
        assert theory.fisher_information(mean, angles, scheme) == pytest.approx(81 if scheme == "af" else 16)


def test_a_prior_one_tiny_std_from_a_dead_spot():
    assert elf.variance_reduction(elf.chebyshev_angles(3), elf.Gaussian(np.pi / 7 + 1e-9, 1e-9)) == pytest.approx(
        24.5, rel=1e-5
    )


def test_a_constant_bias_teaches_nothing():
    assert elf.variance_reduction([0, 0], elf.Gaussian(1, 0.1), "ab") == pytest.approx(0, abs=1e-20)


@given(st.integers(1, 6), angle, st.floats(1e-3, 1), schemes)
def test_chebyshev_period_and_bounds(layers, mean, std, scheme):
    q = 2 * layers + 1 if scheme == "af" else layers
    here, shifted, top = (
        elf.variance_reduction(elf.chebyshev_angles(layers), elf.Gaussian(m, std), scheme)
        for m in (mean, mean + np.pi / q, np.pi / (2 * q))
    )
    assert here == pytest.approx(shifted, abs=1e-7)
    assert top == pytest.approx(theory.chebyshev_bound(std, layers, scheme), abs=1e-9)
    assert here - 1e-9 <= top <= theory.chebyshev_bound(std) * (1 + 1e-9)


@pytest.mark.parametrize("fidelity", [1, 0.7])
@pytest.mark.parametrize("scheme", ["af", "ab"])
def test_narrow_prior_gives_fisher_information(scheme, fidelity):
    low, middle, high = elf.outcome_probability(np.array([-1e-6, 0, 1e-6]) + 0.8, 0, ANGLES, scheme, fidelity)
    expected = ((high - low) / 2e-6) ** 2 / (middle * (1 - middle))
    assert theory.fisher_information(0.8, ANGLES, scheme, fidelity) == pytest.approx(expected)
    assert theory.narrow_limit(0.8, ANGLES, scheme, fidelity) == pytest.approx(expected)
    assert elf.variance_reduction(ANGLES, elf.Gaussian(0.8, 1e-9), scheme, fidelity) == pytest.approx(expected)


@given(angle_lists(2), angle, schemes)
def test_lhopital_table(angles, mean, scheme):
    d = [elf.bias_derivative(mean, angles, scheme, order) for order in range(8)]
    table = {
        0: (d[1] ** 2, 1 - d[0] ** 2),
        2: (2 * d[1] * d[3], -2 * d[0] * d[2]),
        3: (0, 0),
        4: (6 * d[3] ** 2 + 6 * d[1] * d[5], -6 * d[2] ** 2 - 6 * d[0] * d[4]),
        6: (90 * d[3] * d[5] + 30 * d[1] * d[7], -90 * d[2] * d[4] - 30 * d[0] * d[6]),
    }
    for order, row in table.items():
        assert np.allclose(theory.width_derivatives(angles, mean, order, scheme), row, atol=1e-6)


@given(angle_lists(1), angle, st.floats(0.01, 2))
def test_one_layer_ab_chebyshev_is_optimal(angles, mean, std):
    prior = elf.Gaussian(mean, std)
    assert elf.variance_reduction(angles, prior, "ab") <= theory.chebyshev_factor(prior, 1, "ab") + 1e-9
    certain = abs(theory.expected_bias_and_chi(angles, prior, "ab")[0]) > 1 - 1e-12
    assert not certain or np.allclose(np.sin(angles), 0, atol=1e-3)


@pytest.mark.parametrize("scheme", ["af", "ab"])
@pytest.mark.parametrize(
    "device", [qml.device("default.qubit"), "lightning.qubit", qml.device("default.mixed", wires=["a", "b"])]
)
def test_a_device_agrees_with_the_kernel_in_value_and_gradient(device, scheme):
    angles, prior = qml.numpy.array(ANGLES[:4]), elf.Gaussian(1.0, 0.05)
    kernel, circuits = (lambda x, d=d: elf.variance_reduction(x, prior, scheme, 0.9, d) for d in (None, device))
    assert circuits(angles) == pytest.approx(kernel(angles))
    assert np.allclose(qml.grad(circuits)(angles), qml.grad(kernel)(angles))


@pytest.mark.parametrize(
    "make",
    [
        lambda: elf.Gaussian(0, 0),
        lambda: elf.Gaussian(np.nan, 1),
        lambda: elf.Uniform(1, 1),
        lambda: elf.Samples([1, 1]),
        lambda: elf.Samples([1, 2], [1, -1]),
        lambda: elf.Mixture([]),
        lambda: elf.variance_reduction(ANGLES, stats.cauchy()),
        lambda: elf.variance_reduction(ANGLES, elf.Uniform(), fidelity=1.1),
    ],
)
def test_bad_priors(make):
    with pytest.raises(ValueError):
        make()
