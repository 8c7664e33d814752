"""Where a part's copies run, on a chip that it shares."""

from collections.abc import Mapping
from statistics import fmean
from typing import NamedTuple

from elf_pl.circuits.synthesis.tiling import Tiling


class Seating(NamedTuple):
    """A part's ``errors`` on each of its patches, by their numbers, over that on the best qubits alone.

    Its sheets have so many ``patches``, with those of other parts.
    """

    tiling: Tiling
    errors: Mapping[int, float]
    patches: int

    @property
    def seats(self) -> tuple[int, ...]:
        return tuple(sorted(self.errors))

    @property
    def error(self) -> float:
        return fmean(self.errors.values())

    @property
    def parts(self) -> int:
        """About how many share a sheet."""
        return round(self.patches / len(self.errors))
