"""A value's provenance, from the rounds of its batch."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from functools import partial
from typing import Any

from elf_pl._trials import AngleTrial
from elf_pl.circuits.blueprint import Circuit
from elf_pl.files.journal import Journal
from elf_pl.files.journal_circuits import Address
from elf_pl.files.journal_rounds import Round
from elf_pl.inference.experiment import Qubits
from elf_pl.inference.run.provenance import Provenance, SentCircuits
from elf_pl.inference.run.settings import Settings
from elf_pl.running.rounds.building import circuit_at
from elf_pl.running.setup.part_circuits import PartCircuits
from elf_pl.running.setup.workload import Workload

Served = list[tuple[Address, Round, int]]  # circuits whose counts one task got, each with a part that can build it


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _can_build(round_: Round, index: int, own: PartCircuits[Any]) -> bool:
    return isinstance(round_.circuits[index].design, AngleTrial) or own.can_rebuild(round_.execution_of(index))


def _built(workloads: Mapping[int, Workload], served: Served) -> list[Circuit]:
    """Leave out circuits that an earlier call built otherwise, if the journal has no record of how."""
    own = [(round_, index, workloads[task].parts[part]) for (task, part), round_, index in served if task in workloads]
    return [circuit_at(round_, index, part) for round_, index, part in own if _can_build(round_, index, part)]


class RoundsByTask:
    """What the rounds show of each task, by its number."""

    def __init__(self, journal: Journal, backend: str, workloads: Mapping[int, Workload]) -> None:
        self._workloads = workloads
        self._backend, self._file = backend, str(journal.path) if journal.is_automatic else None
        self._served: dict[int, Served] = defaultdict(list)
        self._jobs: dict[int, dict[str, None]] = defaultdict(dict)
        self._rounds: dict[int, list[Round]] = defaultdict(list)
        self._patches: dict[int, dict[Qubits, None]] = defaultdict(dict)
        for round_ in journal.rounds:
            self._take(round_)

    def _take(self, round_: Round) -> None:
        for index in sorted(round_.counts):
            planned = round_.circuits[index]
            served = {address.task: address for address in planned.served}
            for task in {task for task, _ in planned.told}:
                self._served[task].append((served.get(task, planned.payer), round_, index))
                if (own := planned.execution).patch:
                    self._patches[task][round_.patches[own.build][own.patch].qubits] = None
        for job, indices in round_.jobs.items():
            for task, _ in (address for index in indices for address in round_.circuits[index].told):
                self._jobs[task][job] = None
        for task in round_.tasks:
            self._rounds[task].append(round_)

    def of(self, task: int, settings: Settings) -> Provenance:
        rounds, served = self._rounds[task], self._served[task]
        build: Callable[[], list[Circuit]] | None = (
            partial(_built, self._workloads, served) if self._workloads else None
        )
        qubits = {qubit for round_ in rounds for qubit in round_.qubits.get(task, ())}
        return Provenance(
            backend=self._backend,
            qubits=tuple(sorted(qubits, key=lambda qubit: (isinstance(qubit, str), qubit))),
            twirls=len(served) if settings.model.twirled else 0,
            jobs=tuple(self._jobs[task]),
            started=rounds[0].time if rounds else None,
            seed=settings.seed,
            journal=self._file,
            patches=tuple(self._patches[task]),
            _circuits=SentCircuits(build),
        )
