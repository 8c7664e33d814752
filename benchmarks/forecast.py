"""The forecast against the bill. The forecast knows each device's calibration, and nothing of its kind of noise."""

import itertools
import math
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np

import elf_pl as elf
from benchmarks.common import parallel, percent, report, sections
from benchmarks.deep_family import PREPS, deep_case
from benchmarks.family import case, expectation, random_word
from benchmarks.hardware import backend_named
from benchmarks.simulator import ONE_QUBIT_SHARE, GateNoise, NoisySimulator
from elf_pl.backends.dispatch import dispatch
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import Chip

FIRST_SEED = 210_000  # the forecast was tuned on those from family.TUNING_SEEDS up
TARIFFS = None, elf.Price(job=2, shot=2.6e-4, gate=1e-7), elf.Price(circuit=0.3, shot=0.00145)
METHODS = "elf", "folded"
PRECISIONS = 3e-3, 3e-2
BIAS_SHOTS = 10**6


class Row(NamedTuple):
    ratio: float  # of the bill to the forecast
    said_reachable: bool
    reached: bool
    warned: bool  # before the run, that the precision is out of reach
    bias_within: bool
    method: str


def calibrated(noise: GateNoise, wires: int) -> NoisySimulator:
    """Return the simulator, stating the mean errors of its gates and its readout."""
    backend = NoisySimulator(noise)
    backend.coupling = elf.Coupling(
        dict.fromkeys(itertools.combinations(range(wires), 2), noise.error),
        dict.fromkeys(range(wires), float(np.mean(noise.readout))),
        dict.fromkeys(range(wires), ONE_QUBIT_SHARE * noise.error),
    )
    return backend


def plain_sampling(backend: elf.Backend, prep: Any, observable: Any) -> float:
    problem, chip = Problem(prep, observable), Chip(backend.coupling, backend.max_wires)
    value = problem.offset
    for group in problem.groups(range(len(problem.words)), None):
        blueprint, found = problem.group(group), {}
        dispatch(
            backend, [elf.Circuit(blueprint, 0, (), BIAS_SHOTS, 0, placed=chip.placed(blueprint))], found.__setitem__
        )
        outcomes, counts = np.array(list(found[0].items())).T
        value += counts @ blueprint.signs(outcomes) @ [problem.coefficients[term] for term in group] / BIAS_SHOTS
    return value


def _compared(backend: elf.Backend, prep: Any, observable: Any, seed: int, **options: Any) -> Row:
    precision = math.exp(np.random.default_rng([seed, 21]).uniform(*np.log(PRECISIONS)))
    forecast = elf.plan(precision, prep=prep, observable=observable, backend=backend, **options)
    backend.local = False  # so that it is warned of as a paid one is
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = elf.estimate(prep, observable, precision, backend=backend, seed=seed, **options)
    backend.local = True
    bias = plain_sampling(backend, prep, observable) - expectation(prep, observable)
    return Row(
        ratio=result.price / forecast.price,
        said_reachable=forecast.reachable,
        reached=result.half_width <= precision,
        warned=any("out of reach" in str(warning.message) for warning in caught),
        bias_within=abs(bias) <= forecast.sampling_bias,
        method=options["method"],
    )


def of_the_family(seed: int) -> Row:
    """ELF gets the cases of 3 to 5 wires. Folding gets those too, and as many of 6 wires with deep cones."""
    method, price = METHODS[seed % 2], TARIFFS[seed % 3]
    drawn: Any = deep_case(seed, wires=6) if seed % 4 == 3 else case(seed, wires=3 + seed // 12 % 3)
    observable = drawn.observable if seed % 4 == 3 else drawn.word
    backend = calibrated(drawn.noise, drawn.labels["wires"])
    return _compared(backend, drawn.prep, observable, seed, method=method, price=price)


def on_an_offline_model(seed: int) -> Row:
    """Kicked Ising, QAOA, Givens and hardware-efficient preps on 4 wires, under the vendor's own tariff."""
    rng, name = np.random.default_rng([seed, 4]), ("ibm:fake_torino", "google:willow_pink")[seed // 2 % 2]
    kind = list(PREPS)[seed // 4 % len(PREPS)]
    prep, word = PREPS[kind](4, int(rng.integers(6, 20)), rng), random_word(4, "Z", rng)
    return _compared(backend_named(name), prep, word, seed, method=METHODS[seed % 2])


def _summary(name: str, rows: list[Row]) -> None:
    for label, own in (("either method", rows), *((m, [row for row in rows if row.method == m]) for m in METHODS)):
        factors, whole = np.exp(np.abs(np.log([row.ratio for row in own]))), own is rows
        report(f"{name}, {label}: of {len(own)} bills, within 2x, %", percent(factors <= 2), ">= 80" * whole)
        report("  within 4x, %", percent(factors <= 4), ">= 97" * whole)
        report("  reachable is right, %", percent([r.said_reachable == r.reached for r in own]), ">= 90" * whole)
        report("  median of the bill over the forecast", float(np.median([row.ratio for row in own])))
    short, reached = ([row.warned for row in rows if row.reached == flag] for flag in (False, True))
    report(f"{name}: of {len(short)} runs that fell short, warned first, %", percent(short or [True]))
    report(f"  of {len(reached)} that did not, warned all the same, %", percent(reached))
    report("  plain sampling's bias within the stated bound, %", percent([row.bias_within for row in rows]))


def family() -> None:
    _summary("the family", parallel(of_the_family, range(FIRST_SEED, FIRST_SEED + 192)))


def offline_models() -> None:
    _summary("the offline models", parallel(on_an_offline_model, range(FIRST_SEED, FIRST_SEED + 96)))


if __name__ == "__main__":
    sections(sys.argv[1:], family, offline_models)
