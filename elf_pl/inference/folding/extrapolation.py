"""The value at no noise, from signals at several scales of it: a mixture of Gaussian processes.

A signal is a sum over Pauli paths of c exp(-s w), where s is the scale and w the error that the path meets. With
independent c that is a Gaussian process in s with the kernel E[exp(-(s + s') w)]. w is taken as gamma distributed. Its
mean, its spread and the size of the c are averaged over, each by how well it explains the signals.

Phase flips may spare a value's main paths, while others are as heavy as random ones and have died by the scale 3.
So a kernel of light paths may have a second part, at the rate of random paths.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.device.decay import RATES, SLOPPINESS, mean_decay

SPREADS = {0.07: 0.35, 0.17: 0.35, 0.35: 0.22, 0.65: 0.08}  # relative stds of w, with their prior weights
# The root of the summed c^2 lies between these shares of the coefficients' norm and of their sum: terms that are
# alike add up their errors.
APART, ALIKE = 0.3, 0.5
AMPLITUDE_RATIO = 2.5  # the most between two amplitudes that are weighed
FAINT = {0.2: 0.12, 0.035: 0.05}  # shares of the least of those, with their weights: a symmetry may leave few paths
COMMON = 1.0  # a further part of the signal, so many amplitudes large, decays as the mean of all paths does
# Paths of under this share of the rate of random ones have even odds of heavy paths beside them, of so many amplitudes.
LIGHT, HEAVY = 0.45, 0.3
DRIFT = 0.25  # the relative std of the noise in one round, over that in the round that is taken as the anchor
NEGLIGIBLE = 1e-4  # prior weight, over the largest
JITTER = 1e-13  # share of a signal's prior variance that keeps the matrices invertible
NEW_ROUND = -1
ROLLOUTS, MOST_PROCESSES = 32, 256  # outcomes of a further round that are imagined, and the processes weighed for them

_DRIFTS, _DRIFT_WEIGHTS = np.exp(DRIFT * np.array([-(3**0.5), 0, 3**0.5])), np.array([1, 4, 1]) / 6


class RoundSignal(NamedTuple):
    """What one round showed at one scale, measured from the value in the fully mixed state."""

    round: int
    scale: float
    mean: float
    variance: float


def _kernel(rounds: Floats, scales: Floats, anchor: float, rates: Floats, spreads: Floats) -> Floats:
    """Return the covariance of the signals for an amplitude of 1, with a leading axis for the rates and spreads."""
    distinct, place = np.unique(np.stack([scales, rounds == anchor], axis=1), axis=0, return_inverse=True)
    place = place.ravel()  # NumPy 2.0.0 gives it a second axis
    drifted = distinct[:, :1] * np.where(distinct[:, 1:], 1.0, _DRIFTS)
    rates, spreads = rates[:, None, None], spreads[:, None, None]
    means = mean_decay(drifted, rates, spreads)
    sums = (drifted[:, :, None, None] + drifted).reshape(drifted.size, -1)
    pairs = mean_decay(sums, rates, spreads).reshape(-1, *drifted.shape, *drifted.shape)
    pairs = pairs + COMMON**2 * means[:, :, :, None, None] * means[:, None, None]
    apart = np.einsum("hsatb,a,b->hst", pairs, _DRIFT_WEIGHTS, _DRIFT_WEIGHTS)
    together = np.einsum("hsata,a->hst", pairs, _DRIFT_WEIGHTS)  # one round has one drift
    rows, columns = place[:, None], place
    return np.where(rounds[:, None] == rounds, together[:, rows, columns], apart[:, rows, columns])


def _amplitudes(norm: float, size: float) -> tuple[Floats, Floats]:
    """Return the amplitudes that are weighed, and their prior weights."""
    steps = int(np.ceil(np.log(ALIKE * size / (APART * norm)) / np.log(AMPLITUDE_RATIO))) + 1
    usual, faint = np.geomspace(APART * norm, ALIKE * size, steps), APART * norm * np.array(list(FAINT))
    return np.append(usual, faint), np.append(np.full(steps, 1 / steps), list(FAINT.values()))


def weakest_link(of_a_round: Sequence[RoundSignal]) -> tuple[bool, float]:
    """Order rounds by what they say alone: an extrapolation is as good as its second best signal, if it has one."""
    variances = sorted(signal.variance for signal in of_a_round)
    return len(variances) == 1, variances[:2][-1]


def best_round(signals: Sequence[RoundSignal]) -> int:
    rounds: dict[int, list[RoundSignal]] = {}
    for signal in signals:
        rounds.setdefault(signal.round, []).append(signal)
    return min(rounds, key=lambda number: weakest_link(rounds[number]), default=NEW_ROUND)


class Extrapolation:
    """The joint posterior of the value (first) and of the signals that a further round would show at ``scales``.

    Args:
        prior: over ``RATES``, of the mean of w.
        anchor: the round whose noise the others drift from. By default, the one with the best signals.
        norm, size: the root of the summed squares of the terms' coefficients, and the sum of their sizes.
        doubt_of_rates: what is still unknown of the terms' rates, as a relative std. It adds to the ``SPREADS``.
        heavy_rate: the most that random paths are expected to meet, if that is known.
        cancelling: the size and the rate of terms that are known to cancel. They are a part of every kernel.

    Attributes:
        moves: how far one std of each signal moves the value.
        misfit: the least chi squared of the signals.
        rate: the mean error that the value's paths meet.
    """

    def __init__(
        self,
        signals: Sequence[RoundSignal],
        prior: Floats,
        norm: float,
        size: float,
        scales: Sequence[float] = (),
        anchor: int | None = None,
        doubt_of_rates: float = 0.0,
        heavy_rate: float = 0.0,
        cancelling: tuple[float, float] | None = None,
    ) -> None:
        kept = np.flatnonzero(prior > NEGLIGIBLE * prior.max())
        amplitudes, amplitude_prior = _amplitudes(norm, size)
        rounds, seen_scales, seen, variances = np.array(signals, float).reshape(-1, 4).T
        rates = np.repeat(RATES[kept], len(SPREADS))
        spreads = np.tile(np.hypot(list(SPREADS), doubt_of_rates), len(kept))
        wanted = len(scales) + 1
        anchor = best_round(signals) if anchor is None else anchor
        all_rounds, all_scales = np.append([NEW_ROUND] * wanted, rounds), np.append([0, *scales], seen_scales)
        kernel = _kernel(all_rounds, all_scales, anchor, rates, spreads)

        def of_one_rate(rate: float) -> Floats:
            return _kernel(all_rounds, all_scales, anchor, np.array([rate]), np.array([SLOPPINESS]))

        shape_prior = np.kron(prior[kept], list(SPREADS.values()))
        if (is_light := rates < LIGHT * heavy_rate).any():
            kernel = np.concatenate([kernel, kernel[is_light] + HEAVY**2 * of_one_rate(heavy_rate)])
            shape_prior = np.append(np.where(is_light, 1 / 2, 1) * shape_prior, shape_prior[is_light] / 2)
            rates = np.append(rates, rates[is_light])
        kernel = amplitudes[:, None, None, None] ** 2 * kernel
        if cancelling:
            kernel += cancelling[0] ** 2 * of_one_rate(cancelling[1])
        kernel = kernel.reshape(-1, *kernel.shape[2:])
        log_prior = np.log(np.kron(amplitude_prior, shape_prior))

        among_seen, across = kernel[:, wanted:, wanted:], kernel[:, wanted:, :wanted]
        among_seen = among_seen * (1 + JITTER * np.eye(len(seen))) + np.diag(variances)
        solved = np.linalg.solve(among_seen, np.dstack([across, np.broadcast_to(seen, across.shape[:2])]))
        gains, chi_squared = solved[:, :, :-1], solved[:, :, -1] @ seen
        log_joint = log_prior - (chi_squared + np.linalg.slogdet(among_seen)[1]) / 2
        weights = special.softmax(log_joint)
        means = seen @ gains
        covariances = kernel[:, :wanted, :wanted] - across.transpose(0, 2, 1) @ gains

        likeliest = np.argsort(-weights, kind="stable")[:MOST_PROCESSES]
        self._processes, self._log_joint = [own[likeliest] for own in (weights, means, covariances)], log_joint
        self.mean = weights @ means
        apart = means - self.mean
        self.covariance = np.tensordot(weights, covariances, 1) + apart.T * weights @ apart
        self.moves = weights @ gains[:, :, 0] * np.sqrt(variances)
        self.misfit = float(chi_squared.min())
        log_rates = np.tile(np.log(rates), len(amplitudes))
        self.rate = float(np.exp(weights @ log_rates))
        self.log_rate_std = float(np.sqrt(weights @ (log_rates - np.log(self.rate)) ** 2))
        self.amplitude = float(np.sqrt(weights @ np.repeat(amplitudes**2, len(rates))))

    @property
    def value(self) -> float:
        return float(self.mean[0])

    @property
    def variance(self) -> float:
        return max(float(self.covariance[0, 0]), 0.0)

    @property
    def log_evidence(self) -> float:
        """How well the model explains the signals, up to a constant for each of them."""
        return float(special.logsumexp(self._log_joint))

    def variance_after(self, noise: Floats) -> Floats:
        """Return the value's variance after a round whose signals have these variances, along the last axis.

        It is that of the best linear estimate, and so a bound: the round also shows which processes are likely.
        """
        among, across = self.covariance[1:, 1:], self.covariance[1:, 0]
        noisy = among + (noise + JITTER * self.amplitude**2)[..., None] * np.eye(len(across))
        solved = np.linalg.solve(noisy, np.broadcast_to(across[:, None], (*noise.shape, 1)))[..., 0]
        return np.maximum(self.variance - solved @ across, 0.0)

    def typical_variance_after(self, noise: Floats) -> Floats:
        """Return the same for the whole posterior, as the geometric mean over outcomes that the round may have."""
        weights, means, covariances = self._processes
        across, scales = covariances[:, 1:, 0], noise.shape[-1]
        noise = noise + JITTER * self.amplitude**2
        roots = np.linalg.cholesky(covariances[:, 1:, 1:] + noise[..., None, :, None] * np.eye(scales))
        drawn = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(ROLLOUTS) + 0.5) / ROLLOUTS)
        normal = np.random.default_rng(0).normal(size=(ROLLOUTS, scales, 1))
        outcomes = means[drawn, 1:] + (roots[..., drawn, :, :] @ normal)[..., 0]
        # In these coordinates each process expects independent signals of variance 1. The last axis is the rollouts.
        whitening = np.linalg.inv(roots)
        surprises = whitening @ (np.swapaxes(outcomes, -1, -2)[..., None, :, :] - means[:, 1:, None])
        gains = whitening @ across[:, :, None]
        log_volumes = np.log(np.diagonal(roots, axis1=-2, axis2=-1)).sum(axis=-1)
        logs = (np.log(weights + 1e-300) - log_volumes)[..., None] - np.sum(surprises**2, axis=-2) / 2
        posterior = special.softmax(logs, axis=-2)
        values = means[:, :1] + np.sum(gains * surprises, axis=-2)
        within = np.maximum(covariances[:, 0, :1] - np.sum(gains**2, axis=-2), 0.0)
        apart = values - np.sum(posterior * values, axis=-2, keepdims=True)
        return np.exp(np.log(np.sum(posterior * (within + apart**2), axis=-2) + 1e-300).mean(axis=-1))
