"""One whole VQE of qiskit-algorithms on an offline model, through our Estimator and through IBM's."""

import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit import transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BaseEstimatorV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import NFT
from qiskit_ibm_runtime import Estimator
from qiskit_ibm_runtime.executor_estimator.prepare import prepare

import elf_pl as elf
from benchmarks.figures import mean, percent, rms
from benchmarks.runs import at_most, few, parallel
from benchmarks.tables import Row
from benchmarks.testbeds.scoring import Z95

DEVICE, QUBITS = "ibm:fake_manila", [0, 1]
H2 = SparsePauliOp(["II", "IZ", "ZI", "ZZ", "XX"], [-1.0524, 0.3979, -0.3979, -0.0113, 0.1809])  # on two qubits
GROUND = np.linalg.eigvalsh(H2.to_matrix())[0]
ANSATZ, UPDATES = real_amplitudes(2, reps=1), 8  # NFT sets each of the four angles twice
START = [0, 0, math.pi, 0]  # the Hartree-Fock state
SCATTER, RUNS = 0.3, 4  # of the starting angles, in radians
OURS, IBMS = [(None, 1e-2)], [(1, 1e-2), (2, 2e-2), (2, 5e-3)]  # (level, precision)


class Run(NamedTuple):
    error: float  # of the energy that the VQE reports, from the ground state's
    excess: float  # of the true energy at its last angles
    evaluations: list[tuple[float, float]]  # the error and the std of each
    rounds: int
    seconds: float  # by the tariff


class Metered(BaseEstimatorV2):
    """Passes each call on to ours, or to IBM's at a resilience ``level``, and keeps the bill."""

    def __init__(self, level: int | None, std: float, seed: int) -> None:
        self.level, self.std, self.rng = level, std, np.random.default_rng(seed)
        self.backend = elf.get_backend(DEVICE)
        self.ours = elf.QiskitEstimator(self.backend, seed=seed)
        self.simulator = AerSimulator.from_backend(self.backend.backend, max_parallel_threads=1)
        self.rounds, self.seconds, self.evaluations = 0, 0.0, []

    def run(self, pubs: Any, *, precision: float | None = None) -> Any:
        job = self._through_ours(pubs) if self.level is None else self._through_ibms(pubs)
        ((_, _, angles),), data = pubs, job.result()[0].data
        self.evaluations.append((data.evs.item() - _true_energy(np.ravel(angles)), data.stds.item()))
        return job

    def _through_ours(self, pubs: Any) -> Any:
        job = self.ours.run(pubs, precision=self.std)
        self.rounds += job.result().metadata["rounds"]
        self.seconds += job.result().metadata["price"]
        return job

    def _through_ibms(self, pubs: Any) -> Any:
        """It is billed for one job and its shots, and not for its gates."""
        estimator = Estimator(mode=self.simulator, options={"resilience_level": self.level})
        estimator.options.simulator.seed_simulator = int(self.rng.integers(2**31))
        program, _ = prepare(pubs, estimator.options, self.std, backend=self.simulator)
        self.rounds += 1
        self.seconds += self.backend.price.of(jobs=1, shots=sum(program.shots * item.size() for item in program.items))
        return estimator.run(pubs, precision=self.std)


def _true_energy(angles: Any) -> float:
    return float(Statevector(ANSATZ.assign_parameters(angles)).expectation_value(H2).real)


def _vqe(level: int | None, std: float, seed: int) -> Run:
    warnings.simplefilter("ignore")
    estimator = Metered(level, std, seed)
    laid_out = transpile(ANSATZ, estimator.backend.backend, initial_layout=QUBITS, seed_transpiler=0)
    start = np.random.default_rng([seed, 1]).normal(START, SCATTER)
    result = VQE(estimator, laid_out, NFT(maxiter=at_most(UPDATES)), initial_point=start).compute_minimum_eigenvalue(H2)
    excess = _true_energy(result.optimal_point) - GROUND
    return Run(
        float(result.eigenvalue.real) - GROUND, excess, estimator.evaluations, estimator.rounds, estimator.seconds
    )


def hydrogen() -> Iterator[Row]:
    for level, std in (*few(OURS), *few(IBMS)):
        done = parallel(partial(_vqe, level, std), few(range(70_000, 70_000 + RUNS)))
        name = "`elf.QiskitEstimator`" if level is None else f"IBM, `resilience_level={level}`"
        errors, stds = np.transpose([own for run in done for own in run.evaluations])
        yield (
            "runs",
            {
                "estimator": name,
                "precision, mHa": 1000 * std,
                "error of the final energy": rms([run.error for run in done]).times(1000),
                "error of an evaluation": rms(errors).times(1000),
                "coverage": percent(np.abs(errors) <= Z95 * stds),
                "rounds": mean([run.rounds for run in done]),
                "seconds by IBM's tariff": mean([run.seconds for run in done]),
                "true energy over the ground state's": mean([run.excess for run in done]).times(1000),
            },
        )


SECTIONS = [hydrogen]
