"""The posterior under gate noise: the decay, plus small terms that are integrated out.

The signal is that of the decay plus F eta, where F holds the ``sensitivities`` and eta is normal. With z the signed
root of each design's deviance and J = F sqrt(information), z is normal with the covariance I + J J^T, so

    log likelihood = best fit - z^T (I + J J^T)^-1 z / 2 - log det(I + J^T J) / 2.

Where the counts are too few to show the terms, J vanishes and this is the exact binomial likelihood. Devices differ
widely in the size of the terms, so the likelihood is averaged over ``SEVERITIES``.

One effect of the second order is kept. Near the value 0 a layer is nearly a half turn, so its squeeze e adds up, and
draws theta toward pi/2 by (e r)^2 tan(theta) / 8. That is taken as linear in e, about what the counts have shown of e.
"""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.elf.model import sensitivities
from elf_pl.inference.elf.model.known_noise import SURE
from elf_pl.inference.elf.model.posterior import (
    SURPRISE,
    Counts,
    Particles,
    Posterior,
    Record,
    best_fit,
    information,
    merged,
    totals,
)
from elf_pl.inference.experiment import Design, biases
from elf_pl.likelihood.priors import Prior

# Each term's standard deviation, by scheme. Larger is safer, costs more and raises the floor.
SIZES_FILE = Path(__file__).with_name("term_sizes.json")  # written by benchmarks/tuning/noise.py
SEVERITIES, SEVERITY_ODDS = np.array([0.45, 1.1, 3.0]), np.array([0.62, 0.28, 0.1])  # multiply all of those sizes
READOUT_OFFSET = 0.06  # of the signal, in shots that are not flipped; flipped ones have its opposite
MIXED_VALUE_DOUBT = 0.7  # how far noise may fall short of mixing the state, for a P whose trace is not 0
# What no term explains is taken to be independent for each design. These are over the layer error.
STRAY = 0.004
ANGLE_STRAY = 0.01  # more for each layer that is far from Chebyshev's angles, whose gates may meet other noise
AB_ANGLE_STRAY, AB_LAYER_STRAY = 0.6, 0.04  # for an engineered Hadamard test, whose terms are not derived
TYPICAL_TERM = 0.2  # of all terms together, over a circuit's whole error
WANDER = 0.15  # relative change of the layer error from one round to the next
# Near +-1 a larger error and a larger leak look alike. Unchecked, the terms' sizes and the error would feed each other.
MOST_OVER_APPARENT = 1.5

NODE_PHASE = 0.2  # radians of the fastest bias between the thetas at which F is worked out; between, it is linear
FAINT = 0.005  # a combination of terms whose J^T J is below this is left out
SETTLED, MOST_PASSES = 0.3, 3  # F is worked out again while the layer error's logarithm moves by more than this
LEAK_AT_EDGE = 1e-3  # mass in a cell beside dropped ones, at which the posterior has outgrown its cells
CELLS_AT_ONCE = 48
FEW_PARTICLES, SQUEEZES = 64, np.linspace(-1, 1, 201)  # over which the squeeze is averaged

_TABLE = json.loads(SIZES_FILE.read_text())
_SIZES = np.array(
    [*(_TABLE["af"][name] for name in sensitivities.AF_TERMS), *(_TABLE["ab"][name] for name in sensitivities.AB_TERMS)]
)
# The columns of F: each scheme's terms, three for a P whose trace is not 0, and the readout's offset.
_AF = slice(0, len(sensitivities.AF_TERMS))
_AB = slice(_AF.stop, len(_SIZES))
_MIXED = slice(_AB.stop, _AB.stop + 3)
_READOUT = _MIXED.stop
_SQUEEZE, _SHIFT, _NEAR_ENDS = map(sensitivities.AF_TERMS.index, ("squeeze_z", "shift", "shift_near_ends"))
_OF_A_LAYER = 2 * _SIZES[_SQUEEZE]  # the squeeze of both sides of V, for each std of its term


class LearnedTerms(NamedTuple):
    """The posterior of eta: its mean at each particle (a column), a root of its covariance, and its prior's std."""

    mean: Floats
    root: Floats
    severity: float


class GateNoisePosterior(Posterior):
    """Learns the decay, and allows for the rest of what gate noise does.

    The terms' sizes follow ``layer_error``, ``spam`` and ``squeeze``, the posterior means so far. So each update weighs
    all the counts again.
    """

    noise_points = 144

    def __init__(self, prior: Prior | None = None, mixed_value: float = 0.0) -> None:
        super().__init__(None, prior, mixed_value)
        self._told: list[Record] = []
        self._unflipped: dict[Design, float] = {}
        self.squeeze, self._squeeze_size, self._severity = 0.0, float(_OF_A_LAYER), 1.0
        self._follow_means()

    def _follow_means(self) -> None:
        weights = self.noise_weights()
        self.layer_error, self.spam = float(weights @ self.rates.layer), float(weights @ np.exp(-self.rates.spam))
        if self.counts:
            self.layer_error = min(self.layer_error, MOST_OVER_APPARENT * self._apparent_layer_error())
            self._follow_the_squeeze()

    def _follow_the_squeeze(self) -> None:
        """It lies within +-1, since no axis of the plane grows."""
        particles = self.particles(FEW_PARTICLES, np.random.default_rng(0))
        learned = self.learned_terms(particles)
        means, root = _OF_A_LAYER * learned.mean[_SQUEEZE], _OF_A_LAYER * learned.root[_SQUEEZE]
        mean = means @ particles.weight
        variance = root @ root + (means - mean) ** 2 @ particles.weight
        weights = special.softmax(-((SQUEEZES - mean) ** 2) / variance / 2)
        self.squeeze, self._severity = float(weights @ SQUEEZES), learned.severity
        self._squeeze_size = math.sqrt(weights @ SQUEEZES**2)

    def _apparent_layer_error(self) -> float:
        """Return the layer error that the decay alone would show at the median of theta."""
        designs, (zeros, ones) = list(self.counts), np.array(list(self.counts.values())).T
        fidelity = self.fidelity(np.array([design.layers for design in designs]))
        z = _residuals(self.signal(designs, biases(designs, self.median), fidelity), zeros, ones)
        log_prior = self.rates.log_area + self.noise_prior(self.rates.layer, self.rates.spam)
        return float(special.softmax(log_prior - (z**2).sum(axis=0) / 2) @ self.rates.layer)

    def stray_variance(self, design: Design) -> float:
        """Return the variance of what no term explains in a design's signal. More shots do not lower it."""
        if design.scheme == "ab" and design.tail:
            own = AB_ANGLE_STRAY + AB_LAYER_STRAY * design.layers
        else:
            own = ANGLE_STRAY * sum(abs(math.cos(y)) for y in design.tail[1::2])
        return (STRAY**2 + own**2) * self.layer_error**2 * math.exp(-self.layer_error * design.layers)

    def wander_variance(self, layers: Any, signal: Any) -> Any:
        """Return the variance that a wandering layer error adds to one round's signal."""
        return (WANDER * self.layer_error * layers * signal) ** 2

    def update(self, records: Sequence[Record]) -> None:
        self._told += records
        for _ in range(MOST_PASSES):
            misfit, designs, layer_error = self._misfit(), len(self.counts), self.layer_error
            self.counts = {}
            self._absorb(self._weighted_counts())
            surprised = self._misfit() - misfit > SURPRISE + len(self.counts) - designs
            if self._pruned and (surprised or self._outgrown()):
                self._start_again()
            self._follow_means()
            if abs(math.log(self.layer_error / layer_error)) < SETTLED:
                break

    def unweighted_counts(self) -> Counts:
        return totals(self._told)

    def _weighted_counts(self) -> Counts:
        """Return each design's counts, as fewer where the noise itself varies more than that many would show."""
        self.records, unflipped = [], dict.fromkeys((record.design for record in self._told), 0.0)
        for record in self._told:
            signal = (record.zeros - record.ones) / (record.zeros + record.ones + 2)
            self.records.append(record.weighted(self.wander_variance(record.design.layers, signal)))
            unflipped[record.design] += self.records[-1].unflipped
        counts = totals(self.records)
        self._unflipped = {design: unflipped[design] / sum(pair) for design, pair in counts.items()}
        return totals(Record(d, *pair, 0).weighted(self.stray_variance(d)) for d, pair in counts.items())

    def _misfit(self) -> float:
        return sum(best_fit(*pair) for pair in self.counts.values()) - self._log_likelihood.max()

    @property
    def log_evidence(self) -> float:
        """The counts' weights depend on the fit. So this is the density of their means, which does not."""
        per_design = (math.log(information(*pair)) / 2 - best_fit(*pair) for pair in self.counts.values())
        return super().log_evidence + sum(per_design)

    def _outgrown(self) -> bool:
        left, width, mass = self.marginal.left, self.marginal.width, self.marginal.mass
        gaps = np.append(left, np.pi) - np.append(0, left + width) > width.min() / 2
        return bool(mass[gaps[:-1] | gaps[1:]].max(initial=0) > LEAK_AT_EDGE)

    def _include(self, counts: Counts) -> None:
        self._log_likelihood = self._evaluate(self._left + self._width / 2, merged(self.counts, counts))

    def terms(self, designs: Sequence[Design], theta: Floats, unflipped: Sequence[float]) -> Floats:
        """Return F, with the axes (theta, design, term). Each term is scaled to a standard deviation of 1."""
        table, rate = np.zeros((len(theta), len(designs), _READOUT + 1)), self.layer_error
        for column, design in enumerate(designs):
            if design.scheme == "af":
                table[:, column, _AF] = sensitivities.ancilla_free(theta, design.layers, np.array(design.tail), rate)
            elif not design.tail:
                table[:, column, _AB] = sensitivities.ancilla_based(theta, design.layers, rate)
            if self.mixed_value and design.scheme == "af":
                decay, *leaks = np.exp(-rate * design.layers * np.array([1, *sensitivities.LEAK_RATES]))
                unmixed = np.array([(1 - self.spam) * decay, *(leak - decay for leak in leaks)])
                table[:, column, _MIXED] = MIXED_VALUE_DOUBT * self.mixed_value * unmixed
        table[:, :, : _AB.stop] *= self.spam * _SIZES
        self._add_the_resonance(table, theta)
        table[:, :, _READOUT] = READOUT_OFFSET * np.asarray(unflipped)
        return table

    def _add_the_resonance(self, table: Floats, theta: Floats) -> None:
        """The squeeze's term also shifts theta, and the shift's own term grows by what that line leaves out."""
        sine, cosine = np.sin(theta), np.cos(theta)
        tangent = sine * cosine / (cosine**2 + (self.layer_error / 2) ** 2 + 1e-300)
        shift = table[:, :, _SHIFT] * (tangent / _SIZES[_SHIFT])[:, None]
        slope = math.copysign(self._squeeze_size, self.squeeze)
        table[:, :, _SQUEEZE] -= slope * _OF_A_LAYER / 8 * shift
        left_out = self.squeeze**2 / 8 / 2 / self._severity  # the higher orders may add half as much
        of_other_terms = _SIZES[_NEAR_ENDS]  # they add up here as they do there
        table[:, :, _SHIFT] *= np.hypot(1, math.hypot(left_out, of_other_terms) * tangent / _SIZES[_SHIFT])[:, None]

    def _counted_terms(self, designs: Sequence[Design], theta: Floats) -> Floats:
        return self.terms(designs, theta, [self._unflipped.get(design, 0.0) for design in designs])

    def _share_of_terms(self, designs: Sequence[Design], zeros: Floats, ones: Floats) -> Floats:
        """Return about how much of the variance of each design's mean outcome is due to the terms."""
        errors = self.layer_error * (1 + np.array([design.layers for design in designs]))
        offsets = READOUT_OFFSET * np.array([self._unflipped.get(design, 0.0) for design in designs])
        ratio = ((TYPICAL_TERM * np.minimum(errors, 1)) ** 2 + offsets**2) * information(zeros, ones)
        return ratio / (1 + ratio)

    def _evaluate(self, theta: Floats, counts: Counts) -> Floats:
        if not counts:
            return np.zeros((len(theta), len(self.rates.layer)))
        designs, (zeros, ones) = list(counts), np.array(list(counts.values())).T
        # J is worked out at the nodes on either side of each theta, and is linear between them.
        fastest = max(design.degree for design in designs)
        place = theta * fastest / NODE_PHASE
        nodes, below = np.unique(np.append(place // 1, place // 1 + 1), return_inverse=True)
        at_nodes = self._counted_terms(designs, nodes * NODE_PHASE / fastest)
        at_nodes *= np.sqrt(information(zeros, ones))[:, None]
        at_nodes = at_nodes @ _visible_combinations(at_nodes)
        bias, fidelity = biases(designs, theta), self.fidelity(np.array([design.layers for design in designs]))
        table, linear = np.empty((len(theta), len(self.rates.layer))), self._share_of_terms(designs, zeros, ones)
        for start in range(0, len(theta), CELLS_AT_ONCE):
            cells = slice(start, min(start + CELLS_AT_ONCE, len(theta)))
            share = (place[cells] % 1)[:, None, None]
            j = (1 - share) * at_nodes[below[cells]] + share * at_nodes[below[cells] + 1]
            z = _residuals(self.signal(designs, bias[:, cells, None], fidelity[:, None]), zeros, ones, linear)
            by_severity = _log_likelihoods(z.transpose(1, 2, 0), j)
            top = by_severity.max(axis=2)
            table[cells] = top + np.log(np.exp(by_severity - top[:, :, None]) @ SEVERITY_ODDS)
        return table + sum(best_fit(*pair) for pair in counts.values())

    def learned_terms(self, particles: Particles) -> LearnedTerms:
        """Return the posterior of eta, with F taken at the median of theta and at the severity that the counts show."""
        if not self.counts:
            severity = math.sqrt(SEVERITY_ODDS @ SEVERITIES**2)
            return LearnedTerms(np.zeros((_READOUT + 1, 1)), severity * np.eye(_READOUT + 1), severity)
        designs, (zeros, ones) = list(self.counts), np.array(list(self.counts.values())).T
        j = self._counted_terms(designs, self.median)[0] * np.sqrt(information(zeros, ones))[:, None]
        z = _residuals(self.signals(designs, particles), zeros, ones, self._share_of_terms(designs, zeros, ones))
        log_odds = _log_likelihoods(z.T[None], j[None])[0] + np.log(SEVERITY_ODDS)
        odds = particles.weight @ special.softmax(log_odds, axis=1)
        strengths, axes = np.linalg.eigh(j.T @ j)
        severity = math.sqrt(odds @ SEVERITIES**2)
        root = axes / np.sqrt(strengths.clip(0) + 1 / severity**2)
        return LearnedTerms(root @ (j @ root).T @ z, root, severity)

    def corrections(self, designs: Sequence[Design], particles: Particles) -> Floats:
        return self._counted_terms(designs, self.median)[0] @ self.learned_terms(particles).mean


def _visible_combinations(j: Floats) -> Floats:
    """Return, as columns, the combinations of terms that the counts could show at any of these thetas."""
    flat = j.reshape(-1, j.shape[2])
    strengths, axes = np.linalg.eigh(flat.T @ flat)
    return axes[:, strengths > FAINT * math.sqrt(len(j))]


def _residuals(signal: Floats, zeros: Floats, ones: Floats, linear: Floats | float = 0.0) -> Floats:
    """Return z: the root of twice the log likelihood ratio, with the sign of the counts' excess over the signal.

    The terms add to the signal itself. So as far as they outweigh the shot noise, the share ``linear``, z is that
    excess in standard errors.
    """
    zeros, ones, linear = (np.reshape(values, (-1, *[1] * (signal.ndim - 1))) for values in (zeros, ones, linear))
    shots = zeros + ones
    best = special.xlogy(zeros, 2 * zeros / shots) + special.xlogy(ones, 2 * ones / shots)
    shortfall = best - zeros * np.log(SURE + signal) - ones * np.log(SURE - signal)
    excess = (zeros - ones) / shots - signal
    deviance = np.copysign(np.sqrt(2 * np.abs(shortfall)), excess)
    return (1 - linear) * deviance + linear * np.sqrt(information(zeros, ones)) * excess


def _log_likelihoods(z: Floats, j: Floats) -> Floats:
    """From z (cell, point, design) and J (cell, design, term), return the normal log density for each severity."""
    strengths, axes = np.linalg.eigh(j.transpose(0, 2, 1) @ j)
    growth = 1 + strengths.clip(0)[:, :, None] * SEVERITIES**2
    explained = (np.ascontiguousarray(z) @ (j @ axes)) ** 2 @ (SEVERITIES**2 / growth)
    return (explained - np.einsum("cpd,cpd->cp", z, z)[:, :, None] - np.log(growth).sum(axis=1)[:, None]) / 2
