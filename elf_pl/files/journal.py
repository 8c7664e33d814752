"""Writing the journal: an append-only file of JSON lines from which a run resumes."""

import json
import math
import os
from collections.abc import Hashable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import filelock

from elf_pl.files.journal_circuits import row_of
from elf_pl.files.journal_format import PRICES, VERSION, Answer, Contents, Stored, header_line, read_journal
from elf_pl.files.journal_rounds import Round
from elf_pl.files.text import FileError, PathLike, UnwritableFileError
from elf_pl.inference.sums.partition import Partition

TO_RESUME = (
    "What it holds is kept. Make room or allow writing, or copy it elsewhere and give that path; "
    "the same call then resumes"
)


def _unwritable(path: PathLike, error: OSError) -> UnwritableFileError:
    unwritable = UnwritableFileError(path, None, f"cannot be written: {error.strerror}. {TO_RESUME}")
    unwritable.errno = error.errno
    return unwritable


def _key_of(batch: int | None, problem: dict[str, Any], options: dict[str, Any]) -> Hashable:
    return batch, str(problem.get("digest")), str(options.get("seed"))


class Journal:
    """One batch's part of a journal that this process alone has open. With no file it keeps its ``rounds`` alone.

    ``stored`` is what the file holds, and ``contents`` this batch's part of that. ``batch`` is its number in a series.
    Once it has begun, its ``key`` tells it from the batches of any other file too.
    """

    def __init__(
        self,
        path: PathLike | None = None,
        stored: Stored | None = None,
        contents: Contents | None = None,
        batch: int | None = None,
    ) -> None:
        self.path, self.stored, self.contents, self.batch = path, stored or Stored(), contents, batch
        self.rounds = list(contents.rounds) if contents else []
        self.answers = contents.answers if contents else None
        self.key = _key_of(batch, contents.problem, contents.options) if contents else None
        self._file: IO[bytes] | None = None
        self._failure: UnwritableFileError | None = None

    def price(self) -> float:
        """Return what the batch has been billed, or is committed to."""
        return math.fsum(round_.price() for round_ in self.rounds)

    @contextmanager
    def _writing(self, path: PathLike) -> Iterator[None]:
        """After one failure nothing more is written, since the lines that followed a gap would be misread."""
        if self._failure:
            raise self._failure
        try:
            yield
        except OSError as error:
            self._failure = _unwritable(path, error)
            raise self._failure from None

    def open(self) -> None:
        """Cut a torn last line off. This waits until there is work, so that a journal that is refused is untouched."""
        if self.path is None or (self._file and not self._failure):
            return
        with self._writing(self.path):
            self._file = file = Path(self.path).open("a+b")  # noqa: SIM115
            file.truncate(self.stored.size)
            if self.stored.size:
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":
                    file.write(b"\n")
            if self.stored.version < VERSION:
                file.write(json.dumps({"version": VERSION}).encode() + b"\n")
                self.stored.version = VERSION

    def append(self, record: dict[str, Any]) -> None:
        self.open()
        if self.path is None or self._file is None:
            return
        if self.batch is not None:
            record = record | {"batch": self.batch}
        with self._writing(self.path):
            self._file.write(json.dumps(record).encode() + b"\n")
            self._file.flush()
            self.stored.size = self._file.tell()

    def sync(self) -> None:
        """Make what was written survive a power cut too."""
        if self.path is not None and self._file:
            with self._writing(self.path):
                os.fsync(self._file.fileno())

    def begin(self, problem: dict[str, Any], partitions: Sequence[Partition], options: dict[str, Any]) -> None:
        if self.contents is None:
            self.key = _key_of(self.batch, problem, options)
            self.append(header_line(problem, partitions, options))
        elif options != self.contents.options:
            self.append({"options": options})
            self.answers = None

    def write_answers(self, answers: Sequence[Answer]) -> None:
        """End a batch of a series. Its program must be told the very same again, or it would take another path."""
        if self.batch is not None:
            self.append({"answers": answers})

    def write_round(self, round_: Round) -> None:
        number = len(self.rounds)
        self.rounds.append(round_)
        prices = [getattr(round_, name) for name in PRICES]
        rows = list(map(row_of, round_.circuits))
        self.append({"round": number, "circuits": rows, "prices": prices, "unit": round_.unit})
        self.sync()

    def write_note(self, number: int, record: dict[str, Any]) -> None:
        """Write a line about a job. Money depends on it, so it is on the disk before the run goes on."""
        self.append({"round": number} | record)
        self.sync()

    def write_counts(self, number: int, round_: Round, index: int, words: int) -> None:
        if self.path is None:
            return
        patterns = sorted(round_.counts[index].items())
        counts = {format(pattern, f"0{words}b")[::-1]: count for pattern, count in patterns}
        build = {"build": round_.rebuilt[index]} if index in round_.rebuilt else {}
        self.append({"round": number, "circuit": index, "counts": counts} | build)

    def close(self) -> None:
        if self._file is None:
            return
        try:
            if self._failure is None:
                self.sync()
        finally:
            with suppress(OSError):  # from the rest of a line that has failed already
                self._file.close()


def checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"journal must be a file's path, got {path!r}")
    place = Path(path).resolve()
    if not place.parent.is_dir():
        raise FileError(path, None, "its folder does not exist")
    return place


@contextmanager
def locked(path: PathLike) -> Iterator[None]:
    place = checked_path(path)
    lock = filelock.FileLock(f"{place}.lock", blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise FileError(path, None, "another process is writing this journal") from None
    except OSError as error:
        raise _unwritable(path, error) from None
    try:
        yield
    finally:
        lock.release()


def stored_in(path: PathLike) -> Stored:
    return read_journal(path) if Path(path).exists() else Stored()


def _of_one_call(path: PathLike) -> Journal:
    stored = stored_in(path)
    if stored.is_series:
        raise FileError(path, None, "it holds the batches of a device, an estimator or a sampler, not one call")
    return Journal(path, stored, next(iter(stored.batches), None))


def journal_to_read(path: PathLike | None) -> Journal:
    """Return what the journal of one call holds so far. It is not locked, and must not be written."""
    if path is None:
        return Journal()
    checked_path(path)
    return _of_one_call(path)


@contextmanager
def open_journal(path: PathLike | None) -> Iterator[Journal]:
    """Lock the journal of one call, and read what it holds so far."""
    if path is None:
        yield Journal()
        return
    with locked(path), closing(_of_one_call(path)) as journal:
        yield journal
