"""Results from counts that are already there: a journal's, or a table's."""

import dataclasses

from elf_pl.files.count_tables import read_count_tables
from elf_pl.files.journal_format import Contents, PlannedCircuit, Round, is_journal, read_journal
from elf_pl.files.text import FileError, PathLike
from elf_pl.inference.model.noise import Noise
from elf_pl.inference.result import Result
from elf_pl.inference.settings import Settings, checked_confidence, checked_settings
from elf_pl.inference.starting import start_run
from elf_pl.inference.stopping import Limit
from elf_pl.inference.sums.partition import Partition
from elf_pl.running.accounts import Account, tell_round
from elf_pl.running.resuming import stored_settings

# Outcome 1 is "good", and <P> = 1 - 2a for its probability a.
PROBABILITY = Partition(0.5, [-0.5], ["good"], [[0]])


def _journal(path: PathLike) -> tuple[Settings, list[Partition], list[Round]]:
    contents: Contents | None = read_journal(path)
    if contents is None:
        raise FileError(path, None, "the journal holds no run")
    return stored_settings(path, contents), contents.partitions, contents.rounds


def _tables(path: PathLike) -> tuple[Settings, list[Partition], list[Round]]:
    tables, round_ = read_count_tables(path), Round([])
    for task, rows in enumerate(tables):
        for steps, shots, good in rows:
            round_.counts[len(round_.circuits)] = {0: shots - good, 1: good}
            round_.circuits.append(PlannedCircuit(0, steps, (), shots, 0, False, task))
    settings = dataclasses.replace(checked_settings(noise="learn", seed=0), precision=None)
    return settings, [PROBABILITY] * len(tables), [round_]


def analyze_many(
    journal: PathLike, *, noise: Noise | str | None = None, confidence: float | None = None
) -> list[Result]:
    """As :func:`analyze`, with a result for each observable of a journal, or for each job of a table."""
    settings, partitions, rounds = _journal(journal) if is_journal(journal) else _tables(journal)
    if noise is not None:
        settings = dataclasses.replace(settings.with_noise(noise), audited=True)
    if confidence is not None:
        settings = dataclasses.replace(settings, confidence=checked_confidence(confidence))
    accounts = [Account(start_run(settings, partition)) for partition in partitions]
    for round_ in rounds:
        tell_round(accounts, round_)
    for account in accounts:
        account.run.end(Limit.END_OF_COUNTS)
    return [account.result() for account in accounts]


def analyze(journal: PathLike, *, noise: Noise | str | None = None, confidence: float | None = None) -> Result:
    """Analyse counts again, with no backend. The file is only read.

    Args:
        journal: written by :func:`elf_pl.estimate`, whether the run finished or not. Or a table of amplitude
            estimation's counts, with a row for each number of Grover steps and columns for its shots and its good
            counts; the result is then the probability of "good", with the noise learned.
        noise: a :class:`Noise`, ``"learn"`` or ``"decay"``, in place of the run's.
        confidence: in place of the run's.
    """
    results = analyze_many(journal, noise=noise, confidence=confidence)
    if len(results) > 1:
        raise FileError(journal, None, f"it holds {len(results)} values; use elf.analyze_many")
    return results[0]
