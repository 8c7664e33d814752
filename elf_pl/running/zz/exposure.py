"""One value's share in its batch's ZZ gates, and what those add to its result."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from elf_pl.inference.angle_source import ANGLES, Slopes
from elf_pl.inference.device.zz_angles import Deviations, MeasuredAngle
from elf_pl.inference.elf.model.intervals import Interval
from elf_pl.inference.run.patch_estimates import widened
from elf_pl.inference.run.result import Result

ROUNDING = 1e-9
DRIFTING = (
    "the angles of the ZZ gates moved between rounds, or could not be measured finely enough, which adds +-{:.2g} to "
    "the interval. With fractional=False the run sends no such gate"
)


class AnglesMet:
    """The deviations of the rounds whose counts a value has. Each counts by its queries."""

    def __init__(self) -> None:
        self._deviations: list[Deviations] = []
        self._queries: list[float] = []

    def __bool__(self) -> bool:
        return bool(self._queries)

    def add(self, deviations: Deviations, queries: float) -> None:
        self._deviations.append(deviations)
        self._queries.append(queries)

    @property
    def last(self) -> Deviations:
        return self._deviations[-1]

    @property
    def mean(self) -> Deviations:
        return Deviations(*np.average(self._deviations, axis=0, weights=self._queries).tolist())


def with_the_angles(
    result: Result,
    slopes: Slopes,
    deviations: Deviations,
    study: str,
    precision: float | None,
    ends: tuple[float, float],
    findings: Iterable[MeasuredAngle],
) -> Result:
    """Return the result with one more source. ``ends`` are those of the observable's range."""
    sources = slopes.sources(deviations, study)
    _, low, high = widened(Interval(result.value, *result.interval), sources.variance, result.confidence, ends)
    falls_short = result.converged and precision is not None and (high - low) / 2 > precision * (1 + ROUNDING)
    added = math.sqrt(max(((high - low) / 2) ** 2 - result.half_width**2, 0.0))
    is_telling = falls_short or added > result.half_width
    return dataclasses.replace(
        result,
        interval=(low, high),
        converged=result.converged and not falls_short,
        warnings=(*result.warnings, *[DRIFTING.format(added)] * is_telling),
        errors=result.errors | ({ANGLES: math.sqrt(sources.variance)} if sources.variance else {}),
        angles=tuple(findings),
        _sources=result._sources and result._sources.with_std(result.std) + sources,
    )
