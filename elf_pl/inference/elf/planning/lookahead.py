"""Planning a round shot by shot, for the fewest queries.

Each shot is the one with the largest expected gain in 1 / std for its queries. That gain is averaged over
*rollouts*: imagined outcomes of the shots that the round already holds.
"""

import math
from collections import Counter

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.elf.model.posterior import Posterior
from elf_pl.inference.elf.planning.angles import engineered
from elf_pl.inference.elf.planning.candidates import candidates
from elf_pl.inference.elf.planning.ladder import LadderShape, ladder
from elf_pl.inference.elf.planning.probes import probe
from elf_pl.inference.elf.planning.rollouts import after_one_shot, gains
from elf_pl.inference.experiment import Design, queries_of
from elf_pl.inference.pricing.cost_model import TINY, CostModel, DesignSpace
from elf_pl.inference.tuning import TUNING

UNLIMITED = 1e18  # queries that stand for an infinite budget in whole-number arithmetic
MOST_INCREMENTS = 200  # in one round


class LookaheadPlanner:
    """Plans one round against the posterior as it stands, spending at most ``budget`` queries.

    A ``quick`` plan looks at fewer points and rollouts.
    """

    def __init__(
        self,
        posterior: Posterior,
        space: DesignSpace,
        model: CostModel,
        budget: float,
        rng: np.random.Generator,
        quick: bool = False,
    ) -> None:
        self.posterior, self.space, self.model, self.budget, self.rng = posterior, space, model, budget, rng
        self.shots: Counter[Design] = Counter()
        self.std = posterior.marginal.std
        self.particles = posterior.particles(TUNING.quick_particles if quick else TUNING.particles, rng)
        self.rollouts = TUNING.quick_rollouts if quick else TUNING.rollouts
        offset = (posterior.theta[self.particles.cell] - posterior.marginal.mean) / self.std
        within_cell = (posterior.marginal.width[self.particles.cell] / self.std) ** 2 / 12
        self.powers = np.array([np.ones(len(offset)), offset, offset**2 + within_cell])  # of theta, standardised
        self.most_layers = int(min(space.most_layers, (min(budget, UNLIMITED) - 1) // 2))
        self.designs: list[Design] = []
        self.chance = np.empty((0, len(offset)))  # of outcome 0, for each design at each particle
        self._offer(candidates(posterior, space, model.layers, self.most_layers, rng))

    def plan(self, stride: float, bold: bool = False) -> float:
        """Choose shots meant to lower log(std) by ``stride``, and return the fall expected of the first of them.

        A run on a fixed budget is ``bold``: it has no precision to fall short of, so it takes more risk.
        """
        foresight, shape = TUNING.foresight, LadderShape(TUNING.ladder_reach, TUNING.ladder_caution, TUNING.ladder_gain)
        if bold:
            foresight, shape = (
                TUNING.bold_foresight,
                LadderShape(TUNING.bold_reach, TUNING.bold_caution, TUNING.bold_gain),
            )
        depth_limited = self.space.degree(self.model.layers) * self.std < TUNING.depth_limited
        if depth_limited and self.space.engineer:
            self._engineer()
        gained = self._look_ahead(min(stride, foresight))
        if stride > foresight and depth_limited:  # information now grows in proportion to the shots
            self._repeat(math.expm1(2 * stride) / math.expm1(2 * max(gained, 0.1)) - 1)
        elif stride > max(foresight, gained):
            stds = self.std * math.exp(-gained), self.std * math.exp(-stride)
            deepest = min(self.model.layers, self.most_layers)
            for design, shots in ladder(self.posterior, self.space, deepest, stds, shape, self.rng).items():
                self._add(design, shots)
        return gained

    def audit(self, queries: float, most_shots: int) -> None:
        """Add about ``queries`` worth of shots that would expose a wrong model."""
        design = probe(self.posterior, self.space, min(self.most_layers, self.model.layers), self.rng)
        self._add(design, min(int(queries / design.cost + self.rng.random()), most_shots))

    def spend_rest(self) -> None:
        """Use up the budget."""
        if self.shots:
            self._repeat(self.budget / queries_of(self.shots))
        self._look_ahead(math.inf)

    def _fidelity(self, layers: int) -> float:
        return float(self.posterior.fidelity(layers) @ self.posterior.noise_weights())

    def _add(self, design: Design, shots: float) -> int:
        shots = int(min(shots, min(self.budget, UNLIMITED) // design.cost))
        if shots > 0:
            self.shots[design] += shots
            self.budget -= shots * design.cost
        return shots

    def _offer(self, designs: list[Design]) -> None:
        posterior = self.posterior
        signal = posterior.signals(designs, self.particles)
        self.designs += designs
        self.chance = np.concatenate([self.chance, 0.5 + (0.5 - TINY) * signal])
        self.cost = 2.0 * np.array([design.layers for design in self.designs]) + 1
        self.handicap = np.array([1.0 if design in posterior.counts else TUNING.novelty for design in self.designs])

    def _moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the moments of theta in each rollout, and their parts that go with outcome 0 of each design."""
        weighted = weights * self.powers[:, None, :]
        return weighted.sum(axis=2), (weighted.reshape(-1, weights.shape[1]) @ self.chance.T).reshape(
            3, len(weights), -1
        )

    def _engineer(self) -> None:
        """Offer tuned angles if the best known circuit falls short of what the best depth could give.

        That is a variance reduction factor of f^2 q^2 exp(-q^2 std^2).
        """
        _, (zero, shift, _) = self._moments(self.particles.weight[None])
        shift = shift - zero * (self.particles.weight @ self.powers[1])
        found = np.max(shift**2 / (zero * (1 - zero)) / self.cost) / self.std**2
        best = min(self.model.layers, self.most_layers)
        q = self.space.degree(best)
        attainable = (self._fidelity(best) * q) ** 2 * math.exp(-((q * self.std) ** 2)) / (2 * best + 1)
        if found > TUNING.shortfall * attainable:
            return
        depths = sorted({min(max(layers, 1), self.most_layers) for layers in (best, best + 1 + best // 3)} - {0})
        if depths:
            self._offer([engineered(self.posterior, self.space.scheme, n, self._fidelity(n), self.rng) for n in depths])

    def _look_ahead(self, stride: float) -> float:
        """Pick increments of shots one after another, and return the expected fall in log(std)."""
        weights = self.particles.weight[None]
        first_variance = None
        gained = 0.0
        for _ in range(MOST_INCREMENTS):
            worth, fall, variance = gains(*self._moments(weights))
            first_variance = variance[0] if first_variance is None else first_variance
            gained = max(gained, float(np.log(first_variance / variance).mean()) / 2) if len(weights) > 1 else 0.0
            score = np.where(self.cost <= self.budget, worth / self.cost * self.handicap, -np.inf)
            pick = int(score.argmax())
            each = max(fall[pick], TINY)
            if score[pick] == -np.inf or (self.shots and gained + each / 2 > stride):
                break
            increment = min(stride - gained, TUNING.most_increment, max(TUNING.least_increment, stride / 4))
            most_shots = 8 + 2 * (sum(map(sum, self.posterior.counts.values())) + self.shots.total())
            shots = self._add(self.designs[pick], max(1, round(min(increment / each, most_shots))))
            self.handicap[pick] = 1.0
            if gained + shots * each > stride * TUNING.near_enough:
                return gained + shots * each
            weights = self._imagine(weights, self.chance[pick], shots)
            gained += shots * each / 2  # at least; the rollouts' own figure is noisy
        return gained

    def _imagine(self, weights: Floats, chance: Floats, shots: int) -> Floats:
        """Return the posteriors after outcomes drawn from each rollout's own prediction."""
        count = self.rollouts
        draws = (self.rng.permutation(count) + self.rng.random(count)) / count
        if shots == 1:
            return after_one_shot(weights, chance, draws)
        truth = (np.cumsum(weights, axis=1) < draws[:, None]).sum(axis=1).clip(max=len(chance) - 1)
        zeros = self.rng.binomial(shots, chance[truth])
        fit = np.outer(zeros, np.log(chance)) + np.outer(shots - zeros, np.log1p(-chance))
        weights = weights * np.exp(fit - fit.max(axis=1, keepdims=True)) + 1e-300
        return weights / weights.sum(axis=1, keepdims=True)

    def _repeat(self, times: float) -> None:
        for design, shots in list(self.shots.items()):
            self._add(design, shots * times)
