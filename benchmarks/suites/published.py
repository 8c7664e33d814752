"""``elf.extrapolate`` on the means that Kim et al., Nature 618, 500, measured on a real processor."""

import csv
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

import elf_pl as elf
from benchmarks.figures import percent
from benchmarks.runs import QUICK, ROOT
from benchmarks.tables import Row
from benchmarks.testbeds.scoring import Z95

MEANS = ROOT.parent / "shared/data/kim-2023/means.csv"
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


SECTIONS = [kim]
