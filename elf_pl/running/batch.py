"""A batch: the runs that share rounds. Solving, forecasting and analysing all start from :func:`prepare`."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import Journal
from elf_pl.files.journal_rounds import Round
from elf_pl.inference.experiment import AnyDesign, Execution
from elf_pl.inference.pricing.curves import Projection
from elf_pl.inference.run.result import Result, amount
from elf_pl.inference.run.run import start_run
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.sums.partition import Partition
from elf_pl.running.setup.options import Options
from elf_pl.running.setup.partitioning import partitions_for
from elf_pl.running.setup.workload import Workload

FREE_SHOT = 1e-100  # stands for the price of a shot that is free
TOLERATED_LOSS = 0.01  # share of the shots by which those that came back may differ from those asked, with no warning
PRESUMED = (
    "the price counts a job that the service may have run: it could not be found, or was not yet cancelled. "
    "Compare it with your bill"
)
FEWER_SHOTS = (
    "only {back:,} of the {asked:,} shots that were sent came back. All count toward the limits, unless the service "
    "reported a lower bill. If the backend discards shots by their outcome, the value may be biased"
)
MORE_SHOTS = (
    "the journal holds {back:,} shots where {asked:,} were asked. If they were scaled, the interval is too narrow"
)


class Task:
    """One problem of a batch. It joins the statistics, its ``run``, to the circuits, its ``workload``.

    Counts that are only analysed have no circuits. A circuit whose counts several tasks get is charged to one of them.
    """

    def __init__(self, partition: Partition, settings: Settings, workload: Workload | None, sharers: int) -> None:
        self.partition, self._workload = partition, workload
        self.settings = workload.within_depth_limit(settings) if workload else settings
        self.offers = workload.offers(sharers) if workload else []
        self.restart()

    @property
    def workload(self) -> Workload:
        assert self._workload is not None
        return self._workload

    def restart(self, seed: int | None = None) -> None:
        """Forget all counts."""
        self.settings = self.settings if seed is None else dataclasses.replace(self.settings, seed=seed)
        self.run = start_run(self.settings, self.partition, self.offers)
        self.queries = self.shots = self.shots_asked = self.circuits = 0
        self.price, self.unit = 0.0, ""
        self.presumed = False  # some of the price is for a job that may not have run

    def tell(self, part: int, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        self.run.tell(part, design, patterns, execution)
        if self._workload:
            self._workload.note(part, design)

    def _price_in_words(self, cost: Projection) -> str:
        options = self.workload.options
        return amount(options.billed(cost), options.price.unit)

    def _warnings_of_the_bill(self) -> Iterator[str]:
        if self.presumed:
            yield PRESUMED
        if abs(self.shots - self.shots_asked) > TOLERATED_LOSS * self.shots_asked:
            text = FEWER_SHOTS if self.shots < self.shots_asked else MORE_SHOTS
            yield text.format(back=self.shots, asked=self.shots_asked)

    def result(self) -> Result:
        costs = {"queries": self.queries, "shots": self.shots, "circuits": self.circuits, "price": self.price}
        if self._workload:
            result = self.run.result(self._price_in_words, self.workload.options.price.unit)
        else:
            result = self.run.result()
        warnings = (*result.warnings, *self._warnings_of_the_bill())
        return dataclasses.replace(result, **costs, unit=self.unit, warnings=warnings)  # type: ignore[arg-type]


class Batch:
    """Some ``tasks``, and the ``rounds`` that their ``journal`` holds."""

    def __init__(self, tasks: Sequence[Task], journal: Journal) -> None:
        self.tasks, self.journal, self.rounds = tasks, journal, journal.rounds

    def tell(self, round_: Round) -> None:
        """Tell a round's counts in the order of its circuits, however they arrived. Rebuilt circuits come last."""
        for index in sorted(round_.counts, key=lambda index: (index in round_.rebuilt, index)):
            circuit, patterns = round_.circuits[index], round_.counts[index]
            execution = circuit.execution._replace(build=round_.rebuilt.get(index, circuit.execution.build))
            for task, part in (circuit.payer, *circuit.shared):
                self.tasks[task].tell(part, circuit.design, patterns, execution)
            payer = self.tasks[circuit.payer.task]
            payer.queries += math.ceil(round_.shots_sent(index) * circuit.design.cost)
            payer.shots += sum(patterns.values())
            payer.shots_asked += circuit.shots
            payer.circuits += 1
        self._charge(round_)
        for own in self.tasks:
            own.run.close_round()

    def _charge(self, round_: Round) -> None:
        """Share each job's price among the observables, as the tariff prices their circuits in it."""
        payers: set[int] = set()
        for indices, charge in round_.charges():
            weights: dict[int, float] = defaultdict(float)
            for circuit in map(round_.circuits.__getitem__, indices):
                weights[circuit.payer.task] += round_.price_of(circuit, circuit.shots) or circuit.shots * FREE_SHOT
            for task, weight in weights.items():
                self.tasks[task].price += charge * weight / sum(weights.values()) if len(weights) > 1 else charge
            payers.update(weights)
        if not round_.price():
            return
        for task in payers:
            self.tasks[task].price += round_.round_price / len(payers)
            self.tasks[task].unit = round_.unit
            self.tasks[task].presumed |= any(bill.presumed for bill in round_.bills.values())

    def recount(self) -> None:
        """Tell every count from the start."""
        for task in self.tasks:
            task.restart()
        for round_ in self.rounds:
            self.tell(round_)

    def results(self) -> list[Result]:
        return [task.result() for task in self.tasks]


def prepare(
    each: Sequence[Settings], journal: Journal, problems: Sequence[Problem] = (), options: Options | None = None
) -> Batch:
    """Cut each problem into parts, and start its run with its own settings.

    A journal that has begun fixes the parts. It is all that an analysis has, so that gives no problems or options.
    """
    if journal.contents:
        partitions = journal.contents.partitions
    else:
        assert options is not None
        partitions = partitions_for(problems, each, options)
    tasks = []
    for index, (partition, settings) in enumerate(zip(partitions, each)):
        workload = Workload(problems[index], partition, options) if options else None
        tasks.append(Task(partition, settings, workload, len(each)))
    return Batch(tasks, journal)
