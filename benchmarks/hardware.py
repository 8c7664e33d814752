"""Gate-level noise: a depolarising sampler, Google's virtual machine and an IBM fake backend. No real hardware."""

import math
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import cirq
import numpy as np
import pennylane as qml
from elf_pl_google import RepeatingSimulator

import elf_pl as elf
from benchmarks.common import mean, parallel, percent, report, sections
from benchmarks.molecules import molecule
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import best_patch, placed


class GateNoise(cirq.NoiseModel):
    """Depolarising noise after every gate, lopsided readout, and perhaps a coherent ZZ error after each CNOT."""

    def __init__(self, coherent: float = 0.0) -> None:
        self.coherent = coherent

    def noisy_operation(self, operation: cirq.Operation) -> cirq.OP_TREE:
        qubits = operation.qubits
        if cirq.is_measurement(operation):  # 1 reads as 0 in 5% of shots, and 0 as 1 in 1%
            return [cirq.generalized_amplitude_damp(5 / 6, 0.06).on_each(qubits), operation]
        if len(qubits) == 1:
            return [operation, cirq.depolarize(4e-4).on(*qubits)]
        return [operation, cirq.ZZ(*qubits) ** (self.coherent / math.pi), cirq.depolarize(4e-3, n_qubits=2).on(*qubits)]


def three_qubits(seed: int) -> Any:
    """Return a random prep. The bias of direct sampling depends on the value, so each run has its own."""
    first, second, third = np.random.default_rng([seed, 3]).uniform(0, np.pi, 3) * [1, 0.3, 0.3]
    return lambda: [qml.RY(first, 0), qml.CNOT([0, 1]), qml.RY(second, 1), qml.CNOT([1, 2]), qml.RX(third, 2)]


def truth(prep: Any, observable: Any) -> float:
    return float(qml.QNode(lambda: [prep(), qml.expval(observable)][1], qml.device("default.qubit"))())


def _sampling_bias(seed: int) -> float:
    """Return the exact bias of direct sampling, on the same compiled circuit that ELF starts from."""
    circuit = elf.Circuit(Problem(three_qubits(seed), "Z2").unit([0]), 0, (), 1, 0).to_cirq()
    return RepeatingSimulator(GateNoise()).probabilities(circuit) @ [1, -1] - truth(three_qubits(seed), qml.Z(2))


def _depolarised(coherent: float, options: dict[str, Any], seed: int) -> tuple[elf.Result, float]:
    prep, sampler = three_qubits(seed), RepeatingSimulator(GateNoise(coherent))
    return elf.estimate(prep, "Z2", 3e-3, backend=sampler, seed=seed, **options), truth(prep, qml.Z(2))


def _summary(name: str, runs: Sequence[tuple[elf.Result, float]], coverage: str = "") -> tuple[float, float]:
    squares, error = mean([(result.value - exact) ** 2 for result, exact in runs])
    rms = math.sqrt(squares), error / (2 * math.sqrt(squares))
    results, covered = [result for result, _ in runs], [r.interval[0] <= exact <= r.interval[1] for r, exact in runs]
    report(f"{name}: RMS error of {len(runs)} runs", rms)
    report("  coverage, %", percent(covered), coverage)
    report("  warned of misfit, %", percent([any("do not fit" in w for w in r.warnings) for r in results]))
    silent = [result.converged and not hit for result, hit in zip(results, covered)]
    report("  converged with an interval that misses, %", percent(silent))
    report("  queries", mean([r.queries for r in results]))
    return rms


def depolarising() -> None:
    seeds = range(100)
    bias = math.sqrt(np.mean(np.square(parallel(_sampling_bias, seeds))))
    report("RMS bias of direct sampling", bias)
    rms, error = _summary("defaults", parallel(partial(_depolarised, 0, {}), seeds), ">= 93")
    report("  bias of direct sampling over that error", (bias / rms, bias * error / rms**2), ">= 20")
    _summary("readout not symmetrised", parallel(partial(_depolarised, 0, {"symmetrize_readout": False}), seeds[:60]))


def twirling() -> None:
    for twirl in (False, True):
        runs = parallel(partial(_depolarised, 0.1, {"twirl": twirl}), range(200, 216))
        _summary(f"coherent ZZ error of 0.1 rad, twirl={twirl}", runs)


def two_qubit_h2() -> tuple[Any, Any]:
    """Return H2's ground state and Hamiltonian on the two spatial orbitals of each spin: one qubit a spin."""
    hamiltonian = molecule("H2")[1]
    kept = [0b1100, 0b1001, 0b0110, 0b0011]
    block = qml.matrix(hamiltonian, wire_order=range(4))[np.ix_(kept, kept)].real
    ground = np.linalg.eigh(block)[1][:, 0]
    return partial(_pair, 2 * math.atan(ground[3] / ground[0])), qml.pauli_decompose(block, pauli=True).operation()


def _pair(angle: float) -> None:
    qml.RY(angle, 0)
    qml.CNOT([0, 1])


def _sampled(backend: elf.Backend, prep: Any, hamiltonian: Any, queries: int, seed: int) -> tuple[float, float]:
    """Sample commuting groups directly. Return the energy as it comes, and with each qubit's readout corrected."""
    problem, rng = Problem(prep, hamiltonian), np.random.default_rng(seed)
    assert backend.coupling is not None
    patch, raw, corrected = best_patch(backend.coupling, 2), problem.offset, problem.offset
    groups = problem.groups(range(len(problem.words)), None)
    for group in groups:
        blueprint = problem.group(group)
        program = placed(blueprint.program, backend.coupling, patch)

        def chances(program: Any, flipped: bool, shots: int, blueprint: Any = blueprint) -> Any:
            circuit = elf.Circuit(blueprint, 0, (), shots, int(rng.integers(2**31)), flipped, placed=program)
            (counts,) = backend.run([circuit])
            counts = counts[1] if isinstance(counts, tuple) else counts
            return np.array([counts.get(f"{bits:02b}", 0) for bits in range(4)]).reshape(2, 2) / shots

        seen = chances(program, False, queries // len(groups))
        idle = type(program)((), (), (), (), (), program.measured)  # calibration shots are not charged
        zeros, ones = chances(idle, False, 100_000), chances(idle, True, 100_000)
        first, second = (np.linalg.inv(np.stack([zeros.sum(axis), ones.sum(axis)], 1)) for axis in (1, 0))
        energies = [
            sum(problem.coefficients[term] * (1 - 2 * (pattern >> j & 1)) for j, term in enumerate(group))
            for bits in range(4)
            for pattern in blueprint.patterns({bits: 1})
        ]
        raw, corrected = raw + seen.ravel() @ energies, corrected + (first @ seen @ second.T).ravel() @ energies
    return raw, corrected


def _h2(name: str, options: dict[str, Any], seed: int) -> tuple[elf.Result, float, float]:
    (prep, hamiltonian), backend = two_qubit_h2(), elf.get_backend(name)
    result = elf.estimate(prep, hamiltonian, 1.6e-3, backend=backend, seed=seed, **options)
    return result, *_sampled(backend, prep, hamiltonian, result.queries, seed)


def _vendor(name: str, count: int, **options: Any) -> None:
    exact = truth(*two_qubit_h2())
    results, raw, corrected = zip(*parallel(partial(_h2, name, options), range(300, 300 + count)))
    rms, _ = _summary(f"H2 on {name} {options or ''}", [(result, exact) for result in results])
    report("  that error, against chemical accuracy", rms, "<= 0.0016")
    for label, values, target in (("direct sampling", raw, ">= 10"), ("with readout correction", corrected, "")):
        theirs = math.sqrt(np.mean((np.array(values) - exact) ** 2))
        report(f"  {label}: RMS error", theirs)
        report("    over ours", theirs / rms, target)


def google() -> None:
    warnings.filterwarnings("ignore", "without twirling")
    _vendor("google:willow_pink", 40)
    _vendor("google:willow_pink", 30, twirl=False)


def ibm() -> None:
    _vendor("ibm:fake_manila", 16)


if __name__ == "__main__":
    sections(sys.argv[1:], depolarising, twirling, google, ibm)
