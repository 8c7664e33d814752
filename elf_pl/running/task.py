"""One observable of one prep, on its way to a result."""

import dataclasses

from elf_pl.circuits.problem import Problem
from elf_pl.inference.result import Result
from elf_pl.inference.sums.partition import Partition
from elf_pl.inference.sums.sum_run import start_run
from elf_pl.running.options import Options
from elf_pl.running.workload import Workload, partition_for


class Task:
    """Joins the statistics of a problem, its ``run``, to its circuits, its ``workload``.

    Creating one checks that the backend can run it. A ``partition`` is given when a journal has fixed it.
    """

    def __init__(self, problem: Problem, options: Options, partition: Partition | None = None) -> None:
        self.problem = problem
        self.partition = partition or partition_for(problem, options.settings, options.backend)
        self.workload = Workload(problem, self.partition, options.backend, options.symmetrize_readout, options.twirl)
        self.settings = self.workload.within_depth_limit(options.settings)
        self.restart()

    def restart(self, seed: int | None = None) -> None:
        """Forget all counts."""
        settings = self.settings if seed is None else dataclasses.replace(self.settings, seed=seed)
        self.run = start_run(settings, self.partition)

    def result(self) -> Result:
        return dataclasses.replace(self.run.result(), **self.workload.size())
