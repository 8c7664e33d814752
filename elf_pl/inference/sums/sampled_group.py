"""Direct samples of commuting terms."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.experiment import DIRECT, AnyDesign, Execution, Request
from elf_pl.inference.folding.outcomes import as_bits
from elf_pl.inference.pricing.allocation import Allocator, GroupAllocator, Increment
from elf_pl.inference.pricing.curves import PartCurve
from elf_pl.inference.pricing.device import Device, Offer
from elf_pl.inference.run.result import PILOT_ONLY, Term
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.signals import Signal
from elf_pl.inference.sources import SHOTS, Origins, Sources, direction_of_shots, of_its_own
from elf_pl.inference.sums.error_budget import SampledError, half_width
from elf_pl.inference.sums.part import PartEstimate
from elf_pl.inference.sums.partition import Partition, SampledPart

UNSEEN = 4.0  # weight of a rare outcome that no shot has shown yet; lower under-covers near eigenstates
LEAST_SHOTS = 2  # that show a variance
GROWTHS = np.geomspace(1, 1e20, 150)  # of the shots so far, at which the curve is worked out


class SampledGroup(PartEstimate):
    """The joint outcomes of some commuting terms. Their means are divided by the known SPAM fidelity."""

    def __init__(self, part: SampledPart, partition: Partition, settings: Settings, offer: Offer) -> None:
        super().__init__(part, partition, settings, offer)
        self.spam = (settings.model.noise or Noise()).spam_fidelity
        self.flips = 2 if settings.model.symmetrized else 1
        self._patterns: Counter[int] = Counter()
        self._origins = Origins()
        self._table: tuple[Any, Floats] | None = None

    def tell(self, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        self._patterns.update(patterns)
        self.shots += sum(patterns.values())
        self._origins.add(execution.origin.name, sum(patterns.values()))
        self._table = None

    def _outcomes(self) -> tuple[Any, Floats]:
        if self._table is None:
            seen = sorted(self._patterns)
            bits = as_bits(seen, len(self.terms))
            self._table = 1 - 2 * bits.astype(np.int8), np.array([self._patterns[p] for p in seen], float)
        return self._table

    def means(self) -> Floats:
        signs, counts = self._outcomes()
        return counts @ signs / (max(self.shots, 1) * self.spam)

    def error(self, open_weights: Floats) -> SampledError:
        weights = open_weights[self.terms]
        prior_variance = float(weights @ weights) / self.spam**2  # that of independent terms near 0
        if self.shots < LEAST_SHOTS:
            return SampledError(float(self.means() @ weights), prior_variance, 0.0, self.shots)
        signs, counts = self._outcomes()
        values = signs @ weights / self.spam
        mean = counts @ values / self.shots
        variance = float(counts @ (values - mean) ** 2 / (self.shots - 1))
        # Outcomes that already vary as much as that leave little room for a rare surprise.
        unseen = UNSEEN * max(prior_variance - variance, prior_variance / 4)
        return SampledError(float(mean), variance, unseen, self.shots)

    def row(self, open_weights: Floats) -> Term | None:
        kept, scale = [term for term in self.terms if open_weights[term]], self.size(open_weights)
        if not kept and not self.shots:
            return None
        mean, variance, unseen, shots = self.error(open_weights / (scale or 1))
        half = half_width((variance + unseen / shots) / shots, 0, self.goal.confidence) if shots else 1.0
        label = self.partition.label(kept, scale) or PILOT_ONLY
        std = self.spam * math.sqrt(self._variance(open_weights / (scale or 1)))
        signals = (Signal(0, self.spam * mean, std),) if kept and shots else ()
        return Term(label, "sampled", scale, mean, (mean - half, mean + half), shots, shots, signals=signals)

    def _variance(self, open_weights: Floats) -> float:
        _, of_a_shot, unseen, shots = self.error(open_weights)
        return (of_a_shot + unseen / max(shots, 1)) / max(shots, 1)

    def sources(self, open_weights: Floats) -> Sources:
        std = math.sqrt(self._variance(open_weights))
        if not std or not self.shots:
            return of_its_own(SHOTS, std**2)
        signs, counts = self._outcomes()
        direction = direction_of_shots((signs < 0).view(np.uint8), counts, signs @ open_weights[self.terms])
        return self._origins.spread(SHOTS, std * direction)

    def curve(self, open_weights: Floats, device: Device) -> PartCurve:
        _, of_a_shot, unseen, so_far = self.error(open_weights)
        shots = max(so_far, 1) * (GROWTHS if of_a_shot + unseen else GROWTHS[:1])
        further = shots - shots[0]
        prices = np.where(further > 0, further * self.tariff.shot + self.flips * self.tariff.circuit, 0.0)
        return PartCurve(prices, further, (of_a_shot + unseen / shots) / shots, floor=0.0, rounds=1)

    def allocator(self, open_weights: Floats) -> Allocator:
        return GroupAllocator(self.shots, self.tariff, self.flips)

    def request(self, shots: int) -> Request:
        return Request(self.index, DIRECT, shots, min(self.flips, shots))

    def requests(self, open_weights: Floats, increments: Sequence[Increment], round_number: int) -> list[Request]:
        shots = sum(increment.shots for increment in increments)
        if self.shots < LEAST_SHOTS:
            shots = max(shots, LEAST_SHOTS)
        return [self.request(shots)] if shots else []
