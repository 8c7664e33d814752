"""A value's error as its signed sensitivity to each source.

A source is one uncertain quantity: the shots of some circuits, a qubit's readout, the gain, a term's curvature. Each is
taken as a few independent numbers x of variance 1, so that

    the error of a value = the sum over its sources of sensitivity . x.

The variance of a value, its parts by kind, and the covariance of any two values are then sums over that one list.
Values share a source where they name it alike.
"""

import math
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from elf_pl._checks import Floats

SHOTS, READOUT, GAIN, INITIAL_STATE, MODEL = "shots", "readout", "gain", "initial state", "model"  # kinds
EXACT_BITS = 8  # the outcomes of so many bits each have a number of their own. More are hashed into as many
NEGLIGIBLE = 1e-3  # share of the information, below which some circuits are not named among a value's sources


class Source(NamedTuple):
    """The ``kind`` is its key in a result's ``errors``."""

    kind: str
    name: Hashable


class Sources:
    """The sensitivities of one value. Those that are given for the same source add up."""

    def __init__(self, sensitivities: Iterable[tuple[Source, Any]] = ()) -> None:
        self._each: dict[Source, Floats] = {}
        for source, sensitivity in sensitivities:
            self._each[source] = self._each.get(source, 0.0) + np.atleast_1d(sensitivity)

    def __iter__(self) -> Iterator[tuple[Source, Floats]]:
        return iter(self._each.items())

    def __add__(self, other: "Sources") -> "Sources":
        return Sources([*self, *other])

    def times(self, factor: float) -> "Sources":
        return Sources((source, factor * sensitivity) for source, sensitivity in self)

    def by_kind(self) -> dict[str, float]:
        """Return the variance that each kind of source adds."""
        variances: dict[str, float] = defaultdict(float)
        for source, sensitivity in self:
            variances[source.kind] += float(sensitivity @ sensitivity)
        return variances

    @property
    def variance(self) -> float:
        return sum(self.by_kind().values())

    def with_std(self, std: float) -> "Sources":
        """Return the same, all scaled alike."""
        return self.times(std / math.sqrt(self.variance or 1.0))


def of_its_own(kind: str, variance: float) -> Sources:
    """Return a source that no other value shares."""
    return Sources([(Source(kind, uuid.uuid4().hex), math.sqrt(variance))] if variance > 0 else [])


def linear_combination(weights: Iterable[float], values: Iterable[Sources]) -> Sources:
    return Sources(pair for weight, value in zip(weights, values) for pair in value.times(weight))


def covariance_of(values: Sequence[Sources]) -> Floats:
    holders: dict[Source, dict[int, Floats]] = defaultdict(dict)
    for index, value in enumerate(values):
        for source, sensitivity in value:
            holders[source][index] = sensitivity
    covariance = np.zeros((len(values), len(values)))
    for own in (own for own in holders.values() if len(own) > 1):
        rows = np.array(list(own.values()))
        covariance[np.ix_(list(own), list(own))] += rows @ rows.T
    np.fill_diagonal(covariance, [value.variance for value in values])
    return covariance


class Origins:
    """The circuits that one quantity was learned from, by their names, with the information that each gave.

    Two estimates that rest on some of the same circuits share that part of their error.
    """

    def __init__(self) -> None:
        self._information: Counter[str] = Counter()
        self._nameless = uuid.uuid4().hex  # stands for counts that came with no name, which nothing else has had

    def add(self, name: str, information: float) -> None:
        self._information[name or self._nameless] += information  # type: ignore[assignment]

    @property
    def first(self) -> str:
        return next(iter(self._information), self._nameless)

    def spread(self, kind: str, sensitivity: Any, direction: Callable[[str], Any] = lambda name: 1.0) -> Sources:
        """Share a sensitivity among the circuits. ``direction`` may say how each one's outcomes move the value."""
        total = self._information.total()
        kept = {name: own for name, own in self._information.items() if own > NEGLIGIBLE * total} or {self.first: 1}
        total = sum(kept.values())
        return Sources(
            (Source(kind, name), sensitivity * math.sqrt(own / total) * direction(name)) for name, own in kept.items()
        )


def _hashed(rows: Any) -> Any:
    """Return a number for each row of bits. Its highest bits are as good as random."""
    numbers = np.zeros(len(rows), np.uint64)
    for byte in np.packbits(rows, axis=1).T:
        numbers = (numbers ^ numbers >> np.uint64(32) ^ byte) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    return (numbers ^ numbers >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)


def direction_of_shots(rows: Any, counts: Floats, values: Floats) -> Floats:
    """Return a vector of length 1, whose product with that of another function of the same shots is their correlation.

    ``rows`` has the bits of each outcome, and ``values`` the function there. The count of each outcome varies by its
    root. Past ``EXACT_BITS``, outcomes share their numbers with random signs, so a correlation is off by about 0.06.
    """
    bits = rows.shape[1]
    numbers = rows @ 2 ** np.arange(bits) if bits <= EXACT_BITS else _hashed(rows)
    numbers, first, place = np.unique(numbers, return_index=True, return_inverse=True)
    moves = np.sqrt(np.bincount(place, counts)) * (values[first] - np.average(values, weights=counts))
    if bits > EXACT_BITS:
        highest = (numbers >> np.uint64(63 - EXACT_BITS)).astype(int)
        numbers, moves = highest // 2, np.where(highest % 2, moves, -moves)
    direction = np.bincount(numbers, moves, 2 ** min(bits, EXACT_BITS))
    if np.ptp(values) == 0:  # its error is that of an outcome that no shot has shown
        return np.eye(len(direction))[numbers[0]] * -math.copysign(1, values[0])
    return direction / (np.linalg.norm(direction) or 1.0)
