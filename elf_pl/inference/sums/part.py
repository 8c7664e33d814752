"""The one interface that every way of measuring some of a sum's terms has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.angle_source import Exposure
from elf_pl.inference.copies import Copies
from elf_pl.inference.experiment import AnyDesign, Execution, Request
from elf_pl.inference.pricing.allocation import Allocator, Increment
from elf_pl.inference.pricing.curves import PartCurve
from elf_pl.inference.pricing.device import Device, Offer
from elf_pl.inference.run.result import Term
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.sources import Sources
from elf_pl.inference.sums.partition import Part, Partition


class PartEstimate(ABC):
    """A part, its circuits' counts, and what follows from those.

    A term may be in several parts, and is read from one. A unit is read whole. A group is read for its terms that no
    unit has taken: ``open_weights`` has the coefficients of those, and 0 for every other term of the sum.
    """

    def __init__(self, part: Part, partition: Partition, settings: Settings, offer: Offer) -> None:
        self.index, self.terms, self.shots = part.index, list(part.terms), 0
        self.partition, self.offer, self.tariff = partition, offer, offer.tariff
        self.goal, self.model = settings.goal, settings.no_deeper_than(offer.most_layers).model

    @abstractmethod
    def tell(self, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        """Take the counts of one circuit."""

    def size(self, open_weights: Floats) -> float:
        """Return the most that it can add to the sum."""
        return float(np.abs(open_weights[self.terms]).sum())

    @abstractmethod
    def row(self, open_weights: Floats) -> Term | None:
        """Return its row in the result's table."""

    @abstractmethod
    def sources(self, open_weights: Floats) -> Sources:
        """Return what it adds to the sum's error."""

    @abstractmethod
    def curve(self, open_weights: Floats, device: Device) -> PartCurve:
        """Return what it adds to the sum's variance, against what is still spent on it."""

    @abstractmethod
    def allocator(self, open_weights: Floats) -> Allocator:
        """Return what finds its best further shots while a round is planned."""

    @abstractmethod
    def requests(self, open_weights: Floats, increments: Sequence[Increment], round_number: int) -> list[Request]:
        """Return its share of a round: its increments, and whatever must go with them."""

    def close_round(self) -> None:  # noqa: B027
        """Hear that a round is complete."""

    def is_seen(self, open_weights: Floats) -> bool:
        """Tell whether it has counts that bear on its value."""
        return bool(self.shots)

    def floor_share(self, open_weights: Floats) -> float:
        """Return the share of its variance that no number of shots would remove."""
        return 0.0

    def common_floor(self, open_weights: Floats) -> Sources:
        """Return what a floor of variance 1 shares with those of other parts. Plans take unknown values as alike."""
        return Sources()

    def exposure(self, open_weights: Floats) -> Exposure:
        """Return how it depends on the angles of ZZ gates."""
        return Exposure(self.index, open_weights[self.terms])

    def copies(self, open_weights: Floats) -> Copies | None:
        """Return what its patches show, if it ran side by side."""
        return None
