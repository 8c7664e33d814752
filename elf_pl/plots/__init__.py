"""Plots. Each draws on ``ax`` or on a new figure, and returns what it drew on. Matplotlib is imported on first use."""

from elf_pl.plots.likelihoods import bias, factor, paper_figure
from elf_pl.plots.runs import convergence, extrapolation, posterior, summary
from elf_pl.plots.studies import heatmap, series

__all__ = [
    "bias",
    "convergence",
    "extrapolation",
    "factor",
    "heatmap",
    "paper_figure",
    "posterior",
    "series",
    "summary",
]
