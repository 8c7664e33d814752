"""The interval of a sum, and the cheapest way to narrow it."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.pacing import edge_cost
from elf_pl.inference.track import Track

AT_END = 0.05  # a term may be exactly +-1 while the density there is this share of its peak
END_SPREAD = 6.0  # such a term's variance is raised by this many squared doubts, for its one-sided error
# A term's estimate is unbiased on average over theta, but at one theta may be off by about this share of its std.
# Terms of the same value share that error. It fades below a std of FINE, where the depths are many and random.
LIKE_BIAS, FINE = 0.1, 0.01
MARGIN = 1.06  # on each std: terms get no more shots once they look precise, which flatters their variances
DISTANCES = np.concatenate([[0], np.geomspace(0.02, 24, 120)])  # falls in log(std) that a term may be asked for


class Summary(NamedTuple):
    """One P's posterior, in the units of its value; or a column of each for many."""

    value: Any
    linear: Any  # the part of the variance that falls as theta's does
    quartic: Any  # the part, near +-1, that falls as its square
    doubt: Any  # signed size of the shrinkage that may be in ``value``; over a sum these add and do not average
    common: Any  # signed std that is due to the SPAM fidelity, which other terms may share
    theta: Any  # the mean of theta, and its std
    std: Any
    climb: Any  # the two terms of the cost model at the present std
    plateau: Any
    edge: Any  # see edge_cost


def summarise(track: Track) -> Summary:
    posterior, model = track.posterior, track.model
    marginal, cosines = posterior.marginal, np.cos(posterior.theta)
    mean, std = marginal.mass @ cosines, marginal.std
    variance = marginal.mass @ ((cosines - mean) ** 2 + (1 - cosines**2) * marginal.width**2 / 12)
    density = marginal.mass / marginal.width
    peak = posterior.theta[np.argmax(density)]
    # The posterior mean leans away from +-1. Undo that as far as the term seems to be at the end.
    value, doubt = math.cos(marginal.mean), 0.0
    side = 0 if mean > 0 else -1
    touches = min(marginal.left[0], np.pi - marginal.left[-1] - marginal.width[-1]) < 1e-12
    if touches and abs(posterior.theta[side] - marginal.mean) < 6 * std and density[side] > AT_END * density.max():
        likely, gap = density[side] / density.max(), math.copysign(1, mean) - mean
        value, doubt = mean + likely * gap, max(likely, 0.5) * gap
    linear = variance if std > 0.25 else min(variance, (math.sin(peak) * std) ** 2)
    common = 0.0
    if posterior.learning:
        weights = posterior.noise_weights()
        spam = posterior.rates.spam - weights @ posterior.rates.spam
        common = (cosines - mean) @ posterior.joint @ spam / math.sqrt(weights @ spam**2)
    noise, menu = track.noise, track.menu
    edge = edge_cost(menu.scheme, noise.layer_fidelity, noise.spam_fidelity, menu.max_layers)
    quartic = variance - linear + END_SPREAD * doubt**2
    return Summary(
        value, linear, quartic, doubt, common, marginal.mean, std, model.climb / std, 1 / (model.rate * std**2), edge
    )


def half_width(variance: float, doubt: float, confidence: float) -> float:
    """Return the bound on a normal error plus a bias of up to ``doubt``: the folded normal's quantile, to 1%."""
    std = math.sqrt(variance)
    two_sided, one_sided = special.ndtri((1 + confidence) / 2), special.ndtri(confidence)
    blend = math.exp(-doubt / (std * (two_sided - one_sided))) if std else 0.0
    return float(doubt + std * (one_sided + (two_sided - one_sided) * blend))


class Ledger:
    """The state of a sum's parts: ``units`` (scaled by ``scales``), and ``groups``, as the rows v, u and n of
    :meth:`SampledGroup.moments`.
    """

    def __init__(self, units: Summary, scales: Floats, groups: Floats, confidence: float) -> None:
        self.units, self.scales, self.confidence = units, scales, confidence
        self.variances, self.unseen, self.shots = groups
        self._order = np.argsort(units.theta)
        ordered, reach = units.theta[self._order], 3 * np.minimum(units.std[self._order], 0.1)
        self._alike = np.searchsorted(ordered, [ordered - reach, ordered + reach])

    def _shared_bias(self, stds: Floats, left: Floats) -> float:
        """Return the variance that terms add by having about the same theta."""
        biases = (LIKE_BIAS * stds * np.sqrt(np.minimum(self.units.std * np.sqrt(left) / FINE, 1)))[self._order]
        below, above = np.append(0, np.cumsum(biases))[self._alike]
        return max(float(biases @ (above - below - biases)), 0.0)

    def half_width(self, distances: Any = 0.0, shots: Floats | None = None) -> float:
        """Return the half-width after each unit's log(std) has fallen by its distance, and with so many shots."""
        units, left = self.units, np.exp(-2 * np.asarray(distances))
        shots = self.shots if shots is None else shots
        stds = MARGIN * self.scales * np.sqrt(units.linear * left + units.quartic * left**2)
        variance = stds @ stds + self._shared_bias(stds, left)
        variance += np.sum((self.variances + self.unseen / np.maximum(shots, 1)) / np.maximum(shots, 1))
        common = self.scales * units.common * np.sqrt(left)
        variance += max(common.sum() ** 2 - common @ common, 0.0)
        return half_width(variance, abs(self.scales @ (units.doubt * left)), self.confidence)

    def allocate(self, precision: float | None, budget: float) -> tuple[Floats, Floats, float]:
        """Return each unit's distance and each group's total shots, for the precision or for the budget if that is
        less; and the queries this takes.

        At the optimum a query buys the same variance everywhere, so one price decides all. It is found by bisection.
        """
        units, left = self.units, np.exp(-2 * DISTANCES)
        cost = np.outer(units.climb, np.expm1(DISTANCES)) + np.outer(units.plateau, np.expm1(2 * DISTANCES))
        variances = np.outer(units.linear, left) + np.outer(units.quartic, left**2) + 1e-300
        cost = np.maximum(cost, units.edge[:, None] * (1 / variances - 1 / variances[:, :1]))
        loss, doubts = self.scales[:, None] ** 2 * variances, self.scales * units.doubt
        # Doubts that point the same way act like one term, whose square each of them feeds.
        aligned = abs(doubts.sum()) / (np.abs(doubts).sum() + 1e-300)
        loss += np.outer(0.3 * aligned * np.abs(doubts) * (precision or self.half_width() / 4), left)
        rows = np.arange(len(cost))

        def at(log_price: float) -> tuple[Floats, Floats, float]:
            picks = np.argmin(cost + math.exp(log_price) * loss, axis=1)
            shots = np.sqrt(math.exp(log_price) * self.variances)
            for _ in range(3):
                shots = np.cbrt(math.exp(log_price) * (self.variances * shots + 2 * self.unseen))
            shots = np.maximum(self.shots, shots)
            return DISTANCES[picks], shots, float(cost[rows, picks].sum() + np.sum(shots - self.shots))

        low = -2 * math.log(self.half_width() + 1e-100) - 10
        high = low + 90
        for _ in range(18):
            distances, shots, queries = at((low + high) / 2)
            enough = queries >= budget or (precision is not None and self.half_width(distances, shots) <= precision)
            low, high = (low, (low + high) / 2) if enough else ((low + high) / 2, high)
        return at(high)

    def next_shots(self, totals: Floats, rounds_left: int | None) -> Floats:
        """Return each group's shots for the next round. Its variance is itself estimated, so far totals take steps."""
        ahead = np.log(np.maximum(totals, 1) / np.maximum(self.shots, 1)) / 2
        steps = np.where(ahead > 0, ahead + 0.01, 0) - np.minimum(ahead / 2, 0.35) * (ahead > 0.2)
        if rounds_left is not None and rounds_left <= 2:
            steps = ahead
        shots = np.maximum(np.maximum(self.shots, 1) * np.exp(2 * steps), 2)
        return np.where(self.variances + self.unseen > 0, shots - self.shots, 0)
