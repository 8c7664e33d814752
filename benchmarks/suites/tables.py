"""Tables of counts from Qiskit's own Grover circuits, under noise that Aer applies gate by gate."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import DiagonalGate, grover_operator, real_amplitudes
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator, noise

import elf_pl as elf
from benchmarks.figures import median, percent, worst_share
from benchmarks.runs import parallel
from benchmarks.tables import Row

TABLES, FIRST_SEED = 60, 20_000
SCHEDULES = (0, 1, 2, 3, 4, 5), (0, 1, 2, 4, 8), (0, 1, 2, 4, 8, 16)


class Experiment(NamedTuple):
    truth: float
    share: float
    rows: list[tuple[int, int, int]]


def _device(rng: np.random.Generator) -> AerSimulator:
    """Each CNOT depolarises and damps, by 3e-4 to 5e-2 in all."""
    error, damped, model = 10 ** rng.uniform(-3.5, -1.3), rng.uniform(0, 0.5), noise.NoiseModel()
    damping = noise.amplitude_damping_error(damped * error)
    after_cnot = noise.depolarizing_error((1 - damped) * error, 2).compose(damping.tensor(damping))
    model.add_all_qubit_quantum_error(after_cnot, "cx")
    up, down = rng.uniform(0, 0.01), rng.uniform(0, 0.03)
    model.add_all_qubit_readout_error([[1 - up, up], [down, 1 - down]])
    return AerSimulator(noise_model=model, method="density_matrix", max_parallel_threads=1)


def experiment(seed: int) -> Experiment:
    rng = np.random.default_rng(seed)
    qubits = int(rng.integers(2, 5))
    ansatz = real_amplitudes(qubits, reps=1)
    prep = ansatz.assign_parameters(rng.uniform(0, np.pi, ansatz.num_parameters))
    objective = int(rng.integers(1, qubits + 1))
    good = np.arange(2**qubits) % 2**objective == 2**objective - 1
    good = ~good if rng.random() < 0.2 else good
    oracle = QuantumCircuit(qubits)
    oracle.append(DiagonalGate(np.where(good, -1.0, 1.0).tolist()), range(qubits))
    step = transpile(grover_operator(oracle, prep), basis_gates=["u", "cx"], seed_transpiler=0)
    device, shots, rows = _device(rng), int(rng.choice([200, 2000, 20_000])), []
    for depth in SCHEDULES[seed % len(SCHEDULES)]:
        circuit = prep.copy()
        for _ in range(depth):
            circuit.compose(step, inplace=True)
        circuit.measure_all()
        counts = device.run(circuit, shots=shots, seed_simulator=int(rng.integers(2**31))).result().get_counts()
        rows.append((depth, shots, sum(count for bits, count in counts.items() if good[int(bits, 2)])))
    return Experiment(float(Statevector(prep).probabilities()[good].sum()), float(good.mean()), rows)


def analyzed(rows: list[tuple[int, int, int]], share: float | None) -> elf.Result:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "counts.csv")
        np.savetxt(path, rows, header="depth shots good")
        return elf.analyze(path, good_share=share)


READINGS = {
    "the share stated": lambda e: analyzed(e.rows, e.share),
    "the share unknown": lambda e: analyzed(e.rows, None),
    "the share stated as 1/2, whatever it is": lambda e: analyzed(e.rows, 0.5),
    "depths that count from 1": lambda e: analyzed([(k + 1, n, good) for k, n, good in e.rows], e.share),
    "depths given as 2k + 1": lambda e: analyzed([(2 * k + 1, n, good) for k, n, good in e.rows], e.share),
    "depth 0 left out": lambda e: analyzed(e.rows[1:], e.share),
}


def _read(reading: str, drawn: Experiment) -> elf.Result:
    return READINGS[reading](drawn)


def tables() -> Iterator[Row]:
    """Tables from Qiskit's own Grover circuits on 2 to 4 qubits, with 5 or 6 depths and 200 to 20,000 shots.

    Aer gives each CNOT an error of 3e-4 to 5e-2, part depolarising and part damping, and the readout is lopsided.
    The share of good states is 1/16 to 15/16. The last three rows state it.
    """
    experiments = parallel(experiment, range(FIRST_SEED, FIRST_SEED + TABLES))
    for name in READINGS:
        results = parallel(partial(_read, name), experiments)
        covered = np.array([r.interval[0] <= e.truth <= r.interval[1] for r, e in zip(results, experiments)])
        converged = np.array([result.converged for result in results])
        yield (
            "readings",
            {
                "read with": name,
                "covered": percent(covered),
                "the worst cell": worst_share([f"{own.rows[0][1]:,} shots" for own in experiments], covered),
                "converged": percent(converged),
                "missed, with no warning": percent(converged & ~covered),
                "median half-width": median([result.half_width for result in results]),
            },
        )


SECTIONS = [tables]
