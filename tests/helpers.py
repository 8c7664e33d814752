"""References that share no code with the package, and stand-in devices."""

import dataclasses
from pathlib import Path

import cirq
import numpy as np
import pennylane as qml
from hypothesis import strategies as st
from scipy.linalg import expm

import elf_pl as elf
from elf_pl.files.journal import Journal
from elf_pl.running.batch import prepare
from elf_pl.running.billing.bill import Bill
from elf_pl.running.rounds.loop import Loop
from elf_pl.running.setup.options import checked_options

ROOT = Path(__file__).parents[1]
H2_FILES = str(ROOT / "examples/h2.qasm"), str(ROOT / "examples/h2.txt")
H2_ENERGY = -1.137276

angle = st.floats(-np.pi, np.pi)
schemes = st.sampled_from(["af", "ab"])


def angle_lists(most_layers):
    return st.integers(1, most_layers).flatmap(lambda n: st.lists(angle, min_size=2 * n, max_size=2 * n))


def logical(theta, angles):
    """Return P and Q as 2x2 matrices, straight from their definitions."""
    p = np.array([[np.cos(theta), np.sin(theta)], [np.sin(theta), -np.cos(theta)]])
    q = np.eye(2)
    for index, x in enumerate(angles):
        q = expm(-1j * x * (np.diag([1, -1]) if index % 2 else p)) @ q
    return p, q


def plain_bias(theta, angles, scheme):
    p, q = logical(theta, angles)
    return (q.conj().T @ p @ q)[0, 0].real if scheme == "af" else q[0, 0].real


def exact(prep, observable):
    return float(qml.QNode(lambda: [prep(), qml.expval(observable)][1], qml.device("default.qubit"))())


def entangled():
    qml.RY(0.9, 0)
    qml.CNOT([0, 1])
    qml.RX(0.5, 1)
    qml.CRY(1.3, [1, 2])
    qml.RZ(0.4, 2)
    qml.Hadamard(2)


def h2():
    return elf.load_circuit(H2_FILES[0]), elf.load_observable(H2_FILES[1])


def run(theta, seed, device=None, log=None, **options):
    """Drive an Estimator with closed-form counts. ``device`` is a Noise, or (experiment, round) -> signal."""
    device, rng = device or elf.Noise(), np.random.default_rng([seed, 7])
    estimator, rounds = elf.Estimator(seed=seed, **options), 0
    while experiments := estimator.ask():
        for e in experiments:
            signal = (
                device(e, rounds)
                if callable(device)
                else device.fidelity(e.layers) * elf.bias(theta, e.angles, e.scheme)
            )
            zeros = rng.binomial(e.shots, np.clip((1 + signal) / 2, 0, 1))
            estimator.tell(e, zeros=zeros, ones=e.shots - zeros)
        if log is not None:
            log.append(experiments)
        rounds += 1
    return estimator.result()


def loop_for(prep, observable, **options):
    """Return the loop that ``estimate`` would run, for a test to watch."""
    checked = checked_options(**options)
    batch = prepare([checked.settings], Journal(), checked.problems(prep, [observable]), checked)
    return Loop(batch, Bill(batch, checked))


def covers(result, truth):
    return result.interval[0] - 1e-12 <= truth <= result.interval[1] + 1e-12


def close(result, truth, precision):
    """A bar that a right estimator passes whatever the seed. Without noise, ELF's rare errors reach further."""
    bar = (4 if result.noise == elf.Noise() else 2) * precision
    return result.converged and result.half_width <= precision * (1 + 1e-9) and abs(result.value - truth) < bar


def corrected(result, truth, precision):
    """For a test about noise: the value passes the bar, and the raw one does not."""
    return close(result, truth, precision) and not close(
        dataclasses.replace(result, value=result.raw), truth, precision
    )


class Recording(elf.Emulator):
    """An emulator that keeps its own tally, and may fail after a number of circuits."""

    def __init__(self, noise=None, fail_after=None, error=None):
        super().__init__(noise or elf.Noise())
        self.batches, self.done, self.fail_after, self.error = [], [], fail_after, error

    def run(self, circuits):
        self.batches.append(circuits)
        for circuit, counts in zip(circuits, super().run(circuits)):
            if len(self.done) == self.fail_after:
                raise self.error
            self.done.append(circuit)
            yield counts


class Spy(cirq.Sampler):
    """A Cirq sampler that keeps what it is sent."""

    def __init__(self, noise=None):
        self.simulator = cirq.DensityMatrixSimulator(noise=noise) if noise else cirq.Simulator(dtype=np.complex128)
        self.seen = []

    def run_sweep(self, program, params, repetitions=1):
        self.seen.append((program, repetitions))
        return self.simulator.run_sweep(program, params, repetitions)

    def two_qubit_gates(self):
        """The count of each circuit that it was sent."""
        return [sum(len(op.qubits) == 2 for op in circuit.all_operations()) for circuit, _ in self.seen]


def placed_circuit(backend, prep=entangled, word="Y1 X2", shots=1):
    """Return a circuit of two layers, as it would be handed to a backend."""
    from elf_pl.circuits.problem import Problem
    from elf_pl.circuits.synthesis.placement import Chip

    blueprint = Problem(prep, word).unit([0])
    program = Chip(backend.coupling).placed(blueprint) if backend.coupling else None
    return elf.Circuit(blueprint, 2, (0.3, 1.0), shots, 0, True, placed=program)


def pair(angle=1.0, tilt=0.2):
    """Return a prep in which <Z1> is cos(angle), and which needs its CNOT and both of its wires."""
    return [qml.RY(np.arccos(np.cos(angle) / np.cos(tilt)), 0), qml.RY(tilt, 1), qml.CNOT([0, 1])]


def ising_steps(wires=6, steps=3):
    """Return a kicked Ising chain, whose light cones cannot be shortened much."""
    bonds = [[wire, wire + 1] for first in (0, 1) for wire in range(first, wires - 1, 2)]
    kicks = [qml.RX(0.6, wire) for wire in range(wires)]
    return [*kicks, *(qml.IsingZZ(0.8, bond) for bond in bonds)] * steps + kicks
