"""Noisy devices of 50 to 127 wires. They run the very gates that they are sent, under the noise of ``simulator.py``."""

import time
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import stim

import elf_pl as elf
from benchmarks.testbeds.pauli_paths import noisy_steps, value_of
from benchmarks.testbeds.simulator import ONE_QUBIT_SHARE, GateNoise, beside
from benchmarks.testbeds.tariffs import BY_THE_JOB
from elf_pl.circuits.folds import FoldedCircuit
from elf_pl.circuits.gates import Gate, matrix, wires_of
from elf_pl.circuits.layers import Pass

SMALLEST_TERM = 3e-5  # of a word that is carried backwards


@cache
def _clifford(params: tuple[float, ...]) -> list[str]:
    """Return Stim's names for a ``Rot``. It raises if that is no Clifford gate."""
    tableau = stim.Tableau.from_unitary_matrix(matrix(Gate("Rot", (0,), params)), endian="big")
    return [step.name for step in tableau.to_circuit() for _ in step.targets_copy()]


def sent(circuit: elf.Circuit) -> list[Pass]:
    """Return the gates that a device gets, the flips of the readout last. It knows which of them repeat others."""
    blocks = [gates * repeats for gates, repeats in circuit.blocks()]
    added = [own.added for own in circuit.passes()] if isinstance(circuit, FoldedCircuit) else []
    return [Pass(gates, number < len(added) and added[number]) for number, gates in enumerate(blocks)]


class StimDevice(elf.Backend):
    """Runs Clifford circuits."""

    coherent, local, price = False, True, BY_THE_JOB

    def __init__(self, noise: GateNoise) -> None:
        self.noise, self._channel = noise, cache(self._find_channel)

    def _find_channel(self, pair: tuple[int, ...], added: bool) -> str:
        kraus = self.noise.kraus(pair, self.noise.repeated if added else 1.0)
        return ",".join(f"{np.linalg.norm(own) ** 2 / 4:.6g}" for own in kraus[1:])

    def _lines(self, gates: Sequence[Gate], added: bool, wires: Sequence[int]) -> Iterator[str]:
        noise = self.noise
        for gate in gates:
            on = " ".join(map(str, gate.wires))
            if len(gate.wires) == 1:
                yield from (f"{name} {on}" for name in _clifford(gate.params))
                yield f"DEPOLARIZE1({ONE_QUBIT_SHARE * noise.error}) {on}"
            else:
                yield from (f"CX {on}", f"PAULI_CHANNEL_2({self._channel(gate.wires, added)}) {on}")
                disturbed = beside(gate, wires) if noise.neighbours else ()
                yield from (f"Z_ERROR({noise.neighbours * noise.error}) {wire}" for wire in disturbed)
        if noise.idle and (busy := wires_of(gate for gate in gates if len(gate.wires) == 2)):
            yield f"Z_ERROR({noise.idle * noise.error}) " + " ".join(map(str, set(wires) - busy))

    def bits(self, circuit: elf.Circuit, passes: Sequence[Pass], rng: np.random.Generator) -> Any:
        """Return a row for each shot, before the errors of reading."""
        lines = [f"X_ERROR({self.noise.wrong_start(wire)}) {wire}" for wire in circuit.wires]
        lines += [line for gates, added in passes for line in self._lines(gates, added, circuit.wires)]
        lines.append("M " + " ".join(map(str, circuit.measured)))
        return stim.Circuit("\n".join(lines)).compile_sampler(seed=circuit.seed).sample(circuit.shots)

    def run(self, circuits: Sequence[elf.Circuit]) -> Iterator[dict[str, int]]:
        up, down = self.noise.readout
        for circuit in circuits:
            rng = np.random.default_rng(circuit.seed)
            bits = self.bits(circuit, sent(circuit), rng)
            bits |= rng.random((circuit.shots, 1)) > (1 - self.noise.leak) ** circuit.two_qubit_gates
            yield elf.tally(bits ^ (rng.random(bits.shape) < np.where(bits, down, up)))


class PathDevice(StimDevice):
    """Runs any prep whose Z words stay a sum of few Paulis. Each bit has its exact chance, but is drawn on its own.

    A twirl changes no chance under Pauli noise, so one twirl stands for all. ``seconds`` is its time for simulating.
    """

    def __init__(self, noise: GateNoise, twirled: bool = True) -> None:
        super().__init__(noise)
        self.coherent, self.seconds = twirled, 0.0
        self._values: dict[Any, Any] = {}

    def values(self, circuit: FoldedCircuit, passes: Sequence[Pass]) -> Any:
        """Return each measured wire's <Z> before the readout's flips."""
        if (key := (circuit.program, circuit.trial)) not in self._values:
            steps = noisy_steps(passes[:-1], circuit.wires, self.noise)
            start = [1 - 2 * self.noise.wrong_start(wire) for wire in circuit.wires]
            places = map(circuit.wires.index, circuit.measured)
            self._values[key] = np.array([value_of([place], steps, start, SMALLEST_TERM) for place in places])
        return self._values[key]

    def bits(self, circuit: elf.Circuit, passes: Sequence[Pass], rng: np.random.Generator) -> Any:
        assert isinstance(circuit, FoldedCircuit)
        start = time.process_time()
        if circuit.trial.starts_with_the_prep:
            flipped = np.isin(circuit.measured, circuit.flipped_last)
            kept = np.where(flipped, -(1 - 4 / 3 * ONE_QUBIT_SHARE * self.noise.error), 1.0)
            bits = rng.random((circuit.shots, circuit.bits)) < (1 - kept * self.values(circuit, passes)) / 2
        else:
            bits = super().bits(circuit, passes, rng)
        self.seconds += time.process_time() - start
        return bits
