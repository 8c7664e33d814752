"""Gates for a circuit of Pauli rotations: a ladder of CNOTs for each, or a network in which they share their CNOTs."""

import math
import random
from collections.abc import Iterable, Sequence

from elf_pl.circuits.gates import Gate, cnot, flip, pair_count, rotation, wires_of
from elf_pl.circuits.synthesis.pauli_rotations import PauliCircuit
from elf_pl.circuits.synthesis.paulis import Word, onto_one_wire, set_bits
from elf_pl.circuits.synthesis.routes import Route
from elf_pl.circuits.synthesis.tableau import Tableau

SEARCH_WORK, MOST_ORDERS = 6000, 8  # rotations times wires over all tries; more give fewer CNOTs, and take longer
_NAMES = {"h": "Hadamard", "cx": "CNOT", "cz": "CZ"}
_QUARTER_TURNS = {"s": ("Z", 1), "sdg": ("Z", -1), "sx": ("X", 1), "sxdg": ("X", -1)}


def _read(gates: Iterable[Gate], tableau: Tableau, rows: Sequence[int], wires: Sequence[int]) -> Route:
    """Append the gates that turn each of the ``rows``, which commute, into Z on a wire of its own."""
    done = list(gates)
    measured: list[int] = []
    used = wires_of(done)
    in_zero = [wire for wire in wires if wire not in used and not tableau.x[wire] and not tableau.z[wire]]
    for row in rows:
        word, read = tableau.word(row), sum(1 << wire for wire in measured)
        if unread := word.support & ~read:
            steps, wire = onto_one_wire(Word(word.x, word.z & unread))
        else:  # the bit follows from those before it, and is written onto a wire in |0>
            steps, wire = [], in_zero.pop(0)
        steps += [cnot(other, wire) for other in set_bits(word.support & read)]
        for step in steps:
            tableau.carry(step)
        if tableau.sign(row) < 0:
            steps.append(flip(wire))
            tableau.carry(flip(wire))
        done += steps
        measured.append(wire)
    return Route(tuple(done), tuple(measured))


def ladder_cnots(circuit: PauliCircuit) -> int:
    return sum(2 * (turn.word.support.bit_count() - 1) for turn in circuit.rotations)


def as_ladders(circuit: PauliCircuit, wires: Sequence[int]) -> Route:
    """Give each rotation its own ladder. Two-qubit rotations then stay on their pairs, which suits a chip."""
    tableau = PauliCircuit([], circuit.readings).tableau()
    return _read((gate for turn in circuit.rotations for gate in turn.gates()), tableau, range(tableau.rows), wires)


def _rustiq(words: Sequence[Word], wires: Sequence[int]) -> Iterable[Gate | int]:
    """Yield Clifford gates that bring each word in turn onto one wire, and the word's index when it is there.

    The method is Rustiq (Goubault de Brugiere and Martiel, arXiv:2404.03280). It is given no angle, so it rounds none.
    """
    from qiskit.synthesis.evolution import synth_pauli_network_rustiq

    network = [
        ("".join(map(word.letter, wires)), list(range(len(wires))), float(number))
        for number, word in enumerate(words, 1)
    ]
    circuit = synth_pauli_network_rustiq(len(wires), network, upto_clifford=True)
    wire_of = dict(zip(circuit.qubits, wires))
    for item in circuit.data:
        on = tuple(wire_of[qubit] for qubit in item.qubits)
        if item.params:
            yield round(abs(item.params[0])) - 1
        elif item.name in _QUARTER_TURNS:
            axis, direction = _QUARTER_TURNS[item.name]
            yield rotation(axis, on[0], direction * math.pi / 2)
        else:
            yield Gate(_NAMES[item.name], on)


def as_network(circuit: PauliCircuit, wires: Sequence[int]) -> Route | None:
    """Let the rotations share their CNOTs, none of which is undone. Return None if their order could not be kept.

    The search is greedy and breaks ties by the order of the wires, so a small circuit is tried in several orders.
    """
    tableau, rng = circuit.tableau(), random.Random(0)
    used = [wire for wire in wires if tableau.x[wire] or tableau.z[wire]]
    tries = min(1 + SEARCH_WORK // max(len(circuit.rotations) * len(used), 1), MOST_ORDERS)
    orders = dict.fromkeys([tuple(used), *(tuple(rng.sample(used, len(used))) for _ in range(tries - 1))])
    found = (route for order in orders if (route := _network(circuit, wires, order)))
    return min(found, key=lambda route: pair_count(route.gates), default=None)


def _network(circuit: PauliCircuit, wires: Sequence[int], order: Sequence[int]) -> Route | None:
    tableau, count = circuit.tableau(), len(circuit.rotations)
    words = [word for word in tableau.words() if word.support]
    gates: list[Gate] = []
    waiting = (1 << count) - 1
    for step in _rustiq(words, order) if count else ():
        if isinstance(step, Gate):
            tableau.carry(step)
            gates.append(step)
        elif step < count:
            word, earlier = tableau.word(step), (1 << step) - 1
            if word.support.bit_count() != 1 or tableau.anticommuting(word) & waiting & earlier:
                return None
            (wire,) = set_bits(word.support)
            gates.append(rotation(word.letter(wire), wire, tableau.sign(step) * circuit.rotations[step].angle))
            waiting &= ~(1 << step)
    return None if waiting else _read(gates, tableau, range(count, tableau.rows), wires)
