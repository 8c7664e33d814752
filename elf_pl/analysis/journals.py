"""Results from counts that are already there: a journal's, or a table's."""

from elf_pl import _checks
from elf_pl.analysis.tables import analyze_table
from elf_pl.files.journal import Journal
from elf_pl.files.journal_format import Contents, is_journal, read_journal
from elf_pl.files.text import FileError, PathLike
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.settings import Settings, checked_confidence, checked_settings
from elf_pl.inference.run.stopping import Limit
from elf_pl.running.batch import prepare
from elf_pl.running.reporting import as_reported
from elf_pl.running.setup.resuming import stored_settings


def _changed(settings: Settings, noise: Noise | str | None, confidence: float | None) -> Settings:
    if noise is not None:
        settings = settings.with_noise(noise).changed(audited=True)
    if confidence is not None:
        settings = settings.changed(confidence=checked_confidence(confidence))
    return settings


def _analyzed(path: PathLike, contents: Contents, noise: Noise | str | None, confidence: float | None) -> list[Result]:
    each = [_changed(settings, noise, confidence) for settings in stored_settings(path, contents)]
    try:
        batch = prepare(each, Journal(contents=contents))
    except ValueError as error:
        raise FileError(path, None, f"it holds a run that cannot be: {error}") from None
    batch.recount()
    for task in batch.tasks:
        task.run.end(Limit.END_OF_COUNTS)
    results = batch.results()
    for number, report in contents.reports.items():
        is_as_it_ran = noise is None and confidence is None
        results[number] = (
            as_reported(results[number], report) if is_as_it_ran else report.record_laid_over(results[number])
        )
    return results


def analyze_many(
    journal: PathLike,
    *,
    noise: Noise | str | None = None,
    confidence: float | None = None,
    good_share: float | None = None,
) -> list[Result]:
    """As :func:`analyze`, with a result for each value in a journal, or for each experiment of a table.

    Args:
        noise, confidence, good_share: as for :func:`analyze`.

    >>> _ = elf.estimate_many(qml.RY(1.0, 0), ["Z0", "X0"], journal="two.journal", seed=0)
    >>> [round(result.value, 2) for result in elf.analyze_many("two.journal")]
    [0.54, 0.84]
    """
    if not is_journal(journal):
        settings = checked_settings(noise="learn", seed=0).changed(precision=None)
        share = None if good_share is None else _checks.fraction("good_share", good_share)
        return analyze_table(journal, _changed(settings, noise, confidence), share)
    if good_share is not None:
        raise ValueError("good_share is for a table of counts; a journal holds its own")
    if not (batches := read_journal(journal).batches):
        raise FileError(journal, None, "the journal holds no run")
    return [result for contents in batches for result in _analyzed(journal, contents, noise, confidence)]


def analyze(
    journal: PathLike,
    *,
    noise: Noise | str | None = None,
    confidence: float | None = None,
    good_share: float | None = None,
) -> Result:
    """Analyse counts again, with no backend. The file is only read.

    Args:
        journal: written by :func:`elf_pl.estimate`, whether the run finished or not. Or a table of amplitude
            estimation's counts, with a row for each number of Grover steps and columns for its shots and its good
            counts; the result is then the probability of "good", with the noise learned.
        noise: a :class:`Noise`, ``"learn"`` or ``"decay"``, in place of the run's.
        confidence: in place of the run's.
        good_share: for a table, the share of all bitstrings that are good, which is what noise pulls the counts
            toward: 1/2 for one objective qubit, and 1/8 for 111 on three. Left out, it is treated as unknown.

    >>> result = elf.estimate(qml.RY(1.0, 0), "Z0", journal="one.journal", seed=0)
    >>> elf.analyze("one.journal", confidence=0.99).half_width > result.half_width
    True
    """
    results = analyze_many(journal, noise=noise, confidence=confidence, good_share=good_share)
    if len(results) > 1:
        raise FileError(journal, None, f"it holds {len(results)} values; use elf.analyze_many")
    return results[0]
