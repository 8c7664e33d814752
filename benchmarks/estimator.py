"""Queries and coverage of the estimator for one P, on counts drawn from the closed form."""

import sys
from functools import partial
from typing import Any

import numpy as np

import elf_pl as elf
from benchmarks.common import (
    Trial,
    c95,
    cramer_rao,
    few,
    mean,
    parallel,
    percent,
    ratio,
    report,
    save,
    sections,
    spread_thetas,
    trial,
)
from benchmarks.peers import iqae_trial, ladder_trial, sampling_trial

MILD, HARSH = elf.Noise(0.985, 0.96), elf.Noise(0.92, 0.9)


def trials(thetas: Any, first_seed: int, **options: Any) -> list[Trial]:
    return parallel(partial(trial, **options), thetas, range(first_seed, first_seed + len(thetas)))


def honesty(runs: list[Trial], precision: float | None) -> None:
    report("  coverage, %", percent([t.covered for t in runs]), ">= 93")
    if precision:
        report("  error over 10x the precision, %", percent([abs(t.error) > 10 * precision for t in runs]), "<= 0.2")
        report("  converged, %", percent([t.converged for t in runs]))
    report("  false alarms, %", percent([t.warned for t in runs]), "<= 2")
    report("  rounds", mean([t.rounds for t in runs]))


def budget() -> None:
    thetas = 2 * np.arcsin(spread_thetas(2400, 0, 0.1, 0.9))
    ours = trials(thetas[::6], 0, precision=None, max_queries=4000, max_rounds=200)
    report("C95, max_queries=4000, max_rounds=200", c95(ours), "<= 1.65")
    honesty(ours, None)
    for rounds, target in ((3, "<= 2.0"), (2, "<= 2.3")):
        brief = trials(thetas, 3000 * rounds, precision=None, max_queries=4000, max_rounds=rounds)
        report(f"C95, {rounds} rounds", c95(brief), target)
        honesty(brief, None)
    report("C95, one round", c95(trials(thetas[::4], 5000, precision=None, max_queries=4000, max_rounds=1)))
    report("C95 of the ladder", c95(parallel(partial(ladder_trial, deepest=190), thetas[::4], range(600))))
    report("C95 of plain sampling", c95([sampling_trial(theta, seed, 4000) for seed, theta in enumerate(thetas)]))


def against_iqae() -> None:
    peer = parallel(iqae_trial, spread_thetas(60, 1), range(60))
    report("IQAE at +-1e-3: queries", mean([t.queries for t in peer]))
    report("  coverage, %", percent([t.covered for t in peer]))
    report("  rounds", mean([t.rounds for t in peer]))
    report("plain sampling at +-1e-3: queries", (1.96 / 1e-3) ** 2 / 2)
    cases = {"defaults": ({}, 600, ">= 7"), "max_rounds=8": ({"max_rounds": 8}, 400, ">= 3.5")}
    cases |= {f"max_rounds={n}": ({"max_rounds": n}, 200, "") for n in (1, 2, 4)}
    cases |= {"scheme='ab'": ({"scheme": "ab"}, 200, "")}
    for index, (name, (options, count, target)) in enumerate(few(cases.items())):
        ours = trials(spread_thetas(count, 1), 10_000 * (1 + index), **options)
        report(f"{name}: queries", mean([t.queries for t in ours]))
        report("  times fewer than IQAE", ratio([t.queries for t in peer], [t.queries for t in ours]), target)
        honesty(ours, 1e-3)


def noisy() -> None:
    for index, (device, precision) in enumerate(few([(MILD, 4e-4), (HARSH, 1.5e-3)])):
        for noise, count, target in ((device, 60, "<= 1.25"), ("decay", 60, "<= 1.6"), ("learn", 60, "<= 2.5")):
            thetas = spread_thetas(count, 2)
            ours = trials(thetas, 100_000 + 1000 * index, precision=precision, device=device, noise=noise)
            limit = np.array([cramer_rao(t.theta, device, precision) for t in ours])
            excess = np.array([t.queries for t in ours]) / limit.mean()
            error = mean(excess - excess.mean() * limit / limit.mean())[1]  # theta is stratified, not sampled
            report(
                f"{device}, {'given' if noise == device else noise}: over the limit",
                (excess.mean(), error),
                target,
            )
            honesty(ours, precision)


def plot() -> None:
    """Draw docs/images/queries.png: the 95th percentile of the error against queries, without noise."""
    from matplotlib import pyplot

    thetas, seeds = spread_thetas(200, 5), range(600_000, 600_200)
    budgets, depths, precisions = (100, 1000, 10_000, 100_000), (3, 30, 300, 3000), (3e-2, 1e-2, 3e-3, 1e-3)
    curves = {
        "plain sampling": [[sampling_trial(t, s, n) for t, s in zip(thetas, seeds)] for n in (*budgets, 10**6)],
        "Qiskit IQAE": [parallel(partial(iqae_trial, precision=p), thetas[::2], seeds) for p in precisions],
        "likelihood ladder (1 round)": [parallel(partial(ladder_trial, deepest=n), thetas, seeds) for n in depths],
        "elf-pl": [trials(thetas, 600_000, precision=None, max_queries=n) for n in budgets],
    }
    figure, ax = pyplot.subplots(figsize=(6, 4), layout="constrained")
    for (name, points), colour in zip(curves.items(), ("0.5", "C1", "C2", "C0")):
        errors = [np.quantile([abs(t.error) for t in runs], 0.95) for runs in points]
        ax.loglog([np.mean([t.queries for t in runs]) for runs in points], errors, "o-", color=colour, label=name)
    ax.set(xlabel="queries", ylabel="95th percentile of the error in ⟨P⟩")
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
    save(figure, "queries.png")


if __name__ == "__main__":
    sections(sys.argv[1:], budget, against_iqae, noisy, plot)
