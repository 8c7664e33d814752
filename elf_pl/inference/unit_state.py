"""Everything known of one P during a run: its counts, its posterior and its check of fit."""

import math
from collections import Counter

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.experiment import Design, queries_of
from elf_pl.inference.model import fit_check
from elf_pl.inference.model.intervals import Interval, read
from elf_pl.inference.model.noise import Noise, summarise
from elf_pl.inference.model.posterior import Counts, Posterior, merged
from elf_pl.inference.planning.cost_model import CostModel, DesignSpace, cost_model
from elf_pl.inference.planning.lookahead import LookaheadPlanner
from elf_pl.inference.planning.tuning import TUNING
from elf_pl.likelihood.priors import Prior

MISFIT_WIDENING = 3  # an error that the counts do reveal is seldom the only one
FIRST_QUERIES = 300  # that a round may spend on a guess of the noise, before any has been measured
RECHECK_PROBES, RECHECK_SHARE = 4, 40  # a round of checks has this many probes, each of the queries so far over that


class UnitState:
    """One P. ``noise`` is None when it is learned; ``audited`` is False when the backend is known to be exact."""

    def __init__(
        self,
        space: DesignSpace,
        noise: Noise | None,
        prior: Prior | None = None,
        mixed_value: float = 0.0,
        audited: bool = True,
    ) -> None:
        self.space, self.audited, self._known = space, audited, noise
        self.records: list[fit_check.Record] = []
        self.queries = self.shots = self.deepest = 0
        self._posterior = Posterior(noise, prior, mixed_value)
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
            self.records += [fit_check.Record(design, *pair, time) for design, pair in sorted(self._fresh.items())]
            self._posterior.update(self._fresh)
            self._fresh, self._factors = {}, None
        return self._posterior

    @property
    def noise(self) -> Noise:
        return self._known or summarise(self.posterior.rates, self.posterior.noise_weights())

    @property
    def model(self) -> CostModel:
        return cost_model(self.space, self.noise)

    @property
    def factors(self) -> Floats:
        """The log Bayes factors of the model's rivals."""
        posterior = self.posterior
        if self._factors is None:
            self._factors = fit_check.log_factors(posterior, self.records if self.audited else [])
        return self._factors

    def widened(self, confidence: float) -> Interval:
        """Return a interval wide enough for counts that contradict the model."""
        own = read(self.posterior.marginal, confidence)
        wide = read(fit_check.tempered_posterior(self.posterior, self.records, self.factors).marginal, confidence)
        reach = MISFIT_WIDENING * own.half_width + fit_check.drift(self.posterior, self.records, self.factors)
        return Interval(own.value, max(min(own.value - reach, wide.low), -1), min(max(own.value + reach, wide.high), 1))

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
        if budget < 2 * self.space.least_layers + 1:
            return Counter()
        model, std = self.model, self.posterior.marginal.std
        learning, limited = self.posterior.learning, budget < math.inf
        if learning and not exhaust:  # a gloomy guess of the noise must not spend a fortune before it is corrected
            budget = min(budget, max(self.queries, FIRST_QUERIES) * max(1, 3 * math.expm1(2 * stride)))
        planner = LookaheadPlanner(self.posterior, self.space, model, budget, rng)
        gained = planner.plan(stride)
        if optional and planner.shots.total() == 1 and rng.random() * gained > stride:
            return Counter()
        spent = queries_of(planner.shots)
        if exhaust:
            planner.spend_rest()
        elif learning:
            planner.audit(TUNING.calibration * spent, spent)
        elif self.audited:
            # Early checks are cheap, so they get more than their round's share.
            whole = min(model.queries(std * math.exp(-max(distance, 0))), self.queries + budget)
            share = TUNING.budget_audit if limited else TUNING.audit
            share *= min(1, TUNING.short_run / whole) ** TUNING.audit_decline
            planner.audit(share * math.sqrt(spent * max(spent, whole / 16)), 10 * spent)
        return planner.shots

    def recheck(self, budget: float, rng: np.random.Generator) -> Counter[Design]:
        """Plan a round of checking shots alone."""
        if budget < 2 * self.space.least_layers + 1:
            return Counter()
        planner = LookaheadPlanner(self.posterior, self.space, self.model, budget, rng)
        for _ in range(RECHECK_PROBES):
            planner.audit(self.queries / RECHECK_SHARE, self.queries)
        return planner.shots
