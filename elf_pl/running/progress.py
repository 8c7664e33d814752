"""One progress bar for a whole run, on standard error."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from elf_pl.inference.result import Step
from elf_pl.running.loop import Loop

NEARLY_DONE = 0.98  # a run that has not ended is never shown as further along


def share_done(loop: Loop) -> float:
    """Return how far along a run is: by its rounds, against those that its planner expects, or by a limit."""
    settings, rounds, left = loop.options.settings, len(loop.rounds), loop.budget_left()
    to_go = max((task.account.run.rounds_to_go() for task in loop.tasks if not task.account.run.done), default=0)
    shares = [rounds / (rounds + to_go), rounds / (settings.max_rounds or math.inf)]
    for limit, rest in ((settings.max_queries, left.queries), (settings.max_price, left.price)):
        if limit and rest < math.inf:
            shares.append(1 - rest / limit)
    return min(max(shares), NEARLY_DONE)


def latest_step(loop: Loop) -> Step:
    """Return the last step of the observable whose interval is the widest."""
    steps = [task.account.run.course.history[-1] for task in loop.tasks if task.account.run.course.history]
    return max(steps, key=lambda step: step.interval[1] - step.interval[0])


@contextmanager
def reporter(loop: Loop) -> Iterator[Callable[[], object]]:
    """Yield the function to call after each round."""
    progress = loop.options.progress
    if callable(progress):
        yield lambda: progress(latest_step(loop))
        return
    if not progress:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(16), TextColumn("{task.description}")
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task, start, first_round = bar.add_task("starting", total=1), time.monotonic(), len(loop.rounds)

        def show() -> None:
            step, done = latest_step(loop), max(share_done(loop), bar.tasks[0].completed)
            a_round = (time.monotonic() - start) / max(len(loop.rounds) - first_round, 1)
            left = timedelta(seconds=math.ceil(a_round * len(loop.rounds) * (1 - done) / max(done, 0.01)))
            half_width = (step.interval[1] - step.interval[0]) / 2
            text = f"round {len(loop.rounds)}: {step.value:.6f} +- {half_width:.1e}, about {left} left"
            bar.update(task, completed=done, description=text)

        yield show
