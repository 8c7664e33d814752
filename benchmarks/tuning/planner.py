"""Try other values of the planner's constants, on seeds that no benchmark uses.

python -m benchmarks.tuning.planner default,c95 600 stride=0.04,0.08 reach=1.2
"""

import sys
from functools import partial
from typing import Any

import numpy as np

from benchmarks.runs import parallel
from benchmarks.testbeds.closed_form import HARSH, MILD, c95, cramer_rao, spread_thetas, trial
from elf_pl.inference.tuning import TUNING

FIRST_SEED = 10**9  # the benchmarks' seeds lie below
CASES: dict[str, dict[str, Any]] = {
    "default": {},
    "c95": {"precision": None, "max_queries": 4000, "max_rounds": 200},
    **{f"c95-{count}": {"precision": None, "max_queries": 4000, "max_rounds": count} for count in (2, 3)},
    **{f"rounds{count}": {"max_rounds": count} for count in (1, 2, 3, 4, 8, 200)},
    "ab": {"scheme": "ab"},
    "mild": {"precision": 4e-4, "device": MILD, "noise": MILD},
    "harsh": {"precision": 1.5e-3, "device": HARSH, "noise": HARSH},
    "mild-learn": {"precision": 4e-4, "device": MILD, "noise": "learn"},
    "harsh-learn": {"precision": 1.5e-3, "device": HARSH, "noise": "learn"},
    "harsh-learn8": {"precision": 1.5e-3, "device": HARSH, "noise": "learn", "max_rounds": 8},
    "clean-learn": {"noise": "learn"},
}


def _tuned_trial(changes: dict[str, float], options: dict[str, Any], theta: float, seed: int) -> Any:
    vars(TUNING).update(changes)
    return trial(theta, seed, **options)


def measure(case: str, count: int, changes: dict[str, float]) -> None:
    options = CASES[case]
    thetas = (
        2 * np.arcsin(spread_thetas(count, FIRST_SEED, 0.1, 0.9)) if "c95" in case else spread_thetas(count, FIRST_SEED)
    )
    trials = parallel(partial(_tuned_trial, changes, options), thetas, range(FIRST_SEED, FIRST_SEED + count))
    table = {name: np.array([getattr(t, name) for t in trials]) for name in trials[0]._fields}
    precision = options.get("precision") or 1e-3
    shown = {name: table[name].mean() for name in ("queries", "rounds", "covered", "converged", "warned", "seconds")}
    shown["wild"] = np.mean(abs(table["error"]) > 10 * precision)
    if "c95" in case:
        shown["C95"] = c95(trials)[0]
    if "device" in options:
        shown["over limit"] = shown["queries"] / np.mean([cramer_rao(t, options["device"], precision) for t in thetas])
    print(case, changes, ", ".join(f"{name} {value:.4g}" for name, value in shown.items()), flush=True)


def main(cases: str, count: str, *sweeps: str) -> None:
    for case in cases.split(","):
        measure(case, int(count), {})
        for name, values in (sweep.split("=") for sweep in sweeps):
            for value in values.split(","):
                measure(case, int(count), {name: type(getattr(TUNING, name))(value)})


if __name__ == "__main__":
    main(*sys.argv[1:] or ("default", "200"))
