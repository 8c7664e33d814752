"""The paper's operators, general forms, limits and closed forms. ``docs/theory.md`` maps them to its equations."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from elf_pl import _checks
from elf_pl._checks import Floats
from elf_pl.likelihood import kernel
from elf_pl.likelihood.bias import (
    bias_derivative,
    chances,
    chebyshev_bias,
    checked_angles,
    degree,
    fourier_coefficients,
    plain,
)
from elf_pl.likelihood.priors import Gaussian, as_prior
from elf_pl.likelihood.variance import moments, rule_for

__all__ = [
    "chebyshev_bias",
    "chebyshev_bound",
    "chebyshev_factor",
    "dead_spots",
    "expected_bias_and_chi",
    "expected_posterior_variance",
    "fisher_information",
    "fourier_moments",
    "general_variance_reduction",
    "leading_coefficient",
    "narrow_limit",
    "one_layer_coefficients",
    "q00",
    "q_matrix",
    "taylor_moments",
    "width_derivatives",
]


def q_matrix(theta: Any, angles: Any) -> Any:
    """Return Q = ... V(z2) U(z1) in the basis (|A>, |A-perp>), for any number of angles: shape (..., 2, 2).

    Args:
        theta: arccos <A|P|A>.

    >>> elf.theory.q_matrix(np.array([0.1, 0.2, 0.3]), [0.4, 1.1]).shape
    (3, 2, 2)
    """
    theta = _checks.finite("theta", theta)
    state = kernel.evolve(kernel.frame(plain(theta), 0), plain(_checks.finite("angles", angles)))
    a, b = state[0] + 1j * state[1], state[2] + 1j * state[3]
    return np.stack([a, -b.conj(), b, a.conj()], axis=-1).reshape(*theta.shape, 2, 2)


def q00(theta: Any, angles: Any) -> Any:
    """Return <A|Q|A>, for any number of angles.

    Args:
        theta: arccos <A|P|A>.

    >>> round(float(elf.theory.q00(0.3, elf.chebyshev_angles(2)).real), 6)  # cos(2 * 0.3)
    0.825336
    """
    return q_matrix(theta, angles)[..., 0, 0][()]


def one_layer_coefficients(angles: Any, scheme: str = "af") -> Floats:
    """Return the cosine series of the L = 1 bias in closed form.

    Args:
        angles: in the order they are applied.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).

    >>> np.allclose(elf.theory.one_layer_coefficients([0.4, 1.1]), elf.fourier_coefficients([0.4, 1.1]))
    True
    """
    if len(checked_angles(angles, scheme)) != 2:
        raise ValueError(f"one layer has two angles, got {len(angles)}")
    (c1, c2), (s1, s2) = np.cos(angles), np.sin(angles)
    if scheme == "ab":
        return np.array([c1 * c2, -s1 * s2])
    return np.array([2 * c1 * s1 * c2 * s2, c1**2 + (s1 * c2) ** 2, -2 * c1 * s1 * c2 * s2, (s1 * s2) ** 2])


def leading_coefficient(angles: Any, scheme: str = "af") -> float:
    """Return the coefficient of cos(q theta) in closed form.

    Args:
        angles: in the order they are applied.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).

    >>> round(elf.theory.leading_coefficient(elf.chebyshev_angles(2)), 6)
    1.0
    """
    product = float(np.prod(np.sin(checked_angles(angles, scheme))))
    return product**2 if scheme == "af" else (-1) ** (len(angles) // 2) * product


def general_variance_reduction(likelihood: Callable[[Floats], Any], prior: Any, *, degree: int = 64) -> float:
    """Return V for any finite set of outcomes.

    Args:
        likelihood: maps n thetas to the probabilities of the outcomes, of shape (outcomes, n).
        prior: what is known of theta.
        degree: the highest frequency in theta that the likelihood holds.

    >>> def one_shot(theta):
    ...     return np.array([np.cos(theta / 2) ** 2, np.sin(theta / 2) ** 2])
    >>> round(elf.theory.general_variance_reduction(one_shot, elf.Gaussian(np.pi / 2, 0.1)), 2)  # exp(-0.01)
    0.99
    """
    prior = as_prior(prior)
    offsets, weights = prior.quadrature(_checks.whole("degree", degree, 1))
    table = _checks.finite("the likelihood", likelihood(prior.mean + offsets))
    if table.shape[1:] != offsets.shape or table.min() < -1e-12 or not np.allclose(table.sum(axis=0), 1):
        raise ValueError("likelihood must return one row for each outcome, and each column must sum to 1")
    chance, shift = table @ weights, table @ (weights * offsets)
    return float(np.sum(shift[chance > 0] ** 2 / chance[chance > 0]) / prior.std**4)


def expected_posterior_variance(likelihood: Callable[[Floats], Any], prior: Any, *, degree: int = 64) -> float:
    """Return sigma^2 (1 - sigma^2 V). The arguments are those of :func:`general_variance_reduction`.

    Args:
        likelihood: maps thetas to the probabilities of the outcomes.
        prior: what is known of theta.
        degree: the highest frequency in theta that the likelihood holds.

    >>> def one_shot(theta):
    ...     return np.array([np.cos(theta / 2) ** 2, np.sin(theta / 2) ** 2])
    >>> round(elf.theory.expected_posterior_variance(one_shot, elf.Gaussian(np.pi / 2, 0.1)), 4)
    0.0099
    """
    variance = as_prior(prior).std ** 2
    return variance * (1 - variance * general_variance_reduction(likelihood, prior, degree=degree))


def expected_bias_and_chi(angles: Any, prior: Any, scheme: str = "af", fidelity: float = 1.0) -> tuple[float, float]:
    """Return b and chi for any prior. Noise scales both by the fidelity.

    Args:
        angles: in the order they are applied.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).

    >>> b, chi = elf.theory.expected_bias_and_chi(elf.chebyshev_angles(1), elf.Gaussian(0.5, 1e-4))
    >>> round(b, 3), round(chi, 3)  # cos(1.5), and -3 sin(1.5)
    (0.071, -2.992)
    """
    angles, fidelity = checked_angles(angles, scheme), _checks.fraction("fidelity", fidelity)
    zero, one, chi = moments(angles, rule_for(as_prior(prior), degree(len(angles) // 2, scheme)), scheme)
    return fidelity * (zero - one), fidelity * chi


def _gaussian(prior: Any) -> Gaussian:
    if not isinstance(prior, Gaussian):
        raise TypeError(f"this form holds for a Gaussian prior only, got {prior!r}")
    return prior


def fourier_moments(angles: Any, prior: Gaussian, scheme: str = "af") -> tuple[float, float]:
    """Return b and chi for a Gaussian prior, from the damped cosine series.

    Args:
        angles: in the order they are applied.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).

    >>> b, chi = elf.theory.fourier_moments(elf.chebyshev_angles(1), elf.Gaussian(0.5, 0.1))
    >>> round(b, 4)  # exp(-0.045) cos(1.5)
    0.0676
    """
    series = fourier_coefficients(angles, scheme)
    order = np.arange(len(series))
    damped = series * np.exp(-((order * _gaussian(prior).std) ** 2) / 2)
    return float(damped @ np.cos(order * prior.mean)), float(-(order * damped) @ np.sin(order * prior.mean))


def _smoothed(angles: Any, mean: float, scheme: str, terms: int) -> tuple[Floats, Floats]:
    """Return the coefficients of b and of chi as power series in sigma^2."""
    flat = plain(checked_angles(angles, scheme))
    series = kernel.taylor(np.array([mean]), flat, scheme == "ab", 2 * terms - 1)[0]
    odd = np.arange(1, 2 * terms, 2.0)
    return series[::2] * np.cumprod(odd) / odd, series[1::2] * np.cumprod(odd)


def taylor_moments(angles: Any, prior: Gaussian, scheme: str = "af", *, terms: int = 16) -> tuple[float, float]:
    """Return b and chi for a Gaussian prior, from the Taylor series. It needs about 8 + 3 (q sigma)^2 ``terms``.

    Args:
        angles: in the order they are applied.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).

    >>> b, chi = elf.theory.taylor_moments(elf.chebyshev_angles(1), elf.Gaussian(0.5, 0.1))
    >>> round(b, 4)  # exp(-0.045) cos(1.5)
    0.0676
    """
    b, chi = _smoothed(angles, _gaussian(prior).mean, scheme, _checks.whole("terms", terms, 1))
    return float(np.polyval(b[::-1], prior.std**2)), float(np.polyval(chi[::-1], prior.std**2))


def width_derivatives(angles: Any, mean: float, order: int, scheme: str = "af") -> tuple[float, float]:
    """Return the derivatives in sigma, at 0, of chi^2 and of 1 - b^2: the two sides of L'Hopital's rule.

    Args:
        angles: in the order they are applied.
        mean: of the Gaussian prior.
        order: of the derivatives.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).

    >>> np.round(elf.theory.width_derivatives(elf.chebyshev_angles(1), np.pi / 2, order=0), 6)
    array([9., 1.])
    """
    half = _checks.whole("order", order) // 2
    b, chi = _smoothed(angles, _checks.real("mean", mean), scheme, half + 1)
    scale = 0.0 if order % 2 else float(math.factorial(order))
    return scale * float(chi @ chi[::-1]), (order == 0) - scale * float(b @ b[::-1])


def _fisher(theta: Any, angles: Any, scheme: str, fidelity: float, by_continuity: bool) -> Any:
    slope, f2 = bias_derivative(theta, angles, scheme), _checks.fraction("fidelity", fidelity) ** 2
    zero, one = chances(theta, angles, scheme).reshape(2, *np.shape(theta))
    spread = (1 - f2) + 4 * f2 * zero * one
    # Rounding leaves amplitudes of a few eps a gate where the outcome is certain.
    certain = spread < (8 * np.finfo(float).eps * (len(angles) + 1)) ** 2
    limit = np.abs(bias_derivative(theta, angles, scheme, 2)) if by_continuity and certain.any() else 0.0
    return np.where(certain, limit, f2 * slope**2 / np.where(certain, 1.0, spread))[()]


def fisher_information(theta: Any, angles: Any, scheme: str = "af", fidelity: float = 1.0) -> Any:
    """Return f^2 Lambda'^2 / (1 - f^2 Lambda^2). Where that is 0/0, return its limit in theta, |Lambda''|.

    Args:
        angles: in the order they are applied.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).
        fidelity: f, the factor by which noise shrinks the bias.

    >>> round(float(elf.theory.fisher_information(0.3, elf.chebyshev_angles(2))), 6)  # q squared
    25.0
    """
    return _fisher(theta, angles, scheme, fidelity, by_continuity=True)


def narrow_limit(mean: Any, angles: Any, scheme: str = "af", fidelity: float = 1.0) -> Any:
    """Return the limit of V as a Gaussian prior's std goes to 0: the Fisher information, but 0 where |f Lambda| = 1.

    There the bias has an extremum of some order 2k, so 1 - b^2 falls as sigma^(2k) and chi^2 as sigma^(4k) or faster.

    Args:
        mean: of the Gaussian prior.
        angles: in the order they are applied.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).
        fidelity: f, the factor by which noise shrinks the bias.

    >>> round(float(elf.theory.narrow_limit(0.3, elf.chebyshev_angles(2))), 6)  # q squared
    25.0
    """
    return _fisher(mean, angles, scheme, fidelity, by_continuity=False)


def _degree(layers: int, scheme: str) -> int:
    _checks.layer_count((2 * _checks.whole("layers", layers),), scheme)
    return degree(int(layers), scheme)


def chebyshev_factor(prior: Gaussian, layers: int, scheme: str = "af", fidelity: float = 1.0) -> float:
    """Return V at Chebyshev angles: f^2 q^2 sin^2(q mu) / (exp(q^2 sigma^2) - f^2 cos^2(q mu)).

    Args:
        prior: what is known of theta.
        layers: their number, L.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).
        fidelity: f, the factor by which noise shrinks the bias.

    >>> round(elf.theory.chebyshev_factor(elf.Gaussian(np.pi / 2, 0.1), layers=1), 3)  # 9 exp(-0.09)
    8.225
    """
    q, f2 = _degree(layers, scheme), _checks.fraction("fidelity", fidelity) ** 2
    swing = f2 * math.sin(q * _gaussian(prior).mean) ** 2
    return float(q**2 * swing / (special.expm1((q * prior.std) ** 2) + (1 - f2) + swing)) if swing else 0.0


def chebyshev_bound(std: float, layers: int | None = None, scheme: str = "af") -> float:
    """Return the largest Chebyshev factor at any mean: q^2 exp(-q^2 sigma^2), or 1 / (e sigma^2) over all depths.

    Args:
        std: of the Gaussian prior.
        layers: their number, L.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).

    >>> round(elf.theory.chebyshev_bound(0.1), 2)  # 100 / e
    36.79
    """
    std = _checks.positive("std", std)
    q = 1 / std if layers is None else _degree(layers, scheme)
    return q**2 * math.exp(-((q * std) ** 2))


def dead_spots(layers: int, scheme: str = "af") -> Floats:
    """Return the means in [0, pi] at which Chebyshev angles learn nothing: the multiples of pi / q.

    Args:
        layers: their number, L.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).

    >>> (elf.theory.dead_spots(1) / np.pi).round(2)
    array([0.  , 0.33, 0.67, 1.  ])
    """
    return np.linspace(0, np.pi, _degree(layers, scheme) + 1)
