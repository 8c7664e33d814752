"""Pauli words as pairs of bit masks: grouping them, and turning them into Z."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from elf_pl._jit import compiled
from elf_pl.circuits.gates import Gate, Gates, cnot, flip, hadamard, inverse, rotation

OPEN_GROUPS = 300  # a word is tried against this many groups, which keeps grouping linear in the number of words


class Word(NamedTuple):
    """Bit w of ``x`` is set for X or Y on wire w, and bit w of ``z`` for Z or Y."""

    x: int
    z: int

    @property
    def support(self) -> int:
        return self.x | self.z

    def letter(self, wire: int) -> str:
        return "IXZY"[(self.x >> wire & 1) + 2 * (self.z >> wire & 1)]

    def anticommutes(self, other: "Word") -> bool:
        return bool((self.x & other.z ^ self.z & other.x).bit_count() & 1)


def set_bits(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


def grouped(
    words: Sequence[Word], order: Sequence[int], anticommuting: bool, fits: Callable[[list[int], int], bool]
) -> list[list[int]]:
    """Put each word, in ``order``, into the first group that ``fits`` it and that it (anti)commutes with throughout."""
    groups: list[list[int]] = []
    table = _packed(words)
    homes, placed = np.empty(len(order), np.int64), np.array(order, np.int64)  # the group of each word in that order
    first_open = 0  # no word before this one is in an open group
    for count, index in enumerate(order):
        oldest = max(len(groups) - OPEN_GROUPS, 0)
        while first_open < count and homes[first_open] < oldest:
            first_open += 1
        members = slice(first_open, count)
        suited = _suited(table, index, placed[members], homes[members], oldest, len(groups), anticommuting)
        homes[count] = home = next((home for home in suited.tolist() if fits(groups[home], index)), len(groups))
        if home == len(groups):
            groups.append([])
        groups[home].append(index)
    return groups


def _packed(words: Sequence[Word]) -> Any:
    """Return the masks in pieces of 64 bits, with the axes (word, x or z, piece)."""
    pieces = max((word.support.bit_length() for word in words), default=0) // 64 + 1
    masks = bytearray().join(mask.to_bytes(8 * pieces, "little") for word in words for mask in word)
    return np.frombuffer(masks, np.int64).reshape(len(words), 2, pieces)


@compiled
def _suited(table: Any, word: int, members: Any, homes: Any, oldest: int, groups: int, anticommuting: bool) -> Any:
    """Return the groups, from ``oldest`` on, all of whose ``members`` (anti)commute with a word."""
    suited = np.ones(groups - oldest, np.bool_)
    for place in range(members.size):
        if homes[place] >= oldest and suited[homes[place] - oldest]:
            other, clashes = members[place], 0
            for piece in range(table.shape[2]):
                clashes ^= (
                    table[word, 0, piece] & table[other, 1, piece] ^ table[word, 1, piece] & table[other, 0, piece]
                )
            for shift in (32, 16, 8, 4, 2, 1):  # folds the parity of all bits into the lowest
                clashes ^= clashes >> shift
            suited[homes[place] - oldest] = (clashes & 1) == anticommuting
    return suited.nonzero()[0] + oldest


def _to_z(word: Word, wire: int) -> list[Gate]:
    return {"X": [hadamard(wire)], "Y": [rotation("X", wire, math.pi / 2)]}.get(word.letter(wire), [])


def onto_one_wire(word: Word) -> tuple[list[Gate], int]:
    """Return Clifford gates that turn a word into Z on one wire, and that wire."""
    wires = list(set_bits(word.support))
    return [*(gate for wire in wires for gate in _to_z(word, wire)), *map(cnot, wires, wires[1:])], wires[-1]


def joined(words: Sequence[Word], coefficients: Sequence[float]) -> tuple[Gates, int]:
    """Return gates that turn a normalised sum of anticommuting words into Z on one wire, and that wire."""
    gates: list[Gate] = []
    first, weight = words[0], coefficients[0]
    for word, coefficient in zip(words[1:], coefficients[1:]):
        # first * word = +-i * product generates the rotation of their plane.
        product = Word(first.x ^ word.x, first.z ^ word.z)
        ys = sum(sign * (w.x & w.z).bit_count() for sign, w in ((1, first), (1, word), (-1, product)))
        sign = 1 if (ys + 2 * (first.z & word.x).bit_count()) % 4 == 1 else -1
        ladder, wire = onto_one_wire(product)
        gates += [*ladder, rotation("Z", wire, -sign * math.atan2(coefficient, weight)), *inverse(ladder)]
        weight = math.hypot(weight, coefficient)
    ladder, wire = onto_one_wire(first)
    return (*gates, *ladder, *([flip(wire)] if weight < 0 else [])), wire
