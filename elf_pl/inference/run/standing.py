"""Where an estimate stands after the counts so far. The rules for stopping and the verdict read this record."""

import enum
import math
from collections.abc import Sequence, Set
from dataclasses import dataclass

from elf_pl.inference.elf.evidence import Evidence
from elf_pl.inference.elf.planning.pacing import allocated_stride, rounds_for, stride
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.tuning import TUNING

AT_FLOOR = 1.03  # a half-width within this factor of the floor has reached it


class Doubt(enum.Enum):
    """What folded counts may show against their own model."""

    CANCELLED = enum.auto()  # folds added no noise
    MISFIT = enum.auto()
    LOST = enum.auto()  # no signal comes through


@dataclass(frozen=True)
class Standing:
    """The state of an estimate between two rounds.

    Attributes:
        states: the units that ELF estimates.
        limit: the half-width that infinitely many shots would leave. It is 0 unless gate noise is learned.
        rival_peak: a value far outside the interval is not yet ruled out.
        at_an_end: the value is one P's, and its interval touches an end of its range.
        changing: the next round measures by another method than the interval comes from.
        in_stride: the last round shows what more folding would gain. It went neither to ELF nor to new qubits.
        sharing_shots: it takes part in the next round however narrow it is, since others pay for that.
        folded_error: what its folded terms meet in one pass of the prep. None if it has none.
        doubts: what their counts show against their model.
        in_doubt: a further twin is to settle whether their signal is lost, or their gates are removed.
    """

    settings: Settings
    states: Sequence[UnitState]
    half_width: float
    limit: float
    narrow_enough: bool
    rival_peak: bool
    at_an_end: bool = False
    changing: bool = False
    in_stride: bool = False
    sharing_shots: bool = False
    folded_error: float | None = None
    doubts: Set[Doubt] = frozenset()
    in_doubt: bool = False

    @property
    def evidence(self) -> Evidence:
        return Evidence(self.settings.model, self.states)

    @property
    def precise(self) -> bool:
        return self.narrow_enough and not self.rival_peak and not self.sharing_shots

    @property
    def floor(self) -> float:
        """The narrowest half-width that is worth paying for on this device."""
        return TUNING.near_floor * self.limit

    @property
    def floor_in_sight(self) -> bool:
        return self.half_width <= TUNING.floor_in_sight * self.floor

    @property
    def at_floor(self) -> bool:
        if self.settings.goal.precision is None or self.narrow_enough or self.changing or self.in_doubt:
            return False
        return self.half_width <= AT_FLOOR * self.floor and self.evidence.has_signal()

    def rounds_from(self, half_width: float) -> float:
        """Return about how many rounds take this half-width to the precision."""
        if self.settings.goal.precision is None:
            return math.inf
        ratio = half_width / max(self.settings.goal.precision, self.floor)
        allocated = any(state.allocates_shots for state in self.states)
        return rounds_for(math.log(max(ratio, 1)), allocated_stride if allocated else stride)
