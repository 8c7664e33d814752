"""A value's provenance, from the rounds of its batch."""

from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial

from elf_pl.circuits.blueprint import Circuit
from elf_pl.files.journal import Journal
from elf_pl.files.journal_circuits import PlannedCircuit
from elf_pl.files.journal_rounds import Round
from elf_pl.inference.run.provenance import Provenance, SentCircuits
from elf_pl.inference.run.settings import Settings
from elf_pl.running.setup.workload import Workload

Served = list[tuple[int, PlannedCircuit]]  # circuits, each with the part of one task that got its counts


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _built(workload: Workload, served: Served) -> list[Circuit]:
    """Leave out circuits that an earlier call built otherwise, if the journal has no record of how."""
    own = [(workload.parts[part], planned) for part, planned in served]
    return [circuits.circuit(planned) for circuits, planned in own if circuits.can_rebuild(planned.execution.build)]


class RoundsByTask:
    """What the rounds show of each task, by its number."""

    def __init__(self, journal: Journal, backend: str) -> None:
        self._backend, self._file = backend, str(journal.path) if journal.is_automatic else None
        self._served: dict[int, Served] = defaultdict(list)
        self._jobs: dict[int, dict[str, None]] = defaultdict(dict)
        self._rounds: dict[int, list[Round]] = defaultdict(list)
        for round_ in journal.rounds:
            self._take(round_)

    def _take(self, round_: Round) -> None:
        for index in sorted(round_.counts):
            planned = round_.circuits[index]
            planned = planned._replace(execution=round_.execution_of(index))
            for task, part in planned.served:
                self._served[task].append((part, planned))
        for job, indices in round_.jobs.items():
            for task, _ in (address for index in indices for address in round_.circuits[index].served):
                self._jobs[task][job] = None
        for task in round_.tasks:
            self._rounds[task].append(round_)

    def of(self, task: int, settings: Settings, workload: Workload | None) -> Provenance:
        rounds, served = self._rounds[task], self._served[task]
        build: Callable[[], list[Circuit]] | None = partial(_built, workload, served) if workload else None
        qubits = {qubit for round_ in rounds for qubit in round_.qubits.get(task, ())}
        return Provenance(
            backend=self._backend,
            qubits=tuple(sorted(qubits, key=lambda qubit: (isinstance(qubit, str), qubit))),
            twirls=len(served) if settings.model.twirled else 0,
            jobs=tuple(self._jobs[task]),
            started=rounds[0].time if rounds else None,
            seed=settings.seed,
            journal=self._file,
            _circuits=SentCircuits(build),
        )
