"""The cells of a table of counts: whole numbers, shares and histograms."""

import ast
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from elf_pl.circuits.inputs.pauli_terms import TextError
from elf_pl.files.tables import Table

_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '])\d{3}(?:\1\d{3})*")  # with a mark between the thousands
_DECIMAL = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,2})?)\s*(%?)", re.I)
ROUNDING = 1e-9  # of a float that was written in full
MOST_HISTOGRAM_LENGTH = 1_000_000


class Column(NamedTuple):
    name: str
    cells: list[str]
    lines: list[int]

    @property
    def varies(self) -> bool:
        return len(set(self.cells)) > 1

    @property
    def has_decimals(self) -> bool:
        """Whether every cell ends as 52.000 does. Counts are never all whole thousands."""
        return all(re.fullmatch(r"\d+[.,]0+", cell) for cell in self.cells)

    @property
    def in_percent(self) -> bool:
        return bool(re.search("%|percent|pct", self.name, re.I)) or any("%" in cell for cell in self.cells)


def columns_of(table: Table) -> list[Column]:
    lines = [line for line, _ in table.rows]
    return [Column(name, table.column(place), lines) for place, name in enumerate(table.header)]


def _decimal(cell: str) -> Decimal | None:
    found = _DECIMAL.fullmatch(cell)
    return None if found is None else Decimal(found[1].replace(",", "."))


def _whole(cell: str, decimals: bool) -> int | None:
    if _GROUPED.fullmatch(cell) and not (decimals and re.fullmatch(r"\d+[.,]000", cell)):
        return int(re.sub(r"\D", "", cell))
    number = None if "%" in cell else _decimal(cell)
    return int(number) if number is not None and number >= 0 and number == int(number) else None


def wholes(column: Column, decimals: bool) -> list[int]:
    """Return a column of counts. With ``decimals``, 500.000 is five hundred."""
    numbers = []
    for line, cell in zip(column.lines, column.cells):
        if (number := _whole(cell, decimals)) is None:
            raise TextError(line, f"the column {column.name!r} must hold a whole number, found {cell!r}")
        numbers.append(number)
    return numbers


def rounded_numbers(column: Column) -> tuple[list[float], float] | None:
    """Return a column's numbers and the step that they are rounded to, or None if it holds anything else."""
    numbers = [number for cell in column.cells if (number := _decimal(cell)) is not None]
    if len(numbers) < len(column.cells):
        return None
    return list(map(float, numbers)), min(10.0 ** int(number.as_tuple().exponent) for number in numbers)


def equals(column: Column, values: Sequence[float]) -> bool:
    """Tell whether a column holds these values, to the digits that each cell shows."""

    def shows(cell: str, value: float) -> bool:
        if _GROUPED.fullmatch(cell) and _whole(cell, decimals=False) == value:
            return True
        if (number := _decimal(cell)) is None:
            return False
        step = 10.0 ** int(number.as_tuple().exponent)
        return math.isclose(number, value, rel_tol=ROUNDING, abs_tol=min(step, 1) / 2 + ROUNDING)

    return all(map(shows, column.cells, values))


def histogram_totals(column: Column) -> list[int] | None:
    """Return the shots of each cell, if all are counts by bitstring such as {"01": 5}."""
    totals = []
    for cell in column.cells:
        if not cell.startswith("{") or len(cell) > MOST_HISTOGRAM_LENGTH:
            return None
        try:
            totals.append(sum(ast.literal_eval(cell).values()))
        except (SyntaxError, ValueError, TypeError, AttributeError, RecursionError, MemoryError):
            return None
    return totals
