"""Who is told each circuit's counts, and under which name.

That is the parts whose circuit it is, and those that borrow it as a calibration. A problem that joins a journal later
also gets the counts of every earlier circuit that it would have asked for itself.
"""

import hashlib
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from elf_pl.files.journal import Journal
from elf_pl.files.journal_circuits import Address, Borrower
from elf_pl.files.journal_rounds import Round
from elf_pl.inference.experiment import Execution, Origin
from elf_pl.inference.sums.partition import FoldedPart, Partition

NAME_LENGTH = 16  # of a study, in hexadecimal digits


class Receivers:
    """Of the rounds of a ``journal``. The call may have ``partitions`` that it does not hold yet."""

    def __init__(self, journal: Journal, partitions: Mapping[int, Partition]) -> None:
        self._journal = journal
        self._partitions = dict(enumerate(journal.contents.partitions if journal.contents else ())) | dict(partitions)

    @cached_property
    def study(self) -> str:
        """A name for all of its counts. A journal's is the same in every call, and in an analysis."""
        if self._journal.path is None and self._journal.contents is None:
            return uuid.uuid4().hex[:NAME_LENGTH]
        first, partition = self._journal.rounds[0], self._partitions[0]
        described = first.time, [own.seed for own in first.circuits], [*partition.names, *partition.part_digests]
        return hashlib.sha256(repr(described).encode()).hexdigest()[:NAME_LENGTH]

    def of(self, round_number: int, index: int) -> Iterator[tuple[int, int, Execution]]:
        """Yield the task and the part of each who gets a circuit's counts, and how it was run for them."""
        round_ = self._journal.rounds[round_number]
        circuit, (task, part) = round_.circuits[index], round_.circuits[index].payer
        borrowers = () if index in round_.rebuilt else circuit.borrowers  # it may have moved to other qubits
        name = f"{self.study} {round_number}.{task}.{part}"
        origin = Origin(self.study, name, len(circuit.served) + len(borrowers), bool(borrowers))
        if patch := circuit.execution.patch:
            copies = sum(round_.circuits[other].payer == circuit.payer for other in round_.sheets[index])
            origin = origin._replace(patch=round_.patches[circuit.execution.build][patch], copies=copies)
        execution = round_.execution_of(index)._replace(origin=origin)
        yield from ((*address, execution) for address in circuit.served)
        if borrowers and isinstance(lender := self._partitions[task].parts[part], FoldedPart):
            origin = origin._replace(twin_gates=lender.layout.twin_gates)
            execution = execution._replace(bits=execution.bits or lender.outcome_bits(circuit.design), origin=origin)
            yield from ((task, part, execution._replace(build=build)) for task, part, build in borrowers)


def bequeath(rounds: Sequence[Round], partitions: Mapping[int, Partition], joined: Sequence[int]) -> None:
    """Add the heirs to the circuits of the rounds before they ``joined``. A task that is not listed joins now."""
    digests = {
        Address(task, part): digest for task, own in partitions.items() for part, digest in enumerate(own.part_digests)
    }
    for number, round_ in enumerate(rounds):
        heirs: dict[str | None, list[Address]] = defaultdict(list)
        for address, digest in digests.items():
            if address.task >= len(joined) or joined[address.task] > number:
                heirs[digest].append(address)
        for index, circuit in enumerate(round_.circuits) if heirs else ():
            shared = [*circuit.shared, *heirs[digests.get(circuit.payer)]]
            borrowers = list(circuit.borrowers)
            for task, part, build in circuit.borrowers:
                borrowers += [Borrower(*heir, build) for heir in heirs[digests.get(Address(task, part))]]
            round_.circuits[index] = circuit._replace(
                shared=tuple(dict.fromkeys(shared)), borrowers=tuple(dict.fromkeys(borrowers))
            )
