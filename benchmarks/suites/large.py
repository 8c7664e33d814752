"""The time and the memory to the first circuit, for very many gates, terms or circuits, and for a tenth as many."""

import resource
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

import elf_pl as elf
from benchmarks.figures import Figure
from benchmarks.runs import QUICK, few
from benchmarks.tables import Row

GROWTH = 100 if QUICK else 10  # from the small job to the large one
MOST_GROWTH = "<= 15"  # of the time. Python's collector of garbage adds a little to a linear growth
FEW_SHOTS, LETTERS_A_TERM = 100, 4

Call = dict[str, Any]  # the arguments of estimate, and the backend's max_shots


class FirstCircuit(Exception):
    pass


class Receiver(elf.Backend):
    """A paid device that builds the gates of the first circuit that it is sent, and ends the run."""

    def run(self, circuits: Sequence[elf.Circuit]) -> list[dict[str, int]]:
        circuits[0].gates()
        raise FirstCircuit(f"{len(circuits):,}")


def _prep(gates: int, wires: int) -> list[Any]:
    """Return rotations of all wires and rings of CNOTs, in turn."""
    angles = np.random.default_rng(0).normal(size=gates).tolist()
    return [
        qml.CNOT([index % wires, (index + 1) % wires]) if index // wires % 2 else qml.RY(angle, index % wires)
        for index, angle in enumerate(angles)
    ]


def _many_gates(gates: int) -> Call:
    return {"prep": _prep(gates, 12), "observable": "Z0", "precision": 0.01}


def _many_terms(terms: int, wires: int = 20) -> Call:
    rng, observable = np.random.default_rng(0), {}
    while len(observable) < terms:
        places = rng.choice(wires, LETTERS_A_TERM, replace=False)
        word = " ".join(f"{'XYZ'[rng.integers(3)]}{place}" for place in sorted(places))
        observable[word] = rng.normal() / terms**0.5
    return {"prep": _prep(6 * wires, wires), "observable": observable, "precision": 0.01}


def _few_shots(options: Call) -> Callable[[int], Call]:
    """The size is 1 / precision^2."""
    return lambda size: (
        {"prep": _prep(40, 4), "observable": "Z0", "precision": size**-0.5, "max_shots": FEW_SHOTS} | options
    )


JOBS: dict[str, tuple[Callable[[int], Call], int]] = {
    "100,000 gates": (_many_gates, 100_000),
    "10,000 terms": (_many_terms, 10_000),
    "100 shots a circuit, ±10⁻⁴": (_few_shots({}), 10**8),
    "the same in one round": (_few_shots({"max_rounds": 1}), 10**8),
    "the same by sampling, in one round": (_few_shots({"max_rounds": 1, "max_layers": 0, "noise": elf.Noise()}), 10**8),
}


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    circuits: str


def _until_the_first_circuit(call: Call) -> str:
    backend = Receiver()
    backend.max_shots = call.pop("max_shots", None)
    try:
        elf.estimate(backend=backend, seed=0, **call)
    except FirstCircuit as sent:
        return str(sent)
    except ValueError as error:
        if "past the limit" not in str(error):
            raise
    return "refused"


def _measured(name: str, size: int) -> Measured:
    warnings.simplefilter("ignore")
    _until_the_first_circuit(_many_terms(3, LETTERS_A_TERM))  # imports and compiles all that a run needs
    call = JOBS[name][0](size)
    start, memory = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    circuits = _until_the_first_circuit(call)
    more_memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - memory
    return Measured(time.process_time() - start, more_memory / 2**10, circuits)


def _in_a_new_process(name: str, size: int) -> Measured:
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(_measured, name, size).result()


def first_circuit() -> Iterator[Row]:
    """Processor time and further memory, from the call to the gates of its first circuit.

    The backend is paid and noisy, and has no coupling. The gates are on 12 wires, and the terms have four letters on
    20 wires. A tenth of a job with max_shots=100 has a tenth of the shots that sampling would take.
    """
    for name, (_, size) in few(JOBS.items()):
        size //= GROWTH if QUICK else 1
        small, large = (_in_a_new_process(name, own) for own in (size // GROWTH, size))
        yield (
            "growth",
            {
                "job": name,
                "seconds": large.seconds,
                "MB": round(large.megabytes),
                "circuits in the first round": large.circuits,
                "seconds, over a tenth of the job": Figure(large.seconds / small.seconds, target=MOST_GROWTH),
                "MB for a tenth": round(small.megabytes),
            },
        )


SECTIONS = [first_circuit]
