"""A batch: the runs that share rounds. Solving, forecasting and analysing all start from :func:`prepare`."""

import dataclasses
from collections.abc import Sequence

from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import Journal
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.starting import start_run
from elf_pl.inference.sums.partition import Partition
from elf_pl.running.billing.accounts import Account, tell_round
from elf_pl.running.setup.options import Options
from elf_pl.running.setup.partitioning import partitions_for
from elf_pl.running.setup.workload import Workload


class Task:
    """One problem of a batch. It joins the statistics, the run of its ``account``, to the circuits, its ``workload``.

    Counts that are only analysed have no circuits.
    """

    def __init__(self, partition: Partition, settings: Settings, workload: Workload | None, sharers: int) -> None:
        self.partition, self._workload = partition, workload
        self.settings = workload.within_depth_limit(settings) if workload else settings
        self.tariffs = workload.tariffs(sharers) if workload else []
        self.restart()

    @property
    def workload(self) -> Workload:
        assert self._workload is not None
        return self._workload

    def restart(self, seed: int | None = None) -> None:
        """Forget all counts."""
        self.settings = self.settings if seed is None else dataclasses.replace(self.settings, seed=seed)
        self.account = Account(start_run(self.settings, self.partition, self.tariffs))


class Batch:
    """Some ``tasks``, and the ``rounds`` that their ``journal`` holds."""

    def __init__(self, tasks: Sequence[Task], journal: Journal) -> None:
        self.tasks, self.journal, self.rounds = tasks, journal, journal.rounds

    def recount(self) -> None:
        """Tell every count from the start."""
        for task in self.tasks:
            task.restart()
        for round_ in self.rounds:
            tell_round([task.account for task in self.tasks], round_)

    def results(self) -> list[Result]:
        return [task.account.result() for task in self.tasks]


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
