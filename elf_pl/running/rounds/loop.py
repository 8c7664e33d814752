"""The one loop: ask every task, build the circuits, run them as one round, and tell each task its counts."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from elf_pl._trials import AngleTrial, CopyTrial, TwinTrial
from elf_pl.backends.base import JobError, qubit_names
from elf_pl.backends.dispatch import cancel, dispatch, recover
from elf_pl.backends.job_book import JobBook, OverLimit
from elf_pl.circuits.blueprint import Circuit
from elf_pl.circuits.sheets import by_row, rows_of, sheet_of
from elf_pl.files.journal_circuits import Address, PlannedCircuit
from elf_pl.files.journal_format import Programs
from elf_pl.files.journal_programs import SentProgram
from elf_pl.files.journal_rounds import Round
from elf_pl.inference.experiment import Request
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.stopping import Limit
from elf_pl.running.batch import Batch
from elf_pl.running.billing.bill import Bill, fitted, with_full_jobs
from elf_pl.running.billing.round_book import RoundBook
from elf_pl.running.filling.leaving import held_up_by_their_patches
from elf_pl.running.provenance import now
from elf_pl.running.rounds.building import circuit_at
from elf_pl.running.rounds.drawing import planned_round
from elf_pl.running.rounds.pace import Pace
from elf_pl.running.zz.angle_work import AngleWork

SPARE = 0.97  # share of a budget that a round aims for when it is planned a second time
DeliverIslands = Callable[[int, Sequence[dict[int, int]]], None]  # takes a circuit's place, and each island's counts


def _is_the_latest(programs: Programs, address: Address, build: int, record: SentProgram) -> bool:
    """A part has one latest program of its own, and one for sheets."""
    own = {
        build: sent for build, sent in programs.get(address, {}).items() if bool(sent.patches) == bool(record.patches)
    }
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
        users = ((own.served if self.options.chip else (own.payer,), bool(own.execution.patch)) for own in circuits)
        for served, is_an_island in dict.fromkeys(users):
            own, programs = self.batch.part(served[0]), self.journal.programs
            if not own.is_recorded:
                continue
            record = own.record(build := own.next_build if is_an_island else own.build)
            if behind := [address for address in served if not _is_the_latest(programs, address, build, record)]:
                self.journal.write_program(behind, build, record)

    def _dated(self, book: RoundBook) -> Round:
        """Return a new round with the record of when it is sent, and to which qubits."""
        round_, qubits = book.round, defaultdict[int, set[int]](set)
        for index, planned in enumerate(round_.circuits) if self.options.chip else ():
            island = rows_of(book.circuits[index])[round_.sheets[index].index(index)]
            for task, _ in () if isinstance(planned.design, AngleTrial) else planned.told:
                qubits[task].update(island.wires)
        names = qubit_names(self.options.backend)
        round_.qubits = {task: [names.get(qubit, qubit) for qubit in sorted(own)] for task, own in qubits.items()}
        for own in map(self.batch.part, dict.fromkeys(own.payer for own in round_.circuits if own.execution.patch)):
            round_.patches.setdefault(own.next_build, {}).update(own.patch_records())
        round_.time = now()
        return round_

    def _plan(self) -> RoundBook:
        """Return the book of the next round. It has no circuits if the run is over."""
        budget, work = self.bill.plannable(self.bill.left()), AngleWork(self.batch, self.bill)
        asked = self.bill.ask(budget)
        if work.lowers_the_aims():
            asked = self.bill.ask(budget)
        if leaving := held_up_by_their_patches(self.batch, self.bill):
            for task in leaving:
                task.go_alone()
            asked = self.bill.ask(budget)
        book = self._book_for(asked, work)
        if (left := self._left_for_the_plans(book, budget)) != budget:
            book = self._book_for(self.bill.ask(left), work)
        book.round.alone, only_calibrates = [task.number for task in leaving], book.round.only_calibrates
        if budget.limited or self.options.price.job:
            book = fitted(book, budget)
        if book.round.only_calibrates and not only_calibrates:  # the limits have left it nothing to serve
            book = book.with_plan([], [])
        if not book.circuits:
            for task, wanted in zip(self.tasks, asked):
                if wanted:
                    task.run.end(Limit.BUDGET)
        return book

    def _book_for(self, asked: Sequence[Sequence[Request]], work: AngleWork) -> RoundBook:
        return with_full_jobs(self._book(len(self.rounds), planned_round(asked, self.batch, self.options, work)))

    def _left_for_the_plans(self, book: RoundBook, budget: Budget) -> Budget:
        """Sheets and ZZ gates add to what the runs have planned. To cut that off afterwards would spoil their plans."""
        round_ = book.round
        if not budget.limited or not (round_.angles or any(own.execution.patch for own in round_.circuits)):
            return budget
        cost = Budget(sum(own.queries for own in round_.circuits), book.price_to_send(range(len(round_.circuits))))
        return Budget(*(SPARE * own**2 / taken if taken > own else own for own, taken in zip(budget, cost)))

    def _can_build(self, planned: PlannedCircuit) -> bool:
        if planned.payer.task not in self.batch.by_number:
            return False
        return not planned.execution.patch or self.batch.part(planned.payer).can_rebuild(planned.execution)

    def _book(self, number: int, round_: Round) -> RoundBook:
        """Circuits of problems that this call lacks cannot be built. They have no job under way, and are not sent."""
        circuits: list[Any] = []
        for sheet in dict.fromkeys(round_.sheets):
            can_build = all(self._can_build(round_.circuits[index]) for index in sheet)
            circuits += [sheet_of([self._circuit(round_, i) for i in sheet]) if can_build else object()] * len(sheet)
        return RoundBook(number, round_, circuits, self.options, self.journal, self.bill.room())

    def _circuit(self, round_: Round, index: int) -> Circuit:
        return circuit_at(round_, index, self.batch.part(round_.circuits[index].payer))

    def _rebuild_the_unsent(self, number: int, round_: Round) -> None:
        """Lone circuits that an earlier call planned and did not send are made of their parts' present programs."""
        own = [
            i for i in round_.unsent if not round_.circuits[i].execution.patch and self._can_build(round_.circuits[i])
        ]
        self._record_programs([round_.circuits[index] for index in own])
        by_build: dict[int, list[int]] = defaultdict(list)
        for index in own:
            if (build := self.batch.part(round_.circuits[index].payer).build) != round_.execution_of(index).build:
                by_build[build].append(index)
        for build, indices in by_build.items():
            round_.note(record := {"rebuilt": indices, "build": build})
            self.journal.write_note(number, record)

    def _may_send(self, round_: Round, planned: PlannedCircuit) -> bool:
        """A sheet is not built anew: if one of its patches is no longer in use, a later round takes its place."""
        if not self._can_build(planned) or planned.islands > self.options.max_patches:
            return False
        own = self.batch.part(planned.payer)
        if (
            own.turning.gates and not self.options.backend.noiseless
        ):  # its round must measure the very gates that it has
            measured = {bond for layer in round_.angles for bond, _ in layer}
            if not (own.sends_zz and measured.issuperset(own.bonds())) and (round_.angles or own.bonds()):
                return False
        return not planned.execution.patch or own.has_its_seat(planned.execution)

    def send(self, circuits: Sequence[Circuit], deliver: DeliverIslands, book: JobBook) -> None:
        def by_islands(place: int, bits: dict[int, int]) -> None:
            deliver(place, by_row(circuits[place], bits))

        dispatch(self.options.backend, circuits, by_islands, self.options.executor, book)

    def _resume(self, number: int, round_: Round) -> None:
        """Finish a round that an earlier call began. Its jobs may have ended since, and the limits may be lower."""
        self.journal.open()  # nothing is bought that cannot be stored
        self._rebuild_the_unsent(number, round_)
        book, is_cancelled = self._book(number, round_), self.pace is Pace.CANCEL
        recover(self.options.backend, book)
        unfit = {
            own
            for own in round_.sheets_of(round_.unsent)
            if not all(self._may_send(round_, round_.circuits[i]) for i in own)
        }
        if unfit:
            book.note(withdrawn=[index for index in round_.unsent if round_.sheets[index] in unfit])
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

    def _keep(self, book: RoundBook, index: int, circuit: Circuit, bits: dict[int, int]) -> None:
        round_, planned = book.round, book.round.circuits[index]
        width = self.batch.part(planned.payer).part.outcome_bits(planned.design)
        if isinstance(planned.design, AngleTrial):
            width = circuit.bits
        if isinstance(planned.design, TwinTrial | CopyTrial) and circuit.bits != width:
            width = round_.bits[index] = circuit.bits
        round_.counts[index] = circuit.patterns(bits)
        self.journal.write_counts(book.number, round_, index, width)

    def _run(self, book: RoundBook) -> None:
        sheets = book.round.sheets_of(book.round.waiting)
        circuits = [book.circuits[sheet.start] for sheet in sheets]

        def deliver(place: int, each: Sequence[dict[int, int]]) -> None:
            for index, island, own in zip(sheets[place], rows_of(circuits[place]), each):
                if index not in book.round.counts:  # an earlier call may have ended in the middle of a sheet
                    self._keep(book, index, island, own)

        local = self.options.backend.local  # nothing there can be lost or billed twice, so no job is recorded
        self.send(circuits, deliver, JobBook() if local else book)
