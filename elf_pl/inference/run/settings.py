"""The options of a run, checked once."""

import dataclasses
import math
import secrets
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from elf_pl import _checks
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.pricing.cost_model import DesignSpace, least_layers
from elf_pl.inference.tuning import TUNING

MOST_TWIRLS = 64  # of one design in a round: more average a coherent error better, and are more circuits
MOST_FOLD_TWIRLS = 512  # folding takes many more shots of one design
METHODS = ("auto", "elf", "folded")


@dataclass(frozen=True)
class Goal:
    """The half-width that a run aims for, and at which confidence. With no ``precision`` it spends its budget."""

    precision: float | None
    confidence: float


@dataclass(frozen=True)
class Limits:
    """The most that a run may spend."""

    max_rounds: int | None = None
    max_queries: int | None = None
    max_price: float | None = None

    @property
    def budgeted(self) -> bool:
        return self.max_queries is not None or self.max_price is not None

    def budget(self, spent: int) -> float:
        return math.inf if self.max_queries is None else self.max_queries - spent


@dataclass(frozen=True)
class Model:
    """Which circuits may run, and how their counts are read. ``noise`` is None when it is learned."""

    scheme: str
    angles: str
    max_layers: int | None
    method: str
    noise: Noise | None
    gate_noise: bool  # more than the decay is learned
    audited: bool = True  # the fit is checked; not on a backend that is known to be exact
    twirled: bool = False
    symmetrized: bool = False  # the readout is flipped in half of the shots
    max_twirls: int = MOST_TWIRLS
    max_fold_twirls: int = MOST_FOLD_TWIRLS
    quick_twirls: int | None = None  # past which a simulator's twirls must each have many shots, for their time
    quick: bool = False  # for a front end on a simulator, whose time goes by the round: it takes fewer, longer strides

    @property
    def stride_factor(self) -> float:
        return TUNING.quick_stride if self.quick else 1.0

    @property
    def may_fold(self) -> bool:
        return self.gate_noise and self.method != "elf" and self.scheme == "af"

    @property
    def space(self) -> DesignSpace:
        return DesignSpace(self.scheme, self.max_layers, self.angles == "engineered")

    def check_learnable(self) -> None:
        if self.noise is None and self.max_layers == self.space.least_layers:
            raise ValueError(
                f"noise cannot be learned at a single depth (max_layers={self.max_layers}); "
                "allow more layers or give an elf.Noise"
            )


@dataclass(frozen=True)
class Settings:
    """See :func:`elf_pl.estimate`. Build with :func:`checked_settings`."""

    goal: Goal
    limits: Limits
    model: Model
    seed: int

    def by_name(self) -> dict[str, Any]:
        return vars(self.goal) | vars(self.limits) | vars(self.model) | {"seed": self.seed}

    def changed(self, **values: Any) -> "Settings":
        """Return the settings with some values replaced, in whichever record they are."""
        goal, limits, model = (
            dataclasses.replace(own, **{name: values[name] for name in values.keys() & vars(own)})
            for own in (self.goal, self.limits, self.model)
        )
        return Settings(goal, limits, model, values.get("seed", self.seed))  # type: ignore[arg-type]

    def with_noise(self, noise: Any) -> "Settings":
        """Return the settings with a :class:`Noise`, ``"learn"`` or ``"decay"``."""
        return self.changed(noise=checked_noise(noise), gate_noise=noise in ("learn", "auto"))

    def no_deeper_than(self, layers: int | None) -> "Settings":
        return self if layers is None or layers >= self.model.space.most_layers else self.changed(max_layers=layers)

    def rng(self, *place: int) -> np.random.Generator:
        """Return the generator for one place in the run, so that a resumed run draws what an unbroken one would."""
        return np.random.default_rng(_seed_sequence(self.seed, len(place), *place))


@lru_cache(maxsize=16)  # the runs of a batch all ask for the same
def _seed_sequence(*entropy: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(entropy)


def checked_noise(noise: Any) -> Noise | None:
    """Return known noise, or None for noise that is to be learned."""
    if isinstance(noise, Noise):
        return Noise(noise.layer_fidelity, noise.spam_fidelity)
    if not isinstance(noise, str):
        raise TypeError(f'noise must be an elf.Noise, "learn", "decay" or "auto"; got {noise!r}')
    _checks.one_of("noise", noise, ("learn", "decay", "auto"))
    return None


def checked_confidence(confidence: Any) -> float:
    if not 0 < _checks.real("confidence", confidence) < 1:
        raise ValueError(f"confidence must lie strictly between 0 and 1, such as 0.95; got {confidence}")
    return float(confidence)


def unless_lifted(limit: Any) -> Any:
    """Return None for ``math.inf``, which lifts a limit."""
    return None if isinstance(limit, Real) and limit == math.inf else limit


def _check_foldable(model: Model, noise: Any) -> None:
    if model.scheme != "af" or model.angles != "engineered":
        raise ValueError('method="folded" has no reflections, so scheme and angles do not apply; leave them out')
    if not model.gate_noise and model.noise != Noise():
        raise ValueError(f'method="folded" measures the noise itself, and cannot take noise={noise!r}; leave it out')


def _whole_limit(name: str, limit: Any, least: int) -> int | None:
    return None if unless_lifted(limit) is None else _checks.whole(name, limit, least)


def checked_settings(
    *,
    precision: Any = 1e-3,
    confidence: Any = 0.95,
    scheme: Any = "af",
    noise: Any = "auto",
    max_layers: Any = None,
    max_rounds: Any = None,
    max_queries: Any = None,
    angles: Any = "engineered",
    seed: Any = None,
    max_price: Any = None,
    method: Any = "elf",
) -> Settings:
    """Return the settings, or raise an error that names the bad one."""
    least = least_layers(_checks.one_of("scheme", scheme, ("af", "ab")))
    goal = Goal(None if precision is None else _checks.positive("precision", precision), checked_confidence(confidence))
    limits = Limits(
        max_rounds=_whole_limit("max_rounds", max_rounds, 1),
        max_queries=_whole_limit("max_queries", max_queries, 2 * least + 1),
        max_price=None if unless_lifted(max_price) is None else _checks.positive("max_price", max_price),
    )
    model = Model(
        scheme=scheme,
        angles=_checks.one_of("angles", angles, ("engineered", "chebyshev")),
        max_layers=_whole_limit(f"max_layers of scheme {scheme!r}", max_layers, least),
        method=_checks.one_of("method", method, METHODS),
        noise=checked_noise(noise),
        gate_noise=noise in ("learn", "auto"),
    )
    if precision is None and not limits.budgeted:
        raise ValueError("precision=None needs max_queries or max_price, or the run would never end")
    if method == "folded":
        _check_foldable(model, noise)
    if noise in ("learn", "decay"):
        model.check_learnable()
    return Settings(goal, limits, model, secrets.randbits(63) if seed is None else _checks.whole("seed", seed))
