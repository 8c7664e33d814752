"""What the calibrations have shown of the qubits and couplers that hold one circuit, or each of its copies."""

import copy
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cached_property, lru_cache

from elf_pl._trials import ReadoutTrial, TwinTrial
from elf_pl.inference.device.carried import Carried
from elf_pl.inference.device.pooled_readout import PooledReadouts, stuck_patches
from elf_pl.inference.device.readout import Readouts
from elf_pl.inference.device.twin import CountedTwin
from elf_pl.inference.experiment import Origin, Qubits
from elf_pl.inference.folding.outcomes import Outcomes, leaving_out
from elf_pl.inference.sources import Origins


@lru_cache(maxsize=64)
def _twin_of(
    counts: tuple[tuple[tuple[int, TwinTrial], tuple[Outcomes, ...]], ...], carried: Carried | None
) -> CountedTwin:
    """It is fitted once for all values that were told the same counts."""
    return CountedTwin(dict(counts), carried)


class Patch:
    """The counts of the readout's calibration and of twins, which may have run for any prep on the same qubits."""

    def __init__(self, bits: int, carried: Carried | None) -> None:
        self.carried = carried
        self.bits, self.of_the_readout, self.of_the_twin = bits, Origins(), Origins()
        self._readouts: dict[int, list[Outcomes]] = defaultdict(list)
        self._twins: dict[tuple[int, TwinTrial], list[Outcomes]] = defaultdict(list)
        self.twin_gates: dict[int, float] = {}  # on a typical wire of each round's twin, if that is another prep's

    def tell(self, round_number: int, trial: ReadoutTrial | TwinTrial, outcomes: Outcomes, origin: Origin) -> None:
        if isinstance(trial, ReadoutTrial):
            self._readouts[round_number].append(outcomes)
            self.of_the_readout.add(origin.name, outcomes.shots)
            return
        self._twins[round_number, trial].append(outcomes)
        self.of_the_twin.add(origin.name, outcomes.shots)
        if origin.twin_gates:
            self.twin_gates[round_number] = origin.twin_gates
        vars(self).pop("twin", None)

    @property
    def stuck(self) -> set[Qubits]:
        """The patches that have a stuck qubit. A twin with no gates also reads those that the value does not."""
        blanks = [circuit for (_, trial), own in self._twins.items() if not trial.scale for circuit in own]
        return stuck_patches(blanks) | stuck_patches([circuit for own in self._readouts.values() for circuit in own])

    def without(self, dropped: Collection[Qubits]) -> "Patch":
        kept = copy.copy(self)
        kept._readouts, kept._twins = leaving_out(self._readouts, dropped), leaving_out(self._twins, dropped)
        vars(kept).pop("twin", None)
        return kept

    def readouts(self, shots: Mapping[Qubits, float]) -> Readouts:
        """``shots`` are those that the value has had on each patch of a sheet."""
        if not shots:
            return Readouts(self._readouts, self.bits, self.carried)
        return PooledReadouts(tuple((n, tuple(own)) for n, own in sorted(self._readouts.items())), self.bits, shots)

    @cached_property
    def twin(self) -> CountedTwin:
        return _twin_of(tuple((key, tuple(own)) for key, own in self._twins.items()), self.carried)
