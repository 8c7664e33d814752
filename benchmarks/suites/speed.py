"""Wall time with real simulation."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendEstimatorV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp

import elf_pl as elf
from benchmarks.figures import mean, ratio
from benchmarks.runs import few, in_turn
from benchmarks.tables import Row

RUNS = 4


def _timed(function: Any, *arguments: Any) -> float:
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def _workload(*arguments: str) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.testbeds.workloads", *arguments]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def _both_gradients(precision: str, repeat: int) -> list[dict[str, float]]:
    return [_workload(name, precision) for name in ("gradient", "gradient_by_shots")]


def gradient() -> Iterator[Row]:
    """A classifier's gradient on elf.qubit, against default.qubit with the shots that give the same precision."""
    for precision, target, count in few([("0.01", "<= 3", RUNS), ("0.004", "", 2), ("0.002", "", 1)]):
        pairs = in_turn(partial(_both_gradients, precision), few(range(count)))
        ours, shots = ([run["seconds"] for run in own] for own in zip(*pairs))
        yield "time", {"precision": precision, "our time over that of shots": ratio(ours, shots).aiming(target)}
        queries = pairs[0][0]["queries"] / pairs[0][1]["queries"]
        yield "costs", {"precision": precision, "seconds": mean(ours), "queries over shots": queries}


def _simulator_seconds(seed: int) -> list[float]:
    """Return our time, that with a job for each circuit and a plan by the query, and that of Qiskit's Estimator."""
    circuit = QuantumCircuit(2)
    circuit.ry(0.7, 0)
    circuit.cx(0, 1)
    circuit.ry(0.4, 1)
    circuit.cx(1, 0)
    circuit.rx(0.3, 0)
    observable, chips = SparsePauliOp(["ZZ", "XI"], [1, 0.5]), [GenericBackendV2(5, seed=seed) for _ in range(3)]
    chips[1].run = chips[1].run  # a backend whose run is replaced gets every circuit as a job
    laid_out = transpile(circuit, chips[2], seed_transpiler=seed)
    calls = [
        (elf.QiskitEstimator(chips[0], seed=seed), circuit, observable),
        (elf.QiskitEstimator(chips[1], seed=seed, price=elf.Price(query=1)), circuit, observable),
        (BackendEstimatorV2(backend=chips[2]), laid_out, observable.apply_layout(laid_out.layout)),
    ]
    return [_timed(lambda own, *pub: own.run([pub]).result(), *call) for call in calls]


def simulator() -> Iterator[Row]:
    """A value of two terms on a local noisy simulator. The first run, which compiles, is left out."""
    ours, by_jobs, qiskit = zip(*in_turn(_simulator_seconds, range(2 * RUNS + 1))[1:])
    yield (
        "time",
        {
            "seconds": mean(ours),
            "times faster than by jobs and queries": ratio(by_jobs, ours).aiming(">= 5"),
            "over the time of Qiskit's Estimator": ratio(ours, qiskit),
        },
    )


SECTIONS = [gradient, simulator]
