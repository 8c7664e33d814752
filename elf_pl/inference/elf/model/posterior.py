"""The exact posterior of theta, and of the noise when that is learned.

Theta lives on cells that are halved where the density is steep and dropped where it is negligible. The noise lives
on weighted points (a single one when it is known) that are laid anew when the counts have outgrown them.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.elf.model.cells import MOST_CELL_PHASE, halved, normalised, too_coarse
from elf_pl.inference.elf.model.known_noise import SURE, as_arrays, log_likelihood_at, resolved
from elf_pl.inference.elf.model.noise import Noise, NoisePrior, default_prior, first_rates, known_rates, rates_around
from elf_pl.inference.experiment import Design, biases
from elf_pl.likelihood.priors import Histogram, Prior

FIRST_CELLS = 64
NEGLIGIBLE = math.log(1e-9)  # cells below this mass are dropped; a lower bar is safer and slower
SURPRISE = 12.0  # nats of misfit in one update after which dropped cells may matter again
MOST_ENTRIES = 1_000_000  # cells times noise points; counts that would need more are left out
BLOCK = 12_000  # entries evaluated at once; larger temporaries leave the cache and are paged in afresh
FEWEST_POINTS = 50 / 233  # share of the noise points that must carry weight, or they are laid anew
MOST_RELAYS = 6  # times in one update; a noise posterior with several peaks may never gain enough points
FLAT_SHARE = 1e-9  # share of a flat prior in a given one, so that enough counts can overrule it

Counts = dict[Design, tuple[float, float]]


class Record(NamedTuple):
    """One round's counts of one design."""

    design: Design
    zeros: float
    ones: float
    time: int
    unflipped: float = 0.0  # shots without a readout flip, less those with one

    def weighted(self, variance: float) -> "Record":
        """Return the fewer counts that say as much, if the batch's signal is itself off by this ``variance``."""
        weight = 1 / (1 + variance * information(self.zeros, self.ones))
        return self._replace(zeros=self.zeros * weight, ones=self.ones * weight, unflipped=self.unflipped * weight)


def information(zeros: Any, ones: Any) -> Any:
    """Return the Fisher information of counts about their signal s, which is n / (1 - s^2)."""
    return (zeros + ones) * (zeros + ones + 2) ** 2 / (4 * (zeros + 1) * (ones + 1))


def totals(records: Iterable[Record]) -> Counts:
    counts: Counts = {}
    for record in records:
        merged(counts, {record.design: (record.zeros, record.ones)})
    return counts


class Particles(NamedTuple):
    """Weighted points of the joint posterior. ``cell`` and ``point`` index the theta and the noise of each."""

    cell: Any
    point: Any
    weight: Floats


def merged(first: Counts, second: Counts) -> Counts:
    """Add ``second`` into ``first``, and return that."""
    for design, (zeros, ones) in second.items():
        before = first.get(design, (0, 0))
        first[design] = before[0] + zeros, before[1] + ones
    return first


def best_fit(zeros: float, ones: float) -> float:
    """Return the highest log likelihood that any model can give these counts, relative to a fair coin."""
    return sum(count * math.log(2 * count / (zeros + ones)) for count in (zeros, ones) if count)


def log_likelihood(signal: Floats, zeros: float, ones: float) -> Any:
    """Return the log likelihood of counts, relative to a fair coin, where outcome 0 has chance (1 + signal) / 2."""
    total = zeros * np.log(SURE + signal) if zeros else 0.0
    return total + ones * np.log(SURE - signal) if ones else total


class Posterior:
    """Bayes' rule on [0, pi].

    Args:
        noise: the known noise, or None to learn it.
        prior: flat if None.
        mixed_value: tr(P) / dimension, the bias that is left when noise has erased the state.
    """

    noise_points = 233  # a Fibonacci number; time grows in proportion, and so does the tails' accuracy

    def __init__(self, noise: Noise | None, prior: Prior | None = None, mixed_value: float = 0.0) -> None:
        self.learning, self.prior, self.mixed_value = noise is None, prior, mixed_value
        self.rates = first_rates(self.noise_points) if noise is None else known_rates(noise)
        self.patch_errors = np.ones(1)  # the layer error of each patch that the counts are from, over their mean
        self.records: list[Record] = []
        self.noise_prior: NoisePrior = default_prior
        self.counts: Counts = {}
        self.left_out: Counts = {}
        self._start()

    def unweighted_counts(self) -> Counts:
        """Return each design's counts as they were told."""
        return totals(self.records)

    def fidelity(self, layers: Any) -> Floats:
        """Return f at each noise point: the mean over the patches. An array of ``layers`` adds a leading axis."""
        if len(self.patch_errors) == 1:
            return self.rates.fidelity(layers)
        return np.asarray(self.rates.fidelity(np.multiply.outer(self.patch_errors, layers)).mean(axis=0))

    def signal(self, designs: Sequence[Design], bias: Floats, fidelity: Floats) -> Floats:
        """Return the expected outcome, as +-1, under noise. The first axis is that of the ``designs``."""
        signal = bias * fidelity
        if not self.mixed_value:
            return signal
        measures_p = np.array([design.scheme == "af" for design in designs]).reshape(-1, *[1] * (signal.ndim - 1))
        return signal + self.mixed_value * measures_p * (1 - fidelity)

    def signals(self, designs: Sequence[Design], particles: Particles) -> Floats:
        """Return the signal of each design (a row) at each particle, under the decay alone."""
        fidelities = self.fidelity(np.array([design.layers for design in designs]))
        if not self.learning:  # each cell has one particle at most
            return self.signal(designs, biases(designs, self.theta[particles.cell]), fidelities)
        cells, place = np.unique(particles.cell, return_inverse=True)
        return self.signal(designs, biases(designs, self.theta[cells])[:, place], fidelities[:, particles.point])

    def corrections(self, designs: Sequence[Design], particles: Particles) -> Floats:
        """Return what the counts show that each of those signals lacks. The decay alone lacks nothing."""
        return np.zeros((len(designs), 1))

    def update(self, records: Sequence[Record]) -> None:
        """Take in new counts."""
        self.records += records
        before, counts = self._log_likelihood.max(), totals(records)
        self._absorb(merged(dict(self.left_out), counts))
        misfit = before + sum(best_fit(*pair) for pair in counts.values()) - self._log_likelihood.max()
        if self._pruned and misfit > SURPRISE:
            self._start_again()

    def _start_again(self) -> None:
        everything = merged(self.counts, self.left_out)
        self.counts, self.rates = {}, first_rates(self.noise_points) if self.learning else self.rates
        self._start()
        self._absorb(everything)

    def set_noise_prior(self, prior: NoisePrior) -> None:
        self.noise_prior = prior
        self._refine(0)

    @property
    def median(self) -> Floats:
        return self.marginal.quantile([0.5])

    @property
    def evidence_of_signal(self) -> float:
        """How many nats better than fair coins the best point explains the counts."""
        return float(self._log_likelihood.max())

    @property
    def log_evidence(self) -> float:
        """The log of the counts' probability, up to a constant that depends on the counts alone."""
        return float(np.logaddexp.reduce(self._log_joint(), axis=None))

    def noise_weights(self, prior: NoisePrior | None = None) -> Floats:
        """Return the posterior weight of each noise point, under another prior if one is given."""
        weights = self.joint.sum(axis=0)
        if prior is not None:
            layer, spam, _ = self.rates
            weights = _normalised(np.log(weights + 1e-300) + prior(layer, spam) - self.noise_prior(layer, spam))
        return weights

    def particles(self, size: int, rng: np.random.Generator) -> Particles:
        """Return about ``size`` weighted points. Light ones are over-sampled, so that far peaks stay in view."""
        flat = self.joint.ravel()
        if flat.size <= size:
            return Particles(*np.divmod(np.arange(flat.size), self.joint.shape[1]), flat)
        roots = np.sqrt(flat)
        share = flat / 2 + roots / (2 * roots.sum())
        drawn = share.cumsum().searchsorted((np.arange(size) + rng.random(size)) / size)
        repeats = np.bincount(np.minimum(drawn, flat.size - 1))
        (picks,) = repeats.nonzero()
        weight = repeats[picks] * flat[picks] / share[picks]
        return Particles(*np.divmod(picks, self.joint.shape[1]), weight / weight.sum())

    def _start(self) -> None:
        self._pruned = False
        self._width = np.full(FIRST_CELLS, np.pi / FIRST_CELLS)
        self._left = np.arange(FIRST_CELLS) * self._width
        self._log_prior = self._prior_mass(self._left, self._width)
        self._log_likelihood = np.zeros((FIRST_CELLS, len(self.rates.layer)))
        self._refine(0)

    def _prior_mass(self, left: Floats, width: Floats) -> Floats:
        if self.prior is None:
            return np.log(width)
        # The bias is even and periodic, so mass outside [0, pi] is folded into it.
        turns = 2 * np.pi * (round(self.prior.mean / (2 * np.pi)) + np.arange(-2, 3))[:, None]
        starts = np.concatenate([turns + left, turns - left - width])
        mass = self.prior.cdf((starts + width).ravel()) - self.prior.cdf(starts.ravel())
        return np.log(np.maximum(mass, 0).reshape(starts.shape).sum(axis=0) + FLAT_SHARE * width)

    def _evaluate(self, theta: Floats, counts: Counts) -> Floats:
        if not self.learning:
            return log_likelihood_at(theta, as_arrays(counts, self.rates, self.mixed_value))[:, None]
        designs, table = list(counts), biases(list(counts), theta)
        fidelities = self.fidelity(np.array([design.layers for design in designs]))
        total = np.zeros((len(theta), len(self.rates.layer)))
        rows = max(BLOCK // len(self.rates.layer), 1)
        for design, bias, fidelity in zip(designs, table, fidelities):
            for start in range(0, len(theta), rows):
                signal = self.signal([design], bias[start : start + rows, None], fidelity)
                total[start : start + rows] += log_likelihood(signal, *counts[design])
        return total

    def _absorb(self, counts: Counts) -> None:
        """Add counts an octave of depth at a time, so that the shallow ones clear the ground for the deep."""
        self.left_out = {}
        waiting = sorted(counts, key=lambda design: (design.degree, design))
        while waiting:
            reach = max(2 * waiting[0].degree, MOST_CELL_PHASE / self._width.max())
            stage = {design: counts[design] for design in waiting if design.degree <= reach}
            fastest = waiting[len(stage) - 1].degree
            if self._width.sum() * fastest / MOST_CELL_PHASE * len(self.rates.layer) > MOST_ENTRIES / 2:
                self.left_out = {design: counts[design] for design in waiting}
                return
            self._include(stage)
            self._refine(fastest)
            waiting = waiting[len(stage) :]

    def _include(self, counts: Counts) -> None:
        self._log_likelihood += self._evaluate(self._left + self._width / 2, counts)
        merged(self.counts, counts)

    def _refine(self, fastest: int) -> None:
        """Refine both axes until they resolve the posterior, and only then drop cells."""
        if not self.learning and self.prior is None:
            self._halve_all_at_once(fastest)
        relaid = 0
        while True:
            self.joint, log_mass = normalised(self._log_joint())
            split, most_mass = too_coarse(self._left, self._width, log_mass, fastest)
            if split.any() and self._log_likelihood.size < MOST_ENTRIES:
                self._halve(split)
            elif self.learning and relaid < MOST_RELAYS and self._follow_noise():
                relaid += 1
            else:
                break
        keep = most_mass > NEGLIGIBLE
        if not keep.all():
            self._pruned = True
            self._left, self._width = self._left[keep], self._width[keep]
            self._log_prior, self._log_likelihood = self._log_prior[keep], self._log_likelihood[keep]
            self.joint = self.joint[keep]
            self.joint /= self.joint.sum()
        self.theta = self._left + self._width / 2
        self.marginal = Histogram(self._left, self._width, self.joint.sum(axis=1))

    def _log_joint(self) -> Floats:
        table = self._log_likelihood + self._log_prior[:, None]
        if self.learning:
            table += self.rates.log_area + self.noise_prior(self.rates.layer, self.rates.spam)
        return table

    def _halve(self, split: Any) -> None:
        self._left, self._width, source = halved(self._left, self._width, split)
        new = split[source]
        self._log_likelihood, self._log_prior = self._log_likelihood[source], self._log_prior[source]
        left, width = self._left[new], self._width[new]
        self._log_likelihood[new], self._log_prior[new] = (
            self._evaluate(left + width / 2, self.counts),
            self._prior_mass(left, width),
        )

    def _halve_all_at_once(self, fastest: int) -> None:
        """The common case has its whole loop compiled."""
        counts, known = as_arrays(self.counts, self.rates, self.mixed_value), self._log_likelihood.ravel()
        self._left, self._width, known = resolved(self._left, self._width, known, counts, fastest, MOST_ENTRIES)
        self._log_likelihood, self._log_prior = known[:, None], np.log(self._width)

    def _follow_noise(self) -> bool:
        """Lay the noise points anew if too few of them carry weight."""
        weights = self.joint.sum(axis=0)
        enough = FEWEST_POINTS * len(weights)
        if 1 / (weights @ weights) >= enough:
            return False
        log_weights = np.logaddexp.reduce(self._log_joint(), axis=0)
        while 1 / (weights @ weights) < enough / 5:  # too few to show a shape: close in by stages
            log_weights = log_weights / 2
            weights = _normalised(log_weights)
        self.rates, self._pruned = rates_around(self.rates, weights), True
        self._log_likelihood = self._evaluate(self._left + self._width / 2, self.counts)
        return True


def _normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
