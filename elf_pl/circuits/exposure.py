"""How many gates can spoil a measured word: far fewer, in a wide circuit, than its light cone holds.

The word is carried backwards as one random Pauli path. At a one-qubit gate its letter turns into another with the
square of their overlap. A gate's error matters where the path has a letter on one of its wires.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from elf_pl._jit import compiled
from elf_pl.circuits.gates import FIXED, ZZ, Gates, matrix, wires_of
from elf_pl.circuits.synthesis.lowering import merged

PATHS = 256  # over all words together
_X, _Z = 1, 2  # the bits of a letter
_LETTERS = np.array([FIXED["PauliX"], FIXED["PauliZ"], FIXED["PauliY"]])


@compiled
def _walk(paths: Any, places: Any, chances: Any, kicks: Any) -> float:
    """Return the mean number of two-qubit gates met. A one-qubit gate has the same place twice.

    ``kicks`` has the chance that a ZZ gate changes a path that does not commute with it, and is negative for a CNOT.
    """
    np.random.seed(0)
    met = 0
    for letters in paths:
        for step in range(len(places) - 1, -1, -1):
            a, b = places[step]
            if a != b and (letters[a] or letters[b]):
                met += 1
                if kicks[step] < 0:
                    letters[b] ^= letters[a] & _X
                    letters[a] ^= letters[b] & _Z
                elif (letters[a] ^ letters[b]) & _X and np.random.random() < kicks[step]:
                    letters[a] ^= _Z
                    letters[b] ^= _Z
            elif letters[a]:
                draw, below = np.random.random(), chances[step, letters[a] - 1]
                letters[a] = 1 if draw < below[0] else 2 if draw < below[1] else 3
    return met / len(paths)


def gates_met(gates: Gates, words: Sequence[Collection[int]]) -> float:
    """Return the mean number of two-qubit gates that the paths of some Z words meet. A word is given by its wires."""
    gates = merged(gates)
    if not gates or not words:
        return 0.0
    place = {wire: index for index, wire in enumerate(sorted(wires_of(gates).union(*words)))}
    paths = np.zeros((PATHS, len(place)), np.int64)
    for index, letters in enumerate(paths):
        letters[[place[wire] for wire in words[index * len(words) // PATHS]]] = _Z
    turns = np.array([matrix(gate) if len(gate.wires) == 1 else np.eye(2) for gate in gates])
    overlaps = np.einsum("gba,ibc,gcd,jda->gij", turns.conj(), _LETTERS, turns, _LETTERS, optimize=True).real / 2
    places = np.array([(place[gate.wires[0]], place[gate.wires[-1]]) for gate in gates])
    kicks = np.array([np.sin(gate.params[0]) ** 2 if gate.name == ZZ else -1.0 for gate in gates])
    return float(_walk(paths, places, np.ascontiguousarray(np.cumsum(overlaps**2, axis=2)), kicks))
