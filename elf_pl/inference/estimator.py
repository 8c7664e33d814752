"""The sequential Bayesian estimator for one P."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from scipy import special

from elf_pl import _checks
from elf_pl.inference.experiment import Design, Experiment, experiment_for
from elf_pl.inference.intervals import Reading, mass_beyond, read, theta_half_width
from elf_pl.inference.noise import Noise
from elf_pl.inference.pacing import check_reachable, stride
from elf_pl.inference.result import Result, Term
from elf_pl.inference.run import Request, Run, requests_for
from elf_pl.inference.settings import Settings, checked_settings
from elf_pl.inference.track import Track
from elf_pl.likelihood.priors import as_prior

FAR, FAR_MASS = 8.0, 1e-3  # a run goes on while this much mass lies this many precisions away


class SingleRun(Run):
    """The run for ``offset + scale * <P>``, with the exact interval of its posterior."""

    def __init__(
        self, settings: Settings, track: Track, scale: float = 1.0, offset: float = 0.0, label: str = "P"
    ) -> None:
        super().__init__(settings)
        self.track, self.scale, self.offset, self.label = track, scale, offset, label
        self.precision = None if settings.precision is None else settings.precision / abs(scale)
        if self.precision is not None and settings.max_queries is None:
            check_reachable(self.precision)

    @property
    def tracks(self) -> Sequence[Track]:
        return [self.track]

    def _own(self) -> Reading:
        value, low, high = own = read(self.track.posterior.marginal, self.settings.confidence)
        if self.precision is None or not 0.8 < own.half_width / self.precision < 1 - 1e-6:
            return own
        # At a fixed theta the coverage wavers by a point or two. What the last shot overshot pays for some margin.
        margin = min(0.1 * own.half_width, (self.precision - own.half_width) * 0.99)
        return Reading(value, max(low - margin, -1.0), min(high + margin, 1.0))

    def reading(self, doubted: Sequence[Track] = ()) -> Reading:
        own = self.track.doubted(self.settings.confidence) if doubted else self._own()
        value, *ends = (self.offset + self.scale * number for number in own)
        return Reading(value, min(ends), max(ends))

    def _take(self, part: int, design: Design, patterns: Mapping[int, int]) -> None:
        self.track.tell(design, patterns.get(0, 0), patterns.get(1, 0))

    def _precise(self) -> bool:
        if self.precision is None or not super()._precise():
            return False
        return mass_beyond(self.track.posterior.marginal, self._own().value, FAR * self.precision) < FAR_MASS

    def _distance(self, blind: bool) -> float:
        """Return how far log(std) must still fall. A ``blind`` round cannot count on a value near +-1."""
        if self.precision is None:
            return math.inf
        value, low, high = self._own()
        wanted = theta_half_width(min(max(0.0, low), high) if blind else value, self.precision)
        now = (math.acos(low) - math.acos(high)) / 2
        if now > 2 * wanted:  # the shape will have changed by the end
            now = max(now, -special.ndtri((1 - self.settings.confidence) / 2) * self.track.posterior.marginal.std)
        return max(math.log(now / wanted), math.log((high - low) / 2 / self.precision) / 2, 0.0)

    def _plan(self, budget: float, rounds_left: int | None) -> list[Request]:
        distance = self._distance(blind=rounds_left is not None and rounds_left <= 2)
        affordable = self.track.affordable(budget)
        step = stride(min(distance, affordable), rounds_left)
        if super()._precise():  # only far peaks are left
            step = max(step, 0.1)
        exhaust = affordable < distance and (step >= affordable or rounds_left == 1)
        step = min(step, affordable + 0.02) if exhaust else step
        rng = self.settings.rng(self.rounds)
        return requests_for(0, self.track.plan(step, min(distance, affordable), budget, rng, exhaust))

    def _recheck(self, tracks: Sequence[Track], budget: float) -> list[Request]:
        return requests_for(0, self.track.recheck(budget, self.settings.rng(self.rounds)))

    def _details(self) -> dict[str, Any]:
        track, (value, low, high) = self.track, self._own()
        term = Term(
            self.label, "elf", self.scale, value, (low, high), track.queries, track.shots, track.deepest, track.noise
        )
        return {"noise": track.noise, "posterior": track.posterior.marginal, "terms": (term,)}


class Estimator:
    """Estimates <P> from counts, for people who run their own circuits.

    The options are those of :func:`elf_pl.estimate`. There is no backend to vouch for, so ``noise="auto"`` learns.
    ``prior`` is on theta, and flat by default.

    >>> import numpy as np, elf_pl as elf
    >>> device = np.random.default_rng(0)
    >>> estimator = elf.Estimator(precision=1e-3, seed=0)
    >>> while experiments := estimator.ask():
    ...     for e in experiments:
    ...         zeros = device.binomial(e.shots, elf.outcome_probability(np.pi / 3, 0, e.angles).clip(0, 1))
    ...         estimator.tell(e, zeros=zeros, ones=e.shots - zeros)
    >>> round(estimator.result().value, 2)
    0.5
    """

    def __init__(
        self,
        precision: float | None = 1e-3,
        confidence: float = 0.95,
        scheme: str = "af",
        noise: Noise | str = Noise(),
        prior: Any = None,
        max_layers: int | None = None,
        max_rounds: int | None = None,
        max_queries: int | None = None,
        seed: int | None = None,
        *,
        angles: str = "engineered",
    ) -> None:
        settings = checked_settings(
            precision=precision,
            confidence=confidence,
            scheme=scheme,
            noise=noise,
            max_layers=max_layers,
            max_rounds=max_rounds,
            max_queries=max_queries,
            angles=angles,
            seed=seed,
        )
        settings.check_learnable()
        self._run = SingleRun(
            settings, Track(settings.menu, settings.noise, None if prior is None else as_prior(prior))
        )

    def ask(self) -> list[Experiment]:
        """Return the next round's experiments, or an empty list when the run is over."""
        return [experiment_for(request.design, request.shots) for request in self._run.ask()]

    def tell(self, experiment: Experiment, zeros: int, ones: int) -> None:
        """Record how often an experiment gave outcome 0 (eigenvalue +1) and outcome 1.

        Any experiment will do, asked for or not, with any number of shots and in any order.
        """
        if not isinstance(experiment, Experiment):
            if not hasattr(experiment, "scheme") or not hasattr(experiment, "angles"):
                raise TypeError(f"experiment must be an elf.Experiment, got {experiment!r}")
            experiment = Experiment(experiment.scheme, experiment.angles)
        self._run.tell(0, experiment.design, {0: _checks.whole("zeros", zeros), 1: _checks.whole("ones", ones)})

    def result(self) -> Result:
        """Return the estimate so far."""
        return self._run.result()
