"""Telling rounds to the runs that share them, and keeping each one's part of the bill."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from elf_pl.files.journal_format import Round
from elf_pl.inference.experiment import Design, Execution
from elf_pl.inference.result import Result
from elf_pl.inference.run import Run


@dataclass
class Account:
    """A run, and what was spent on it. A circuit whose counts several runs get is charged to one of them."""

    run: Run
    queries: int = 0
    shots: int = 0
    circuits: int = 0
    price: float = 0.0

    def result(self) -> Result:
        costs = {"queries": self.queries, "shots": self.shots, "circuits": self.circuits, "price": self.price}
        return dataclasses.replace(self.run.result(), **costs)  # type: ignore[arg-type]


def tell_round(accounts: Sequence[Account], round_: Round) -> None:
    """Tell a round's counts in the order of its circuits, however they arrived. Rebuilt circuits come last."""
    payers: Counter[int] = Counter()
    for index in sorted(round_.counts, key=lambda index: (index in round_.rebuilt, index)):
        circuit, patterns = round_.circuits[index], round_.counts[index]
        execution = Execution(circuit.flipped, round_.rebuilt.get(index, circuit.build), circuit.flips)
        for task, part in ((circuit.task, circuit.part), *circuit.shared):
            run = accounts[task].run
            design = circuit.trial or Design(run.settings.scheme, circuit.layers, circuit.tail)
            run.tell(part, design, patterns, execution)
        account, shots = accounts[circuit.task], sum(patterns.values())
        account.queries += shots * circuit.queries_a_shot
        account.shots += shots
        account.circuits += 1
        account.price += round_.price_of(circuit, shots)
        payers[circuit.task] += 1
    for task in payers:
        accounts[task].price += round_.round_price / len(payers)
    for account in accounts:
        account.run.close_round()
