"""Folding on 6 to 10 wires: its coverage and widths, and its error beside extrapolation and IBM's Estimator."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.figures import Figure, bootstrap, cells_of, mean, median, percent, rms, root
from benchmarks.runs import few, parallel
from benchmarks.suites.tails import tail_of
from benchmarks.tables import Row
from benchmarks.testbeds import ibm_estimator
from benchmarks.testbeds.deep_family import PREPS, DeepCase, bricks, deep_case
from benchmarks.testbeds.extrapolators import Extrapolators, on_all_twirls
from benchmarks.testbeds.family import expectation
from benchmarks.testbeds.mitigation import WEIGHTS
from benchmarks.testbeds.molecules import compact_h4
from benchmarks.testbeds.scoring import Z95, Outcome, by_trait, coverage, honesty, on_simulator, outcome, worst_coverage
from benchmarks.testbeds.simulator import KINDS, GateNoise, NoisySimulator
from benchmarks.testbeds.tariffs import BY_THE_JOB
from elf_pl.circuits.light_cones import FlatPrep

FAMILY_RUNS, RUNS_A_CONE_ERROR, IBM_RUNS = 120, 60, 24
WIDEST = 9  # cases of this many wires or more make one group
SAMPLING_RUNS, SAMPLING_PRECISIONS = 24, {0.1: 0.01, 0.25: 0.02, 0.45: 0.03, 1.2: 0.1}  # by the cone error
RUNS_A_CELL, SEEDS_A_CELL = 20, 34  # each cell has a block of seeds, and runs the first of them
DEVICES = (
    *KINDS,
    *("idle wires dephase", "repeated gates err 0.7 times", "repeated gates err 1.3 times"),
    *("neighbours dephase", "shots leak"),
)
IDLE_SHARE, NEIGHBOUR_FLIP, LEAK = 0.2, 1e-3, 3e-4
CHIPS, RUNS_A_CHIP, CHIP_SECONDS = ("lima", "manila", "guadalupe", "hanoi"), 14, (8, 100)
FAMILY_PRECISIONS = (3e-3, 3e-2)
CONE_ERROR_CELLS = (0.05, 0.15, 0.5, 1.5)
QUERIES = 10**7
HALF_WIDTHS = {0.1: "<= 2.5", 0.25: "<= 8", 0.45: "<= 14.7", 1.2: "<= 60"}  # in thousandths, by the cone error
IBM_PRECISION = 0.004  # the standard error that it is asked for
H4_ERROR = 1e-3
H4_PRECISIONS = {0.02: 6, 1.6e-3: 8}  # with their runs


def _precision(seed: int) -> float:
    return math.exp(np.random.default_rng([seed, 22]).uniform(*np.log(FAMILY_PRECISIONS)))


def _family_run(seed: int) -> tuple[dict[str, Any], Outcome]:
    drawn = deep_case(seed)
    options = {"precision": _precision(seed), "max_queries": QUERIES, "method": "folded", "price": BY_THE_JOB}
    most = next(bound for bound in CONE_ERROR_CELLS if drawn.cone_error <= bound)
    labels = drawn.labels | {"cone error up to": most, "wires": min(drawn.labels["wires"], WIDEST)}
    return labels, on_simulator(drawn.prep, drawn.observable, drawn.value, drawn.noise, **options)


def family() -> Iterator[Row]:
    """Four kinds of prep on 6 to 10 wires, with cone errors of 0.05 to 1.5: words and sums, 0 and +-1 included.

    Half of the cases have up to 0.5% of error in each initial bit, and half have errors on idle neighbours. Relaxing
    and coherent noise are on 6 wires only. Runs that do not converge end at their floor or their limit.
    """
    labels, runs = zip(*parallel(_family_run, range(FAMILY_RUNS)))
    yield "honesty", {"cases": "all"} | honesty(runs) | {"classical seconds": mean([run.seconds for run in runs])}
    groups = by_trait(labels, runs)
    for kind in sorted({own["observable"] for own in labels}):
        kept = [run for own, run in zip(labels, runs) if own["observable"] == kind]
        yield "honesty", {"cases": f"{kind}s", "coverage": coverage(kept)}
    yield "honesty", groups[0] | {"cases": f"the worst group: {groups[0]['cases']}"}
    yield from (("groups", group) for group in groups)


def _on_a_device(device: str, drawn: DeepCase) -> NoisySimulator:
    noise = drawn.noise
    changes = {
        "idle wires dephase": {"idle": IDLE_SHARE},
        "repeated gates err 0.7 times": {"repeated": 0.7},
        "repeated gates err 1.3 times": {"repeated": 1.3},
        "neighbours dephase": {"neighbours": NEIGHBOUR_FLIP / noise.error},
        "shots leak": {"leak": LEAK},
    }
    return on_all_twirls(dataclasses.replace(noise, **changes.get(device, {})))


def cell_run(prep: str, device: str, seed: int) -> Outcome:
    warnings.simplefilter("ignore")
    drawn = deep_case(seed, wires=6, prep=prep, noise=device if device in KINDS else KINDS[seed % len(KINDS)])
    options = {"backend": _on_a_device(device, drawn), "max_queries": QUERIES, "method": "folded", "price": BY_THE_JOB}
    return outcome(elf.estimate(drawn.prep, drawn.observable, _precision(seed), seed=seed, **options), drawn.value)


def cells() -> Iterator[Row]:
    """Each kind of prep on each kind of device."""
    firsts, every_run = itertools.count(50_000, SEEDS_A_CELL), []
    for device in few(DEVICES):
        by_prep = {
            prep: parallel(partial(cell_run, prep, device), range(first, first + RUNS_A_CELL))
            for prep, first in zip(few(PREPS), firsts)
        }
        runs = [run for own in by_prep.values() for run in own]
        every_run += runs
        covered = {prep: coverage(own, ">= 88") for prep, own in by_prep.items()}
        yield "coverage", {"device": device, **covered, "worst miss": max(run.miss for run in runs)}
    yield "honesty", honesty(every_run)


def chip_run(chip: str, observable: str, seed: int) -> Outcome:
    """Kicked Ising steps on a short chain. At a weak field all spins point the same way, so their biases add up."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, 23])
    wires, steps = int(rng.integers(3, 5)), int(rng.integers(4, 17))
    field, coupling = rng.uniform(0.15, 0.8), rng.uniform(0.4, 1.4)
    kicks = [qml.RX(field, wire) for wire in range(wires)]
    prep = [*kicks, *(qml.IsingZZ(-coupling, pair) for pair in bricks(wires))] * steps
    spins = range(wires) if observable == "the magnetisation" else [wires // 2]
    measured = qml.dot([1 / len(spins)] * len(spins), [qml.Z(wire) for wire in spins])
    budget = math.exp(rng.uniform(*np.log(CHIP_SECONDS)))
    options = {"backend": _chip(chip), "method": "folded", "shorten": False, "max_price": budget, "max_rounds": 4}
    return outcome(elf.estimate(prep, measured, None, seed=seed, **options), expectation(prep, measured))


@cache
def _chip(name: str) -> elf.Backend:
    return elf.get_backend(f"ibm:fake_{name}")


def chips() -> Iterator[Row]:
    """IBM's offline models have what our simulator lacks: qubits that differ severalfold, and relax while they wait."""
    firsts = itertools.count(60_000, RUNS_A_CHIP)
    for observable in few(("the magnetisation", "one spin")):
        by_chip = {
            chip: parallel(partial(chip_run, chip, observable), range(first, first + RUNS_A_CHIP))
            for chip, first in zip(few(CHIPS), firsts)
        }
        cells, runs = zip(*((f"fake_{chip}", run) for chip, own in by_chip.items() for run in own))
        yield (
            "honesty",
            {
                "observable": observable,
                "runs": len(runs),
                "coverage": coverage(runs, ">= 88"),
                "the worst cell": worst_coverage(cells, runs),
                "worst miss": max(run.miss for run in runs),
            },
        )


def _over_sampling(cone_error: float, seed: int) -> tuple[float, float]:
    """Return our shots and our bill over those of sampling without noise, for the half-width that we reached."""
    warnings.simplefilter("ignore")
    drawn = deep_case(seed, cone_error, wires=6, observable="word", value="anywhere")
    options = {"backend": on_all_twirls(drawn.noise), "method": "folded", "price": BY_THE_JOB, "seed": seed}
    precision = SAMPLING_PRECISIONS[cone_error]
    result = elf.estimate(drawn.prep, drawn.observable, precision, **options)
    shots = (Z95 / max(result.half_width, precision)) ** 2 * (1 - drawn.value**2)
    return result.shots / shots, result.price / BY_THE_JOB.of(rounds=1, circuits=1, shots=shots)


def over_sampling() -> Iterator[Row]:
    for place, (cone_error, precision) in enumerate(few(SAMPLING_PRECISIONS.items())):
        seeds = range(first := 15_000 + 1000 * place, first + SAMPLING_RUNS)
        shots, bills = zip(*parallel(partial(_over_sampling, cone_error), seeds))
        row = {"cone error": cone_error, "precision": f"±{precision:g}"}
        yield "costs", row | {"times the shots": median(shots), "times the bill": median(bills)}


def _with_peers(cone_error: float, seed: int) -> tuple[DeepCase, Outcome, float, dict[str, float]]:
    """Two thirds of the cases start in the right state."""
    warnings.simplefilter("ignore")
    drawn = deep_case(seed, cone_error, wires=6, start="right" if seed % 3 else "wrong", noise=KINDS[seed % len(KINDS)])
    options = {"backend": on_all_twirls(drawn.noise), "max_queries": QUERIES, "method": "folded", "seed": seed}
    result = elf.estimate(drawn.prep, drawn.observable, None, **options)
    return drawn, outcome(result, drawn.value), result.half_width, Extrapolators(drawn).squared_errors(QUERIES)


def _over_the_best_peer(runs: Sequence[Outcome], peers: Sequence[dict[str, float]]) -> Figure:
    """Return our RMS error over that of the best peer on these cases."""
    best = min(([peer[name] for peer in peers] for name in WEIGHTS), key=np.mean)
    return bootstrap(lambda ours, theirs: math.sqrt(ours.mean() / theirs.mean()), [run.error**2 for run in runs], best)


def against_extrapolation() -> Iterator[Row]:
    ratios = []
    for place, (cone_error, bar) in enumerate(few(HALF_WIDTHS.items())):
        seeds = range(first := 10_000 + 1000 * place, first + RUNS_A_CONE_ERROR)
        cases, runs, half_widths, peers = zip(*parallel(partial(_with_peers, cone_error), seeds))
        right = [width for drawn, width in zip(cases, half_widths) if drawn.labels["start"] == "right"]
        ratios.append(_over_the_best_peer(runs, peers))
        cells = cells_of([f"{drawn.labels['start']} start" for drawn in cases], list(zip(runs, peers)))
        worst, cell = max((_over_the_best_peer(*zip(*own)).value, cell) for cell, own in cells.items())
        yield (
            "errors",
            {
                "cone error": cone_error,
                "median half-width": median(right).times(1000).aiming(bar),
                "the widest": 1000 * max(right),
                "coverage": coverage(runs, ">= 88"),
                "our error": rms([run.error for run in runs]).times(1000),
                **{name: root(mean([peer[name] for peer in peers])).times(1000) for name in WEIGHTS},
                "ours over the best": ratios[-1].aiming("<= 1.1"),
                "the worst cell": f"{worst:.2g}: {cell}",
            },
        )
    lead = math.exp(-np.mean([math.log(own.value) for own in ratios]))
    error = lead * math.hypot(*(own.error / own.value for own in ratios)) / len(ratios)
    yield "lead", {"the best over ours, geometric mean of the rows": Figure(lead, error, target=">= 1")}


def _ibm_cone_error(seed: int) -> float:
    return list(HALF_WIDTHS)[seed % 3]


def _beside_ibm(seed: int) -> list[tuple[Outcome, int]]:
    """Return IBM's run at resilience levels 1 and 2, and ours with the queries of the second. Each has its shots."""
    warnings.simplefilter("ignore")
    drawn = deep_case(seed, _ibm_cone_error(seed), wires=6, observable="word", neighbours="quiet", value="anywhere")
    simulator = ibm_estimator.noisy_aer(drawn.noise.error, drawn.noise.readout, seed)
    pub, rows = ibm_estimator.pub_for(drawn.prep, drawn.observable, 6), []
    for level in (1, 2):
        value, std, bill = ibm_estimator.estimated(pub, simulator, level, IBM_PRECISION)
        miss = abs(value - drawn.value) / (Z95 * std)
        rows.append((Outcome(value - drawn.value, miss, miss <= 1, True, bill.queries, 1), bill.shots))
    options = {"backend": simulator, "max_queries": bill.queries, "method": "folded", "seed": seed}
    result = elf.estimate(drawn.prep, drawn.observable, None, **options)
    return [*rows, (outcome(result, drawn.value), result.shots)]


def against_ibm() -> Iterator[Row]:
    seeds = few(range(20_000, 20_000 + IBM_RUNS))
    table = parallel(_beside_ibm, seeds)
    for name, column in zip(("IBM, `resilience_level=1`", "IBM, `resilience_level=2`", "folding"), zip(*table)):
        runs, shots = zip(*column)
        yield (
            "honesty",
            {
                "estimator": name,
                "coverage": coverage(runs, ""),
                "the worst cell": worst_coverage([f"cone error {_ibm_cone_error(seed)}" for seed in seeds], runs),
                "RMS error": rms([run.error for run in runs]),
                "shots": mean(shots),
                "queries": mean([run.queries for run in runs]),
                "rounds": mean([run.rounds for run in runs]),
            },
        )


@cache
def _h4_prep() -> FlatPrep:
    """The runs of one process share it, and so shorten its circuits only once."""
    return FlatPrep(compact_h4()[0])


def _h4_run(precision: float, seed: int) -> elf.Result:
    warnings.simplefilter("ignore")
    backend = NoisySimulator(GateNoise("depolarising", H4_ERROR, seed=seed))
    return elf.estimate(_h4_prep(), compact_h4()[1], precision, backend=backend, price=BY_THE_JOB, seed=seed)


def molecule() -> Iterator[Row]:
    """H4 on 8 wires with five double excitations, by the default method. Prices are in seconds by IBM's tariff.

    Its Estimator's bill at level 2 is counted from the program that it would send for our standard error. That
    program is not run. At the finer precision only ELF's floor is low enough.
    """
    prep, hamiltonian, energy = compact_h4()
    simulator = ibm_estimator.noisy_aer(H4_ERROR, GateNoise("depolarising", 0).readout, 0)
    pub = ibm_estimator.pub_for(prep, hamiltonian, 8)
    yield "ansatz", {"CZ gates": pub[0].count_ops()["cz"]}
    for precision, count in few(H4_PRECISIONS.items()):
        results = parallel(partial(_h4_run, precision), few(range(30_000, 30_000 + count)))
        runs, prices = [outcome(result, energy) for result in results], [result.price for result in results]
        request, half_width = f"±{precision}", mean([result.half_width for result in results])
        yield (
            "honesty",
            {
                "precision": request,
                "runs": len(runs),
                "converged": percent([run.converged for run in runs]),
                "coverage": coverage(runs, ""),
                "half-width": half_width,
                "floor": mean([result.floor for result in results]),
                "RMS error": rms([run.error for run in runs]),
                "rounds": mean([run.rounds for run in runs]),
            },
        )
        yield (
            "price",
            {
                "precision": request,
                "median price": median(prices),
                **tail_of(np.divide(prices, np.median(prices)).tolist()),
                "the Estimator's price": ibm_estimator.bill_of(pub, simulator, 2, half_width.value / Z95).price(
                    BY_THE_JOB
                ),
            },
        )


SECTIONS = [family, cells, chips, over_sampling, against_extrapolation, against_ibm, molecule]
