"""Wall time with real simulation."""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.primitives import StatevectorSampler
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import elf_pl as elf
from benchmarks.common import mean, ratio, report, sections
from benchmarks.peers import iqae

RUNS = 6
FIRST_RELEASE, SECOND_RELEASE = "8911729", "5b6e807"


def ansatz(wires: int, seed: int) -> QuantumCircuit:
    """Three layers of RY and a CNOT chain, then RY. The last qubit's light cone is the whole circuit's width."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(wires)
    for layer in range(4):
        for wire in range(wires):
            circuit.ry(rng.uniform(0, np.pi), wire)
        for wire in range(wires - 1) if layer < 3 else ():
            circuit.cx(wire, wire + 1)
    return circuit


def _timed(function: Any, *arguments: Any, **options: Any) -> float:
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def against_iqae() -> None:
    passes = generate_preset_pass_manager(0, AerSimulator())
    for wires in (4, 8, 12):
        preps = [ansatz(wires, seed) for seed in range(RUNS + 1)]  # the first warms up imports and compiled code
        # Aer with a fixed seed repeats its samples in every round, so it goes unseeded.
        aer = [_timed(iqae, prep, 1e-3, SamplerV2(default_shots=30), transpiler=passes) for prep in preps][1:]
        exact = [
            _timed(iqae, prep, 1e-3, StatevectorSampler(default_shots=30, seed=np.random.default_rng(0)))
            for prep in preps[1 : 3 if wires > 4 else None]
        ]
        peer = min(aer, exact, key=np.mean)
        report(f"{wires} qubits: seconds of IQAE on Aer", mean(aer))
        report("  on the statevector sampler", mean(exact))
        for backend in ("cirq", "default.qubit", "lightning.qubit"):
            ours = [
                _timed(elf.estimate, prep, f"Z{wires - 1}", backend=backend, seed=seed, method="elf")
                for seed, prep in enumerate(preps)
            ][1:]
            report(f"  {backend}: times faster", ratio(peer, ours), ">= 10")


def workers() -> None:
    wires = 16
    run = partial(
        elf.estimate, ansatz(wires, 0), " + ".join(f"Z{wire} Z{wires - 1}" for wire in range(12)), 1e-3, seed=0
    )
    times = []
    for count in (1, 2):
        with ProcessPoolExecutor(count) as pool:
            run(executor=pool, max_queries=2000)  # each worker loads its code and simulates the prep
            times.append(_timed(run, executor=pool))
    report(f"a sum on {wires} qubits: seconds with one worker", times[0])
    report("  speed-up with two", times[0] / times[1], ">= 1.6")


@cache
def _release(commit: str) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", commit, "elf_pl", "plugins"], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    _workload(folder.name, "gradient_by_shots", "1")  # compiles its kernels
    return folder


def _workload(source: str, *arguments: str) -> dict[str, float]:
    command = [sys.executable, "benchmarks/workloads.py", *arguments]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([source, f"{source}/plugins/ibm"])}
    return json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def gradient() -> None:
    """A classifier's gradient on elf.qubit, against default.qubit with the shots that give the same precision."""
    before = _workload(_release(FIRST_RELEASE).name, "gradient", "1e-2")
    for precision in ("1e-2", "4e-3", "2e-3"):
        pairs = [[_workload(".", name, precision) for name in ("gradient", "gradient_by_shots")] for _ in range(4)]
        ours, shots = ([run["seconds"] for run in runs] for runs in zip(*pairs))
        report(f"+-{precision}: seconds", mean(ours))
        report("  over those of shots", ratio(ours, shots), "<= 3" * (precision == "1e-2"))
        if precision == "1e-2":
            report(f"  times faster than {FIRST_RELEASE}", before["seconds"] / np.mean(ours))
            report("  queries over its", pairs[0][0]["queries"] / before["queries"], "<= 1.1")


def large_sums() -> None:
    for name in ("uccsd", "many_words"):
        before, now = _workload(_release(FIRST_RELEASE).name, name), _workload(".", name)
        report(f"{name}: seconds", now["seconds"])
        report(f"  times faster than {FIRST_RELEASE}", before["seconds"] / now["seconds"], ">= 3")
        report("  peak memory over its", now["megabytes"] / before["megabytes"], "<= 1")
        report("  queries over its", now["queries"] / before["queries"])


def offline_model() -> None:
    """A word on 4 wires at +-3e-3 on ibm:fake_torino. The second release ran every circuit on Aer."""
    sources = _release(SECOND_RELEASE).name, "."
    _workload(".", "offline_word", "0")  # compiles its kernels
    before, now = ([_workload(source, "offline_word", str(seed)) for seed in range(RUNS)] for source in sources)
    seconds = [[run["seconds"] for run in runs] for runs in (before, now)]
    report("seconds", mean(seconds[1]))
    report(f"  at {SECOND_RELEASE}", mean(seconds[0]))
    report("  times faster", ratio(*seconds), ">= 4")
    report("  the least for one word", min(np.divide(*seconds)))


def no_slower() -> None:
    """The simulators that see no gates, against the release before circuits were shortened."""
    sources = _release(SECOND_RELEASE).name, "."
    for arguments in (("gradient", "1e-2"), ("uccsd",), ("many_words",)):
        pairs = [[_workload(source, *arguments)["seconds"] for source in sources] for _ in range(3)]
        before, now = zip(*pairs)
        report(f"{arguments[0]}: seconds", mean(now))
        report(f"  over those of {SECOND_RELEASE}", ratio(now, before), "<= 1")


def openqasm() -> None:
    """The same plain gates as OpenQASM 3 and as OpenQASM 2."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(20)
    for _ in range(5000):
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
    sections(sys.argv[1:], gradient, large_sums, no_slower, offline_model, against_iqae, workers, openqasm)
