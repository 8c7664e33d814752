"""Delimited text as cells, and a column of cells as numbers."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from elf_pl.circuits.inputs.metadata import INDEX_KEYS, key_of
from elf_pl.circuits.inputs.pauli_lines import without_comments
from elf_pl.circuits.inputs.pauli_terms import TextError
from elf_pl.circuits.inputs.pauli_text import parse_number

DELIMITERS = ";|\t, "  # a space stands for any run of white space
_NO_CONTENT = re.compile(r'(?:[\s,;|]|"")*|[\s|:+]*-{2,}[-\s|:+]*')  # empty cells, or a Markdown table's rule
_SHAPE = re.compile(r"\[\d+ rows x \d+ columns\]")  # under a printed DataFrame
_DIGITS = re.compile(r"(?<![eE\d])(?<![eE][-+])[.,]?\d(?:[\d.,']|(?<=\d) (?=\d{3}))*")  # a number up to its exponent
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # a decimal mark, or one between thousands

Lines = Sequence[tuple[int, str]]  # each with its number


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
    return [(number, line) for number, line in lines if not _NO_CONTENT.fullmatch(line)]


def _rows(lines: Lines, delimiter: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with its first line, and without empty cells at its end. A quoted cell may span lines."""
    if delimiter == " ":
        yield from ((number, line.split()) for number, line in lines)
        return
    text = (line.lstrip(" ").removeprefix("|") + "\n" for _, line in lines)
    reader, start = csv.reader(text, delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=strict), 0
    try:
        for row in reader:
            cells = [cell.strip().strip("'`") for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            yield lines[start][0], cells
            start = reader.line_num
    except csv.Error as error:
        raise TextError(lines[start][0], f"not a valid table, as when a quote is left open: {error}") from None


def cells_of(line: tuple[int, str], delimiter: str) -> list[str]:
    """Return the cells of one line, which may be a title and no row at all."""
    return next(_rows([line], delimiter, strict=False))[1]


def printed_table(header: tuple[int, str], lines: Lines) -> Table | None:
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


def table_of(header: tuple[int, list[str]], lines: Lines, delimiter: str) -> Table:
    (header_line, names), rows = header, []
    advice = "; with decimal commas, separate them by ;" if delimiter == "," else ""
    for number, cells in _rows(lines, delimiter):
        if len(cells) > len(names):
            raise TextError(number, f"{len(cells)} columns, but {len(names)} were expected{advice}")
        rows.append((number, cells + [""] * (len(names) - len(cells))))
    return Table(header_line, names, rows, delimiter)


def _commented_header(text: str, first_row: int) -> list[tuple[int, str]]:
    """Return the comments above the first row as lines, the last first. NumPy writes its header as one."""
    above = list(enumerate(text.split("\n")[: first_row - 1], 1))
    return [(number, line.strip().lstrip("#")) for number, line in reversed(above) if line.strip().startswith("#")]


def read_table(text: str, is_header: Callable[[list[str]], bool]) -> Table | None:
    """Return the table under the first line that is a header. The lines before it are taken as its title."""
    lines = content_lines(text)
    commented = _commented_header(text, lines[0][0]) if lines else []
    for header, delimiter in itertools.product((*lines, *commented), DELIMITERS):
        if len(names := cells_of(header, delimiter)) > 2 and is_header(names):
            rows = [row for row in lines if row[0] > header[0]]
            if header in commented:  # NumPy does not write it with the rows' delimiter
                delimiter = next((own for own in DELIMITERS if len(cells_of(rows[0], own)) == len(names)), delimiter)
            return (delimiter == " " and printed_table(header, rows)) or table_of((header[0], names), rows, delimiter)
    return None


def is_index(name: str, cells: Sequence[str]) -> bool:
    """Tell whether a column only numbers the rows."""
    return key_of(name) in INDEX_KEYS and all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)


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
