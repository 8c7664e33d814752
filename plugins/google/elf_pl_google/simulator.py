"""An exact noisy simulator for circuits that repeat their moments."""

from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

FUSED_QUBITS = 3  # up to this width a whole noisy moment is one matrix
MOST_QUBITS = 12
MOST_MOMENTS = 20_000  # kept before the cache is emptied

Channel = tuple[Any, list[int]]


def _act(channel: Channel, state: Any) -> Any:
    matrix, axes = channel
    order = axes + [axis for axis in range(state.ndim) if axis not in axes]
    moved = state.transpose(order)
    return (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape).transpose(np.argsort(order))


class RepeatingSimulator(cirq.Sampler):
    """Samples what ``cirq.DensityMatrixSimulator(noise=noise)`` does, working out each distinct moment's noise once.

    The noise of a moment must not depend on its neighbours, and a circuit must end in its only measurement.
    """

    def __init__(self, noise: cirq.NoiseModel, seed: int | None = None) -> None:
        self.noise, self.rng = noise, np.random.default_rng(seed)
        self._moments: dict[Any, list[Channel]] = {}
        self._matrices: dict[Any, Any] = {}

    def _channels(self, moment: cirq.Moment, qubits: tuple[cirq.Qid, ...]) -> list[Channel]:
        if (moment, qubits) not in self._moments:
            if len(self._moments) > MOST_MOMENTS:
                self._moments, self._matrices = {}, {}
            # Google's model gives idle noise only to qubits that the circuit uses, so a spare moment names them all.
            spare = cirq.Moment(cirq.X.on_each(qubits))
            noisy = list(cirq.Circuit.from_moments(spare, moment).with_noise(self.noise))
            if qubits not in self._moments:
                self._moments[qubits] = list(cirq.Circuit(spare).with_noise(self.noise))  # type: ignore[arg-type]
            operations = [op.untagged for later in noisy[len(self._moments[qubits]) :] for op in later]
            if cirq.is_measurement(moment):
                operations = _before_measurement(operations)
            channels = [self._channel(op, qubits) for op in operations]
            if len(qubits) <= FUSED_QUBITS:
                whole = np.eye(4 ** len(qubits)).reshape((2,) * 2 * len(qubits) + (-1,))
                for channel in channels:
                    whole = _act(channel, whole)
                channels = [(whole.reshape(4 ** len(qubits), -1), list(range(2 * len(qubits))))]
            self._moments[moment, qubits] = channels
        return self._moments[moment, qubits]

    def _channel(self, op: cirq.Operation, qubits: Sequence[cirq.Qid]) -> Channel:
        key = op.gate if isinstance(op.gate, cirq.DepolarizingChannel) else None  # these are slow to expand
        if key is None or key not in self._matrices:
            self._matrices[key] = cirq.kraus_to_superoperator(cirq.kraus(op))
        axes = [qubits.index(qubit) for qubit in op.qubits]
        return self._matrices[key], axes + [len(qubits) + axis for axis in axes]

    def probabilities(self, circuit: cirq.AbstractCircuit) -> Any:
        """Return the chance of each outcome of the final measurement, its first qubit highest."""
        qubits = tuple(sorted(circuit.all_qubits()))
        if len(qubits) > MOST_QUBITS:
            raise ValueError(f"a noisy simulation of {len(qubits)} qubits is too large; the limit is {MOST_QUBITS}")
        state = np.zeros((2,) * 2 * len(qubits), complex)
        state.flat[0] = 1
        for moment in circuit:
            for channel in self._channels(moment, qubits):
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


def _before_measurement(operations: list[cirq.Operation]) -> list[cirq.Operation]:
    return operations[: next(index for index, op in enumerate(operations) if cirq.is_measurement(op))]
