"""The interval of a sum, and the cheapest way to narrow it."""

import math
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.elf.model.floor_source import floor_in_common
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.pricing.cost_model import edge_cost
from elf_pl.inference.sources import MODEL, Sources, covariance_of

AT_END = 0.05  # a term may be exactly +-1 while the density there is this share of its peak
END_REACH = 6  # and while that end lies within this many stds of its mean
END_SPREAD = 6.0  # such a term's variance is raised by this many squared shrinkages, for its one-sided error
BROAD = 0.25  # past this std of theta, cos(theta) is too curved to split its variance into two parts
# A term's estimate is unbiased on average over theta, but at one theta may be off by about this share of its std.
# Terms of the same value share that error. It fades below a std of FINE, where the depths are many and random.
LIKE_BIAS, FINE = 0.1, 0.01
MARGIN = 1.06  # on each std: terms get no more shots once they look precise, which flatters their variances
SHRINKAGE_WEIGHT = 0.3  # a bias b adds about this times b times the half-width to the variance that it stands for
DISTANCES = np.concatenate([[0], np.geomspace(0.02, 24, 120)])  # falls in log(std) that a term may be asked for
# A group's shots come in steps, in log(std): a far total is held back by half, and a near one is overshot.
OVERSHOOT, NEAR, MOST_HELD_BACK = 0.01, 0.2, 0.35
BISECTIONS, BRACKET = 18, 90  # steps of the search for the multiplier, and the range of its logarithm

Number = TypeVar("Number", float, Floats)


class UnitError(NamedTuple, Generic[Number]):
    """One P's posterior, in the units of its value; or, with arrays, that of many."""

    value: Number
    linear_variance: Number  # the part of the variance that falls as theta's does
    quartic_variance: Number  # the part, near +-1, that falls as its square
    shrinkage_bias: Number  # signed; how far ``value`` may lean away from +-1. Over a sum these add up
    spam_std: Number  # signed; the std that is due to the SPAM fidelity, which other terms may share
    systematic_std: Number  # the std that is left at the floor, which other terms on the device may share in part
    theta: Number  # its mean
    theta_std: Number
    heisenberg_cost: Number  # the two terms of the cost model at the present std
    shot_noise_cost: Number
    edge_cost: Number


def unit_error(unit: UnitState) -> UnitError[float]:
    posterior, model = unit.posterior, unit.costs
    marginal, cosines = posterior.marginal, np.cos(posterior.theta)
    mean, std = marginal.mass @ cosines, marginal.std
    variance = marginal.mass @ ((cosines - mean) ** 2 + (1 - cosines**2) * marginal.width**2 / 12)
    density = marginal.mass / marginal.width
    peak = posterior.theta[np.argmax(density)]
    value, shrinkage = math.cos(marginal.mean), 0.0
    end = 0 if mean > 0 else -1
    touches_an_end = min(marginal.left[0], np.pi - marginal.left[-1] - marginal.width[-1]) < 1e-12
    near_the_end = touches_an_end and abs(posterior.theta[end] - marginal.mean) < END_REACH * std
    if near_the_end and density[end] > AT_END * density.max():
        # The posterior mean leans away from +-1. Undo that as far as the term seems to be at the end.
        likelihood, gap = density[end] / density.max(), math.copysign(1, mean) - mean
        value, shrinkage = mean + likelihood * gap, max(likelihood, 0.5) * gap
    linear = variance if std > BROAD else min(variance, (math.sin(peak) * std) ** 2)
    spam_std = 0.0
    if posterior.learning:
        weights = posterior.noise_weights()
        spam = posterior.rates.spam - weights @ posterior.rates.spam
        spam_std = (cosines - mean) @ posterior.joint @ spam / math.sqrt(weights @ spam**2)
    systematic_std = 0.0
    if unit.floor_share:
        systematic_std = math.sqrt(min(variance, unit.linear_model.variance) * unit.floor_share)
    return UnitError(
        value=value,
        linear_variance=linear,
        quartic_variance=variance - linear + END_SPREAD * shrinkage**2,
        shrinkage_bias=shrinkage,
        spam_std=spam_std,
        systematic_std=systematic_std,
        theta=marginal.mean,
        theta_std=std,
        heisenberg_cost=model.heisenberg_cost(std),
        shot_noise_cost=model.shot_noise_cost(std),
        edge_cost=edge_cost(unit.space, unit.noise, unit.tariff),
    )


class SampledError(NamedTuple):
    """What a sampled group adds to the sum. Its n ``shots`` leave the variance ``of_a_shot / n + unseen / n**2``."""

    value: float
    of_a_shot: float
    unseen: float  # allows for a rare outcome that no shot has shown yet
    shots: int


class FoldedError(NamedTuple):
    """What a folded group adds to the sum. Other groups may share some of its ``sources``."""

    value: float
    variance: float
    sources: Sources


def half_width(variance: float, bias: float, confidence: float) -> float:
    """Return the bound on a normal error plus a bias of up to ``bias``: the folded normal's quantile, to 1%."""
    std = math.sqrt(variance)
    two_sided, one_sided = normal_quantile(confidence), special.ndtri(confidence)
    blend = math.exp(-bias / (std * (two_sided - one_sided))) if std else 0.0
    return float(bias + std * (one_sided + (two_sided - one_sided) * blend))


def cross_terms(stds: Floats) -> float:
    """Return the variance that errors add, beyond their own, by being one and the same."""
    return max(stds.sum() ** 2 - stds @ stds, 0.0)


def _off_the_diagonal(matrix: Floats) -> Floats:
    return matrix - np.diag(np.diag(matrix))


class Allocation(NamedTuple):
    """How far each unit's log(std) is to fall, each group's shots in all, and the queries that this takes."""

    distances: Floats
    shots: Floats
    queries: float


class ErrorBudget:
    """The errors of a sum's parts: its units with their ``scales``, then its sampled groups, then its folded ones."""

    def __init__(
        self,
        scales: Sequence[float],
        units: Sequence[UnitError[float]],
        sampled: Sequence[SampledError],
        folded: Sequence[FoldedError],
        confidence: float,
    ) -> None:
        self.units: UnitError[Floats] = UnitError(*np.array(units, float).reshape(-1, len(UnitError._fields)).T)
        self.scales, self.confidence = np.array(scales), confidence
        _, self.shot_variance, self.unseen_variance, self.shots = np.array(sampled, float).reshape(-1, 4).T
        self.folded_variances = np.array([own.variance for own in folded])
        lasting = [Sources(pair for pair in own.sources if pair[0].kind == MODEL) for own in folded]
        self._lasting_variances = np.array([own.variance for own in lasting])
        # What the folded groups add by sharing sources: the model's, and the calibrations, which more shots narrow.
        self._of_the_model = _off_the_diagonal(covariance_of(lasting))
        self._of_calibrations = _off_the_diagonal(covariance_of([own.sources for own in folded])) - self._of_the_model
        floors = (self.scales * self.units.systematic_std)[:, None]
        floors = floors * floor_in_common(self.units.theta, self.units.theta_std)
        self._of_like_floors = float(np.sum(floors.sum(axis=0) ** 2) - np.sum(floors**2))
        self._order = np.argsort(self.units.theta)
        ordered, reach = self.units.theta[self._order], 3 * np.minimum(self.units.theta_std[self._order], 0.1)
        self._alike = np.searchsorted(ordered, [ordered - reach, ordered + reach])

    @property
    def sampled(self) -> Floats:
        """Which groups add any error."""
        return self.shot_variance + self.unseen_variance > 0

    def _shared_bias(self, stds: Floats, left: Floats) -> float:
        """Return the variance that terms add by having about the same theta."""
        fading = np.sqrt(np.minimum(self.units.theta_std * np.sqrt(left) / FINE, 1))
        biases = (LIKE_BIAS * stds * fading)[self._order]
        below, above = np.append(0, np.cumsum(biases))[self._alike]
        return max(float(biases @ (above - below - biases)), 0.0)

    @property
    def unit_variances(self) -> Floats:
        """What each unit adds to the variance of the sum."""
        return self.scales**2 * (self.units.linear_variance + self.units.quartic_variance)

    def group_variances(self, shots: Floats | None = None) -> Floats:
        shots = np.maximum(self.shots if shots is None else shots, 1)
        return (self.shot_variance + self.unseen_variance / shots) / shots

    def half_width(self, distances: float | Floats = 0.0, shots: Floats | None = None) -> float:
        """Return the half-width after each unit's log(std) has fallen by its distance, and with so many shots."""
        left = np.exp(-2 * np.asarray(distances))
        return self._half_width(left, left, shots, self.folded_variances)

    @property
    def variances(self) -> Floats:
        """What each part adds to the variance of the sum."""
        return np.concatenate([self.unit_variances, self.group_variances(), self.folded_variances])

    def half_width_left(self, shares: Floats) -> float:
        """Return the half-width with these shares of the parts' variances left."""
        of_units, of_groups, of_folded = np.split(shares, np.cumsum([len(self.scales), len(self.shots)]))
        shots = np.maximum(self.shots, 1) / np.maximum(of_groups, 1e-300)
        return self._half_width(of_units, np.sqrt(of_units), shots, of_folded * self.folded_variances)

    def _half_width(self, left: Floats, left_near_ends: Floats, shots: Floats | None, folded: Floats) -> float:
        """Take the share left of theta's variance, away from +-1 and near them; and the folded groups' variances."""
        units = self.units
        variances = units.linear_variance * left + units.quartic_variance * left_near_ends**2
        stds = MARGIN * self.scales * np.sqrt(variances)
        variance = stds @ stds + self._shared_bias(stds, left) + np.sum(self.group_variances(shots))
        variance += cross_terms(self.scales * units.spam_std * np.sqrt(left))
        variance = max(variance + self._of_like_floors, 0.0)
        variance += folded.sum() + self._shared_by_folded_groups(folded)
        bias = abs(float(self.scales @ (units.shrinkage_bias * left_near_ends)))
        return half_width(float(variance), bias, self.confidence)

    def _shared_by_folded_groups(self, variances: Floats) -> float:
        """Return what their common sources add, once the groups have come down to these variances."""
        lasting = np.minimum(self._lasting_variances, variances)
        removable = np.maximum(self.folded_variances - self._lasting_variances, 1e-300)
        # The shares that are left of each group's stds:
        of_the_model = np.sqrt(lasting / (self._lasting_variances + 1e-300))
        of_the_rest = np.sqrt(np.minimum((variances - lasting) / removable, 1.0))
        shared = of_the_model @ self._of_the_model @ of_the_model
        return float(shared + of_the_rest @ self._of_calibrations @ of_the_rest)

    def unit_costs(self, distances: Floats) -> Floats:
        """Return the queries that take each unit over its distance."""
        return self.units.heisenberg_cost * np.expm1(distances) + self.units.shot_noise_cost * np.expm1(2 * distances)

    def allocate(self, precision: float | None, budget: float) -> Allocation:
        """Return the cheapest way to the precision, or the best use of the budget if that falls short.

        For a Lagrange multiplier m, each part minimises its own queries + m * variance. A unit does so over
        ``DISTANCES``. A group with the variance v / n + u / n^2 has n^3 = m (v n + 2 u). Bisection finds the least m
        that is enough.
        """
        units, left = self.units, np.exp(-2 * DISTANCES)
        variances = np.outer(units.linear_variance, left) + np.outer(units.quartic_variance, left**2) + 1e-300
        cost = self.unit_costs(DISTANCES[:, None]).T
        cost = np.maximum(cost, units.edge_cost[:, None] * (1 / variances - 1 / variances[:, :1]))
        loss, biases = self.scales[:, None] ** 2 * variances, self.scales * units.shrinkage_bias
        # Biases that point the same way act like one term, whose square each of them feeds.
        aligned = abs(biases.sum()) / (np.abs(biases).sum() + 1e-300)
        loss += np.outer(SHRINKAGE_WEIGHT * aligned * np.abs(biases) * (precision or self.half_width() / 4), left)
        rows = np.arange(len(cost))

        def at(log_multiplier: float) -> Allocation:
            multiplier = math.exp(log_multiplier)
            picks = np.argmin(cost + multiplier * loss, axis=1)
            shots = np.sqrt(multiplier * self.shot_variance)
            for _ in range(3):
                shots = np.cbrt(multiplier * (self.shot_variance * shots + 2 * self.unseen_variance))
            shots = np.maximum(self.shots, shots)
            return Allocation(DISTANCES[picks], shots, float(cost[rows, picks].sum() + np.sum(shots - self.shots)))

        low = -2 * math.log(self.half_width() + 1e-100) - 10
        high = low + BRACKET
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            distances, shots, queries = at(middle)
            enough = queries >= budget or (precision is not None and self.half_width(distances, shots) <= precision)
            low, high = (low, middle) if enough else (middle, high)
        return at(high)

    def next_shots(self, totals: Floats, rounds_left: int | None) -> Floats:
        """Return each group's shots for the next round. Its variance is itself estimated, so far totals take steps."""
        so_far = np.maximum(self.shots, 1)
        strides = distances = np.log(np.maximum(totals, 1) / so_far) / 2
        if rounds_left is None or rounds_left > 2:
            held_back = np.where(distances > NEAR, np.minimum(distances / 2, MOST_HELD_BACK), 0.0)
            strides = np.where(distances > 0, distances + OVERSHOOT, 0) - held_back
        shots = np.maximum(so_far * np.exp(2 * strides), 2)
        return np.where(self.sampled, shots - self.shots, 0)
