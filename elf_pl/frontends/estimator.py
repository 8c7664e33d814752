"""The sequential Bayesian estimator for one P, for people who run their own circuits."""

import dataclasses
from typing import Any, Never, cast

from elf_pl import _checks
from elf_pl._counts import checked_shots
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.elf.single_unit import SingleUnit
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import Design, Experiment, experiment_for
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.run import Run
from elf_pl.inference.run.settings import checked_settings
from elf_pl.likelihood.priors import as_prior
from elf_pl.running.setup.option_names import refuse_unknown


class Estimator:
    """Estimates <P> from counts, for people who run their own circuits.

    The options are those of :func:`elf_pl.estimate`. There is no backend to vouch for, so ``noise="auto"`` learns.
    ``prior`` is on theta, and flat by default.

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
        **unknown: Never,
    ) -> None:
        options = _checks.all_but(locals(), "self", "prior", "unknown")
        refuse_unknown("Estimator", unknown, {*options, "prior"})
        settings = checked_settings(**options)
        settings.model.check_learnable()
        state = UnitState(settings.model, settings.goal, prior=None if prior is None else as_prior(prior))
        self._circuits = 0
        self._run = Run(SingleUnit(settings, state))

    def ask(self) -> list[Experiment]:
        """Return the next round's experiments, or an empty list when the run is over."""
        return [experiment_for(cast(Design, request.design), request.shots) for request in self._run.ask()]

    def tell(self, experiment: Experiment, zeros: int, ones: int) -> None:
        """Record how often an experiment gave outcome 0 (eigenvalue +1) and outcome 1.

        Any experiment will do, asked for or not, with any number of shots and in any order.
        """
        if not isinstance(experiment, Experiment):
            if not hasattr(experiment, "scheme") or not hasattr(experiment, "angles"):
                raise TypeError(f"experiment must be an elf.Experiment, got {experiment!r}")
            experiment = Experiment(experiment.scheme, experiment.angles)
        self._run.tell(0, experiment.design, {0: checked_shots("zeros", zeros), 1: checked_shots("ones", ones)})
        self._circuits += 1

    def result(self) -> Result:
        """Return the estimate so far."""
        return dataclasses.replace(self._run.result(), price=float(self._run.course.queries), circuits=self._circuits)
