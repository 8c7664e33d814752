"""A run on the gate-level simulator, held against the true value."""

import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import elf_pl as elf
from benchmarks.figures import Figure, mean, percent, worst_share
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator

Z95 = 1.96


class TimedSimulator(NoisySimulator):
    seconds = 0.0

    def run(self, circuits: Sequence[elf.Circuit]) -> Iterator[dict[str, int]]:
        start = time.process_time()
        counts = list(super().run(circuits))
        self.seconds += time.process_time() - start
        return iter(counts)


def time_each_round(backend: elf.Backend) -> list[float]:
    """Return a list that gains the processor time of each round that this backend runs from now on."""
    run, simulating = backend.run, []

    def timed(circuits: Any) -> Any:
        start = time.process_time()
        counts = list(run(circuits))
        simulating.append(time.process_time() - start)
        return counts

    backend.run = timed
    return simulating


class Outcome(NamedTuple):
    error: float
    miss: float  # the error over the half-width
    covered: bool
    converged: bool
    queries: int
    rounds: int
    gates: int = 0
    seconds: float = 0.0  # classical: without the simulator's


def outcome(result: elf.Result, truth: float, gates: int = 0, seconds: float = 0.0) -> Outcome:
    error, (low, high) = result.value - truth, result.interval
    covered, miss = low - 1e-12 <= truth <= high + 1e-12, abs(error) / max(result.half_width, 1e-12)
    return Outcome(error, miss, covered, result.converged, result.queries, result.rounds, gates, seconds)


def on_simulator(prep: Any, observable: Any, truth: float, device: GateNoise, **options: Any) -> Outcome:
    warnings.simplefilter("ignore")
    backend, start, options = TimedSimulator(device), time.process_time(), {"method": "elf"} | options
    result = elf.estimate(prep, observable, backend=backend, seed=device.seed, **options)
    return outcome(result, truth, backend.two_qubit_gates, time.process_time() - start - backend.seconds)


def coverage(runs: Sequence[Outcome], target: str = ">= 93") -> Figure:
    return percent([run.covered for run in runs]).aiming(target)


def worst_coverage(cells: Sequence[Any], runs: Sequence[Outcome]) -> str:
    """Take the name of each run's cell."""
    return worst_share(cells, [run.covered for run in runs])


def honesty(runs: Sequence[Outcome]) -> dict[str, Any]:
    """Return the columns that every family of runs is given by."""
    return {
        "runs": len(runs),
        "coverage": coverage(runs),
        "missed by twice the half-width": percent([run.miss > 2 for run in runs]).aiming("<= 1"),
        "converged": percent([run.converged for run in runs]),
        "queries": mean([run.queries for run in runs]),
        "rounds": mean([run.rounds for run in runs]),
    }


def by_trait(labels: Sequence[dict[str, Any]], runs: Sequence[Outcome]) -> list[dict[str, Any]]:
    """Return the coverage of each group of runs that share one label, with the worst group first."""
    rows = []
    for trait in labels[0]:
        for cell in sorted({own[trait] for own in labels}):
            kept = [run for own, run in zip(labels, runs) if own[trait] == cell]
            rows.append({"cases": f"{trait} {cell}", "runs": len(kept), "coverage": coverage(kept, ">= 88")})
    return sorted(rows, key=lambda row: row["coverage"].value)
