"""The bill of a batch: what its rounds have cost, and the limits that the next must keep to."""

import bisect
import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Sequence

from elf_pl._trials import CopyTrial
from elf_pl.backends.job_book import OverLimit
from elf_pl.circuits.sheets import with_shots
from elf_pl.files.journal import Journal
from elf_pl.inference.experiment import Request
from elf_pl.inference.pricing.curves import Projection
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.limits import shares_of, total
from elf_pl.inference.run.result import amount, limit_in_words
from elf_pl.inference.run.run import leaves_room
from elf_pl.running.batch import Batch
from elf_pl.running.billing.round_book import Allowance, RoundBook
from elf_pl.running.billing.sharing import asked_by, share_calibrations
from elf_pl.running.setup.options import Options

ROUNDING = 1e-12  # share of max_price that is held back, so that a sum of prices cannot round to more than it


class Bill:
    """The limits hold for all tasks together, except that in a series every task has the whole ``max_queries``.

    A batch of a series has a ``ceiling``, which may be infinite. That is a further limit on the price, which plans know
    nothing of: a round that would pass it is not sent, and raises :class:`OverLimit`.
    """

    def __init__(self, batch: Batch, options: Options, ceiling: float | None = None) -> None:
        self.tasks, self.rounds, self.options, self.limits = batch.tasks, batch.rounds, options, options.settings.limits
        self.accounts, self.first_round = batch.accounts, batch.first_round
        self.in_a_series, self.ceiling = ceiling is not None, math.inf if ceiling is None else ceiling

    def anew(self, seed: int) -> tuple[Batch, "Bill"]:
        """Make the tasks forget their counts, and return a batch of them with no journal, under the same limits."""
        for task in self.tasks:
            task.restart(seed)
        batch = Batch(self.tasks, Journal())
        options = dataclasses.replace(self.options, settings=self.options.settings.changed(seed=seed))
        return batch, Bill(batch, options, self.ceiling if self.in_a_series else None)

    @property
    def rounds_used(self) -> int:
        """Those since the newest problem joined. A round that was withdrawn whole uses none up."""
        return sum(len(round_.withdrawn) < len(round_.circuits) for round_ in self.rounds[self.first_round :])

    def _left_of(self, limit: float) -> float:
        return limit * (1 - ROUNDING) - sum(account.price for account in self.accounts.values())

    def left(self) -> Budget:
        """Return what ``max_queries`` and ``max_price`` still allow."""
        spent = sum(account.queries for account in self.accounts.values())
        queries = math.inf if self.in_a_series else self.limits.budget(spent)
        return Budget(queries, self._left_of(self.limits.max_price or math.inf))

    def left_under_the_ceiling(self) -> Budget:
        queries, price = self.left()
        return Budget(queries, min(price, self._left_of(self.ceiling)))

    def room(self) -> Allowance:
        return Allowance(self.left_under_the_ceiling().price, self._overrun(), is_shared=self.ceiling < math.inf)

    def _own_limits(self) -> list[Budget]:
        return [Budget(self.limits.budget(task.queries)) if self.in_a_series else Budget() for task in self.tasks]

    def _shares(self, budget: Budget) -> list[Budget]:
        """Return each task's part of a budget that binds, as plans count it."""
        wanting = [task for task in self.tasks if not task.run.done]
        shared = [budget] * len(wanting)
        if len(wanting) > 1 and budget.limited:
            shared = shares_of(budget, [task.run.need() for task in wanting])
        shares = dict(zip(wanting, shared))
        return [Budget(*map(min, shares.get(task, budget), own)) for task, own in zip(self.tasks, self._own_limits())]

    def ask(self, budget: Budget) -> list[list[Request]]:
        """Return each task's next round, within a budget that they share."""
        budget, used, runs = self.options.to_plan_for(budget), self.rounds_used, [task.run for task in self.tasks]
        share_calibrations(self.tasks)
        if all(run.goal.precision is not None for run in runs):
            limits = dict(zip(self.tasks, self._own_limits()))
            asked = asked_by(self.tasks, lambda task: task.run.ask(limits[task], used))
            if not budget.limited or leaves_room(budget, runs, asked):
                return asked
        return [run.ask(share, used) for run, share in zip(runs, self._shares(budget))]

    def projections(self, budget: Budget | None = None) -> list[Projection]:
        """Return where each task is expected to end within a budget or the limits, and what it will still pay."""
        budget = self.plannable(budget or self.left())
        if self.rounds:
            self.ask(budget)  # which finds the tasks that are done
        else:
            share_calibrations(self.tasks)
        shares = self._shares(self.options.to_plan_for(budget))
        return [task.run.projection(share) for task, share in zip(self.tasks, shares)]

    def further_price(self) -> float:
        """Return what the batch is expected to cost from here on, with no limit on the price."""
        return self.options.billed(total(self.projections(Budget(self.left().queries))))

    def may_run_short(self) -> bool:
        """Tell whether the limits may end a run that is planned as if there were none."""
        if not self.limits.budgeted:
            return False
        costs = [total([task.run.projection()]) for task in self.tasks]
        limits = [*self._own_limits(), self.options.to_plan_for(self.left())]
        return not all(limit.share(1 / 2).covers(cost) for limit, cost in zip(limits, [*costs, total(costs)]))

    def _reported(self) -> list[tuple[float, float]]:
        """Return the usage of each job for which the service gave one, with its price by the tariff."""
        bills = ((round_, bill) for round_ in self.rounds for bill in round_.bills.values())
        return [(bill.usage, round_.by_tariff(bill.indices)) for round_, bill in bills if bill.usage]

    def plannable(self, budget: Budget) -> Budget:
        """Return what a round is planned for: less, if the service has billed more than its tariff, or has a cap."""
        if budget.price == math.inf or not self.options.metered:
            return budget
        share, further = self.options.backend.price_margin
        return budget._replace(price=max((1 - share) * budget.price - further, 0) / self._overrun())

    def _overrun(self) -> float:
        reported = self._reported()
        billed, expected = sum(usage for usage, _ in reported), sum(price for _, price in reported)
        rounding = self.options.backend.price_step * len(reported)  # says nothing of what a larger job will cost
        return max((billed - rounding) / expected, 1.0) if expected else 1.0

    def check_ceiling(self, book: RoundBook) -> None:
        if self.ceiling < math.inf:
            allowed = self.plannable(Budget(price=self._left_of(self.ceiling)))
            if book.price_to_send(range(len(book.circuits))) > allowed.price:
                raise OverLimit

    def withdraw(self, book: RoundBook) -> None:
        """Leave out the last round's unsent circuits that the limits no longer allow: they may be lower now."""
        round_, most_layers = book.round, self.options.settings.model.space.most_layers
        unsent, allowed = round_.unsent, []
        if self.rounds_used <= (self.limits.max_rounds or math.inf):
            too_deep = {round_.sheets[index] for index in unsent if round_.circuits[index].design.layers > most_layers}
            allowed = [index for index in unsent if round_.sheets[index] not in too_deep]
        committed = set(range(len(round_.circuits))).difference(unsent, round_.withdrawn)
        queries = sum(round_.circuits[index].queries for index in committed)
        left = self.plannable(self.left_under_the_ceiling().less(queries, round_.price()))
        if dropped := set(unsent).difference(_within_budget(book, allowed, left)):
            book.note(withdrawn=sorted(dropped))

    def overrun_warnings(self) -> list[str]:
        """Return a warning if what the service reported took the price past the limit."""
        spent, limit = math.fsum(round_.price() for round_ in self.rounds), self.limits.max_price
        if limit is None or spent <= limit or not self._reported():
            return []
        unit = self.options.price.unit
        billed, allowed = amount(spent, unit), limit_in_words("max_price", limit, unit)
        return [f"the service has billed {billed}, which is past {allowed}. Check the tariff"]


def fitted(book: RoundBook, budget: Budget) -> RoundBook:
    """Return the book of a new round that is cut down to the budget, with its circuits shared among jobs."""
    kept = _within_budget(book, range(len(book.circuits)), budget)
    jobs = {index: job for job, own in enumerate(book.jobs_of(kept) if book.round.job_price else ()) for index in own}
    planned = [book.round.circuits[index]._replace(job=jobs.get(index, 0)) for index in kept]
    return book.with_plan(planned, [book.circuits[index] for index in kept])


def with_full_jobs(book: RoundBook) -> RoundBook:
    """Return the book of a new round in which every job has the least shots that the backend takes."""
    while short := book.jobs_of(range(len(book.circuits)), only_short=True):
        planned, circuits = list(book.round.circuits), list(book.circuits)
        for sheets in map(book.round.sheets_of, short):
            for sheet in sheets:
                shots = max(planned[sheet.start].shots, math.ceil(book.options.backend.min_job_shots / len(sheets)))
                circuit = with_shots(circuits[sheet.start], shots)
                for index in sheet:
                    planned[index], circuits[index] = planned[index]._replace(shots=shots), circuit
        book = book.with_plan(planned, circuits)
    return book


def _within_budget(book: RoundBook, indices: Sequence[int], budget: Budget) -> list[int]:
    """Return the circuits to keep: those that the budget allows, and that still fill their jobs."""
    kept = _affordable(book, indices, budget)
    while short := book.jobs_of(kept, only_short=True):
        dropped = set(itertools.chain(*short))
        kept = [index for index in kept if index not in dropped]
    return kept


def _affordable(book: RoundBook, indices: Sequence[int], budget: Budget) -> list[int]:
    """Return the circuits to keep, in whole sheets. The later ones of each design go first, and then deep designs."""
    round_, circuits, price_of = book.round, book.round.circuits, book.price_to_send

    def cost_of(sheet: range) -> Budget:
        islands = circuits[sheet.start : sheet.stop]
        return Budget(
            sum(own.queries for own in islands), math.fsum(round_.price_of(own, own.shots) for own in islands)
        )

    def islands_of(sheets: Sequence[range]) -> list[int]:
        return sorted(itertools.chain(*sheets))

    queries = sum(circuits[index].queries for index in indices)
    if not indices or (queries <= budget.queries and (budget.price == math.inf or price_of(indices) <= budget.price)):
        return list(indices)
    ranks: Counter[tuple[object, ...]] = Counter()
    order, sheets = [], round_.sheets_of(indices)
    for sheet in sheets:
        payer, design = circuits[sheet.start].payer, circuits[sheet.start].design
        ranks[payer, design] += 1
        order.append(
            (ranks[payer, design], design.cnots if isinstance(design, CopyTrial) else design.layers, sheet.start)
        )
    least_fees = price_of(sheets[0]) - cost_of(sheets[0]).price
    left, kept = budget.less(0, least_fees), []
    for sheet in (round_.sheets[start] for _, _, start in sorted(order)):
        if min(after := left.less(*cost_of(sheet))) >= 0:
            left = after
            kept.append(sheet)
    # So far one job's fee was counted. Drop the last until those of the others fit too.
    fitting = bisect.bisect_right(range(1, len(kept) + 1), budget.price, key=lambda n: price_of(islands_of(kept[:n])))
    return islands_of(kept[:fitting])
