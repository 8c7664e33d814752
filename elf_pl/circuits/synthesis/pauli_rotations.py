"""A circuit as rotations about Pauli words, with all of its Clifford gates moved into what is measured.

In this form nothing depends on how a gate was spelled. Rotations can be merged or dropped by their words alone, and
wires that the circuit's symmetries make redundant can be removed.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from elf_pl.circuits.gates import NEGLIGIBLE, Gate, Gates, cnot, inverse, matrix, rotation
from elf_pl.circuits.synthesis.commuting import about_axes, local_words, on_wires, pauli_matrices, z_words
from elf_pl.circuits.synthesis.lowering import lowered
from elf_pl.circuits.synthesis.paulis import Word, onto_one_wire, set_bits
from elf_pl.circuits.synthesis.tableau import Tableau, axis_of, is_clifford


class Rotation(NamedTuple):
    """exp(-i angle word / 2)."""

    word: Word
    angle: float

    def gates(self) -> Gates:
        """Return a ladder of CNOTs that gathers the word on one wire, a turn of that wire, and the ladder undone."""
        ladder, wire = onto_one_wire(self.word)
        if self.word.support.bit_count() == 1:
            return (rotation(self.word.letter(wire), wire, self.angle),)
        return (*ladder, rotation("Z", wire, self.angle), *inverse(ladder))


class RotationForm(NamedTuple):
    """What one measured bit stands for: ``sign`` times ``word``."""

    word: Word
    sign: int


class PauliCircuit(NamedTuple):
    """Rotations that are applied to |0>, and commuting words that are then measured."""

    rotations: list[Rotation]
    readings: list[RotationForm]

    def tableau(self) -> Tableau:
        """Return the words as rows: first the rotations', then the readings' with their signs."""
        tableau = Tableau(turn.word for turn in self.rotations)
        for reading in self.readings:
            tableau.add(reading.word, reading.sign < 0)
        return tableau


def _commuting_rotations(gate: Gate) -> list[Rotation] | None:
    """Return a two-qubit matrix as rotations, if it is a sum of commuting words, as ZZ**t and CZ**t are."""
    words = local_words(gate)
    if any(a.anticommutes(b) for a, b in itertools.combinations(words, 2)):
        return None
    if len(words) == 2:  # and their product, to make a group
        words = [*words, Word(words[0].x ^ words[1].x, words[0].z ^ words[1].z)]
    paulis = [pauli_matrices(2)[word] for word in words]
    # Unequal weights tell the words' joint eigenspaces apart.
    _, basis = np.linalg.eigh(sum((2**place * pauli for place, pauli in enumerate(paulis)), np.zeros((4, 4))))
    phases = np.angle(np.diag(basis.conj().T @ matrix(gate) @ basis))
    phases = np.where(phases < -np.pi + NEGLIGIBLE, np.pi, phases)  # equal eigenvalues must get equal phases
    logarithm = basis * phases @ basis.conj().T
    return [
        Rotation(on_wires(word, gate.wires), -np.vdot(pauli, logarithm).real / 2) for word, pauli in zip(words, paulis)
    ]


def _elementary(gates: Gates) -> Iterator[Gate]:
    """Yield the gates as Clifford gates and turns about X, Y and Z."""
    for gate in gates:
        if gate.name != "QubitUnitary":
            yield from about_axes(gate)
        elif len(gate.wires) == 2 and (turns := _commuting_rotations(gate)) is not None:
            yield from (step for turn in turns for step in turn.gates())
        else:
            yield from _elementary(lowered([gate]))


def pauli_circuit(gates: Gates, measured: Sequence[int]) -> PauliCircuit:
    """Return the rotations that can change the outcomes on the ``measured`` wires, with a reading for each of those."""
    tableau, angles = Tableau(z_words(measured)), []
    for gate in reversed(list(_elementary(gates))):
        if is_clifford(gate):
            tableau.carry(gate, backwards=True)
        elif tableau.anticommuting(axis_of(gate)):
            tableau.add(axis_of(gate))
            angles.append(gate.params[0])
    words = tableau.words()
    readings = [RotationForm(words[row], tableau.sign(row)) for row in range(len(measured))]
    turns = [Rotation(words[row], tableau.sign(row) * angle) for row, angle in enumerate(angles, len(measured))]
    return _reduced(PauliCircuit(turns[::-1], readings))


def _reduced(circuit: PauliCircuit) -> PauliCircuit:
    while True:
        before = len(circuit.rotations)
        circuit = _without_unmoved_wires(circuit)
        turns = _merged(circuit.rotations)
        turns = _seen_by([reading.word for reading in circuit.readings], turns[::-1])[::-1]
        turns = _seen_by(z_words(set_bits(_moved_wires(circuit))), turns)
        circuit = PauliCircuit(turns, circuit.readings)
        if len(turns) == before:
            return circuit


def _seen_by(words: Sequence[Word], turns: Sequence[Rotation]) -> list[Rotation]:
    """Drop the rotations that commute with the words and with all that were kept before them."""
    tableau, kept = Tableau(words), []
    for turn in turns:
        if tableau.anticommuting(turn.word):
            tableau.add(turn.word)
            kept.append(turn)
    return kept


def _merged(turns: Sequence[Rotation]) -> list[Rotation]:
    """Add up rotations about the same word, where all that lies between them commutes with it."""
    tableau = Tableau()
    latest: dict[Word, int] = {}
    kept: list[Rotation] = []
    for word, angle in turns:
        if word in latest and not tableau.anticommuting(word) >> latest[word]:
            kept[latest[word]] = Rotation(word, kept[latest[word]].angle + angle)
        else:
            latest[word] = len(kept)
            tableau.add(word)
            kept.append(Rotation(word, angle))
    return [turn for turn in kept if abs(turn.angle) > NEGLIGIBLE]


def _moved_wires(circuit: PauliCircuit) -> int:
    moved = 0
    for turn in circuit.rotations:
        moved |= turn.word.x
    return moved


def _without_unmoved_wires(circuit: PauliCircuit) -> PauliCircuit:
    """Drop each Z on a wire that is still in |0>, where it is 1."""
    moved, turns = 0, []
    for word, angle in circuit.rotations:
        moved |= word.x
        turns.append(Rotation(Word(word.x, word.z & moved), angle))
    for reading in circuit.readings:
        moved |= reading.word.x
    return PauliCircuit(turns, [RotationForm(Word(word.x, word.z & moved), sign) for word, sign in circuit.readings])


def tapered(circuit: PauliCircuit) -> PauliCircuit:
    """Remove each wire whose bit is always the parity of others, as when the circuit conserves particles.

    CNOTs before the circuit are free, since they do nothing to |0>. They are chosen to leave such wires in |0>.
    """
    tableau = circuit.tableau()
    pivots: dict[int, tuple[int, int]] = {}  # by its last row: a sum of independent wires' columns, and those wires
    for wire in sorted(tableau.x):
        column, others = tableau.x[wire], 0
        while column.bit_length() in pivots:
            pivot, summed = pivots[column.bit_length()]
            column, others = column ^ pivot, others ^ summed
        if column:
            pivots[column.bit_length()] = column, others | 1 << wire
            continue
        for other in set_bits(others):
            tableau.carry(cnot(other, wire))
    words, first = tableau.words(), len(circuit.rotations)
    turns = [Rotation(words[row], tableau.sign(row) * turn.angle) for row, turn in enumerate(circuit.rotations)]
    return _reduced(
        PauliCircuit(turns, [RotationForm(words[row], tableau.sign(row)) for row in range(first, len(words))])
    )
