"""``elf.extrapolate`` on real processors' means: those of Kim et al., Nature 618, 500, and of ml-qem."""

import csv
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

import elf_pl as elf
from benchmarks.figures import Figure, percent
from benchmarks.runs import QUICK, ROOT, few
from benchmarks.tables import Row
from benchmarks.testbeds.scoring import Z95

MEANS = ROOT.parent / "shared/data/kim-2023/means.csv"
FOLDS = ROOT.parent / "shared/data/ml-qem/means.csv"
FOLD_SCALES, LARGE = (1, 3), 0.3  # errors are counted for the exact values above that size
SCALES = (1, 1.2, 1.6)
SHRUNK = 0.7  # a single qubit's exact value is 1. Its means are scaled by this, so that no bound does the covering


class Measured(NamedTuple):
    kind: str
    exact: float
    means: Any
    stds: Any


def _measured(row: dict[str, str]) -> Measured:
    means, stds = (np.array([float(row[f"{name}_{scale}"]) for scale in SCALES]) for name in ("mean", "std"))
    if row["figure"] == "2":
        return Measured("single qubits", SHRUNK * float(row["exact"]), SHRUNK * means, SHRUNK * stds)
    return Measured("a word of ten qubits", float(row["exact"]), means, stds)


def _rows() -> list[Measured]:
    if QUICK:  # which must work without the data
        return [Measured("made up", 0.5, 0.5 * np.exp(-0.4 * np.array(SCALES)), np.full(3, 0.005))] * 2
    with MEANS.open(encoding="utf-8") as file:
        return list(map(_measured, csv.DictReader(file)))


def _exponential(row: Measured) -> tuple[float, float, float]:
    """Return the value and the interval of a weighted fit of a exp(-b s). One that fails counts as a miss."""

    def decay(scale: Any, value: float, rate: float) -> Any:
        return value * np.exp(-rate * scale)

    try:
        with warnings.catch_warnings(action="ignore"):
            best, covariance = optimize.curve_fit(decay, SCALES, row.means, (row.means[0], 0.5), row.stds, True)
    except RuntimeError:
        return np.inf, 0.0, 0.0
    half_width = Z95 * np.sqrt(covariance[0, 0])
    return best[0], best[0] - half_width, best[0] + half_width


def _ours(row: Measured, mixed_value: float | None = None) -> tuple[float, float, float]:
    found = elf.extrapolate(SCALES, row.means, row.stds, mixed_value=mixed_value)
    return found.value, *found.interval


METHODS = (
    ("`elf.extrapolate`", _ours, ">= 90"),
    ("the same with `mixed_value=0`", partial(_ours, mixed_value=0), ">= 90"),
    ("an exponential fit", _exponential, ""),
)


def kim() -> Iterator[Row]:
    rows = _rows()
    for kind in dict.fromkeys(row.kind for row in rows):
        own = [row for row in rows if row.kind == kind]
        exact = np.array([row.exact for row in own])
        for name, method, bar in METHODS:
            values, lows, highs = np.array(list(map(method, own))).T
            errors = np.abs(values - exact)
            yield (
                "honesty",
                {
                    "rows": f"{len(own)} of {kind}",
                    "method": name,
                    "coverage": percent((lows <= exact) & (exact <= highs)).aiming(bar),
                    "median error": np.median(errors),
                    "worst error": errors.max(),
                    "median half-width": np.median(highs - lows) / 2,
                },
            )


def _steps_of_real_folds() -> list[Any]:
    """Return the rows of each number of steps, as (mean, std, mean, std, exact). Row 0 is a Clifford circuit."""
    if QUICK:
        return [np.array([[0.8, 0.02, 0.4, 0.02, 1.0], [-0.4, 0.02, -0.2, 0.02, -0.5]])]
    table = np.loadtxt(FOLDS, delimiter=",", skiprows=1)
    return [table[table[:, 0] == steps, 4:] for steps in np.unique(table[:, 0])]


def _read(found: list[elf.Extrapolated]) -> Any:
    return np.array([(own.value, *own.interval) for own in found])


def _each_alone(rows: Any) -> Any:
    return _read([elf.extrapolate(FOLD_SCALES, row[[0, 2]], row[[1, 3]]) for row in rows])


def _together(rows: Any, is_known: bool) -> Any:
    known = {0: rows[0, -1]} if is_known else None
    return _read(elf.extrapolate(FOLD_SCALES, rows[:, [0, 2]], rows[:, [1, 3]], known=known))


def _linear(rows: Any, weights: tuple[float, float]) -> Any:
    values, reach = rows[:, [0, 2]] @ weights, Z95 * np.sqrt(rows[:, [1, 3]] ** 2 @ np.square(weights))
    return np.array([values, values - reach, values + reach]).T


FOLD_METHODS = (  # each with its bars for the coverage, the error and the half-width
    ("`elf.extrapolate`, each row alone", _each_alone, (">= 90", "<= 0.08", "")),
    ("all rows of a step at once", partial(_together, is_known=False), (">= 90", "<= 0.08", "")),
    ("the same with row 0 known", partial(_together, is_known=True), (">= 90", "<= 0.05", "<= 0.17")),
    ("a straight line", partial(_linear, weights=(1.5, -0.5)), ("", "", "")),
    ("the raw mean", partial(_linear, weights=(1, 0)), ("", "", "")),
)


def real_folds() -> Iterator[Row]:
    """After an odd number of steps row 0 has the value 0, and so shows nothing."""
    for steps, is_even in few((("even", True), ("odd", False))):
        tables = [rows for rows in _steps_of_real_folds() if bool(rows[0, -1]) == is_even]
        exact = np.concatenate([rows[1:, -1] for rows in tables])
        large = np.abs(exact) > LARGE
        for name, method, bars in FOLD_METHODS if is_even else (*FOLD_METHODS[:2], *FOLD_METHODS[3:]):
            values, lows, highs = np.concatenate([method(rows)[1:] for rows in tables]).T
            yield (
                "honesty",
                {
                    "rows": f"{len(exact)} at {steps} steps",
                    "method": name,
                    "coverage": percent((lows <= exact) & (exact <= highs)).aiming(bars[0]),
                    "median error": Figure(float(np.median(np.abs(values - exact)[large]))).aiming(bars[1]),
                    "median half-width": Figure(float(np.median((highs - lows)[large])) / 2).aiming(bars[2]),
                },
            )


SECTIONS = [kim, real_folds]
