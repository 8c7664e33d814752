"""Quality and speed of the angle search and the kernel."""

import sys
import tempfile
import time
import tracemalloc

import numpy as np
import pennylane as qml
from scipy.optimize import minimize

import elf_pl as elf
from benchmarks.common import parallel, percent, report, seconds, sections
from elf_pl.cli import main
from elf_pl.likelihood import kernel
from elf_pl.likelihood.bias import degree
from elf_pl.likelihood.variance import rule_for


def _share_of_best(seed: int) -> float:
    """Return our optimum over the best of 150 SciPy climbs from random starts, on one random case."""
    rng = np.random.default_rng([seed, 2])
    scheme, layers, fidelity = ("af", "ab")[seed % 2], int(rng.integers(1, 11)), 0.8 if rng.random() < 0.3 else 1.0
    q = degree(layers, scheme)
    mean = np.pi * (rng.integers(1, q) / q if seed % 3 == 0 and q > 1 else rng.random())
    prior = elf.Gaussian(mean, rng.uniform(0.1, 1.5) / q)
    rule = rule_for(prior, q)
    rows = kernel.frame(rule.nodes, 0)

    def cost(angles: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = kernel.objective(rows, rule.weights, rule.tilts, angles, scheme == "ab", fidelity)
        return -value / q**2, -gradient / q**2

    starts = [*rng.uniform(-np.pi, np.pi, (75, 2 * layers)), *rng.normal(np.pi / 2, 0.4, (75, 2 * layers))]
    best = -min(minimize(cost, start, jac=True, method="L-BFGS-B").fun for start in starts) * q**2
    return elf.optimize_angles(prior, layers, scheme, fidelity, seed).variance_reduction / best


def search() -> None:
    shares = np.array(parallel(_share_of_best, range(300)))
    report("cases within 0.1% of the best of 150 restarts, %", percent(shares > 0.999), ">= 97")
    report("  the worst case's shortfall, %", 100 * max(1 - shares.min(), 0), "<= 2")


def gradient() -> None:
    angles, prior = qml.numpy.array(np.random.default_rng(0).normal(np.pi / 2, 0.2, 64)), elf.Gaussian(1.0, 0.01)
    rule = rule_for(prior, 65)

    @qml.qnode(qml.device("default.qubit"))
    def biases(angles: np.ndarray) -> float:  # written by hand, with all nodes in one broadcast
        for x, y in angles.reshape(-1, 2):
            qml.RY(-rule.nodes, 0)
            qml.RZ(2 * x, 0)
            qml.RY(rule.nodes, 0)
            qml.RZ(2 * y, 0)
        qml.RY(-rule.nodes, 0)
        return qml.expval(qml.Z(0))

    def by_qnode(angles: np.ndarray) -> float:
        values = biases(angles)
        return qml.math.sum(values * rule.tilts) ** 2 / (1 - qml.math.sum(values * rule.weights) ** 2)

    ours, theirs = (lambda: qml.grad(elf.variance_reduction)(angles, prior)), (lambda: qml.grad(by_qnode)(angles))
    np.testing.assert_allclose(ours(), theirs(), atol=1e-6)
    report("qml.grad at L = 32: times faster than a broadcast QNode", seconds(theirs, 5) / seconds(ours, 200), ">= 100")


def scaling() -> None:
    times, peaks = [], []
    for layers in (100, 1000, 10_000, 100_000):
        angles, prior = (
            qml.numpy.array(np.random.default_rng(0).normal(np.pi / 2, 0.01, 2 * layers)),
            elf.Gaussian(1.0, 2 / (2 * layers + 1)),
        )

        def run(angles: np.ndarray = angles, prior: elf.Gaussian = prior) -> None:
            qml.grad(elf.variance_reduction)(angles, prior)

        times.append(seconds(run, 20))
        tracemalloc.start()
        run()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    report(
        "ten times the layers, from 100 to 100,000: worst growth in time",
        max(np.divide(times[1:], times[:-1])),
        "<= 15",
    )
    report("  worst growth in memory", max(np.divide(peaks[1:], peaks[:-1])), "<= 10.5")


def figures() -> None:
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        main(["figures", folder])
    report("seconds to redraw the paper's three figures", time.perf_counter() - start, "<= 60")


def cnots() -> None:
    for wires, work, target in ((6, 0, 84), (10, 0, 444), (10, 1, 136), (10, 8, 50)):
        layer = elf.AncillaFree(
            [0.3, 0.4], [qml.H(wire) for wire in range(wires)], qml.Z(0), range(wires, wires + work)
        )
        report(
            f"CNOTs of a reflection on {wires} wires, {work} work wires",
            sum(op.name == "CNOT" for op in layer.decomposition()),
            f"<= {target}",
        )


if __name__ == "__main__":
    sections(sys.argv[1:], search, gradient, scaling, figures, cnots)
