"""Queries and coverage of the estimator for one P, on counts drawn from the closed form."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.figures import bootstrap, mean, percent, ratio, worst_share
from benchmarks.runs import few, parallel
from benchmarks.tables import Row, save_picture
from benchmarks.testbeds.closed_form import Trial, spread_thetas, trial
from benchmarks.testbeds.peers import iqae_trial, ladder_trial, sampling_trial
from benchmarks.testbeds.scoring import Z95

SLICES = 5  # of the range of theta, each a cell


def trials(thetas: Any, first_seed: int, **options: Any) -> list[Trial]:
    return parallel(partial(trial, **options), thetas, range(first_seed, first_seed + len(thetas)))


def _checks(name: str, runs: list[Trial], precision: float) -> Row:
    cells = {
        "method": name,
        "coverage": percent([t.covered for t in runs]).aiming(">= 93"),
        "false alarms": percent([t.warned for t in runs]).aiming("<= 2"),
        "converged": percent([t.converged for t in runs]),
    }
    wild = percent([abs(t.error) > 10 * precision for t in runs])
    cells["error over 10 times the precision"] = wild.aiming("<= 0.2")
    return "checks", cells


def against_iqae() -> Iterator[Row]:
    peer = parallel(iqae_trial, spread_thetas(60, 1), range(60))

    def row(name: str, runs: list[Trial], target: str = "") -> Row:
        queries = [t.queries for t in runs]
        lead = "" if runs is peer else ratio([t.queries for t in peer], queries).aiming(target)
        cells = {"method": name, "runs": len(runs), "queries": mean(queries), "times fewer than IQAE": lead}
        cells |= {"rounds": mean([t.rounds for t in runs]), "coverage": percent([t.covered for t in runs])}
        slices = [f"θ near {(int(SLICES * t.theta / np.pi) + 0.5) / SLICES:.1f}π" for t in runs]
        return "queries", cells | {"the worst cell": worst_share(slices, [t.covered for t in runs])}

    yield row("IQAE", peer)
    cases = {"defaults": ({}, 600, ">= 7"), "`max_rounds=8`": ({"max_rounds": 8}, 400, ">= 3.5")}
    cases |= {f"`max_rounds={n}`": ({"max_rounds": n}, 200, "") for n in (1, 2, 4)}
    cases |= {'`scheme="ab"`': ({"scheme": "ab"}, 200, "")}
    for index, (name, (options, count, target)) in enumerate(few(cases.items())):
        ours = trials(spread_thetas(count, 1), 10_000 * (1 + index), **options)
        yield row(name, ours, target)
        yield _checks(name, ours, 1e-3)
    yield "queries", {"method": "plain sampling", "queries": round((Z95 / 1e-3) ** 2 / 2), "rounds": 1}


def plot() -> Iterator[Row]:
    """Draw docs/images/queries.png: the 95th percentile of the error against queries, without noise."""
    from matplotlib import pyplot

    thetas, seeds = spread_thetas(200, 5), range(600_000, 600_200)
    budgets, depths, precisions = (100, 1000, 10_000, 100_000), (3, 30, 300, 3000), (3e-2, 1e-2, 3e-3, 1e-3)
    curves = {
        "plain sampling": [[sampling_trial(t, s, n) for t, s in zip(thetas, seeds)] for n in (*budgets, 10**6)],
        "Qiskit IQAE": [parallel(partial(iqae_trial, precision=p), thetas[::4], seeds) for p in precisions],
        "likelihood ladder (1 round)": [parallel(partial(ladder_trial, deepest=n), thetas, seeds) for n in depths],
        "elf-pl": [trials(thetas, 600_000, precision=None, max_queries=n) for n in budgets],
    }
    figure, ax = pyplot.subplots(figsize=(6, 4), layout="constrained")
    for (name, points), colour in zip(curves.items(), ("0.5", "C1", "C2", "C0")):
        queries = [mean([t.queries for t in runs]) for runs in points]
        errors = [bootstrap(partial(np.quantile, q=0.95), [abs(t.error) for t in runs]) for runs in points]
        ax.loglog([own.value for own in queries], [own.value for own in errors], "o-", color=colour, label=name)
        yield from (("points", {"method": name, "queries": x, "error": y}) for x, y in zip(queries, errors))
    ax.set(xlabel="queries", ylabel="95th percentile of the error in ⟨P⟩")
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
    save_picture(figure, "queries.png")


SECTIONS = [against_iqae, plot]
