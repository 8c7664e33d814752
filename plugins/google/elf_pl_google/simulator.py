"""An exact noisy simulator for circuits that repeat their moments."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile
from typing import Any

import cirq
import numpy as np

FUSED_QUBITS = 3  # up to this width all of a moment's noise is one matrix
MOST_QUBITS = 12

Channel = tuple[Any, list[int]]


def _act(channel: Channel, state: Any) -> Any:
    matrix, axes = channel
    order = axes + [axis for axis in range(state.ndim) if axis not in axes]
    moved = state.transpose(order)
    return (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape).transpose(np.argsort(order))


def _channel(op: cirq.Operation, qubits: Sequence[cirq.Qid]) -> Channel:
    axes = [qubits.index(qubit) for qubit in op.qubits]
    return cirq.kraus_to_superoperator(cirq.kraus(op)), axes + [len(qubits) + axis for axis in axes]


@lru_cache(maxsize=4096)
def _unitary(gate: cirq.Gate) -> Any:
    if not isinstance(gate, cirq.PhasedXZGate):
        matrix = cirq.unitary(gate)
    else:  # Cirq's own route to this matrix would take most of the run's time
        x, z, a = (np.pi * float(e) for e in (gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent))
        c, s = np.cos(x / 2), -1j * np.sin(x / 2)
        matrix = np.array([[c, s * np.exp(-1j * a)], [s * np.exp(1j * (z + a)), c * np.exp(1j * z)]])
    return np.einsum("ij,kl->ikjl", matrix, matrix.conj()).reshape(len(matrix) ** 2, -1)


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
            channels = [_channel(op.untagged, qubits) for op in operations if op.untagged not in moment.operations]
            if len(qubits) <= FUSED_QUBITS:
                whole = np.eye(4 ** len(qubits)).reshape((2,) * 2 * len(qubits) + (-1,))
                for channel in channels:
                    whole = _act(channel, whole)
                channels = [(whole.reshape(4 ** len(qubits), -1), list(range(2 * len(qubits))))]
            self._known[key] = channels
        return self._known[key]

    def probabilities(self, circuit: cirq.AbstractCircuit) -> Any:
        """Return the chance of each outcome of the final measurement, its first qubit highest."""
        qubits = tuple(sorted(circuit.all_qubits()))
        if len(qubits) > MOST_QUBITS:
            raise ValueError(f"a noisy simulation of {len(qubits)} qubits is too large; the limit is {MOST_QUBITS}")
        state = np.zeros((2,) * 2 * len(qubits), complex)
        state.flat[0] = 1
        places = {qubit: place for place, qubit in enumerate(qubits)}
        for index, moment in enumerate(circuit, 1):
            for op in moment if index < len(circuit) else ():
                axes = [places[qubit] for qubit in op.qubits]
                state = _act((_unitary(op.gate), axes + [len(qubits) + axis for axis in axes]), state)
            for channel in self._noise_of(moment, qubits):
                state = _act(channel, state)
        (measurement,) = circuit[-1]
        diagonal = np.diag(state.reshape(2 ** len(qubits), -1)).real.reshape((2,) * len(qubits))
        chances = np.einsum(diagonal, range(len(qubits)), [qubits.index(qubit) for qubit in measurement.qubits])
        return chances.clip(0).ravel() / chances.clip(0).sum()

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
