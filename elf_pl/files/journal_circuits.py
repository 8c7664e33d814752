"""A circuit of a round, and the row that a journal stores it as."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from elf_pl._checks import Amount, Count, Whole
from elf_pl._counts import checked_shots
from elf_pl._trials import CALIBRATIONS, PATTERNS, AngleTrial, InPlace, StretchTrial, Trial, TwinTrial
from elf_pl.inference.experiment import PLAIN, AnyDesign, Design, Execution
from elf_pl.inference.sums.partition import FoldedPart, Partition

REPEATS = ("halves", "cnots", "folds")  # a trial's fields that are stored as "repeats". Any other is its "variant"


class Address(NamedTuple):
    """One part of one of a batch's problems."""

    task: Whole
    part: Whole


class Borrower(NamedTuple):
    """A part that gets the counts of another prep's calibration, whose qubits this build of its own uses too."""

    task: Whole
    part: Whole
    build: int


class PlannedCircuit(NamedTuple):
    """The ``payer`` is charged for it, and the ``shared`` have the very same circuit. The ``borrowers`` do not.

    A sheet is so many ``islands`` in a row. Each has an even share of the price of its shots.
    """

    payer: Address
    design: AnyDesign
    shots: int
    seed: int
    execution: Execution = PLAIN
    shared: tuple[Address, ...] = ()
    shot_price: float | None = None  # None counts the queries
    job: int = 0  # which of the round's jobs it is planned to be in, where those have a price
    borrowers: tuple[Borrower, ...] = ()
    islands: int = 1

    @property
    def served(self) -> tuple[Address, ...]:
        """All whose circuit it is."""
        return (self.payer, *self.shared)

    @property
    def told(self) -> tuple[Address, ...]:
        """All who get its counts."""
        return (*self.served, *(Address(task, part) for task, part, _ in self.borrowers))

    @property
    def queries(self) -> int:
        return math.ceil(self.shots * self.design.cost)


class CircuitRow(NamedTuple):
    """Every kind of circuit has these columns."""

    part: Whole
    repeats: Whole  # layers, or see REPEATS
    tail: tuple[float, ...]
    shots: int
    seed: Whole
    flipped: bool
    task: Whole = 0
    shared: tuple[Address, ...] = ()
    build: int = 0
    shot_price: Amount | None = None
    role: str = ""
    variant: Whole = 0
    flips: Whole = 0
    job: Whole = 0
    borrowers: tuple[Borrower, ...] = ()
    patch: Whole = 0
    islands: Count = 1


def row_of(circuit: PlannedCircuit) -> CircuitRow:
    (task, part), design, shots, seed, execution, shared, shot_price, job, borrowers, islands = circuit
    row = CircuitRow(part, design.layers, (), shots, seed, execution.flipped, task, shared, execution.build, shot_price)
    row = row._replace(flips=execution.flips, job=job, borrowers=borrowers, patch=execution.patch, islands=islands)
    if isinstance(design, Design):
        return row._replace(tail=design.tail)
    columns: Any = {"repeats" if name in REPEATS else "variant": int(value) for name, value in vars(design).items()}
    return row._replace(role=design.role, **columns)


def _is_a_draw(trial: InPlace) -> bool:
    return trial in trial.draws(trial.scale) and (trial.scale >= 1 or trial == TwinTrial(0))


def _design_of(row: CircuitRow, scheme: str) -> AnyDesign:
    if len(row.tail) % 2 or len(row.tail) > 2 * row.repeats:
        raise ValueError("a circuit's angles do not match its layers")
    if not row.role:
        return Design(scheme, row.repeats, row.tail)
    kind: Any = {kind.role: kind for kind in Trial.__subclasses__()}[row.role]
    trial = kind(*(row.repeats if field.name in REPEATS else row.variant for field in dataclasses.fields(kind)))
    if isinstance(trial, InPlace) and not _is_a_draw(trial):
        raise ValueError("a circuit's draw does not match its scale")
    if isinstance(trial, StretchTrial) and trial.pattern >= PATTERNS:
        raise ValueError("a circuit has an unknown stretch")
    return trial


def circuit_of(row: CircuitRow, scheme: str, partitions: Sequence[Partition]) -> PlannedCircuit:
    """Return the circuit of a stored row, or raise an error if that cannot be one."""
    payer, design = Address(row.task, row.part), _design_of(row, scheme)
    if row.borrowers and not isinstance(design, CALIBRATIONS):
        raise ValueError("only a calibration can be lent")
    for task, part, *_ in (payer, *row.shared, *row.borrowers):
        is_folded = isinstance(partitions[task].parts[part], FoldedPart)
        if is_folded != isinstance(design, Trial) and not isinstance(design, AngleTrial):
            raise ValueError("a circuit does not match the header")
    shots, execution = (
        checked_shots("shots", row.shots, 1),
        Execution(row.flipped, row.build, row.flips, patch=row.patch),
    )
    further = row.shared, row.shot_price, row.job, row.borrowers, row.islands
    return PlannedCircuit(payer, design, shots, row.seed, execution, *further)
