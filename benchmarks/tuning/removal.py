"""What does each of the planners' constants buy? Take it away, and run the same seeds again.

python -m benchmarks.tuning.removal [CONSTANT ...]

A constant is taken away by the value that switches its rule off, or by that of the constant which could stand in for
it. One that only sets a size, such as a stride, has no such value: ``planner.py`` tries other sizes. The runs are those
of ``make check``, on other seeds. The check has only gate noise, so the other planner is tried on the closed form.
"""

import importlib
import math
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks import tables
from benchmarks.check import cells
from benchmarks.figures import geometric_mean, percent, ratio
from benchmarks.runs import few, parallel
from benchmarks.tables import Row
from benchmarks.testbeds.closed_form import spread_thetas, trial
from benchmarks.tuning.planner import CASES, FIRST_SEED
from elf_pl.inference.tuning import TUNING

SEEDS_A_CASE, THETAS = 4, 300
HUGE, TINY = 1e9, 1e-9
# For each set of runs, the constants that they read, each with the value that takes it away. A set is a method of the
# check or a case of ``planner.py``. A name with a dot is that of a module's constant, under ``elf_pl.inference``.
REMOVALS: dict[str, dict[str, Any]] = {
    "elf": {
        "allocated_particles": TUNING.particles,
        "allocated_growth": 0.0,
        "allocated_aim": 1.0,
        "allocated_audit": TINY,
        "dear_round_aim": TUNING.allocated_aim,
        "resolution": TINY,
        "balance": 0.0,
        "finish": TUNING.balance,
        "tolerated_rivals": 1.0,
        "near_floor": 1.0,
        "floor_in_sight": HUGE,
        "worth_of_reaching": 1.0,
        "round_growth": HUGE,
        "twirl_share": 0.0,
        "twirl_shots": 1,
    },
    "elf in three rounds": {
        "allocated_foresight": TUNING.foresight,
        "allocated_ladder_gain": TUNING.ladder_gain,
        "dear_round_aim": TUNING.allocated_aim,
        "elf.unit_rounds.LADDER_ALLOWANCE": 0.0,
        "elf.unit_rounds.LEAST_LADDER": 1,
        "sums.elf_rounds.FAR_IN_SIGHT": HUGE,
    },
    "folded": {
        "allocated_aim": 1.0,
        "finish": TUNING.balance,
        "folding.planner.RATE_SHARE": HUGE,
        "folding.planner.LEAST_PROGRESS": 0.0,
        "sums.folded_rounds.NEARLY": 1.0,
    },
    "auto": {
        "sums.folding_policy.PROBE_SHARE": HUGE,
        "elf.unit_curve.NEAR_ITS_FLOOR": 0.0,
        "elf.unit_curve.MOST_OVER_THE_LAW": HUGE,
    },
    "default": {
        "stride_growth": TINY,
        "least_stride": TINY,
        "far_peak_stride": 0.0,
        "shifted": 0,
        "shortfall": 0.0,
        "least_increment": 0.0,
        "most_increment": HUGE,
        "novelty": 1.0,
        "near_enough": 1.0,
        "short_run": HUGE,
        "elf.planning.candidates.CLEAR_OF_ENDS": 0,
    },
    "rounds3": {
        "spare_rounds": 0.0,
        "spare_share": 0.0,
        "overshoot": 0.0,
        "last_margin": 0.0,
        "ladder_caution": 0.0,
        "elf.planning.ladder.JITTER": (1.0, 1.0),
    },
    "c95-3": {
        "bold_spare": TUNING.spare_rounds + TUNING.spare_share,
        "bold_foresight": TUNING.foresight,
        "bold_reach": TUNING.ladder_reach,
        "bold_caution": TUNING.ladder_caution,
        "bold_gain": TUNING.ladder_gain,
        "budget_audit": TUNING.audit,
    },
    "harsh": {"depth_limited": 0.0, "reused": HUGE},
    "harsh-learn8": {"calibration": TUNING.audit, "spam_audit": 0.0, "depth_growth": HUGE},
}


class Run(NamedTuple):
    """``size`` is the widest half-width in the check, and the error on the closed form."""

    cell: str
    price: float
    size: float
    covered: bool
    seconds: float
    rounds: int = 1
    converged: bool = True


def _without(name: str, value: Any) -> Any:
    module, _, constant = name.rpartition(".")
    owner = importlib.import_module(f"elf_pl.inference.{module}") if module else TUNING
    whole = isinstance(getattr(owner, constant), int)
    return mock.patch.object(owner, constant, int(value) if whole else value)


def _of_the_check(cell: str, case: int, most_rounds: int | None, seed: int) -> Run:
    start = time.process_time()
    run = cells.run(cell, case, seed, max_rounds=most_rounds)
    return Run(cell, run.price, max(run.half_widths), max(run.misses) <= 1, time.process_time() - start)


def _of_the_closed_form(case: str, theta: float, seed: int) -> Run:
    run = trial(theta, seed, **CASES[case])
    return Run(case, run.queries, abs(run.error), run.covered, run.seconds, run.rounds, run.converged)


def _run(removal: tuple[str, Any] | None, *row: Any) -> Run:
    function = _of_the_closed_form if row[0] in CASES else _of_the_check
    if removal is None:
        return function(*row)
    with _without(*removal):
        return function(*row)


def _runs(of: str, removal: tuple[str, Any] | None = None) -> list[Run]:
    if of in CASES:
        rows = [(of, theta) for theta in spread_thetas(THETAS, FIRST_SEED)]
    else:
        method, most_rounds = ("elf", 3) if of == "elf in three rounds" else (of, None)
        sampled = [name for name, cell in cells.CELLS.items() if cell.method == method and not cell.exact]
        rows = [(name, case, most_rounds) for name in sampled for case in range(cells.CASES)] * SEEDS_A_CASE
    return parallel(partial(_run, removal), *zip(*rows), range(FIRST_SEED, FIRST_SEED + len(rows)))


def _compared(before: Sequence[Run], after: Sequence[Run]) -> dict[str, Any]:
    """Each figure but the shares is without the constant, over with it."""
    prices = [new.price / old.price for old, new in zip(before, after)]
    by_cell = defaultdict(list)
    for run, price in zip(before, prices):
        by_cell[run.cell].append(price)
    sizes, seconds, rounds = (
        ([getattr(run, name) for run in after], [getattr(run, name) for run in before])
        for name in ("size", "seconds", "rounds")
    )
    return {
        "runs changed": percent([old[:3] != new[:3] for old, new in zip(before, after)])._replace(error=None),
        "price": geometric_mean(prices),
        "in the worst cell": max(math.exp(np.mean(np.log(own))) for own in by_cell.values()),
        "in the worst run": max(prices),
        "width or error": ratio(*sizes)._replace(error=None),
        "at its 95th percentile": np.quantile(sizes[0], 0.95) / np.quantile(sizes[1], 0.95),
        "rounds": sum(rounds[0]) / sum(rounds[1]),
        "our own time": sum(seconds[0]) / sum(seconds[1]),
        "further misses": sum(run.covered for run in before) - sum(run.covered for run in after),
        "further unconverged": sum(run.converged for run in before) - sum(run.converged for run in after),
    }


def removals(names: Sequence[str] = ()) -> Iterator[Row]:
    for of, own in few(REMOVALS.items()):
        for name, value in few(own.items()):
            if not names or name in names:
                yield of, {"without": name} | _compared(_runs(of), _runs(of, (name, value)))


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]).difference(*REMOVALS.values()):
        raise SystemExit(f"no removal is listed for {', '.join(sorted(unknown))}")

    def chosen() -> Iterator[Row]:
        return removals(sys.argv[1:])

    tables.measure(chosen)
