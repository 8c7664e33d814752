"""Seeding a simulator that the user made.

A copy sent to a worker would draw the same samples as every other copy, and a seeded Qiskit device repeats its
samples on every call. Either corrupts an adaptive run. No simulator has a public way to be seeded again, so its
generators are found by type, replaced for one circuit, and put back.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

QISKIT_SEEDS = ("seed_simulator", "_seed")  # of its backends and of its samplers

_lock = threading.RLock()


def generators(owner: Any, depth: int = 3) -> list[tuple[dict[Any, Any], Any]]:
    """Return the (dict, key) of each source of randomness that an object holds."""
    table = owner if isinstance(owner, dict) else getattr(owner, "__dict__", None)
    if depth == 0 or not isinstance(table, dict) or len(table) > 100 or isinstance(owner, type(np)):
        return []
    found = []
    for key, value in list(table.items()):
        seed = isinstance(key, str) and key in QISKIT_SEEDS and (isinstance(value, int) or value is None)
        if seed or value is np.random or isinstance(value, np.random.RandomState | np.random.Generator):
            found.append((table, key))
        else:
            found += generators(value, depth - 1)
    return found


@contextmanager
def seeded(owner: Any, seed: int) -> Iterator[None]:
    """Make ``owner`` draw from ``seed`` for a while, if it is a simulator."""
    if not generators(owner):
        yield
        return
    with _lock:
        saved, shared = [(table, key, table[key]) for table, key in generators(owner)], np.random.get_state()
        np.random.seed(seed)  # legacy PennyLane devices sample from NumPy's global generator
        for index, (table, key, old) in enumerate(saved):
            kind = np.random.default_rng if isinstance(old, np.random.Generator) else np.random.RandomState
            table[key] = seed if isinstance(old, int) or old is None else kind([seed, index])
        try:
            yield
        finally:
            np.random.set_state(shared)
            for table, key, old in saved:
                table[key] = old
