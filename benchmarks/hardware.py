"""The vendors' offline models of their chips. No real hardware."""

import math
import sys
import warnings
from functools import cache, partial
from typing import Any

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.common import parallel, percent, report, sections
from benchmarks.family import ansatz, expectation, random_word
from benchmarks.noisy import outcome
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import Chip

DEVICES = ("ibm:fake_torino", "ibm:fake_fez", "google:willow_pink")
# Aer takes about a minute for each run, so IBM's models get fewer runs.
WORD_RUNS, H2_RUNS = dict(zip(DEVICES, (16, 4, 20))), {DEVICES[0]: 2, DEVICES[-1]: 4}
REFLECTION_TARGETS = {3: 9, 4: 20, 5: 50, 6: 105, 8: 320}
CALIBRATION_SHOTS = 200_000  # which the peer is not charged for

backend_named = cache(elf.get_backend)


def h2() -> tuple[Any, Any, float]:
    prep, hamiltonian = elf.load_circuit("examples/h2.qasm"), elf.load_observable("examples/h2.txt")
    return prep, hamiltonian, expectation(prep.operations, hamiltonian)


def corrected_sampling(backend: elf.Backend, prep: Any, observable: Any, queries: int, seed: int) -> float:
    """Sample commuting groups on the qubits that we would choose, and undo each qubit's readout error."""
    problem, rng = Problem(prep, observable), np.random.default_rng(seed)
    groups = problem.groups(np.argsort(-np.abs(problem.coefficients)).tolist(), None)
    sizes = np.array([math.hypot(*(problem.coefficients[term] for term in group)) for group in groups])
    value = problem.offset
    for group, share in zip(groups, sizes / sizes.sum()):
        blueprint = problem.group(group)
        program, width = Chip(backend.coupling, backend.max_wires).placed(blueprint), len(blueprint.measured)

        def chances(program: Any, flipped: bool, shots: int, blueprint: Any = blueprint, width: int = width) -> Any:
            circuit = elf.Circuit(blueprint, 0, (), shots, int(rng.integers(2**31)), flipped, placed=program)
            (counts,) = backend.run([circuit])
            counts = counts[1] if isinstance(counts, tuple) else counts
            return (
                np.array([counts.get(f"{bits:0{width}b}", 0) for bits in range(2**width)]).reshape([2] * width) / shots
            )

        seen = chances(program, False, max(int(queries * share), 1))
        idle = type(program)((), (), (), (), (), program.measured)
        zeros, ones = chances(idle, False, CALIBRATION_SHOTS), chances(idle, True, CALIBRATION_SHOTS)
        for axis in range(width):
            others = tuple(other for other in range(width) if other != axis)
            confusion = np.stack([zeros.sum(others), ones.sum(others)], 1)
            seen = np.moveaxis(np.tensordot(np.linalg.inv(confusion), seen, (1, axis)), 0, axis)
        value += seen.ravel() @ blueprint.signs(np.arange(2**width)) @ [problem.coefficients[term] for term in group]
    return value


def _measured(name: str, prep: Any, observable: Any, truth: float, precision: float, seed: int) -> Any:
    warnings.simplefilter("ignore")
    result = elf.estimate(prep, observable, precision, backend=backend_named(name), seed=seed)
    peer = corrected_sampling(backend_named(name), prep, observable, result.queries, seed)
    return result, outcome(result, truth), peer - truth


def _word(name: str, seed: int) -> Any:
    rng = np.random.default_rng([seed, 4])
    prep, word = ansatz(4, int(rng.integers(2, 4)), math.pi, rng), random_word(4, "XYZ", rng)
    return _measured(name, prep, word, expectation(prep, word), 3e-3, seed)


def _h2(name: str, seed: int) -> Any:
    return _measured(name, *h2(), 1.6e-3, seed)


def _summary(name: str, rows: list[Any], targets: bool) -> None:
    results, runs, peers = zip(*rows)
    report(f"{name}: coverage of {len(runs)} runs, %", percent([run.covered for run in runs]), ">= 88" * targets)
    report("  converged, %", percent([run.converged for run in runs]))
    report("  widest half-width", max(result.half_width for result in results))
    report("  median floor", float(np.median([result.floor for result in results])))
    report("  median layer error", float(np.median([-math.log(result.noise.layer_fidelity) for result in results])))
    report("  mean queries", float(np.mean([run.queries for run in runs])))
    report("  most queries", max(run.queries for run in runs), "<= 3e6" * targets)
    report("  most rounds", max(run.rounds for run in runs), "<= 10" * targets)
    report("  RMS error", math.sqrt(np.mean([run.error**2 for run in runs])))
    report("  RMS error of readout-corrected sampling", math.sqrt(np.mean(np.square(peers))))


def four_wires() -> None:
    for name in DEVICES:
        _summary(f"a word at +-3e-3 on {name}", parallel(partial(_word, name), range(WORD_RUNS[name])), targets=True)


def molecule() -> None:
    for name, count in H2_RUNS.items():
        _summary(
            f"examples/h2 at +-1.6e-3 on {name}", parallel(partial(_h2, name), range(100, 100 + count)), targets=False
        )


def reflections() -> None:
    chip = Chip(backend_named(DEVICES[0]).coupling)
    for wires, target in REFLECTION_TARGETS.items():
        blueprint = Problem(ansatz(wires, 2, math.pi, np.random.default_rng(0)), qml.Z(wires - 1)).unit([0])
        placed, free = (
            sum(len(g.wires) == 2 for g in p.about_zero) for p in (chip.placed(blueprint), blueprint.program)
        )
        report(f"two-qubit gates of a reflection on {wires} wires of {DEVICES[0]}", placed, f"<= {target}")
        report("  all to all, with no work wires", free)


if __name__ == "__main__":
    sections(sys.argv[1:], reflections, four_wires, molecule)
