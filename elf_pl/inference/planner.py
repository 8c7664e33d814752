"""Choosing the depths, angles and shots of one round."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.audit import angle_probe, noise_probe, quarter_turns
from elf_pl.inference.engineering import engineered, phase_shifted
from elf_pl.inference.experiment import Design
from elf_pl.inference.pacing import DEEPEST, CostModel
from elf_pl.inference.posterior import Posterior
from elf_pl.inference.tuning import TUNING
from elf_pl.likelihood.bias import chebyshev_bias, degree

CLOUD = 1200  # points of the posterior that shots are scored on
SHORTFALL = 0.93  # angles are tuned when Chebyshev ones give less than this share of what the depth allows
NOVELTY = 0.97  # a circuit not yet run must beat a known one by this much; each new one is compiled and modelled


@dataclass(frozen=True)
class Menu:
    """The circuits that a planner may choose from."""

    scheme: str
    max_layers: int | None
    engineer: bool

    @property
    def least_layers(self) -> int:
        return int(self.scheme == "ab")


class Planner:
    """Plans one round against the posterior as it stands, spending at most ``budget`` queries."""

    def __init__(
        self, posterior: Posterior, menu: Menu, model: CostModel, budget: float, rng: np.random.Generator
    ) -> None:
        self.posterior, self.menu, self.model, self.left, self.rng = posterior, menu, model, budget, rng
        self.shots: Counter[Design] = Counter()
        self.std = posterior.marginal.std
        self.cloud = posterior.cloud(CLOUD, rng)
        offset = (posterior.theta[self.cloud.cell] - posterior.marginal.mean) / self.std
        spread = (posterior.marginal.width[self.cloud.cell] / self.std) ** 2 / 12
        self.powers = np.stack([np.ones_like(offset), offset, offset**2 + spread])
        self.noise_weights = posterior.noise_weights()
        self.cap = int(min(DEEPEST if menu.max_layers is None else menu.max_layers, (min(budget, 1e18) - 1) // 2))
        self.designs: list[Design] = []
        self.chance = np.empty((0, len(offset)))  # of outcome 0, for each design at each point
        self._offer(self._candidates())

    def plan(self, stride: float) -> float:
        """Choose shots meant to lower log(std) by ``stride``, and return the fall expected of the first of them."""
        limited = self._degree(self.model.layers) * self.std < 0.5
        if limited and self.menu.engineer:
            self._engineer()
        gained = self._look_ahead(min(stride, TUNING.foresight))
        if stride > TUNING.foresight and limited:
            self._repeat(math.expm1(2 * stride) / math.expm1(2 * max(gained, 0.1)) - 1)
        elif stride > max(TUNING.foresight, gained):
            self._ladder(self.std * math.exp(-gained), self.std * math.exp(-stride))
        return gained

    def audit(self, queries: float, most: int) -> None:
        """Add about ``queries`` worth of shots, but at ``most`` so many, that would expose a wrong model."""
        posterior, scheme = self.posterior, self.menu.scheme
        deepest = min(max(self._layers(TUNING.audit_reach / self.std), 1), self.cap, self.model.layers)
        if self.menu.engineer and deepest > 1 and self.rng.random() < TUNING.angle_audit:
            design = angle_probe(posterior, scheme, deepest, self.rng)
        else:
            # While learning, some probes must go after SPAM alone, which shows best in shallow circuits.
            fading = 0.0 if posterior.learning and self.rng.random() < 0.4 else 0.5 / max(deepest, 1)
            design = noise_probe(posterior, scheme, deepest, fading, self.menu.engineer, self.rng)
        self._add(design, min(int(queries / design.cost + self.rng.random()), most))

    def spend_rest(self) -> None:
        """Use up the budget."""
        if self.shots:
            self._repeat(self.left / sum(design.cost * shots for design, shots in self.shots.items()))
        self._look_ahead(math.inf)

    def _degree(self, layers: int) -> int:
        return degree(layers, self.menu.scheme)

    def _layers(self, q: float) -> int:
        return max(self.menu.least_layers, int(q / 2 if self.menu.scheme == "af" else q + 0.5))

    def _fidelity(self, layers: int) -> float:
        return float(self.posterior.rates.fidelity(layers) @ self.noise_weights)

    def _add(self, design: Design, shots: float) -> int:
        shots = int(min(shots, min(self.left, 1e18) // design.cost))
        if shots > 0:
            self.shots[design] += shots
            self.left -= shots * design.cost
        return shots

    def _candidates(self) -> list[Design]:
        """Return shallow depths, which tell far peaks apart, and many near the best, for their different phases."""
        lower, upper = self.posterior.marginal.quantile([0.16, 0.84])
        least, best = self.menu.least_layers, self.model.layers
        top = min(self._layers(TUNING.reach / min(self.std, (upper - lower) / 2)) + 1, self.cap, 4 * best + 3)
        if top < TUNING.candidates:
            depths = list(range(least, top + 1))
        else:
            middle = min(self._layers(0.7 / self.std), best, top)
            few = TUNING.candidates // 4
            spread = (top + 1) ** ((np.arange(few) + self.rng.random(few)) / few) - 1
            near = self.rng.uniform(0.4 * middle, min(top, 2 * middle) + 1, 2 * few)
            upper_half = self.rng.uniform(top / 3, top + 1, few)
            depths = np.unique(np.concatenate([spread, near, upper_half]).astype(int).clip(least, top)).tolist()
        designs = [Design(self.menu.scheme, layers) for layers in depths]
        theta = self.posterior.marginal.mean
        if self.menu.engineer and top > 3 and math.sin(theta) > 10 * self.std and self._degree(best) * self.std > 0.5:
            shifted = self.rng.uniform(0.45, 0.95, TUNING.shifted) / min(self.std, (upper - lower) / 2)
            designs += [
                phase_shifted(self.menu.scheme, min(max(self._layers(q), 2), top), theta, self.rng) for q in shifted
            ]
        if self.posterior.learning and self.menu.engineer and self.menu.scheme == "af":
            designs += quarter_turns(self.posterior, depths[:4])
        if self.model.layers < DEEPEST:  # depth has stopped growing, so earlier circuits stay useful
            known = [d for d in self.posterior.counts if d.scheme == self.menu.scheme and d.layers <= top]
            designs += [d for d in known[-12:] if d not in designs and (self.menu.engineer or not d.tail)]
        return designs

    def _offer(self, designs: list[Design]) -> None:
        posterior, cloud = self.posterior, self.cloud
        cells, place = np.unique(cloud.cell, return_inverse=True)
        theta, layers = posterior.theta[cells], np.array([design.layers for design in designs])
        bias = chebyshev_bias(theta, layers[:, None], self.menu.scheme)
        for row, design in enumerate(designs):
            if design.tail:
                bias[row] = design.bias(theta)
        signal = posterior.signal(self.menu.scheme, bias[:, place], posterior.rates.fidelity(layers)[:, cloud.point])
        self.designs += designs
        self.chance = np.concatenate([self.chance, np.clip((1 + signal) / 2, 1e-12, 1 - 1e-12)])
        self.cost = np.array([design.cost for design in self.designs], float)
        self.handicap = np.array([1.0 if design in posterior.counts else NOVELTY for design in self.designs])

    def _moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the moments of theta in each fantasy, and their parts that go with outcome 0 of each design."""
        weighted = weights * self.powers[:, None, :]
        return weighted.sum(axis=2)[:, :, None], weighted @ self.chance.T

    def _engineer(self) -> None:
        """Offer tuned angles if the best known circuit falls short of what the best depth could give."""
        _, (zero, shift, _) = self._moments(self.cloud.weight[None])
        shift = shift - zero * (self.cloud.weight @ self.powers[1])
        found = np.max(shift**2 / (zero * (1 - zero)) / self.cost) / self.std**2
        best = min(self.model.layers, self.cap)
        q = self._degree(best)
        if found > SHORTFALL * (self._fidelity(best) * q) ** 2 * math.exp(-((q * self.std) ** 2)) / (2 * best + 1):
            return
        depths = sorted({min(max(layers, 1), self.cap) for layers in (best, best + 1 + best // 3)} - {0})
        if depths:
            self._offer([engineered(self.posterior, self.menu.scheme, n, self._fidelity(n), self.rng) for n in depths])

    def _look_ahead(self, stride: float) -> float:
        """Pick shots one after another, each the best on average over imagined outcomes of those before it.

        Returns the expected fall in log(std).
        """
        weights = self.cloud.weight[None]
        first = None
        gained = 0.0
        for _ in range(200):
            whole, zero = self._moments(weights)
            variance = np.maximum(whole[2] - whole[1] ** 2, 1e-12)
            first = variance[0, 0] if first is None else first
            gained = max(gained, float(np.mean(np.log(first / variance))) / 2) if len(weights) > 1 else 0.0
            worth, fall = np.zeros((2, len(self.cost)))
            for chance, shift, square in (zero, whole - zero):
                chance = np.maximum(chance, 1e-12)
                log_ratio = np.log(np.maximum(square / chance - (shift / chance) ** 2, 1e-12) / variance) / 2
                worth += (chance * np.expm1(-TUNING.power * log_ratio)).mean(axis=0)
                fall -= (chance * log_ratio).mean(axis=0)
            score = np.where(self.cost <= self.left, worth / self.cost * self.handicap, -np.inf)
            pick = int(np.argmax(score))
            each = max(fall[pick], 1e-12)
            if score[pick] == -np.inf or (self.shots and gained + each / 2 > stride):
                break
            # Weak shots go in lots, but small ones, since a lot changes which shot is best.
            lot = min(stride - gained, 0.08, max(0.02, stride / 4))
            most = 8 + 2 * (sum(map(sum, self.posterior.counts.values())) + self.shots.total())
            shots = self._add(self.designs[pick], max(1, round(min(lot / each, most))))
            self.handicap[pick] = 1.0
            if gained + shots * each > stride * 0.9:
                return gained + shots * each
            weights = self._imagine(weights, self.chance[pick], shots)
            gained += shots * each / 2  # at least; the fantasies' own figure is noisy
        return gained

    def _imagine(self, weights: Floats, chance: Floats, shots: int) -> Floats:
        """Return the posteriors after outcomes drawn from each fantasy's own prediction."""
        count = TUNING.fantasies
        draws = (self.rng.permutation(count) + self.rng.random(count)) / count
        if shots == 1:
            zeros = (draws < weights @ chance).astype(int)
        else:
            truth = (np.cumsum(weights, axis=1) < draws[:, None]).sum(axis=1).clip(max=len(chance) - 1)
            zeros = self.rng.binomial(shots, chance[truth])
        fit = np.outer(zeros, np.log(chance)) + np.outer(shots - zeros, np.log1p(-chance))
        weights = weights * np.exp(fit - fit.max(axis=1, keepdims=True)) + 1e-300
        return weights / weights.sum(axis=1, keepdims=True)

    def _repeat(self, times: float) -> None:
        for design, shots in list(self.shots.items()):
            self._add(design, shots * times)

    def _ladder(self, std: float, target: float) -> None:
        """Add ever deeper circuits, as if each rung's counts were in before the next. Their phases are unknown."""
        rungs: Counter[Design] = Counter()
        ceiling = min(self.model.layers, self.cap)
        if self.posterior.learning:  # depth may run only so far ahead of what has been seen to survive
            ceiling = min(ceiling, 8 * max((design.layers for design in self.posterior.counts), default=1) + 8)
        while std > target:
            reach = TUNING.rung / math.sqrt(1 + TUNING.rung_caution * math.log(std / target))
            layers = min(self._layers(reach / std * self.rng.uniform(0.9, 1.1)), ceiling)
            if layers == ceiling:  # neighbouring depths, lest the only one sit at a dead spot
                layers = max(self.menu.least_layers, layers - int(self.rng.integers(0, 2 + layers // 3)))
            # Averaged over its phase, a shot's Fisher information is q^2 (1 - sqrt(1 - f^2)).
            each = (self._degree(layers) * std) ** 2 * max(1 - math.sqrt(max(1 - self._fidelity(layers) ** 2, 0)), 1e-4)
            shots = max(1, round(min(0.3, (std / target) ** 2 - 1) / each))
            rungs[Design(self.menu.scheme, layers)] += shots
            std /= math.sqrt(1 + shots * each)
        for design, shots in rungs.items():
            self._add(design, shots)
