"""Coverage, cost and error under gate-level noise that does not come from the estimator's own model."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from qiskit.quantum_info import SparsePauliOp, Statevector

from benchmarks.figures import Figure, cells_of, mean, percent, ratio, rms, root
from benchmarks.runs import few, parallel
from benchmarks.tables import Row
from benchmarks.testbeds import real_circuits
from benchmarks.testbeds.deep_family import small_value
from benchmarks.testbeds.family import Case, ansatz, case, errors_in_a_layer, expectation, random_word
from benchmarks.testbeds.mitigation import WEIGHTS, Mitigation
from benchmarks.testbeds.scoring import Outcome, by_trait, coverage, honesty, on_simulator, worst_coverage
from benchmarks.testbeds.simulator import KINDS, GateNoise
from benchmarks.testbeds.tariffs import BY_THE_JOB
from elf_pl.circuits.problem import Problem

FAMILY_RUNS, SMALL_RUNS = 300, 60
MOST_REAL_WIRES = 6
GRADES = ((0.05, 1e-3, ">= 90"), (0.16, 3e-3, ">= 80"))  # layer error, precision, and the share that is to converge


def _run(fixed: dict[str, Any], options: dict[str, Any], seed: int) -> tuple[Case, Outcome]:
    drawn = case(seed, scheme=options.get("scheme", "af"), **fixed)
    precision = GRADES[0][1] if drawn.layer_error <= GRADES[0][0] * (1 + 1e-9) else GRADES[1][1]
    return drawn, on_simulator(drawn.prep, drawn.word, drawn.value, drawn.noise, precision=precision, **options)


def narrow_run(fixed: dict[str, Any], options: dict[str, Any], seed: int) -> tuple[Case, Outcome]:
    return _run({"wires": 3 + seed % 3} | fixed, options, seed)


def family() -> Iterator[Row]:
    _run({"wires": 3}, {}, FAMILY_RUNS)  # loads the compiled code before the workers fork
    cases, runs = zip(*parallel(partial(_run, {}, {}), range(FAMILY_RUNS)))
    seconds = mean([run.seconds for run in runs]).aiming("<= 2")
    yield "honesty", {"cases": "all"} | honesty(runs) | {"classical seconds": seconds}
    groups = by_trait([drawn.labels for drawn in cases], runs)
    yield "honesty", groups[0] | {"cases": f"the worst group: {groups[0]['cases']}"}
    yield from (("groups", group) for group in groups)
    bounds = (0, *(grade[0] for grade in GRADES), math.inf)
    for least, most, (_, precision, target) in zip(bounds, bounds[1:], (*GRADES, (None, GRADES[-1][1], ""))):
        if kept := [run for drawn, run in zip(cases, runs) if least < drawn.layer_error <= most]:
            yield (
                "by layer error",
                {
                    "layer error": _between(least, most),
                    "precision": precision,
                    "runs": len(kept),
                    "coverage": coverage(kept, ">= 88"),
                    "converged": percent([run.converged for run in kept]).aiming(target),
                },
            )


def _small_value(noise: str, precision: float, seed: int) -> Outcome:
    drawn = small_value(seed, noise)
    options = {"precision": precision, "method": "elf", "price": BY_THE_JOB}
    return on_simulator(drawn.prep, drawn.observable, drawn.value, drawn.noise, **options)


def near_zero() -> Iterator[Row]:
    """Words whose value is between 0.02 and 0.2 in size, on 4 wires with a cone error of 0.04, billed by the job.

    There uneven noise adds up, and the floor is higher than elsewhere.
    """
    for noise, precision in few(itertools.product(("dephasing", "depolarising"), (3e-3, 1e-3))):
        runs = parallel(partial(_small_value, noise, precision), range(30_000, 30_000 + SMALL_RUNS))
        row = {"noise": noise, "precision": precision, "runs": len(runs), "coverage": coverage(runs, ">= 88")}
        yield "honesty", row | {"converged": percent([run.converged for run in runs])}


def _between(least: float, most: float) -> str:
    return f"above {least}" if most == math.inf else f"{least} to {most}"


def _with_peers(layer_error: float, seed: int) -> tuple[Case, Outcome, dict[str, float], dict[str, float]]:
    drawn, run = narrow_run({"layer_error": layer_error, "value": "anywhere"}, {"method": "auto"}, seed)
    peer = Mitigation(drawn)
    return drawn, run, peer.squared_errors(run.queries), peer.squared_errors(run.gates / peer.gates_a_query)


def _lead(runs: Sequence[Outcome], peers: Sequence[dict[str, float]]) -> Figure:
    """Return the best peer's RMS error over ours."""
    best = min(([peer[name] for peer in peers] for name in WEIGHTS), key=np.mean)
    return root(ratio(best, [run.error**2 for run in runs]))


def against_mitigation() -> Iterator[Row]:
    for layer_error, target in few(((0.03, ">= 4.5"), (0.15, ">= 2.5"))):
        cases, runs, by_queries, by_gates = zip(*parallel(partial(_with_peers, layer_error), range(20_000, 20_075)))
        cells = cells_of([f"{drawn.labels['wires']} wires" for drawn in cases], list(zip(runs, by_gates)))
        worst, cell = min((_lead(*zip(*own)).value, cell) for cell, own in cells.items())
        yield (
            "errors",
            {
                "layer error": layer_error,
                "elf-pl": rms([run.error for run in runs]).times(1000),
                **{name: root(mean([peer[name] for peer in by_queries])).times(1000) for name in WEIGHTS},
                "the best over ours": _lead(runs, by_queries).aiming(target),
                "the same at equal two-qubit gates": _lead(runs, by_gates),
                "that in the worst cell": f"{worst:.2g}: {cell}",
            },
        )


def _random_sum(seed: int) -> Outcome:
    rng = np.random.default_rng([seed, 5])
    prep = ansatz(3, 2, math.pi, rng)
    observable = qml.dot(rng.normal(size=3), [random_word(3, "XYZ", rng) for _ in range(3)])
    device = GateNoise(KINDS[seed % len(KINDS)], rng.uniform(1e-3, 5e-3), seed=seed)
    return on_simulator(prep, observable, expectation(prep, observable), device, precision=5e-3)


def _probability(seed: int) -> Outcome:
    rng = np.random.default_rng([seed, 6])
    prep, marked = ansatz(3, 2, math.pi, rng), qml.Projector(rng.integers(2, size=2), [1, 2])
    device = GateNoise(KINDS[seed % len(KINDS)], rng.uniform(1e-3, 5e-3), seed=seed)
    return on_simulator(prep, marked, expectation(prep, marked), device, precision=1.5e-3)


def _real_circuit(seed: int) -> Outcome:
    """Draw Trotter, QAOA, UCC and state-preparation circuits until one is narrow enough once it is shortened."""
    rng = np.random.default_rng([seed, 8])
    samples = real_circuits.family(seed)
    kind = rng.choice(sorted({sample.kind for sample in samples}))
    for index in rng.permutation(len(samples)):
        if (sample := samples[index]).kind != kind:
            continue
        prep = real_circuits.in_qiskit(sample)
        if 2 <= len(Problem(prep, sample.observable).unit([0]).program.wires) <= MOST_REAL_WIRES:
            break
    else:
        return _real_circuit(seed + 10**6)
    word = SparsePauliOp.from_sparse_list([("".join(sample.word.values()), list(sample.word), 1)], sample.wires)
    truth = Statevector(prep.decompose()).expectation_value(word).real
    error = rng.uniform(0.02, 0.2) / errors_in_a_layer(prep, sample.observable)
    device = GateNoise(KINDS[seed % len(KINDS)], min(error, 1e-2), seed=seed)
    return on_simulator(prep, sample.observable, truth, device, precision=3e-3)


def _ancilla_based(seed: int) -> Outcome:
    return _run({"wires": 3, "noise": KINDS[seed % len(KINDS)]}, {"scheme": "ab"}, seed)[1]


def other_estimates() -> Iterator[Row]:
    """Sums, probabilities and the ancilla-based scheme on 3 wires, and real circuits that shorten to at most 6.

    In each, a case's seed gives its kind of noise.
    """
    kinds = {
        "sums of three words": (_random_sum, range(30_000, 30_150)),
        "probabilities": (_probability, range(31_000, 31_060)),
        '`scheme="ab"`': (_ancilla_based, range(32_000, 32_060)),
        "shortened circuits": (_real_circuit, range(50_000, 50_100)),
    }
    for name, (run, seeds) in kinds.items():
        runs = parallel(run, seeds)
        worst = worst_coverage([KINDS[seed % len(KINDS)] for seed in seeds], runs)
        yield "honesty", {"cases": name} | honesty(runs) | {"the worst cell": worst}


SECTIONS = [family, near_zero, against_mitigation, other_estimates]
