"""The cells of the check, and one run of one of them.

A *sampled* cell runs each of a few cases with several seeds. That gives each case its own median price, against which
a dear run stands out. An *exact* cell runs many cases once, to their floor and without shot noise. Its errors are then
biases, and each says how much of its margin it takes up, which is far more than a hit or a miss says.
"""

import itertools
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.testbeds.deep_family import PREPS, deep_case, small_value
from benchmarks.testbeds.family import expectation
from benchmarks.testbeds.simulator import PAULI_KINDS, GateNoise, NoiselessShots, NoisySimulator
from benchmarks.testbeds.tariffs import BY_THE_JOB, TARIFFS

FIRST_SEED = 300_000  # no benchmark or tuning script uses these
CASES, SEEDS = 4, 8  # of a sampled cell
EXACT_CASES = 16
TERMS = 3  # of a sum
BELOW_ANY_FLOOR = 1e-6
EXACT_BUDGET = 20_000  # seconds, which take a run close to its floor
DEAR_CIRCUITS = elf.Price(circuit=5, shot=1e-3)  # each twirl is a circuit, so a run takes few
# The wires, the cone error and the precision of each case. Those of "auto" lie on both sides of the border.
SIZES = {
    "elf": [(4, 0.02, 2e-3), (4, 0.03, 5e-3), (4, 0.05, 4e-3), (4, 0.02, 1e-2)],
    "folded": [(6, 0.1, 6e-3), (6, 0.3, 0.015), (6, 0.6, 0.04), (5, 0.2, 0.02)],
    "auto": [(4, 0.02, 3e-3), (4, 0.08, 8e-3), (5, 0.2, 0.015), (6, 0.45, 0.025)],
}
METHODS = tuple(SIZES)


class Case(NamedTuple):
    problems: list[tuple[list[Any], Any]]
    noise: GateNoise
    precision: float


class Cell(NamedTuple):
    """``draw`` gives the case of each number below ``cases``."""

    draw: Callable[[int], Case]
    method: str
    price: elf.Price
    cases: int = CASES
    seeds: int = SEEDS
    exact: bool = False


class Run(NamedTuple):
    """The price of one call, and an entry for each of its values."""

    case: int
    price: float
    half_widths: list[float]
    misses: list[float]  # the error over the interval's reach to that side, so that 1 is at its end


def of_the_grid(method: str, problem: str, first_seed: int, number: int) -> Case:
    wires, cone_error, precision = SIZES[method][number]
    kind = {"prep": list(PREPS)[(first_seed + number) % len(PREPS)], "noise": PAULI_KINDS[number % len(PAULI_KINDS)]}
    observable = "word" if problem == "word" else "sum"
    drawn = deep_case(first_seed + number, cone_error, wires=wires, observable=observable, **kind)
    if problem == "word":
        return Case([(drawn.prep, drawn.observable)], drawn.noise, precision)
    weights, words = (own[:TERMS] for own in drawn.observable.terms())
    if problem == "sum":
        return Case([(drawn.prep, qml.dot(np.divide(weights, np.abs(weights).sum()), words))], drawn.noise, precision)
    earlier = drawn.prep[: 2 * len(drawn.prep) // 3]
    return Case([(drawn.prep, words[0]), (drawn.prep, words[1]), (earlier, words[0])], drawn.noise, precision)


def _at_the_floor(cone_error: float, first_seed: int, number: int, **labels: Any) -> Case:
    labels = {"wires": 6, "noise": PAULI_KINDS[number % len(PAULI_KINDS)], "rates": "steady"} | labels
    drawn = deep_case(first_seed + number, cone_error, **labels)
    return Case([(drawn.prep, drawn.observable)], drawn.noise, BELOW_ANY_FLOOR)


def _near_zero(first_seed: int, number: int) -> Case:
    drawn = small_value(first_seed + number, "dephasing")
    return Case([(drawn.prep, drawn.observable)], drawn.noise, BELOW_ANY_FLOOR)


def _under_coherent_noise(number: int) -> Case:
    prep = [qml.RY(0.6 + 0.5 * number, 0), qml.RY(0.2, 1), qml.CNOT([0, 1])]
    return Case([(prep, qml.Z(1))], GateNoise("coherent", 0.02, seed=number), 5e-3)


def _cells() -> dict[str, Cell]:
    cells, seeds = {}, itertools.count(FIRST_SEED, 101)
    for method, problem in itertools.product(METHODS, ("word", "sum", "batch")):
        for tariff, price in TARIFFS.items():
            cells[f"{method}, {problem}, {tariff}"] = Cell(
                partial(of_the_grid, method, problem, next(seeds)), method, price
            )

    cells["auto, word, few twirls"] = Cell(_under_coherent_noise, "auto", DEAR_CIRCUITS)

    def exact(method: str, cone_error: float, **labels: Any) -> Cell:
        draw = partial(_at_the_floor, cone_error, next(seeds), **labels)
        return Cell(draw, method, BY_THE_JOB, EXACT_CASES, seeds=1, exact=True)

    cells["exact: elf"] = exact("elf", 0.08, wires=4, observable="word")
    for prep in PREPS:
        cells[f"exact: folded, {prep}"] = exact("folded", 0.45, prep=prep)
    for noise in ("depolarising", "dephasing"):
        chains = {"prep": "hardware-efficient", "observable": "word", "noise": noise}
        cells[f"exact: folded, deep chains, {noise}"] = exact("folded", 0.9, **chains)
    cells["exact: elf, near 0"] = Cell(partial(_near_zero, next(seeds)), "elf", BY_THE_JOB, EXACT_CASES, 1, exact=True)
    return cells


CELLS = _cells()


@cache
def _drawn(name: str, number: int) -> tuple[Case, list[float]]:
    case = CELLS[name].draw(number)
    return case, [expectation(prep, observable) for prep, observable in case.problems]


def miss(result: elf.Result, truth: float) -> float:
    low, high = result.interval
    if low <= truth + 1e-12 and truth - 1e-12 <= high:  # an interval that the range cuts off still has its margin
        return min(abs(truth - result.value) / max(result.value - low, high - result.value, 1e-12), 1.0)
    return 1 + max(low - truth, truth - high) / max(result.half_width, 1e-12)


def run(name: str, number: int, seed: int, **limits: Any) -> Run:
    warnings.simplefilter("ignore")
    cell, (case, truths) = CELLS[name], _drawn(name, number)
    backend = (NoiselessShots if cell.exact else NoisySimulator)(case.noise)
    options = {"backend": backend, "method": cell.method, "price": cell.price, "seed": seed, **limits}
    if cell.exact and cell.method == "folded":  # with a precision, it would stop where more money buys little
        results = elf.estimate_batch(case.problems, None, max_price=EXACT_BUDGET, **options)
    else:
        results = elf.estimate_batch(case.problems, case.precision, **options)
    price, half_widths = sum(result.price for result in results), [result.half_width for result in results]
    return Run(number, price, half_widths, list(map(miss, results, truths)))
