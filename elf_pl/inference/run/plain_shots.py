"""What plain sampling showed: the shots that a run took with no layers and no folds, with nothing corrected."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from elf_pl._trials import ValueTrial
from elf_pl.inference.experiment import DIRECT, AnyDesign
from elf_pl.inference.folding.layout import Product
from elf_pl.inference.folding.outcomes import Outcomes, Products
from elf_pl.inference.run.signals import Signal, added_up, of_counts, rescaled
from elf_pl.inference.sums.partition import ElfPart, FoldedPart, Part, Partition

PLAIN_DESIGNS = (DIRECT, ValueTrial())
ONE_P = Partition(0.0, [1.0], ["P"], [[0]])


class PlainShots:
    def __init__(self, partition: Partition = ONE_P) -> None:
        self.partition = partition
        self._patterns: dict[int, Counter[int]] = defaultdict(Counter)  # by the part

    def tell(self, part: int, design: AnyDesign, patterns: Mapping[int, int]) -> None:
        if design not in PLAIN_DESIGNS:
            return
        outcome = self.partition.outcome
        if outcome and not isinstance(self.partition.parts[part], ElfPart | FoldedPart):  # an entry of a distribution
            own = patterns.get(outcome.pattern, 0)
            part, patterns = 0, {0: own, 1: sum(patterns.values()) - own}
        self._patterns[part].update(patterns)

    def _shots(self, part: Part | None) -> int:
        return self._patterns[part.index].total() if part else 0

    def _of_a_group(self, group: Part, terms: Sequence[int]) -> Signal:
        """Return the weighted sum of some of a group's terms."""
        if isinstance(group, FoldedPart):
            bits, each = group.layout.bits, group.layout.products
        else:
            bits, each = len(group.terms), [[Product(1.0, 1 << place)] for place in range(len(group.terms))]
        weights, wanted = self.partition.coefficients, set(terms)
        products = [
            product._replace(coefficient=weights[term] * product.coefficient)
            for term, own in zip(group.terms, each)
            if term in wanted
            for product in own
        ]
        table, outcomes = Products(products, bits), Outcomes.of(dict(self._patterns[group.index]), 0, bits)
        found = table.means(outcomes, np.tile([1.0, -1.0], (bits, 1)), table.coefficients)
        unseen = float(table.coefficients @ table.coefficients) / outcomes.shots  # a rare outcome that has not come
        return Signal(0, found.total, math.sqrt((found.variance + unseen) / outcomes.shots))

    def signal(self) -> Signal | None:
        """Return the mean of the observable, or None if some term has had no such shot.

        Each unit is read from its own shots, or from those of its terms' groups if these are more.
        """
        groups = sorted((part for part in self.partition.parts if not isinstance(part, ElfPart)), key=self._shots)
        best_group = {term: group for group in groups for term in group.terms}
        signals, read_from = [], defaultdict(list)
        for unit in self.partition.parts_of(ElfPart):
            own, shared = self._patterns[unit.index], min(self._shots(best_group.get(term)) for term in unit.terms)
            if shared > own.total():
                for term in unit.terms:
                    read_from[best_group[term]].append(term)
            elif own.total():
                signals.append(rescaled([of_counts(0, own[0], own[1])], unit.scale))
            else:
                return None
        signals += [(self._of_a_group(group, terms),) for group, terms in read_from.items()]
        return next(iter(added_up(signals, self.partition.offset)), None)
