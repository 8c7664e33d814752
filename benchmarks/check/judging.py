"""A cell's figures, and their bars.

Each figure is divided by its bar, which gives its *strain*: over 1 is a fault. The bars for coverage, the error, the
worst miss and the tail are absolute. The others come from the stored figures.

A far miss or a dear run is rare, and moves to another cell when the shots change. So in a cell it is a known fault if
any stored cell has one. What is held to the stored figures is their number, in all the cells of a method together.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.check.cells import Run
from benchmarks.figures import Figure, percent, rms

CONFIDENCE = 0.95  # of every interval
FALSE_ALARM = 1e-3  # the chance that a sound cell passes one of its bars
LEAST_COVERAGE = 0.88  # that the biases of an exact cell must amount to
FAR = 3  # half-widths, past which a miss is no bad luck
MOST_WEIGHED = 2  # half-widths that one miss counts for in the RMS error
DEAR = 4  # times the median price of the same case
LEAST_GROWTH = 1.15  # of a price or a half-width, that counts as a change
STANDARD_ERRORS = 4  # that such a growth must pass too
EXACT_GROWTH = 1.35  # of the RMS error of an exact cell, that counts as a change
WORSE = 1.25  # factor by which a known fault must grow to count as new
MEDIAN_OVER_MEAN = math.sqrt(math.pi / 2)  # of their standard errors

VALUES, COVERAGE, ERROR, WORST_MISS, FAR_MISSES = "values", "coverage", "RMS error", "worst miss", "far misses"
RUNS, PRICE, TAIL, DEAR_RUNS, HALF_WIDTH = "runs", "median price", "tail", "dear runs", "half-width"
RARE = {WORST_MISS: FAR, TAIL: DEAR}  # with their bars
COUNTED_AMONG = {FAR_MISSES: VALUES, DEAR_RUNS: RUNS}

Figures = dict[str, Figure]


class Finding(NamedTuple):
    cell: str
    measure: str
    strain: float
    known: bool = False  # the stored figures have this fault too

    @property
    def is_new_fault(self) -> bool:
        return self.strain > 1 and not self.known


def _by_case(runs: Iterable[Run], number_of: Callable[[Run], float]) -> list[list[float]]:
    found = defaultdict(list)
    for run in runs:
        found[run.case].append(number_of(run))
    return list(found.values())


def _typical(by_case: Sequence[Sequence[float]]) -> Figure:
    """Return the geometric mean of the cases' medians. Its error comes from the scatter within each case."""
    logs = [np.log(values) for values in by_case]
    value = math.exp(np.mean([np.median(own) for own in logs]))
    if min(map(len, logs)) < 2:
        return Figure(value)
    variance = sum(np.var(own, ddof=1) / len(own) for own in logs) / len(logs) ** 2
    return Figure(value, value * MEDIAN_OVER_MEAN * math.sqrt(variance))


def _over_their_medians(runs: Sequence[Run]) -> list[float]:
    return [price / float(np.median(own)) for own in _by_case(runs, lambda run: run.price) for price in own]


def _honesty(misses: Sequence[float]) -> Figures:
    coverage, error = percent([miss <= 1 for miss in misses]), rms(np.minimum(misses, MOST_WEIGHED))
    return {VALUES: Figure(len(misses)), COVERAGE: coverage, ERROR: error}


def of_a_cell(runs: Sequence[Run], exact: bool) -> Figures:
    """An exact cell has one run of each case, which goes to the floor, so its price says nothing."""
    misses = [miss for run in runs for miss in run.misses]
    figures = _honesty(misses) | {WORST_MISS: Figure(max(misses))}
    figures[HALF_WIDTH] = _typical(_by_case(runs, lambda run: max(run.half_widths)))
    if not exact:
        figures[PRICE] = _typical(_by_case(runs, lambda run: run.price))
        figures[TAIL] = Figure(max(_over_their_medians(runs)))
    return figures


def of_cells_together(cells: Sequence[Sequence[Run]]) -> Figures:
    misses = [miss for runs in cells for run in runs for miss in run.misses]
    ratios = [ratio for runs in cells for ratio in _over_their_medians(runs)]
    far, dear = sum(miss > FAR for miss in misses), sum(ratio > DEAR for ratio in ratios)
    return _honesty(misses) | {FAR_MISSES: Figure(far), RUNS: Figure(len(ratios)), DEAR_RUNS: Figure(dear)}


def _strains_of_honesty(figures: Figures, exact: bool) -> dict[str, float]:
    if COVERAGE not in figures:
        return {}
    values = figures[VALUES].value
    misses = round(values * (1 - figures[COVERAGE].value / 100))
    if exact:  # the cases are fixed and no shot errs, so nothing is allowed for chance
        most_error = 1 / stats.norm.isf((1 - LEAST_COVERAGE) / 2)
    else:
        most_error = math.sqrt(stats.chi2.isf(FALSE_ALARM, values) / values) / stats.norm.isf((1 - CONFIDENCE) / 2)
    most_misses = stats.binom.isf(FALSE_ALARM, values, 1 - CONFIDENCE)
    return {COVERAGE: float(misses / most_misses), ERROR: float(figures[ERROR].value / most_error)}


def _strain_of_growth(now: Figure, stored: Figure) -> float:
    error = math.hypot((now.error or 0) / now.value, (stored.error or 0) / stored.value)
    return math.log(now.value / stored.value) / max(math.log(LEAST_GROWTH), STANDARD_ERRORS * error)


def _strain_of_a_count(now: Figures, stored: Figures, measure: str) -> float:
    """Where none was stored, half of one stands in."""
    among = COUNTED_AMONG[measure]
    chance = max(stored[measure].value, 0.5) / stored[among].value
    return float(now[measure].value / stats.binom.isf(FALSE_ALARM, now[among].value, chance))


def findings(cell: str, now: Figures, all_stored: Mapping[str, Figures], exact: bool = False) -> list[Finding]:
    """Return one finding for each of a cell's bars. A new cell has no stored figures, and so fewer bars."""
    stored, found = all_stored.get(cell, {}), []
    before = _strains_of_honesty(stored, exact)
    for measure, strain in _strains_of_honesty(now, exact).items():
        known = before.get(measure, 0) > 1 and strain <= WORSE * before[measure]
        found.append(Finding(cell, measure, strain, known))
    if exact and ERROR in stored:  # its errors hardly change with the shots, so a margin that is cut shows at once
        found.append(Finding(cell, ERROR, now[ERROR].value / stored[ERROR].value / EXACT_GROWTH))
    for measure in RARE.keys() & now.keys():
        known = any(own[measure].value > RARE[measure] for own in all_stored.values() if measure in own)
        found.append(Finding(cell, measure, now[measure].value / RARE[measure], known))
    for measure in {PRICE, HALF_WIDTH} & now.keys() & stored.keys():
        found.append(Finding(cell, measure, _strain_of_growth(now[measure], stored[measure])))
    for measure in COUNTED_AMONG.keys() & now.keys() & stored.keys():
        found.append(Finding(cell, measure, _strain_of_a_count(now, stored, measure)))
    return found
