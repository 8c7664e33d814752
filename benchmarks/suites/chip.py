"""Circuits side by side: the bill against ``max_patches=1``, and whether a broken patch leaves the interval honest."""

import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.check.cells import BELOW_ANY_FLOOR, miss
from benchmarks.figures import Figure, geometric_mean, mean, median, percent, ratio
from benchmarks.runs import at_most, few, parallel
from benchmarks.suites.tails import the_series
from benchmarks.tables import Row
from benchmarks.testbeds.crowded_chip import CHIP, FAULTS, CrowdedChip
from benchmarks.testbeds.family import ansatz, expectation
from benchmarks.testbeds.molecules import compact_h4
from benchmarks.testbeds.scoring import time_each_round
from benchmarks.testbeds.studies import Problems, ising_steps

FIRST_SEED = 600_000
TEST_BED = "the test bed"
H4_ERROR = 1e-3  # on the median pair. At Kingston's own errors its floor is above the precision
FLOORS_ABOVE = 5  # the precision of ELF's words, over the highest of their floors on the best patch
HONESTY_RUNS, FLOOR_RUNS = 30, 10


def _folded_words() -> Problems:
    fields = np.linspace(0.2, 1.1, at_most(12)).tolist()
    return [(ising_steps(4, 6, field), qml.Z(1 + index % 2)) for index, field in enumerate(fields)]


def _one_word() -> Problems:
    return [(ising_steps(6, 6), qml.Z(3))]


def _elf_words() -> Problems:
    return [(ising_steps(4, 2, field), qml.Z(1) @ qml.Z(2)) for field in np.linspace(0.3, 1.1, at_most(12)).tolist()]


def _one_elf_word() -> Problems:
    return _elf_words()[1:2]


def _h4() -> Problems:
    return [compact_h4()[:2]]


class Work(NamedTuple):
    """``runs`` has their number on each device. The ``target`` is how many times cheaper sheets should be."""

    problems: Callable[[], Problems]
    method: str
    precision: float | None
    target: float
    runs: dict[str, int]


WORKS = {
    "twelve folded words on 4 wires": Work(_folded_words, "folded", 0.014, 7, {TEST_BED: 5, CHIP: 2}),
    "one folded word on 6 wires": Work(_one_word, "folded", 0.006, 4, {TEST_BED: 10, CHIP: 4}),
    "twelve words by ELF on 4 wires": Work(_elf_words, "elf", None, 3, {TEST_BED: 3, CHIP: 1}),
    "H4": Work(_h4, "auto", 0.0016, 2.5, {TEST_BED: 1}),
    "the ten-step series on 8 wires": Work(the_series, "folded", 0.007, 3, {TEST_BED: 2, CHIP: 1}),
}


class Run(NamedTuple):
    price: float
    rounds: int
    seconds: float  # our own, without the simulator's
    patches: int
    half_widths: list[float]
    floors: list[float]
    covered: list[bool]
    dropped: set[int]  # the qubits of the patches that were left out
    faulty: frozenset[int] = frozenset()


def _run(problems: Problems, precision: float | None, backend: elf.Backend, **options: Any) -> Run:
    warnings.simplefilter("ignore")
    simulating, start = time_each_round(backend), time.process_time()
    results = elf.estimate_batch(problems, precision, backend=backend, fractional=False, **options)
    return Run(
        price=sum(own.price for own in results),
        rounds=max(own.rounds for own in results),
        seconds=time.process_time() - start - sum(simulating),
        patches=max(len(own.patches) for own in results),
        half_widths=[own.half_width for own in results],
        floors=[own.floor for own in results],
        covered=[miss(own, expectation(*problem)) <= 1 for own, problem in zip(results, problems)],
        dropped={qubit for own in results for patch in own.patches if patch.value is None for qubit in patch.qubits},
        faulty=getattr(backend, "faulty", frozenset()),
    )


@cache
def _load_the_compiled_code() -> None:
    for method in ("elf", "folded"):
        _run(_one_elf_word(), 0.05, CrowdedChip(0), method=method, seed=0)


def _backend(device: str, seed: int, error: float | None = None) -> elf.Backend:
    return CrowdedChip(seed, error=error) if device == TEST_BED else elf.get_backend(device)


@cache
def _floor(device: str) -> float:
    """Return the highest floor of ELF's words on the best patch, as a run that goes near it finds."""
    return max(_run(_elf_words(), 0.002, _backend(device, 0), method="elf", max_patches=1, seed=0).floors)


def _precision(work: Work, device: str) -> float:
    return work.precision or float(f"{FLOORS_ABOVE * _floor(device):.2g}")


def _work(name: str, device: str, precision: float, max_patches: int | None, seed: int) -> Run:
    _load_the_compiled_code()
    work, backend = WORKS[name], _backend(device, seed, H4_ERROR if name == "H4" else None)
    return _run(work.problems(), precision, backend, method=work.method, max_patches=max_patches, seed=seed)


def _alone_and_filled(function: Callable[..., Run], seeds: Sequence[int]) -> tuple[list[Run], list[Run]]:
    runs = parallel(function, *zip(*((most, seed) for seed in few(seeds) for most in (None, 1))))
    return runs[1::2], runs[::2]


def _each(runs: Sequence[Run], field: str) -> list[Any]:
    return [getattr(run, field) for run in runs]


def _coverage(runs: Sequence[Run], target: str = ">= 88") -> Figure:
    return percent(list(itertools.chain(*_each(runs, "covered")))).aiming(target)


def _times_cheaper(alone: Sequence[Run], filled: Sequence[Run]) -> Figure:
    return geometric_mean(np.divide(_each(alone, "price"), _each(filled, "price")).tolist())


def gains() -> Iterator[Row]:
    for block, (name, work) in enumerate(few(WORKS.items())):
        for device, count in few(work.runs.items()):
            precision, first = _precision(work, device), FIRST_SEED + 1000 * block
            alone, filled = _alone_and_filled(partial(_work, name, device, precision), range(first, first + count))
            time_taken = Figure(sum(_each(filled, "seconds")) / sum(_each(alone, "seconds")), target="<= 2")
            row = {"work": f"{name}, to ±{precision:g}", "device": device, "runs": count}
            row |= {"bill alone": mean(_each(alone, "price"))}
            row |= {"times cheaper": _times_cheaper(alone, filled).aiming(f">= {work.target}")}
            row |= {"rounds": f"{np.mean(_each(alone, 'rounds')):.1f} to {np.mean(_each(filled, 'rounds')):.1f}"}
            yield "bills", row | {"our own time, over alone": time_taken, "coverage": _coverage(filled)}


def _forecast(name: str, precision: float, max_patches: int | None) -> elf.Forecast:
    warnings.simplefilter("ignore")
    work, options = WORKS[name], {"backend": CHIP, "fractional": False, "max_patches": max_patches, "seed": FIRST_SEED}
    return elf.plan_batch(work.problems(), precision, method=work.method, **options)


def sampling() -> Iterator[Row]:
    """Forecasts, beside plain sampling as people run it and on as many patches as we use."""
    for name in few(name for name, work in WORKS.items() if CHIP in work.runs):
        alone, filled = parallel(partial(_forecast, name, _precision(WORKS[name], CHIP)), (1, None))
        row = {"work": name, "ours": filled.price, "sampling, alone": alone.sampling_price}
        yield "bills", row | {"sampling, filled": filled.sampling_price, "its bias, at most": alone.sampling_bias}


def _on_a_vendor(device: str, method: str, max_patches: int | None, seed: int) -> Run:
    problems, precision = (_one_elf_word(), 0.006) if method == "elf" else (_folded_words()[:1], 0.02)
    options = {"method": method, "max_patches": max_patches, "max_price": math.inf, "seed": seed}
    return _run(problems, precision, elf.get_backend(device), **options)


def vendors() -> Iterator[Row]:
    """One word on 4 wires, by each vendor's own tariff. Braket's model has 20 qubits. Google makes a job of each
    circuit.
    """
    for device, method in few(itertools.product(("braket", "google"), ("folded", "elf"))):
        alone, filled = _alone_and_filled(partial(_on_a_vendor, device, method), range(FIRST_SEED, FIRST_SEED + 3))
        row = {"device": f"`{device}`", "method": method, "bill alone": mean(_each(alone, "price"))}
        yield "bills", row | {"patches": max(_each(filled, "patches")), "times cheaper": _times_cheaper(alone, filled)}


def _with_a_fault(fault: str, method: str, seed: int) -> Run:
    """Three words of random preps, of 3 or 4 wires for ELF and of 4 or 5 for folding."""
    rng = np.random.default_rng([seed, 42])
    wires, rounds, precision = (3 + seed % 2, 2, 0.0025) if method == "elf" else (4 + seed % 2, 8, 0.012)
    problems = [(ansatz(wires, rounds, spread, rng), qml.Z(wires - 1)) for spread in few((0.3, 0.6, math.pi))]
    return _run(problems, precision, CrowdedChip(seed, fault), method=method, seed=seed)


def honesty() -> Iterator[Row]:
    """A bad patch has five times its stated errors. It still gives the right value, so it is seldom dropped."""
    every = []
    for block, (fault, method) in enumerate(few(itertools.product(FAULTS, ("folded", "elf"))), 10):
        first = FIRST_SEED + 1000 * block
        runs = parallel(partial(_with_a_fault, fault, method), range(first, first + HONESTY_RUNS))
        every += runs
        row = {"fault": fault, "method": method, "coverage": _coverage(runs), "price": median(_each(runs, "price"))}
        if fault != "none":
            row["its patch was dropped"] = percent([bool(run.dropped & run.faulty) for run in runs])
        yield (
            "coverage",
            row | {"a sound one was": percent([bool(run.dropped and not run.dropped & run.faulty) for run in runs])},
        )
    yield "coverage", {"fault": "all", "coverage": _coverage(every, ">= 93")}


def _near_the_floor(method: str, precision: float, max_patches: int | None, seed: int) -> Run:
    problems = _one_elf_word() if method == "elf" else _one_word()
    return _run(problems, precision, CrowdedChip(seed), method=method, max_patches=max_patches, seed=seed)


def floors() -> Iterator[Row]:
    """One word on the test bed, from a loose precision to the floor. A ratio of 1 means that it kept to the best
    qubits.
    """
    precisions = {"folded": (0.03, 0.004, 0.0025, BELOW_ANY_FLOOR), "elf": (0.004, 0.0007, 0.0004, BELOW_ANY_FLOOR)}
    for method, precision in few((method, own) for method, each in precisions.items() for own in each):
        seeds = range(FIRST_SEED + 20_000, FIRST_SEED + 20_000 + FLOOR_RUNS)
        alone, filled = _alone_and_filled(partial(_near_the_floor, method, precision), seeds)
        over = np.divide(_each(filled, "price"), _each(alone, "price"))
        widths = [[max(*run.half_widths, precision) for run in runs] for runs in (filled, alone)]
        row = {"method": method, "precision": "the floor" if precision == BELOW_ANY_FLOOR else f"±{precision:g}"}
        row |= {"bill alone": median(_each(alone, "price")), "bill over that": median(over.tolist()).aiming("<= 1.1")}
        row |= {"the highest": Figure(float(over.max()), target="<= 1.1")}
        yield "bills", row | {"half-width over alone": Figure(ratio(*widths).value), "coverage": _coverage(filled)}


SECTIONS = [gains, sampling, vendors, honesty, floors]
