"""The batches of a series: what they have cost together, and where each is in their one journal."""

import math
import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import Journal, checked_path, locked, stored_in
from elf_pl.files.journal_format import Contents, Stored
from elf_pl.files.text import FileError, PathLike
from elf_pl.inference.run.result import counted
from elf_pl.running.setup.resuming import digest_of

ANOTHER_PATH = (
    "{path} holds {count} that this program has not asked for, and this one is new, so it is bought. "
    "To resume, the program must ask the same again: seed its initial point and its optimiser"
)
LOST_BATCHES = (
    "{path} was moved, deleted or replaced, and no longer holds all that this program has bought. That still counts "
    "toward max_total_price here, but a later program that resumes from this file will not know of it"
)


class Entry(NamedTuple):
    """A batch's part of the journal, and what all the other batches have cost."""

    journal: Journal
    spent_elsewhere: float


class SeriesJournal:
    """A program's n-th request for some problems gets the journal's n-th batch of those problems.

    The file is locked for one batch at a time, so that a notebook's cell can make a new device while the old one lives.
    It is read again only if it is not as it was left.
    """

    def __init__(self, path: PathLike | None, backend_name: str) -> None:
        self.path, self._backend_name = None if path is None else checked_path(path), backend_name
        self.batches = 0  # in the file
        self._paid: dict[Hashable, float] = {}  # for every batch, by its key, whether or not the file still has it
        self._in_the_file: dict[Hashable, float] = {}
        self._answered: set[Hashable] = set()  # for this program
        self._unasked: dict[int, Contents] = {}
        self._stored: Stored | None = None  # without its batches
        self._warned = False
        if self.path is not None:
            with locked(self.path):
                self._read(self.path)

    @property
    def total_price(self) -> float:
        return math.fsum(self._paid.values())

    def _read(self, path: Path) -> Stored:
        if self._stored is not None and self._stored.size == (path.stat().st_size if path.exists() else 0):
            return self._stored
        stored = stored_in(path)
        if stored.batches and not stored.is_series:
            raise FileError(path, None, "it is the journal of one call; a series of batches needs a file of its own")
        if stored.batches and (theirs := stored.batches[0].problem.get("backend")) != self._backend_name:
            raise FileError(path, None, f"this journal is of another backend ({theirs!r}, not {self._backend_name!r})")
        batches = [Journal(contents=contents, batch=number) for number, contents in enumerate(stored.batches)]
        self._take_prices({batch.key: batch.price() for batch in batches})
        self.batches = len(batches)
        self._unasked = {
            number: contents
            for number, contents in enumerate(stored.batches)
            if batches[number].key not in self._answered
        }
        self._stored = Stored(version=stored.version, size=stored.size)
        return self._stored

    def _take_prices(self, in_the_file: dict[Hashable, float]) -> None:
        """Money that was spent stays spent, whatever becomes of the file."""
        if any(price and key not in in_the_file for key, price in self._in_the_file.items()):
            warnings.warn(LOST_BATCHES.format(path=self.path), stacklevel=2)
        for key, price in in_the_file.items():
            self._paid[key] = max(self._paid.get(key, 0.0), price)
        self._in_the_file = in_the_file

    def _number_for(self, problems: Sequence[Problem]) -> int:
        digest = digest_of(problems) if self._unasked else None
        for number, contents in self._unasked.items():
            if contents.problem.get("digest") == digest:
                return number
        if self._unasked and not self._warned:
            count = counted(len(self._unasked), "batch", "batches")
            warnings.warn(ANOTHER_PATH.format(path=self.path, count=count), stacklevel=2)
            self._warned = True
        return self.batches

    @contextmanager
    def entry(self, problems: Sequence[Problem]) -> Iterator[Entry]:
        if self.path is None:
            with self._accounted(Journal()) as entry:
                yield entry
            return
        with locked(self.path):
            stored = self._read(self.path)
            number = self._number_for(problems)
            self._stored = None  # a batch that fails is read again, and the next request for it resumes it
            journal = Journal(self.path, stored, self._unasked.pop(number, None), number)
            with closing(journal), self._accounted(journal) as entry:
                yield entry
            self._answered.add(journal.key)
            self.batches = max(self.batches, number + 1)
            self._stored = stored

    @contextmanager
    def _accounted(self, journal: Journal) -> Iterator[Entry]:
        before = journal.price()
        try:
            yield Entry(journal, self.total_price - before)
        finally:
            key = journal.key or len(self._paid)
            lost = self._paid.get(key, 0.0) - before  # which the file no longer holds
            self._paid[key] = journal.price() + lost
            if journal.key:
                self._in_the_file[key] = journal.price()
