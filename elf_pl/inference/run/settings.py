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
class Settings:
    """See :func:`elf_pl.estimate`. ``noise`` is None when it is learned. Build with :func:`checked_settings`."""

    precision: float | None
    confidence: float
    scheme: str
    noise: Noise | None
    max_layers: int | None
    max_rounds: int | None
    max_queries: int | None
    angles: str
    seed: int
    audited: bool = True  # the fit is checked; not on a backend that is known to be exact
    gate_noise: bool = False  # more than the decay is learned
    max_price: float | None = None
    twirled: bool = False
    symmetrized: bool = False  # the readout is flipped in half of the shots
    max_twirls: int = MOST_TWIRLS
    quick: bool = False  # for a front end on a simulator, whose time goes by the round: it takes fewer, longer strides
    method: str = "elf"
    max_fold_twirls: int = MOST_FOLD_TWIRLS

    @property
    def budgeted(self) -> bool:
        return self.max_queries is not None or self.max_price is not None

    @property
    def stride_factor(self) -> float:
        return TUNING.quick_stride if self.quick else 1.0

    @property
    def may_fold(self) -> bool:
        return self.gate_noise and self.method != "elf" and self.scheme == "af"

    def with_noise(self, noise: Any) -> "Settings":
        """Return the settings with a :class:`Noise`, ``"learn"`` or ``"decay"``."""
        return dataclasses.replace(self, noise=checked_noise(noise), gate_noise=noise in ("learn", "auto"))

    @property
    def space(self) -> DesignSpace:
        return DesignSpace(self.scheme, self.max_layers, self.angles == "engineered")

    def no_deeper_than(self, layers: int | None) -> "Settings":
        if layers is None or layers >= self.space.most_layers:
            return self
        return dataclasses.replace(self, max_layers=layers)

    def check_learnable(self) -> None:
        if self.noise is None and self.max_layers == self.space.least_layers:
            raise ValueError(
                f"noise cannot be learned at a single depth (max_layers={self.max_layers}); "
                "allow more layers or give an elf.Noise"
            )

    def budget(self, spent: int) -> float:
        return math.inf if self.max_queries is None else self.max_queries - spent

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


def _check_foldable(settings: Settings, noise: Any) -> None:
    if settings.scheme != "af" or settings.angles != "engineered":
        raise ValueError('method="folded" has no reflections, so scheme and angles do not apply; leave them out')
    if not settings.gate_noise and settings.noise != Noise():
        raise ValueError(f'method="folded" measures the noise itself, and cannot take noise={noise!r}; leave it out')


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
    max_layers, max_rounds, max_queries, max_price = map(
        unless_lifted, (max_layers, max_rounds, max_queries, max_price)
    )
    if precision is None and max_queries is None and max_price is None:
        raise ValueError("precision=None needs max_queries or max_price, or the run would never end")
    settings = Settings(
        precision=None if precision is None else _checks.positive("precision", precision),
        confidence=checked_confidence(confidence),
        scheme=scheme,
        noise=checked_noise(noise),
        max_layers=None if max_layers is None else _checks.whole(f"max_layers of scheme {scheme!r}", max_layers, least),
        max_rounds=None if max_rounds is None else _checks.whole("max_rounds", max_rounds, 1),
        max_queries=None if max_queries is None else _checks.whole("max_queries", max_queries, 2 * least + 1),
        angles=_checks.one_of("angles", angles, ("engineered", "chebyshev")),
        seed=secrets.randbits(63) if seed is None else _checks.whole("seed", seed),
        gate_noise=noise in ("learn", "auto"),
        max_price=None if max_price is None else _checks.positive("max_price", max_price),
        method=_checks.one_of("method", method, METHODS),
    )
    if method == "folded":
        _check_foldable(settings, noise)
    if noise in ("learn", "decay"):
        settings.check_learnable()
    return settings
