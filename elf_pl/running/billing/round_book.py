"""A run's book of jobs: it keeps one round's accounts, writes them to the journal, and holds the limit."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from elf_pl.backends.grouping import job_groups, short_jobs
from elf_pl.backends.job_book import JobBook, OverLimit, SentJob
from elf_pl.circuits.blueprint import Circuit
from elf_pl.files.journal import Journal
from elf_pl.files.journal_circuits import PlannedCircuit
from elf_pl.files.journal_rounds import Round
from elf_pl.running.setup.options import Options

ROUNDING = 1e-13  # share of a price by which two ways of adding it up may differ
# A job that is left in the queue holds its cap against the other jobs of a series. One that reaches its cap is lost.
CAP_OVER_PRICE, CAP_OF_THE_REST = 3.0, 0.1  # so it gets the larger of these, and leaves half of what is to spare


class Allowance(NamedTuple):
    """What a round may cost.

    Attributes:
        price: the most.
        overrun: what the service has billed so far, over its tariff.
        is_shared: other batches may send jobs before this round is back.
    """

    price: float = math.inf
    overrun: float = 1.0
    is_shared: bool = False


class RoundBook(JobBook):
    """``circuits`` has, for each of the round's, what the backend gets: the circuit itself, or else its sheet."""

    def __init__(
        self,
        number: int,
        round_: Round,
        circuits: Sequence[Circuit],
        options: Options,
        journal: Journal,
        room: Allowance,
    ) -> None:
        self.number, self.round, self.circuits, self.room = number, round_, circuits, room
        self.options, self.journal = options, journal
        # Whoever named no journal expects Ctrl-C to stop the bill.
        self.outlives_the_process = journal.path is not None and not journal.is_automatic
        self._places = dict(zip(circuits, round_.sheets))
        unanswered = [SentJob(self._circuits(indices), tag) for tag, indices in round_.intents.items()]
        uncollected = [
            SentJob(self._circuits(indices), id=job_id, missed=job_id in round_.missing)
            for job_id, indices in round_.jobs.items()
            if not round_.counts.keys() >= set(indices)
        ]
        super().__init__([*unanswered, *uncollected])

    def with_plan(self, planned: Sequence[PlannedCircuit], circuits: Sequence[Circuit]) -> "RoundBook":
        """Return the book of this round, which has not begun, with other circuits."""
        round_ = dataclasses.replace(self.round, circuits=list(planned))
        return RoundBook(self.number, round_, circuits, self.options, self.journal, self.room)

    def _circuits(self, indices: Iterable[int]) -> list[Circuit]:
        return [self.circuits[sheet.start] for sheet in self.round.sheets_of(indices)]

    def _indices(self, circuits: Iterable[Circuit]) -> list[int]:
        return [index for circuit in circuits for index in self._places[circuit]]

    def jobs_of(self, indices: Iterable[int], only_short: bool = False) -> list[list[int]]:
        """Return the indices in each job that these make, or in each that has fewer shots than the backend takes."""
        circuits = self._circuits(indices)
        jobs = (short_jobs if only_short else job_groups)(self.options.backend, circuits)
        return [self._indices(circuits[place] for place in job) for job in jobs]

    def note(self, **record: Any) -> None:
        self.round.note(record)
        self.journal.write_note(self.number, record)

    def price_to_send(self, indices: Sequence[int]) -> float:
        """Return what sending these circuits adds to the round's price."""
        round_ = self.round
        jobs = len(self.jobs_of(indices)) if round_.job_price else 0
        shots = math.fsum(round_.price_of(round_.circuits[index], round_.circuits[index].shots) for index in indices)
        return shots + jobs * round_.job_price + (round_.round_price if indices and not round_.price() else 0)

    def allowance(self, circuits: Sequence[Circuit]) -> float:
        """Each job that has not ended gets the same share over its price, so that together they keep to the limit.

        The round is priced anew for each job, since the bill of an earlier one may have come in.
        """
        if self.room.price == math.inf:
            return math.inf
        round_, indices = self.round, self._indices(circuits)
        committed = round_.price()
        if committed + self.price_to_send(indices) > self.room.price * (1 + ROUNDING):
            raise OverLimit
        if not self.options.metered:
            return math.inf
        in_flight = math.fsum(round_.by_tariff(self._indices(job.circuits)) for job in self.jobs)
        open_price = in_flight + self.price_to_send(round_.unsent)
        price = round_.by_tariff(indices)
        most = price * max((self.room.price - committed + in_flight) / open_price, 1.0)
        if self.waits or not self.room.is_shared:
            return most
        expected = min(price * self.room.overrun, most)
        return min(max(CAP_OVER_PRICE * expected, CAP_OF_THE_REST * most), (most + expected) / 2)

    def intend(self, job: SentJob, most_price: float) -> None:
        is_capped = any(self.options.backend.price_margin) and most_price < math.inf
        self.note(intent=job.tag, indices=self._indices(job.circuits), **{"cap": most_price} if is_capped else {})

    def confirm(self, job: SentJob) -> None:
        if job.id is not None:
            self.note(job=job.id, indices=self._indices(job.circuits), tag=job.tag)

    def bill(self, job: SentJob, usage: float | None) -> None:
        """The service's figure is of no use beside a tariff of the user's own, in another unit."""
        usage = usage if self.options.metered else None
        self.note(
            bill=job.key, indices=self._indices(job.circuits), usage=self._rounded(job) if usage is None else usage
        )

    def _rounded(self, job: SentJob) -> float | None:
        """Return a job's price by the tariff, if the service rounds it up."""
        step = self.options.backend.price_step if self.options.metered else 0.0
        return step * math.ceil(self.round.by_tariff(self._indices(job.circuits)) / step) if step else None

    def void(self, job: SentJob) -> None:
        self.note(bill=job.key, indices=self._indices(job.circuits), usage=0)

    def presume(self, job: SentJob) -> None:
        self.note(bill=job.key, indices=self._indices(job.circuits), usage=self._rounded(job), presumed=True)

    def fail(self, job: SentJob) -> None:
        if job.id is not None:
            self.note(failed=job.id)

    def miss(self, job: SentJob) -> None:
        self.note(missing=job.id)
