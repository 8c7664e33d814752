"""Shared by the benchmarks: a synthetic device, parallel trials, and figures with their sampling error."""

import io
import itertools
import math
import os
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

import elf_pl as elf

QUICK = bool(os.environ.get("QUICK"))  # every section runs, at sizes that say nothing, and writes no file
QUICK_RUNS = 2
IMAGES = Path(__file__).parents[1] / "docs/images"
Item = TypeVar("Item")


def runs(count: int) -> int:
    return min(count, QUICK_RUNS) if QUICK else count


def few(cases: Iterable[Item]) -> list[Item]:
    """Return the cases of a sweep: in a quick run, the first alone."""
    return list(cases)[:1] if QUICK else list(cases)


def save(figure: Any, name: str) -> None:
    figure.savefig(io.BytesIO() if QUICK else IMAGES / name, dpi=110)


class Trial(NamedTuple):
    theta: float
    error: float
    covered: bool
    queries: int
    steps: int  # Grover steps: a shot counts max(L, 1)
    rounds: int
    converged: bool
    warned: bool
    seconds: float
    value: float


def trial(
    theta: float, seed: int, device: elf.Noise | Callable[[Any, int], float] = elf.Noise(), **options: Any
) -> Trial:
    """Run the estimator against closed-form counts. ``device`` is the noise, or (experiment, round) -> signal."""
    rng = np.random.default_rng([seed, 1])
    start = time.process_time()
    estimator = elf.Estimator(seed=seed, **options)
    steps = rounds = 0
    while experiments := estimator.ask():
        for e in experiments:
            if isinstance(device, elf.Noise):
                signal = device.fidelity(e.layers) * e.design.bias(np.array([theta]))[0]
            else:
                signal = device(e, rounds)
            zeros = rng.binomial(e.shots, min(max((1 + signal) / 2, 0), 1))
            estimator.tell(e, zeros=zeros, ones=e.shots - zeros)
            steps += e.shots * max(e.layers, 1)
        rounds += 1
    result, truth = estimator.result(), math.cos(theta)
    return Trial(
        theta,
        result.value - truth,
        result.interval[0] <= truth <= result.interval[1],
        result.queries,
        steps,
        result.rounds,
        result.converged,
        any("do not" in warning for warning in result.warnings),
        time.process_time() - start,
        result.value,
    )


def parallel(function: Callable[..., Any], *columns: Iterable[Any]) -> list[Any]:
    """Map a function over the trials: in a quick run, over the first few, and in this process."""
    if QUICK:
        return list(itertools.islice(map(function, *columns), QUICK_RUNS))
    with ProcessPoolExecutor() as pool:
        return list(pool.map(function, *columns, chunksize=1))


def spread_thetas(count: int, seed: int, low: float = 0.0, high: float = math.pi) -> Any:
    """Return one random point in each of ``count`` equal slices."""
    return low + (high - low) * (np.arange(count) + np.random.default_rng(seed).random(count)) / count


def mean(values: Sequence[float]) -> tuple[float, float]:
    """Return the mean and its standard error."""
    return float(np.mean(values)), float(np.std(values) / math.sqrt(max(len(values) - 1, 1)))


def ratio(top: Sequence[float], bottom: Sequence[float]) -> tuple[float, float]:
    """Return the ratio of two independent means, and its standard error."""
    (a, da), (b, db) = mean(top), mean(bottom)
    return a / b, a / b * math.hypot(da / a, db / b)


def percent(flags: Sequence[bool]) -> tuple[float, float]:
    return mean([100.0 * flag for flag in flags])


def c95(trials: Sequence[Trial]) -> tuple[float, float]:
    """Return (95th percentile of the error in a) * (mean Grover steps), for <P> = 1 - 2a^2, with its error."""
    errors = np.array([abs(math.sqrt((1 - t.value) / 2) - math.sin(t.theta / 2)) for t in trials])
    steps = np.mean([t.steps for t in trials])
    again = np.quantile(np.random.default_rng(0).choice(errors, (200, len(errors))), 0.95, axis=1)
    return float(np.quantile(errors, 0.95) * steps), float(again.std() * steps)


def cramer_rao(theta: float, noise: elf.Noise, precision: float) -> float:
    layers = np.arange(10_000)
    return (1.96 * math.sin(theta) / precision) ** 2 / np.max(noise.fidelity(layers) ** 2 * (2 * layers + 1))


def report(name: str, figure: float | tuple[float, float], target: str = "") -> None:
    """Print one row. ``target`` reads like ">= 7" or "<= 1.65"."""
    value, error = figure if isinstance(figure, tuple) else (figure, None)
    text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    if error is not None:
        text += f" +- {error:,.0f}" if error >= 10 else f" +- {error:.2g}"
    if QUICK:
        target = "(a quick run)"
    elif target:
        sign, bar = target.split()
        target += ": met" if (value >= float(bar) if sign == ">=" else value <= float(bar)) else ": MISSED"
    print(f"{name:<78}{text:<24}{target}", flush=True)


def sections(names: Sequence[str], *known: Callable[[], None]) -> None:
    """Run the named sections of a benchmark, or all of them."""
    by_name = {section.__name__: section for section in known}
    for name in names or by_name:
        print(f"## {name}", flush=True)
        start = time.perf_counter()
        by_name[name]()
        print(f"({time.perf_counter() - start:.0f} s)", flush=True)
