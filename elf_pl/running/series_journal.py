"""The batches of a series: what they have cost together, and where each is in their one journal."""

import math
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from elf_pl.backends.base import Backend
from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import Journal, checked_path, locked, new_journal_path, stored_in
from elf_pl.files.journal_format import Stored
from elf_pl.files.text import FileError, PathLike
from elf_pl.inference.run.result import counted
from elf_pl.running.setup.resuming import as_they_were_written, places_in, refuse_another_identity

ANOTHER_PATH = (
    "{path} holds {count} that this program has not asked for, and this one is new, so it is bought. "
    "To resume, the program must ask the same again: seed its initial point and its optimiser"
)
LOST_BATCHES = (
    "{path} was moved, deleted or replaced, and no longer holds all that this program has bought. That still counts "
    "toward max_total_price here, but a later program that resumes from this file will not know of it"
)


@dataclass
class Claim:
    """The tasks that one request has in a series: none, until it has had an entry."""

    key: Hashable = None
    places: Sequence[int] = ()


class OpenBatch(NamedTuple):
    """A batch's part of the journal, and what all the other batches have cost, or may while they are under way."""

    journal: Journal
    spent_elsewhere: float


class SeriesJournal:
    """A program's n-th request for some problems gets the journal's n-th batch of those problems.

    If there is none, it gets the batch that holds most of them, and adds the rest to that.

    The file is locked for one batch at a time, so that a notebook's cell can make a new device while the old one lives.
    It is read again only if it is not as it was left.
    """

    def __init__(self, path: PathLike | None) -> None:
        self.path = None if path is None else checked_path(path)
        self._is_needed = self._is_automatic = False
        self._backend: Backend | None = None
        self._its_problem: dict[str, Any] = {}  # that of the file's last batch, which names the backend
        self._held: dict[Hashable, float] = {}  # for the caps of each batch's jobs under way
        self.batches = 0  # in the file
        self._paid: dict[Hashable, float] = {}  # for every batch, by its key, whether or not the file still has it
        self._in_the_file: dict[Hashable, float] = {}
        self._answered: dict[Hashable, set[int]] = defaultdict(set)  # the tasks of each batch, for this program
        self._unasked: dict[int, Journal] = {}  # the batches that have tasks left
        self._stored: Stored | None = None  # without its batches
        self._warned = False
        if self.path is not None:
            with locked(self.path):
                self._read(self.path)

    @property
    def total_price(self) -> float:
        return math.fsum(self._paid.values())

    @property
    def held(self) -> float:
        return math.fsum(self._held.values())

    @property
    def stated(self) -> dict[str, Any]:
        """The options that the file held when it was last read."""
        return self._stored.stated if self._stored else {}

    def serve(self, backend: Backend, is_needed: bool) -> None:
        """Be the journal of a backend. If a file ``is_needed`` and none was named, the first batch makes one."""
        self._backend, self._is_needed = backend, is_needed
        if self.path is not None:
            self._refuse_another_backend(self.path)

    def _refuse_another_backend(self, path: Path) -> None:
        if self._backend is None or not self._its_problem:
            return
        if (theirs := self._its_problem.get("backend")) != self._backend.name:
            raise FileError(path, None, f"this journal is of another backend ({theirs!r}, not {self._backend.name!r})")
        refuse_another_identity(path, self._its_problem, {"noise model": self._backend.noise_digest})

    def _read(self, path: Path) -> Stored:
        if self._stored is not None and self._stored.size == (path.stat().st_size if path.exists() else 0):
            return self._stored
        stored = stored_in(path)
        if stored.batches and not stored.is_series:
            raise FileError(path, None, "it is the journal of one call; a series of batches needs a file of its own")
        self._its_problem = stored.batches[-1].problem if stored.batches else {}
        self._refuse_another_backend(path)
        batches = [Journal(contents=contents, batch=number) for number, contents in enumerate(stored.batches)]
        self._take_prices({batch.key: batch.price() for batch in batches})
        self._held |= {batch.key: batch.held() for batch in batches}
        self.batches = len(batches)
        self._unasked = {
            number: batch
            for number, (batch, contents) in enumerate(zip(batches, stored.batches))
            if len(self._answered[batch.key]) < len(contents.partitions)
        }
        self._stored = Stored(version=stored.version, size=stored.size, stated=stored.stated)
        return self._stored

    def _take_prices(self, in_the_file: dict[Hashable, float]) -> None:
        """Money that was spent stays spent, whatever becomes of the file."""
        if any(price and key not in in_the_file for key, price in self._in_the_file.items()):
            warnings.warn(LOST_BATCHES.format(path=self.path), stacklevel=2)
        for key, price in in_the_file.items():
            self._paid[key] = max(self._paid.get(key, 0.0), price)
        self._in_the_file = in_the_file

    def _fit(self, batch: Journal, problems: Sequence[Problem]) -> tuple[int, int]:
        """Return how many of the problems a batch has left, and the less the more other tasks it has."""
        assert batch.contents is not None
        asked = [problem.fingerprint for problem in as_they_were_written(batch.contents, problems)]
        digests = batch.contents.digests_given(asked)
        held = sum(place < len(digests) for place in places_in(digests, asked, self._answered[batch.key]))
        return held, held - len(digests)

    def _number_for(self, problems: Sequence[Problem]) -> int:
        best, best_fit = None, (0, 0)
        for number, batch in self._unasked.items():
            if (fit := self._fit(batch, problems)) > best_fit:
                best, best_fit = number, fit
            if best_fit == (len(problems), 0):
                break
        if best is not None:
            return best
        if self._unasked and not self._warned:
            count = counted(len(self._unasked), "batch", "batches")
            warnings.warn(ANOTHER_PATH.format(path=self.path, count=count), stacklevel=2)
            self._warned = True
        return self.batches

    @contextmanager
    def entry(self, problems: Sequence[Problem], claim: Claim) -> Iterator[OpenBatch]:
        """Open the batch for some problems. A request that comes back for more finds it by the same ``claim``."""
        if self.path is None and self._is_needed:
            self.path, self._is_automatic = new_journal_path(), True
        if self.path is None:
            with self._accounted(Journal()) as entry:
                yield entry
            return
        with locked(self.path):
            if claim.places:
                self._answered[claim.key].difference_update(claim.places)
                self._stored = None
            stored = self._read(self.path)
            claimed = (number for number, batch in self._unasked.items() if claim.places and batch.key == claim.key)
            number = next(claimed, None)
            number = self._number_for(problems) if number is None else number
            self._stored = None  # a batch that fails is read again, and the next request for it resumes it
            found = self._unasked.pop(number, None)
            journal = Journal(self.path, stored, found.contents if found else None, number, self._is_automatic)
            journal.taken = set(self._answered[journal.key])
            with closing(journal), self._accounted(journal) as entry:
                yield entry
            claim.key, claim.places = journal.key, journal.places
            self._answered[journal.key].update(journal.places)
            self.batches = max(self.batches, number + 1)
            if not journal.contents or self._answered[journal.key] >= set(range(len(journal.contents.partitions))):
                self._stored = stored  # or else the batch is read again for its other tasks

    @contextmanager
    def _accounted(self, journal: Journal) -> Iterator[OpenBatch]:
        before = journal.price()
        try:
            yield OpenBatch(journal, self.total_price - before + self.held - self._held.get(journal.key, 0.0))
        finally:
            key = journal.key or len(self._paid)
            lost = self._paid.get(key, 0.0) - before  # which the file no longer holds
            self._paid[key] = journal.price() + lost
            if journal.key:
                self._in_the_file[key], self._held[key] = journal.price(), journal.held()
