"""A circuit of a round, and the row that a journal stores it as."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from elf_pl import _checks
from elf_pl._counts import checked_shots
from elf_pl._trials import InPlace, Trial, TwinTrial
from elf_pl.inference.experiment import PLAIN, AnyDesign, Design, Execution
from elf_pl.inference.sums.partition import FoldedPart, Partition

TRIALS: dict[str, Any] = {kind.role: kind for kind in Trial.__subclasses__()}
REPEATS = ("halves", "cnots", "folds")  # a trial's fields that are stored as "repeats". Any other is its "variant"


class Address(NamedTuple):
    """One part of one of a batch's problems."""

    task: int
    part: int


class PlannedCircuit(NamedTuple):
    """The ``payer`` is charged for it, and the ``shared`` get its counts too."""

    payer: Address
    design: AnyDesign
    shots: int
    seed: int
    execution: Execution = PLAIN
    shared: tuple[Address, ...] = ()
    shot_price: float | None = None  # None counts the queries
    job: int = 0  # which of the round's jobs it is planned to be in, where those have a price

    @property
    def served(self) -> tuple[Address, ...]:
        """All who get its counts."""
        return (self.payer, *self.shared)

    @property
    def queries(self) -> int:
        return math.ceil(self.shots * self.design.cost)


class _Row(NamedTuple):
    """Every kind of circuit has these columns. Version 1 has the first six, version 2 ten, and version 3 thirteen."""

    part: int
    repeats: int  # layers, or see REPEATS
    tail: Sequence[float]
    shots: int
    seed: int
    flipped: bool
    task: int = 0
    shared: Sequence[Sequence[int]] = ()
    build: int = 0
    shot_price: float | None = None
    role: str = ""
    variant: int = 0
    flips: int = 0
    job: int = 0


def row_of(circuit: PlannedCircuit) -> Sequence[Any]:
    (task, part), design, shots, seed, (flipped, build, flips, _), shared, shot_price, job = circuit
    row = _Row(part, design.layers, (), shots, seed, flipped, task, shared, build, shot_price, flips=flips, job=job)
    if isinstance(design, Design):
        return row._replace(tail=design.tail)
    columns: Any = {"repeats" if name in REPEATS else "variant": int(value) for name, value in vars(design).items()}
    return row._replace(role=design.role, **columns)


def _is_a_draw(trial: InPlace) -> bool:
    return trial in trial.draws(trial.scale) and (trial.scale >= 1 or trial == TwinTrial(0))


def _design_of(row: _Row, scheme: str) -> AnyDesign:
    if len(row.tail) % 2 or len(row.tail) > 2 * _checks.whole("layers", row.repeats):
        raise ValueError("a circuit's angles do not match its layers")
    if not row.role:
        return Design(scheme, row.repeats, tuple(row.tail))
    kind = TRIALS[row.role]
    trial = kind(*(row.repeats if field.name in REPEATS else row.variant for field in dataclasses.fields(kind)))
    if isinstance(trial, InPlace) and not _is_a_draw(trial):
        raise ValueError("a circuit's draw does not match its scale")
    return trial


def circuit_of(columns: Sequence[Any], scheme: str, partitions: Sequence[Partition]) -> PlannedCircuit:
    """Return the circuit of a stored row, or raise an error if that cannot be one."""
    row = _Row(*columns)
    payer, shared = Address(row.task, row.part), tuple(map(Address._make, row.shared))
    design = _design_of(row, scheme)
    for task, part in (payer, *shared):
        parts, folded = partitions[_checks.whole("observable", task)].parts, isinstance(design, Trial)
        if _checks.whole("part", part) >= len(parts) or isinstance(parts[part], FoldedPart) != folded:
            raise ValueError("a circuit does not match the header")
    for name in ("variant", "flips", "job", "seed"):
        _checks.whole(name, getattr(row, name))
    if not all(map(math.isfinite, (*row.tail, 0 if row.shot_price is None else row.shot_price))):
        raise ValueError("an angle or a price is not finite")
    if row.shot_price is not None and row.shot_price < 0:
        raise ValueError("a shot's price is negative")
    shots, execution = checked_shots("shots", row.shots, 1), Execution(bool(row.flipped), row.build, row.flips)
    return PlannedCircuit(payer, design, shots, row.seed, execution, shared, row.shot_price, row.job)
