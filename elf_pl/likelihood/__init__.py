"""Biases, priors, the variance reduction factor and its optimisation. Knows no circuits."""

from elf_pl.likelihood import appendix, theory

__all__ = ["appendix", "theory"]
