"""The measured bits of folded circuits, kept as arrays, and the means of functions of them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl._jit import compiled
from elf_pl.inference.experiment import Qubits
from elf_pl.inference.folding.layout import Product


def as_bits(numbers: Sequence[int], bits: int) -> Any:
    """Return a row of bits for each number, the lowest first. Higher bits are dropped."""
    size, mask = bits // 8 + 1, 2**bits - 1
    packed = np.frombuffer(b"".join((number & mask).to_bytes(size, "little") for number in numbers), np.uint8)
    return np.unpackbits(packed.reshape(len(numbers), size), axis=1, count=bits, bitorder="little")


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One circuit's distinct outcomes with their counts. ``flips`` is 1 for each bit that was read upside down."""

    rows: Any
    counts: Floats
    flips: Any
    patch: Qubits = ()

    @classmethod
    def of(cls, patterns: Mapping[int, int], flips: int, bits: int, patch: Qubits = ()) -> "Outcomes":
        """All that are told the same counts in a row get the same object, and so share what is fitted to it."""
        for told, own_flips, found in _latest:
            if told is patterns and own_flips == flips and len(found.flips) == bits:
                return found
        seen = sorted(patterns)
        counts = np.array([patterns[own] for own in seen], float)
        found = cls(as_bits(seen, bits), counts, as_bits([flips], bits)[0], patch)
        _latest[:] = [(patterns, flips, found)]
        return found

    @cached_property
    def shots(self) -> float:
        return float(self.counts.sum())


_latest: list[tuple[Mapping[int, int], int, Outcomes]] = []  # holds one


def by_patch(circuits: Iterable[Outcomes]) -> dict[Qubits, list[Outcomes]]:
    found = defaultdict(list)
    for circuit in circuits:
        found[circuit.patch].append(circuit)
    return found


def leaving_out(counts: Mapping[Any, Sequence[Outcomes]], dropped: Collection[Qubits]) -> dict[Any, list[Outcomes]]:
    """Return the circuits that are not on some patches."""
    return {key: kept for key, own in counts.items() if (kept := [c for c in own if c.patch not in dropped])}


class Means(NamedTuple):
    """Over a circuit's shots: each product without its coefficient, and their sum with.

    ``slopes`` has the derivative of the total by the logarithm of each bit's corrected reading.
    """

    products: Floats
    total: float
    variance: float
    slopes: Floats


@compiled
def _sums(rows: Any, counts: Any, starts: Any, bits: Any, factors: Any, levels: Any, weights: Any) -> Any:
    products, slopes, squares = np.zeros(len(weights)), np.zeros(rows.shape[1]), 0.0
    for row in range(len(rows)):
        total = 0.0
        for index in range(len(weights)):
            value = 1.0
            for place in range(starts[index], starts[index + 1]):
                value *= factors[place, rows[row, bits[place]]]
            products[index] += counts[row] * value
            total += weights[index] * value
            for place in range(starts[index], starts[index + 1]):
                share = 1 - levels[place] / factors[place, rows[row, bits[place]]]
                slopes[bits[place]] += counts[row] * weights[index] * value * share
        squares += counts[row] * total * total
    return products, slopes, squares


class Products:
    """Products as factors ``level + gain * z``, where z is one bit's reading: about +1 for 0, and -1 for 1."""

    def __init__(self, products: Sequence[Product], bits: int) -> None:
        parity = as_bits([product.parity for product in products], bits)
        zeros = as_bits([product.zeros for product in products], bits)
        ones = as_bits([product.ones for product in products], bits)
        self.owners, self.bits = np.nonzero(parity | zeros | ones)
        self.bits = np.ascontiguousarray(self.bits)
        self.starts = np.searchsorted(self.owners, np.arange(len(products) + 1))
        self.gains = (parity + zeros / 2 - ones / 2)[self.owners, self.bits]
        self.levels = (zeros / 2 + ones / 2)[self.owners, self.bits]
        self.coefficients = np.array([product.coefficient for product in products], float)

    def means(self, outcomes: Outcomes, readings: Floats, weights: Floats) -> Means:
        """``readings`` has each bit's z when it is 0 and when it is 1. ``weights`` are the products' coefficients."""
        factors = self.levels[:, None] + self.gains[:, None] * readings[self.bits]
        arrays = self.starts, self.bits, factors, self.levels, weights
        products, slopes, squares = _sums(outcomes.rows, outcomes.counts, *arrays)
        shots = outcomes.shots
        total = float(weights @ products) / shots
        variance = max(squares / shots - total**2, 0.0) * shots / max(shots - 1, 1)
        return Means(products / shots, total, variance, slopes / shots)

    def values(self, rows: Any) -> Floats:
        """Return the sum of the products in each outcome, as it was read."""
        total = np.zeros(len(rows))
        for coefficient, start, end in zip(self.coefficients, self.starts, self.starts[1:]):
            signs = 1.0 - 2.0 * rows[:, self.bits[start:end]]
            total += coefficient * np.prod(self.levels[start:end] + self.gains[start:end] * signs, axis=1)
        return total

    def each(self, of_factors: Floats) -> Floats:
        """Return, for each product, the sum of a number that its factors have."""
        return np.bincount(self.owners, of_factors, len(self.coefficients)).astype(float)
