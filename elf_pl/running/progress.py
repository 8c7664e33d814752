"""One progress bar for a whole run, on standard error."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from elf_pl.inference.result import Step
from elf_pl.inference.settings import Settings

Report = Callable[[Step], Any]


@contextmanager
def reporter(progress: bool | Report, settings: Settings) -> Iterator[Report]:
    """Yield the function to call after each round."""
    if not isinstance(progress, bool):
        yield progress
        return
    if not progress:
        yield lambda step: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task, widths = bar.add_task("starting", total=1), []

        def show(step: Step) -> None:
            half = (step.interval[1] - step.interval[0]) / 2
            widths.append(max(half, 1e-300))
            shares = [
                step.queries / (settings.max_queries or math.inf),
                len(widths) / (settings.max_rounds or math.inf),
            ]
            if settings.precision and widths[0] > settings.precision:
                shares.append(math.log(widths[0] / widths[-1]) / math.log(widths[0] / settings.precision))
            bar.update(
                task, completed=max(shares), description=f"{step.value:.6f} +- {half:.1e}, {step.queries:,} queries"
            )

        yield show
