"""A benchmark's tables: printed as they are measured, stored in ``results/``, and written into the manual."""

import datetime
import io
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import elf_pl as elf
from benchmarks.figures import Figure
from benchmarks.runs import QUICK, ROOT

RESULTS, PAGE, IMAGES = ROOT / "benchmarks/results", ROOT / "docs/benchmarks.md", ROOT / "docs/images"
# On the page, a comment names the section and the table that follows it. It may pick columns by their numbers, from 1.
MARKED_TABLE = re.compile(
    r"^(<!-- (?P<section>\w+\.\w+): (?P<table>.+?)(?: \((?P<columns>[\d,]+)\))? -->\n)(?:\n(?:\|.*\n)+)?", re.M
)
STORED_DIGITS = 6

Cells = Mapping[str, Any]  # by the column's heading: a label, a number or a Figure
Row = tuple[str, Cells]  # with the name of its table
Section = Callable[[], Iterable[Row]]
Tables = dict[str, list[dict[str, str | Figure]]]


def _cell(value: Any) -> str | Figure:
    if isinstance(value, str | Figure):
        return value
    return Figure(value.item() if isinstance(value, np.generic) else value)


def _with_verdict(cell: str | Figure) -> str:
    if isinstance(cell, str) or not cell.target or QUICK:
        return str(cell)
    return f"{cell} ({cell.target}: {'MISSED' if cell.misses_its_target else 'met'})"


def measure(section: Section) -> Tables:
    """Run a section, and print each row as it comes."""
    print(f"## {section.__module__.rpartition('.')[2]} {section.__name__}", flush=True)
    tables: Tables = defaultdict(list)
    for table, cells in section():
        row = {heading: _cell(value) for heading, value in cells.items()}
        tables[table].append(row)
        print(f"{table} | " + " | ".join(f"{name}: {_with_verdict(cell)}" for name, cell in row.items()), flush=True)
    return dict(tables)


def chosen(names: Sequence[str], known: Sequence[Section]) -> list[Section]:
    """Return the named sections, or all of them."""
    by_name = {section.__name__: section for section in known}
    if unknown := [name for name in names if name not in by_name]:
        raise SystemExit(f"there is no section {unknown[0]!r}; choose from {', '.join(by_name)}")
    return [by_name[name] for name in names or by_name]


def _stored_cell(cell: str | Figure) -> Any:
    if isinstance(cell, str):
        return cell
    fields = {name: value for name, value in cell._asdict().items() if value not in (None, "")}
    return {name: float(f"{own:.{STORED_DIGITS}g}") if isinstance(own, float) else own for name, own in fields.items()}


def store(name: str, tables: Tables, minutes: float | None = None, folder: Path = RESULTS) -> None:
    """Write a section's file, with one line for each row."""
    origin = f"measured on {datetime.date.today()}, with version {elf.__version__}"
    origin += "" if minutes is None else f", in {minutes:.1f} minutes"
    blocks = []
    for table, rows in tables.items():
        stored = ({heading: _stored_cell(cell) for heading, cell in row.items()} for row in rows)
        lines = ",\n".join(f"  {json.dumps(row, ensure_ascii=False)}" for row in stored)
        blocks.append(f" {json.dumps(table)}: [\n{lines}\n ]")
    text = f'{{"origin": {json.dumps(origin)}, "tables": {{\n' + ",\n".join(blocks) + "\n}}\n"
    (folder / f"{name}.json").write_text(text, encoding="utf-8")


def stored(name: str, folder: Path = RESULTS) -> Tables:
    def row_of(cells: Cells) -> dict[str, str | Figure]:
        return {heading: cell if isinstance(cell, str) else Figure(**cell) for heading, cell in cells.items()}

    tables = json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))["tables"]
    return {table: list(map(row_of, rows)) for table, rows in tables.items()}


def markdown(rows: Sequence[Cells], columns: Sequence[int] = ()) -> str:
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    headings = [headings[column - 1] for column in columns] or headings
    lines = [" | ".join(headings), *(" | ".join(str(row.get(heading, "")) for heading in headings) for row in rows)]
    head, *body = (f"| {line} |\n" for line in lines)
    return head + "|---" * len(headings) + "|\n" + "".join(body)


def with_stored_tables(page: str, folder: Path = RESULTS) -> str:
    """Return a page in which each marked table is as it is stored."""

    def table(mark: re.Match[str]) -> str:
        columns = list(map(int, mark["columns"].split(","))) if mark["columns"] else []
        return mark[1] + "\n" + markdown(stored(mark["section"], folder)[mark["table"]], columns)

    return MARKED_TABLE.sub(table, page)


def save_picture(figure: Any, name: str) -> None:
    figure.savefig(io.BytesIO() if QUICK else IMAGES / name, dpi=110)
