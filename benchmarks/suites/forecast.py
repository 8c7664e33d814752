"""The forecast against the bill. The forecast knows each device's calibration, and nothing of its kind of noise."""

import itertools
import math
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import elf_pl as elf
from benchmarks.figures import median, percent, worst_share
from benchmarks.runs import parallel
from benchmarks.tables import Row
from benchmarks.testbeds.deep_family import PREPS, deep_case
from benchmarks.testbeds.family import case, expectation, random_word
from benchmarks.testbeds.simulator import ONE_QUBIT_SHARE, GateNoise, NoisySimulator
from benchmarks.testbeds.tariffs import BY_THE_CIRCUIT
from elf_pl.backends.dispatch import dispatch
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import Chip

FIRST_SEED = 210_000  # the forecast was tuned on those from family.TUNING_SEEDS up
TARIFFS = {
    "by the query": None,
    "by the job": elf.Price(job=2, shot=2.6e-4, gate=1e-7),
    "by the circuit": BY_THE_CIRCUIT,
}
METHODS = "elf", "folded"
PRECISIONS = 3e-3, 3e-2
BIAS_SHOTS = 10**6
FAMILY_RUNS, OFFLINE_RUNS = 72, 48

backend_named = cache(elf.get_backend)


class Comparison(NamedTuple):
    ratio: float  # of the bill to the forecast
    said_reachable: bool
    reached: bool
    warned: bool  # before the run, that the precision is out of reach
    bias_within: bool
    method: str
    cell: str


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


def _compared(backend: elf.Backend, prep: Any, observable: Any, seed: int, cell: str, **options: Any) -> Comparison:
    precision = math.exp(np.random.default_rng([seed, 21]).uniform(*np.log(PRECISIONS)))
    forecast = elf.plan(precision, prep=prep, observable=observable, backend=backend, **options)
    backend.local = False  # so that it is warned of as a paid one is
    with warnings.catch_warnings(record=True) as caught, tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("always")
        options |= {"max_price": math.inf, "journal": f"{folder}/run"}
        result = elf.estimate(prep, observable, precision, backend=backend, seed=seed, **options)
    backend.local = True
    bias = plain_sampling(backend, prep, observable) - expectation(prep, observable)
    return Comparison(
        ratio=result.price / forecast.price,
        said_reachable=forecast.reachable,
        reached=result.half_width <= precision,
        warned=any("out of reach" in str(warning.message) for warning in caught),
        bias_within=abs(bias) <= forecast.sampling_bias,
        method=options["method"],
        cell=f"{options['method']}, {cell}",
    )


def of_the_family(seed: int) -> Comparison:
    """ELF gets the cases of 3 to 5 wires. Folding gets those too, and as many of 6 wires with deep cones."""
    method, tariff = METHODS[seed % 2], list(TARIFFS)[seed % 3]
    drawn: Any = deep_case(seed, wires=6) if seed % 4 == 3 else case(seed, wires=3 + seed // 12 % 3)
    observable = drawn.observable if seed % 4 == 3 else drawn.word
    backend = calibrated(drawn.noise, drawn.labels["wires"])
    return _compared(backend, drawn.prep, observable, seed, tariff, method=method, price=TARIFFS[tariff])


def on_an_offline_model(seed: int) -> Comparison:
    """Kicked Ising, QAOA, Givens and hardware-efficient preps on 4 wires, under the vendor's own tariff."""
    rng, name = np.random.default_rng([seed, 4]), ("ibm:fake_torino", "google:willow_pink")[seed // 2 % 2]
    kind = list(PREPS)[seed // 4 % len(PREPS)]
    prep, word = PREPS[kind](4, int(rng.integers(6, 20)), rng), random_word(4, "Z", rng)
    return _compared(backend_named(name), prep, word, seed, f"`{name}`", method=METHODS[seed % 2])


def accuracy(ratios: Sequence[float], right: Sequence[float], cells: Sequence[str]) -> dict[str, Any]:
    """Take each run's bill over its forecast, and the share of its values for which ``reachable`` was right."""
    factors = np.exp(np.abs(np.log(ratios)))
    return {
        "runs": len(ratios),
        "within 2 times": percent(factors <= 2).aiming(">= 85"),
        "the same in the worst cell": worst_share(cells, factors <= 2),
        "within 4 times": percent(factors <= 4).aiming(">= 98"),
        "`reachable` is right": percent(right).aiming(">= 95"),
        "median of bill over forecast": median(ratios),
    }


def _summary(runs: list[Comparison]) -> Iterator[Row]:
    by_method = {"either": runs} | {method: [run for run in runs if run.method == method] for method in METHODS}
    for method, own in by_method.items():
        right = [run.said_reachable == run.reached for run in own]
        yield "accuracy", {"method": method} | accuracy([run.ratio for run in own], right, [run.cell for run in own])
    for name, reached in (("fell short", False), ("reached the precision", True)):
        if own := [run for run in runs if run.reached == reached]:
            yield (
                "warnings",
                {
                    "runs that": name,
                    "runs": len(own),
                    "warned of before spending": sum(run.warned for run in own),
                    "plain sampling's bias within the stated bound": sum(run.bias_within for run in own),
                },
            )


def family() -> Iterator[Row]:
    return _summary(parallel(of_the_family, range(FIRST_SEED, FIRST_SEED + FAMILY_RUNS)))


def offline_models() -> Iterator[Row]:
    """The same on two offline models, with four kinds of prep on 4 wires, under their own tariffs."""
    return _summary(parallel(on_an_offline_model, range(FIRST_SEED, FIRST_SEED + OFFLINE_RUNS)))


SECTIONS = [family, offline_models]
