"""Printing and plotting results."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import elf_pl as elf

UNCONVERGED = 3  # the exit code of a result that did not converge


def check_plot(path: str | None) -> None:
    """Refuse a plot that could not be saved, before anything is spent."""
    if path is None:
        return
    import matplotlib
    from matplotlib.backend_bases import FigureCanvasBase

    matplotlib.use("Agg")
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{path}: a plot's name must end in .png, .pdf, .svg or another image type")
    if not os.access(Path(path).resolve().parent, os.W_OK):
        raise ValueError(f"{path}: its folder does not exist or cannot be written")


def show(results: Sequence[Any], names: Sequence[str], as_json: bool, terms: bool, plot: str | None) -> int:
    """Print the results, and return the exit code. Several are headed by their names, and their plots numbered."""
    several = len(results) > 1
    if as_json:
        listed = [result.to_dict() for result in results]
        click.echo(json.dumps({"results": listed} if several else listed[0]))
    else:
        texts = [f"{result}\n\n{result.table()}" if terms else str(result) for result in results]
        click.echo("\n\n".join(f"== {name}\n{text}" if several else text for name, text in zip(names, texts)))
    for number, result in enumerate(results if plot else (), 1):
        path = Path(str(plot))
        elf.plots.summary(result).savefig(path.with_stem(f"{path.stem}-{number}") if several else path, dpi=150)
    return 0 if all(result.converged for result in results) else UNCONVERGED
