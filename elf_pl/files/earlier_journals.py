"""The one door for journals of earlier versions: each line becomes today's.

``docs/stored-files.md`` lists them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from elf_pl._trials import Trial, ValueTrial
from elf_pl.files.journal_circuits import CircuitRow
from elf_pl.files.journal_reports import checksum_of_options
from elf_pl.files.journal_rounds import Round

# The first versions that have these:
FOLDS_IN_PLACE, CHECKED_SHOTS, STATED_OPTIONS = 6, 7, 9
UNSTORED_OPTIONS = {"max_price": None, "method": "elf"}  # as they were before they were stored
TAKEN_AS_STATED = ("confidence", "max_layers", "max_rounds", "max_queries", "max_price", "angles", "method", "noise")


@dataclass(frozen=True)
class EchoTrial(Trial):
    """Folds of the whole prep, with no prep before them. Its shots count toward the bill, and no model reads them."""

    role = "echo"
    folds: int = 1
    start: int = 0

    @property
    def scale(self) -> float:
        return 2.0 * self.folds


def _retired(build: int) -> int:
    """Folds of the whole prep have a gain of their own. A build that no circuit has today keeps their counts apart."""
    return -1 - build


def _folded_in_place(row: CircuitRow) -> CircuitRow:
    if row.role == "value":
        row = row._replace(role=ValueTrial.role, repeats=2 * (2 * row.repeats + 1))
    return row._replace(build=_retired(row.build)) if row.role else row


def as_today(line: dict[str, Any], version: int, options: dict[str, Any], rounds: list[Round]) -> Iterator[Any]:
    """Yield the lines that one stands for. ``options`` and ``rounds`` are those of its batch so far."""
    if "partition" in line:
        line["partitions"] = [line["partition"]]
    if "options" in line:
        line["options"] = UNSTORED_OPTIONS | line["options"]
    if "problem" in line:
        line["problem"].setdefault("noise model", None)
        line.setdefault("digests", [line["problem"].get("digest", "")] if len(line["partitions"]) == 1 else [])
    if "circuits" in line and version < FOLDS_IN_PLACE:
        line["circuits"] = [list(_folded_in_place(CircuitRow(*row))) for row in line["circuits"]]
    if "answers" in line:
        told = enumerate(line["answers"])
        line["reports"] = {task: [answer, checksum_of_options(options, task)] for task, answer in told}
    if "counts" in line and "build" in line:
        is_retired = rounds[-1].circuits[line["circuit"]].execution.build < 0
        build = _retired(line["build"]) if is_retired else line["build"]
        yield {"round": line["round"], "rebuilt": [line["circuit"]], "build": build}
    yield line


def withdraw_retired_circuits(rounds: list[Round]) -> None:
    """Those that were planned and not sent can no longer be built."""
    for round_ in rounds:
        round_.withdrawn.update(index for index in round_.unsent if round_.circuits[index].execution.build < 0)


def stated_among(options: dict[str, Any], is_series: bool) -> dict[str, Any]:
    """Return those of the last call's options that hold. A front end's own precision is not among them."""
    stated = {name: options[name] for name in TAKEN_AS_STATED if options.get(name) is not None}
    return stated if is_series else stated | {"precision": options.get("precision")}
