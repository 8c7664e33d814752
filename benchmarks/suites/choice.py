"""How well ``method="auto"`` chooses, and the picture of each method's price against the cone error."""

import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import elf_pl as elf
from benchmarks.figures import geometric_mean, percent
from benchmarks.runs import few, parallel
from benchmarks.tables import Row, save_picture
from benchmarks.testbeds.deep_family import deep_case
from benchmarks.testbeds.extrapolators import Extrapolators
from benchmarks.testbeds.family import case
from benchmarks.testbeds.scoring import coverage, outcome, worst_coverage
from benchmarks.testbeds.simulator import PAULI_KINDS, NoisySimulator
from benchmarks.testbeds.tariffs import TARIFFS

METHODS = ("elf", "folded", "auto")
# Each cell with its finest precision. A run's own is drawn between that and LOOSEST, evenly in the logarithm.
CELLS = {
    ("layer error", 0.03): 5e-4,
    ("layer error", 0.15): 2e-3,
    ("cone error", 0.015): 1e-3,
    ("cone error", 0.1): 3e-3,
    ("cone error", 0.45): 1.2e-2,
}
LOOSEST = 0.03
RUNS_A_CELL = 16
NOISES = (*PAULI_KINDS, "coherent")
PICTURED_ERRORS = (0.003, 0.008, 0.02, 0.05, 0.12, 0.3, 0.7, 1.2)
PICTURED_PRECISIONS = (0.002, 0.02)
PICTURED_RUNS = 7


def drawn(cell: tuple[str, float], seed: int) -> tuple[list[Any], Any, float, Any, float]:
    """Return a prep, an observable, its value, the device's noise and a precision."""
    (measure, error), kind = cell, NOISES[seed % len(NOISES)]
    if measure == "layer error":
        problem = case(seed, error, wires=3 + seed % 3, noise=kind)
    else:
        problem = deep_case(seed, error, wires=6, noise=kind, observable="sum" if seed % 5 == 0 else "word")
    precision = math.exp(np.random.default_rng([seed, 20]).uniform(math.log(CELLS[cell]), math.log(LOOSEST)))
    return *problem[:4], precision


def by_each_method(cell: tuple[str, float], price: elf.Price, seed: int) -> tuple[dict[str, elf.Result], float]:
    warnings.simplefilter("ignore")
    prep, observable, value, noise, precision = drawn(cell, seed)
    run = partial(elf.estimate, prep, observable, precision, price=price, seed=seed)
    return {method: run(backend=NoisySimulator(noise), method=method) for method in METHODS}, value


def _over_the_better(results: dict[str, elf.Result]) -> float:
    """The better method is the cheaper of those that converge, or else the one with the narrower interval."""
    rivals = results["elf"], results["folded"]
    better = min(rivals, key=lambda result: (0, result.price) if result.converged else (1, result.half_width))
    ratio = results["auto"].price / better.price
    return max(ratio, 1.0) if better.converged and not results["auto"].converged else ratio  # to give up saves nothing


def auto(first_seed: int = 60_000, count: int = RUNS_A_CELL) -> Iterator[Row]:
    """The price of "auto" over that of the better method, as a geometric mean.

    The better one is the cheaper that converges, or else the one with the narrower interval. A run that gives up
    where that one converges counts as no saving.
    """
    cells, outcomes, kept_up = [], [], []
    for cell in few(CELLS):
        prep = f"{'3 to 5' if cell[0] == 'layer error' else 6} wires, {cell[0]} {cell[1]}"
        prices: dict[str, Any] = {"prep": prep}
        for tariff, price in few(TARIFFS.items()):
            runs, values = zip(*parallel(partial(by_each_method, cell, price), range(first_seed, first_seed + count)))
            ratios = [_over_the_better(results) for results in runs]
            prices |= {tariff: geometric_mean(ratios).aiming("<= 1.3"), f"{tariff}, the worst run": max(ratios)}
            on_elf = percent([results["auto"].method in ("elf", "mixed") for results in runs])
            converged = {f"{name} converged": percent([own[name].converged for own in runs]) for name in METHODS}
            yield "methods", {"prep": prep, "tariff": tariff, "ended on ELF": on_elf} | converged
            cells += [f"{prep}, {tariff}"] * len(runs)
            outcomes += [outcome(results["auto"], value) for results, value in zip(runs, values)]
            kept_up += [own["auto"].converged for own in runs if own["elf"].converged or own["folded"].converged]
        yield "price", prices
    converged = {"converged, where either method did": percent(kept_up or [False])}
    worst = {"the worst cell": worst_coverage(cells, outcomes)}
    yield "coverage", {"runs": len(outcomes), "coverage": coverage(outcomes)} | worst | converged


def _queries(precision: float, cone_error: float, seed: int) -> dict[str, float]:
    """Return the queries with which each method reaches the precision, or inf."""
    warnings.simplefilter("ignore")
    fixed = {"wires": 6, "observable": "word", "value": "anywhere", "start": "right", "noise": "uneven"}
    problem, found = deep_case(seed, cone_error, **fixed), {}
    for name, method in (("ELF", "elf"), ("folding", "folded")):
        backend = NoisySimulator(problem.noise)
        result = elf.estimate(problem.prep, problem.observable, precision, backend=backend, method=method, seed=seed)
        found[name] = result.queries if result.converged else math.inf
    return found | Extrapolators(problem).queries_for(precision)


def picture() -> Iterator[Row]:
    """Draw the price against the cone error: the median of 7 words on 6 wires under uneven noise.

    Our lines are what a run pays for an interval of that half-width. A peer's line is the least that puts 95% of its
    errors within it, which a user could not know.
    """
    figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharex=True, layout="constrained")
    seeds = range(61_000, 61_000 + PICTURED_RUNS)
    errors = few(PICTURED_ERRORS)
    for axes, precision in few(zip(panels, PICTURED_PRECISIONS)):
        table = [parallel(partial(_queries, precision, error), seeds) for error in errors]
        for name in table[0][0]:
            medians = np.array([np.median([run[name] for run in runs]) for runs in table])
            style = (
                {"linewidth": 2.5, "marker": "o"} if name in ("ELF", "folding") else {"linestyle": "--", "marker": "."}
            )
            axes.loglog(errors, np.where(np.isfinite(medians), medians, np.nan), label=name, **style)
            points = {f"cone error {error}": queries for error, queries in zip(errors, medians) if np.isfinite(queries)}
            yield "median queries", {"precision": precision, "method": name} | points
        axes.set(title=f"to \N{PLUS-MINUS SIGN}{precision}", xlabel="cone error", ylabel="queries")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle("A line ends where its method no longer reaches the precision", fontsize="medium")
    save_picture(figure, "price-against-cone-error.png")


SECTIONS = [auto, picture]
