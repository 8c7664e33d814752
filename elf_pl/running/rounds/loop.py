"""The one loop: ask every task, build the circuits, run them as one round, and tell each task its counts."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from elf_pl._trials import Trial
from elf_pl.backends.dispatch import Deliver, dispatch, recover
from elf_pl.backends.job_book import JobBook, OverLimit
from elf_pl.circuits.blueprint import Circuit
from elf_pl.files.journal import Journal
from elf_pl.files.journal_rounds import PlannedCircuit, Round
from elf_pl.inference.elf.unit_rounds import Request
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.stopping import Limit
from elf_pl.running.billing import bill as limits
from elf_pl.running.billing.accounts import tell_round
from elf_pl.running.billing.round_book import RoundBook
from elf_pl.running.rounds.splitting import equalised, split
from elf_pl.running.setup.options import Options
from elf_pl.running.setup.task import Task

ROUNDING = 1e-12  # share of max_price that is held back, so that a sum of prices cannot round to more than it


class Order(NamedTuple):
    """The shots that one task asks of one part, and the other (task, part) that will get their counts."""

    task: int
    requests: list[Request]
    shared: tuple[tuple[int, int], ...] = ()


Askers = dict[tuple[int, int], list[Request]]  # the requests of each (task, part) for one set of circuits


def _by_trial(askers: Askers) -> list[Askers]:
    """Folding's trials are each ordered apart, so that every task gets all that it asked. ELF's designs are not."""
    apart: dict[Trial | None, Askers] = {}
    for asker, requests in askers.items():
        for request in requests:
            trial = request.design if isinstance(request.design, Trial) else None
            apart.setdefault(trial, {}).setdefault(asker, []).append(request)
    return list(apart.values())


class Watcher:
    """Hears how a loop gets on."""

    def follow(self, loop: "Loop") -> None:
        """Hear that the loop starts, with the rounds that its journal holds."""

    def round_ended(self, replayed: bool) -> None:
        """Hear that a round's counts are told. A ``replayed`` round was in the journal."""


class Loop:
    """Drives any number of tasks in shared rounds, going on from the rounds that the journal holds.

    The limits hold for all tasks together, unless ``queries_for_each`` gives every task the whole ``max_queries``.
    ``ceiling`` is a further limit on the price that plans know nothing of: a round that would pass it is not sent,
    and raises :class:`OverLimit`.
    """

    def __init__(
        self,
        tasks: Sequence[Task],
        options: Options,
        journal: Journal | None = None,
        queries_for_each: bool = False,
        ceiling: float = math.inf,
    ) -> None:
        self.tasks, self.options, self.journal = tasks, options, journal or Journal()
        self.queries_for_each, self.ceiling = queries_for_each, ceiling
        self.rounds = self.journal.rounds

    def run(self, watcher: Watcher | None = None) -> None:
        watcher = watcher or Watcher()
        watcher.follow(self)
        for number, round_ in enumerate(self.rounds):
            if round_.waiting:
                self._resume(self._book(number, round_))
            self._tell(round_)
            watcher.round_ended(replayed=True)
        while self.journal.answers is None and (book := self._plan()).circuits:
            self._check_ceiling(book)
            self.journal.write_round(book.round)
            self._finish(book)
            self._tell(book.round)
            watcher.round_ended(replayed=False)

    def recount(self) -> None:
        """Tell every count again from the start. An interrupt may have come in the middle of an update."""
        for task in self.tasks:
            task.restart()
        for round_ in self.rounds:
            self._tell(round_)

    def budget_left(self) -> Budget:
        settings, accounts = self.options.settings, [task.account for task in self.tasks]
        queries = math.inf if self.queries_for_each else settings.budget(sum(account.queries for account in accounts))
        return Budget(queries, self._left_of(settings.max_price or math.inf))

    def _left_of(self, limit: float) -> float:
        return limit * (1 - ROUNDING) - sum(task.account.price for task in self.tasks)

    def _hard_budget(self) -> Budget:
        budget = self.budget_left()
        return Budget(budget.queries, min(budget.price, self._left_of(self.ceiling)))

    def _check_ceiling(self, book: RoundBook) -> None:
        if self.ceiling < math.inf:
            allowed = limits.plannable(Budget(price=self._left_of(self.ceiling)), self.rounds, self.options)
            if book.price_to_send(range(len(book.circuits))) > allowed.price:
                raise OverLimit

    def _ask(self, budget: Budget) -> list[list[Request]]:
        """Return each task's requests. Those that still want shots get equal shares of the budget."""
        budget = Budget(budget.queries, budget.price / self.options.price_unit)
        wanting = [not task.account.run.done for task in self.tasks]
        asked = []
        for task in self.tasks:
            share = budget.share(1 / max(sum(wanting), 1))
            if self.queries_for_each:
                share = share._replace(queries=task.settings.budget(task.account.queries))
            asked.append(task.account.run.ask(share, limits.rounds_used(self.rounds)))
        return asked

    def _orders(self, asked: Sequence[Sequence[Request]]) -> list[Order]:
        """Where several tasks ask for shots of the same circuits, run the dearest order and give all the counts."""
        rivals: dict[Hashable, Askers] = {}
        for index, (task, requests) in enumerate(zip(self.tasks, asked)):
            for request in requests:
                key = task.workload.key(request.part) if len(self.tasks) > 1 else request.part
                rivals.setdefault(key, {}).setdefault((index, request.part), []).append(request)
        orders = []
        for askers in rivals.values():
            for own in _by_trial(askers):
                queries = {asker: sum(r.shots * r.design.cost for r in requests) for asker, requests in own.items()}
                payer = max(queries, key=queries.__getitem__)
                orders.append(Order(payer[0], own[payer], tuple(asker for asker in askers if asker != payer)))
        return orders

    def _plan(self) -> RoundBook:
        """Return the book of the next round. It has no circuits if the run is over."""
        budget = limits.plannable(self.budget_left(), self.rounds, self.options)
        asked = self._ask(budget)
        price = self.options.price
        round_ = Round(self._circuits_for(self._orders(asked)), price.round, price.circuit, price.job, price.unit)
        book = self._book(len(self.rounds), round_)
        if budget.limited or price.job:
            book = limits.fitted(book, budget)
        if not book.circuits:
            for task, wanted in zip(self.tasks, asked):
                if wanted:
                    task.account.run.end(Limit.BUDGET)
        return book

    def _circuits_for(self, orders: Sequence[Order]) -> list[PlannedCircuit]:
        backend, settings = self.options.backend, self.options.settings
        owners = [order for order in orders for _ in order.requests]
        requests = [request for order in orders for request in order.requests]
        shot_prices = [
            self.tasks[order.task].workload.shot_price(request.part, request.design)
            for order, request in zip(owners, requests)
        ]
        if requests and backend.equal_shots:
            requests = equalised(requests, shot_prices, self.options.planning_price, backend)
        rng = settings.rng(len(self.rounds), 0, 0)
        circuits = []
        for order, request, shot_price in zip(owners, requests, shot_prices):
            task = self.tasks[order.task]
            build, layout = task.workload.build(request.part), task.partition.layout(request.part)
            for circuit in split(request, backend, settings.symmetrized, layout.bits if layout else 0, rng):
                circuits.append(
                    circuit._replace(task=order.task, shared=order.shared, build=build, shot_price=shot_price)
                )
        return circuits

    def _book(self, number: int, round_: Round) -> RoundBook:
        circuits = [self.tasks[planned.task].workload.circuit(planned) for planned in round_.circuits]
        return RoundBook(number, round_, circuits, self.options, self.journal, self._hard_budget().price)

    def send(self, circuits: Sequence[Circuit], deliver: Deliver, book: JobBook) -> None:
        dispatch(self.options.backend, circuits, deliver, self.options.executor, book)

    def _resume(self, book: RoundBook) -> None:
        """Finish a round that an earlier call began. Its jobs may have ended since, and the limits may be lower."""
        recover(self.options.backend, book)
        limits.withdraw(book, self._hard_budget(), self.rounds)
        self._finish(book)

    def _finish(self, book: RoundBook) -> None:
        """Run the circuits of a round that have not come back yet."""
        while book.round.waiting:
            try:
                self._run(book)
            except OverLimit:
                limits.withdraw(book, self._hard_budget(), self.rounds)

    def _run(self, book: RoundBook) -> None:
        round_, waiting = book.round, book.round.waiting
        unsent = set(round_.unsent)

        def deliver(place: int, bits: dict[int, int]) -> None:
            index = waiting[place]
            planned = round_.circuits[index]
            task = self.tasks[planned.task]
            if index in unsent and (build := task.workload.build(planned.part)) != planned.build:
                round_.rebuilt[index] = build
            round_.counts[index] = book.circuits[index].patterns(bits)
            self.journal.write_counts(book.number, round_, index, planned.outcome_length(task.partition))

        local = self.options.backend.local  # nothing there can be lost or billed twice, so no job is recorded
        self.send([book.circuits[index] for index in waiting], deliver, JobBook() if local else book)

    def _tell(self, round_: Round) -> None:
        tell_round([task.account for task in self.tasks], round_)
        for planned in map(round_.circuits.__getitem__, round_.counts):
            for task, part in ((planned.task, planned.part), *planned.shared):
                self.tasks[task].workload.note(part, planned)
