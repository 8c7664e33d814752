"""Simulating a sheet one island at a time, so that it takes no longer than its circuits do."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from elf_pl.backends.base import Counts
from elf_pl.circuits.blueprint import Circuit

MOST_RUNS = 1000  # past so many shots, the islands' outcomes are paired up in runs of equal ones


def _in_random_order(counts: Counts, run: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """Return an outcome for each run of shots, and the shot at which that ends. Runs that are not full come last."""
    outcomes, (full, rests) = np.array(list(counts)), np.divmod(list(counts.values()), run)
    order = np.append(rng.permutation(np.repeat(np.arange(len(outcomes)), full)), np.flatnonzero(rests))
    return outcomes[order], np.cumsum(np.append(np.full(full.sum(), run), rests[rests > 0]))


def island_by_island(circuit: Circuit, counts_of: Callable[[Circuit], Counts]) -> Counts:
    """Return the counts of a circuit that may be a sheet, from a function that simulates one island.

    Args:
        counts_of: that function.

    >>> circuits = elf.estimate(qml.RY(1.0, 0), "Z0", 0.1, seed=0).provenance.circuits()
    >>> list(plugin.island_by_island(circuits[0], lambda island: {"0": island.shots}))
    ['0']
    """
    if len(circuit.islands) == 1:
        return counts_of(circuit.islands[0])
    rng, run = np.random.default_rng([circuit.seed, 4]), math.ceil(circuit.shots / MOST_RUNS)
    each = [_in_random_order(counts_of(island), run, rng) for island in circuit.islands]
    cuts = np.unique(np.concatenate([ends for _, ends in each]))
    columns = [outcomes[np.searchsorted(ends, cuts)].tolist() for outcomes, ends in each]
    counts: Counter[str] = Counter()
    for row, shots in zip(zip(*columns), np.diff(cuts, prepend=0).tolist()):
        counts["".join(row)] += shots
    return counts
