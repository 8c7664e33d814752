"""One observable of one prep, on its way to a result."""

import dataclasses
from collections.abc import Sequence

from elf_pl.circuits.problem import Problem
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.starting import start_run
from elf_pl.inference.sums.partition import Partition
from elf_pl.running.billing.accounts import Account
from elf_pl.running.setup.options import Options, Precisions
from elf_pl.running.setup.partitioning import partitions_for
from elf_pl.running.setup.workload import Workload


class Task:
    """Joins the statistics of a problem, the run of its ``account``, to its circuits, its ``workload``."""

    def __init__(self, workload: Workload, settings: Settings, sharers: int = 1) -> None:
        self.workload, self.partition = workload, workload.partition
        self.settings, self.tariffs = workload.within_depth_limit(settings), workload.tariffs(sharers)
        self.restart()

    def restart(self, seed: int | None = None) -> None:
        """Forget all counts."""
        self.settings = self.settings if seed is None else dataclasses.replace(self.settings, seed=seed)
        self.account = Account(start_run(self.settings, self.partition, self.tariffs))

    def result(self) -> Result:
        result = self.account.result()
        return dataclasses.replace(result, **self.workload.size(result.method))


def tasks_for(
    problems: Sequence[Problem],
    options: Options,
    partitions: Sequence[Partition] | None = None,
    precisions: Precisions | None = None,
) -> list[Task]:
    """Return a task for each problem. A journal fixes their ``partitions``, and each may have its own precision."""
    precisions = precisions or [options.settings.precision] * len(problems)
    settings = [dataclasses.replace(options.settings, precision=precision) for precision in precisions]
    partitions = partitions or partitions_for(problems, settings, options)
    return [
        Task(Workload(problem, partition, options), own, len(problems))
        for problem, partition, own in zip(problems, partitions, settings)
    ]
