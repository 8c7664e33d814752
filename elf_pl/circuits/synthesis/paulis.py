"""Pauli words as pairs of bit masks: grouping them, and turning them into Z."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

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
    for index in order:
        word = words[index]
        for group in groups[-OPEN_GROUPS:]:
            for member in group:
                if word.anticommutes(words[member]) != anticommuting:
                    break
            else:
                if fits(group, index):
                    group.append(index)
                    break
        else:
            groups.append([index])
    return groups


def _to_z(word: Word, wire: int) -> list[Gate]:
    return {"X": [hadamard(wire)], "Y": [rotation("X", wire, math.pi / 2)]}.get(word.letter(wire), [])


def _onto_one_wire(word: Word) -> tuple[list[Gate], int]:
    wires = list(set_bits(word.support))
    return [*(gate for wire in wires for gate in _to_z(word, wire)), *map(cnot, wires, wires[1:])], wires[-1]


def folded(words: Sequence[Word], coefficients: Sequence[float]) -> tuple[Gates, int]:
    """Return gates that turn a normalised sum of anticommuting words into Z on one wire, and that wire."""
    gates: list[Gate] = []
    first, weight = words[0], coefficients[0]
    for word, coefficient in zip(words[1:], coefficients[1:]):
        # first * word = +-i * product generates the rotation of their plane.
        product = Word(first.x ^ word.x, first.z ^ word.z)
        ys = sum(sign * (w.x & w.z).bit_count() for sign, w in ((1, first), (1, word), (-1, product)))
        sign = 1 if (ys + 2 * (first.z & word.x).bit_count()) % 4 == 1 else -1
        ladder, wire = _onto_one_wire(product)
        gates += [*ladder, rotation("Z", wire, -sign * math.atan2(coefficient, weight)), *inverse(ladder)]
        weight = math.hypot(weight, coefficient)
    ladder, wire = _onto_one_wire(first)
    return (*gates, *ladder, *([flip(wire)] if weight < 0 else [])), wire


def diagonalised(words: Sequence[Word]) -> tuple[Gates, list[tuple[int, int]]]:
    """Return Clifford gates that turn commuting words into Z words, and for each its (Z mask, 1 if negated)."""
    rows = [[word.x, word.z, 0] for word in words]
    gates: list[Gate] = []

    def unbend(wire: int, y: bool) -> None:  # X -> Z, or Y -> X -> Z
        gates.extend([rotation("Z", wire, -math.pi / 2)] * y + [hadamard(wire)])
        for row in rows:
            x, z = row[0] >> wire & 1, row[1] >> wire & 1
            if y:
                row[2] ^= x & (z ^ 1)
                z ^= x
            row[2] ^= x & z
            row[0], row[1] = row[0] & ~(1 << wire) | z << wire, row[1] & ~(1 << wire) | x << wire

    def entangle(control: int, target: int) -> None:
        gates.append(cnot(control, target))
        for row in rows:
            x, z = row[0] >> control & 1, row[1] >> target & 1
            row[2] ^= x & z & ((row[0] >> target ^ row[1] >> control ^ 1) & 1)
            row[0], row[1] = row[0] ^ x << target, row[1] ^ z << control

    for wire in {wire for word in words for wire in set_bits(word.x)}:
        letters = {word.letter(wire) for word in words} - {"I"}
        if len(letters) == 1:  # no CNOT needed here
            unbend(wire, "Y" in letters)
    for row in rows:
        if row[0]:
            pivot, *others = set_bits(row[0])
            for other in others:
                entangle(pivot, other)
            unbend(pivot, bool(row[1] >> pivot & 1))
    return tuple(gates), [(z, negated) for _, z, negated in rows]
