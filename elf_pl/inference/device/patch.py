"""What the calibrations have shown of the qubits and couplers that hold one circuit."""

from collections import defaultdict
from functools import cached_property, lru_cache

from elf_pl._trials import ReadoutTrial, TwinTrial
from elf_pl.inference.device.carried import Carried
from elf_pl.inference.device.readout import Readouts
from elf_pl.inference.device.twin import CountedTwin
from elf_pl.inference.experiment import Origin
from elf_pl.inference.folding.outcomes import Outcomes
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
            vars(self).pop("readouts", None)
            return
        self._twins[round_number, trial].append(outcomes)
        self.of_the_twin.add(origin.name, outcomes.shots)
        if origin.twin_gates:
            self.twin_gates[round_number] = origin.twin_gates
        vars(self).pop("twin", None)

    @cached_property
    def readouts(self) -> Readouts:
        return Readouts(self._readouts, self.bits, self.carried)

    @cached_property
    def twin(self) -> CountedTwin:
        return _twin_of(tuple((key, tuple(own)) for key, own in self._twins.items()), self.carried)
