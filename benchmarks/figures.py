"""A measured figure with its standard error, and the statistics that give one."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

RESAMPLES = 500  # of a bootstrap
DIGITS = 3  # of a figure that has no standard error
SMALL = 1e-4  # a figure below this is printed with an exponent
ROUNDING = 1e-9  # a relative error below this is only that of floating point


class Figure(NamedTuple):
    """``error`` is None for what is exact, or has no useful one, such as a maximum. ``target`` reads like ">= 7"."""

    value: float
    error: float | None = None
    unit: str = ""
    target: str = ""

    def aiming(self, target: str) -> "Figure":
        return self._replace(target=target)

    def times(self, factor: float) -> "Figure":
        return self._replace(value=self.value * factor, error=self.error and self.error * factor)

    @property
    def misses_its_target(self) -> bool:
        if not self.target:
            return False
        sign, bar = self.target.split()
        return not (self.value >= float(bar) if sign == ">=" else self.value <= float(bar))

    def __str__(self) -> str:
        """Give the digits that the error leaves meaningful: one of its own, or two where those are 11 to 29."""
        if not math.isfinite(self.value) or abs(self.value) < SMALL:
            return f"{self.value:.2g}{self.unit}"
        if not self.error or self.error < ROUNDING * abs(self.value):
            whole = isinstance(self.value, int)
            rounded = self.value if whole else float(f"{self.value:.{DIGITS}g}")
            return f"{rounded:,.15g}{self.unit}"
        decimals = -math.floor(math.log10(self.error / 3))
        if round(self.error * 10**decimals) % 10 == 0:
            decimals -= 1
        value, error = (f"{round(number, decimals):,.{max(decimals, 0)}f}" for number in (self.value, self.error))
        return f"{value} ± {error}{self.unit}"


def mean(values: Sequence[float]) -> Figure:
    return Figure(float(np.mean(values)), float(np.std(values) / math.sqrt(max(len(values) - 1, 1))))


def percent(flags: Sequence[bool]) -> Figure:
    return mean([100.0 * flag for flag in flags])._replace(unit="%")


def ratio(top: Sequence[float], bottom: Sequence[float]) -> Figure:
    """Return the ratio of two independent means."""
    above, below = mean(top), mean(bottom)
    value = above.value / below.value
    return Figure(value, value * math.hypot(above.error / above.value, below.error / below.value))


def root(figure: Figure) -> Figure:
    value = math.sqrt(figure.value)
    return Figure(value, figure.error / (2 * value) if value else 0.0)


def rms(values: Sequence[float]) -> Figure:
    return root(mean(np.square(values)))


def geometric_mean(values: Sequence[float]) -> Figure:
    logarithm = mean(np.log(values))
    return Figure(1.0, logarithm.error).times(math.exp(logarithm.value))


def bootstrap(statistic: Callable[..., float], *columns: Sequence[Any]) -> Figure:
    """Return a statistic of some columns, which have one entry for each run."""
    arrays = [np.asarray(column) for column in columns]
    picks = np.random.default_rng(0).integers(len(arrays[0]), size=(RESAMPLES, len(arrays[0])))
    again = [statistic(*(array[pick] for array in arrays)) for pick in picks]
    return Figure(float(statistic(*arrays)), float(np.std(again)))


def median(values: Sequence[float]) -> Figure:
    return bootstrap(np.median, values)


def cells_of(labels: Sequence[Any], values: Sequence[Any]) -> dict[Any, list[Any]]:
    """Return the values of each label."""
    cells: dict[Any, list[Any]] = {}
    for label, value in zip(labels, values):
        cells.setdefault(label, []).append(value)
    return cells


def worst_share(labels: Sequence[Any], flags: Sequence[bool]) -> str:
    """Return the cell in which the fewest flags are true, as in "88% of 34: dephasing"."""
    label, own = min(cells_of(labels, flags).items(), key=lambda cell: np.mean(cell[1]))
    return "100% in each" if all(own) else f"{np.mean(own):.0%} of {len(own)}: {label}"
