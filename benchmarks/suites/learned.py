"""IBM's probabilistic error amplification (PEA) and cancellation (PEC), with the noise learning that they need."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.figures import mean, median, rms
from benchmarks.runs import QUICK, few, parallel
from benchmarks.tables import Row
from benchmarks.testbeds import ibm_estimator
from benchmarks.testbeds.deep_family import PREPS
from benchmarks.testbeds.family import expectation
from benchmarks.testbeds.scoring import Z95, Outcome, coverage, outcome, worst_coverage
from benchmarks.testbeds.tariffs import BY_THE_JOB

WIRES, CZ_ERROR, READOUT = 4, 5e-3, (0.01, 0.03)
CNOTS = {"hardware-efficient": 18, "kicked Ising": 36, "Givens": 48}  # of each kind of prep
LEARNINGS, VALUES = 2, 4  # for each kind of prep, and for each learning
FIRST_SEED = 90_000
PRECISION = 0.1 if QUICK else 0.01  # the standard error that IBM's Estimator is asked for
LEAST_VALUE = 0.3  # noise hardly moves a value near 0
OURS = "elf-pl, for PEC's bill"


class Run(NamedTuple):
    outcome: Outcome
    half_width: float
    price: float
    price_of_learning: float


def _problems(kind: str, rng: np.random.Generator) -> Iterator[tuple[list[Any], Any, float]]:
    word = qml.Z(WIRES // 2)
    while True:
        prep = PREPS[kind](WIRES, 6 if QUICK else CNOTS[kind], rng)
        if abs(value := expectation(prep, word)) > LEAST_VALUE:
            yield prep, word, value


def _after_one_learning(kind: str, seed: int) -> list[dict[str, Run]]:
    warnings.simplefilter("ignore")
    rng, chip = np.random.default_rng([seed, 23]), ibm_estimator.noisy_line(WIRES, CZ_ERROR, READOUT)
    problems = few(itertools.islice(_problems(kind, rng), VALUES))
    pubs = [ibm_estimator.pub_for(prep, word, WIRES, chip.coupling_map) for prep, word, _ in problems]
    noise, learning = ibm_estimator.learned_noise(pubs, chip, seed, **{"num_randomizations": 2} if QUICK else {})
    rows = []
    for pub, (prep, word, truth) in zip(pubs, problems):
        row = {}
        for name in ibm_estimator.WITH_LEARNED_NOISE:
            value, std, bill = ibm_estimator.with_learned_noise(name, pub, chip, noise, PRECISION, rng)
            miss = abs(value - truth) / (Z95 * std)
            own = Outcome(value - truth, miss, miss <= 1, True, bill.queries, 1)
            row[name] = Run(own, Z95 * std, bill.price(BY_THE_JOB), learning.price(BY_THE_JOB))
        options = {"backend": chip, "price": BY_THE_JOB, "max_price": row["PEC"].price}
        result = elf.estimate(prep, word, None, seed=int(rng.integers(2**31)), **options)
        rows.append(row | {OURS: Run(outcome(result, truth), result.half_width, result.price, 0.0)})
    return rows


def against_ibm() -> Iterator[Row]:
    kinds = few(list(CNOTS) * LEARNINGS)
    done = parallel(_after_one_learning, kinds, range(FIRST_SEED, FIRST_SEED + len(kinds)))
    cells, rows = zip(*((kind, row) for kind, own in zip(kinds, done) for row in own))
    for name in rows[0]:
        runs, half_widths, prices, of_learning = zip(*(row[name] for row in rows))
        yield (
            "honesty",
            {
                "method": name,
                "coverage": coverage(runs, ""),
                "the worst cell": worst_coverage(cells, runs),
                "RMS error": rms([run.error for run in runs]),
                "median half-width": median(half_widths),
                "seconds for a value": mean(prices),
                "seconds of learning": float(np.mean(of_learning)),
            },
        )
    for kind in dict.fromkeys(kinds):
        own = [row for cell, row in zip(cells, rows) if cell == kind]
        yield "RMS errors", {"prep": kind} | {name: rms([row[name].outcome.error for row in own]) for name in rows[0]}


SECTIONS = [against_ibm]
