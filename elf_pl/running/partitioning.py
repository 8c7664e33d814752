"""Cutting observables into parts, so that a word that several of them hold is measured once."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

from elf_pl.backends.base import Backend
from elf_pl.circuits.problem import Problem
from elf_pl.inference.model.noise import Noise
from elf_pl.inference.settings import Settings
from elf_pl.inference.sums.partition import Partition, worth_measuring

DIGITS = 9  # to which the ratios of coefficients are compared


def partition_for(
    problem: Problem, settings: Settings, backend: Backend, kinds: Sequence[Hashable] | None = None
) -> Partition:
    terms, noisy = worth_measuring(problem.coefficients, settings.precision), settings.noise != Noise()
    most_wires = backend.max_wires and backend.max_wires - problem.extra_wires
    units = problem.units(terms, noisy, most_wires, kinds)
    several, learning = len(units) > 1, settings.noise is None
    groups = problem.groups(terms, most_wires) if several and not learning and settings.scheme == "af" else []
    sizes = [problem.size(unit) for unit in units] if several and learning else []
    return Partition(problem.offset, problem.coefficients, problem.names, units, groups, sizes, problem.mixed_value)


def partitions_for(problems: Sequence[Problem], settings: Sequence[Settings], backend: Backend) -> list[Partition]:
    """Cut each problem up on its own, or so that units recur wherever words do: whichever costs less."""
    apart = [partition_for(problem, own, backend) for problem, own in zip(problems, settings)]
    kinds = _kinds(problems) if len(problems) > 1 else []
    if all(len(set(own)) <= 1 for own in kinds):
        return apart
    aligned = [partition_for(problem, own, backend, kind) for problem, own, kind in zip(problems, settings, kinds)]
    return min(aligned, apart, key=lambda partitions: _cost(problems, partitions))


def _kinds(problems: Sequence[Problem]) -> list[list[Hashable]]:
    """Return, for each word, the observables that hold it and in what ratios. Words of one kind recur together."""
    holders = defaultdict(list)
    for index, problem in enumerate(problems):
        for word, coefficient in zip(problem.words, problem.coefficients):
            holders[problem.prep, word].append((index, coefficient))
    kinds = {key: tuple((i, round(c / found[0][1], DIGITS)) for i, c in found) for key, found in holders.items()}
    return [[kinds[problem.prep, word] for word in problem.words] for problem in problems]


def _cost(problems: Sequence[Problem], partitions: Sequence[Partition]) -> float:
    """Return the queries times the precision, up to a constant, with a unit that recurs counted once.

    At a cost of 1 / error, the best share for a unit of coefficient c is c^(2/3) (sum of c^(2/3))^(1/2).
    """
    costs: dict[Hashable, float] = defaultdict(float)
    for problem, partition in zip(problems, partitions):
        shares = [abs(partition.scale(unit)) ** (2 / 3) for unit in range(len(partition.units))]
        total = math.sqrt(sum(shares))
        for index, terms in enumerate(partition.units if problem.words else ()):
            scale = partition.scale(index)
            key = problem.prep, *((problem.words[t], round(problem.coefficients[t] / scale, DIGITS)) for t in terms)
            costs[key] = max(costs[key], shares[index] * total)
    return sum(costs.values())
