"""The journal: an append-only file of JSON lines from which a run resumes. ``docs/journal.md`` gives the format."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

import filelock

from elf_pl import _checks
from elf_pl.files.text import FileError, MissingFileError, PathLike
from elf_pl.inference.sums.partition import Partition

FORMAT, VERSION = "elf-pl journal", 1
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()


class PlannedCircuit(NamedTuple):
    """One circuit of a round."""

    part: int
    layers: int
    tail: tuple[float, ...]
    shots: int
    seed: int
    flipped: bool
    task: int = 0  # which of the problems that share the round


@dataclass
class Round:
    """A round's circuits, and the patterns of those that came back, by index."""

    circuits: list[PlannedCircuit]
    counts: dict[int, dict[int, int]] = field(default_factory=dict)


@dataclass
class Contents:
    """What a journal holds. ``options`` are those of the latest call; ``size`` counts the bytes of whole lines."""

    problem: dict[str, Any]
    partition: Partition
    options: dict[str, Any]
    rounds: list[Round] = field(default_factory=list)
    size: int = 0


def _partition(fields: dict[str, Any]) -> Partition:
    partition = Partition(**{"mixed_value" if name == "floor" else name: value for name, value in fields.items()})
    _checks.finite("the coefficients", [partition.offset, partition.mixed_value, *partition.coefficients])
    terms = [term for part in (*partition.units, *partition.groups) for term in part]
    if len(partition.names) != len(partition.coefficients) or not set(terms) <= set(range(len(partition.names))):
        raise ValueError("the parts do not match the terms")
    return partition


def _planned_circuit(row: list[Any], parts: int) -> PlannedCircuit:
    part, layers, tail, shots, seed, flipped = row
    if not 0 <= _checks.whole("part", part) < parts or len(tail) % 2 or len(tail) > 2 * _checks.whole("layers", layers):
        raise ValueError("a circuit does not match the header")
    if not all(map(math.isfinite, tail)):
        raise ValueError("an angle is not finite")
    return PlannedCircuit(
        part, layers, tuple(tail), _checks.whole("shots", shots, 1), _checks.whole("seed", seed), bool(flipped)
    )


def _add(contents: Contents, record: dict[str, Any]) -> None:
    partition, rounds = contents.partition, contents.rounds
    if "options" in record:
        contents.options = dict(record["options"])
    elif "circuits" in record and record["round"] == len(rounds):
        rounds.append(
            Round([_planned_circuit(row, len(partition.units) + len(partition.groups)) for row in record["circuits"]])
        )
    elif record["round"] != len(rounds) - 1 or record["circuit"] in rounds[-1].counts or record["circuit"] < 0:
        raise ValueError("the record is out of order or repeated")
    else:
        words = partition.words(rounds[-1].circuits[record["circuit"]].part)
        if any(len(key) != words or key.strip("01") for key in record["counts"]):
            raise ValueError("an outcome does not match its circuit")
        counts = {int(key[::-1], 2): _checks.whole("a count", count) for key, count in record["counts"].items()}
        rounds[-1].counts[record["circuit"]] = counts


def read_journal(path: PathLike) -> Contents | None:
    """Return what a journal holds, or None if not even its header was finished. A torn last line is passed over."""
    try:
        with Path(path).open("rb") as file:
            opening = file.read(len(_OPENING) + 3).removeprefix(b"\xef\xbb\xbf")
            if not _OPENING.startswith(opening[: len(_OPENING)]):
                raise FileError(path, None, "not an elf-pl journal")
            file.seek(0)
            lines = file.read().splitlines(keepends=True)
    except FileNotFoundError:
        raise MissingFileError(path, None, "no such file") from None
    except OSError as error:
        raise FileError(path, None, f"cannot be read: {error.strerror}") from None
    contents, size = None, 0
    for number, line in enumerate(lines, 1):
        try:
            record = json.loads(line) if line.strip() else None
        except ValueError:
            if not line.endswith((b"\n", b"\r")):
                break
            raise FileError(path, number, "damaged: not valid JSON") from None
        try:
            if contents is None and record:
                if record["version"] != VERSION:
                    raise FileError(path, number, f"format version {record['version']} needs a newer elf-pl")
                contents = Contents(dict(record["problem"]), _partition(record["partition"]), dict(record["options"]))
            elif contents and record:
                _add(contents, record)
        except FileError:
            raise
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            raise FileError(path, number, f"damaged: {error!r}") from None
        size += len(line)
    if contents:
        contents.size = size
    return contents


class Journal:
    """A journal that this process alone has open. With no file it keeps nothing."""

    def __init__(self, path: PathLike | None = None, contents: Contents | None = None) -> None:
        self.path, self.contents = path, contents
        self._file: IO[bytes] | None = None

    def _append(self, record: dict[str, Any]) -> None:
        if self.path is None:
            return
        if self._file is None:  # not before the first write, so that a journal that is refused stays untouched
            self._file = Path(self.path).open("a+b")  # noqa: SIM115
            self._file.truncate(self.contents.size if self.contents else 0)
            if self._file.seek(0, os.SEEK_END) and self._file.seek(-1, os.SEEK_END) and self._file.read(1) != b"\n":
                self._file.write(b"\n")
        self._file.write(json.dumps(record).encode() + b"\n")
        self._file.flush()

    def sync(self) -> None:
        """Make what was written survive a power cut too."""
        if self._file:
            os.fsync(self._file.fileno())

    def begin(self, problem: dict[str, Any], partition: Partition, options: dict[str, Any]) -> None:
        if self.contents is None:
            header = {"format": FORMAT, "version": VERSION, "problem": problem, "options": options}
            fields = {"floor" if name == "mixed_value" else name: value for name, value in vars(partition).items()}
            self._append(header | {"partition": fields})
        elif options != self.contents.options:
            self._append({"options": options})

    def write_round(self, number: int, circuits: list[PlannedCircuit]) -> None:
        self._append({"round": number, "circuits": [row[:-1] for row in circuits]})
        self.sync()

    def write_counts(self, number: int, index: int, patterns: dict[int, int], words: int) -> None:
        counts = {format(pattern, f"0{words}b")[::-1]: count for pattern, count in sorted(patterns.items())}
        self._append({"round": number, "circuit": index, "counts": counts})

    def close(self) -> None:
        if self._file:
            self.sync()
            self._file.close()


@contextmanager
def open_journal(path: PathLike | None) -> Iterator[Journal]:
    """Lock a journal and read what it holds so far."""
    if path is None:
        yield Journal()
        return
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"journal must be a file's path, got {path!r}")
    place = Path(path).resolve()
    if not place.parent.is_dir():
        raise FileError(path, None, "its folder does not exist")
    lock = filelock.FileLock(f"{place}.lock", blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise FileError(path, None, "another process is writing this journal") from None
    except OSError as error:
        raise FileError(path, None, f"cannot be written: {error.strerror}") from None
    try:
        journal = Journal(path, read_journal(path) if place.exists() else None)
        try:
            yield journal
        finally:
            journal.close()
    finally:
        lock.release()
