"""The one loop: ask every task, build the circuits, run them as one round, and tell each task its counts."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from elf_pl._trials import CopyTrial, TwinTrial
from elf_pl.backends.base import JobError, qubit_names
from elf_pl.backends.dispatch import Deliver, cancel, dispatch, recover
from elf_pl.backends.job_book import JobBook, OverLimit
from elf_pl.circuits.blueprint import Circuit
from elf_pl.files.journal_circuits import Address, PlannedCircuit
from elf_pl.files.journal_format import Programs
from elf_pl.files.journal_programs import SentProgram
from elf_pl.files.journal_rounds import Round
from elf_pl.inference.experiment import Request
from elf_pl.inference.run.stopping import Limit
from elf_pl.running.batch import Batch
from elf_pl.running.billing.bill import Bill, fitted, with_full_jobs
from elf_pl.running.billing.round_book import RoundBook
from elf_pl.running.provenance import now
from elf_pl.running.rounds.orders import Order, orders_for
from elf_pl.running.rounds.pace import Pace
from elf_pl.running.rounds.splitting import (
    FIRST_CIRCUITS,
    MOST_CIRCUITS,
    Bits,
    circuits_for,
    equalised,
    scaled_down,
    split,
)
from elf_pl.running.setup.part_circuits import PartCircuits


def _is_the_latest(programs: Programs, address: Address, build: int, record: SentProgram) -> bool:
    own = programs.get(address, {})
    return next(reversed(own), None) == build and own[build].choices == record.choices


class Watcher:
    """Hears how a loop gets on."""

    def follow(self, loop: "Loop") -> None:
        """Hear that the loop starts, with the rounds that its journal holds."""

    def round_ended(self, replayed: bool) -> None:
        """Hear that a round's counts are told. A ``replayed`` round was in the journal."""


class Loop:
    """Drives a batch within the limits of its bill, going on from the rounds that the journal holds."""

    def __init__(self, batch: Batch, bill: Bill, pace: Pace = Pace.TO_THE_END) -> None:
        self.batch, self.bill, self.options, self.pace = batch, bill, bill.options, pace
        self.tasks, self.journal, self.rounds = batch.tasks, batch.journal, batch.rounds

    def run(self, watcher: Watcher | None = None) -> bool:
        """Go as far as the pace allows, and tell whether the run has ended."""
        watcher = watcher or Watcher()
        watcher.follow(self)
        for number, round_ in enumerate(self.rounds):
            if round_.waiting:
                self._resume(number, round_)
            if round_.waiting:
                return False
            self.batch.tell(number)
            watcher.round_ended(replayed=True)
        self._follow_the_tariff()
        self.batch.settle()
        may_send = self.pace.sends
        while (book := self._plan()).circuits:
            if not may_send:
                return False
            self.bill.check_ceiling(book)
            self._record_programs(book.round.circuits)
            self.batch.add(self._dated(book))
            self._finish(book)
            if book.round.waiting:
                return False
            self.batch.tell(book.number)
            watcher.round_ended(replayed=False)
            may_send = self.pace.waits
            self._follow_the_tariff()
        return True

    def _follow_the_tariff(self) -> None:
        if (options := self.options.at_the_present_tariff()) is not self.options:
            self.options = self.bill.options = options
            self.batch.reprice(options)
            self.batch.settle()

    def _record_programs(self, circuits: Sequence[PlannedCircuit]) -> None:
        """On a chip, all that get a circuit's counts are recorded, so that they stay on the same qubits together."""
        if self.journal.path is None:
            return
        for served in dict.fromkeys(planned.served if self.options.chip else (planned.payer,) for planned in circuits):
            own, programs = self._part(served[0]), self.journal.programs
            if not own.is_recorded:
                continue
            record = own.record()
            if behind := [address for address in served if not _is_the_latest(programs, address, own.build, record)]:
                self.journal.write_program(behind, own.build, record)

    def _dated(self, book: RoundBook) -> Round:
        """Return a new round with the record of when it is sent, and to which qubits."""
        qubits: dict[int, set[int]] = defaultdict(set)
        for planned, circuit in zip(book.round.circuits, book.circuits) if self.options.chip else ():
            for task, _ in planned.told:
                qubits[task].update(circuit.wires)
        names = qubit_names(self.options.backend)
        book.round.qubits = {task: [names.get(qubit, qubit) for qubit in sorted(own)] for task, own in qubits.items()}
        book.round.time = now()
        return book.round

    def _orders(self, asked: Sequence[Sequence[Request]]) -> list[Order]:
        by_part: dict[Address, list[Request]] = defaultdict(list)
        for task, requests in zip(self.tasks, asked):
            for request in requests:
                by_part[Address(task.number, request.part)].append(request)
        return orders_for(by_part, self._part)

    def _plan(self) -> RoundBook:
        """Return the book of the next round. It has no circuits if the run is over."""
        budget, price = self.bill.plannable(self.bill.left()), self.options.price
        asked = self.bill.ask(budget)
        round_ = Round(self._circuits_for(self._orders(asked)), price.round, price.circuit, price.job, price.unit)
        book = with_full_jobs(self._book(len(self.rounds), round_))
        if budget.limited or price.job:
            book = fitted(book, budget)
        if not book.circuits:
            for task, wanted in zip(self.tasks, asked):
                if wanted:
                    task.run.end(Limit.BUDGET)
        return book

    def _part(self, address: Address) -> PartCircuits[Any]:
        return self.batch.by_number[address.task].workload.parts[address.part]

    def _within_memory(self, requests: Sequence[Request]) -> Sequence[Request]:
        """Leave to later rounds the shots that would make too many circuits. A run of one round is refused."""
        backend, most_rounds = self.options.backend, self.options.settings.limits.max_rounds
        needed, sent = circuits_for(requests, backend), sum(len(round_.circuits) for round_ in self.rounds)
        most = MOST_CIRCUITS if most_rounds else min(max(FIRST_CIRCUITS, sent), MOST_CIRCUITS)
        if needed > most and most_rounds == 1:
            raise ValueError(
                f"with max_shots={backend.max_shots}, this round needs {needed:,.0f} circuits, past the limit of "
                f"{MOST_CIRCUITS:,}. Allow more rounds, or ask for a looser precision"
            )
        return scaled_down(requests, most / needed) if needed > most else requests

    def _circuits_for(self, orders: Sequence[Order]) -> list[PlannedCircuit]:
        backend, settings = self.options.backend, self.options.settings
        requests = self._within_memory([order.request for order in orders])
        shot_prices = [self._part(order.payer).shot_price(order.request.design) for order in orders]
        if requests and backend.equal_shots:
            requests = equalised(requests, shot_prices, self.options.planning_price, backend)
        rng = settings.rng(len(self.rounds), 0, 0)
        circuits = []
        for (payer, _, shared, borrowers), request, shot_price in zip(orders, requests, shot_prices):
            own = self._part(payer)
            bits = Bits(own.outcome_bits(request.design), own.alike_when_flipped(request.design))
            for shots, seed, flips in split(request, backend, settings.model.symmetrized, bits, rng):
                execution = flips._replace(build=own.build)
                planned = PlannedCircuit(payer, request.design, shots, seed, execution, shared, shot_price)
                circuits.append(planned._replace(borrowers=borrowers))
        return circuits

    def _book(self, number: int, round_: Round) -> RoundBook:
        """Circuits of problems that this call lacks cannot be built. They have no job under way, and are not sent."""
        circuits: list[Any] = [
            self._circuit(round_, index) if planned.payer.task in self.batch.by_number else object()
            for index, planned in enumerate(round_.circuits)
        ]
        return RoundBook(number, round_, circuits, self.options, self.journal, self.bill.room())

    def _circuit(self, round_: Round, index: int) -> Circuit:
        planned = round_.circuits[index]
        if index in round_.rebuilt:
            planned = planned._replace(execution=round_.execution_of(index))
        return self._part(planned.payer).circuit(planned)

    def _rebuild_the_unsent(self, number: int, round_: Round) -> None:
        """Circuits that an earlier call planned and did not send are made of their parts' present programs."""
        own = [index for index in round_.unsent if round_.circuits[index].payer.task in self.batch.by_number]
        self._record_programs([round_.circuits[index] for index in own])
        by_build: dict[int, list[int]] = defaultdict(list)
        for index in own:
            if (build := self._part(round_.circuits[index].payer).build) != round_.execution_of(index).build:
                by_build[build].append(index)
        for build, indices in by_build.items():
            round_.note(record := {"rebuilt": indices, "build": build})
            self.journal.write_note(number, record)

    def send(self, circuits: Sequence[Circuit], deliver: Deliver, book: JobBook) -> None:
        dispatch(self.options.backend, circuits, deliver, self.options.executor, book)

    def _resume(self, number: int, round_: Round) -> None:
        """Finish a round that an earlier call began. Its jobs may have ended since, and the limits may be lower."""
        self.journal.open()  # nothing is bought that cannot be stored
        self._rebuild_the_unsent(number, round_)
        book, is_cancelled = self._book(number, round_), self.pace is Pace.CANCEL
        recover(self.options.backend, book)
        if others := [i for i in round_.unsent if round_.circuits[i].payer.task not in self.batch.by_number]:
            book.note(withdrawn=others)
        self.bill.withdraw(book)
        if is_cancelled:
            cancel(self.options.backend, book)
        with contextlib.suppress(*[JobError] if is_cancelled else []):
            self._finish(book)
        if is_cancelled and round_.unsent:
            book.note(withdrawn=round_.unsent)

    def _finish(self, book: RoundBook) -> None:
        """Run the circuits of a round that have not come back yet, as far as the pace allows."""
        book.waits, book.sends = self.pace.waits, self.pace.sends
        while book.round.waiting and (book.sends or book.jobs):
            try:
                self._run(book)
            except OverLimit:
                self.bill.withdraw(book)
                continue
            if not book.waits:
                return

    def _run(self, book: RoundBook) -> None:
        round_, waiting = book.round, book.round.waiting

        def deliver(place: int, bits: dict[int, int]) -> None:
            index = waiting[place]
            planned, circuit = round_.circuits[index], book.circuits[index]
            width = self._part(planned.payer).part.outcome_bits(planned.design)
            if isinstance(planned.design, TwinTrial | CopyTrial) and circuit.bits != width:
                width = round_.bits[index] = circuit.bits
            round_.counts[index] = circuit.patterns(bits)
            self.journal.write_counts(book.number, round_, index, width)

        local = self.options.backend.local  # nothing there can be lost or billed twice, so no job is recorded
        self.send([book.circuits[index] for index in waiting], deliver, JobBook() if local else book)
