"""Many values in shared rounds, against the same values one by one."""

import itertools
import math
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.figures import mean, percent, ratio
from benchmarks.runs import few, parallel
from benchmarks.tables import Row

SWEEPS, STATES = 4, 4  # runs in each row


def _compared(batch: str, costs: list[tuple[float, ...]]) -> Row:
    rounds, dearest, all_rounds, price, apart = zip(*costs)
    return "batches", {
        "batch": batch,
        "runs": len(costs),
        "rounds": mean(rounds),
        "rounds, one by one": mean(all_rounds),
        "rounds over the dearest value's": ratio(rounds, dearest),
        "price over that of one by one": ratio(price, apart),
    }


def _sweep(device: str, seed: int) -> tuple[float, ...]:
    """The magnetisation of a kicked Ising chain after each of six steps."""
    warnings.simplefilter("ignore")
    step = [*(qml.RX(0.5, wire) for wire in range(4)), *(qml.IsingZZ(0.7, [wire, wire + 1]) for wire in range(3))]
    problems = [(step * count, "0.25 Z0 + 0.25 Z1 + 0.25 Z2 + 0.25 Z3") for count in range(1, 7)]
    options = {"precision": 2e-3} if device == "cirq" else {"precision": 0.02}
    options |= {"backend": elf.get_backend(device), "seed": seed}
    together = elf.estimate_batch(problems, **options)
    apart = [elf.estimate(*problem, **options) for problem in problems]
    rounds = max(r.rounds for r in together), max(r.rounds for r in apart), sum(r.rounds for r in apart)
    return *rounds, sum(r.price for r in together), sum(r.price for r in apart)


def sweeps() -> Iterator[Row]:
    for device in few(("cirq", "ibm:fake_torino")):
        yield _compared(f"on `{device}`", parallel(partial(_sweep, device), range(61_000, 61_000 + SWEEPS)))


def _state(kind: str, wires: int, seed: int) -> np.ndarray:
    if kind == "GHZ":
        return np.eye(2**wires)[[0, -1]].sum(axis=0) / math.sqrt(2)
    amplitudes = np.random.default_rng(seed).normal(size=2**wires)
    return amplitudes / np.linalg.norm(amplitudes)


def _distribution(kind: str, wires: int, precision: float, seed: int) -> tuple[float, ...]:
    """Return our queries, the share of entries within the precision, and the queries of the two plain ways."""
    state, everywhere = _state(kind, wires, seed), list(range(wires))
    prep = [qml.StatePrep(state, everywhere)]
    device = qml.device("elf.qubit", backend="emulator", precision=precision, seed=seed)
    found = device.execute(qml.tape.QuantumScript(prep, [qml.probs(everywhere)]))
    projectors = [qml.Projector(list(bits), everywhere) for bits in itertools.product((0, 1), repeat=wires)]
    apart = elf.estimate_many(prep, projectors, precision, backend="emulator", seed=seed)
    shots = 1.96**2 * np.max(state**2 * (1 - state**2)) / precision**2
    within = np.mean(np.abs(found - state**2) <= precision)
    return sum(r.queries for r in device.last_results), within, shots, sum(r.queries for r in apart)


def distributions() -> Iterator[Row]:
    for (kind, wires), precision in few(itertools.product((("GHZ", 8), ("random", 3), ("random", 6)), (1e-2, 1e-3))):
        ours, within, shots, apart = zip(*parallel(partial(_distribution, kind, wires, precision), range(STATES)))
        yield (
            "queries",
            {
                "state": f"{kind} on {wires} wires",
                "precision": precision,
                "`qml.probs`": mean(ours),
                "plain shots": mean(shots),
                "ELF for each entry": mean(apart),
                "entries within the precision": percent(within),
            },
        )


SECTIONS = [sweeps, distributions]
