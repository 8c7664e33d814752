"""Keeping rounds within the limits, by the tariff and by what the service reports."""

import dataclasses
import math
from collections.abc import Sequence

from elf_pl._trials import Role
from elf_pl.backends.queued import job_groups
from elf_pl.files.journal_rounds import PlannedCircuit, Round
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.result import amount
from elf_pl.running.billing.round_book import RoundBook
from elf_pl.running.rounds.splitting import within_budget
from elf_pl.running.setup.options import Options


def rounds_used(rounds: Sequence[Round]) -> int:
    """A round that was withdrawn whole uses none up."""
    return sum(len(round_.withdrawn) < len(round_.circuits) for round_ in rounds)


def _reported(rounds: Sequence[Round]) -> list[tuple[float, float]]:
    """Return the usage of each job for which the service gave one, with its price by the tariff."""
    bills = ((round_, bill) for round_ in rounds for bill in round_.bills.values())
    return [(bill.usage, round_.by_tariff(bill.indices)) for round_, bill in bills if bill.usage]


def plannable(budget: Budget, rounds: Sequence[Round], options: Options) -> Budget:
    """Return what a round is planned for: less, if the service has billed more than its tariff, or has a cap."""
    if budget.price == math.inf or not options.metered:
        return budget
    reported = _reported(rounds)
    billed, expected = sum(usage for usage, _ in reported), sum(price for _, price in reported)
    overrun = max(billed / expected, 1.0) if expected else 1.0
    share, further = options.backend.price_margin
    return budget._replace(price=max((1 - share) * budget.price - further, 0) / overrun)


def overrun_warning(rounds: Sequence[Round], options: Options) -> str | None:
    """Return a warning if what the service reported took the price past the limit."""
    spent, limit = math.fsum(round_.price() for round_ in rounds), options.settings.max_price
    if limit is None or spent <= limit or not _reported(rounds):
        return None
    billed = amount(spent, options.price.unit)
    return f"the service has billed {billed}, which is past max_price={limit:g}. Check the tariff"


def fitted(book: RoundBook, budget: Budget) -> RoundBook:
    """Return the book of a new round that is cut down to the budget, with its circuits shared among jobs."""
    kept = within_budget(book.round, range(len(book.circuits)), budget, book.price_to_send)
    planned = [book.round.circuits[index] for index in kept]
    circuits = [book.circuits[index] for index in kept]
    if book.round.job_price:
        for job, indices in enumerate(job_groups(book.options.backend, circuits)):
            for index in indices:
                planned[index] = planned[index]._replace(job=job)
    round_ = dataclasses.replace(book.round, circuits=planned)
    return RoundBook(book.number, round_, circuits, book.options, book.journal, book.most_price)


def _is_shallow_enough(circuit: PlannedCircuit, most_layers: int | None) -> bool:
    return most_layers is None or circuit.layers <= most_layers or circuit.role == Role.COPY


def withdraw(book: RoundBook, budget: Budget, rounds: Sequence[Round]) -> None:
    """Leave out the unsent circuits that the limits no longer allow: they may be lower now, or more is spent.

    The book's round is the last of ``rounds``, and ``budget`` is what those before it left.
    """
    round_, settings = book.round, book.options.settings
    unsent, allowed = round_.unsent, []
    if rounds_used(rounds) <= (settings.max_rounds or math.inf):
        allowed = [index for index in unsent if _is_shallow_enough(round_.circuits[index], settings.max_layers)]
    committed = set(range(len(round_.circuits))).difference(unsent, round_.withdrawn)
    queries = sum(round_.circuits[index].shots * round_.circuits[index].queries_a_shot for index in committed)
    left = plannable(budget.less(queries, round_.price()), rounds, book.options)
    if dropped := set(unsent).difference(within_budget(round_, allowed, left, book.price_to_send)):
        book.note(withdrawn=sorted(dropped))
