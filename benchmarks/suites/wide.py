"""Folding on 50 to 100 wires."""

import dataclasses
import math
import resource
import time
import warnings
from collections.abc import Iterator

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.figures import Figure, mean, median, percent, rms
from benchmarks.runs import few, parallel
from benchmarks.tables import Row
from benchmarks.testbeds.deep_family import CONE_ERRORS, INITIAL_ERROR, NEIGHBOUR_SHARE
from benchmarks.testbeds.scoring import Outcome, coverage, honesty, outcome, worst_coverage
from benchmarks.testbeds.simulator import PAULI_KINDS, GateNoise
from benchmarks.testbeds.wide_preps import Ising, chain, mirror
from benchmarks.testbeds.wide_simulators import PathDevice, StimDevice

RING = Ising(chain(100, closed=True), steps=10, coupling=0.4, field=0.6)
RING_NOISE = GateNoise("depolarising", 1e-3)
RING_RUNS, CLIFFORD_RUNS = 8, 120
QUERIES = 10**7


def _ring(seed: int) -> tuple[elf.Result, Outcome, float]:
    backend = PathDevice(dataclasses.replace(RING_NOISE, seed=seed, initial=INITIAL_ERROR))
    magnetisation = qml.dot([1 / RING.wires] * RING.wires, [qml.Z(wire) for wire in range(RING.wires)])
    start = time.process_time()
    result = elf.estimate(RING.prep(), magnetisation, 0.02, backend=backend, seed=seed)
    seconds = time.process_time() - start - backend.seconds
    truth = np.mean(RING.magnetisations([0, 1]))
    return result, outcome(result, truth, seconds=seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def ising_ring() -> Iterator[Row]:
    results, runs, memory = zip(*parallel(_ring, few(range(70_000, 70_000 + RING_RUNS))))
    yield (
        "honesty",
        {
            "value": np.mean(RING.magnetisations([0, 1])),
            "corrected sampling's": np.mean(RING.magnetisations([0, 1], RING_NOISE)),
            "runs": len(runs),
            "converged": percent([run.converged for run in runs]).aiming(">= 100"),
            "coverage": coverage(runs, ""),
            "RMS error": rms([run.error for run in runs]),
        },
    )
    yield (
        "costs",
        {
            "most rounds": Figure(max(run.rounds for run in runs), target="<= 4"),
            "shots": mean([result.shots for result in results]),
            "seconds by IBM's tariff": mean([result.price for result in results]),
            "the most of those": Figure(max(result.price for result in results), target="<= 60"),
            "our own seconds, at most": Figure(max(run.seconds for run in runs), target="<= 60"),
            "GB, at most": Figure(max(memory), target="<= 2"),
        },
    )


def _clifford(seed: int) -> tuple[Outcome, float]:
    """The observable's terms mostly have one sign in this state, so that their errors add up."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, 21])
    wires, depth, length = int(rng.integers(50, 101)), int(rng.integers(3, 7)), int(rng.integers(1, 4))
    prep, signs = mirror(wires, depth, rng)
    supports = [range(first, first + length) for first in range(wires - length + 1)]
    values = np.array([signs[support].prod() for support in supports])
    weights = values * rng.normal(1, 1, len(values))
    weights /= np.abs(weights).sum()
    words = [qml.prod(*map(qml.Z, support)) for support in supports]
    cone_error = math.exp(rng.uniform(*np.log(CONE_ERRORS)))
    noise = GateNoise(
        kind=PAULI_KINDS[seed % len(PAULI_KINDS)],
        error=cone_error / (depth * (depth + length)),  # about so many CNOTs are in a term's cone
        readout=(rng.uniform(0.003, 0.02), rng.uniform(0.01, 0.06)),
        seed=seed,
        initial=INITIAL_ERROR * rng.integers(2),
        neighbours=NEIGHBOUR_SHARE * rng.integers(2),
    )
    # Stim cannot run ELF's angles, and a mirror shortens to nothing.
    options = {"method": "folded", "shorten": False, "max_queries": QUERIES}
    result = elf.estimate(prep, qml.dot(weights, words), 0.01, backend=StimDevice(noise), seed=seed, **options)
    assert result.provenance.sent == result.provenance.written, "the mirror's gates were not all sent"
    return outcome(result, weights @ values), result.half_width


def clifford_mirrors() -> Iterator[Row]:
    """The very gates that are sent, on Stim: 3 to 6 layers of Clifford gates on 50 to 100 wires, then their inverse.

    Sums are asked for to +-0.01. The runs that do not converge have a floor above that.
    """
    seeds = range(71_000, 71_000 + CLIFFORD_RUNS)
    runs, half_widths = zip(*parallel(_clifford, seeds))
    worst = worst_coverage([PAULI_KINDS[seed % len(PAULI_KINDS)] for seed in seeds], runs)
    yield "honesty", honesty(runs) | {"the worst cell": worst, "median half-width": median(half_widths)}


SECTIONS = [ising_ring, clifford_mirrors]
