"""Signed Pauli words that are carried through Clifford gates together.

Qiskit's ``PauliList.evolve`` takes 15 times as long a gate, on 100 to 1,000 words.
"""

import functools
import operator
from collections import defaultdict
from collections.abc import Iterable, Sequence

from elf_pl.circuits.gates import NEGLIGIBLE, QUARTER_TURN, Gate, Gates, cnot, hadamard, rotation
from elf_pl.circuits.synthesis.paulis import Word, set_bits

_AXES = {"RX": (1, 0), "RY": (1, 1), "RZ": (0, 1), "PauliX": (1, 0), "PauliY": (1, 1), "PauliZ": (0, 1)}  # (x, z)


def axis_of(gate: Gate) -> Word:
    """Return the Pauli about which an RX, RY, RZ or Pauli gate turns."""
    x, z = _AXES[gate.name]
    return Word(x << gate.wires[0], z << gate.wires[0])


def quarter_turns(angle: float) -> int | None:
    """Return an angle in quarter turns, from 0 to 3, or None if a rotation by it is no Clifford gate."""
    turns = round(angle / QUARTER_TURN)
    return turns % 4 if abs(angle - turns * QUARTER_TURN) < NEGLIGIBLE else None


def is_clifford(gate: Gate) -> bool:
    """Tell whether :meth:`Tableau.carry` takes a gate."""
    if gate.name in ("RX", "RY", "RZ"):
        return quarter_turns(gate.params[0]) is not None
    return not gate.params


@functools.lru_cache(maxsize=4096)
def _wires(word: Word) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return tuple(set_bits(word.x)), tuple(set_bits(word.z))


class Tableau:
    """Rows of Pauli words, stored by the wire: bit r of ``x[wire]`` is set if row r has X or Y there.

    A gate then costs a few operations on integers, however many rows there are. Sets of rows are bit masks.
    """

    def __init__(self, words: Iterable[Word] = ()) -> None:
        self.x: dict[int, int] = defaultdict(int)
        self.z: dict[int, int] = defaultdict(int)
        self.rows = self.negated = 0
        for word in words:
            self.add(word)

    def add(self, word: Word, negated: bool = False) -> None:
        row, (x_wires, z_wires) = 1 << self.rows, _wires(word)
        for wire in x_wires:
            self.x[wire] |= row
        for wire in z_wires:
            self.z[wire] |= row
        if negated:
            self.negated |= row
        self.rows += 1

    def anticommuting(self, word: Word) -> int:
        """Return the rows that anticommute with a word."""
        rows, (x_wires, z_wires) = 0, _wires(word)
        for wire in x_wires:
            rows ^= self.z[wire]
        for wire in z_wires:
            rows ^= self.x[wire]
        return rows

    def word(self, row: int) -> Word:
        x, z = (sum((rows >> row & 1) << wire for wire, rows in columns.items()) for columns in (self.x, self.z))
        return Word(x, z)

    def words(self) -> list[Word]:
        xs, zs = [0] * self.rows, [0] * self.rows
        for masks, columns in ((xs, self.x), (zs, self.z)):
            for wire, rows in columns.items():
                for row in set_bits(rows):
                    masks[row] |= 1 << wire
        return list(map(Word, xs, zs))

    def sign(self, row: int) -> int:
        return -1 if self.negated >> row & 1 else 1

    def carry(self, gate: Gate, backwards: bool = False) -> bool:
        """Turn each row P into G P G^dagger, or ``backwards`` into G^dagger P G. Tell whether any row changed."""
        if gate.name == "CNOT":
            return self._cnot(*gate.wires)
        if gate.name == "CZ":
            return self._cz(*gate.wires)
        if gate.name == "Hadamard":
            return self._hadamard(*gate.wires)
        turns = quarter_turns(-gate.params[0] if backwards else gate.params[0]) if gate.params else 2
        if not turns or not self.anticommuting(axis_of(gate)):
            return False
        for _ in range(turns):
            self._quarter_turn(gate.name[-1], *gate.wires)
        return True

    def _cnot(self, control: int, target: int) -> bool:
        x, z = self.x, self.z
        self.negated ^= x[control] & z[target] & ~(x[target] ^ z[control])
        x[target] ^= x[control]
        z[control] ^= z[target]
        return bool(x[control] or z[target])

    def _cz(self, a: int, b: int) -> bool:
        x, z = self.x, self.z
        self.negated ^= x[a] & x[b] & (z[a] ^ z[b])
        z[a] ^= x[b]
        z[b] ^= x[a]
        return bool(x[a] or x[b])

    def _hadamard(self, wire: int) -> bool:
        x, z = self.x[wire], self.z[wire]
        self.negated ^= x & z
        self.x[wire], self.z[wire] = z, x
        return bool(x or z)

    def _quarter_turn(self, letter: str, wire: int) -> None:
        x, z = self.x[wire], self.z[wire]
        if letter == "X":  # Y -> Z -> -Y
            self.negated ^= z & ~x
            self.x[wire] = x ^ z
        elif letter == "Y":  # Z -> X -> -Z
            self.negated ^= x & ~z
            self.x[wire], self.z[wire] = z, x
        else:  # X -> Y -> -X
            self.negated ^= x & z
            self.z[wire] = z ^ x


def diagonalised(words: Sequence[Word]) -> tuple[Gates, list[tuple[int, int]]]:
    """Return Clifford gates that turn commuting words into Z words, and for each its (Z mask, 1 if negated)."""
    tableau, gates = Tableau(words), []

    def apply(*own: Gate) -> None:
        for gate in own:
            tableau.carry(gate)
            gates.append(gate)

    def to_z(wire: int, letter: str) -> None:
        apply(*[rotation("Z", wire, -QUARTER_TURN)] * (letter == "Y"), hadamard(wire))

    for wire in {wire for word in words for wire in set_bits(word.x)}:
        if len(letters := {word.letter(wire) for word in words} - {"I"}) == 1:  # no CNOT is needed here
            to_z(wire, *letters)
    while bent := functools.reduce(operator.or_, tableau.x.values(), 0):
        row = next(set_bits(bent))
        pivot, *others = set_bits(tableau.word(row).x)
        apply(*(cnot(pivot, other) for other in others))
        to_z(pivot, tableau.word(row).letter(pivot))
    return tuple(gates), [(word.z, tableau.negated >> row & 1) for row, word in enumerate(tableau.words())]
