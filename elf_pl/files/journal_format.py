"""What a journal holds, and reading it. ``docs/stored-files.md`` gives the format."""

import dataclasses
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

import msgspec

from elf_pl._checks import Amount, Count, Positive, Whole
from elf_pl._counts import MOST_SHOTS, checked_counts
from elf_pl._trials import AngleTrial, CopyTrial, TwinTrial
from elf_pl.files import earlier_journals as earlier
from elf_pl.files.journal_circuits import Address, CircuitRow, circuit_of
from elf_pl.files.journal_programs import SentProgram, check_program
from elf_pl.files.journal_reports import Report
from elf_pl.files.journal_rounds import Round
from elf_pl.files.text import BYTE_ORDER_MARK, FileError, PathLike, opened, refusing_damage
from elf_pl.inference.device.zz_angles import SentBond
from elf_pl.inference.experiment import PatchRecord
from elf_pl.inference.sums.partition import ElfPart, Partition

FORMAT, VERSION = "elf-pl journal", 11
PRICES = ("round_price", "circuit_price", "job_price")
_OF_A_PLAN, _INDICES = (
    {"unit", "time", "qubits", "patches", "alone", "angles"},
    ("indices", "withdrawn", "rebuilt"),
)  # keys of lines
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()

Programs = dict[Address, dict[int, SentProgram]]


class Line(TypedDict, total=False):
    """The keys whose values are checked, in any line. The rest are plain text."""

    batch: Whole
    problem: dict[str, Any]
    options: dict[str, Any]
    stated: dict[str, Any]
    digests: list[str]
    partitions: list[Partition]
    program: SentProgram
    build: int
    parts: list[Address]
    circuits: list[CircuitRow]
    prices: list[Amount]
    unit: str
    time: str | None
    qubits: dict[int, list[Whole | str]]
    patches: dict[int, dict[int, PatchRecord]]
    alone: list[Whole]
    angles: list[list[SentBond]]
    circuit: Whole
    bits: Count
    indices: list[Whole]
    withdrawn: list[Whole]
    rebuilt: list[Whole]
    cap: Positive
    usage: Amount | None
    reports: dict[int, Report]


def joint_digest(digests: Sequence[str]) -> str:
    return digests[0] if len(digests) == 1 else hashlib.sha256(" ".join(digests).encode()).hexdigest()


@dataclass
class Contents:
    """One batch of problems, which later calls may have added to. A *task* is one of them, by its number.

    Attributes:
        options: those of the latest call.
        digests: of each task. It is empty if the journal has only that of all together, in ``problem``.
        joined: the number of rounds before each task was added.
        reports: how the last call ended for each task, if it has had no round since.
        programs: what was sent for each part, by its build. The latest comes last.
    """

    problem: dict[str, Any]
    partitions: list[Partition] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    digests: list[str] = field(default_factory=list)
    joined: list[int] = field(default_factory=list)
    rounds: list[Round] = field(default_factory=list)
    reports: dict[int, Report] = field(default_factory=dict)
    programs: Programs = field(default_factory=dict)

    def digests_given(self, asked: Sequence[str]) -> list[str]:
        """Return the tasks' digests. That of all together gives them away if they are ``asked`` for in a row."""
        count, whole = len(self.partitions), self.problem.get("digest")
        in_a_row = (list(asked[start : start + count]) for start in range(len(asked) - count + 1))
        return self.digests or next((digests for digests in in_a_row if joint_digest(digests) == whole), [])


@dataclass
class Stored:
    """What a journal holds: one call's batch, or those of a series.

    ``size`` counts the bytes of whole lines. ``stated`` are the options that hold until a call states others.
    """

    batches: list[Contents] = field(default_factory=list)
    is_series: bool = False
    version: int = VERSION
    size: int = 0
    stated: dict[str, Any] = field(default_factory=dict)


def _fields_of(partition: Partition) -> dict[str, Any]:
    fields = {own.name: getattr(partition, own.name) for own in dataclasses.fields(partition)}
    fields["folded"] = [vars(layout) for layout in partition.folded]
    return {"floor" if name == "mixed_value" else name: value for name, value in fields.items()}


def problems_line(digests: Sequence[str], added: Sequence[Partition], options: dict[str, Any]) -> dict[str, Any]:
    """Return the line that adds problems. It has the digests of the earlier ones too."""
    return {"options": options, "digests": list(digests), "partitions": list(map(_fields_of, added))}


def header_line(problem: dict[str, Any], problems: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, "version": VERSION, "problem": problem, **problems}


def put_last(programs: dict[int, SentProgram], build: int, sent: SentProgram) -> None:
    programs.pop(build, None)
    programs[build] = sent


def _typed(line: dict[str, Any]) -> dict[str, Any]:
    """Return a line with records in the place of its plain data."""
    for fields in line.get("partitions", ()):
        fields["mixed_value"] = fields.pop("floor", 0.0)
    if "program" in line:
        fields = line["program"]
        line["program"] = fields, fields["choices"], fields["names"], fields.get("patches", ())
    return line | msgspec.convert(line, Line, strict=False, str_keys=True)


def _check_partition(partition: Partition) -> None:
    for layout in partition.folded:
        supports = [product.support for own in layout.products for product in own]
        if len(layout.products) != len(layout.terms) or max(supports, default=0) >> layout.bits:
            raise ValueError("a folded group does not match its terms")
        if (own := layout.carried) and {len(own.misreadings), len(own.readout_shots)} != {2 * layout.bits}:
            raise ValueError("a folded group does not match its readout")
    if partition.outcome and partition.outcome.pattern >> partition.outcome.bits:
        raise ValueError("an outcome does not match its bits")
    if partition.folded and len(partition.layer_gates) != len(partition.units):
        raise ValueError("the units do not match their gates")
    if len(partition.part_digests) not in (0, len(partition.parts)):
        raise ValueError("the digests of the circuits do not match the parts")
    if len(partition.turnings) not in (0, len(partition.parts)) or any(
        min(own) < 0 or bool(own.angle) != bool(own.gates) for own in partition.turnings
    ):
        raise ValueError("the ZZ gates do not match the parts")
    terms = {term for part in partition.parts for term in part.terms}
    if len(partition.names) != len(partition.coefficients) or not terms <= set(range(len(partition.names))):
        raise ValueError("the parts do not match the terms")
    if partition.is_one_unit and not partition.parts_of(ElfPart)[0].scale:
        raise ValueError("the observable's coefficient is 0")


def _add_problems(contents: Contents, line: dict[str, Any]) -> None:
    for partition in line["partitions"]:
        _check_partition(partition)
    contents.partitions += line["partitions"]
    contents.joined += [len(contents.rounds)] * len(line["partitions"])
    contents.options, contents.digests = line["options"], line["digests"]
    if not contents.partitions or len(contents.digests) not in (0, len(contents.partitions)):
        raise ValueError("the digests do not match the observables")


def _add_program(contents: Contents, line: dict[str, Any]) -> None:
    check_program(line["program"])
    for address in line["parts"]:
        if address.part >= len(contents.partitions[address.task].parts):
            raise ValueError("a program does not match the header")
        put_last(contents.programs.setdefault(address, {}), line["build"], line["program"])


def _add_round(contents: Contents, line: dict[str, Any]) -> None:
    circuits = [circuit_of(row, contents.problem.get("scheme", ""), contents.partitions) for row in line["circuits"]]
    fields = dict(zip(PRICES, line.get("prices", ()))) | {key: line[key] for key in line.keys() & _OF_A_PLAN}
    contents.rounds.append(Round(circuits, **fields))
    contents.rounds[-1].check()
    for task in contents.rounds[-1].tasks:
        contents.reports.pop(task, None)


def _add_counts(contents: Contents, line: dict[str, Any], version: int) -> None:
    round_, index = contents.rounds[-1], line["circuit"]
    (task, part), design, shots, *_ = round_.circuits[index]
    bits = contents.partitions[task].parts[part].outcome_bits(design)
    if isinstance(design, AngleTrial):
        bits = len(round_.angles[design.layer])
    if "bits" in line and isinstance(design, TwinTrial | CopyTrial):
        bits = round_.bits[index] = line["bits"]
    counts = checked_counts(line["counts"], bits, shots if version >= earlier.CHECKED_SHOTS else MOST_SHOTS)
    round_.counts[index] = {int(key[::-1], 2): count for key, count in counts.items()}


def _add(contents: Contents, line: dict[str, Any], version: int) -> None:
    rounds = contents.rounds
    if "reports" in line:
        for task, report in line["reports"].items():
            if task not in range(len(contents.partitions)) or report.answer.low > report.answer.high:
                raise ValueError("the reports do not match the observables")
        contents.reports |= line["reports"]
    elif "partitions" in line:
        _add_problems(contents, line)
    elif "program" in line:
        _add_program(contents, line)
    elif "options" in line:
        contents.options = line["options"]
    elif "circuits" in line and line["round"] == len(rounds):
        _add_round(contents, line)
    elif line["round"] != len(rounds) - 1 or line.get("circuit") in rounds[-1].counts:
        raise ValueError("the record is out of order or repeated")
    elif "counts" in line:
        _add_counts(contents, line, version)
    elif any(index >= len(rounds[-1].circuits) for key in _INDICES for index in line.get(key, ())):
        raise ValueError("a job does not match its round")
    else:
        rounds[-1].note(line)


def _take(stored: Stored, line: dict[str, Any]) -> None:
    """Take in one line. Each line of a series names its batch."""
    batches = stored.batches
    if not batches:
        stored.is_series = "batch" in line
    stored.version, stored.stated = line.get("version", stored.version), dict(line.get("stated", stored.stated))
    if batches and line.keys() <= {"version", "stated"}:
        return
    batch = line["batch"] if stored.is_series else 0
    if "format" in line and batch != len(batches):
        raise ValueError("the record is out of order or repeated")
    if "format" in line:
        batches.append(Contents(line["problem"]))
    contents, is_today = batches[batch], stored.version == VERSION
    for own in [line] if is_today else earlier.as_today(line, stored.version, contents.options, contents.rounds):
        _add(contents, _typed(own), stored.version)


def is_journal(path: PathLike) -> bool:
    """Tell whether a file opens as a journal does, as far as it goes."""
    opening = opened(path, len(BYTE_ORDER_MARK + _OPENING)).removeprefix(BYTE_ORDER_MARK)
    return _OPENING.startswith(opening[: len(_OPENING)])


def read_journal(path: PathLike) -> Stored:
    """Return what a journal holds: no batch, if not even its header was finished. A torn last line is passed over."""
    if not is_journal(path):
        raise FileError(path, None, "not an elf-pl journal")
    stored = Stored()
    for number, text in enumerate(opened(path).splitlines(keepends=True), 1):
        try:
            line = msgspec.json.decode(text.removeprefix(BYTE_ORDER_MARK).strip() or b"{}", type=dict)
        except (ValueError, RecursionError) as error:
            if not text.endswith((b"\n", b"\r")):
                break
            raise FileError(path, number, f"damaged: {error}") from None
        if line.get("version", VERSION) not in range(1, VERSION + 1):
            raise FileError(path, number, f"format version {line['version']} needs a newer elf-pl")
        with refusing_damage(path, number):
            if line:
                _take(stored, line)
        stored.size += len(text)
    for contents in stored.batches:
        earlier.withdraw_retired_circuits(contents.rounds)
    if stored.batches and stored.version < earlier.STATED_OPTIONS:
        stored.stated = earlier.stated_among(stored.batches[-1].options, stored.is_series)
    return stored
