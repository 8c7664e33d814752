"""Telling rounds to the runs that share them, and keeping each one's part of the bill."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from elf_pl.files.journal_rounds import Round
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.run import Run

FREE_SHOT = 1e-100  # stands for the price of a shot that is free
PRESUMED = (
    "the price counts a job that the service may have run, and that could not be found. Compare it with your bill"
)


@dataclass
class Account:
    """A run, and what was spent on it. A circuit whose counts several runs get is charged to one of them."""

    run: Run
    queries: int = 0
    shots: int = 0
    circuits: int = 0
    price: float = 0.0
    unit: str = ""
    presumed: bool = False  # some of the price is for a job that could not be found

    def result(self) -> Result:
        costs = {"queries": self.queries, "shots": self.shots, "circuits": self.circuits, "price": self.price}
        result = self.run.result()
        warnings = (*result.warnings, PRESUMED) if self.presumed else result.warnings
        return dataclasses.replace(result, **costs, unit=self.unit, warnings=warnings)  # type: ignore[arg-type]


def _charge(accounts: Sequence[Account], round_: Round) -> None:
    """Share each job's price among the observables, as the tariff prices their circuits in it."""
    payers: set[int] = set()
    for indices, amount in round_.charges():
        weights: dict[int, float] = defaultdict(float)
        for circuit in map(round_.circuits.__getitem__, indices):
            weights[circuit.payer.task] += round_.price_of(circuit, circuit.shots) or circuit.shots * FREE_SHOT
        for task, weight in weights.items():
            accounts[task].price += amount * weight / sum(weights.values()) if len(weights) > 1 else amount
        payers.update(weights)
    if not round_.price():
        return
    for task in payers:
        accounts[task].price += round_.round_price / len(payers)
        accounts[task].unit = round_.unit
        accounts[task].presumed |= any(bill.presumed for bill in round_.bills.values())


def tell_round(accounts: Sequence[Account], round_: Round) -> None:
    """Tell a round's counts in the order of its circuits, however they arrived. Rebuilt circuits come last."""
    for index in sorted(round_.counts, key=lambda index: (index in round_.rebuilt, index)):
        circuit, patterns = round_.circuits[index], round_.counts[index]
        execution = circuit.execution._replace(build=round_.rebuilt.get(index, circuit.execution.build))
        for task, part in (circuit.payer, *circuit.shared):
            accounts[task].run.tell(part, circuit.design, patterns, execution)
        account, shots = accounts[circuit.payer.task], sum(patterns.values())
        account.queries += shots * circuit.design.cost
        account.shots += shots
        account.circuits += 1
    _charge(accounts, round_)
    for account in accounts:
        account.run.close_round()
