"""Queries and coverage for Hamiltonians. The counts come from the emulator."""

import math
import sys
from functools import cache, partial
from typing import Any

import elf_pl as elf
from benchmarks.common import few, mean, parallel, percent, ratio, report, sections
from benchmarks.molecules import exact, grouped_sampling, molecule, split_variance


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


def _against_grouping(name: str, precision: float, count: int, target: str = "") -> None:
    _, hamiltonian, state = molecule(name)
    grouped, split = grouped_sampling(hamiltonian, state, precision), _split_variance(name) * (1.96 / precision) ** 2
    results = _runs(name, count, round(-1000 * math.log(precision)), precision=precision)
    queries = [result.queries for result in results]
    report(f"{name} at +-{precision:g}: queries", mean(queries))
    report("  times fewer than in commuting groups", ratio([grouped], queries), target)
    report("  times fewer than with coefficient splitting", ratio([split], queries))
    report(f"  coverage of {len(results)} runs, %", _covered(results, exact(hamiltonian, state)), ">= 93")


def molecules() -> None:
    for name, count, target in few([("H2", 60, ">= 20"), ("H4", 240, ">= 6"), ("LiH", 60, "")]):
        _against_grouping(name, 1.6e-3, count, target)
        _against_grouping(name, 3e-2, count)


if __name__ == "__main__":
    sections(sys.argv[1:], molecules)
