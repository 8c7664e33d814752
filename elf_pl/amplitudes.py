"""The amplitude functions' earlier place, from which programs may still import them."""

from elf_pl.frontends.overlaps import Overlap, estimate_overlap
from elf_pl.frontends.probabilities import estimate_probability

__all__ = ["Overlap", "estimate_overlap", "estimate_probability"]
