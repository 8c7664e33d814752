"""Coverage, cost and error under gate-level noise that does not come from the estimator's own model."""

import math
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from qiskit.quantum_info import SparsePauliOp, Statevector

import elf_pl as elf
from benchmarks import real_circuits
from benchmarks.common import few, mean, parallel, percent, ratio, report, sections
from benchmarks.family import Case, ansatz, case, errors_in_a_layer, expectation, random_word
from benchmarks.mitigation import WEIGHTS, Mitigation
from benchmarks.simulator import KINDS, GateNoise, NoisySimulator
from elf_pl.circuits.problem import Problem

FAMILY_RUNS, SUM_RUNS = 600, 150
DECAY_SEEDS = (1000, FAMILY_RUNS)  # for each grade: cases of the first are rare
MOST_DECAY_WIRES, MOST_REAL_WIRES = 5, 6
GRADES = ((0.05, 1e-3, ">= 90"), (0.16, 3e-3, ">= 80"))  # layer error, precision, and the share that is to converge


class TimedSimulator(NoisySimulator):
    seconds = 0.0

    def run(self, circuits: Sequence[elf.Circuit]) -> Iterator[dict[str, int]]:
        start = time.process_time()
        counts = list(super().run(circuits))
        self.seconds += time.process_time() - start
        return iter(counts)


class Outcome(NamedTuple):
    error: float
    miss: float  # the error over the half-width
    covered: bool
    converged: bool
    queries: int
    rounds: int
    gates: int = 0
    seconds: float = 0.0  # classical: without the simulator's


def outcome(result: elf.Result, truth: float, gates: int = 0, seconds: float = 0.0) -> Outcome:
    error, (low, high) = result.value - truth, result.interval
    covered, miss = low - 1e-12 <= truth <= high + 1e-12, abs(error) / max(result.half_width, 1e-12)
    return Outcome(error, miss, covered, result.converged, result.queries, result.rounds, gates, seconds)


def on_simulator(prep: Any, observable: Any, truth: float, device: GateNoise, **options: Any) -> Outcome:
    warnings.simplefilter("ignore")
    backend, start, options = TimedSimulator(device), time.process_time(), {"method": "elf"} | options
    result = elf.estimate(prep, observable, backend=backend, seed=device.seed, **options)
    return outcome(result, truth, backend.two_qubit_gates, time.process_time() - start - backend.seconds)


def _run(fixed: dict[str, Any], options: dict[str, Any], seed: int) -> tuple[Case, Outcome]:
    drawn = case(seed, scheme=options.get("scheme", "af"), **fixed)
    precision = GRADES[0][1] if drawn.layer_error <= GRADES[0][0] * (1 + 1e-9) else GRADES[1][1]
    return drawn, on_simulator(drawn.prep, drawn.word, drawn.value, drawn.noise, precision=precision, **options)


def narrow_run(fixed: dict[str, Any], options: dict[str, Any], seed: int) -> tuple[Case, Outcome]:
    return _run({"wires": 3 + seed % 3} | fixed, options, seed)


def honesty(name: str, runs: Sequence[Outcome], target: str = ">= 93") -> None:
    report(f"{name}: coverage of {len(runs)} runs, %", percent([run.covered for run in runs]), target)
    report("  missed by twice the half-width, %", percent([run.miss > 2 for run in runs]), "<= 1")
    report("  converged, %", percent([run.converged for run in runs]))
    report("  queries", mean([run.queries for run in runs]))
    report("  rounds", mean([run.rounds for run in runs]))


def family() -> None:
    _run({"wires": 3}, {}, FAMILY_RUNS)  # loads the compiled code before the workers fork
    cases, runs = zip(*parallel(partial(_run, {}, {}), range(FAMILY_RUNS)))
    honesty("the family", runs)
    report("  classical seconds", mean([run.seconds for run in runs]), "<= 2")
    report("  runs that took over 2 s, %", percent([run.seconds > 2 for run in runs]))
    for label in cases[0].labels:
        for cell in sorted({drawn.labels[label] for drawn in cases}):
            covered = [run.covered for drawn, run in zip(cases, runs) if drawn.labels[label] == cell]
            report(f"{label} {cell}: coverage of {len(covered)} runs, %", percent(covered), ">= 88")
    bounds = (0, *(grade[0] for grade in GRADES), math.inf)
    for least, most, target in zip(bounds, bounds[1:], (*(grade[2] for grade in GRADES), "")):
        seeds = [seed for seed, drawn in enumerate(cases) if least < drawn.layer_error <= most]
        name = f"layer error {least} to {most}"
        if not seeds:
            continue
        report(f"{name}: coverage of {len(seeds)} runs, %", percent([runs[s].covered for s in seeds]), ">= 88")
        report("  converged, %", percent([runs[seed].converged for seed in seeds]), target)


def _narrow_seeds(seeds: int, least: float, most: float) -> Iterator[int]:
    """Yield those of the family's first seeds whose cases are narrow, with a layer error between these bounds."""
    for seed in range(seeds):
        drawn = case(seed)
        if drawn.labels["wires"] <= MOST_DECAY_WIRES and least < drawn.layer_error <= most:
            yield seed


def _beside_the_decay(seed: int) -> tuple[Outcome, Outcome]:
    return _run({}, {}, seed)[1], _run({}, {"noise": "decay"}, seed)[1]


def against_decay() -> None:
    bounds = (0, *(grade[0] for grade in GRADES))
    for seeds, least, most in few(zip(DECAY_SEEDS, bounds, bounds[1:])):
        ours, decay = zip(*parallel(_beside_the_decay, _narrow_seeds(seeds, least, most)))
        name = f"layer error {least} to {most}: the decay's coverage of {len(decay)} runs, %"
        report(name, percent([run.covered for run in decay]))
        report("  our queries over its", ratio(*([run.queries for run in runs] for runs in (ours, decay))), "<= 2.5")
        report("  the same, median", float(np.median([a.queries / b.queries for a, b in zip(ours, decay)])))


def _with_peers(layer_error: float, seed: int) -> tuple[Case, Outcome, dict[str, float], dict[str, float]]:
    drawn, run = narrow_run({"layer_error": layer_error, "value": "anywhere"}, {"method": "auto"}, seed)
    peer = Mitigation(drawn)
    return drawn, run, peer.squared_errors(run.queries), peer.squared_errors(run.gates / peer.gates_a_query)


def _lead(runs: Sequence[Outcome], peers: Sequence[dict[str, float]]) -> tuple[str, tuple[float, float]]:
    """Return the best peer, and its RMS error over ours."""
    best = min(WEIGHTS, key=lambda name: np.mean([peer[name] for peer in peers]))
    squared, error = ratio([peer[best] for peer in peers], [run.error**2 for run in runs])
    return best, (math.sqrt(squared), error / (2 * math.sqrt(squared)))


def against_mitigation() -> None:
    for layer_error, target in few(((0.03, ">= 4.5"), (0.15, ">= 2.5"))):
        cases, runs, by_queries, by_gates = zip(*parallel(partial(_with_peers, layer_error), range(20_000, 20_075)))
        report(f"layer error {layer_error}: our RMS error", math.sqrt(np.mean([run.error**2 for run in runs])))
        for name in WEIGHTS:
            report(f"  {name}", math.sqrt(np.mean([peer[name] for peer in by_queries])))
        best, lead = _lead(runs, by_queries)
        report(f"  {best} over ours, at equal queries", lead, target)
        best, lead = _lead(runs, by_gates)
        report(f"  {best} over ours, at equal two-qubit gates", lead)
        for label, cell in sorted({(label, c.labels[label]) for c in cases for label in ("wires", "prep")}, key=str):
            kept = [index for index, drawn in enumerate(cases) if drawn.labels[label] == cell]
            for measure, peers in (("queries", by_queries), ("gates", by_gates)):
                report(f"    {label} {cell}, equal {measure}", _lead(*zip(*((runs[i], peers[i]) for i in kept)))[1])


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


def other_estimates() -> None:
    honesty("sums of 3 words", parallel(_random_sum, range(30_000, 30_000 + SUM_RUNS)))
    honesty("probabilities", parallel(_probability, range(31_000, 31_060)))
    runs = parallel(partial(_run, {"wires": 3}, {"scheme": "ab"}), range(32_000, 32_060))
    honesty("scheme='ab'", [run for _, run in runs])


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


def shortened_circuits() -> None:
    honesty("shortened circuits", parallel(_real_circuit, range(50_000, 50_150)))


def _small_sum(seed: int) -> float:
    rng = np.random.default_rng([seed, 7])
    prep = ansatz(2, 1, math.pi, rng)
    observable = qml.dot(rng.uniform(0.3, 1, 2), [qml.Z(1), qml.X(0)])
    return outcome(elf.estimate(prep, observable, 0.01, seed=seed), expectation(prep, observable)).miss


def small_sums() -> None:
    misses = np.array(parallel(_small_sum, range(40_000, 45_000)))
    report(
        f"{len(misses):,} small noiseless sums: missed by five times the half-width", int(np.sum(misses > 5)), "<= 1"
    )
    report("  within the half-width, %", percent(misses <= 1), ">= 93")


if __name__ == "__main__":
    sections(sys.argv[1:], family, against_decay, against_mitigation, other_estimates, shortened_circuits, small_sums)
