"""One-qubit pulses that all turn too far: what is left of that error."""

import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.figures import median, rms
from benchmarks.runs import few, parallel
from benchmarks.tables import Row
from benchmarks.testbeds.family import ansatz, expectation, random_word
from benchmarks.testbeds.scoring import Outcome, coverage, outcome
from benchmarks.testbeds.strong_pulses import StrongPulses
from benchmarks.testbeds.studies import ising_steps
from benchmarks.testbeds.tariffs import BY_THE_JOB

RUNS, RUNS_WITH_ONE_PULSE = 50, 20
EXCESSES = (0.02, -0.01)
CNOT_ERRORS = (1e-3, 3e-3)
PRECISIONS = {"elf": 1e-3, "folded": 1e-2}


def _problem(method: str, rng: np.random.Generator) -> tuple[list[Any], Any]:
    """ELF gets one to three wires. Folding gets a kicked Ising chain, whose equal kicks add up their errors."""
    if method == "folded":
        field, coupling = rng.uniform(0.3, 2.8), rng.uniform(0.3, 1.4)
        return ising_steps(4, int(rng.integers(2, 5)), field, coupling), qml.Z(1)
    if (wires := int(rng.integers(1, 4))) == 1:
        return [qml.RY(rng.uniform(0, math.pi), 0)], qml.Z(0)
    return ansatz(wires, 2, math.pi, rng), random_word(wires, "XYZ", rng)


def _run(method: str, excess: float, one_pulse: bool, seed: int) -> tuple[Outcome, float]:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, 39])
    prep, word = _problem(method, rng)
    device = StrongPulses(rng.uniform(*CNOT_ERRORS), excess, one_pulse)
    result = elf.estimate(prep, word, PRECISIONS[method], backend=device, method=method, price=BY_THE_JOB, seed=seed)
    return outcome(result, expectation(prep, word)), result.price


def too_strong() -> Iterator[Row]:
    """Every one-qubit pulse is off by the same share, and CNOTs depolarise. The tariff is by the job.

    In the rows for comparison, the device joins each gate's quarter turns into one pulse.
    """
    for method in PRECISIONS:
        for excess, one_pulse in [*((own, False) for own in few(EXCESSES)), (0.02, True)]:
            seeds = range(RUNS_WITH_ONE_PULSE if one_pulse else RUNS)
            runs, prices = zip(*parallel(partial(_run, method, excess, one_pulse), seeds))
            yield (
                "honesty",
                {
                    "method": method,
                    "pulses are off by": f"{excess:+.0%}",
                    "a gate is sent as": "one pulse, for comparison" if one_pulse else "quarter turns",
                    "runs": len(runs),
                    "coverage": coverage(runs, "" if one_pulse else ">= 90"),
                    "RMS error, in half-widths": rms([run.miss for run in runs]),
                    "median price, s": median(prices),
                },
            )


SECTIONS = [too_strong]
