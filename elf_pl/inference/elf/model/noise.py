"""The noise model f = spam_fidelity * layer_fidelity ** L, and the points on which it is learned.

Inside, a fidelity is a rate, -log(fidelity), so that f = exp(-spam rate - L * layer rate).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from elf_pl import _checks
from elf_pl._checks import Floats

GOLDEN = (math.sqrt(5) - 1) / 2
# The prior on each rate is a mixture of exponentials, as (weight, mean): from near perfect to next to dead.
LAYER_PRIOR = ((0.3, 0.005), (0.35, 0.04), (0.3, 0.3), (0.05, 1.5))
SPAM_PRIOR = ((0.6, 0.05), (0.35, 0.3), (0.05, 2.0))

NoisePrior = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Noise:
    """Known noise: a circuit of L layers keeps ``spam_fidelity * layer_fidelity ** L`` of its bias.

    >>> elf.plan(1e-3, noise=elf.Noise(layer_fidelity=0.9)).queries > elf.plan(1e-3).queries
    True
    """

    layer_fidelity: float = 1.0
    spam_fidelity: float = 1.0

    def __post_init__(self) -> None:
        for name in ("layer_fidelity", "spam_fidelity"):
            object.__setattr__(self, name, _checks.fraction(name, _checks.positive(name, getattr(self, name))))

    def fidelity(self, layers: Any) -> Any:
        """Return f for a number of layers."""
        return self.spam_fidelity * self.layer_fidelity**layers


@dataclass(frozen=True)
class LearnedNoise(Noise):
    """Fidelities inferred from the counts: posterior means, with their standard deviations.

    Attributes:
        layer_fidelity, spam_fidelity: as in :class:`Noise`.
        layer_fidelity_std, spam_fidelity_std: how well those are known.

    >>> device = elf.Emulator(elf.Noise(layer_fidelity=0.9))
    >>> noise = elf.estimate(qml.RY(1.0, 0), "Z0", backend=device, noise="decay", seed=0).noise
    >>> abs(noise.layer_fidelity - 0.9) < 4 * noise.layer_fidelity_std
    True
    """

    layer_fidelity_std: float = 0.0
    spam_fidelity_std: float = 0.0


def _log_density(rate: Floats, parts: Sequence[tuple[float, float]]) -> Floats:
    return np.logaddexp.reduce([math.log(weight / mean) - rate / mean for weight, mean in parts])


def layer_prior(layer: Floats) -> Floats:
    """Return the log density of the layer's rate before any counts."""
    return _log_density(layer, LAYER_PRIOR)


def default_prior(layer: Floats, spam: Floats) -> Floats:
    """Return the same of both rates."""
    return layer_prior(layer) + _log_density(spam, SPAM_PRIOR)


class Rates(NamedTuple):
    """Points in the plane of the two rates, each with the log of the area it stands for."""

    layer: Floats
    spam: Floats
    log_area: Floats

    def fidelity(self, layers: Any) -> Floats:
        """Return f at each point; a leading axis is added for an array of ``layers``."""
        return np.exp(-self.spam - np.multiply.outer(layers, self.layer))


def known_rates(noise: Noise) -> Rates:
    return Rates(-np.log([noise.layer_fidelity]), -np.log([noise.spam_fidelity]), np.zeros(1))


def _lattice(points: int) -> tuple[Floats, Floats]:
    """Return a Fibonacci number of ``points``, spread evenly over the unit square."""
    index = np.arange(points)
    return (index + 0.5) / points, (index * round(GOLDEN * points) % points + 0.5) / points


def first_rates(points: int) -> Rates:
    """Return points that cover the whole prior, up to rates of 3 and 5, evenly in the cube root of each."""
    u, v = _lattice(points)
    return Rates(3 * u**3, 5 * v**3, np.log(135 * (u * v) ** 2 / points))  # the area is the Jacobian


def _positive_logistic(share: Floats, centre: Any, scale: float) -> tuple[Floats, Floats]:
    """Return quantiles of a logistic distribution cut off below 0, and minus their log density."""
    log_kept = special.log_expit(centre / scale)
    log_above = log_kept + np.log1p(-share)
    log_below = np.log1p(-np.exp(log_above))
    quantiles = np.maximum(centre + scale * (log_below - log_above), 1e-100)
    return quantiles, math.log(scale) + log_kept - log_above - log_below


def rates_around(rates: Rates, weights: Floats) -> Rates:
    """Return points that follow weighted points, with its tilt and with heavier tails.

    They are laid in the cube roots of the rates. A vague posterior has a spike near 0 and a long tail, and points that
    were even in the rates themselves would leave one point to stand for the whole spike.
    """
    layer_roots, spam_roots = np.cbrt(rates.layer), np.cbrt(rates.spam)
    layer_mean, spam_mean = weights @ layer_roots, weights @ spam_roots
    across, along = layer_roots - layer_mean, spam_roots - spam_mean
    layer_variance = weights @ across**2
    slope = weights @ (across * along) / layer_variance
    u, v = _lattice(len(weights))
    # A logistic scale of 0.8 std makes the points 1.45 times as wide as those.
    layer, layer_area = _positive_logistic(u, layer_mean, 0.8 * math.sqrt(layer_variance))
    spam_scale = 0.8 * math.sqrt(weights @ (along - slope * across) ** 2)
    spam, spam_area = _positive_logistic(v, spam_mean + slope * (layer - layer_mean), spam_scale)
    jacobian = 2 * (np.log(3 * layer) + np.log(spam))
    return Rates(layer**3, spam**3, layer_area + spam_area + jacobian - math.log(len(weights)))


def summarise(rates: Rates, weights: Floats) -> LearnedNoise:
    both = np.exp(-np.stack([rates.layer, rates.spam]))
    means = np.minimum(both @ weights, 1.0)
    return LearnedNoise(*means.tolist(), *np.sqrt((both - means[:, None]) ** 2 @ weights).tolist())
