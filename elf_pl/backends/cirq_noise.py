"""The noise model of one of Cirq's simulators: see ``noise_models.py``."""

import itertools
from collections.abc import Sequence
from typing import Any

import cirq

from elf_pl.backends.noise_models import digest_of, refuse_noise_that_never_fires

TRIED_QUBITS = cirq.LineQubit.range(4)
EXPONENT = 0.3
# The first of each is the gate that is sent.
ONE_QUBIT = {
    "cirq.PhasedXZGate": cirq.PhasedXZGate(x_exponent=0.5, z_exponent=EXPONENT, axis_phase_exponent=EXPONENT),
    "cirq.rx": cirq.rx(EXPONENT),
    "cirq.ry": cirq.ry(EXPONENT),
    "cirq.rz": cirq.rz(EXPONENT),
    **{repr(gate): gate for gate in (cirq.X, cirq.Y, cirq.Z, cirq.H)},
}
TWO_QUBIT = {repr(gate): gate for gate in (cirq.CNOT, cirq.CZ, cirq.ZZ, cirq.XX, cirq.ISWAP, cirq.SWAP)}


def _added(noise: cirq.NoiseModel, operations: Sequence[cirq.Operation]) -> list[cirq.Operation]:
    """Return what the model adds to some operations. One that is made for other qubits or gates may raise instead."""
    try:
        noisy = cirq.Circuit(noise.noisy_moments([cirq.Moment(op) for op in operations], TRIED_QUBITS))
    except Exception:  # a run on its own qubits will show any error that matters
        return []
    return [op for op in noisy.all_operations() if op.untagged not in operations]


def _on_each(gate: cirq.Gate) -> list[cirq.Operation]:
    return [gate.on(*qubits) for qubits in itertools.permutations(TRIED_QUBITS, gate.num_qubits())]


def check(noise: cirq.NoiseModel) -> None:
    for gates in (ONE_QUBIT, TWO_QUBIT):
        noisy = [name for name, gate in gates.items() if _added(noise, _on_each(gate))]
        refuse_noise_that_never_fires(noisy, [next(iter(gates))])


def digest(noise: Any) -> str:
    sent = [op for gates in (ONE_QUBIT, TWO_QUBIT) for op in _on_each(next(iter(gates.values())))]
    return digest_of(noise, _added(noise, [*sent, cirq.measure(*TRIED_QUBITS)]))
