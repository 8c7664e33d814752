"""Many values in shared rounds, against the same values one by one."""

import warnings
from collections.abc import Iterator
from functools import partial

import pennylane as qml

import elf_pl as elf
from benchmarks.figures import mean, ratio
from benchmarks.runs import few, parallel
from benchmarks.tables import Row

SWEEPS = 4  # runs in each row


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
    """One call for all steps, against one for each. Cirq's price is in queries, and IBM's in seconds."""
    for device in few(("cirq", "ibm:fake_torino")):
        yield _compared(f"on `{device}`", parallel(partial(_sweep, device), range(61_000, 61_000 + SWEEPS)))


SECTIONS = [sweeps]
