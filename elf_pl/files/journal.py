"""Writing the journal: an append-only file of JSON lines from which a run resumes."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import filelock

from elf_pl.files.journal_format import FORMAT, PRICES, VERSION, Contents, partition_fields, read_journal
from elf_pl.files.journal_rounds import Round
from elf_pl.files.text import FileError, PathLike
from elf_pl.inference.sums.partition import Partition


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
            if self.contents and self.contents.version < VERSION:
                self._append({"version": VERSION})
        self._file.write(json.dumps(record).encode() + b"\n")
        self._file.flush()

    def sync(self) -> None:
        """Make what was written survive a power cut too."""
        if self._file:
            os.fsync(self._file.fileno())

    def begin(self, problem: dict[str, Any], partitions: Sequence[Partition], options: dict[str, Any]) -> None:
        if self.contents is None:
            header = {"format": FORMAT, "version": VERSION, "problem": problem, "options": options}
            self._append(header | {"partitions": list(map(partition_fields, partitions))})
        elif options != self.contents.options:
            self._append({"options": options})

    def write_round(self, number: int, round_: Round) -> None:
        prices = [getattr(round_, name) for name in PRICES]
        self._append({"round": number, "circuits": round_.circuits, "prices": prices, "unit": round_.unit})
        self.sync()

    def write_note(self, number: int, record: dict[str, Any]) -> None:
        """Write a line about a job. Money depends on it, so it is on the disk before the run goes on."""
        self._append({"round": number} | record)
        self.sync()

    def write_counts(self, number: int, round_: Round, index: int, words: int) -> None:
        if self.path is None:
            return
        patterns = sorted(round_.counts[index].items())
        counts = {format(pattern, f"0{words}b")[::-1]: count for pattern, count in patterns}
        build = {"build": round_.rebuilt[index]} if index in round_.rebuilt else {}
        self._append({"round": number, "circuit": index, "counts": counts} | build)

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
