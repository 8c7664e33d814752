"""A batch's results as a call gives them, and the reports by which a journal gives the same again."""

import contextlib
import dataclasses
from collections.abc import Sequence

from elf_pl import __version__
from elf_pl.files.journal_reports import Report, report_of
from elf_pl.files.text import UnwritableFileError
from elf_pl.inference.run.result import Result
from elf_pl.running.batch import Batch, Task
from elf_pl.running.provenance import now
from elf_pl.running.setup.resuming import checksum_of


def with_sizes(result: Result, task: Task, ended: str | None = None) -> Result:
    """Add what only the circuits know."""
    assert result.provenance is not None
    record = dataclasses.replace(result.provenance, **task.workload.prep_sizes(), ended=ended, version=__version__)
    return dataclasses.replace(result, **task.workload.size(result.method), provenance=record)


def as_reported(result: Result, report: Report, is_promised: bool = False) -> Result:
    """Another release may make more of the same counts, so its answer stands only where it ``is_promised``."""
    with_the_record = report.record_laid_over(result)
    if not is_promised and report.version != __version__:
        return with_the_record
    return dataclasses.replace(report.answer.laid_over(with_the_record), floor=report.floor or result.floor)


def final_results(batch: Batch, notes: Sequence[Sequence[str]]) -> list[Result]:
    """Return the results of a batch that has ended, each with its ``notes``, and report the new ones to its journal."""
    journal, ended = batch.journal, now()
    results, new = [], {}
    for task, result, own in zip(batch.tasks, batch.results(), notes):
        if task.number in batch.reports:
            results.append(as_reported(result, batch.reports[task.number], is_promised=journal.batch is not None))
        else:
            result = with_sizes(result, task, ended)
            results.append(dataclasses.replace(result, warnings=(*own, *result.warnings)))
            if journal.path is not None:
                new[task.number] = report_of(results[-1], checksum_of(task.settings))
    if journal.batch is not None:
        journal.write_reports(new)
    elif journal.is_current:
        with contextlib.suppress(UnwritableFileError):  # the counts are all there
            journal.write_reports(new)
    return results
