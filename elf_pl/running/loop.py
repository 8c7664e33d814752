"""The one loop: ask every task, build the circuits, run them as one round, and tell each task its counts."""

from collections.abc import Callable, Sequence

from elf_pl.backends.dispatch import dispatch
from elf_pl.files.journal import Journal, PlannedCircuit, Round
from elf_pl.running.options import Options
from elf_pl.running.resuming import tell_round
from elf_pl.running.task import Task


class Loop:
    """Drives any number of tasks in shared rounds, going on from the rounds that the journal holds."""

    def __init__(self, tasks: Sequence[Task], options: Options, journal: Journal) -> None:
        self.tasks, self.options, self.journal = tasks, options, journal
        self.rounds = list(journal.contents.rounds) if journal.contents else []

    def run(self, after_round: Callable[[], None]) -> None:
        for number in range(len(self.rounds)):
            self._finish(number)
        while planned := self._plan():
            self.rounds.append(Round(planned))
            self.journal.write_round(len(self.rounds) - 1, planned)
            self._finish(len(self.rounds) - 1)
            after_round()

    def recount(self) -> None:
        """Tell every count again from the start. An interrupt may have come in the middle of an update."""
        for task in self.tasks:
            task.restart()
        for round_ in self.rounds:
            self._tell(round_)

    def _plan(self) -> list[PlannedCircuit]:
        planned = []
        for index, task in enumerate(self.tasks):
            rng = task.settings.rng(len(self.rounds), 0, 0)
            planned += [circuit._replace(task=index) for circuit in task.workload.planned(task.run.ask(), rng)]
        return planned

    def _finish(self, number: int) -> None:
        """Run the circuits of a round that have not come back yet, and tell all."""
        round_ = self.rounds[number]
        waiting = [index for index in range(len(round_.circuits)) if index not in round_.counts]

        def deliver(place: int, bits: dict[int, int]) -> None:
            index = waiting[place]
            planned = round_.circuits[index]
            task = self.tasks[planned.task]
            round_.counts[index] = task.workload.blueprint(planned.part).patterns(bits)
            self.journal.write_counts(number, index, round_.counts[index], task.partition.words(planned.part))

        circuits = [self.tasks[p.task].workload.circuit(p) for p in (round_.circuits[index] for index in waiting)]
        dispatch(self.options.backend, circuits, deliver, self.options.executor)
        self._tell(round_)

    def _tell(self, round_: Round) -> None:
        tell_round([task.run for task in self.tasks], round_)
        for planned in map(round_.circuits.__getitem__, round_.counts):
            self.tasks[planned.task].workload.note(planned.part, planned.layers)
