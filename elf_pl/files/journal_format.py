"""What a journal holds, and reading it in any version. ``docs/journal.md`` gives the format."""

import dataclasses
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from elf_pl import _checks
from elf_pl._counts import MOST_SHOTS, checked_counts
from elf_pl._trials import CopyTrial, TwinTrial
from elf_pl.files.journal_circuits import Address, circuit_of
from elf_pl.files.journal_programs import SentProgram, sent_program_in
from elf_pl.files.journal_reports import Answer, Report, answer_in, report_in
from elf_pl.files.journal_rounds import Round
from elf_pl.files.text import FileError, MissingFileError, PathLike
from elf_pl.inference.folding.layout import Layout, Product
from elf_pl.inference.sums.partition import ElfPart, Outcome, Partition

FORMAT, VERSION = "elf-pl journal", 9
CHECKED_SHOTS = 7  # earlier versions stored counts that add up to more than was asked, if a backend gave those
EARLIER_OPTIONS = {"max_price": None, "method": "elf"}  # as they were in the versions that do not store them
STATED_OPTIONS = 9  # before this version, these of the last call's options are taken as stated:
EARLIER_STATED = ("confidence", "max_layers", "max_rounds", "max_queries", "max_price", "angles", "method", "noise")
PRICES = ("round_price", "circuit_price", "job_price")
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()

Programs = dict[Address, dict[int, SentProgram]]


@dataclass
class Contents:
    """One batch of problems, which later calls may have added to. A *task* is one of them, by its number.

    Attributes:
        options: those of the latest call.
        digests: of each task. A journal before version 8 has only that of all together, in ``problem``.
        joined: the number of rounds before each task was added.
        reports: how the last call ended for each task, if it has had no round since.
        programs: what was sent for each part, by its build. The latest comes last.
        answers: what a series was told, in versions 5 to 7.
    """

    problem: dict[str, Any]
    partitions: list[Partition]
    options: dict[str, Any]
    digests: list[str] = field(default_factory=list)
    joined: list[int] = field(default_factory=list)
    rounds: list[Round] = field(default_factory=list)
    reports: dict[int, Report] = field(default_factory=dict)
    programs: Programs = field(default_factory=dict)
    answers: list[Answer] | None = None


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


def _outcome(row: list[Any]) -> Outcome:
    pattern, bits = row
    if _checks.whole("a pattern", pattern) >> _checks.whole("bits", bits, 1):
        raise ValueError("an outcome does not match its bits")
    return Outcome(pattern, bits)


def _layout(fields: dict[str, Any]) -> Layout:
    stored = Layout(**fields)
    layout = replace(stored, products=[[Product._make(row) for row in own] for own in stored.products])
    products = [product for own in layout.products for product in own]
    for name in ("bits", "wires", "sharers"):
        _checks.whole(name, fields[name], 1)
    masks = [mask for row in (*layout.words, *(product[1:] for product in products)) for mask in row]
    for number in (layout.pairs, layout.gates, layout.layers, *masks):
        _checks.whole("a count or a mask", number)
    _checks.finite("the coefficients", [product.coefficient for product in products])
    _checks.positive("the gates met and their error", min(layout.gates_met + 1, layout.gate_error or 1))
    if min(_checks.finite("the gates on a wire", [layout.own_gates, layout.twin_gates])) < 0:
        raise ValueError("the gates on a wire are negative")
    if len(layout.products) != len(layout.terms) or any(product.support >> layout.bits for product in products):
        raise ValueError("a folded group does not match its terms")
    return layout


def _partition(fields: dict[str, Any]) -> Partition:
    fields = fields | {"folded": [_layout(own) for own in fields.get("folded", ())]}
    if fields.get("outcome") is not None:
        fields["outcome"] = _outcome(fields["outcome"])
    partition = Partition(**{"mixed_value" if name == "floor" else name: value for name, value in fields.items()})
    if partition.folded and len(partition.layer_gates) != len(partition.units):
        raise ValueError("the units do not match their gates")
    _checks.finite("the coefficients", [partition.offset, partition.mixed_value, *partition.coefficients])
    terms = [term for part in partition.parts for term in part.terms]
    if len(partition.names) != len(partition.coefficients) or not set(terms) <= set(range(len(partition.names))):
        raise ValueError("the parts do not match the terms")
    if partition.is_one_unit and not partition.parts_of(ElfPart)[0].scale:
        raise ValueError("the observable's coefficient is 0")
    return partition


def _add_counts(round_: Round, record: dict[str, Any], partitions: list[Partition], version: int) -> None:
    index = record["circuit"]
    if index in round_.counts or index < 0:
        raise ValueError("the record is out of order or repeated")
    circuit = round_.circuits[index]
    words = partitions[circuit.payer.task].parts[circuit.payer.part].outcome_bits(circuit.design)
    if "bits" in record and isinstance(circuit.design, TwinTrial | CopyTrial):
        words = round_.bits[index] = _checks.whole("bits", record["bits"], 1)
    counts = checked_counts(record["counts"], words, circuit.shots if version >= CHECKED_SHOTS else MOST_SHOTS)
    round_.counts[index] = {int(key[::-1], 2): count for key, count in counts.items()}
    if "build" in record:
        round_.rebuilt[index] = _checks.whole("build", record["build"])


def _add_problems(contents: Contents, record: dict[str, Any]) -> None:
    contents.partitions += map(_partition, record["partitions"])
    contents.joined += [len(contents.rounds)] * len(record["partitions"])
    contents.options, contents.digests = EARLIER_OPTIONS | record["options"], list(map(str, record.get("digests", ())))
    if "digests" in record and len(contents.digests) != len(contents.partitions):
        raise ValueError("the digests do not match the observables")


def _add_program(contents: Contents, record: dict[str, Any]) -> None:
    sent, build = sent_program_in(record["program"]), _checks.whole("build", record["build"])
    for task, part in record["parts"]:
        if _checks.whole("part", part) >= len(contents.partitions[_checks.whole("observable", task)].parts):
            raise ValueError("a program does not match the header")
        put_last(contents.programs.setdefault(Address(task, part), {}), build, sent)


def put_last(programs: dict[int, SentProgram], build: int, sent: SentProgram) -> None:
    programs.pop(build, None)
    programs[build] = sent


def _qubit(name: Any) -> int | str:
    return name if isinstance(name, str) else _checks.whole("a qubit", name)


def _round(contents: Contents, record: dict[str, Any]) -> Round:
    scheme = contents.problem.get("scheme", "")
    circuits = [circuit_of(row, scheme, contents.partitions) for row in record["circuits"]]
    prices = _checks.finite("prices", record.get("prices", [0, 0])).tolist()
    if min(prices) < 0:
        raise ValueError("a price is negative")
    qubits = {int(task): list(map(_qubit, own)) for task, own in record.get("qubits", {}).items()}
    time = record.get("time") and str(record["time"])
    return Round(circuits, **dict(zip(PRICES, prices)), unit=str(record.get("unit", "")), time=time, qubits=qubits)


def _add(contents: Contents, record: dict[str, Any], version: int) -> None:
    rounds, contents.answers = contents.rounds, None  # answers stand only as a batch's last line
    if "answers" in record:
        if len(record["answers"]) != len(contents.partitions):
            raise ValueError("the answers do not match the observables")
        contents.answers = list(map(answer_in, record["answers"]))
    elif "reports" in record:
        contents.reports |= {int(task): report_in(row) for task, row in record["reports"].items()}
        if not contents.reports.keys() <= set(range(len(contents.partitions))):
            raise ValueError("the reports do not match the observables")
    elif "partitions" in record:
        _add_problems(contents, record)
    elif "program" in record:
        _add_program(contents, record)
    elif "options" in record:
        contents.options = EARLIER_OPTIONS | record["options"]
    elif "circuits" in record and record["round"] == len(rounds):
        rounds.append(_round(contents, record))
        for task in rounds[-1].tasks:
            contents.reports.pop(task, None)
    elif record["round"] != len(rounds) - 1:
        raise ValueError("the record is out of order or repeated")
    elif "counts" in record:
        _add_counts(rounds[-1], record, contents.partitions, version)
    else:
        rounds[-1].note(record)


def _header(record: dict[str, Any]) -> Contents:
    if record["version"] == 1:
        record = record | {"partitions": [record["partition"]]}
    if not record["partitions"]:
        raise ValueError("there is no observable")
    contents = Contents(dict(record["problem"]), [], {})
    _add_problems(contents, record)
    return contents


def _take(stored: Stored, record: dict[str, Any]) -> None:
    """Take in one line. Each line of a series names its batch."""
    batches = stored.batches
    if not batches:
        stored.is_series = "batch" in record
    stored.version, stored.stated = record.get("version", stored.version), dict(record.get("stated", stored.stated))
    if batches and record.keys() <= {"version", "stated"}:
        return
    batch = _checks.whole("batch", record["batch"]) if stored.is_series else 0
    if "format" not in record:
        _add(batches[batch], record, stored.version)
    elif batch == len(batches):
        batches.append(_header(record))
    else:
        raise ValueError("the record is out of order or repeated")


def _as_stated(stored: Stored) -> dict[str, Any]:
    """An earlier version does not say which options were stated. A front end's own precision is not among them."""
    options = stored.batches[-1].options
    stated = {name: options[name] for name in EARLIER_STATED if options.get(name) is not None}
    return stated if stored.is_series else stated | {"precision": options.get("precision")}


def _lines(path: PathLike) -> list[bytes] | None:
    """Return a file's lines, or None if it does not open as a journal does."""
    try:
        with Path(path).open("rb") as file:
            opening = file.read(len(_OPENING) + 3).removeprefix(b"\xef\xbb\xbf")
            file.seek(0)
            return file.read().splitlines(keepends=True) if _OPENING.startswith(opening[: len(_OPENING)]) else None
    except FileNotFoundError:
        raise MissingFileError(path, None, "no such file") from None
    except OSError as error:
        raise FileError(path, None, f"cannot be read: {error.strerror}") from None


def is_journal(path: PathLike) -> bool:
    return _lines(path) is not None


def read_journal(path: PathLike) -> Stored:
    """Return what a journal holds: no batch, if not even its header was finished. A torn last line is passed over."""
    if (lines := _lines(path)) is None:
        raise FileError(path, None, "not an elf-pl journal")
    stored = Stored()
    for number, line in enumerate(lines, 1):
        try:
            record = json.loads(line) if line.strip() else None
        except ValueError:
            if not line.endswith((b"\n", b"\r")):
                break
            raise FileError(path, number, "damaged: not valid JSON") from None
        except RecursionError:
            raise FileError(path, number, "damaged: the JSON nests too deeply") from None
        try:
            if record and "version" in record and record["version"] not in range(1, VERSION + 1):
                raise FileError(path, number, f"format version {record['version']} needs a newer elf-pl")
            if record:
                _take(stored, record)
        except FileError:
            raise
        except (TypeError, ValueError) as error:
            raise FileError(path, number, f"damaged: {error}") from None
        except (ArithmeticError, AttributeError, LookupError, RecursionError) as error:
            raise FileError(path, number, f"damaged: {error!r}") from None
        stored.size += len(line)
    if stored.batches and stored.version < STATED_OPTIONS:
        stored.stated = _as_stated(stored)
    return stored
