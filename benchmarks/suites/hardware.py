"""The vendors' offline models of their chips. No real hardware."""

import math
import warnings
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.figures import Figure, mean, median, percent, rms
from benchmarks.runs import few, parallel
from benchmarks.tables import Row
from benchmarks.testbeds.family import ansatz, expectation, random_word
from benchmarks.testbeds.scoring import coverage, outcome
from elf_pl.circuits.gates import pair_count
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import Chip
from elf_pl.circuits.synthesis.reflections import phase_cnots

DEVICES = ("ibm:fake_torino", "ibm:fake_fez", "google:willow_pink")
WORD_RUNS = 16
REFLECTION_TARGETS = {3: 9, 4: 20, 5: 50, 6: 105, 8: 320}
CALIBRATION_SHOTS = 200_000  # which the peer is not charged for

backend_named = cache(elf.get_backend)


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
    result = elf.estimate(prep, observable, precision, backend=backend_named(name), seed=seed, method="elf")
    peer = corrected_sampling(backend_named(name), prep, observable, result.queries, seed)
    return result, outcome(result, truth), peer - truth


def _four_wires(seed: int) -> tuple[list[Any], Any]:
    rng = np.random.default_rng([seed, 4])
    return ansatz(4, int(rng.integers(2, 4)), math.pi, rng), random_word(4, "XYZ", rng)


def _word(name: str, seed: int) -> Any:
    prep, word = _four_wires(seed)
    return _measured(name, prep, word, expectation(prep, word), 3e-3, seed)


def _summary(model: str, rows: list[Any]) -> Iterator[Row]:
    results, runs, peers = zip(*rows)
    yield (
        "errors",
        {
            "model": f"`{model}`",
            "converged": percent([run.converged for run in runs]),
            "coverage": coverage(runs, ""),
            "most rounds": Figure(max(run.rounds for run in runs), target="<= 10"),
            "RMS error": rms([run.error for run in runs]),
            "the peer's": rms(peers),
        },
    )
    yield (
        "costs",
        {
            "model": f"`{model}`",
            "median layer error": median([-math.log(result.noise.layer_fidelity) for result in results]),
            "median floor": median([result.floor for result in results]),
            "mean queries, millions": mean([run.queries for run in runs]).times(1e-6),
            "most queries, millions": Figure(max(run.queries for run in runs) / 1e6, target="<= 3"),
        },
    )


def four_wires() -> Iterator[Row]:
    for name in few(DEVICES):
        yield from _summary(name, parallel(partial(_word, name), range(WORD_RUNS)))


def reflections() -> Iterator[Row]:
    """Two-qubit gates of the reflection about |0>. The chip is fake_torino's, whose idle qubits are used."""
    chip = Chip(backend_named(DEVICES[0]).coupling)
    for wires, target in few(REFLECTION_TARGETS.items()):
        blueprint = Problem(ansatz(wires, 2, math.pi, np.random.default_rng(0)), qml.Z(wires - 1)).unit([0])
        yield (
            "gates",
            {
                "wires": wires,
                "on the chip": Figure(pair_count(chip.placed(blueprint).about_zero), target=f"<= {target}"),
                "all to all, with no work wire": pair_count(blueprint.program.about_zero),
                "all to all, with one": phase_cnots(wires, 1),
            },
        )


SECTIONS = [reflections, four_wires]
