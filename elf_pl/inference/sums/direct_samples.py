"""Direct samples of commuting terms."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from elf_pl._checks import Floats

UNSEEN = 4.0  # weight of a rare outcome that no shot has shown yet; lower under-covers near eigenstates


class SampleVariance(NamedTuple):
    """The mean of n ``shots`` has the variance ``of_a_shot / n + unseen / n**2``."""

    of_a_shot: float
    unseen: float  # allows for a rare outcome that no shot has shown yet
    shots: int


class SampledGroup:
    """The joint outcomes of some commuting terms. ``spam`` is the known fidelity that their means are divided by."""

    def __init__(self, size: int, spam: float) -> None:
        self.size, self.spam = size, spam
        self.shots = 0
        self._patterns: Counter[int] = Counter()
        self._table: tuple[Any, Floats] | None = None

    def tell(self, patterns: Mapping[int, int]) -> None:
        self._patterns.update(patterns)
        self.shots += sum(patterns.values())
        self._table = None

    def _outcomes(self) -> tuple[Any, Floats]:
        if self._table is None:
            seen = sorted(self._patterns)
            packed = np.frombuffer(b"".join(p.to_bytes(self.size // 8 + 1, "little") for p in seen), np.uint8)
            bits = np.unpackbits(
                packed.reshape(len(seen), self.size // 8 + 1), axis=1, count=self.size, bitorder="little"
            )
            self._table = 1 - 2 * bits.astype(np.int8), np.array([self._patterns[p] for p in seen], float)
        return self._table

    def means(self) -> Floats:
        signs, counts = self._outcomes()
        return counts @ signs / (max(self.shots, 1) * self.spam)

    def moments(self, weights: Floats) -> tuple[float, SampleVariance]:
        """Return the mean of a weighted sum of the terms, and its variance."""
        prior_variance = float(weights @ weights) / self.spam**2  # that of independent terms near 0
        if self.shots < 2:
            return float(self.means() @ weights), SampleVariance(prior_variance, 0.0, self.shots)
        signs, counts = self._outcomes()
        values = signs @ weights / self.spam
        mean = counts @ values / self.shots
        variance = float(counts @ (values - mean) ** 2 / (self.shots - 1))
        # Outcomes that already vary as much as that leave little room for a rare surprise.
        unseen = UNSEEN * max(prior_variance - variance, prior_variance / 4)
        return float(mean), SampleVariance(variance, unseen, self.shots)
