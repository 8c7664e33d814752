"""A device whose one-qubit pulses all turn too far. It simulates the very gates that it is sent."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

import elf_pl as elf
from benchmarks.testbeds.simulator import Block, GateNoise, NoisySimulator
from elf_pl.circuits.gates import cnot

X, Y, Z = 1, 2, 3  # rows of a transfer matrix


@numba.njit(cache=True)
def _turn(matrix: Any, angle: float, start: int, end: int) -> None:
    cosine, sine = np.cos(angle), np.sin(angle)
    for column in range(4):
        a, b = matrix[start, column], matrix[end, column]
        matrix[start, column], matrix[end, column] = cosine * a - sine * b, sine * a + cosine * b


@numba.njit(cache=True)
def _steps(rows: Any, width: int, strength: float, kept: float, cnot: Any) -> tuple[Any, Any]:
    """Take a row for each gate: its first and its last wire, and its angles. Return matrices on pairs of wires."""
    count = width + np.sum(rows[:, 0] != rows[:, 1])
    matrices, places, step = np.empty((count, 1, 16, 16)), np.empty((count, 2), np.int64), 0
    waiting = [np.eye(4) for _ in range(width)]
    for row in rows:
        a, b = int(row[0]), int(row[1])
        if a == b:
            _turn(waiting[a], row[2], X, Y)
            _turn(waiting[a], row[3] * strength, Z, X)
            _turn(waiting[a], row[4], X, Y)
            waiting[a][X:] *= kept
        else:
            matrices[step, 0], places[step] = cnot @ np.kron(waiting[a], waiting[b]), (a, b)
            waiting[a], waiting[b], step = np.eye(4), np.eye(4), step + 1
    for wire in range(width):
        matrices[step + wire, 0], places[step + wire] = np.kron(waiting[wire], np.eye(4)), (wire, int(wire == 0))
    return matrices, places


class StrongPulses(NoisySimulator):
    """Each ``Rot`` is one pulse, which tilts by the share ``excess`` too much. It depolarises, as CNOTs do.

    With ``one_pulse`` it joins each run of one-qubit gates first, as a compiler would.
    """

    def __init__(self, cnot_error: float, excess: float, one_pulse: bool = False) -> None:
        super().__init__(GateNoise("depolarising", cnot_error))
        self.coherent, self.excess, self.one_pulse = True, excess, one_pulse

    def _state_and_flips(self, circuit: elf.Circuit) -> tuple[Any, Sequence[int]]:
        """The flips of the readout are among its gates."""
        place = {wire: index for index, wire in enumerate(circuit.wires)}
        blocks = circuit.merged_blocks() if self.one_pulse else circuit.blocks()
        rows = [
            (place[wires[0]], place[wires[-1]], *(angles or (0, 0, 0)))
            for gates, repeats in blocks
            for _, wires, angles in gates * repeats
        ]
        kept, entangler = self._one_qubit_fading()[Z, 0], self._entangler(cnot(0, 1), added=False)[0]
        matrices, places = _steps(np.array(rows, float).reshape(-1, 5), len(place), 1 + self.excess, kept, entangler)
        state = self._start(circuit.wires)
        self._apply(state, Block(matrices, places, np.zeros(len(places), int)), 1, False, np.random.default_rng(0))
        return state, ()
