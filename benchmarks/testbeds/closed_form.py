"""One P, with its counts drawn from the closed form."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import elf_pl as elf
from benchmarks.figures import Figure, bootstrap

MILD, HARSH = elf.Noise(0.985, 0.96), elf.Noise(0.92, 0.9)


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


def spread_thetas(count: int, seed: int, low: float = 0.0, high: float = math.pi) -> Any:
    """Return one random point in each of ``count`` equal slices."""
    return low + (high - low) * (np.arange(count) + np.random.default_rng(seed).random(count)) / count


def c95(trials: Sequence[Trial]) -> Figure:
    """Return (95th percentile of the error in a) * (mean Grover steps), for <P> = 1 - 2a^2."""
    errors = [abs(math.sqrt((1 - t.value) / 2) - math.sin(t.theta / 2)) for t in trials]
    return bootstrap(lambda own: np.quantile(own, 0.95), errors).times(float(np.mean([t.steps for t in trials])))


def cramer_rao(theta: float, noise: elf.Noise, precision: float) -> float:
    layers = np.arange(10_000)
    return (1.96 * math.sin(theta) / precision) ** 2 / np.max(noise.fidelity(layers) ** 2 * (2 * layers + 1))
