"""What a result says of the patches that it ran on."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from elf_pl.inference.confidence import UNLIKELY, normal_quantile
from elf_pl.inference.copies import Copies
from elf_pl.inference.elf.model.intervals import Interval
from elf_pl.inference.experiment import Qubits


@dataclass(frozen=True)
class PatchEstimate:
    """The value by one patch's own counts. Terms that did not run there are taken from the other patches.

    A patch that was dropped as broken has no ``value`` and no ``interval``.

    Attributes:
        qubits: of the patch.
        shots: that ran there.

    >>> patches = [elf.PatchEstimate((0, 1), 900, 0.5, (0.48, 0.52)), elf.PatchEstimate((3, 4), 900)]
    >>> [patch.qubits for patch in patches if patch.value is None]  # those that were dropped
    [(3, 4)]
    """

    qubits: Qubits
    shots: int
    value: float | None = None
    interval: tuple[float, float] | None = None


def disagreement(parts: Sequence[Copies]) -> float:
    """Return the variance that the patches of a sum's parts show, beyond what the model allows."""
    return sum(own.excess(UNLIKELY / 2 / len(parts)) for own in parts)


def widened(interval: Interval, variance: float, confidence: float, ends: tuple[float, float]) -> Interval:
    value, low, high = interval
    further = normal_quantile(confidence) * math.sqrt(variance)
    low, high = value - math.hypot(value - low, further), value + math.hypot(high - value, further)
    return Interval(*np.clip([value, low, high], *ends).tolist())


def patch_estimates(
    parts: Sequence[Copies], whole: Interval, confidence: float, ends: tuple[float, float]
) -> tuple[PatchEstimate, ...]:
    """``whole`` is the interval of all patches together, and ``ends`` those of the observable's range."""
    shots: Counter[Qubits] = Counter()
    shifts, variances = defaultdict[Qubits, float](float), defaultdict[Qubits, float](float)
    for own in parts:
        shots.update(own.shots)
        for qubits, shift, variance in zip(own.kept, own.shifts.tolist(), own.variances.tolist()):
            shifts[qubits] += shift
            variances[qubits] += variance * (1 - 1 / len(own.kept))  # the rest is in the whole's
    dropped = {qubits for own in parts for qubits in own.dropped}

    def estimate(qubits: Qubits) -> PatchEstimate:
        if qubits in dropped:
            return PatchEstimate(qubits, shots[qubits])
        moved = Interval(*(own + shifts[qubits] for own in whole))
        value, low, high = widened(moved, variances[qubits], confidence, ends)
        return PatchEstimate(qubits, shots[qubits], value, (low, high))

    return tuple(map(estimate, shots))
