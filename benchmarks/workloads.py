"""Programs that are timed in a process of their own. They use only the names of the first release, so any can run them.

python benchmarks/workloads.py NAME [NUMBER]
"""

import json
import resource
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


def uccsd() -> Workload:
    lih = qml.qchem.Molecule(["Li", "H"], np.array([[0, 0, 0], [0, 0, 3.0]]))
    hamiltonian, wires = qml.qchem.molecular_hamiltonian(lih)
    singles, doubles = qml.qchem.excitations_to_wires(*qml.qchem.excitations(lih.n_electrons, wires))
    angles = np.random.default_rng(0).normal(0, 0.03, len(singles) + len(doubles))
    prep = qml.UCCSD(angles, range(wires), singles, doubles, qml.qchem.hf_state(lih.n_electrons, wires))
    return lambda: elf.estimate(prep, hamiltonian, 1.6e-3, seed=0).queries


def many_words() -> Workload:
    rng = np.random.default_rng(0)
    prep = qml.BasicEntanglerLayers(rng.uniform(0, np.pi, (3, 10)), range(10), qml.RY)
    codes = rng.choice(4**10 - 1, 10_000, replace=False) + 1
    words = ("".join("IXYZ"[code >> 2 * wire & 3] for wire in range(10)) for code in codes)
    observable = "\n".join(f"{rng.normal() / 100} {word}" for word in words)
    return lambda: elf.estimate(prep, observable, 1e-2, seed=0).queries


def offline_word(seed: float) -> Workload:
    """Two or three rounds of a CNOT chain with RY and RZ. Loading the model is not timed."""
    rng, backend = np.random.default_rng([int(seed), 4]), elf.get_backend("ibm:fake_torino")
    prep = [qml.RY(rng.uniform(-np.pi, np.pi), wire) for wire in range(4)]
    for _ in range(rng.integers(2, 4)):
        prep += [qml.CNOT([wire, wire + 1]) for wire in range(3)]
        prep += [turn(rng.uniform(-np.pi, np.pi), wire) for wire in range(4) for turn in (qml.RY, qml.RZ)]
    return lambda: elf.estimate(prep, "Z3", 3e-3, backend=backend, seed=int(seed)).queries


if __name__ == "__main__":
    name, *numbers = sys.argv[1:]
    workload = globals()[name](*map(float, numbers))
    qml.qnode(qml.device("default.qubit"), shots=10)(
        lambda: qml.expval(qml.Z(0))
    )()  # loads libraries and compiled code
    elf.estimate(qml.BasicEntanglerLayers([[1.0] * 5], range(5)), "Z0 + X4 + Z4", 1e-3, seed=0)
    start = time.process_time()
    queries = workload()
    seconds, megabytes = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({"seconds": seconds, "queries": queries, "megabytes": megabytes}))
