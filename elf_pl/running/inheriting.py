"""A problem that joins a journal gets the counts of every earlier circuit that it would have asked for itself."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from elf_pl.files.journal_circuits import Address, Borrower
from elf_pl.files.journal_rounds import Round
from elf_pl.inference.sums.partition import Partition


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
