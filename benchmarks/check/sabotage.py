"""Faults that the check must catch. Each is done to the finished runs of one cell."""

from collections.abc import Sequence

from benchmarks.check.cells import Run

CUT, DEARER, ONE_RUN_IN = 3, 10, 15


def cut_margins(runs: Sequence[Run]) -> list[Run]:
    return [
        run._replace(half_widths=[width / CUT for width in run.half_widths], misses=[own * CUT for own in run.misses])
        for run in runs
    ]


def raise_a_few_bills(runs: Sequence[Run]) -> list[Run]:
    return [
        run._replace(price=run.price * DEARER) if number % ONE_RUN_IN == 0 else run
        for number, run in enumerate(runs, start=1)
    ]
