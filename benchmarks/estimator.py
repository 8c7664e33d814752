"""Queries, coverage and time of the estimator for one P, on counts drawn from the closed form."""

import math
import sys
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import argrelmax

import elf_pl as elf
from benchmarks.common import (
    Trial,
    c95,
    cramer_rao,
    mean,
    parallel,
    percent,
    ratio,
    report,
    sections,
    spread_thetas,
    trial,
)
from benchmarks.peers import iqae_trial, ladder_trial, sampling_trial

MILD, HARSH = elf.Noise(0.985, 0.96), elf.Noise(0.92, 0.9)
SPECIAL = {"0": 0, "pi": math.pi, "0.02": 0.02, "0.05": 0.05, "0.07": 0.07, "pi - 0.03": math.pi - 0.03}
SPECIAL |= {
    "pi - 0.1": math.pi - 0.1,
    "pi/2": math.pi / 2,
    "pi/3": math.pi / 3,
    "pi/4": math.pi / 4,
    "pi/5": math.pi / 5,
}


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
        few = trials(thetas, 3000 * rounds, precision=None, max_queries=4000, max_rounds=rounds)
        report(f"C95, {rounds} rounds", c95(few), target)
        honesty(few, None)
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
    for index, (name, (options, count, target)) in enumerate(cases.items()):
        ours = trials(spread_thetas(count, 1), 10_000 * (1 + index), **options)
        report(f"{name}: queries", mean([t.queries for t in ours]))
        report("  times fewer than IQAE", ratio([t.queries for t in peer], [t.queries for t in ours]), target)
        honesty(ours, 1e-3)


def noisy() -> None:
    for index, (device, precision) in enumerate([(MILD, 4e-4), (HARSH, 1.5e-3)]):
        for noise, count, target in ((device, 60, "<= 1.25"), ("decay", 40, "<= 1.6"), ("learn", 60, "<= 2.5")):
            thetas = spread_thetas(count, 2)
            ours = trials(thetas, 100_000 + 1000 * index, precision=precision, device=device, noise=noise)
            limit = np.array([cramer_rao(theta, device, precision) for theta in thetas])
            excess = np.array([t.queries for t in ours]) / limit.mean()
            error = mean(excess - excess.mean() * limit / limit.mean())[1]  # theta is stratified, not sampled
            report(
                f"{device}, {'given' if noise == device else noise}: over the limit",
                (excess.mean(), error),
                target,
            )
            honesty(ours, precision)


def _chebyshev_information(theta: Any, noise: elf.Noise, max_layers: int) -> Any:
    """Return the Fisher information a query of the best Chebyshev circuit."""
    q = 2 * np.arange(max_layers + 1)[:, None] + 1
    f2 = noise.fidelity(q // 2) ** 2
    return np.max(q * f2 * np.sin(q * theta) ** 2 / (1 - f2 * np.cos(q * theta) ** 2), axis=0)


def engineered() -> None:
    grid, precision = np.linspace(0, np.pi / 2, 2001)[1:], 4e-4
    for noise in (MILD, HARSH):
        for cap in range(2, 7):
            # The worst theta: of the local maxima of Chebyshev's queries for a given error in theta, the highest.
            cost = 1 / _chebyshev_information(grid, noise, cap)
            theta = max(grid[argrelmax(cost)[0]], key=lambda peak: cost[np.searchsorted(grid, peak)])
            limit = (1.96 * math.sin(theta) / precision) ** 2 / _chebyshev_information(theta, noise, cap)[0]
            options = {"precision": precision, "device": noise, "noise": noise, "max_layers": cap}
            ours = trials([theta] * 200, 200_000 + 1000 * cap + 500 * (noise == MILD), **options)
            name = f"{noise}, max_layers={cap}, theta={theta:.3f}"
            report(name, ratio([limit], [t.queries for t in ours]), ">= 1.3")
            report("  coverage, %", percent([t.covered for t in ours]), ">= 93")


def fixed_thetas() -> None:
    cases = {
        "noiseless": (600, {}),
        "noise given": (400, {"precision": 1.5e-3, "device": HARSH, "noise": HARSH}),
        "noise learned": (120, {"precision": 1.5e-3, "device": HARSH, "noise": "learn"}),
    }
    for index, (case, (count, options)) in enumerate(cases.items()):
        every = []
        for place, (name, theta) in enumerate(SPECIAL.items()):
            ours = trials([theta] * count, 300_000 + 20_000 * index + 1000 * place, **options)
            report(f"{case}, theta = {name}: coverage, %", percent([t.covered for t in ours]), ">= 93")
            every += ours
        honesty(every, options.get("precision", 1e-3))


def _faulty(fault: str, theta: float, experiment: Any, round_: int) -> float:
    if fault == "pure noise":
        return 0.0
    if fault == "over-rotation":
        return MILD.fidelity(experiment.layers) * elf.bias(theta, 1.05 * experiment.angles)
    if fault == "drift":
        return MILD.fidelity(experiment.layers) * experiment.design.bias(np.array([theta + 1e-3 * round_]))[0]
    return elf.Noise(0.99, 0.97).fidelity(experiment.layers) * experiment.design.bias(np.array([theta]))[0]


def _faulty_trial(fault: str, noise: Any, theta: float, seed: int) -> Trial:
    return trial(theta, seed, partial(_faulty, fault, theta), noise=noise)


def misfit() -> None:
    for fault, noise in [
        ("undeclared noise", elf.Noise()),
        ("pure noise", elf.Noise()),
        ("pure noise", "learn"),
        ("over-rotation", MILD),
        ("over-rotation", "learn"),
        ("drift", MILD),
        ("drift", "learn"),
    ]:
        count = 60 if noise == "learn" else 200
        runs = parallel(partial(_faulty_trial, fault, noise), spread_thetas(count, 3), range(400_000, 400_000 + count))
        report(f"{fault}, noise={noise}: warned, %", percent([t.warned for t in runs]))
        if fault != "drift":  # a drifting value has no truth to miss
            report(
                "  converged with an interval that misses, %", percent([t.converged and not t.covered for t in runs])
            )
            report("  coverage, %", percent([t.covered for t in runs]))
        report("  most queries", max(t.queries for t in runs))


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
    figure.savefig("docs/images/queries.png", dpi=110)


def timing() -> None:
    def seconds(count: int, **options: Any) -> list[float]:
        return [trial(theta, 500_000 + seed, **options).seconds for seed, theta in enumerate(spread_thetas(count, 4))]

    seconds(3, device=MILD, noise=MILD)  # loads the compiled kernel
    report("seconds for one run at +-1e-3", mean(seconds(40)), "<= 0.1")
    report("  with noise learned", mean(seconds(15, device=MILD, noise="learn")), "<= 1")
    report("  at 1e-5 over at 1e-4", ratio(seconds(30, precision=1e-5), seconds(30, precision=1e-4)), "<= 15")


if __name__ == "__main__":
    sections(sys.argv[1:], budget, against_iqae, noisy, engineered, fixed_thetas, misfit, timing, plot)
