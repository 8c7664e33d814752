"""Everything known of one P during a run: its counts, its posterior and its check of fit."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.copies import Copies
from elf_pl.inference.elf.model import fit_check
from elf_pl.inference.elf.model.copied_counts import CopiedCounts, Counted, RoundCounts, patches_in
from elf_pl.inference.elf.model.floor_source import floor_in_common
from elf_pl.inference.elf.model.gate_noise import GateNoisePosterior
from elf_pl.inference.elf.model.intervals import Interval, read
from elf_pl.inference.elf.model.noise import LearnedNoise, Noise, summarise
from elf_pl.inference.elf.model.posterior import Posterior, Record
from elf_pl.inference.elf.model.twirl_scatter import TwirlScatter
from elf_pl.inference.elf.planning.linear_model import LinearModel
from elf_pl.inference.experiment import PLAIN, Design, Execution
from elf_pl.inference.pricing.cost_model import CostModel, cost_model
from elf_pl.inference.pricing.price import Budget, Tariff
from elf_pl.inference.run.settings import Goal, Model
from elf_pl.inference.run.signals import Signals, of_counts
from elf_pl.inference.sources import MODEL, READOUT, SHOTS, Origins, Source, Sources
from elf_pl.inference.tuning import TUNING
from elf_pl.likelihood.priors import Prior

MISFIT_WIDENING = 3  # an error that the counts do reveal is seldom the only one
# The counts bear the model out once they give the layer error to this share of itself, or are so many shots.
KNOWN_ERROR, ENOUGH_SHOTS = 0.4, 5000
FLOOR = 0.027  # the std at the floor over the squared layer error, as ``benchmarks/tuning/folding.py`` measures it
LEAST_SINE_SQUARED = 0.05  # of theta, that the floor is scaled by
# These come from the posterior, when first needed.
_DERIVED = ("interval", "factors", "noise", "costs", "linear_model", "floor_share")


def floor_by_law(layer_error: float, sine_squared: float) -> float:
    """Return the variance of a value at the floor of a typical device."""
    return (FLOOR * layer_error**2) ** 2 * max(sine_squared, LEAST_SINE_SQUARED)


class UnitState:
    """One P, whose circuits are billed by ``tariff``. ``mixed_value`` is its value in the fully mixed state."""

    def __init__(
        self, model: Model, goal: Goal, tariff: Tariff = Tariff(), prior: Prior | None = None, mixed_value: float = 0.0
    ) -> None:
        self.model, self.goal, self.space, self.tariff, self.mixed_value = model, goal, model.space, tariff, mixed_value
        self.queries = self.shots = self.deepest = self._build = 0
        self.spent = 0.0  # the price of its shots
        self._study = ""
        self._earlier_designs: set[Design] = set()  # and the evidence: from before the noise was last learned anew
        self._earlier_evidence = 0.0
        self._start(prior)

    def _start(self, prior: Prior | None) -> None:
        self._prior, self._origins, self._copied = prior, Origins(), CopiedCounts()
        self._fresh: dict[Design, list[Counted]] = defaultdict(list)
        self._forget_the_counts()

    def _forget_the_counts(self) -> None:
        kind = GateNoisePosterior if self.model.gate_noise else partial(Posterior, self.model.noise)
        self._posterior: Posterior = kind(self._prior, self.mixed_value)
        self._scatter, self._time = TwirlScatter(), 0
        self.refresh()

    def _relearn_noise(self) -> None:
        """Keep what is known of theta, but not of the noise: the circuits that follow are built differently."""
        if self.shots and self.model.noise is None:
            self._earlier_designs.update(self.posterior.counts)
            self._earlier_evidence = self.evidence_of_signal
            self._start(self.posterior.marginal)

    def refresh(self) -> None:
        """Forget what was derived from the posterior."""
        for name in _DERIVED:
            vars(self).pop(name, None)

    def tell(self, design: Design, zeros: int, ones: int, execution: Execution = PLAIN) -> None:
        """Take the counts of one circuit."""
        if zeros + ones:
            if execution.build != self._build:
                self._relearn_noise()
                self._build = execution.build
            self._fresh[design].append(Counted(zeros, ones, execution.flipped, execution.origin.patch))
            self.queries += (zeros + ones) * design.cost
            self.shots += zeros + ones
            self._origins.add(execution.origin.name, (zeros + ones) * design.cost**2)
            self._study = execution.origin.study
            self.spent += (zeros + ones) * self.tariff.shot_price(design.layers)
            self.deepest = max(self.deepest, design.layers)
            self.refresh()

    @property
    def posterior(self) -> Posterior:
        """The posterior after all counts so far. They are taken in together, so their order cannot matter."""
        if self._fresh:
            fresh, self._fresh = self._fresh, defaultdict(list)
            if self._time and patches_in(fresh).keys() != self._copied.patches.keys():
                self._relearn_noise()
            self._copied.add(fresh)
            self._take_in([fresh])
            while self._drops_a_patch():
                self._forget_the_counts()
                self._take_in(self._copied.rounds)
        return self._posterior

    def _take_in(self, rounds: Sequence[RoundCounts]) -> None:
        records = []
        for counts in (sorted(self._copied.kept_of(own).items()) for own in rounds):
            for design, circuits in counts if self.model.twirled else ():
                self._learn_scatter(design, circuits)
            records += [self._record(design, circuits) for design, circuits in counts]
            self._time += 1
        if self.model.gate_noise:
            self._posterior.patch_errors = self._copied.errors
        self._posterior.update(records)

    def _drops_a_patch(self) -> bool:
        if not self._copied.patches or not isinstance(self._posterior, GateNoisePosterior):
            return False
        designs = list(self._posterior.unweighted_counts())
        scatter = self.twirl_scatter(np.array([design.layers for design in designs]))
        return self._copied.drops_a_patch(self._posterior, dict(zip(designs, scatter.tolist())))

    @property
    def copies(self) -> Copies | None:
        """What its patches show, if it runs side by side."""
        return None if not self.posterior.records else self._copied.found

    def _learn_scatter(self, design: Design, circuits: Sequence[Counted]) -> None:
        """Lopsided readout would look like scatter, and so would the noise of different patches."""
        alike = defaultdict(list)
        for zeros, ones, flipped, patch in circuits:
            alike[flipped, patch.qubits].append((zeros, ones))
        for _, twirls in sorted(alike.items(), key=lambda pair: pair[0][0]):
            self._scatter.tell(design.layers, twirls)

    def _record(self, design: Design, circuits: Sequence[Counted]) -> Record:
        zeros = sum(circuit.zeros for circuit in circuits)
        ones = sum(circuit.ones for circuit in circuits)
        shots = [circuit.zeros + circuit.ones for circuit in circuits]
        unflipped = sum(-count if circuit.flipped else count for count, circuit in zip(shots, circuits))
        record = Record(design, zeros, ones, self._time, unflipped)
        if not self.model.twirled:
            return record
        twirls = sum(shots) ** 2 / sum(count**2 for count in shots)
        return record.weighted(float(self.twirl_scatter(np.array(design.layers))) / twirls)

    def twirl_scatter(self, layers: Floats) -> Floats:
        """Return the variance of one twirl's signal at each depth."""
        if not self.model.twirled:
            return np.zeros(np.shape(layers))
        return self._scatter.variance(layers, float(self._posterior.noise_weights() @ self._posterior.rates.layer))

    @property
    def designs(self) -> int:
        """How many different circuits have counts."""
        return len(self._earlier_designs.union(self.posterior.counts))

    @property
    def evidence_of_signal(self) -> float:
        """How many nats better than fair coins the model explains the counts."""
        return self._earlier_evidence + self.posterior.evidence_of_signal

    @property
    def allocates_shots(self) -> bool:
        return self.model.gate_noise or self.tariff != Tariff()

    @property
    def is_borne_out(self) -> bool:
        """Whether what its own model expects of further shots rests on counts, and no longer on the prior."""
        if not isinstance(noise := self.noise, LearnedNoise):
            return True
        knows_its_error = noise.layer_fidelity_std < KNOWN_ERROR * (1 - noise.layer_fidelity)
        return knows_its_error or self.shots >= ENOUGH_SHOTS

    @property
    def is_still_deepening(self) -> bool:
        """Whether theta is still too vague for the best depth."""
        return self.space.degree(self.costs.layers) * self.posterior.marginal.std > TUNING.depth_limited

    @cached_property
    def interval(self) -> Interval:
        return read(self.posterior.marginal, self.goal.confidence)

    @cached_property
    def noise(self) -> Noise:
        return self.model.noise or summarise(self.posterior.rates, self.posterior.noise_weights())

    @cached_property
    def costs(self) -> CostModel:
        return cost_model(self.space, self.noise, self.tariff)

    @cached_property
    def linear_model(self) -> LinearModel:
        posterior = self.posterior
        unflipped = 0.0 if self.model.symmetrized else 1.0
        return LinearModel(posterior, self.space, unflipped, np.random.default_rng([self._time, self.shots]))

    @cached_property
    def floor_share(self) -> float:
        """The share of the value's variance that no number of shots would remove.

        A vague posterior is far from linear, and its linear model then takes most of its variance for the floor.
        """
        if not self.model.gate_noise or not self.shots:
            return 0.0
        model = self.linear_model
        by_law = floor_by_law(-math.log(self.noise.layer_fidelity), self.sine_squared) / model.variance
        return model.floor_share() if self.is_borne_out else min(model.floor_share(), by_law)

    @property
    def sine_squared(self) -> float:
        """The mean of sin(theta)^2, which turns the variance of theta into that of the value."""
        return float(self.posterior.marginal.mass @ np.sin(self.posterior.theta) ** 2)

    @cached_property
    def factors(self) -> Floats:
        """The log Bayes factors of the model's rivals."""
        return fit_check.log_factors(self.posterior) if self.model.audited else np.zeros(fit_check.RIVALS)

    def signals(self) -> Signals:
        """Return the mean outcome of each circuit, by its depth."""
        counts = sorted(self.posterior.unweighted_counts().items())
        return tuple(of_counts(design.layers, zeros, ones) for design, (zeros, ones) in counts)

    def sources(self, direction: Callable[[str], Any] = lambda name: 1.0) -> Sources:
        """Return those of the value, with a variance of 1 in all. The readout's is that of the SPAM fidelity.

        ``direction`` is as for :meth:`Origins.spread`.
        """
        posterior, of_the_readout = self.posterior, 0.0
        if posterior.learning and self.shots:
            weights, mass, values = posterior.noise_weights(), posterior.marginal.mass, np.cos(posterior.theta)
            spam, values = posterior.rates.spam - weights @ posterior.rates.spam, values - mass @ values
            covariance = values @ posterior.joint @ spam
            of_the_readout = float(covariance**2 / max((weights @ spam**2) * (mass @ values**2), 1e-300))
        above_the_floor = 1 - min(self.floor_share, 1.0)
        of_the_readout = min(of_the_readout, above_the_floor)
        of_the_shots = self._origins.spread(SHOTS, math.sqrt(above_the_floor - of_the_readout), direction)
        found = of_the_shots + self._origins.spread(READOUT, math.sqrt(of_the_readout), direction)
        return found + self._of_the_floor(direction).times(math.sqrt(1 - above_the_floor))

    def _of_the_floor(self, direction: Callable[[str], Any]) -> Sources:
        if not self.floor_share:
            return Sources()
        common = floor_in_common(self.posterior.marginal.mean, self.posterior.marginal.std)
        of_the_device = Sources([(Source(MODEL, f"{self._study or self._origins.first} floor"), common)])
        return of_the_device + self._origins.spread(MODEL, math.sqrt(1 - common @ common), direction)

    def widened(self, confidence: float) -> Interval:
        """Return an interval wide enough for counts that contradict the model."""
        own = read(self.posterior.marginal, confidence)
        wide = read(fit_check.tempered_posterior(self.posterior, self.factors).marginal, confidence)
        reach = MISFIT_WIDENING * own.half_width + fit_check.drift(self.posterior, self.factors)
        return Interval(own.value, max(min(own.value - reach, wide.low), -1), min(max(own.value + reach, wide.high), 1))

    def spendable(self, budget: Budget) -> float:
        """Return the price of as many shots of the best depth as a budget allows."""
        layers = min(self.costs.layers, self.deepest)
        return min(budget.price, budget.queries * self.tariff.shot_price(layers) / (2 * layers + 1))

    def affordable(self, price: float) -> float:
        """Return by how much that price can lower log(std)."""
        if price == math.inf:
            return math.inf
        model, std = self.costs, self.posterior.marginal.std
        return math.log(std / model.std(model.price(std) + max(price, 0)))
