"""What a run estimates: it takes the counts, gives the interval, and plans the next round."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from elf_pl.inference.angle_source import Exposure
from elf_pl.inference.copies import Copies
from elf_pl.inference.device.carried import Carried
from elf_pl.inference.elf.model.intervals import Interval
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import AnyDesign, Execution, Request
from elf_pl.inference.pricing.curves import PriceCurve
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.standing import Standing
from elf_pl.inference.sources import Sources


class Turn(NamedTuple):
    """The round that is to be planned.

    Attributes:
        number: of the rounds before it.
        bill: what those have cost, by the tariffs that plans go by.
        budget, rounds_left: what may still be spent and run. A limit that does not bind is left out.
    """

    number: int
    bill: float
    budget: Budget = Budget()
    rounds_left: int | None = None


class Subject(ABC):
    """One P, or a sum. Counts come as ``{pattern: count}``; bit j of a pattern is set if word j gave -1."""

    settings: Settings

    @abstractmethod
    def take(self, part: int, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        """Take the counts of one circuit."""

    def close_round(self, rounds: int) -> None:  # noqa: B027
        """Hear that the last of so many rounds is complete."""

    def review(self, turn: Turn) -> None:  # noqa: B027
        """Decide by which method to go on, before it is asked whether to. It may be asked again, for other limits."""

    @abstractmethod
    def standing(self) -> Standing: ...

    @abstractmethod
    def curve(self) -> PriceCurve:
        """Return the price of going on by the method that the last review chose."""

    def curves(self) -> list[PriceCurve]:
        """Return the same for each way that a review may choose."""
        return [self.curve()]

    def other_curves(self) -> list[PriceCurve]:
        """Return those of the methods that the last review passed over."""
        return []

    @abstractmethod
    def interval(self, misfits: Sequence[UnitState] = ()) -> Interval:
        """Return the value and interval so far, widened for the units that are ``misfits``."""

    @abstractmethod
    def plan(self, turn: Turn, standing: Standing) -> list[Request]: ...

    @abstractmethod
    def recheck(self, states: Sequence[UnitState], turn: Turn) -> list[Request]:
        """Plan a round of checking shots for some units."""

    @abstractmethod
    def rounds_to_go(self, rounds: int) -> float:
        """Return about how many more rounds the precision will take, after so many."""

    @abstractmethod
    def sources(self) -> Sources:
        """Return those of the value's error, before any widening."""

    def curve_by(self, method: str) -> PriceCurve:
        """Return the price of going on by ``"elf"`` alone, or by ``"folded"`` if that is on offer."""
        return self.curve()

    def copies(self) -> dict[int, Copies]:
        """Return what the patches show of each part that the value is read from, if that ran side by side."""
        return {}

    def exposures(self) -> list[Exposure]:
        """Return how each part that the value is read from depends on the angles of ZZ gates."""
        return []

    def carried(self) -> dict[int, Carried]:
        """Return what its folded parts have shown of their qubits, by their indices."""
        return {}

    def calibrated_share(self, part: int) -> float:
        """Return the share of a folded part's variance that further calibrations would remove."""
        return 1.0

    def share_calibrations(self, shares: Mapping[int, float]) -> None:  # noqa: B027
        """Hear what share of the price of its calibrations each folded part should plan with."""

    @abstractmethod
    def details(self) -> dict[str, Any]:
        """Return the fields of the result that only this kind of subject knows."""
