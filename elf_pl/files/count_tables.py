"""Tables of amplitude estimation's counts: for each number of Grover steps, the shots and how many were good."""

import re
from collections import defaultdict
from typing import NamedTuple

from elf_pl.circuits.inputs.metadata import key_of
from elf_pl.circuits.inputs.pauli_terms import TextError
from elf_pl.files.tables import Table, is_index, is_note, read_table
from elf_pl.files.text import FileError, PathLike, read_text

STEP_KEYS = {"k", "m", "mk", "l", "depth", "layers", "power", "steps", "iterations", "groversteps", "groverdepth"}
STEP_KEYS |= {"groverpower", "groveriterations"}
SHOT_KEYS = {"shots", "nshots", "numshots", "n", "nk", "repetitions", "total", "trials"}
GOOD_KEYS = {"good", "goodcounts", "goodcount", "ngood", "hits", "h", "hk", "successes", "ones"}
JOB_KEYS = {"job", "jobid", "run", "backend", "device"}
_GOOD_AT = re.compile(r"(?:good|hits|h)(?:counts?)?[\s_]*(?:k|m|l|depth)?[\s_=]*(\d+)", re.I)  # one column a depth
_WHOLE = re.compile(r"\d+(?:[.,]0{1,2})?|[1-9]\d{0,2}(?:[,. ']\d{3})+")
NO_TABLE = (
    "not an elf-pl journal, nor a table of counts: that needs a header with columns such as depth, shots and good"
)


class Row(NamedTuple):
    steps: int
    shots: int
    good: int


def _whole(cell: str, column: str, line: int) -> int:
    if not _WHOLE.fullmatch(cell):
        raise TextError(line, f"the column {column!r} must hold a whole number, found {cell!r}")
    return int(re.sub(r"[.,]0{1,2}$|\D", "", cell))


def _only(table: Table, keys: set[str]) -> int | None:
    found = [place for place, name in enumerate(table.header) if key_of(name) in keys]
    if len(found) > 1:
        raise TextError(table.header_line, f"the columns {' and '.join(table.header[i] for i in found)} mean the same")
    return found[0] if found else None


def _jobs(table: Table) -> list[list[Row]]:
    steps, shots, good = (_only(table, keys) for keys in (STEP_KEYS, SHOT_KEYS, GOOD_KEYS))
    depths = {place: int(found[1]) for place, name in enumerate(table.header) if (found := _GOOD_AT.fullmatch(name))}
    if shots is None or bool(depths) == (steps is not None and good is not None):
        raise TextError(table.header_line, NO_TABLE)
    labels = [place for place, name in enumerate(table.header) if key_of(name) in JOB_KEYS]
    for place, name in enumerate(table.header) if not depths else ():  # otherwise each row is a job of its own
        cells = table.column(place)
        if (
            place not in (steps, shots, good, *labels)
            and len(set(cells)) > 1
            and not (is_index(name, cells) or is_note(name))
        ):
            raise TextError(table.header_line, f"the column {name!r} varies, and it is not known what it means")
    jobs: dict[object, list[Row]] = defaultdict(list)
    for line, cells in table.rows:

        def number(place: int | None, line: int = line, cells: list[str] = cells) -> int:
            return _whole(cells[place or 0], table.header[place or 0], line)

        job = jobs[line if depths else tuple(cells[place] for place in labels)]
        for place, depth in (depths or {good or 0: number(steps)}).items():
            if not 0 <= number(place) <= number(shots) or not number(shots):
                raise TextError(line, f"{number(place)} good counts cannot come from {number(shots)} shots")
            job.append(Row(depth, number(shots), number(place)))
    return list(jobs.values())


def read_count_tables(path: PathLike) -> list[list[Row]]:
    """Return the rows of each job in a table. ``docs/journal.md`` lists the columns."""
    text = read_text(path)
    try:
        table = read_table(text, lambda cells: any(key_of(cell) in SHOT_KEYS for cell in cells))
        if table is None or not table.rows:
            raise TextError(1, NO_TABLE)
        return _jobs(table)
    except TextError as error:
        raise FileError(path, error.line, error.cause) from None
