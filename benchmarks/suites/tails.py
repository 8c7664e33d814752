"""The dearest runs against the median one, and against the forecast of their call."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.check.cells import BELOW_ANY_FLOOR, CASES, Case, miss, of_the_grid
from benchmarks.figures import Figure, mean, median, percent
from benchmarks.runs import at_most, few, parallel
from benchmarks.suites.forecast import accuracy, backend_named, calibrated
from benchmarks.tables import Row, save_picture
from benchmarks.testbeds.family import expectation
from benchmarks.testbeds.tariffs import BY_THE_JOB, TARIFFS

FIRST_SEED = 400_000
PROBLEMS = ("word", "sum", "batch")
FLOORS = {"near": 1.3, "far": 4.0}  # the precision, over the case's floor
SEEDS, FLOOR_SEEDS = 15, 3  # of each case
MOST_WIRES = 6
DEAR = 4  # times the median
SERIES_WIRES, SERIES_STEPS, SERIES_PRECISION, SERIES_RUNS = 8, 10, 0.04, 8
SERIES_BACKEND = "ibm:fake_guadalupe"


class Call(NamedTuple):
    price: float
    rounds: int
    reached: list[bool]
    half_widths: list[float]
    covered: list[bool]


def _call(problems: Sequence[Any], truths: Sequence[float], precision: float | None, **options: Any) -> Call:
    warnings.simplefilter("ignore")
    results = elf.estimate_batch(problems, precision, **options)
    return Call(
        price=sum(result.price for result in results),
        rounds=max(result.rounds for result in results),
        reached=[precision is None or result.half_width <= precision for result in results],
        half_widths=[result.half_width for result in results],
        covered=[miss(result, truth) <= 1 for result, truth in zip(results, truths)],
    )


@cache
def _drawn(problem: str, number: int) -> tuple[Case, list[float]]:
    case = of_the_grid("auto", problem, FIRST_SEED + 101 * PROBLEMS.index(problem), number)
    return case, [expectation(prep, observable) for prep, observable in case.problems]


def _floor(problem: str, number: int, seed: int) -> float:
    warnings.simplefilter("ignore")
    case, _ = _drawn(problem, number)
    options = {"backend": calibrated(case.noise, MOST_WIRES), "price": BY_THE_JOB, "seed": seed}
    return max(result.floor for result in elf.estimate_batch(case.problems, BELOW_ANY_FLOOR, **options))


def _run(problem: str, number: int, precision: float, price: elf.Price, seed: int) -> Call:
    case, truths = _drawn(problem, number)
    return _call(case.problems, truths, precision, backend=calibrated(case.noise, MOST_WIRES), price=price, seed=seed)


def _forecast(problem: str, number: int, precision: float, price: elf.Price) -> elf.Forecast:
    warnings.simplefilter("ignore")
    case, _ = _drawn(problem, number)
    return elf.plan_batch(case.problems, precision, backend=calibrated(case.noise, MOST_WIRES), price=price)


def tail_of(ratios: Sequence[float]) -> dict[str, Figure]:
    """Take each run's price over the median of its case."""
    return {
        "mean over median": mean(ratios).aiming("<= 1.3"),
        f"under {DEAR} times the median": percent([ratio < DEAR for ratio in ratios]).aiming(">= 99"),
        "dearest over median": Figure(float(max(ratios))),
    }


def _share(calls: Sequence[Call], field: str) -> Figure:
    return percent([flag for call in calls for flag in getattr(call, field)])


def cells() -> Iterator[Row]:
    """The default method on a word, a sum of three words, and a batch of three values.

    Each row has four cases, on 4 to 6 wires with cone errors of 0.02 to 0.45. A run's price is taken over the median
    of its case. Near the floor, the precision is 1.3 times the case's floor, and far from it 4 times. The second
    table holds the same runs against plan_batch.
    """
    numbers, seeds = few(range(CASES)), range(FIRST_SEED, FIRST_SEED + at_most(SEEDS))
    compared: dict[str, list[tuple[float, float, str]]] = {distance: [] for distance in FLOORS}
    for problem in few(PROBLEMS):
        other_seeds = few(range(seeds.stop, seeds.stop + FLOOR_SEEDS))
        floors = parallel(partial(_floor, problem), *zip(*itertools.product(numbers, other_seeds)))
        for (distance, factor), (tariff, price) in few(itertools.product(reversed(FLOORS.items()), TARIFFS.items())):
            precisions = (factor * np.median(np.reshape(floors, (len(numbers), -1)), axis=1)).tolist()
            rows = [(number, precisions[number], price, seed) for number in numbers for seed in seeds]
            calls = parallel(partial(_run, problem), *zip(*rows))
            forecasts = parallel(partial(_forecast, problem), numbers, precisions, [price] * len(numbers))
            prices = np.reshape([call.price for call in calls], (len(numbers), -1))
            ratios = (prices / np.median(prices, axis=1, keepdims=True)).ravel().tolist()
            for (number, *_), call in zip(rows, calls):
                said = [own.reachable for own in forecasts[number].values]
                right = float(np.mean(np.equal(said, call.reached)))
                compared[distance].append((call.price / forecasts[number].price, right, f"{problem}, {tariff}"))
            labels = {"problem": problem, "floor": distance, "tariff": tariff}
            outcome = {"reached": _share(calls, "reached"), "coverage": _share(calls, "covered").aiming(">= 88")}
            yield "tails", labels | tail_of(ratios) | outcome
    for distance, own in compared.items():
        if own:
            yield "forecasts", {"floor": distance} | accuracy(*zip(*own))


def _trotter_steps(steps: int) -> list[Any]:
    bonds = [[wire, wire + 1] for first in (0, 1) for wire in range(first, SERIES_WIRES - 1, 2)]
    return [*(qml.RX(0.5, wire) for wire in range(SERIES_WIRES)), *(qml.IsingZZ(-0.4, bond) for bond in bonds)] * steps


def the_series() -> list[tuple[Any, Any]]:
    mean_z = qml.sum(*(qml.Z(wire) / SERIES_WIRES for wire in range(SERIES_WIRES)))
    return [(_trotter_steps(steps), mean_z) for steps in range(1, at_most(SERIES_STEPS) + 1)]


def _series_run(seed: int) -> Call:
    problems = the_series()
    truths = [expectation(*problem) for problem in problems]
    return _call(problems, truths, SERIES_PRECISION, backend=backend_named(SERIES_BACKEND), seed=seed)


def series() -> Iterator[Row]:
    """The mean Z of a chain of 8 wires after 1 to 10 steps, as one batch with all defaults. Prices are in seconds.

    The last step sets about half of the bill. Its value is near 0, so its counts say little of how fast it decays.
    """
    calls = parallel(_series_run, few(range(FIRST_SEED, FIRST_SEED + SERIES_RUNS)))
    prices = [call.price for call in calls]
    yield (
        "series",
        {
            "runs": len(calls),
            "forecast": elf.plan_batch(the_series(), SERIES_PRECISION, backend=SERIES_BACKEND).price,
            "median price": median(prices).aiming("<= 100"),
            "mean price": mean(prices),
            "highest price": max(prices),
            "rounds": mean([call.rounds for call in calls]),
            "reached": _share(calls, "reached"),
            "widest half-width": max(max(call.half_widths) for call in calls),
            "coverage": _share(calls, "covered"),
        },
    )


def picture() -> Iterator[Row]:
    """Draw the first run of the series."""
    warnings.simplefilter("ignore")
    problems = the_series()
    results = elf.estimate_batch(problems, SERIES_PRECISION, backend=SERIES_BACKEND, seed=FIRST_SEED)
    axes = elf.plots.series(range(1, len(problems) + 1), results, [expectation(*problem) for problem in problems])
    axes.set(xlabel="Trotter steps", ylabel=f"magnetisation of {SERIES_WIRES} spins")
    save_picture(axes.figure, "series.png")
    yield "the run", {"price": sum(result.price for result in results)}


SECTIONS = [cells, series, picture]
