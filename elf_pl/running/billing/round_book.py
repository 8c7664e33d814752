"""A run's book of jobs: it keeps one round's accounts, writes them to the journal, and holds the limit."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from elf_pl.backends.grouping import job_groups
from elf_pl.backends.job_book import Job, JobBook, OverLimit
from elf_pl.circuits.blueprint import Circuit
from elf_pl.files.journal import Journal
from elf_pl.files.journal_circuits import PlannedCircuit
from elf_pl.files.journal_rounds import Round
from elf_pl.running.setup.options import Options

ROUNDING = 1e-13  # share of a price by which two ways of adding it up may differ


class RoundBook(JobBook):
    """``most_price`` is what the whole round may cost. ``circuits`` are all of the round's, in its order."""

    def __init__(
        self,
        number: int,
        round_: Round,
        circuits: Sequence[Circuit],
        options: Options,
        journal: Journal,
        most_price: float,
    ) -> None:
        self.number, self.round, self.circuits, self.most_price = number, round_, circuits, most_price
        self.options, self.journal, self.outlives_the_process = options, journal, journal.path is not None
        self._places = {circuit: index for index, circuit in enumerate(circuits)}
        unanswered = [Job(self._circuits(indices), tag) for tag, indices in round_.intents.items()]
        uncollected = [
            Job(self._circuits(indices), id=job_id, missed=job_id in round_.missing)
            for job_id, indices in round_.jobs.items()
            if not round_.counts.keys() >= set(indices)
        ]
        super().__init__([*unanswered, *uncollected])

    def with_plan(self, planned: Sequence[PlannedCircuit], circuits: Sequence[Circuit]) -> "RoundBook":
        """Return the book of this round, which has not begun, with other circuits."""
        round_ = dataclasses.replace(self.round, circuits=list(planned))
        return RoundBook(self.number, round_, circuits, self.options, self.journal, self.most_price)

    def _circuits(self, indices: Sequence[int]) -> list[Circuit]:
        return [self.circuits[index] for index in indices]

    def _indices(self, circuits: Sequence[Circuit]) -> list[int]:
        return [self._places[circuit] for circuit in circuits]

    def note(self, **record: Any) -> None:
        self.round.note(record)
        self.journal.write_note(self.number, record)

    def price_to_send(self, indices: Sequence[int]) -> float:
        """Return what sending these circuits adds to the round's price."""
        round_ = self.round
        jobs = len(job_groups(self.options.backend, self._circuits(indices))) if round_.job_price else 0
        shots = math.fsum(round_.price_of(round_.circuits[index], round_.circuits[index].shots) for index in indices)
        return shots + jobs * round_.job_price + (round_.round_price if indices and not round_.price() else 0)

    def allowance(self, circuits: Sequence[Circuit]) -> float:
        """Each job that has not ended gets the same share over its price, so that together they keep to the limit.

        The round is priced anew for each job, since the bill of an earlier one may have come in.
        """
        if self.most_price == math.inf:
            return math.inf
        round_, indices = self.round, self._indices(circuits)
        committed = round_.price()
        if committed + self.price_to_send(indices) > self.most_price * (1 + ROUNDING):
            raise OverLimit
        if not self.options.metered:
            return math.inf
        in_flight = math.fsum(round_.by_tariff(self._indices(job.circuits)) for job in self.jobs)
        open_price = in_flight + self.price_to_send(round_.unsent)
        return round_.by_tariff(indices) * max((self.most_price - committed + in_flight) / open_price, 1.0)

    def intend(self, job: Job) -> None:
        self.note(intent=job.tag, indices=self._indices(job.circuits))

    def confirm(self, job: Job) -> None:
        if job.id is not None:
            self.note(job=job.id, indices=self._indices(job.circuits), tag=job.tag)

    def bill(self, job: Job, usage: float | None) -> None:
        """The service's figure is of no use beside a tariff of the user's own, in another unit."""
        usage = usage if self.options.metered else None
        self.note(
            bill=job.key, indices=self._indices(job.circuits), usage=self._rounded(job) if usage is None else usage
        )

    def _rounded(self, job: Job) -> float | None:
        """Return a job's price by the tariff, if the service rounds it up."""
        step = self.options.backend.price_step if self.options.metered else 0.0
        return step * math.ceil(self.round.by_tariff(self._indices(job.circuits)) / step) if step else None

    def void(self, job: Job) -> None:
        self.note(bill=job.key, indices=self._indices(job.circuits), usage=0)

    def presume(self, job: Job) -> None:
        self.note(bill=job.key, indices=self._indices(job.circuits), usage=self._rounded(job), presumed=True)

    def fail(self, job: Job) -> None:
        if job.id is not None:
            self.note(failed=job.id)

    def miss(self, job: Job) -> None:
        self.note(missing=job.id)
