"""Queries, coverage and scaling for Hamiltonians. The counts come from the emulator."""

import math
import sys
import time
import tracemalloc
from functools import cache, partial
from typing import Any
from unittest import mock

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.common import mean, parallel, percent, ratio, report, sections
from benchmarks.molecules import TANGELO, exact, grouped_sampling, molecule, split_variance
from elf_pl.circuits.problem import Problem


def _run(name: str, options: dict[str, Any], seed: int) -> elf.Result:
    prep, hamiltonian, _ = molecule(name)
    return elf.estimate(prep, hamiltonian, seed=seed, **{"backend": "emulator"} | options)


def _runs(name: str, count: int, first_seed: int, **options: Any) -> list[elf.Result]:
    molecule(name)  # built once, before the workers fork
    return parallel(partial(_run, name, options), range(first_seed, first_seed + count))


def _covered(results: list[elf.Result], truth: float) -> tuple[float, float]:
    return percent([r.interval[0] <= truth <= r.interval[1] for r in results])


@cache
def _split_variance(name: str) -> float:
    variance = split_variance(*molecule(name)[1:])
    report(f"{name}: variance times shots with coefficient splitting", variance)
    return variance


def _against_grouping(name: str, precision: float, count: int, target: str = "", **options: Any) -> None:
    _, hamiltonian, state = molecule(name)
    noise = options.get("noise", elf.Noise())
    peer = grouped_sampling(hamiltonian, state, precision, noise.spam_fidelity)
    results = _runs(name, count, round(-1000 * math.log(precision)), precision=precision, **options)
    report(f"{name} at +-{precision:g} {options or ''}: grouped sampling", peer)
    report("  ours", mean([r.queries for r in results]))
    report("  times fewer", ratio([peer], [r.queries for r in results]), target)
    if noise == elf.Noise():
        split = _split_variance(name) * (1.96 / precision) ** 2
        report("  times fewer than with coefficient splitting", ratio([split], [r.queries for r in results]))
    report(f"  coverage of {count} runs, %", _covered(results, exact(hamiltonian, state)), ">= 93")


def molecules() -> None:
    for name, count, target in (("H2", 40, ">= 20"), ("H4", 16, ">= 6"), ("LiH", 8, "")):
        _against_grouping(name, 1.6e-3, count, target)
        _against_grouping(name, 3e-2, count)


def tangelo() -> None:
    if not TANGELO.is_dir():
        print("skipped: Tangelo's files are absent")
        return
    for precision, count, target in ((1.6e-3, 100, ">= 20"), (3e-2, 100, "")):
        _against_grouping("Tangelo H2", precision, count, target)


def very_noisy() -> None:
    for name in ("H2", "H4"):
        _against_grouping(name, 1.6e-3, 20, noise=elf.Noise(0.5, 0.9))


def _apart(self: Problem, terms: Any, *_: Any) -> list[list[int]]:
    return [[term] for term in terms]


def joining() -> None:
    for name, count in (("H2", 20), ("H4", 4)):
        joined = _runs(name, count, 100_000, precision=1.6e-3)
        with mock.patch.object(Problem, "units", _apart):
            apart = _runs(name, count, 100_000, precision=1.6e-3)
        report(
            f"{name}: queries with words apart over joined", ratio(*([r.queries for r in rs] for rs in (apart, joined)))
        )
    prep, hamiltonian = elf.load_circuit("examples/h2.qasm"), elf.load_observable("examples/h2.txt")
    gates = []
    for units in (_apart, Problem.units):
        with mock.patch.object(Problem, "units", units):
            gates.append([_two_qubit_gates(prep, hamiltonian, seed) for seed in range(20)])
    report("H2 from examples/: two-qubit gates over all shots, apart over joined", ratio(*gates))


def _two_qubit_gates(prep: Any, hamiltonian: Any, seed: int) -> int:
    gates = []

    class Counting(elf.Emulator):
        def run(self, circuits: Any) -> Any:
            gates.extend(c.shots * c.program.size(c.layers).two_qubit_gates for c in circuits)
            return super().run(circuits)

    elf.estimate(prep, hamiltonian, 1.6e-3, backend=Counting(), seed=seed)
    return sum(gates)


def pooled_noise() -> None:
    options = {"precision": 5e-3, "backend": elf.Emulator(elf.Noise(0.97, 0.95))}
    _, hamiltonian, state = molecule("H2")
    pooled = _runs("H2", 30, 200_000, **options)
    with mock.patch("elf_pl.inference.sums.weighted_sum.share_noise"):
        apart = _runs("H2", 30, 200_000, **options)
    report(
        "H2, noise learned: queries without sharing it over with",
        ratio(*([r.queries for r in rs] for rs in (apart, pooled))),
    )
    report("  coverage, %", _covered(pooled, exact(hamiltonian, state)), ">= 93")


def _alike(value: float, terms: int, options: dict[str, Any], seed: int) -> tuple[float, bool]:
    def prep() -> None:
        for wire in range(terms):
            qml.RY(math.acos(value), wire)

    observable = " + ".join(f"{1 / terms} Z{wire}" for wire in range(terms))
    result = elf.estimate(prep, observable, backend="emulator", seed=seed, **options)
    return (result.value - value) / options["precision"], result.interval[0] <= value <= result.interval[1]


def bias() -> None:
    """Many terms of one value and one sign, so that any bias in a term adds up."""
    for index, value in enumerate((1.0, 0.999, 0.98, 0.3, 0.02, 0.0)):
        options = {"precision": 2e-4 if value > 0.99 else 5e-4}
        seeds = range(300_000 + 100 * index, 300_016 + 100 * index)
        errors, covered = zip(*parallel(partial(_alike, value, 200, options), seeds))
        report(f"200 terms at {value}: mean error over the precision", mean(errors))
        report("  coverage, %", percent(covered), ">= 93")


def _random_sum(terms: int) -> Any:
    rng = np.random.default_rng(terms)
    codes = rng.choice(4**8 - 1, terms, replace=False) + 1
    weights = rng.normal(size=terms)
    words = ("".join("IXYZ"[code >> 2 * wire & 3] for wire in range(8)) for code in codes)
    return "\n".join(f"{weight} {word}" for weight, word in zip(weights, words))


def scaling() -> None:
    prep = qml.StronglyEntanglingLayers(np.random.default_rng(0).uniform(0, 6, (2, 8, 3)), range(8))
    elf.estimate(prep, _random_sum(10), backend="emulator", seed=0)
    for terms in (100, 1000, 10_000):
        run = partial(elf.estimate, prep, _random_sum(terms), 1e-5 * terms, backend="emulator", seed=0)
        start = time.process_time()
        run()
        report(f"{terms:,} random words on 8 wires: ms for each term", 1000 * (time.process_time() - start) / terms)
        tracemalloc.start()
        run()
        report("  peak kB for each term", tracemalloc.get_traced_memory()[1] / 1000 / terms)
        tracemalloc.stop()


if __name__ == "__main__":
    sections(sys.argv[1:], molecules, tangelo, very_noisy, joining, pooled_noise, bias, scaling)
