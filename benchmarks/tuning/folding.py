"""Measure the constants of ``inference/folding/`` and ``elf/unit_curve.py``, on seeds that no benchmark uses."""

import math
import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import elf_pl as elf
from benchmarks import tables
from benchmarks.figures import median, rms
from benchmarks.runs import few, parallel
from benchmarks.suites.choice import auto
from benchmarks.suites.folding import cell_run
from benchmarks.tables import Row
from benchmarks.testbeds.deep_family import deep_case
from benchmarks.testbeds.extrapolators import on_all_twirls
from benchmarks.testbeds.family import TUNING_SEEDS
from benchmarks.testbeds.scoring import Z95, honesty
from benchmarks.testbeds.tariffs import BY_THE_CIRCUIT
from elf_pl.inference.pricing.cost_model import cost_model
from elf_pl.inference.pricing.price import planning_tariff
from elf_pl.inference.run.settings import checked_settings

ELF_CASES = {0.01: 2e-3, 0.03: 3e-3, 0.08: 6e-3, 0.2: 1.5e-2, 0.4: 3e-2}  # cone errors, each with a precision
ELF_RUNS, FOLDED_RUNS, OTHER_GAIN_RUNS = 60, 400, 100
FOLDED_ERRORS = (0.1, 0.25, 0.45, 1.2)


def _elf_run(index: int) -> tuple[float, float, float, float]:
    """Return the layer error, the shots' price over the cost model's, the floor over r^2, and the circuits."""
    warnings.simplefilter("ignore")
    cone_error, precision = list(ELF_CASES.items())[index % len(ELF_CASES)]
    problem = deep_case(TUNING_SEEDS + index, cone_error, wires=6, observable="word", value="anywhere")
    price, backend = BY_THE_CIRCUIT, on_all_twirls(problem.noise)
    result = elf.estimate(*problem[:2], precision, backend=backend, method="elf", price=price, seed=index)
    error, sine = -math.log(result.noise.layer_fidelity), max(math.sqrt(1 - problem.value**2), 0.1)
    noise = elf.Noise(result.noise.layer_fidelity, result.noise.spam_fidelity)
    model = cost_model(checked_settings().model.space, noise, planning_tariff(price))
    std = math.sqrt(max(result.half_width**2 - (result.floor / 1.12) ** 2, 1e-12)) / Z95 / sine
    modelled = model.heisenberg / std + 1 / (model.information * std**2)
    return error, price.of(shots=result.shots) / modelled, result.floor / Z95 / sine / error**2, result.circuits


def elf_under_noise() -> Iterator[Row]:
    table = np.array(parallel(_elf_run, range(ELF_RUNS)))
    for place, cone_error in enumerate(few(ELF_CASES)):
        medians = map(median, table[place :: len(ELF_CASES)].T)
        names = "layer error", "LEARNING_PRICE", "FLOOR", "CIRCUITS"
        yield "constants", {"cone error": cone_error} | dict(zip(names, medians))


def _folded_run(index: int) -> float:
    warnings.simplefilter("ignore")
    problem = deep_case(TUNING_SEEDS + index, FOLDED_ERRORS[index % len(FOLDED_ERRORS)], wires=6)
    options = {"backend": on_all_twirls(problem.noise), "max_queries": 10**7, "method": "folded", "seed": index}
    result = elf.estimate(*problem[:2], None, **options)
    return abs(result.value - problem.value) / result.half_width


def model_error() -> Iterator[Row]:
    """``UNSCALED`` and its like are set so that the last two figures stay below 1 and 2."""
    misses = np.array(parallel(_folded_run, range(FOLDED_RUNS)))
    for place, cone_error in enumerate(few(FOLDED_ERRORS)):
        yield "error over half-width", {"cone error": cone_error, "median": median(misses[place :: len(FOLDED_ERRORS)])}
    yield "error over half-width", {f"quantile {share}": np.quantile(misses, share) for share in (0.95, 0.99)}


def other_gains() -> Iterator[Row]:
    """``UNLIKE_THE_TWIN`` is set so that the RMS stays below 0.5, on the prep where it is largest."""
    for device in few(("repeated gates err 0.7 times", "repeated gates err 1.3 times")):
        seeds = range(TUNING_SEEDS, TUNING_SEEDS + OTHER_GAIN_RUNS)
        runs = parallel(partial(cell_run, "hardware-efficient", device), seeds)
        yield "error over half-width", {"device": device, "RMS": rms([run.miss for run in runs])} | honesty(runs)


def choice() -> Iterator[Row]:
    return auto(TUNING_SEEDS, count=8)


if __name__ == "__main__":
    for section in tables.chosen(sys.argv[1:], [elf_under_noise, model_error, other_gains, choice]):
        tables.measure(section)
