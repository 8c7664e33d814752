"""The bias of a circuit, its derivatives and its cosine series, registered with autograd."""

import math
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval
from scipy import fft

from elf_pl import _checks
from elf_pl._checks import Floats
from elf_pl.likelihood import kernel, portable


def degree(layers: Any, scheme: str = "af") -> Any:
    """Return q, the degree of the bias as a cosine polynomial: 2L + 1 for ``"af"`` and L for ``"ab"``."""
    return 2 * layers + 1 if scheme == "af" else layers


def chebyshev_angles(layers: int) -> Floats:
    """Return the 2L angles, all pi/2, whose bias is a single cosine.

    Args:
        layers: their number, L.

    >>> elf.chebyshev_angles(1) / np.pi
    array([0.5, 0.5])
    """
    return np.full(2 * _checks.whole("layers", layers), np.pi / 2)


def chebyshev_bias(theta: Any, layers: Any, scheme: str = "af") -> Floats:
    """Return the bias of Chebyshev angles: cos((2L + 1) theta), or (-1)^L cos(L theta) for ``"ab"``.

    Args:
        layers: their number, L.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).

    >>> round(float(elf.theory.chebyshev_bias(0.3, layers=2)), 6)  # cos(5 * 0.3)
    0.070737
    """
    wave = np.cos(degree(layers, _checks.one_of("scheme", scheme, ("af", "ab"))) * np.asarray(theta))
    return wave if scheme == "af" else (1 - 2 * (layers % 2)) * wave


def plain(values: Any) -> Floats:
    """Return a flat, writable float array, the one layout that the kernel is compiled for."""
    return np.array(getval(values), dtype=float).ravel()


def checked_angles(angles: Any, scheme: str) -> Any:
    """Return ``angles`` as an array that autograd can still follow, or raise."""
    if isinstance(getval(angles), list | tuple):
        angles = anp.array(list(angles))
    _checks.layer_count(_checks.finite("angles", getval(angles)).shape, scheme)
    return angles


def chances(theta: Any, angles: Any, scheme: str, lead: int = 0) -> Floats:
    """Return the noiseless probabilities of outcomes 0 and 1 as two rows, with no checks."""
    rows = kernel.frame(plain(theta), lead)
    return kernel.outcomes(rows, kernel.evolve(rows, plain(angles)), scheme == "ab")


@primitive
def _bias(theta: Any, angles: Any, scheme: str) -> Any:
    zero, one = chances(theta, angles, scheme)
    return (zero - one).reshape(np.shape(theta))[()]


def _by_theta(_: Any, theta: Any, angles: Any, scheme: str) -> Callable[[Any], Any]:
    return lambda pull: first_order(pull * bias_derivative(getval(theta), getval(angles), scheme), angles, theta)


def _by_angles(_: Any, theta: Any, angles: Any, scheme: str) -> Callable[[Any], Any]:
    return lambda pull: first_order(_pull_back(theta, angles, scheme, pull), angles, theta, pull)


def _pull_back(theta: Any, angles: Any, scheme: str, pull: Any) -> Floats:
    rows, flat = kernel.frame(plain(theta), 0), plain(angles)
    return kernel.pull_back(rows, kernel.evolve(rows, flat), flat, scheme == "ab", plain(pull))


def first_order(gradient: Any, *inputs: Any) -> Any:
    """Return ``gradient``, unless autograd wants to differentiate it again and would silently get zero."""
    if any(value is not getval(value) for value in inputs):
        raise NotImplementedError("the compiled kernel has first derivatives only; see bias_derivative for theta")
    return gradient


defvjp(_bias, _by_theta, _by_angles)


def bias(theta: Any, angles: Any, scheme: str = "af") -> Any:
    """Return Lambda(theta; angles), the expectation value of the circuit. Autograd, JAX and Torch differentiate it.

    Args:
        theta: arccos <A|P|A>; a number or an array of any shape.
        angles: the 2L angles, in the order they are applied. Rows of them give a row of the result each.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).

    >>> round(float(elf.bias(0.3, elf.chebyshev_angles(2))), 6)  # cos(5 * 0.3)
    0.070737
    """
    if framework := portable.framework_of(theta, angles):
        return portable.bias(theta, angles, scheme, framework)
    if portable.is_batch(angles):
        return anp.stack([bias(theta, row, scheme) for row in angles])
    if isinstance(theta, list | tuple):
        theta = anp.array(theta)
    _checks.finite("theta", getval(theta))
    return _bias(theta, checked_angles(angles, scheme), scheme)


def bias_derivative(theta: Any, angles: Any, scheme: str = "af", order: int = 1) -> Any:
    """Return the derivative of the bias in theta, of any order, in O(L) for each theta.

    Args:
        angles: in the order they are applied.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).

    >>> round(float(elf.bias_derivative(0.3, elf.chebyshev_angles(2))), 4)  # -5 sin(5 * 0.3)
    -4.9875
    """
    theta, order = _checks.finite("theta", theta), _checks.whole("order", order)
    flat = _checks.finite("angles", checked_angles(angles, scheme))
    series = kernel.taylor(plain(theta), plain(flat), scheme == "ab", order)
    return (series[:, order] * float(math.factorial(order))).reshape(theta.shape)[()]


def outcome_probability(theta: Any, outcome: int, angles: Any, scheme: str = "af", fidelity: float = 1.0) -> Any:
    """Return the likelihood (1 + (-1)^outcome f Lambda) / 2. Outcome 0 is the eigenvalue +1.

    Args:
        theta: arccos <A|P|A>.
        angles: in the order they are applied.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).
        fidelity: f, the factor by which noise shrinks the bias.

    >>> round(float(elf.outcome_probability(0.0, 0, elf.chebyshev_angles(1), fidelity=0.8)), 6)
    0.9
    """
    if outcome not in (0, 1):
        raise ValueError(f"outcome must be 0 or 1, got {outcome!r}")
    return (1 + (1 - 2 * outcome) * _checks.fraction("fidelity", fidelity) * bias(theta, angles, scheme)) / 2


@primitive
def _cosine_transform(values: Floats) -> Floats:
    return fft.dct(values, 2) / values.size


defvjp(_cosine_transform, lambda _, values: lambda pull: (fft.dct(pull, 3) + pull[0]) / len(pull))


def fourier_coefficients(angles: Any, scheme: str = "af") -> Any:
    """Return the coefficients of cos(l theta) in the bias, for l = 0..q. Differentiable in ``angles``.

    The bias has degree q, so its values at q + 1 Chebyshev nodes fix the series exactly.

    Args:
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).

    >>> abs(elf.fourier_coefficients(elf.chebyshev_angles(1))).round(6)  # cos(3 theta) alone
    array([0., 0., 0., 1.])
    """
    angles = checked_angles(angles, scheme)
    size = degree(len(angles) // 2, scheme) + 1
    values = _bias((np.arange(size) + 0.5) * np.pi / size, angles, scheme)
    return _cosine_transform(values) * np.where(np.arange(size) == 0, 0.5, 1.0)
