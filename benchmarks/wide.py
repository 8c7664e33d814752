"""Folding on 50 to 100 wires."""

import math
import resource
import sys
import time
import warnings
from typing import Any

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.common import few, mean, parallel, percent, report, sections
from benchmarks.deep_family import CONE_ERRORS, INITIAL_ERROR, NEIGHBOUR_SHARE
from benchmarks.noisy import Outcome, honesty, outcome
from benchmarks.simulator import PAULI_KINDS, GateNoise
from benchmarks.wide_simulators import IsingDevice, IsingRing, StimDevice, magnetisations

RING = IsingRing(wires=100, steps=10, coupling=0.4, field=0.6)
RING_RUNS, CLIFFORD_RUNS = 60, 60
QUERIES = 10**7


def _ring(seed: int) -> tuple[elf.Result, Outcome, float]:
    backend = IsingDevice(RING, GateNoise("depolarising", 1e-3, seed=seed, initial=INITIAL_ERROR))
    magnetisation = qml.dot([1 / RING.wires] * RING.wires, [qml.Z(wire) for wire in range(RING.wires)])
    start = time.process_time()
    result = elf.estimate(RING.prep(), magnetisation, 0.02, backend=backend, seed=seed)
    seconds = time.process_time() - start - backend.seconds
    truth = magnetisations(RING, 1, 0.0, np.ones(RING.wires)).mean()
    return result, outcome(result, truth, seconds=seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def ising_ring() -> None:
    results, runs, memory = zip(*parallel(_ring, few(range(70_000, 70_000 + RING_RUNS))))
    exact, noisy = (magnetisations(RING, 1, error, np.ones(RING.wires)).mean() for error in (0.0, 1e-3))
    report("the magnetisation", exact)
    report("  with its readout corrected, and no more", noisy)
    report(f"{len(runs)} runs: converged, %", percent([run.converged for run in runs]), ">= 100")
    report("  coverage, %", percent([run.covered for run in runs]))
    report("  RMS error", math.sqrt(np.mean([run.error**2 for run in runs])))
    report("  shots", mean([result.shots for result in results]))
    report("  most rounds", max(run.rounds for run in runs), "<= 4")
    report("  price in seconds", mean([result.price for result in results]))
    report("  highest price", max(result.price for result in results), "<= 60")
    report("  our own seconds, at most", max(run.seconds for run in runs), "<= 60")
    report("  GB of the whole process, at most", max(memory), "<= 2")


def mirror(wires: int, depth: int, rng: np.random.Generator) -> tuple[list[Any], Any]:
    """Return random Clifford bricks, flips of random wires before them, and their inverse; and each wire's <Z>."""
    half = []
    for layer in range(depth):
        half += [gate(wire) for wire in range(wires) for gate in (qml.H, qml.S, qml.H) if rng.integers(2)]
        half += [qml.CNOT([wire, wire + 1]) for wire in range(layer % 2, wires - 1, 2)]
    flipped = rng.integers(2, size=wires)
    return [*map(qml.X, np.flatnonzero(flipped).tolist()), *half, *map(qml.adjoint, half[::-1])], 1 - 2 * flipped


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
    return outcome(result, weights @ values), result.half_width


def clifford_mirrors() -> None:
    runs, half_widths = zip(*parallel(_clifford, range(71_000, 71_000 + CLIFFORD_RUNS)))
    honesty("sums on 50 to 100 wires, to 0.01", runs)
    report("  median half-width", float(np.median(half_widths)))


if __name__ == "__main__":
    sections(sys.argv[1:], ising_ring, clifford_mirrors)
