"""Programs that are timed in a process of their own: ``python -m benchmarks.testbeds.workloads NAME PRECISION``."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qml

import elf_pl as elf

Workload = Callable[[], int]  # runs, and returns its queries


def _gradient(device: Any, shots: int | None = None) -> Workload:
    rng = np.random.default_rng(0)
    inputs = qml.numpy.array(rng.uniform(0, np.pi, (5, 4)), requires_grad=False)
    weights = qml.numpy.array(rng.normal(size=(2, 4, 3)))

    @qml.qnode(device, diff_method="parameter-shift", shots=shots)
    def classifier(weights: Any) -> Any:
        qml.AngleEmbedding(inputs, range(4))
        qml.StronglyEntanglingLayers(weights, range(4))
        return qml.expval(qml.Z(0))

    def run() -> int:
        with qml.Tracker(device) as tracker:
            qml.grad(lambda weights: qml.math.mean(classifier(weights) ** 2))(weights)
        return tracker.totals["shots" if shots else "queries"]

    return run


def gradient(precision: float) -> Workload:
    return _gradient(qml.device("elf.qubit", precision=precision, seed=0))


def gradient_by_shots(precision: float) -> Workload:
    return _gradient(qml.device("default.qubit", seed=0), round((1.96 / precision) ** 2))


if __name__ == "__main__":
    name, *numbers = sys.argv[1:]
    workload = globals()[name](*map(float, numbers))
    # These two load libraries and compiled code.
    qml.QNode(lambda: qml.expval(qml.Z(0)), qml.device("default.qubit"), shots=10)()
    elf.estimate(qml.BasicEntanglerLayers([[1.0] * 5], range(5)), "Z0 + X4 + Z4", 1e-3, seed=0)
    start = time.process_time()
    queries = workload()
    print(json.dumps({"seconds": time.process_time() - start, "queries": queries}))
