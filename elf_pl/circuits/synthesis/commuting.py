"""The light cone that knows which gates commute.

The observable is carried backwards through the circuit as a list of Pauli words, of whose products it is always a
sum. A Clifford gate turns each word into another. Any other gate is dropped if it commutes with them all; otherwise
its own words join the list. So it does not matter how a turn is spelled: in CNOT, RZ, CNOT it is the RZ that is
found to commute, and the CNOTs then cancel. The state |0><0| is carried forwards in the same way.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np

from elf_pl.circuits.gates import FIXED, NEGLIGIBLE, Gate, Gates, inverse, matrix, rotation, wires_of
from elf_pl.circuits.synthesis.paulis import Word, set_bits
from elf_pl.circuits.synthesis.peephole import without_idle_runs
from elf_pl.circuits.synthesis.pruning import cancelled
from elf_pl.circuits.synthesis.tableau import Tableau, axis_of, is_clifford

MOST_EXPANDED_WIRES = 4  # a wider matrix is taken to commute with nothing on its wires


def z_words(wires: Iterable[int]) -> list[Word]:
    return [Word(0, 1 << wire) for wire in wires]


def about_axes(gate: Gate) -> Gates:
    """Return a ``Rot`` as turns about Z and Y, and any other gate as it is."""
    if gate.name != "Rot":
        return (gate,)
    (wire,), (first, tilt, last) = gate.wires, gate.params
    if abs(tilt) < NEGLIGIBLE:  # then only the sum of the other two means anything
        return (rotation("Z", wire, first + last),)
    if abs(abs(tilt) - math.pi) < NEGLIGIBLE:
        return rotation("Z", wire, first - last), Gate("PauliY", gate.wires)
    return rotation("Z", wire, first), rotation("Y", wire, tilt), rotation("Z", wire, last)


@cache
def pauli_matrices(width: int) -> dict[Word, Any]:
    """Return the matrix of each word on the first few wires."""
    letters = {(0, 0): np.eye(2), (1, 0): FIXED["PauliX"], (1, 1): FIXED["PauliY"], (0, 1): FIXED["PauliZ"]}
    return {
        Word(x, z): reduce(np.kron, [letters[x >> wire & 1, z >> wire & 1] for wire in range(width)])
        for x, z in itertools.product(range(2**width), repeat=2)
    }


@lru_cache(maxsize=1024)
def _expansion(entries: tuple[complex, ...], width: int) -> list[Word]:
    dense = np.reshape(entries, (2**width, -1))
    paulis = pauli_matrices(width).items()
    return [word for word, pauli in paulis if word.support and abs(np.vdot(pauli, dense)) > NEGLIGIBLE * 2**width]


def local_words(gate: Gate) -> list[Word]:
    """Return words of whose products a ``QubitUnitary`` is a sum. Bit i stands for the gate's wire i."""
    width = len(gate.wires)
    if width <= MOST_EXPANDED_WIRES:
        return _expansion(gate.params, width)
    entries = matrix(gate)
    diagonal = np.abs(entries - np.diag(np.diag(entries))).max() < NEGLIGIBLE
    return z_words(range(width)) + ([] if diagonal else [Word(1 << wire, 0) for wire in range(width)])


def on_wires(word: Word, wires: Sequence[int]) -> Word:
    return Word(*(sum(1 << wires[place] for place in set_bits(mask)) for mask in word))


@lru_cache(maxsize=2**14)
def _steps(gate: Gate) -> tuple[tuple[Gate, tuple[Word, ...] | None], ...]:
    """Return a gate's steps, the last one first, each with its own words. A Clifford step has None."""

    def words(step: Gate) -> tuple[Word, ...] | None:
        if step.name == "QubitUnitary":
            return tuple(on_wires(word, step.wires) for word in local_words(step))
        return None if is_clifford(step) else (axis_of(step),)

    return tuple((step, words(step)) for step in reversed(about_axes(gate)))


def _seen_by(words: Sequence[Word], gates: Gates, keep_cliffords: bool) -> Gates:
    """Drop the gates that commute with the words as those are carried backwards."""
    tableau, dropped = Tableau(words), False
    kept: list[Gate] = []
    for gate in reversed(gates):
        steps, needed = _steps(gate), []
        for step, own in steps:
            if own is None:
                if tableau.carry(step, backwards=True) or keep_cliffords:
                    needed.append(step)
            elif any(map(tableau.anticommuting, own)):
                needed.append(step)
                for word in own:
                    tableau.add(word)
        kept += [gate] if len(needed) == len(steps) else needed
        dropped |= len(needed) < len(steps)
    return without_idle_runs(cancelled(reversed(kept))) if dropped else gates


def within_cone(gates: Gates, words: Sequence[Word]) -> Gates:
    """Return those of the gates, applied to |0>, that can change the expectation of any product of the words."""
    # The Clifford gates that spell a dropped turn cancel only if none of them has been dropped on its own.
    for keep_cliffords in (True, False):
        gates = _seen_by(words, gates, keep_cliffords)
        gates = inverse(_seen_by(z_words(wires_of(gates)), inverse(gates), keep_cliffords))
    return gates
