"""Observables as tables. Every column is used, known to be harmless, or refused by name."""

import re
from collections.abc import Iterator

from elf_pl.circuits.inputs import metadata
from elf_pl.circuits.inputs.metadata import IMAGINARY_KEYS, REAL_KEYS, WIRE_KEYS, WORD_KEYS, key_of
from elf_pl.circuits.inputs.pauli_terms import MOST_TERMS, TOO_MANY_TERMS, DenseWords, Term, TextError, times
from elf_pl.circuits.inputs.pauli_text import on_wires, parse_word
from elf_pl.files import tables
from elf_pl.files.tables import Lines, Table, cells_of, looks_numeric

_ROLES = {"word": WORD_KEYS, "real": REAL_KEYS, "imaginary": IMAGINARY_KEYS, "wires": WIRE_KEYS}
LONGEST_HEADER = 1000
_SAMPLED_LINES = 1000  # from which the delimiter is told


def delimiter_of_a_header(line: str) -> str | None:
    """A header names a column of words and one of coefficients, or numbers the columns as pandas does."""
    for delimiter in tables.DELIMITERS if len(line) < LONGEST_HEADER else ():
        cells = cells_of((0, line), delimiter)
        keys, named = set(map(key_of, cells)), cells[1:] if cells[:1] == [""] else cells
        is_numbered = len(cells) > 1 and named == [str(place) for place in range(len(named))]
        if is_numbered and (delimiter != " " or line.startswith("  ")):
            return delimiter
        if keys & WORD_KEYS and keys & REAL_KEYS and not any(map(looks_numeric, cells)):
            return delimiter
    return None


def _delimiter_of_rows(body: Lines) -> str | None:
    """Return what separates a word from its coefficient, or None if the lines are no table."""
    lines = [line for _, line in body[:_SAMPLED_LINES]]
    text = re.sub(r"\([^()\n]*\)|\[[^\[\]\n]*\]|\"[^\"\n]*\"", "", "\n".join(lines))
    if mark := next((mark for mark in ";|" if mark in text), None):
        return mark
    if "," in text and all("\t" in line.strip() for line in lines):
        return "\t"
    return "," if re.search(r"(?<!\d),|,(?!\d)|[ixyz]\d*,", text, re.I) else None


def table_in(title: tuple[int, str], body: Lines) -> Table | None:
    """Return the lines as a table, if they are one. The last line of the ``title`` may be its header."""
    stated = delimiter_of_a_header(title[1])
    if stated == " " and (table := tables.printed_table(title, body)):
        return table
    is_spaced = stated == " " and len(title[1].split()) == 2  # a word may then have spaces in it
    if (delimiter := None if is_spaced else stated or _delimiter_of_rows(body)) is None:
        return None
    if len(body) > MOST_TERMS:
        raise TextError(0, TOO_MANY_TERMS)
    names = cells_of(title, delimiter)
    has_names = stated or len(names) == len(cells_of(body[0], delimiter)) > 1
    return tables.table_of((title[0], names) if has_names else (0, ["", ""]), body, delimiter)


def _named_roles(table: Table) -> dict[str, int]:
    roles: dict[str, int] = {}
    for place, name in enumerate(table.header):
        role = next((role for role, keys in _ROLES.items() if key_of(name) in keys), None)
        if role == "word" and all(map(looks_numeric, table.column(place))) and table.column(place)[0].isdigit():
            continue  # "term" may also number the terms
        if role in roles:
            raise TextError(table.header_line, f"the columns {table.header[roles[role]]!r} and {name!r} mean the same")
        if role:
            roles[role] = place
    return roles


def _roles(table: Table) -> dict[str, int]:
    """Return the column of each role: by its name, or else by its content. Check that the others are harmless."""
    roles = _named_roles(table)
    rest = [place for place in range(len(table.header)) if place not in roles.values()]
    rest = [place for place in rest if key_of(table.header[place]) not in metadata.NOTE_KEYS]
    for place in rest[:1] if len(table.header) > 2 else ():
        if not table.header[place].isdigit() and tables.is_index(
            table.header[place].lower().replace("term", ""), table.column(place)
        ):
            rest.remove(place)
    for role, numeric in (("real", True), ("word", False)):
        fitting = [place for place in rest if any(map(looks_numeric, table.column(place))) == numeric]
        if role not in roles and len(fitting) != 1:
            names = ", ".join(repr(table.header[place]) for place in fitting)
            raise TextError(
                table.header_line or table.rows[0][0],
                f"expected one column of {'coefficients' if numeric else 'Pauli words'}, found {len(fitting)}"
                + (f": {names}" if any(table.header) and names else "; with decimal commas, separate the columns by ;"),
            )
        if role not in roles:
            rest.remove(roles.setdefault(role, fitting[0]))
    for place in rest:
        _check_harmless(table, place)
    return roles


def _check_harmless(table: Table, place: int) -> None:
    name, cells = table.header[place], table.column(place)
    if len(set(cells)) > 1:
        raise TextError(
            table.header_line,
            f"the column {name!r} varies, so the table may hold several observables; keep the rows of one, "
            "or delete the column",
        )
    is_number = looks_numeric(cells[0])
    if cells[0] and (
        metadata.is_weighty(name) or "endian" in name.lower() or (is_number and not metadata.is_descriptive(name))
    ):
        raise TextError(table.header_line, f"the column {name!r} may change the terms; apply it to them, or delete it")


def _wires(cell: str) -> list[int]:
    found = re.split(r"[\s,;]+", cell.strip("[]() ,")) if cell.strip("[]() ") else []
    if not all(map(str.isdigit, found)):
        raise ValueError(f"qubits must be whole numbers from 0, found {cell[:40]!r}")
    return [int(digits[:12]) for digits in found]


def table_terms(table: Table, dense: DenseWords) -> Iterator[tuple[int, Term]]:
    """Yield the term of each row, with its line."""
    if not any(table.header):  # with no names, each row may have its own order
        for line, cells in table.rows:
            cells.sort(key=looks_numeric)
            if not cells[0] and cells[1].isdigit() and len(table.rows) > 1:
                raise TextError(
                    line, f"{cells[1]} may be a count or a constant; delete the line, or give it the word I"
                )
    roles = _roles(table)
    if len(table.rows) > 1 and not any(table.column(roles["word"])):
        raise TextError(table.rows[0][0], "the column of Pauli words is empty")
    parts = [roles[role] for role in ("real", "imaginary") if role in roles]
    written = [(line, cells[place]) for line, cells in table.rows for place in parts]
    values = iter(tables.numbers(written, table.delimiter))
    for line, cells in table.rows:
        coefficient, word = next(values) + (1j * next(values) if len(parts) > 1 else 0), cells[roles["word"]]
        if "wires" not in roles:
            yield line, times((coefficient, ()), parse_word(word, dense, line))
            continue
        try:
            wires = _wires(cells[roles["wires"]])
            letters = on_wires("" if word.upper() == "I" and not wires else word, wires)
        except ValueError as error:
            raise TextError(line, f"with the column {table.header[roles['wires']]!r}, {error}") from None
        yield line, (coefficient, letters)
