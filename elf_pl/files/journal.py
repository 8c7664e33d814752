"""Writing the journal: an append-only file of JSON lines from which a run resumes."""

import json
import math
import os
import secrets
import time
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import filelock
import platformdirs

from elf_pl.files.journal_circuits import Address, row_of
from elf_pl.files.journal_format import (
    PRICES,
    VERSION,
    Contents,
    Programs,
    Stored,
    header_line,
    problems_line,
    put_last,
    read_journal,
)
from elf_pl.files.journal_programs import SentProgram, fields_of
from elf_pl.files.journal_reports import Report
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
    Once it has begun, its ``key`` tells it from the batches of any other file too. The call's problems are its tasks
    of the numbers in ``places``, which are none of those that are ``taken`` by other calls of a series.
    One that ``is_automatic`` was made for a call that named none.
    """

    def __init__(
        self,
        path: PathLike | None = None,
        stored: Stored | None = None,
        contents: Contents | None = None,
        batch: int | None = None,
        is_automatic: bool = False,
    ) -> None:
        self.is_automatic = is_automatic
        self.path, self.stored, self.contents, self.batch = path, stored or Stored(), contents, batch
        self.rounds = list(contents.rounds) if contents else []
        self.programs: Programs = contents.programs if contents else {}
        self.key = _key_of(batch, contents.problem, contents.options) if contents else None
        self.places: Sequence[int] = ()
        self.taken: Collection[int] = ()
        self._file: IO[bytes] | None = None
        self._failure: UnwritableFileError | None = None

    def price(self) -> float:
        """Return what the batch has been billed, or is committed to."""
        return math.fsum(round_.price() for round_ in self.rounds)

    def held(self) -> float:
        """Return how much more than that its jobs under way may be billed."""
        return math.fsum(round_.held() for round_ in self.rounds[-1:])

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
                file.write(json.dumps({"version": VERSION, "stated": self.stored.stated}).encode() + b"\n")
                self.stored.version = VERSION

    def append(self, record: dict[str, Any]) -> None:
        self._write(record if self.batch is None else record | {"batch": self.batch})

    def _write(self, record: dict[str, Any]) -> None:
        self.open()
        if self.path is None or self._file is None:
            return
        with self._writing(self.path):
            self._file.write(json.dumps(record).encode() + b"\n")
            self._file.flush()
            self.stored.size = self._file.tell()

    def sync(self) -> None:
        """Make what was written survive a power cut too."""
        if self.path is not None and self._file:
            with self._writing(self.path):
                os.fsync(self._file.fileno())

    def state(self, stated: dict[str, Any]) -> None:
        """Take the options that hold from now on. A new or an older file gets them with its next line."""
        is_new, self.stored.stated = stated != self.stored.stated, stated
        if is_new and self.contents is not None and self.is_current:
            with suppress(UnwritableFileError):  # what it holds can still be read, and nothing more is bought
                self._write({"stated": stated})

    def begin(
        self, problem: dict[str, Any], digests: Sequence[str], added: Sequence[Partition], options: dict[str, Any]
    ) -> None:
        """Write what is new in a call. ``digests`` are those of all tasks, with the ``added`` ones last."""
        problems = problems_line(digests, added, options)
        if self.contents is None:
            self.key = _key_of(self.batch, problem, options)
            self.append(header_line(problem, problems) | {"stated": self.stored.stated})
        elif added or options != self.contents.options:
            self.append(problems if added or not self.contents.digests else {"options": options})
        elif self.batch is None and not self.contents.digests:
            with suppress(UnwritableFileError):  # with each problem's digest, it serves any part of them
                self.append(problems)

    @property
    def is_current(self) -> bool:
        """Whether a further line leaves the file readable by every release that reads it now."""
        return self.path is not None and self.stored.version == VERSION

    def write_reports(self, reports: Mapping[int, Report]) -> None:
        """End a call. A program must be told the very same again, or it would take another path."""
        if reports:
            self.append({"reports": reports})

    def write_program(self, parts: Sequence[Address], build: int, sent: SentProgram) -> None:
        """Record what some parts' circuits are made of, before the first of those is sent."""
        for address in parts:
            put_last(self.programs.setdefault(address, {}), build, sent)
        self.append({"program": fields_of(sent), "build": build, "parts": parts})

    def write_round(self, round_: Round) -> None:
        number = len(self.rounds)
        self.rounds.append(round_)
        prices = [getattr(round_, name) for name in PRICES]
        places = {name: own for name in ("qubits", "patches", "alone", "angles") if (own := getattr(round_, name))}
        rows = list(map(row_of, round_.circuits))
        self.append(
            {"round": number, "circuits": rows, "prices": prices, "unit": round_.unit, "time": round_.time} | places
        )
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
        bits = {"bits": round_.bits[index]} if index in round_.bits else {}
        self.append({"round": number, "circuit": index, "counts": counts} | bits)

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


def new_journal_path() -> Path:
    """Return a place in the user's data folder. Its name sorts by the time."""
    folder = platformdirs.user_data_path("elf-pl", appauthor=False) / "journals"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"cannot be made: {error.strerror}. A paid run needs a journal, so pass journal="
        raise UnwritableFileError(folder, None, cause) from None
    return folder / f"{time.strftime('%Y-%m-%d-%H%M%S')}-{secrets.token_hex(3)}.journal"


@contextmanager
def naming_itself(journal: Journal) -> Iterator[None]:
    """Add to any error where the counts are."""
    try:
        yield
    except BaseException as error:
        # Whoever named the journal needs no such note after Ctrl-C, or on an error about that very file.
        is_of_use = journal.is_automatic or (isinstance(error, Exception) and not isinstance(error, FileError))
        if journal.path and (journal.rounds or journal.batch) and is_of_use:
            call = "the same call, with that file as journal=," if journal.is_automatic else "the same call"
            error.add_note(f"The counts so far are in {journal.path}; {call} resumes.")
        raise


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
def open_journal(path: PathLike | None, is_needed: bool = False) -> Iterator[Journal]:
    """Lock the journal of one call, and read what it holds so far. If one ``is_needed`` and none named, make one."""
    if path is None and not is_needed:
        yield Journal()
        return
    place = new_journal_path() if path is None else path
    with locked(place), closing(_of_one_call(place)) as journal:
        journal.is_automatic = path is None
        yield journal
