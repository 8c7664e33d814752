"""Noisy devices of 50 to 100 wires: Stim for Clifford circuits, and pauli-prop for an Ising ring."""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
import stim
from pauli_prop import circuit_to_rotation_gates, propagate_through_rotation_gates
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp
from qiskit_aer.noise import PauliLindbladError

import elf_pl as elf
from benchmarks.testbeds.simulator import ONE_QUBIT_SHARE, GateNoise, beside
from elf_pl._trials import CopyTrial
from elf_pl.circuits.folds import FoldedCircuit
from elf_pl.circuits.gates import Gate, matrix

MOST_TERMS, SMALLEST_TERM = 50_000, 1e-7  # of a propagated word


def _misread(bits: Any, readout: tuple[float, float], rng: np.random.Generator) -> dict[str, int]:
    return elf.tally(bits ^ (rng.random(bits.shape) < np.where(bits, readout[1], readout[0])))


@cache
def _clifford(params: tuple[float, ...]) -> list[str]:
    """Return Stim's names for a ``Rot``. It raises if that is no Clifford gate."""
    tableau = stim.Tableau.from_unitary_matrix(matrix(Gate("Rot", (0,), params)), endian="big")
    return [step.name for step in tableau.to_circuit() for _ in step.targets_copy()]


class StimDevice(elf.Backend):
    """Runs the very gates that it is sent, under the Pauli noise of ``simulator.py``."""

    coherent = False
    price = elf.Price(round=2.0, shot=2.6e-4, gate=1e-7)

    def __init__(self, noise: GateNoise) -> None:
        self.noise, self._channel = noise, cache(self._find_channel)

    def _find_channel(self, pair: tuple[int, ...]) -> str:
        return ",".join(f"{np.linalg.norm(kraus) ** 2 / 4:.6g}" for kraus in self.noise.kraus(pair)[1:])

    def _lines(self, gate: Gate, wires: Sequence[int]) -> Iterator[str]:
        noise, on = self.noise, " ".join(map(str, gate.wires))
        if len(gate.wires) == 1:
            yield from (f"{name} {on}" for name in _clifford(gate.params))
            yield f"DEPOLARIZE1({ONE_QUBIT_SHARE * noise.error}) {on}"
        else:
            yield from (f"CX {on}", f"PAULI_CHANNEL_2({self._channel(gate.wires)}) {on}")
            yield from (f"Z_ERROR({noise.neighbours * noise.error}) {wire}" for wire in beside(gate, wires))

    def run(self, circuits: Sequence[elf.Circuit]) -> Iterator[dict[str, int]]:
        for circuit in circuits:
            lines = [f"X_ERROR({self.noise.wrong_start(wire)}) {wire}" for wire in circuit.wires]
            lines += [line for gate in circuit.gates() for line in self._lines(gate, circuit.wires)]
            lines.append("M " + " ".join(map(str, circuit.measured)))
            bits = stim.Circuit("\n".join(lines)).compile_sampler(seed=circuit.seed).sample(circuit.shots)
            yield _misread(bits, self.noise.readout, np.random.default_rng(circuit.seed))


def mirror(wires: int, depth: int, rng: np.random.Generator) -> tuple[list[Any], Any]:
    """Return random Clifford bricks, flips of random wires before them, and their inverse; and each wire's <Z>."""
    half = []
    for layer in range(depth):
        half += [gate(wire) for wire in range(wires) for gate in (qml.H, qml.S, qml.H) if rng.integers(2)]
        half += [qml.CNOT([wire, wire + 1]) for wire in range(layer % 2, wires - 1, 2)]
    flipped = rng.integers(2, size=wires)
    return [*map(qml.X, np.flatnonzero(flipped).tolist()), *half, *map(qml.adjoint, half[::-1])], 1 - 2 * flipped


class IsingRing(NamedTuple):
    """Trotter steps of a ring with an XX coupling in a Z field, from all spins up. The angles are those of a step."""

    wires: int
    steps: int
    coupling: float
    field: float

    def bonds(self) -> list[list[int]]:
        return [[wire, (wire + 1) % self.wires] for first in (0, 1) for wire in range(first, self.wires, 2)]

    def prep(self) -> list[Any]:
        turns = [qml.RZ(self.field, wire) for wire in range(self.wires)]
        return [*turns, *(qml.IsingXX(self.coupling, bond) for bond in self.bonds())] * self.steps

    def one_pass(self, sign: int, error: float) -> QuantumCircuit:
        """Return the prep, or its inverse, with the depolarising noise of two CNOTs on each bond."""
        pairs = PauliList(["".join(word) for word in itertools.product("IXYZ", repeat=2)][1:])
        noise = PauliLindbladError(pairs, [-2 * math.log(1 - 16 / 15 * error) / 16] * 15)
        circuit = QuantumCircuit(self.wires)
        for on in [*([wire] for wire in range(self.wires)), *self.bonds()][::sign] * self.steps:
            if len(on) == 1:
                circuit.rz(sign * self.field, *on)
                continue
            circuit.rxx(sign * self.coupling, *on)
            if error:
                circuit.append(noise, on)
        return circuit


@cache
def _carried_back(ring: IsingRing, passes: int, error: float) -> list[SparsePauliOp]:
    """Return Z on wires 0 and 1, carried back through passes of which the last is forward. The rest are shifts."""
    words = [SparsePauliOp.from_sparse_list([("Z", [wire], 1.0)], ring.wires) for wire in (0, 1)]
    if not passes:
        return words
    gates = circuit_to_rotation_gates(ring.one_pass(1 if passes % 2 else -1, error))
    later = _carried_back(ring, passes - 1, error)
    return [propagate_through_rotation_gates(word, gates, MOST_TERMS, SMALLEST_TERM, "h")[0] for word in later]


def magnetisations(ring: IsingRing, passes: int, error: float, start: Any) -> Any:
    """Return each wire's <Z> after some passes, from a state in which it is ``start``."""
    words, found = _carried_back(ring, passes, error), np.zeros(ring.wires)
    for wire in range(ring.wires):
        word = words[wire % 2]
        diagonal, shifted = ~word.paulis.x.any(axis=1), np.roll(start, wire % 2 - wire)
        found[wire] = word.coeffs.real[diagonal] @ np.where(word.paulis.z[diagonal], shifted, 1).prod(axis=1)
    return found


class IsingDevice(elf.Backend):
    """A stand-in for hardware that runs one ring. Each bit has its exact chance, and is drawn apart from the others.

    It builds every circuit's gates, as a real backend must. Its noise is that of the two-qubit gates that it is sent.
    ``seconds`` is the time spent on simulating them.
    """

    coherent = equal_shots = True
    price = StimDevice.price

    def __init__(self, ring: IsingRing, noise: GateNoise) -> None:
        self.ring, self.noise, self.seconds = ring, noise, 0.0

    def _bits(self, circuit: FoldedCircuit, pairs: int, rng: np.random.Generator) -> Any:
        ring, trial, measured = self.ring, circuit.trial, list(circuit.measured)
        wrong = np.array([self.noise.wrong_start(wire) for wire in range(ring.wires)])
        if isinstance(trial, CopyTrial):
            bits = rng.random((circuit.shots, len(measured))) < wrong[measured]
            for _ in range(trial.cnots):
                bits[:, 1::2] ^= bits[:, 0::2]
                fails = np.repeat(rng.random((circuit.shots, len(measured) // 2)) < 16 / 15 * self.noise.error, 2, 1)
                bits ^= fails & (rng.random(bits.shape) < 0.5)
            return bits
        error = self.noise.error * pairs / max(2 * ring.wires * ring.steps * trial.passes, 1)
        start = (1 - 2 * wrong) * np.where(np.isin(range(ring.wires), circuit.started_in_one), -1, 1)
        chances = (1 - magnetisations(ring, trial.passes, round(error, 12), start)[measured]) / 2
        return (rng.random((circuit.shots, len(measured))) < chances) ^ np.isin(measured, circuit.flipped_last)

    def run(self, circuits: Sequence[elf.Circuit]) -> Iterator[dict[str, int]]:
        for circuit in circuits:
            assert isinstance(circuit, FoldedCircuit)
            pairs = sum(len(gate.wires) == 2 for gate in circuit.gates("CZ"))
            rng, start = np.random.default_rng(circuit.seed), time.process_time()
            counts = _misread(self._bits(circuit, pairs, rng), self.noise.readout, rng)
            self.seconds += time.process_time() - start
            yield counts
