"""Gate-level noise: a depolarising sampler, Google's virtual machine and an IBM fake backend. No real hardware."""

import math
import sys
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


def three_qubits() -> None:
    qml.RY(0.5, 0)
    qml.CNOT([0, 1])
    qml.RY(0.4, 1)
    qml.CNOT([1, 2])
    qml.RX(0.3, 2)


def truth(prep: Any, observable: Any) -> float:
    return float(qml.QNode(lambda: [prep(), qml.expval(observable)][1], qml.device("default.qubit"))())


def _mean_outcome(backend: elf.Backend, prep: Any, word: Any, shots: int, seed: int) -> float:
    """Sample one Pauli word directly, on the same compiled circuit that ELF starts from."""
    result = elf.estimate(
        prep,
        word,
        None,
        backend=backend,
        noise=elf.Noise(),
        max_layers=0,
        max_queries=shots,
        max_rounds=1,
        seed=seed,
        symmetrize_readout=False,
    )
    return result.value


def _depolarised(coherent: float, options: dict[str, Any], seed: int) -> elf.Result:
    return elf.estimate(three_qubits, "Z2", 3e-3, backend=RepeatingSimulator(GateNoise(coherent)), seed=seed, **options)


def _summary(name: str, results: Sequence[elf.Result], exact: float) -> tuple[float, float]:
    squares, error = mean([(r.value - exact) ** 2 for r in results])
    rms = math.sqrt(squares), error / (2 * math.sqrt(squares))
    covered = [r.interval[0] <= exact <= r.interval[1] for r in results]
    report(f"{name}: RMS error of {len(results)} runs", rms)
    report("  coverage, %", percent(covered))
    report("  warned of misfit, %", percent([any("do not fit" in w for w in r.warnings) for r in results]))
    report(
        "  converged with an interval that misses, %",
        percent([r.converged and not c for r, c in zip(results, covered)]),
    )
    report("  queries", mean([r.queries for r in results]))
    return rms


def depolarising() -> None:
    exact = truth(three_qubits, qml.Z(2))
    bias = _mean_outcome(elf.get_backend(RepeatingSimulator(GateNoise())), three_qubits, "Z2", 4_000_000, 0) - exact
    report("bias of direct sampling", bias)
    rms, error = _summary("defaults", parallel(partial(_depolarised, 0, {}), range(100)), exact)
    report("  bias of direct sampling over that error", (abs(bias) / rms, abs(bias) * error / rms**2), ">= 20")
    _summary(
        "readout not symmetrised",
        parallel(partial(_depolarised, 0, {"symmetrize_readout": False}), range(100, 160)),
        exact,
    )


def twirling() -> None:
    exact = truth(three_qubits, qml.Z(2))
    for twirl in (False, True):
        results = parallel(partial(_depolarised, 0.1, {"twirl": twirl}), range(200, 212 if twirl else 230))
        _summary(f"coherent ZZ error of 0.1 rad, twirl={twirl}", results, exact)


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
    from elf_pl.circuits.placement import best_patch, placed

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
    rms, _ = _summary(f"H2 on {name} {options or ''}", results, exact)
    report("  that error, against chemical accuracy", rms, "<= 0.0016")
    for label, values, target in (("direct sampling", raw, ">= 10"), ("with readout correction", corrected, "")):
        theirs = math.sqrt(np.mean((np.array(values) - exact) ** 2))
        report(f"  {label}: RMS error", theirs)
        report("    over ours", theirs / rms, target)


def google() -> None:
    _vendor("google:willow_pink", 20)


def ibm() -> None:
    _vendor("ibm:fake_manila", 12)


if __name__ == "__main__":
    sections(sys.argv[1:], depolarising, twirling, google, ibm)
