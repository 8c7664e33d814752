"""Folding on 6 to 10 wires: its coverage and widths, and its error beside extrapolation and IBM's Estimator."""

import itertools
import math
import sys
import warnings
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pennylane as qml
from scipy.optimize import minimize

import elf_pl as elf
from benchmarks import ibm_estimator, molecules
from benchmarks.bill import TARIFFS
from benchmarks.common import few, mean, parallel, percent, report, sections
from benchmarks.deep_family import DeepCase, deep_case, seeds_with_at_least
from benchmarks.extrapolators import Extrapolators
from benchmarks.mitigation import WEIGHTS
from benchmarks.noisy import Outcome, honesty, on_simulator, outcome
from benchmarks.simulator import KINDS, GateNoise, NoisySimulator

FAMILY_RUNS, WIDEST_RUNS, RUNS_A_CONE_ERROR, IBM_RUNS = 360, 150, 60, 264
WIDEST = 9  # cases of this many wires or more make one group
CHAIN_WIRES = 7
CHAINS = (("dephasing", 0.3, 180), ("dephasing", 0.9, 280), ("depolarising", 0.9, 100))  # with cone error and runs
FAMILY_PRECISIONS = (3e-3, 3e-2)
CONE_ERROR_CELLS = (0.05, 0.15, 0.5, 1.5)
QUERIES = 10**7
HALF_WIDTHS = {0.1: "<= 3.5e-3", 0.25: "<= 5.5e-3", 0.45: "<= 1.2e-2", 1.2: "<= 7e-2"}  # by the cone error
IBM_PRECISION = 0.004  # the standard error that it is asked for
BY_THE_JOB = TARIFFS["by the job"][0]
H4_DOUBLES, H4_ERROR, H4_RUNS = 5, 1e-3, 60
H4_REQUESTS = ((0.02, "auto"), (1.6e-3, "auto"), (1.6e-3, "elf"))  # precision and method
DEAR = 10  # a run at this many times the median price is counted apart
Z95 = 1.96


def _rms(runs: Sequence[Outcome]) -> float:
    return math.sqrt(np.mean([run.error**2 for run in runs]))


def _family_run(seed: int, **fixed: Any) -> tuple[dict[str, Any], Outcome]:
    drawn = deep_case(seed, **fixed)
    precision = math.exp(np.random.default_rng([seed, 22]).uniform(*np.log(FAMILY_PRECISIONS)))
    options = {"precision": precision, "max_queries": QUERIES, "method": "folded", "price": BY_THE_JOB}
    most = next(bound for bound in CONE_ERROR_CELLS if drawn.cone_error <= bound)
    labels = drawn.labels | {"cone error up to": most, "wires": min(drawn.labels["wires"], WIDEST)}
    return labels, on_simulator(drawn.prep, drawn.observable, drawn.value, drawn.noise, **options)


def family() -> None:
    labels, runs = zip(*parallel(_family_run, range(FAMILY_RUNS)))
    honesty("the family", runs)
    report("  classical seconds", mean([run.seconds for run in runs]))
    for label in labels[0]:
        for cell in sorted({own[label] for own in labels}):
            covered = [run.covered for own, run in zip(labels, runs) if own[label] == cell]
            bar = ">= 93" if label == "observable" else ">= 88"
            report(f"{label} {cell}: coverage of {len(covered)} runs, %", percent(covered), bar)


def widest() -> None:
    """The family has too few of its widest cases to give their coverage, so this goes on through its seeds."""
    seeds = itertools.islice(seeds_with_at_least(WIDEST), WIDEST_RUNS)
    _, runs = zip(*parallel(_family_run, few(seeds)))
    honesty(f"{WIDEST} wires or more", runs)


def _chain_run(noise: str, cone_error: float, seed: int) -> Outcome:
    kind = {"wires": CHAIN_WIRES, "prep": "hardware-efficient", "observable": "word"}
    return _family_run(seed, cone_error=cone_error, noise=noise, **kind)[1]


def chains() -> None:
    """The family's worst kind: under dephasing, a chain of CNOTs damps a word less than its inverse does."""
    for noise, cone_error, count in few(CHAINS):
        runs = parallel(partial(_chain_run, noise, cone_error), range(40_000, 40_000 + count))
        honesty(f"{noise}, cone error {cone_error}", runs)


def _with_peers(cone_error: float, seed: int) -> tuple[DeepCase, Outcome, float, dict[str, float]]:
    """Two thirds of the cases start in the right state."""
    warnings.simplefilter("ignore")
    drawn = deep_case(seed, cone_error, wires=6, start="right" if seed % 3 else "wrong", noise=KINDS[seed % len(KINDS)])
    options = {"backend": NoisySimulator(drawn.noise), "max_queries": QUERIES, "method": "folded", "seed": seed}
    result = elf.estimate(drawn.prep, drawn.observable, None, **options)
    return drawn, outcome(result, drawn.value), result.half_width, Extrapolators(drawn).squared_errors(QUERIES)


def _over_the_best_peer(runs: Sequence[Outcome], peers: Sequence[dict[str, float]]) -> tuple[float, float]:
    """Return our RMS error over that of the best peer on these cases, and its standard error by a bootstrap."""
    ours = np.array([run.error**2 for run in runs])
    theirs = min((np.array([peer[name] for peer in peers]) for name in WEIGHTS), key=np.mean)
    picks = np.random.default_rng(0).integers(len(runs), size=(500, len(runs)))
    return math.sqrt(ours.mean() / theirs.mean()), float(np.sqrt(ours[picks].mean(1) / theirs[picks].mean(1)).std())


def against_extrapolation() -> None:
    ratios = []
    for place, (cone_error, bar) in enumerate(few(HALF_WIDTHS.items())):
        seeds = range(first := 10_000 + 1000 * place, first + RUNS_A_CONE_ERROR)
        cases, runs, half_widths, peers = zip(*parallel(partial(_with_peers, cone_error), seeds))
        right = [width for drawn, width in zip(cases, half_widths) if drawn.labels["start"] == "right"]
        report(f"cone error {cone_error}: median half-width from a right start", float(np.median(right)), bar)
        report("  coverage, %", percent([run.covered for run in runs]), ">= 88")
        report("  our RMS error", _rms(runs))
        for name in WEIGHTS:
            report(f"  {name}", math.sqrt(np.mean([peer[name] for peer in peers])))
        ratios.append(_over_the_best_peer(runs, peers))
        report("  ours over the best", ratios[-1], "<= 1.1")
        for start in ("right", "wrong"):
            kept = [(run, peer) for drawn, run, peer in zip(cases, runs, peers) if drawn.labels["start"] == start]
            if kept:
                report(f"    from a {start} start", _over_the_best_peer(*zip(*kept)))
    report("the best over ours, geometric mean", math.exp(-np.mean(np.log(ratios)[:, 0])), ">= 1.3")


def _beside_ibm(seed: int) -> list[tuple[Outcome, int]]:
    """Return IBM's run at resilience levels 1 and 2, and ours with the queries of the second. Each has its shots."""
    warnings.simplefilter("ignore")
    cone_error = list(HALF_WIDTHS)[seed % 3]
    drawn = deep_case(seed, cone_error, wires=6, observable="word", neighbours="quiet", value="anywhere")
    simulator = ibm_estimator.noisy_aer(drawn.noise.error, drawn.noise.readout, seed)
    pub, rows = ibm_estimator.pub_for(drawn.prep, drawn.observable, 6), []
    for level in (1, 2):
        value, std, bill = ibm_estimator.estimated(pub, simulator, level, IBM_PRECISION)
        miss = abs(value - drawn.value) / (Z95 * std)
        rows.append((Outcome(value - drawn.value, miss, miss <= 1, True, bill.queries, 1), bill.shots))
    options = {"backend": simulator, "max_queries": bill.queries, "method": "folded", "seed": seed}
    result = elf.estimate(drawn.prep, drawn.observable, None, **options)
    return [*rows, (outcome(result, drawn.value), result.shots)]


def against_ibm() -> None:
    table = parallel(_beside_ibm, few(range(20_000, 20_000 + IBM_RUNS)))
    for name, column in zip(("IBM's level 1", "IBM's level 2", "folding"), zip(*table)):
        runs, shots = zip(*column)
        report(f"{name}: coverage of {len(runs)} runs, %", percent([run.covered for run in runs]))
        report("  RMS error", _rms(runs))
        report("  shots", mean(shots))
        report("  queries", mean([run.queries for run in runs]))
        report("  rounds", mean([run.rounds for run in runs]))


@cache
def compact_h4() -> tuple[list[Any], Any, float]:
    """Return Hartree-Fock with its most important double excitations, tuned; the Hamiltonian; and their energy."""
    hamiltonian = molecules.molecule("H4")[1]
    matrix, (_, doubles) = hamiltonian.sparse_matrix(wire_order=range(8)), qml.qchem.excitations(4, 8)

    def prep(chosen: Sequence[list[int]], angles: Sequence[float]) -> list[Any]:
        return [qml.BasisState(qml.qchem.hf_state(4, 8), range(8)), *map(qml.DoubleExcitation, angles, chosen)]

    def lowest(chosen: Sequence[list[int]]) -> Any:
        def energy(angles: Sequence[float]) -> float:
            state = qml.device("default.qubit", wires=8).execute(
                qml.tape.QuantumScript(prep(chosen, angles), [qml.state()])
            )
            return np.vdot(state, matrix @ state).real

        return minimize(energy, np.zeros(len(chosen)))

    chosen = sorted(doubles, key=lambda double: lowest([double]).fun)[:H4_DOUBLES]
    best = lowest(chosen)
    return prep(chosen, best.x), hamiltonian, best.fun


def _h4_run(precision: float, method: str, seed: int) -> elf.Result:
    warnings.simplefilter("ignore")
    backend = NoisySimulator(GateNoise("depolarising", H4_ERROR, seed=seed))
    prep, hamiltonian, _ = compact_h4()
    return elf.estimate(prep, hamiltonian, precision, backend=backend, method=method, price=BY_THE_JOB, seed=seed)


def molecule() -> None:
    prep, hamiltonian, energy = compact_h4()
    simulator = ibm_estimator.noisy_aer(H4_ERROR, GateNoise("depolarising", 0).readout, 0)
    pub = ibm_estimator.pub_for(prep, hamiltonian, 8)
    report("CZ gates of the ansatz", pub[0].count_ops()["cz"])
    for precision, method in few(H4_REQUESTS):
        results = parallel(partial(_h4_run, precision, method), few(range(30_000, 30_000 + H4_RUNS)))
        runs = [outcome(result, energy) for result in results]
        report(f"to {precision}, {method}: converged, %", percent([run.converged for run in runs]))
        report("  every group by ELF, %", percent([result.method == "elf" for result in results]))
        for field in ("floor", "half_width", "price", "shots", "rounds"):
            report(f"  {field}", mean([getattr(result, field) for result in results]))
        prices = [result.price for result in results]
        median = float(np.median(prices))
        report("  median price", median)
        report("  highest price", max(prices))
        report(f"  runs at over {DEAR} times the median price", sum(price > DEAR * median for price in prices))
        report("  RMS error", _rms(runs))
        report("  coverage, %", percent([run.covered for run in runs]))
        asked = np.mean([result.half_width for result in results]) / Z95
        bill = ibm_estimator.bill_of(pub, simulator, 2, asked)
        report("  IBM's level 2, asked for our standard error: shots", bill.shots)
        report("    price", bill.price(BY_THE_JOB))


if __name__ == "__main__":
    sections(sys.argv[1:], family, widest, chains, against_extrapolation, against_ibm, molecule)
