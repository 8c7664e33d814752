"""Queries and coverage for Hamiltonians. The counts come from the emulator."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import elf_pl as elf
from benchmarks.figures import mean, ratio
from benchmarks.runs import few, in_turn, parallel
from benchmarks.tables import Row
from benchmarks.testbeds.molecules import exact, grouped_sampling, molecule, split_variance
from benchmarks.testbeds.scoring import Z95, coverage, outcome


def _run(name: str, options: dict[str, Any], seed: int) -> elf.Result:
    prep, hamiltonian, _ = molecule(name)
    return elf.estimate(prep, hamiltonian, seed=seed, **{"backend": "emulator"} | options)


def _runs(name: str, count: int, first_seed: int, **options: Any) -> list[elf.Result]:
    molecule(name)  # built once, before the workers fork
    return parallel(partial(_run, name, options), range(first_seed, first_seed + count))


def _split_variance(name: str) -> float:
    return split_variance(*molecule(name)[1:])


def _against_grouping(name: str, precision: float, count: int, split: float, target: str = "") -> Row:
    """``split`` is the variance times the shots of coefficient splitting."""
    _, hamiltonian, state = molecule(name)
    results = _runs(name, count, round(-1000 * math.log(precision)), precision=precision)
    queries, truth = [result.queries for result in results], exact(hamiltonian, state)
    return "queries", {
        "molecule": name,
        "terms": len(hamiltonian.pauli_rep),
        "precision": precision,
        "our queries": mean(queries),
        "the groups' over ours": ratio([grouped_sampling(hamiltonian, state, precision)], queries).aiming(target),
        "splitting's over ours": ratio([split * (Z95 / precision) ** 2], queries),
        "runs": len(results),
        "coverage": coverage([outcome(result, truth) for result in results]),
    }


def molecules() -> Iterator[Row]:
    for name, count, target in few([("H2", 60, ">= 20"), ("H4", 40, ">= 6"), ("LiH", 10, "")]):
        (split,) = in_turn(_split_variance, [name])
        yield "splitting", {"molecule": name, "splitting's variance times its shots, Ha²": split}
        yield _against_grouping(name, 1.6e-3, count, split, target)
        yield _against_grouping(name, 3e-2, count, split)


SECTIONS = [molecules]
