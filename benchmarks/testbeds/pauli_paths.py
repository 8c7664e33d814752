"""The noisy value of a Z word in a wide circuit, by carrying it backwards through the gates as a sum of Paulis.

Terms that fall below a threshold are dropped. That is exact for Clifford circuits, and good where few paths matter.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np

from benchmarks.testbeds.simulator import CNOT, ONE_QUBIT_SHARE, GateNoise, beside, transfer
from elf_pl.circuits.gates import Gate, matrix, wires_of
from elf_pl.circuits.layers import Pass

MOST_TERMS = 400_000
Z = 3  # the letters are I, X, Y and Z, in that order
_BEFORE, _SIGNS = np.abs(CNOT).argmax(axis=1), CNOT.sum(axis=1)  # the pair of letters before a CNOT, by that after it


class Steps(NamedTuple):
    """A one-qubit step has the same wire twice, and its transfer matrix. A CNOT has what it keeps of each Pauli."""

    wires: Any
    tables: Any


@lru_cache(maxsize=2**16)
def _turn(params: tuple[float, ...]) -> Any:
    return transfer(matrix(Gate("Rot", (0,), params)))


@lru_cache(maxsize=2**12)
def _kept_by_a_cnot(noise: GateNoise, pair: tuple[int, ...], added: bool) -> Any:
    return np.diag(transfer(*noise.kraus(pair, noise.repeated if added else 1.0))).reshape(4, 4)


def noisy_steps(passes: Iterable[Pass], wires: Sequence[int], noise: GateNoise) -> Steps:
    """Return ``Rot`` gates and CNOTs with the Pauli noise of ``simulator.py``. Each pass must be one layer."""
    kept, place = 1 - 4 / 3 * ONE_QUBIT_SHARE * noise.error, {wire: index for index, wire in enumerate(wires)}
    depolarised, steps = np.array([[1], [kept], [kept], [kept]]), []

    def dephase(dephased: Iterable[int], share: float) -> None:
        kept = 1 - 2 * share * noise.error
        steps.extend(((wire, wire), np.diag([1, kept, kept, 1])) for wire in dephased if share)

    for gates, added in passes:
        for gate in gates:
            if len(gate.wires) == 1:
                steps.append((gate.wires * 2, depolarised * _turn(gate.params)))
            else:
                steps.append((gate.wires, _kept_by_a_cnot(noise, gate.wires, added)))
                dephase(beside(gate, wires) if noise.neighbours else (), noise.neighbours)
        if busy := wires_of(gate for gate in gates if len(gate.wires) == 2):
            dephase(set(wires) - busy, noise.idle)
    return Steps(np.array([(place[a], place[b]) for (a, b), _ in steps]), np.array([table for _, table in steps]))


@numba.njit(cache=True)
def _turned(letters: Any, keys: Any, sizes: Any, count: int, wire: int, table: Any, codes: Any, least: float) -> int:
    """Carry the terms through a one-qubit step, and return how many there then are. ``keys`` are their hashes."""
    hit = np.flatnonzero(letters[wire, :count])
    if not len(hit):
        return count
    rests = np.array([keys[term] ^ codes[wire, letters[wire, term]] for term in hit])
    order, start, dropped = np.argsort(rests), 0, []
    while start < len(hit):
        end, x, y, z = start, 0.0, 0.0, 0.0
        while end < len(hit) and rests[order[end]] == rests[order[start]]:  # terms that differ on this wire alone
            term = hit[order[end]]
            row = table[letters[wire, term]]
            x, y, z, end = x + sizes[term] * row[1], y + sizes[term] * row[2], z + sizes[term] * row[3], end + 1
        free = start
        for letter, size in ((1, x), (2, y), (3, z)):
            if abs(size) > least:
                if free < end:
                    term, free = hit[order[free]], free + 1
                else:
                    if count == len(sizes):
                        raise MemoryError("the word has too many terms")
                    term, count = count, count + 1
                    letters[:, term] = letters[:, hit[order[start]]]
                letters[wire, term], sizes[term], keys[term] = letter, size, rests[order[start]] ^ codes[wire, letter]
        for place in range(free, end):
            dropped.append(hit[order[place]])
        start = end
    for term in sorted(dropped)[::-1]:
        count -= 1
        letters[:, term], keys[term], sizes[term] = letters[:, count], keys[count], sizes[count]
    return count


@numba.njit(cache=True)
def _value(wires: Any, tables: Any, word: Any, start: Any, codes: Any, least: float, room: Any) -> float:
    letters, keys, sizes = room
    letters[:, 0], keys[0], sizes[0], count = 0, 0, 1.0, 1
    for wire in word:
        letters[wire, 0] = Z
        keys[0] ^= codes[wire, Z]
    for step in range(len(wires) - 1, -1, -1):
        a, b = wires[step]
        if a == b:
            count = _turned(letters, keys, sizes, count, a, tables[step], codes, least)
            continue
        for term in range(count):
            first, second = letters[a, term], letters[b, term]
            if first or second:
                sizes[term] *= tables[step, first, second] * _SIGNS[4 * first + second]
                letters[a, term], letters[b, term] = divmod(_BEFORE[4 * first + second], 4)
                keys[term] ^= codes[a, first] ^ codes[a, letters[a, term]]
                keys[term] ^= codes[b, second] ^ codes[b, letters[b, term]]
    for wire in range(len(letters)):
        sizes[:count] *= np.array([1.0, 0.0, 0.0, start[wire]])[letters[wire, :count]]
    return sizes[:count].sum()


@lru_cache(maxsize=1)
def _room(width: int) -> tuple[Any, Any]:
    codes = np.random.default_rng(0).integers(2**63, size=(width, 4)) * np.array([0, 1, 1, 1])
    return codes, (np.zeros((width, MOST_TERMS), np.uint8), np.zeros(MOST_TERMS, np.int64), np.zeros(MOST_TERMS))


def value_of(word: Sequence[int], steps: Steps, start: Any, least: float) -> float:
    """Return the value of Z on some places. ``start`` is each place's <Z> at first. ``least`` is the threshold."""
    codes, room = _room(len(start))
    return _value(*steps, np.array(word), np.asarray(start, float), codes, least, room)
