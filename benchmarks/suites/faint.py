"""Folding where a half, a quarter or an eighth of the signal is left: 127 and 60 wires, for 600 s by IBM's tariff."""

import dataclasses
import math
import resource
import time
import warnings
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

import elf_pl as elf
from benchmarks.figures import Figure, bootstrap, cells_of, median, rms
from benchmarks.runs import QUICK, few, parallel
from benchmarks.tables import Row
from benchmarks.testbeds.pauli_paths import noisy_steps, value_of
from benchmarks.testbeds.scoring import Outcome, coverage, outcome
from benchmarks.testbeds.simulator import GateNoise
from benchmarks.testbeds.wide_preps import Ising, chain, heavy_hex
from benchmarks.testbeds.wide_simulators import SMALLEST_TERM, PathDevice
from elf_pl.circuits.folds import layered
from elf_pl.circuits.layers import Pass
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.program import Program

STEPS, METHOD = (4, "folded") if QUICK else (20, "auto")  # so few steps would go to ELF
HALF_WIDTHS = {0.52: "<= 0.045", 0.27: "<= 0.12", 0.13: "<= 0.28"}  # by the share of the signal that is left
RATIOS = {1.0: "<= 1.4", 0.75: "<= 0.333", 1.25: "<= 0.333"}  # of our error to the peer's, by a repeated gate's error
SECONDS, FIRST_SEED = 600, 72_000
RUNS = {1.0: 8, 0.75: 4, 1.25: 4}  # in each cell. The widths are of the first
PEER_SCALES, PEER_REPEATS = np.array([1, 1.2, 1.6]), 400


@cache
def problems() -> dict[str, tuple[Ising, int]]:
    """Return each prep with the wire whose Z is asked for."""
    return {
        "kicked Ising": (Ising(heavy_hex(), STEPS, -math.pi / 2, field=0.3, kicked=True), 62),
        "XX chain": (Ising(chain(60), STEPS, coupling=0.3, field=0.6), 30),
    }


@cache
def _truth(name: str) -> float:
    model, wire = problems()[name]
    return model.magnetisations([wire])[0]


@cache
def _program(name: str) -> Program:
    model, wire = problems()[name]
    return Problem(model.prep(), f"Z{wire}").group([0]).program


@cache
def _signal(name: str, noise: GateNoise) -> float:
    """Return the mean of the gates that are sent, if every CNOT has the error of a repeated one."""
    program = _program(name)
    steps = noisy_steps([Pass(turns + pairs, True) for turns, pairs in layered(program)], program.wires, noise)
    return value_of([program.wires.index(program.measured[0])], steps, np.ones(len(program.wires)), SMALLEST_TERM)


@cache
def _noise_that_leaves(name: str, share: float) -> GateNoise:
    def excess(error: float) -> float:
        return math.log(_signal(name, GateNoise("depolarising", error)) / _truth(name) / share)

    return GateNoise("depolarising", optimize.newton(excess, 0.01, x1=0.02, tol=1e-4))


def _squared_error_of_the_peer(name: str, noise: GateNoise, shots: int) -> float:
    """It fits an exponential to three means, with as many shots as we took. Its readout is corrected for free."""
    gains = (1 + noise.repeated * (PEER_SCALES - 1)) / PEER_SCALES
    scaled = [dataclasses.replace(noise, error=noise.error * s, repeated=gain) for s, gain in zip(PEER_SCALES, gains)]
    means = np.array([_signal(name, own) for own in scaled])
    stds = np.sqrt((1 / (1 - sum(noise.readout)) ** 2 - means**2) * len(means) / shots)
    drawn = np.random.default_rng(0).normal(means, stds, (PEER_REPEATS, len(means)))
    _, logs = np.polyfit(PEER_SCALES, np.log(np.abs(drawn)).T, 1, w=means / stds)
    return float(np.mean((np.minimum(np.exp(logs), 1) - _truth(name)) ** 2))


class Run(NamedTuple):
    outcome: Outcome
    reach: float  # of the interval, to its further side: the bound at 1 does not shorten that
    squared_error_of_the_peer: float
    gigabytes: float


def _run(share: float, repeated: float, twirled: bool, name: str, seed: int) -> Run:
    warnings.simplefilter("ignore")
    (model, wire), noise = problems()[name], dataclasses.replace(_noise_that_leaves(name, share), repeated=repeated)
    backend, prep, start = PathDevice(noise, twirled), model.prep(), time.process_time()
    result = elf.estimate(prep, f"Z{wire}", None, backend=backend, max_price=SECONDS, method=METHOD, seed=seed)
    seconds, memory = time.process_time() - start - backend.seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    reach = max(abs(end - result.value) for end in result.interval)
    peer = _squared_error_of_the_peer(name, noise, result.shots)
    return Run(outcome(result, _truth(name), seconds=seconds), reach, peer, memory / 2**20)


def _over_the_peer(runs: Sequence[Run]) -> Figure:
    ours, theirs = [run.outcome.error**2 for run in runs], [run.squared_error_of_the_peer for run in runs]
    return bootstrap(lambda top, bottom: math.sqrt(top.mean() / bottom.mean()), ours, theirs)


def widths() -> Iterator[Row]:
    """The half-width is taken to the interval's further end, so that the bound at 1 does not shorten it."""
    first, every_run = FIRST_SEED, []
    for name in few(problems()):
        for share, bar in few(HALF_WIDTHS.items()):
            by_gain = {}
            for repeated in few(RATIOS):
                seeds, first = range(first, first + RUNS[repeated]), first + max(RUNS.values())
                by_gain[repeated] = parallel(partial(_run, share, repeated, False, name), few(seeds))
            runs, exact = [run for own in by_gain.values() for run in own], by_gain[1.0]
            every_run += runs
            cell = {"prep": name, "signal left": f"{share:.0%}"}
            yield (
                "widths",
                {
                    **cell,
                    "value": _truth(name),
                    "a CNOT's error": _noise_that_leaves(name, share).error,
                    "median half-width": median([run.reach for run in exact]).aiming(bar),
                    "RMS error": rms([run.outcome.error for run in exact]),
                    "coverage": coverage([run.outcome for run in runs], ">= 88"),
                },
            )
            ratios = {f"{gain:g} times": _over_the_peer(own).aiming(RATIOS[gain]) for gain, own in by_gain.items()}
            yield "against an exponential", cell | ratios
    yield "honesty", {"runs": len(every_run), "coverage": coverage([run.outcome for run in every_run])}


def own_work() -> Iterator[Row]:
    """Every circuit is twirled, as on hardware."""
    seeds = range(FIRST_SEED - len(HALF_WIDTHS), FIRST_SEED)
    cases = [(share, 1.0, True, name, seed) for name in few(problems()) for share, seed in zip(few(HALF_WIDTHS), seeds)]
    names = [name for _, _, _, name, _ in cases]
    for name, runs in cells_of(names, parallel(_run, *zip(*cases))).items():
        yield (
            "costs",
            {
                "prep": name,
                "half-widths": ", ".join(f"{run.reach:.2g}" for run in runs),
                "our own seconds, at most": Figure(max(run.outcome.seconds for run in runs), target="<= 120"),
                "GB, at most": Figure(max(run.gigabytes for run in runs), target="<= 2"),
            },
        )


SECTIONS = [widths, own_work]
