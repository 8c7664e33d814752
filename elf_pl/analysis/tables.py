"""Results from a table of counts, with the doubts that only counts from elsewhere can raise."""

import dataclasses
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence

from scipy import stats

from elf_pl.analysis.grover_counts import TableFit, fit, with_interval
from elf_pl.files.count_tables import Row, read_count_tables
from elf_pl.files.text import PathLike
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.settings import Model, Settings

WIDEST = 0.5  # an interval that holds more of the range from 0 to 1 has not converged
LEAST_LAYER_FIDELITY = 0.6  # the model of gate noise is an expansion in the layer error, and holds down to here
RIVAL_ODDS = 0.2  # another reading of the depths is taken seriously if it explains the counts this well
DISAGREEMENT = 1e-4  # the chance, by shot noise alone, below which rows at one depth may disagree
DRIFT = 0.05  # between the shares of such rows, that a device's own drift may explain


def _other_readings(rows: Sequence[Row]) -> Iterator[tuple[str, list[Row]]]:
    """Yield what else a column of depths commonly means, and the rows if it does."""
    if all(row.steps for row in rows):
        yield "count from 1", [row._replace(steps=row.steps - 1) for row in rows]
    if all(row.steps % 2 for row in rows) and any(row.steps > 1 for row in rows):
        yield "are 2k + 1", [row._replace(steps=row.steps // 2) for row in rows]


def _doubted(result: Result, warning: str) -> Result:
    return dataclasses.replace(result, converged=False, warnings=(*result.warnings, warning))


def _with_other_readings(own: TableFit, rows: Sequence[Row], settings: Settings, share: float | None) -> Result:
    result = own.result
    for reading, other_rows in _other_readings(rows):
        other, log_evidence = fit(settings, other_rows, share)
        low, high = min(result.interval[0], other.interval[0]), max(result.interval[1], other.interval[1])
        log_odds, matters = log_evidence - own.log_evidence, (low, high) != result.interval
        if log_odds > (math.log(RIVAL_ODDS) if matters else -math.log(RIVAL_ODDS)):
            result = with_interval(result, result.value, low, high)
            result = _doubted(
                result,
                f"the counts also fit if the depths {reading}, and then give {other.value:.4g}; the interval holds "
                "both. A depth must be the number of Grover steps, which is 0 for the prep alone",
            )
    return result


def _disagreeing_depth(rows: Sequence[Row]) -> int | None:
    """Return a depth whose rows differ by more than shot noise and drift."""
    by_depth = defaultdict(list)
    for row in rows:
        by_depth[row.steps].append(row)
    for depth, repeats in by_depth.items():
        shares = [row.good / row.shots for row in repeats]
        outcomes = [[row.good, row.shots - row.good] for row in repeats]
        if max(shares) - min(shares) > DRIFT and stats.chi2_contingency(outcomes).pvalue < DISAGREEMENT:
            return depth
    return None


def _doubts(result: Result, rows: Sequence[Row], model: Model) -> Iterator[str]:
    if (depth := _disagreeing_depth(rows)) is not None:
        yield f"the rows at depth {depth} disagree. If they are of different experiments, name those in a column 'job'"
    if model.noise is None and any(row.steps for row in rows) and result.noise.layer_fidelity < LEAST_LAYER_FIDELITY:
        yield (
            f"one Grover step keeps only {result.noise.layer_fidelity:.0%} of the signal, which is more noise than the "
            "model is made for, so the interval may miss"
        )
    if 2 * result.half_width > WIDEST:
        yield "the counts leave most values open. Add shots, and depths from 0 upward"


def _result(rows: Sequence[Row], settings: Settings, share: float | None) -> Result:
    result = _with_other_readings(fit(settings, rows, share), rows, settings, share)
    for doubt in list(_doubts(result, rows, settings.model)):
        result = _doubted(result, doubt)
    return dataclasses.replace(result, circuits=len(rows), price=float(result.queries))


def analyze_table(path: PathLike, settings: Settings, good_share: float | None) -> list[Result]:
    """Return the probability of "good" for each experiment in a table."""
    experiments, unused = read_count_tables(path)
    notes = [f"these columns were not used: {', '.join(map(repr, unused))}"] if unused else []
    for note in notes:
        warnings.warn(note, stacklevel=3)
    results = [_result(rows, settings, good_share) for rows in experiments]
    return [dataclasses.replace(result, warnings=(*notes, *result.warnings)) for result in results]
