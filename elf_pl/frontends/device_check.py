"""A first run on a device: circuits of known value, by both methods, and the vendor's meter beside our tariff.

The exact values come from a simulator. They are compared with the results, and no estimator sees them.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pennylane as qml

from elf_pl import _checks
from elf_pl._caller import warn_the_caller
from elf_pl.backends.base import Backend
from elf_pl.backends.job_book import TAG_OPENING
from elf_pl.backends.queued import QueuedBackend
from elf_pl.backends.registry import get_backend
from elf_pl.files.journal import open_journal
from elf_pl.files.journal_rounds import Round
from elf_pl.forecast.report import Forecast
from elf_pl.frontends.calls import batch_call
from elf_pl.frontends.planning import plan_batch
from elf_pl.inference.pricing.price import BY_THE_QUERY
from elf_pl.inference.run.result import Result, limit_in_words

# By the tariff's unit. 50 s leaves room for IBM to end a job late within a minute. Money has no default.
DEFAULT_LIMITS = {"s": 50.0, "queries": 200_000.0}
ROUND_LIMITS = [digit * 10**power for power in range(1, 6) for digit in (1, 2, 5)]  # one of which is advised
ROUNDS = 4  # for each method. Each is a wait in the queue
# Share of the rest that a round is not planned to use, where a job that reaches its cap is lost. It is more than other
# runs hold back, since the tariff is under test.
HELD_BACK = 0.4
SPINS = 4
TOO_WIDE = 0.25  # a half-width past which an interval would cover almost any outcome
TOLERATED_MISSES = 1  # of six honest 95% intervals, more miss in 3% of checks
GROSS_MISS = 2.0  # half-widths. An honest interval misses by as much once in 10,000


class KnownCircuit(NamedTuple):
    name: str
    prep: Sequence[qml.operation.Operator]
    observable: qml.operation.Operator

    def exact(self) -> float:
        tape = qml.tape.QuantumScript(self.prep, [qml.expval(self.observable)])
        return float(qml.device("default.qubit").execute(tape))


def _ladder(angles: Sequence[float]) -> KnownCircuit:
    """Turn each wire, and pass its bit on to the next. The last wire's Z is the product of the angles' cosines."""
    turns = [qml.RY(angle, wire) for wire, angle in enumerate(angles)]
    links = [qml.CNOT([wire, wire + 1]) for wire in range(len(angles) - 1)]
    name = "one wire" if len(angles) == 1 else f"a ladder of {len(angles)} wires"
    return KnownCircuit(name, [*turns, *links], qml.Z(len(angles) - 1))


def _ising_chain(steps: int) -> KnownCircuit:
    """The field is weak, so the magnetisation stays far from 0, where noise would leave no bias to remove."""
    kicks = [qml.RX(0.35, wire) for wire in range(SPINS)]
    bonds = [qml.IsingZZ(-1.1, [wire, wire + 1]) for first in (0, 1) for wire in range(first, SPINS - 1, 2)]
    magnetisation = qml.sum(*(qml.Z(wire) / SPINS for wire in range(SPINS)))
    return KnownCircuit(f"{SPINS} spins, {steps} Ising steps", [*kicks, *bonds] * steps, magnetisation)


def known_circuits() -> dict[str, list[KnownCircuit]]:
    """Return each method's circuits, in the order in which the methods run."""
    return {
        "elf": [_ladder([0.8]), _ladder([2.3, 0.4]), _ladder([0.7, 0.5, 0.6])],
        "folded": [_ising_chain(steps) for steps in (3, 6, 12)],
    }


class Finding(NamedTuple):
    name: str
    method: str
    exact: float
    result: Result

    @property
    def covered(self) -> bool:
        low, high = self.result.interval
        return bool(low <= self.exact <= high)

    @property
    def is_grossly_off(self) -> bool:
        return not self.covered and abs(self.result.value - self.exact) > GROSS_MISS * self.result.half_width

    @property
    def is_too_wide(self) -> bool:
        return bool(self.result.half_width > TOO_WIDE)


class CheckOutcome(NamedTuple):
    """``by_meter`` is None unless the service stated the cost of every job. ``skipped`` methods did not run."""

    findings: list[Finding]
    by_tariff: float
    by_meter: float | None
    skipped: list[str]

    @property
    def verdict(self) -> str:
        """Is "failed" if intervals missed, "inconclusive" if a method was not put to the test, and else "passed"."""
        misses = sum(not finding.covered for finding in self.findings)
        if misses > TOLERATED_MISSES or any(finding.is_grossly_off for finding in self.findings):
            return "failed"
        tested = {finding.method for finding in self.findings if not finding.is_too_wide}
        return "passed" if tested == known_circuits().keys() else "inconclusive"


def _is_a_test(forecast: Forecast) -> bool:
    return min(value.half_width for value in forecast.values) <= TOO_WIDE


class DeviceCheck:
    """The methods run in turn. Each spends an equal share of what is left of the limit.

    ``folder`` keeps a journal for each, from which the same check resumes.
    """

    def __init__(self, backend: Any, limit: float | None, folder: Path | None, seed: int | None) -> None:
        self.backend, self.folder, self.seed = get_backend(backend), folder, seed
        self.unit, self.circuits = (self.backend.price or BY_THE_QUERY).unit, known_circuits()
        if self.backend.fused:
            raise ValueError(f"{self.backend.name} runs no separate gates, so there is nothing to check; try ibm")
        held_back, further = self.backend.price_margin
        if held_back:
            self.backend.price_margin = max(held_back, HELD_BACK), further
        if limit is None and self.unit not in DEFAULT_LIMITS:
            raise ValueError(f"{self.backend.name} bills in {self.unit or 'its own unit'}. {self._advice(0.0)}")
        self.limit = DEFAULT_LIMITS[self.unit] if limit is None else _checks.positive("max_price", limit)
        self.even_share = self.limit / len(self.circuits)

    def _problems(self, method: str) -> list[tuple[Any, Any]]:
        return [(circuit.prep, circuit.observable) for circuit in self.circuits[method]]

    def _options(self, method: str, share: float) -> dict[str, Any]:
        """Unless ``shorten`` is off, a ladder would run as one wire."""
        limits = {"max_price": share, "max_rounds": ROUNDS}
        return {"backend": self.backend, "method": method, "shorten": False, "seed": self.seed, **limits}

    def _forecast(self, method: str, limit: float) -> Forecast:
        return plan_batch(self._problems(method), None, **self._options(method, limit / len(self.circuits)))

    def _advice(self, too_low: float) -> str:
        """Name the first of some round limits with which both methods are put to the test."""
        for limit in (own for own in ROUND_LIMITS if own > too_low):
            if all(_is_a_test(self._forecast(method, limit)) for method in self.circuits):
                return f"Give --max-price {limit:g} or more"
        return "No --max-price would be enough"

    def forecasts(self) -> list[Forecast]:
        """Rehearse each method. This sends nothing, and raises what either would raise before its first job."""
        forecasts = {method: self._forecast(method, self.limit) for method in self.circuits}
        for method, forecast in forecasts.items():
            if not _is_a_test(forecast):
                limit = limit_in_words("max_price", self.limit, self.unit)
                finding = f'with {limit}, method="{method}" would give no interval narrow enough to test'
                raise ValueError(f"{finding}. {self._advice(self.limit)}")
        return list(forecasts.values())

    def _run_method(self, method: str, share: float) -> tuple[list[Result], list[Round]]:
        call = batch_call(self._problems(method), None, self._options(method, share))
        with open_journal(self.folder and self.folder / f"{method}.journal", call.options.needs_a_journal) as journal:
            return call.advance_in(journal).results, journal.rounds

    def run(self) -> CheckOutcome:
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
        findings: list[Finding] = []
        rounds: list[Round] = []
        skipped = []
        for done, (method, circuits) in enumerate(self.circuits.items()):
            left = self.limit - math.fsum(round_.price() for round_ in rounds)
            share = left / (len(self.circuits) - done)
            if share < self.even_share / 2:  # the service has billed far more than its tariff
                skipped.append(method)
                continue
            results, own_rounds = self._run_method(method, share)
            findings += [Finding(own.name, method, own.exact(), result) for own, result in zip(circuits, results)]
            rounds += own_rounds
        return CheckOutcome(findings, math.fsum(_by_tariff(rounds)), _by_meter(self.backend, rounds), skipped)


def _by_tariff(rounds: Sequence[Round]) -> Iterator[float]:
    for round_ in rounds:
        paid_jobs = [indices for indices, price in round_.charges() if price]
        if paid_jobs:
            yield round_.round_price + math.fsum(map(round_.by_tariff, paid_jobs))


def _by_meter(backend: Backend, rounds: Sequence[Round]) -> float | None:
    """Ask the service itself. Where it was silent, a journal holds our own price in the place of its figure."""
    paid_jobs = [key for round_ in rounds for key, bill in round_.bills.items() if bill.usage != 0]
    if not isinstance(backend, QueuedBackend) or not paid_jobs or any(key.startswith(TAG_OPENING) for key in paid_jobs):
        return None
    total = 0.0
    for job_id in paid_jobs:
        try:
            usage = backend.usage(backend.find_job(job_id))
        except Exception as error:  # the results are paid for, and must still be shown
            warn_the_caller(f"the cost of the job {job_id} could not be read: {backend.translate(error)}")
            return None
        if usage is None:
            return None
        total += usage
    return total
