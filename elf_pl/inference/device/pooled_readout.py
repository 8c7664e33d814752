"""The readout of several patches that hold copies of one circuit. Each copy is corrected by its own."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from scipy import stats

from elf_pl._checks import Floats
from elf_pl.inference.confidence import ALARM
from elf_pl.inference.device.readout import Readout, Readouts
from elf_pl.inference.experiment import Qubits
from elf_pl.inference.folding.outcomes import Outcomes, by_patch

STUCK = 0.25  # a qubit's error of reading, past which its patch is broken. One that is stuck has 1/2

ByRound = tuple[tuple[int, tuple[Outcomes, ...]], ...]


def stuck_patches(circuits: Sequence[Outcomes]) -> set[Qubits]:
    """Return the patches on which some circuits with no gates clearly show a qubit that does not follow its flips."""
    stuck = set()
    for patch, own in by_patch(circuits).items():
        shots, wrong = sum(circuit.shots for circuit in own), np.max(sum(c.counts @ c.rows for c in own))
        if patch and wrong > STUCK * shots and stats.binom.sf(wrong - 1, shots, STUCK) < ALARM:
            stuck.add(patch)
    return stuck


class PooledReadout(Readout):
    """Its figures are those of the mean signal, in which the patches have these ``shares``."""

    def __init__(self, each: Mapping[Qubits, Readout], shares: Floats) -> None:
        def mean(figures: Sequence[Floats], power: int = 1) -> Floats:
            return np.tensordot(shares**power, figures, 1)

        self._each, patches = each, list(each.values())
        self.circuits = [circuit for own in patches for circuit in own.circuits]
        self.shots, self.errors = sum(own.shots for own in patches), mean([own.errors for own in patches])
        self.contrast = mean([own.contrast**-2 for own in patches]) ** -0.5
        self.worth = 1 / mean([1 / own.worth for own in patches], power=2)
        self.log_variance = mean([own.log_variance for own in patches], power=2)

    def readings(self, circuit: Outcomes) -> Floats:
        return self._each[circuit.patch].readings(circuit)


@lru_cache(maxsize=64)
def _of_each_patch(by_round: ByRound, bits: int, patches: tuple[Qubits, ...]) -> dict[Qubits, Readouts]:
    """Few shots leave a patch near its prior. That is the mean of all patches, so that the mean signal has no bias."""
    typical = Readout([circuit for _, circuits in by_round for circuit in circuits], bits).errors
    rounds = {number: by_patch(circuits) for number, circuits in by_round}
    return {
        patch: Readouts({number: own[patch] for number, own in rounds.items() if patch in own}, bits, None, typical)
        for patch in patches
    }


class PooledReadouts(Readouts):
    """``shots`` are those of the value on each patch."""

    def __init__(self, by_round: ByRound, bits: int, shots: Mapping[Qubits, float]) -> None:
        each, shares = (
            _of_each_patch(by_round, bits, tuple(shots)),
            np.array(list(shots.values())) / sum(shots.values()),
        )
        self.latest = PooledReadout({patch: own.latest for patch, own in each.items()}, shares)
        self._from_round = {
            number: PooledReadout({patch: own.in_round(number) for patch, own in each.items()}, shares)
            for number, _ in by_round[:-1]
        } | {number: self.latest for number, _ in by_round[-1:]}
