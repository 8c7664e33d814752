"""Tables of amplitude estimation's counts: for each number of Grover steps, the shots and how many were good."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from elf_pl._counts import checked_shots
from elf_pl.circuits.inputs.pauli_terms import TextError
from elf_pl.files import count_headers
from elf_pl.files.count_cells import Column, columns_of, equals, histogram_totals, rounded_numbers, wholes
from elf_pl.files.count_headers import Role, depth_of, outcome_of, role_of
from elf_pl.files.tables import is_index, read_table
from elf_pl.files.text import FileError, PathLike, read_text

NO_TABLE = (
    "not an elf-pl journal, nor a table of counts: that needs a header with columns such as depth, shots and good"
)
FINE_ROUNDING = 0.1  # a share that is rounded to this over the root of the shots has lost next to nothing
_LABELS = (Role.JOB, Role.DEVICE, Role.NOTE)


class Row(NamedTuple):
    steps: int
    shots: int
    good: int


class Counts(NamedTuple):
    """The rows of each experiment in a table, and the names of the columns that went unused."""

    experiments: list[list[Row]]
    unused: list[str]


class _Columns:
    """A table's columns. Those that are taken leave ``rest``."""

    def __init__(self, columns: list[Column], header_line: int) -> None:
        self.rest, self.header_line, self.lines = columns, header_line, columns[0].lines

    def refuse(self, cause: str) -> TextError:
        return TextError(self.header_line, cause)

    def take_all(self, role: Role) -> list[Column]:
        found = [column for column in self.rest if role_of(column.name) is role]
        self.rest = [column for column in self.rest if column not in found]
        return found

    def take(self, role: Role) -> Column | None:
        found = self.take_all(role)
        if len(found) > 1:
            raise self.refuse(f"the columns {' and '.join(column.name for column in found)} mean the same")
        return found[0] if found else None

    def lacks(self, what: str) -> TextError:
        unknown = ", ".join(repr(column.name) for column in self.rest if role_of(column.name) is None)
        return self.refuse(f"{NO_TABLE}. No column holds {what}" + (f"; not understood: {unknown}" if unknown else ""))


def _shots(column: Column, most_good: Sequence[int], decimals: bool) -> list[int]:
    """Return the shots. 500.000 is refused if the good counts allow both five hundred and half a million."""
    shots = wholes(column, decimals)
    fewer = wholes(column, decimals=True) if column.has_decimals and "." in column.cells[0] else shots
    if fewer != shots and all(good <= count for good, count in zip(most_good, fewer)):
        raise TextError(column.lines[0], f"the point in {column.cells[0]!r} may mark decimals or thousands")
    return shots


def _checked(line: int, steps: int, shots: int, good: int) -> Row:
    if not 0 <= good <= shots or not shots:
        raise TextError(line, f"{good} good counts cannot come from {shots} shots")
    try:
        return Row(steps, checked_shots("shots", shots), good)
    except ValueError as error:
        raise TextError(line, str(error)) from None


def _steps(columns: _Columns) -> list[int]:
    if steps := columns.take(Role.STEPS):
        return wholes(steps, steps.has_decimals)
    if (factor := columns.take(Role.FACTOR)) is None:
        raise columns.lacks("the Grover steps")
    factors = wholes(factor, factor.has_decimals)
    for line, number in zip(factor.lines, factors):
        if number % 2 == 0:
            raise TextError(line, f"the column {factor.name!r} must hold odd numbers, found {number}")
    return [number // 2 for number in factors]


def _good_and_bad(columns: _Columns) -> tuple[Column | None, Column | None]:
    """Columns that are named after a bit count 1 as good, unless a column of the good state says 0."""
    good, bad = columns.take(Role.GOOD), columns.take(Role.BAD)
    counted = good or bad
    if counted is None or not outcome_of(counted.name) or (state := columns.take(Role.GOOD_STATE)) is None:
        return good, bad
    if set(state.cells) not in ({"0"}, {"1"}):
        raise columns.refuse(f"beside {counted.name!r}, the column {state.name!r} must be 0 throughout, or 1")
    return (good, bad) if state.cells[0] == "1" else (bad, good)


def _from_shares(column: Column, shots: Sequence[int]) -> list[int]:
    if (found := rounded_numbers(column)) is None:
        raise TextError(column.lines[0], f"the column {column.name!r} must hold numbers")
    unit = 0.01 if column.in_percent else 1.0
    shares, step = found
    if step * unit > max(1 / max(*shots, 1), FINE_ROUNDING / math.sqrt(max(*shots, 1))):
        raise TextError(column.lines[0], f"the column {column.name!r} is rounded too far; give the good counts")
    return [round(share * unit * count) for share, count in zip(shares, shots)]


def _shots_and_good(columns: _Columns) -> tuple[list[int], list[int]]:
    shots, (good, bad) = columns.take(Role.SHOTS), _good_and_bad(columns)
    counted = good or bad
    if counted is None:
        if shots is None or (share := columns.take(Role.SHARE)) is None:
            raise columns.lacks("the good counts")
        totals = _shots(shots, [0] * len(columns.lines), share.has_decimals)
        return totals, _from_shares(share, totals)
    decimals = counted.has_decimals
    if shots is None:
        if good is None or bad is None:
            raise columns.lacks("the shots")
        goods = wholes(good, decimals)
        return [sum(pair) for pair in zip(goods, wholes(bad, decimals))], goods
    counts = wholes(counted, decimals)
    totals = _shots(shots, counts, decimals)
    others = [total - count for total, count in zip(totals, counts)]
    for line, found, expected in zip(bad.lines, wholes(bad, decimals), others) if good and bad else ():
        if found != expected:
            raise TextError(line, "the good and the bad counts do not add up to the shots")
    return totals, counts if good else others


def _implied(rows: Sequence[Row]) -> Iterator[list[float]]:
    """Yield the columns that could be worked out from the rows, and so say nothing new."""
    shares = [row.good / row.shots for row in rows]
    for outcomes in (shares, [1 - share for share in shares]):
        yield outcomes
        yield [100 * share for share in outcomes]
        yield [2 * share - 1 for share in outcomes]
        yield [share * row.shots for share, row in zip(outcomes, rows)]
    for calls in ([row.steps for row in rows], [2 * row.steps + 1 for row in rows]):
        yield list(calls)
        yield [count * row.shots for count, row in zip(calls, rows)]
    yield [math.sqrt(share * (1 - share) / row.shots) for share, row in zip(shares, rows)]


def _agrees(column: Column, rows: Sequence[Row]) -> bool:
    role, shares = role_of(column.name), [row.good / row.shots for row in rows]
    if role is Role.FACTOR:
        return equals(column, [2 * row.steps + 1 for row in rows])
    if role is Role.SHARE:
        return equals(column, shares) or equals(column, [100 * share for share in shares])
    if histogram_totals(column) == [row.shots for row in rows]:
        return True
    return column.varies and any(equals(column, values) for values in _implied(rows))


def _is_label(column: Column) -> bool:
    return role_of(column.name) in _LABELS or is_index(column.name, column.cells)


def _experiments(rows: list[Row], jobs: Sequence[Column], devices: Sequence[Column]) -> list[list[Row]]:
    """Keep devices apart. Keep their jobs apart too, unless each is only a piece of one series of depths."""
    by_device: dict[tuple[str, ...], dict[tuple[str, ...], list[Row]]] = defaultdict(lambda: defaultdict(list))
    for place, row in enumerate(rows):
        device, job = (tuple(column.cells[place] for column in labels) for labels in (devices, jobs))
        by_device[device][job].append(row)
    experiments = []
    for by_job in by_device.values():
        depths = [{row.steps for row in own} for own in by_job.values()]
        in_pieces = max(map(len, depths)) == 1 or sum(map(len, depths)) == len(set().union(*depths))
        experiments += [[row for own in by_job.values() for row in own]] if in_pieces else list(by_job.values())
    return experiments


def _a_row_for_each_depth(columns: _Columns) -> Counts:
    steps, (shots, good) = _steps(columns), _shots_and_good(columns)
    rows = [_checked(*cells) for cells in zip(columns.lines, steps, shots, good)]
    jobs, devices, unused = columns.take_all(Role.JOB), columns.take_all(Role.DEVICE), []
    for column in columns.rest:
        if _is_label(column) or _agrees(column, rows):
            continue
        if role_of(column.name) in (Role.FACTOR, Role.SHARE):
            raise columns.refuse(f"the column {column.name!r} does not agree with the depths and the counts")
        if column.varies:
            raise columns.refuse(f"the column {column.name!r} varies, and it is not known what it means")
        unused.append(column.name)
    return Counts(_experiments(rows, jobs, devices), unused)


def _a_row_for_each_job(columns: _Columns) -> Counts:
    if (shots := columns.take(Role.SHOTS)) is None:
        raise columns.lacks("the shots")
    at_depths = [(depth, column) for column in columns.rest if (depth := depth_of(column.name)) is not None]
    unused = [column.name for column in columns.rest if depth_of(column.name) is None and not _is_label(column)]
    for name in unused:
        if role_of(name) is not Role.GOOD_STATE and (role_of(name) or count_headers.speaks_of_counts(name)):
            raise columns.refuse(f"the column {name!r} has no place beside columns such as {at_depths[0][1].name!r}")
    decimals = all(column.has_decimals for _, column in at_depths)
    by_row = list(zip(*(wholes(column, decimals) for _, column in at_depths)))
    totals = _shots(shots, list(map(max, by_row)), decimals)
    experiments = [
        [_checked(line, depth, total, good) for (depth, _), good in zip(at_depths, counts)]
        for line, total, counts in zip(columns.lines, totals, by_row)
    ]
    return Counts(experiments, unused)


def read_count_tables(path: PathLike) -> Counts:
    """Read a table. ``docs/journal.md`` lists the columns."""
    text = read_text(path)
    try:
        table = read_table(text, count_headers.is_header)
        if table is None or not table.rows:
            raise TextError(1, NO_TABLE)
        columns = _Columns(columns_of(table), table.header_line)
        roles = set(map(role_of, table.header))
        if roles & {Role.STEPS, Role.FACTOR} or all(depth_of(name) is None for name in table.header):
            return _a_row_for_each_depth(columns)
        return _a_row_for_each_job(columns)
    except TextError as error:
        raise FileError(path, error.line, error.cause) from None
