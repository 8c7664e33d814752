"""The variance reduction factor V = f^2 chi^2 / (1 - f^2 b^2), for any prior, registered with autograd."""

import math
from typing import Any, NamedTuple

import numpy as np
from autograd.extend import defvjp, primitive
from scipy import fft

from elf_pl._checks import Floats
from elf_pl.likelihood import kernel
from elf_pl.likelihood.bias import chances, first_order, plain
from elf_pl.likelihood.priors import Gaussian, Prior

NARROWEST = 1e-11  # a narrower prior is stretched to this std: doubles cannot tell its nodes apart
NARROW = 1e-4  # below this q * std, a Gaussian's chi comes from the slope and not from differences


class Rule(NamedTuple):
    """A prior as sums: b is ``weights @ bias(nodes)`` and chi is ``tilts @ bias(nodes)``."""

    nodes: Floats
    weights: Floats
    tilts: Floats
    by_slope: bool = False


def rule_for(prior: Prior, degree: int) -> Rule:
    """Return a rule that is exact for biases up to ``degree``, on few nodes."""
    offsets, weights = prior.quadrature(degree)
    nodes = prior.mean + offsets * max(1.0, NARROWEST / prior.std)
    offsets = nodes - prior.mean  # as rounded
    offsets -= weights @ offsets
    narrow = isinstance(prior, Gaussian) and degree * prior.std < NARROW
    rule = Rule(nodes, weights, weights * offsets / (weights @ offsets**2), narrow)
    return rule if isinstance(prior, Gaussian) and len(nodes) <= max(2 * degree, 24) else _thinned(rule, degree)


def _thinned(rule: Rule, degree: int) -> Rule:
    """Move a rule onto fewer nodes by interpolation: over its span, or by the cosine series if that is shorter."""
    middle, half = (rule.nodes.max() + rule.nodes.min()) / 2, np.ptp(rule.nodes) / 2
    over_span = math.ceil(degree * half + 10 * (degree * half) ** (1 / 3) + 6)
    by_series = degree < over_span and degree * half > 1  # a narrow prior would lose digits in the series
    count = degree + 1 if by_series else over_span
    if 2 * count > len(rule.nodes):
        return rule
    phases = rule.nodes if by_series else np.arccos(np.clip((rule.nodes - middle) / half, -1, 1))
    both = np.stack([rule.weights, rule.tilts])
    moments = np.array([both @ np.cos(k * phases) for k in range(count)]).T
    weights, tilts = np.ascontiguousarray(fft.dct(moments, 3) / count)
    grid = (np.arange(count) + 0.5) * np.pi / count
    return Rule(grid if by_series else middle + half * np.cos(grid), weights, tilts)


def moments(angles: Floats, rule: Rule, scheme: str) -> tuple[float, float, float]:
    """Return the prior probabilities of outcomes 0 and 1, and chi, without noise."""
    table = chances(rule.nodes, angles, scheme)
    zero, one = table @ rule.weights
    if rule.by_slope:
        chi = rule.weights @ kernel.taylor(rule.nodes, plain(angles), scheme == "ab", 1)[:, 1]
    else:
        chi = 2 * rule.tilts @ (table[0] if zero < one else -table[1])
    return float(zero), float(one), float(chi)


def from_moments(zero: Any, one: Any, chi: Any, fidelity: float) -> Any:
    """Return V. It is 0 where the outcome is certain."""
    spread = (1 - fidelity**2) + 4 * fidelity**2 * zero * one
    return fidelity**2 * chi**2 / spread if spread > 0 else 0.0 * chi


@primitive
def factor(angles: Any, rule: Rule, scheme: str, fidelity: float) -> float:
    """Return V under a rule, with no checks. Differentiable in ``angles``."""
    return from_moments(*moments(angles, rule, scheme), fidelity)


def _gradient(angles: Any, rule: Rule, scheme: str, fidelity: float) -> Floats:
    rows = kernel.frame(rule.nodes, 0)
    return first_order(
        kernel.objective(rows, rule.weights, rule.tilts, plain(angles), scheme == "ab", fidelity)[1], angles
    )


defvjp(factor, lambda _, *args: lambda pull: pull * _gradient(*args))
