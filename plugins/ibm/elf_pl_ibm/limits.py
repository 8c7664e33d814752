"""What IBM bills for a job, and how much one may hold. The limits are from its guide "Job limits"."""

import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import elf_pl as elf

MOST_EXECUTIONS = 10_000_000  # circuits times shots
MOST_PAIRS = 5_000_000  # two-qubit gates
MOST_INSTRUCTIONS = 26_800_000  # of the control system, on one qubit
# The most instructions on a qubit for each two-qubit gate on it, with the pulses and the decoupled waits around that;
# and for each pass through the prep or a circuit's start and end, which a qubit may spend waiting.
INSTRUCTIONS_A_PAIR, INSTRUCTIONS_A_PASS, INSTRUCTIONS_A_CIRCUIT = 32, 32, 100
JOB_SECONDS = 2.0  # to load a job, from IBM's guide "Workload usage"
BILLED_SECONDS = 1.0  # usage is reported in whole seconds
TYPICAL = elf.Price(job=JOB_SECONDS, shot=2.6e-4, gate=1e-7, unit="s")  # where a backend states no times


def _typical_time(target: Any, *names: str) -> float | None:
    properties = (found for name in names if name in target for found in target[name].values())
    times = [found.duration for found in properties if found and found.duration]
    return statistics.median(times) if times else None


def tariff(backend: Any, rep_delay: float | None = None) -> elf.Price:
    """A shot is the delay between shots, a reset, its gates and a measurement. Gates are counted one after another."""
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    delay = rep_delay if rep_delay is not None else getattr(configuration, "default_rep_delay", None)
    if delay is None:
        return TYPICAL
    target = backend.target
    measurement = _typical_time(target, "measure") or 0.0
    pair, pulse = _typical_time(target, "cz", "ecr", "cx") or TYPICAL.gate, _typical_time(target, "sx") or 0.0
    shot = delay + (_typical_time(target, "reset") or measurement) + measurement
    shot, gate = (float(f"{seconds:.3g}") for seconds in (shot, pair + 2 * pulse))
    return elf.Price(job=JOB_SECONDS, shot=shot, gate=gate, unit="s")


@lru_cache(maxsize=256)
def _busiest_share(program: Any) -> float:
    """Return the largest share of the two-qubit gates that one qubit has, in the prep or in the reflections."""
    shares = [0.0]
    for gates in (program.forward, (*program.about_observable, *program.about_zero)):
        pairs = [gate.wires for gate in gates if len(gate.wires) == 2]
        shares += [count / len(pairs) for count in Counter(qubit for pair in pairs for qubit in pair).values()]
    return max(shares)


def instructions(circuit: elf.Circuit) -> float:
    """Return a bound on the instructions of a circuit's busiest qubit."""
    return max(map(_of_an_island, circuit.islands))


def _of_an_island(circuit: elf.Circuit) -> float:
    passes = circuit.queries / circuit.shots
    pairs = circuit.two_qubit_gates * (_busiest_share(circuit.program) or 1.0) + circuit.layers
    return INSTRUCTIONS_A_PAIR * pairs + INSTRUCTIONS_A_PASS * passes + INSTRUCTIONS_A_CIRCUIT


def in_jobs(circuits: Sequence[elf.Circuit], indices: Sequence[int]) -> Iterator[list[int]]:
    """Yield the indices in as few jobs as the limits allow."""
    limits = MOST_EXECUTIONS, MOST_PAIRS, MOST_INSTRUCTIONS
    job: list[int] = []
    totals = [0.0] * len(limits)
    for index in indices:
        own = circuits[index].shots, circuits[index].two_qubit_gates, instructions(circuits[index])
        totals = [total + more for total, more in zip(totals, own)]
        if job and any(total > limit for total, limit in zip(totals, limits)):
            yield job
            job, totals = [], list(own)
        job.append(index)
    yield job
