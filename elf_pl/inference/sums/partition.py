"""How a sum is cut up. This is all that the statistics know of an observable."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from elf_pl._checks import Count, Whole
from elf_pl._trials import Trial, Turning
from elf_pl.inference.experiment import AnyDesign
from elf_pl.inference.folding.layout import Layout
from elf_pl.inference.run.settings import Model

NEGLIGIBLE = 0.02  # share of the precision that skipped terms may take up together


class Outcome(NamedTuple):
    """One pattern of so many measured bits."""

    pattern: Whole
    bits: Count


@dataclass(frozen=True, eq=False)
class Part:
    """Terms that are measured together, by one method. Requests and journals name a part by its ``index``."""

    index: int
    terms: Sequence[int]

    def outcome_bits(self, design: AnyDesign) -> int:
        """Return how many +-1 outcomes one shot gives."""
        return 1


@dataclass(frozen=True, eq=False)
class ElfPart(Part):
    """A unit: it adds ``scale * <P>``, and is measured with layers. :class:`Partition` says what the rest is."""

    scale: float
    size: Sequence[int] | None
    layer_gates: float | None


@dataclass(frozen=True, eq=False)
class SampledPart(Part):
    """Commuting terms that share plain shots, each of which shows so many ``words``."""

    words: int

    def outcome_bits(self, design: AnyDesign) -> int:
        return self.words


@dataclass(frozen=True, eq=False)
class FoldedPart(Part):
    """Commuting terms that share folded circuits."""

    layout: Layout

    def outcome_bits(self, design: AnyDesign) -> int:
        assert isinstance(design, Trial)
        return self.layout.outcome_bits(design)


Kind = TypeVar("Kind", bound=Part)


@dataclass(frozen=True)
class Partition:
    """The observable ``offset + sum(coefficients[i] * term i)``, as a journal stores it. Read it by its ``parts``.

    Attributes:
        units: terms that are estimated as one P. A term in none is negligible.
        groups: the same terms again, as sets that can share direct samples.
        sizes: two-qubit gates of each unit's (layer, bare prep), by which learned noise is compared among units.
        mixed_value: see :class:`Posterior`.
        folded: the same terms once more, as sets that share folded circuits.
        layer_gates: with those, about how many two-qubit gates each unit's layer has. None where ELF is not on offer.
        outcome: for an entry of a distribution, what it counts in the plain shots of its one group.
        part_digests: of each part's circuits. Parts with the same one can read each other's counts.
        turnings: of each part, if some may send ZZ gates.
    """

    offset: float
    coefficients: Sequence[float]
    names: Sequence[str]
    units: Sequence[Sequence[int]]
    groups: Sequence[Sequence[int]] = ()
    sizes: Sequence[Sequence[int]] = ()
    mixed_value: float = 0.0
    folded: Sequence[Layout] = ()
    layer_gates: Sequence[float | None] = ()
    outcome: Outcome | None = None
    part_digests: Sequence[str] = ()
    turnings: Sequence[Turning] = ()

    @cached_property
    def parts(self) -> list[Part]:
        """The units, then the groups, then the folded groups."""
        numbers = itertools.count()
        parts: list[Part] = []
        for terms, size, layer_gates in itertools.zip_longest(self.units, self.sizes, self.layer_gates):
            weights = [self.coefficients[term] for term in terms]
            scale = weights[0] if len(weights) == 1 else math.hypot(*weights)
            parts.append(ElfPart(next(numbers), terms, scale, size, layer_gates))
        for terms in self.groups:
            parts.append(SampledPart(next(numbers), terms, self.outcome.bits if self.outcome else len(terms)))
        return parts + [FoldedPart(next(numbers), layout.terms, layout) for layout in self.folded]

    def parts_of(self, kind: type[Kind]) -> list[Kind]:
        return [part for part in self.parts if isinstance(part, kind)]

    def on_offer(self, model: Model) -> list[Part]:
        """Return the parts whose circuits a run may ask for."""
        if not (self.folded and model.may_fold):
            return [part for part in self.parts if not isinstance(part, FoldedPart)]
        units = [] if model.method == "folded" else self.parts_of(ElfPart)
        others = [part for part in self.parts if not isinstance(part, ElfPart)]
        return [*(unit for unit in units if unit.layer_gates is not None), *others]

    @property
    def is_one_unit(self) -> bool:
        return len(self.units) == 1 and not self.skipped

    def label(self, terms: Sequence[int], scale: float) -> str:
        if len(terms) == 1 and self.coefficients[terms[0]] == scale:
            return self.names[terms[0]]
        return " ".join(f"{self.coefficients[term] / scale:+.3g} {self.names[term]}" for term in terms)

    @property
    def skipped(self) -> list[int]:
        return sorted(set(range(len(self.coefficients))).difference(*self.units))

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the most that the observable can be."""
        size = float(np.abs(self.coefficients).sum())
        return self.offset - size, self.offset + size

    @property
    def slack(self) -> float:
        """The most that the skipped terms can add to the total."""
        return float(np.abs([self.coefficients[term] for term in self.skipped]).sum())


def worth_measuring(coefficients: Sequence[float], precision: float | None) -> list[int]:
    """Return the terms, largest first, without the smallest ones whose sizes together are negligible."""
    order = np.argsort(-np.abs(coefficients), kind="stable")
    tail = np.cumsum(np.abs(coefficients)[order][::-1])[::-1]
    return order[(tail > NEGLIGIBLE * (precision or 0)) | (len(order) == 1)].tolist()
