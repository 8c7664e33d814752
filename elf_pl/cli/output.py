"""Printing and plotting results."""

import itertools
import json
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import elf_pl as elf

UNCONVERGED, UNDER_WAY, INTERRUPTED = 3, 4, 130  # exit codes; 1 is a failed run and 2 is bad input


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


def sampling_forecast(result: Any, prep: Any, observable: Any, qiskit_order: bool | None) -> Any:
    """Return the forecast that gives a sum's plot its line of plain sampling, where there can be one."""
    from elf_pl.circuits.inputs.slips import takes_an_order

    if result.posterior is not None or not result.queries:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the run has given them
        options = {"confidence": result.confidence, "max_layers": 0, "max_rounds": 1}
        order = qiskit_order if takes_an_order(observable) else None
        forecast = elf.plan(result.half_width, prep=prep, observable=observable, qiskit_order=order, **options)
    return None if forecast.price_range else forecast  # too wide to simulate: its variance is only a bound


def show(
    results: Sequence[Any],
    names: Sequence[str],
    as_json: bool,
    terms: bool,
    plot: str | None,
    forecasts: Sequence[Any] = (),
) -> int:
    """Print the results, and return the exit code. Several are headed by their names, and their plots numbered."""
    several = len(results) > 1
    if as_json:
        listed = [result.to_dict() for result in results]
        click.echo(json.dumps({"results": listed} if several else listed[0]))
    else:
        texts = [f"{result}\n\n{result.table()}" if terms else str(result) for result in results]
        click.echo("\n\n".join(f"== {name}\n{text}" if several else text for name, text in zip(names, texts)))
    if plot:
        path = Path(plot)
        for number, (result, forecast) in enumerate(itertools.zip_longest(results, forecasts), 1):
            figure = elf.plots.summary(result, forecast=forecast)
            figure.savefig(path.with_stem(f"{path.stem}-{number}") if several else path, dpi=150)
    return 0 if all(result.converged for result in results) else UNCONVERGED
