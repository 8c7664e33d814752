"""Delimited text as cells, and a column of cells as numbers."""

import csv
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from elf_pl.circuits.inputs.metadata import INDEX_KEYS, NOTE_KEYS, key_of
from elf_pl.circuits.inputs.pauli_lines import without_comments
from elf_pl.circuits.inputs.pauli_terms import TextError
from elf_pl.circuits.inputs.pauli_text import parse_number

DELIMITERS = ";|\t, "  # a space stands for any run of white space
_RULE = re.compile(r"[\s|:+]*-{2,}[-\s|:+]*")  # under a Markdown table's header
_SHAPE = re.compile(r"\[\d+ rows x \d+ columns\]")  # under a printed DataFrame
_DIGITS = re.compile(r"(?<![eE\d])(?<![eE][-+])[.,]?\d(?:[\d.,']|(?<=\d) (?=\d{3}))*")  # a number up to its exponent
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # a decimal mark, or one between thousands


class Table(NamedTuple):
    header_line: int
    header: list[str]
    rows: list[tuple[int, list[str]]]  # each with its line, and as long as the header
    delimiter: str

    def column(self, place: int) -> list[str]:
        return [cells[place] for _, cells in self.rows]


def content_lines(text: str) -> list[tuple[int, str]]:
    """Return the numbered lines that hold more than a comment, delimiters or a rule."""
    lines = enumerate(without_comments(text), 1)
    return [(number, line) for number, line in lines if line.strip(' \t,;|"') and not _RULE.fullmatch(line)]


def cells_of(line: str, delimiter: str, number: int) -> list[str]:
    if delimiter == " ":
        return line.split()
    if delimiter == "|":
        line = line.strip().removeprefix("|")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=False), [])
    except csv.Error as error:
        raise TextError(number, f"not a valid table: {error}") from None
    cells = [cell.strip().strip("'`") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def printed_table(header: tuple[int, str], lines: Sequence[tuple[int, str]]) -> Table | None:
    """Return the table if it is as pandas prints one: each cell ends where its column's name does."""
    rows = [(number, line.rstrip()) for number, line in lines if not _SHAPE.fullmatch(line.strip())]
    for number, line in rows:
        if re.search(r"(?:^|\s)\.{2,3}(?:\s|$)|\w\.\.\.", line):
            raise TextError(number, "the printing left something out at '...'; save the table with to_csv")
    names = list(re.finditer(r"\S+", header[1]))
    ends = [name.end() for name in names]

    def is_aligned(line: str) -> bool:
        return len(line) == ends[-1] and all(line[end - 1] != " " and line[end : end + 1] in " " for end in ends)

    if not rows or len(ends) < 2 or not all(is_aligned(line) for _, line in rows):
        return None
    cells = [[line[start:end].strip() for start, end in zip([0, *ends], ends)] for _, line in rows]
    firsts = [row[0].split(maxsplit=1) for row in cells]
    if all(len(first) == 2 and first[0].isdigit() for first in firsts):  # the index, which has no name
        cells = [[first[1], *row[1:]] for first, row in zip(firsts, cells)]
    return Table(header[0], [name[0] for name in names], [(n, row) for (n, _), row in zip(rows, cells)], " ")


def table_of(header: tuple[int, list[str]], lines: Sequence[tuple[int, str]], delimiter: str) -> Table:
    (header_line, names), rows = header, []
    for number, line in lines:
        cells = cells_of(line, delimiter, number)
        if len(cells) > len(names):
            raise TextError(
                number, f"{len(cells)} columns, but {len(names)} were expected; with decimal commas, separate them by ;"
            )
        rows.append((number, cells + [""] * (len(names) - len(cells))))
    return Table(header_line, names, rows, delimiter)


def _commented_header(text: str, first_row: int) -> list[tuple[int, str]]:
    """Return the comments above the first row as lines, the last first. NumPy writes its header as one."""
    above = list(enumerate(text.split("\n")[: first_row - 1], 1))
    return [(number, line.strip().lstrip("#")) for number, line in reversed(above) if line.strip().startswith("#")]


def _under(header: tuple[int, str], names: list[str], rows: Sequence[tuple[int, str]], delimiter: str) -> Table:
    if delimiter == " " and (printed := printed_table(header, rows)):
        return printed
    if rows and len(cells_of(rows[0][1], delimiter, rows[0][0])) == 1:  # the header was typed by hand
        fitting = (other for other in DELIMITERS if len(cells_of(rows[0][1], other, rows[0][0])) == len(names))
        delimiter = next(fitting, delimiter)
    return table_of((header[0], names), rows, delimiter)


def read_table(text: str, is_header: Callable[[list[str]], bool]) -> Table | None:
    """Return the table under the first line that is a header. The lines before it are taken as its title."""
    lines = content_lines(text)
    commented = _commented_header(text, lines[0][0]) if lines else []
    for number, line in (*lines, *commented):
        for delimiter in DELIMITERS:
            if len(names := cells_of(line, delimiter, number)) > 2 and is_header(names):
                return _under((number, line), names, [row for row in lines if row[0] > number], delimiter)
    return None


def is_index(name: str, cells: Sequence[str]) -> bool:
    """Tell whether a column only numbers the rows."""
    return key_of(name) in INDEX_KEYS and all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)


def is_note(name: str) -> bool:
    return key_of(name) in NOTE_KEYS


def looks_numeric(cell: str) -> bool:
    return parse_number(_DIGITS.sub("1", cell)) is not None


def _decimal_mark(digits: str) -> str | None:
    """Return the decimal mark that these digits imply, if they leave no doubt."""
    marks = re.findall(r"[.,]", digits)
    if not marks or _EITHER.fullmatch(digits):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]


def _plain(digits: str, mark: str, thousands_seen: bool) -> str:
    whole, point, fraction = digits.partition(mark)
    if not re.search(r"[.,' ]", whole + fraction):
        return f"{whole}.{fraction}" if point else whole
    other = "point" if mark == "," else "comma"
    if _EITHER.fullmatch(digits) and not thousands_seen:
        raise ValueError(
            f"the {other} in {digits!r} may mark decimals or thousands; write the number without thousands"
        )
    if not re.fullmatch(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*", whole) or not (fraction.isdigit() or not point):
        raise ValueError(f"{digits!r} has a {other}, but the other numbers mark decimals otherwise; use one of the two")
    return re.sub(r"\D", "", whole) + "." + fraction


def numbers(cells: Sequence[tuple[int, str]], delimiter: str) -> list[complex]:
    """Return cells, given with their lines, as numbers. They must agree on one decimal mark."""
    groups = [digits for _, cell in cells for digits in _DIGITS.findall(cell)]
    marks = {digits: mark for digits in groups if (mark := _decimal_mark(digits))}
    by_default = "," if delimiter == ";" and any("," in digits for digits in groups) else "."
    mark = "," if "," in marks.values() else "." if marks else by_default
    thousands_seen = any(len(re.findall(r"[.,]", digits)) > 1 for digits in marks)
    found = []
    for line, cell in cells:
        if re.fullmatch(r"\([\d.,]+(e[-+]?\d+)?\)", cell, re.I):
            raise TextError(
                line, f"a spreadsheet's {cell} may mean a negative number; write it with a sign and no brackets"
            )
        try:
            number = parse_number(_DIGITS.sub(lambda digits: _plain(digits[0], mark, thousands_seen), cell))
        except ValueError as error:
            raise TextError(line, str(error)) from None
        if number is None:
            raise TextError(line, f"expected a finite number as the coefficient, found {cell[:40]!r}")
        found.append(number)
    return found
