"""An exact noisy simulator for circuits that repeat their moments."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import takewhile
from typing import Any

import cirq
import numpy as np

from elf_pl.plugin import MixedState, transfer_matrix

MOST_QUBITS = 12

Channel = tuple[Any, list[int]]  # a Pauli transfer matrix, and the places of its qubits


@lru_cache(maxsize=4096)
def _transfer(gate: cirq.Gate) -> Any:
    return transfer_matrix(cirq.kraus(gate))


def _joined(channels: Iterable[Channel]) -> list[Channel]:
    """Multiply together the channels that follow one another on the same qubits."""
    done: list[Channel] = []
    for matrix, places in channels:
        last = next((index for index in reversed(range(len(done))) if set(done[index][1]) & set(places)), None)
        if last is not None and done[last][1] == places:
            done[last] = matrix @ done[last][0], places
        else:
            done.append((matrix, places))
    return done


class RepeatingSimulator(cirq.Sampler):
    """Samples what ``cirq.DensityMatrixSimulator(noise=noise)`` does, working out each kind of moment's noise once.

    A moment's noise must follow its gates (or precede its measurement), and depend only on their types and qubits.
    A circuit must end in its only measurement.
    """

    def __init__(self, noise: cirq.NoiseModel, seed: int | None = None) -> None:
        self.noise, self.rng = noise, np.random.default_rng(seed)
        self._known: dict[Any, list[Channel]] = {}

    def _noise_of(self, moment: cirq.Moment, qubits: tuple[cirq.Qid, ...]) -> list[Channel]:
        key = frozenset((type(op.gate), op.qubits) for op in moment), qubits
        if key not in self._known:
            # Google's model gives idle noise only to qubits that the circuit uses, so a spare moment names them all.
            spare = cirq.Circuit(cirq.X.on_each(qubits))
            noisy = (spare + cirq.Circuit(moment)).with_noise(self.noise)[len(spare.with_noise(self.noise)) :]
            operations = list(takewhile(lambda op: not cirq.is_measurement(op), noisy.all_operations()))
            self._known[key] = _joined(
                (transfer_matrix(cirq.kraus(op)), [qubits.index(qubit) for qubit in op.qubits])
                for op in operations
                if op.untagged not in moment.operations
            )
        return self._known[key]

    def probabilities(self, circuit: cirq.AbstractCircuit) -> Any:
        """Return the chance of each outcome of the final measurement, its first qubit highest."""
        qubits = tuple(sorted(circuit.all_qubits()))
        if len(qubits) > MOST_QUBITS:
            raise ValueError(f"a noisy simulation of {len(qubits)} qubits is too large; the limit is {MOST_QUBITS}")
        state, places = MixedState(len(qubits)), {qubit: place for place, qubit in enumerate(qubits)}
        for index, moment in enumerate(circuit, 1):
            for op in moment if index < len(circuit) else ():
                state.apply(_transfer(op.gate), [places[qubit] for qubit in op.qubits])
            for channel in self._noise_of(moment, qubits):
                state.apply(*channel)
        (measurement,) = circuit[-1]
        return state.chances([places[qubit] for qubit in measurement.qubits])

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> list[cirq.Result]:
        (measurement,) = program[-1]
        chances = self.probabilities(program)
        outcomes = self.rng.choice(len(chances), (repetitions, 1), p=chances)
        bits = (outcomes >> np.arange(len(measurement.qubits))[::-1] & 1).astype(np.int8)
        return [
            cirq.ResultDict(params=cirq.ParamResolver(), measurements={cirq.measurement_key_name(measurement): bits})
        ]
