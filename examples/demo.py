"""Estimate the ground-state energy of H2 to chemical accuracy, on Cirq."""

import sys
from pathlib import Path

import numpy as np
import pennylane as qml

import elf_pl as elf

PRECISION = 1.6e-3  # Hartree

prep = elf.load_circuit(Path(__file__).with_name("h2.qasm"))
hamiltonian = elf.load_observable(Path(__file__).with_name("h2.txt"))
result = elf.estimate(prep, hamiltonian, PRECISION, backend="cirq", seed=0, progress=sys.stderr.isatty())

# For comparison only: the exact value, and what sampling needs at best (commuting groups, optimal shots).
wires = range(4)
state = qml.matrix(prep, wire_order=wires)[:, 0]
weights, words = hamiltonian.terms()
spread = 0.0
for group, shares in zip(*qml.pauli.group_observables(words, weights, "commuting")):
    moved = qml.matrix(qml.dot(shares, group), wire_order=wires) @ state
    spread += np.linalg.norm(moved - np.vdot(state, moved) * state)
sampling = (1.96 * spread / PRECISION) ** 2

print(f"Ground-state energy of H2 in Hartree, on Cirq\n{result}")
print(f"exact value      {np.linalg.eigvalsh(qml.matrix(hamiltonian))[0]:.6f}")
print(f"plain sampling   {sampling:,.0f} queries in commuting groups: {sampling / result.queries:.0f} times as many")
