"""How a sum is cut up. This is all that the statistics know of an observable."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from elf_pl.inference.folding.layout import Layout

NEGLIGIBLE = 0.02  # share of the precision that skipped terms may take up together


class Outcome(NamedTuple):
    """One pattern of so many measured bits."""

    pattern: int
    bits: int


@dataclass(frozen=True)
class Partition:
    """The observable ``offset + sum(coefficients[i] * term i)``.

    Attributes:
        units: terms that are estimated as one P. A term in none is negligible.
        groups: the same terms again, as sets that can share direct samples.
        sizes: two-qubit gates of each unit's (layer, bare prep), by which learned noise is compared among units.
        mixed_value: see :class:`Posterior`.
        folded: the same terms once more, as sets that share folded circuits.
        layer_gates: with those, a layer's error for each unit, counted in the gates of the first layout. It is None
            where ELF is not on offer.
        outcome: for an entry of a distribution, what it counts in the plain shots of its one group.

    Parts are numbered units first, then groups, then folded groups.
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

    @property
    def parts(self) -> int:
        return len(self.units) + len(self.groups) + len(self.folded)

    @property
    def is_one_unit(self) -> bool:
        return len(self.units) == 1 and not self.skipped

    def layout(self, part: int) -> Layout | None:
        """Return a part's layout if it is a folded group."""
        place = part - len(self.units) - len(self.groups)
        return self.folded[place] if place >= 0 else None

    def scale(self, unit: int) -> float:
        """Return the coefficient of a unit's P."""
        weights = [self.coefficients[term] for term in self.units[unit]]
        return weights[0] if len(weights) == 1 else math.hypot(*weights)

    def words(self, part: int) -> int:
        """Return how many +-1 outcomes one shot of a unit or a group gives."""
        if part < len(self.units):
            return 1
        return self.outcome.bits if self.outcome else len(self.groups[part - len(self.units)])

    def label(self, terms: Sequence[int], scale: float) -> str:
        if len(terms) == 1 and self.coefficients[terms[0]] == scale:
            return self.names[terms[0]]
        return " ".join(f"{self.coefficients[term] / scale:+.3g} {self.names[term]}" for term in terms)

    @property
    def skipped(self) -> list[int]:
        return sorted(set(range(len(self.coefficients))).difference(*self.units))

    @property
    def slack(self) -> float:
        """The most that the skipped terms can add to the total."""
        return float(np.abs([self.coefficients[term] for term in self.skipped]).sum())


def worth_measuring(coefficients: Sequence[float], precision: float | None) -> list[int]:
    """Return the terms, largest first, without the smallest ones whose sizes together are negligible."""
    order = np.argsort(-np.abs(coefficients), kind="stable")
    tail = np.cumsum(np.abs(coefficients)[order][::-1])[::-1]
    return order[(tail > NEGLIGIBLE * (precision or 0)) | (len(order) == 1)].tolist()
