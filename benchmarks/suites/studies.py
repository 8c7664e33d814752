"""Many values in one fit: what sharing saves, how long a large study takes, and whether what is derived is honest."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.check.cells import BELOW_ANY_FLOOR, miss
from benchmarks.figures import Figure, bootstrap, mean, median, percent, ratio, rms
from benchmarks.runs import at_most, few, in_turn, parallel
from benchmarks.tables import Row
from benchmarks.testbeds import ibm_estimator, studies
from benchmarks.testbeds.deep_family import deep_case
from benchmarks.testbeds.family import ansatz, expectation
from benchmarks.testbeds.scoring import TimedSimulator, time_each_round
from benchmarks.testbeds.simulator import PAULI_KINDS, GateNoise, NoisySimulator
from benchmarks.testbeds.tariffs import BY_THE_JOB

FIRST_SEED = 500_000
FOLDED = {"method": "folded", "price": BY_THE_JOB}
GATE_ERROR, PRECISION, RUNS = 3e-3, 0.03, 12
QAOA_ERROR, QAOA_ANGLES = 8e-3, (0.7, 0.9)
SPINS, STEPS, CHIP, XXZ_PRECISION = 8, 4, "ibm:fake_torino", 0.05
GROWING_SPINS, GROWING_PREPS = 5, (67, 667)  # 15 words each
DERIVED_RUNS, CHAIN_RUNS, IBM_RUNS = 60, 64, 12
CHAIN_ERROR, CHAIN_ANGLES = 9e-3, (0.1, 0.15, 0.2, 0.3)
IBM_PRECISION, IBM_CONE_ERRORS = 0.004, (0.1, 0.25, 0.45)


def _seeds(count: int, block: int) -> range:
    return range(first := FIRST_SEED + 1000 * block, first + count)


def _device(seed: int, error: float = GATE_ERROR) -> TimedSimulator:
    return TimedSimulator(GateNoise(PAULI_KINDS[seed % len(PAULI_KINDS)], error, seed=seed))


def _together_and_apart(study: Callable[[], studies.Problems], seed: int) -> tuple[int, int, list[bool]]:
    warnings.simplefilter("ignore")
    problems, options = few(study()), {"backend": _device(seed), "seed": seed, **FOLDED}
    together = elf.estimate_batch(problems, PRECISION, **options)
    apart = [elf.estimate(*problem, PRECISION, **options) for problem in problems]
    covered = [miss(own, expectation(*problem)) <= 1 for own, problem in zip(together, problems)]
    return sum(own.shots for own in together), sum(own.shots for own in apart), covered


def _gradient(seed: int) -> tuple[float, float, float, float]:
    """Return the price and the squared error, in one study and with a call for each circuit, at the same fees."""
    warnings.simplefilter("ignore")
    options, nodes = {"backend": _device(seed, QAOA_ERROR), "precision": PRECISION, **FOLDED}, 2 * at_most(4)
    angles, device = qml.numpy.array(QAOA_ANGLES), qml.device("elf.qubit", seed=seed, **options)
    exact = qml.grad(studies.qaoa_cost(qml.device("default.qubit"), nodes))(angles)
    together = qml.grad(studies.qaoa_cost(device, nodes))(angles)
    one_by_one, seeds, bills = qml.device("default.qubit"), iter(range(100 * seed, 100 * seed + 100)), []

    def execute(tapes: Any, **_: Any) -> tuple[float, ...]:
        found = [elf.estimate(tape, tape.observables[0], seed=next(seeds), **options) for tape in tapes]
        fees = BY_THE_JOB.round * (max(own.rounds for own in found) - sum(own.rounds for own in found))
        bills.append(sum(own.price for own in found) + fees)
        return tuple(np.float64(own.value) for own in found)

    one_by_one.execute = execute
    apart = qml.grad(studies.qaoa_cost(one_by_one, nodes))(angles)
    return device.total_price, sum(bills), *(float(np.mean((own - exact) ** 2)) for own in (together, apart))


def sharing() -> Iterator[Row]:
    """The sweep has ten fields at six steps, and the series 1 to 10 steps. The gradient is of one round of QAOA on a
    ring.

    Its peer estimates the whole cost on each shifted circuit, with a call for each, and pays the fees of a round
    once.
    """
    for name, study, bar in (("a sweep", studies.sweep, "<= 0.6"), ("a series", studies.series, "<= 0.7")):
        together, apart, covered = zip(*parallel(partial(_together_and_apart, study), _seeds(RUNS, 0)))
        row = {
            "study": f"{name} of ten",
            "shots": mean(together),
            "over a call for each": ratio(together, apart).aiming(bar),
        }
        yield "shots", row | {"coverage": percent(np.ravel(covered).tolist()).aiming(">= 88")}
    together, apart, ours, theirs = zip(*parallel(_gradient, _seeds(RUNS, 1)))
    errors = bootstrap(lambda ours, theirs: math.sqrt(ours.mean() / theirs.mean()), ours, theirs)
    row = {"price": mean(together), "over a call for each circuit": ratio(together, apart).aiming("<= 0.5")}
    yield (
        "gradient",
        row | {"RMS error": Figure(math.sqrt(np.mean(ours))), "over that of those calls": errors.aiming("<= 1")},
    )


def _own_seconds(call: str, words: int, method: str) -> tuple[float, float, int]:
    """Return the processor time, without the simulator's, the price and the rounds."""
    warnings.simplefilter("ignore")
    backend = elf.get_backend(CHIP)
    elf.plan_batch([(studies.ising_steps(3, 2), "Z1")], XXZ_PRECISION, backend=backend)  # which loads the compiled code
    simulating = time_each_round(backend)
    spins = 2 * at_most(SPINS // 2)
    operators = studies.every_z_and_zz(spins)[-words:] if words > 1 else [qml.Z(spins // 2)]
    problems = [(studies.xxz_steps(spins, steps), operators) for steps in few(range(1, STEPS + 1))]
    start = time.process_time()
    found = getattr(elf, call)(problems, XXZ_PRECISION, backend=backend, method=method, seed=FIRST_SEED)
    seconds = time.process_time() - start - sum(simulating)
    if call == "plan_batch":
        return seconds, found.price, found.rounds
    return seconds, sum(own.price for row in found for own in row), len(simulating)


def every_word() -> Iterator[Row]:
    """Every Z and ZZ of an XXZ chain after 1 to 4 steps, with all defaults. Times leave out the simulator's.

    The peer has one value for each prep, and for the run it has method="folded". Each is one seeded run. A prep's
    words are fitted anew after each of its rounds, so the time grows with the rounds.
    """
    words = len(studies.every_z_and_zz(SPINS))
    for call, method, bar in (("plan_batch", "auto", "<= 4"), ("estimate_batch", "folded", "<= 3")):
        (ours, price, rounds), (theirs, *_) = in_turn(_own_seconds, [call] * 2, [words, 1], ["auto", method])
        row = {"call": f"`{call}`", "price": price, "rounds": rounds, "our own seconds": ours}
        yield "time", row | {"over those of 4 values": Figure(ours / theirs, target=bar)}


def _seconds_for(preps: int) -> tuple[int, float]:
    warnings.simplefilter("ignore")
    words, backend = studies.every_z_and_zz(GROWING_SPINS), _device(FIRST_SEED)
    elf.estimate(studies.ising_steps(3, 2), "Z1", XXZ_PRECISION, backend=backend, **FOLDED)  # which loads compiled code
    problems = [
        (studies.ising_steps(GROWING_SPINS, 3, field), words) for field in np.linspace(0.2, 1.2, at_most(preps))
    ]
    start = time.process_time() - backend.seconds
    elf.estimate_batch(problems, XXZ_PRECISION, backend=backend, price=BY_THE_JOB, seed=FIRST_SEED)
    return len(problems) * len(words), time.process_time() - backend.seconds - start


def growth() -> Iterator[Row]:
    """Our own time for 15 words of each of many preps, against that for a tenth as many preps."""
    (few_values, few_seconds), (values, seconds) = in_turn(_seconds_for, GROWING_PREPS)
    each = Figure(seconds / values / (few_seconds / few_values), target="<= 1")
    yield "time", {"values": values, "our own seconds": seconds, "for each, over that among a tenth as many": each}


# Each takes, for two times in turn, the four spins and then the product of the middle two.
DERIVED: dict[str, Callable[..., float]] = {
    "a value": lambda *values: values[6],
    "a connected correlator": lambda *values: values[9] - values[6] * values[7],
    "a ratio": lambda *values: values[6] / (2 + values[5]),
    "a difference of times": lambda *values: values[6] - values[1],
    "the mean of all spins": lambda *values: (sum(values[:4]) + sum(values[5:9])) / 8,
}
# The range of the field, the steps, the gate error, the precision and the method.
DERIVED_CELLS = {
    "folded": ((0.4, 1.2), 6, 6e-3, 0.025, "folded"),
    "folded, small angles": ((0.05, 0.25), 6, 6e-3, 0.02, "folded"),
    "folded, to the floor": ((0.1, 1.2), 6, 6e-3, BELOW_ANY_FLOOR, "folded"),
    "ELF": ((0.2, 1.2), 1, 1e-3, 0.01, "elf"),
}


def _derived_run(cell: str, seed: int) -> list[bool]:
    warnings.simplefilter("ignore")
    fields, steps, error, precision, method = DERIVED_CELLS[cell]
    rng = np.random.default_rng([seed, 41])
    field, coupling = rng.uniform(*fields), rng.uniform(0.3, 1.4)
    words = [*map(qml.Z, range(4)), qml.Z(1) @ qml.Z(2)]
    problems = [(studies.ising_steps(4, count, field, coupling), words) for count in (steps, steps + 1)]
    noise = GateNoise(PAULI_KINDS[seed % len(PAULI_KINDS)], error, seed=seed, initial=0.005 * (seed % 2))
    options = {"backend": NoisySimulator(noise), "method": method, "price": BY_THE_JOB, "seed": seed}
    results = elf.estimate_batch(problems, precision, **options)
    truths = [expectation(prep, word) for prep, _ in problems for word in words]
    found = [(elf.derive(function, results).interval, function(*truths)) for function in DERIVED.values()]
    return [low - 1e-12 <= truth <= high + 1e-12 for (low, high), truth in found]


def derived() -> Iterator[Row]:
    """The coverage of elf.derive, on a kicked Ising chain of 4 wires at two times.

    The noise is of three kinds, and half of the devices have an initial error.
    """
    every = []
    for block, cell in enumerate(few(DERIVED_CELLS), 2):
        runs = parallel(partial(_derived_run, cell), _seeds(DERIVED_RUNS, block))
        every += runs
        yield (
            "coverage",
            {"runs": cell} | {name: percent(own).aiming(">= 88") for name, own in zip(DERIVED, zip(*runs))},
        )
    yield "coverage", {"runs": "all"} | {name: percent(own).aiming(">= 93") for name, own in zip(DERIVED, zip(*every))}


def _chain(precision: float, seed: int) -> tuple[float, float, float]:
    warnings.simplefilter("ignore")
    prep = ansatz(5, 24, CHAIN_ANGLES[seed % len(CHAIN_ANGLES)], np.random.default_rng([seed, 41]))
    backend = NoisySimulator(GateNoise("dephasing", CHAIN_ERROR, seed=seed))
    result = elf.estimate(prep, qml.Z(2), precision, backend=backend, seed=seed, **FOLDED)
    return miss(result, expectation(prep, qml.Z(2))), result.half_width, result.price


def heavy_paths() -> Iterator[Row]:
    """Z2 after 24 rounds of a CNOT chain and small rotations on 5 wires, where nine errors in ten are phase flips."""
    for block, (name, precision) in enumerate(few((("±0.015", 0.015), ("the floor", BELOW_ANY_FLOOR))), 10):
        misses, half_widths, prices = zip(*parallel(partial(_chain, precision), _seeds(CHAIN_RUNS, block)))
        row = {
            "precision": name,
            "runs": len(misses),
            "coverage": percent([own <= 1 for own in misses]).aiming(">= 88"),
        }
        yield "honesty", row | {"worst miss": max(misses), "half-width": median(half_widths), "price": median(prices)}


def _five_words(seed: int) -> tuple[float, float]:
    """Return our mean squared error, and that of IBM's level 2 with as many queries."""
    warnings.simplefilter("ignore")
    cone_error = IBM_CONE_ERRORS[seed % len(IBM_CONE_ERRORS)]
    drawn = deep_case(seed, cone_error, wires=6, observable="word", neighbours="quiet", value="anywhere")
    words = [*map(qml.Z, (1, 2, 3)), qml.Z(2) @ qml.Z(3), qml.Z(3) @ qml.Z(4)]
    simulator = ibm_estimator.noisy_aer(drawn.noise.error, drawn.noise.readout, seed)
    pubs = [ibm_estimator.pub_for(drawn.prep, word, 6) for word in words]
    theirs, bill = ibm_estimator.all_estimated((pubs[0][0], [own for _, own in pubs]), simulator, 2, IBM_PRECISION)
    options = {"backend": simulator, "max_queries": bill.queries, "method": "folded", "seed": seed}
    ours = [own.value for own in elf.estimate_many(drawn.prep, words, None, **options)]
    truths = [expectation(drawn.prep, word) for word in words]
    return float(np.mean(np.subtract(ours, truths) ** 2)), float(np.mean((theirs - truths) ** 2))


def against_ibm() -> Iterator[Row]:
    """Five words of one prep on 6 wires, against IBM's Estimator at level 2 with as many queries."""
    ours, theirs = zip(*parallel(_five_words, few(_seeds(IBM_RUNS, 20))))
    over = bootstrap(lambda ours, theirs: math.sqrt(ours.mean() / theirs.mean()), ours, theirs).aiming("<= 0.7")
    row = {"preps": len(ours), "our RMS error": rms(np.sqrt(ours)), "IBM's": rms(np.sqrt(theirs))}
    yield "errors", row | {"ours over theirs": over}


SECTIONS = [sharing, every_word, growth, derived, heavy_paths, against_ibm]
