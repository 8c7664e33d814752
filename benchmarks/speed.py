"""Wall time with real simulation."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3

import elf_pl as elf
from benchmarks.common import few, mean, ratio, report, runs, sections

RUNS = 4


def _timed(function: Any, *arguments: Any) -> float:
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def _workload(*arguments: str) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.workloads", *arguments]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def gradient() -> None:
    """A classifier's gradient on elf.qubit, against default.qubit with the shots that give the same precision."""
    for precision, target, count in few([("1e-2", "<= 3", RUNS), ("4e-3", "", 2), ("2e-3", "", 1)]):
        pairs = [[_workload(name, precision) for name in ("gradient", "gradient_by_shots")] for _ in few(range(count))]
        ours, shots = ([run["seconds"] for run in own] for own in zip(*pairs))
        report(f"+-{precision}: seconds", mean(ours))
        report("  over those of shots", ratio(ours, shots), target)
        report("  queries over shots", pairs[0][0]["queries"] / pairs[0][1]["queries"])


def openqasm() -> None:
    """The same plain gates as OpenQASM 3 and as OpenQASM 2."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(20)
    for _ in range(runs(5000)):
        first, second = rng.choice(20, 2, replace=False).tolist()
        circuit.h(first)
        circuit.rz(rng.uniform(-np.pi, np.pi), second)
        circuit.cx(first, second)
        circuit.ry(rng.uniform(-np.pi, np.pi), first)
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "two.qasm"), Path(folder, "three.qasm")
        for path, write in zip(paths, (qasm2.dumps, qasm3.dumps)):
            path.write_text(write(circuit))
        two, three = zip(*[[_timed(elf.load_circuit, path) for path in paths] for _ in range(RUNS + 1)][1:])
    report(f"{len(circuit):,} gates: seconds to load version 3", mean(three))
    report("  over those of version 2", ratio(three, two), "<= 5")


if __name__ == "__main__":
    sections(sys.argv[1:], gradient, openqasm)
