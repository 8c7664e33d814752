"""Everything known of one P during a run: its counts, its posterior and its check of fit."""

import math
from collections import Counter

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference import fit
from elf_pl.inference.experiment import Design
from elf_pl.inference.intervals import Reading, read
from elf_pl.inference.noise import Noise, summarise
from elf_pl.inference.pacing import CostModel, cost_model
from elf_pl.inference.planner import Menu, Planner
from elf_pl.inference.posterior import Counts, Posterior, merged
from elf_pl.inference.tuning import TUNING
from elf_pl.likelihood.priors import Prior


class Track:
    """One P. ``noise`` is None when it is learned; ``audited`` is False when the backend is known to be exact."""

    def __init__(
        self, menu: Menu, noise: Noise | None, prior: Prior | None = None, floor: float = 0.0, audited: bool = True
    ) -> None:
        self.menu, self.audited, self._known = menu, audited, noise
        self.records: list[fit.Record] = []
        self.queries = self.shots = self.deepest = 0
        self._posterior = Posterior(noise, prior, floor)
        self._fresh: Counts = {}
        self._factors: Floats | None = None

    def tell(self, design: Design, zeros: int, ones: int) -> None:
        if zeros + ones:
            merged(self._fresh, {design: (zeros, ones)})
            self.queries += (zeros + ones) * design.cost
            self.shots += zeros + ones
            self.deepest = max(self.deepest, design.layers)

    @property
    def posterior(self) -> Posterior:
        """The posterior after all counts so far. They are taken in together, so their order cannot matter."""
        if self._fresh:
            time = self.records[-1].time + 1 if self.records else 0
            self.records += [fit.Record(design, *pair, time) for design, pair in sorted(self._fresh.items())]
            self._posterior.update(self._fresh)
            self._fresh, self._factors = {}, None
        return self._posterior

    @property
    def noise(self) -> Noise:
        return self._known or summarise(self.posterior.rates, self.posterior.noise_weights())

    @property
    def model(self) -> CostModel:
        noise = self.noise
        return cost_model(self.menu.scheme, noise.layer_fidelity, noise.spam_fidelity, self.menu.max_layers)

    @property
    def factors(self) -> Floats:
        """The log Bayes factors of the model's rivals."""
        posterior = self.posterior
        if self._factors is None:
            self._factors = fit.log_factors(posterior, self.records if self.audited else [])
        return self._factors

    def doubted(self, confidence: float) -> Reading:
        """Return a reading wide enough for counts that contradict the model."""
        own = read(self.posterior.marginal, confidence)
        wide = read(fit.cautious(self.posterior, self.records, self.factors).marginal, confidence)
        # An error that the counts do reveal is seldom the only one, so the run's own interval is tripled too.
        reach = 3 * own.half_width + fit.drift(self.posterior, self.records, self.factors)
        return Reading(own.value, max(min(own.value - reach, wide.low), -1), min(max(own.value + reach, wide.high), 1))

    def affordable(self, budget: float) -> float:
        """Return by how much ``budget`` queries can lower log(std)."""
        if budget == math.inf:
            return math.inf
        model, std = self.model, self.posterior.marginal.std
        return math.log(std / model.std(model.queries(std) + max(budget, 0)))

    def plan(
        self,
        stride: float,
        distance: float,
        budget: float,
        rng: np.random.Generator,
        exhaust: bool = False,
        optional: bool = False,
    ) -> Counter[Design]:
        """Plan a round that lowers log(std) by ``stride``, of the ``distance`` still to go.

        It spends at most ``budget`` queries, and all of them if told to ``exhaust`` it. If one shot would overshoot
        the stride, an ``optional`` round takes it only by chance, so that the stride is met on average.
        """
        if budget < 2 * self.menu.least_layers + 1:
            return Counter()
        model, std = self.model, self.posterior.marginal.std
        learning, limited = self.posterior.learning, budget < math.inf
        if learning and not exhaust:  # a gloomy guess of the noise must not spend a fortune before it is corrected
            budget = min(budget, max(self.queries, 300) * max(1, 3 * math.expm1(2 * stride)))
        planner = Planner(self.posterior, self.menu, model, budget, rng)
        gained = planner.plan(stride)
        if optional and planner.shots.total() == 1 and rng.random() * gained > stride:
            return Counter()
        spent = _cost(planner.shots)
        if exhaust:
            planner.spend_rest()
        elif learning:
            planner.audit(TUNING.calibration * spent, spent)
        elif self.audited:
            # Early checks are cheap, so they get more than their round's share.
            whole = min(model.queries(std * math.exp(-max(distance, 0))), self.queries + budget)
            share = (TUNING.budget_audit if limited else TUNING.audit) * min(1, TUNING.short_run / whole) ** 0.3
            planner.audit(share * math.sqrt(spent * max(spent, whole / 16)), 10 * spent)
        return planner.shots

    def recheck(self, budget: float, rng: np.random.Generator) -> Counter[Design]:
        """Plan a round of checking shots alone."""
        if budget < 2 * self.menu.least_layers + 1:
            return Counter()
        planner = Planner(self.posterior, self.menu, self.model, budget, rng)
        for _ in range(4):
            planner.audit(self.queries / 40, self.queries)
        return planner.shots


def _cost(shots: Counter[Design]) -> int:
    return sum(design.cost * count for design, count in shots.items())
