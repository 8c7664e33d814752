"""Distributions of theta. To the objective each is a quadrature rule; to the estimator, a cumulative function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import special

from elf_pl import _checks
from elf_pl._checks import Floats

REACH = 8.5  # standard deviations that hold all of a Gaussian to double precision
PANEL = 4.0  # radians of the fastest cosine in one panel of 10 Gauss-Legendre nodes: exact to 1e-14
MOST_PANELS = 200_000  # bounds the memory that a heavy-tailed distribution can ask for


class Prior(ABC):
    """What is known of theta, with its ``mean`` and ``std``.

    >>> posterior = elf.estimate(qml.RY(1.0, 0), "Z0", seed=0).posterior
    >>> isinstance(posterior, elf.Prior), round(posterior.mean, 2)
    (True, 1.0)
    """

    mean: float
    std: float

    @abstractmethod
    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        """Return offsets from the mean, and weights, that integrate cosines up to ``degree`` (times theta, too)."""

    @abstractmethod
    def cdf(self, theta: Floats) -> Floats:
        """Return the probability below each theta."""


@cache
def _hermite(count: int) -> tuple[Floats, Floats]:
    nodes, weights = special.roots_hermitenorm(count)
    return nodes, weights / weights.sum()


def _panels(left: Floats, width: Floats, degree: int) -> tuple[Floats, Floats, Any]:
    """Cover intervals with Gauss-Legendre panels. Return nodes and widths (a row a panel), and each row's interval."""
    pieces = np.clip(np.ceil(width * degree / PANEL), 1, max(MOST_PANELS // len(left), 1)).astype(int)
    owner = np.repeat(np.arange(len(left)), pieces)
    place = np.arange(len(owner)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    step = (width / pieces)[owner, None]
    nodes, weights = special.roots_legendre(10)
    return left[owner, None] + step * (place[:, None] + (nodes + 1) / 2), step * weights / 2, owner


def _normalised(weights: Any, count: int) -> Floats:
    weights = np.ones(count) if weights is None else _checks.finite("weights", weights)
    if weights.shape != (count,) or count == 0:
        raise ValueError(f"a prior needs at least one part and one weight for each; got {count} and {weights.size}")
    if weights.min() < 0 or weights.sum() <= 0:
        raise ValueError(f"weights must not be negative or all zero, got {weights}")
    return weights / weights.sum()


@dataclass(frozen=True)
class Gaussian(Prior):
    """A normal distribution of theta.

    Args:
        mean: in radians.
        std: its standard deviation.

    >>> elf.Gaussian(mean=1.0, std=0.1).std
    0.1
    """

    mean: float
    std: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", _checks.real("mean", self.mean))
        object.__setattr__(self, "std", _checks.positive("std", self.std))

    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        cycles = degree * self.std
        if cycles <= 2:
            nodes, weights = _hermite(8 + math.ceil(8 * cycles))
            return self.std * nodes, weights
        # Gauss-Hermite would need cycles**2 nodes. An even grid past the Nyquist rate is as exact, with 3 * cycles.
        step = 2 * np.pi / (cycles + REACH)
        nodes = step * np.arange(-math.ceil(REACH / step), math.ceil(REACH / step) + 1, dtype=float)
        return self.std * nodes, _normalised(np.exp(-(nodes**2) / 2), len(nodes))

    def cdf(self, theta: Floats) -> Floats:
        return special.ndtr((theta - self.mean) / self.std)


class Histogram(Prior):
    """A density that is constant on each of some sorted, disjoint cells. An estimator's posterior is one."""

    def __init__(self, left: Floats, width: Floats, mass: Floats) -> None:
        self.left, self.width, self.mass = left, width, mass
        centres = left + width / 2
        self.mean = float(mass @ centres)
        self.std = math.sqrt(mass @ ((centres - self.mean) ** 2 + width**2 / 12))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mean={self.mean:.9g}, std={self.std:.3g})"

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        edges, below = np.empty(2 * len(self.mass)), np.zeros(2 * len(self.mass))
        edges[::2], edges[1::2] = self.left, self.left + self.width
        below[1::2] = self.mass
        return np.maximum.accumulate(edges), below.cumsum()

    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        offsets, widths, owner = _panels(self.left - self.mean, self.width, degree)
        return offsets.ravel(), (widths * (self.mass / self.width)[owner, None]).ravel()

    def cdf(self, theta: Floats) -> Floats:
        return np.interp(theta, *self._steps)

    def quantile(self, share: Any) -> Any:
        """Return the theta below which each ``share`` of the probability lies."""
        return np.interp(share, self._steps[1], self._steps[0])


class Uniform(Histogram):
    """A flat distribution of theta between ``low`` and ``high``.

    >>> round(elf.Uniform(1.0, 2.0).mean, 2)
    1.5
    """

    def __init__(self, low: float = 0.0, high: float = math.pi) -> None:
        low, high = _checks.real("low", low), _checks.real("high", high)
        if low >= high:
            raise ValueError(f"low must lie below high, got {low} and {high}")
        super().__init__(np.array([low]), np.array([high - low]), np.ones(1))


class Mixture(Prior):
    """A weighted mixture of priors. The weights default to equal, and are normalised.

    Args:
        components: the priors.

    >>> round(elf.Mixture([elf.Gaussian(1.0, 0.1), elf.Gaussian(2.0, 0.1)], [3, 1]).mean, 2)
    1.25
    """

    def __init__(self, components: Sequence[Any], weights: Any = None) -> None:
        self.components = [as_prior(component) for component in components]
        self.weights = _normalised(weights, len(self.components))
        means, stds = np.array([(part.mean, part.std) for part in self.components]).T
        self.mean = float(self.weights @ means)
        self.std = math.sqrt(self.weights @ ((means - self.mean) ** 2 + stds**2))

    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        rules = [part.quadrature(degree) for part in self.components]
        offsets = [rule[0] + (part.mean - self.mean) for rule, part in zip(rules, self.components)]
        return np.concatenate(offsets), np.concatenate([rule[1] * share for rule, share in zip(rules, self.weights)])

    def cdf(self, theta: Floats) -> Floats:
        return self.weights @ np.array([part.cdf(theta) for part in self.components])


class Samples(Prior):
    """Weighted samples of theta.

    The objective sums over them exactly. An estimator must find theta between them too, so ``cdf`` smooths them
    with a Gaussian kernel of Scott's width.

    Args:
        values: the thetas.
        weights: one for each. By default they are equal.

    >>> round(elf.Samples([0.9, 1.0, 1.1]).mean, 2)
    1.0
    """

    def __init__(self, values: Any, weights: Any = None) -> None:
        self.values = _checks.finite("values", values).ravel()
        self.weights = _normalised(weights, len(self.values))
        if np.ptp(self.values[self.weights > 0]) == 0:
            raise ValueError("a prior needs at least two different samples with weight")
        self.mean = float(self.weights @ self.values)
        self.std = math.sqrt(self.weights @ (self.values - self.mean) ** 2)

    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        return self.values - self.mean, self.weights

    @cached_property
    def _binned(self) -> tuple[Floats, Floats]:
        mass, edges = np.histogram(self.values, 1024, weights=self.weights)
        return ((edges[1:] + edges[:-1]) / 2)[mass > 0], mass[mass > 0]

    def cdf(self, theta: Floats) -> Floats:
        centres, mass = self._binned
        return special.ndtr((theta[:, None] - centres) / (self.std * (self.weights @ self.weights) ** 0.2)) @ mass


class _SciPy(Prior):
    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        classic = hasattr(distribution, "ppf")
        self._quantile = distribution.ppf if classic else distribution.icdf
        self.mean = float(distribution.mean())
        self.std = float(distribution.std() if classic else distribution.standard_deviation())
        if not (math.isfinite(self.mean) and 0 < self.std < math.inf):
            raise ValueError(f"a prior needs a finite mean and a positive finite std, got {self.mean} and {self.std}")

    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        # Intervals shrink toward both ends, where a density may be singular, and each gets its exact mass.
        tail = np.geomspace(1e-14, 1 / 64, 60)
        edges = np.unique(self._quantile(np.concatenate([tail, np.linspace(0, 1, 65)[2:-2], 1 - tail])))
        nodes, widths, owner = _panels(edges[:-1], np.diff(edges), degree)
        weights = widths * np.clip(self._distribution.pdf(nodes), 1e-200, 1e200)
        weights *= (np.diff(self.cdf(edges)) / np.bincount(owner, weights.sum(axis=1)))[owner, None]
        return nodes.ravel() - self.mean, weights.ravel() / weights.sum()

    def cdf(self, theta: Floats) -> Floats:
        return self._distribution.cdf(theta)


def as_prior(prior: Any) -> Prior:
    """Return ``prior`` as a :class:`Prior`, wrapping a continuous SciPy distribution."""
    if isinstance(prior, Prior):
        return prior
    if hasattr(prior, "pdf") and (hasattr(prior, "ppf") or hasattr(prior, "icdf")):
        return _SciPy(prior)
    raise TypeError(
        "prior must be a Gaussian, Uniform, Mixture or Samples, a result's posterior, "
        f"or a continuous SciPy distribution; got {prior!r}"
    )
