"""Results taken together: their covariance, and any function of them. Nothing here buys a shot."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from elf_pl._caller import warn_the_caller
from elf_pl._checks import Floats
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.settings import checked_confidence
from elf_pl.inference.sources import MODEL, Source, Sources, covariance_of, linear_combination

CUT = 1.001  # the std of its sources over that of an interval, past which that was cut
NUDGE = 1e-3  # stds, for the slopes of a function
MOST_CLIMBS, LEAST_RISE = 30, 1e-6  # steps toward an end of an interval, and the share of the way that ends them
UNKNOWN_OVERLAP = (
    "some of these results were saved by a release that kept no record of what they share, so they are taken as "
    "independent. For their covariance, analyse their journal with elf.analyze_many"
)


@dataclass(frozen=True)
class Derived:
    """A function of some results. It can stand for a result in :func:`covariance`, :func:`derive` and the plots.

    Attributes:
        value: the function of their values.
        confidence: that of the ``interval``.
        std: the standard error that the interval stands for.
        converged: all of the results did.

    >>> result = elf.estimate(qml.RY(1.0, 0), "Z0", 1e-4, seed=0)
    >>> square = elf.derive(lambda z: z**2, [result])
    >>> round(square.value, 2), square.converged
    (0.29, True)
    """

    value: float
    interval: tuple[float, float]
    std: float
    confidence: float
    converged: bool
    _sources: Sources | None = field(default=None, repr=False, compare=False)

    @property
    def half_width(self) -> float:
        return (self.interval[1] - self.interval[0]) / 2


Estimate = Result | Derived


def flattened(results: Any) -> Iterator[Estimate]:
    """Yield the results in lists, dicts or pandas Series, however those are nested."""
    if isinstance(results, Estimate):
        yield results
    elif isinstance(results, Iterable) and not isinstance(results, str | bytes):
        for own in (result for _, result in results.items()) if hasattr(results, "items") else results:
            yield from flattened(own)
    else:
        raise TypeError(f"expected results of elf-pl, or lists of them; got {results!r:.60}")


class _Uncut(NamedTuple):
    """A result's ``centre`` and ``std`` before the end of its range cut its interval, and the ``bounds`` that did."""

    centre: float
    std: float
    bounds: tuple[float, float] = (-math.inf, math.inf)


def _uncut(result: Estimate) -> _Uncut:
    """Many cut intervals all lean one way, and their widths say too little of a sum's error."""
    (low, high), value = result.interval, result.value
    std = math.sqrt(result._sources.variance) if result._sources and isinstance(result, Result) else 0.0
    if std <= CUT * result.std:
        return _Uncut((low + high) / 2, result.std)
    bounds = (-math.inf, high) if high - value < value - low else (low, math.inf)
    return _Uncut(value, max(high - value, value - low) / normal_quantile(result.confidence), bounds)


def _sources_of(results: list[Estimate]) -> list[Sources]:
    unknown = {id(own): own.provenance for own in results if own._sources is None and isinstance(own, Result)}
    calls = [(record.seed, record.backend) for record in unknown.values() if record]
    if len(set(calls)) < len(calls):
        warn_the_caller(UNKNOWN_OVERLAP)
    on_its_own = (Sources([(Source(MODEL, id(own)), 1.0)]) for own in results)
    return [
        (own._sources if own._sources and own._sources.variance else alone).with_std(own.std)
        for own, alone in zip(results, on_its_own)
    ]


def covariance(results: Any) -> Floats:
    """Return the covariance matrix of some results' errors. Its diagonal has each ``std`` squared.

    Values of one call or one journal share shots, calibrations and errors of the model. Those of unrelated calls are
    independent.

    Args:
        results: fresh, analysed, loaded or derived ones, in a list or a dict. Nested lists are read row by row.

    >>> a, b = elf.estimate_many(qml.RY(1.0, 0), ["Z0", "-Z0"], 0.01, seed=0)
    >>> round(float(elf.covariance([a, b])[0, 1]) / (a.std * b.std), 2)
    -1.0
    """
    return covariance_of(_sources_of(list(flattened(results))))


class _Region:
    """A ``function`` on the ellipsoid of values that the results allow, and within their bounds."""

    def __init__(self, function: Callable[..., Any], each: list[_Uncut], covariances: Floats, radius: float) -> None:
        self.function, self.covariances, self.radius = function, covariances, radius
        self.centre, self.bounds = np.array([own.centre for own in each]), np.array([own.bounds for own in each]).T
        self.stds = np.sqrt(np.diag(covariances))

    def at(self, point: Floats) -> float:
        """Return NaN where the function has no real value, as a root has none below 0."""
        try:
            with np.errstate(all="ignore"):
                value = self.function(*np.clip(point, *self.bounds).tolist())
        except (ArithmeticError, ValueError):
            return math.nan
        return math.nan if isinstance(value, complex) else float(value)

    def slopes(self, point: Floats) -> Floats:
        """Where one side has no value, the other gives the slope."""
        slopes, here = np.zeros(len(point)), self.at(point)
        for index in np.flatnonzero(self.stds):
            step = np.zeros(len(point))
            step[index] = NUDGE * self.stds[index]
            rises = np.array([self.at(point + step) - here, here - self.at(point - step)])
            rises = rises[np.isfinite(rises)]
            slopes[index] = rises.mean() / step[index] if len(rises) else 0.0
        return slopes

    def _edge(self, slopes: Floats) -> Floats:
        """Return the point at which a linear function with these slopes is highest."""
        direction = self.covariances @ slopes
        variance = float(slopes @ direction)
        return self.centre + self.radius * direction / math.sqrt(variance) if variance > 0 else self.centre

    def _best_between(self, start: Floats, end: Floats, sign: int) -> tuple[float, Floats]:
        def depth(share: float) -> float:
            value = self.at(start + share * (end - start))
            return math.inf if math.isnan(value) else -sign * value

        with np.errstate(all="ignore"):
            inside = optimize.minimize_scalar(depth, bounds=(0, 1), options={"xatol": LEAST_RISE}).x
        share = min((0.0, 1.0, inside), key=depth)
        return -depth(share), start + share * (end - start)

    def _climbed(self, point: Floats, sign: int) -> float:
        """Return the top that steps toward the edge lead to, as Frank and Wolfe take them."""
        first = best = sign * self.at(point)
        for _ in range(MOST_CLIMBS if math.isfinite(first) else 0):
            before = best
            best, point = self._best_between(point, self._edge(sign * self.slopes(point)), sign)
            if not best - before > LEAST_RISE * (best - first):
                break
        return best if math.isfinite(first) else -math.inf

    def extreme(self, sign: int, start: Floats) -> float:
        """Return the highest value, or for a ``sign`` of -1 the lowest.

        The slope may be 0 at the ``start``, so it climbs from a point on the edge too.
        """
        anywhere = np.random.default_rng(0).normal(size=len(start)) / np.where(self.stds, self.stds, 1)
        return sign * max(self._climbed(point, sign) for point in (start, self._edge(anywhere)))


def derive(function: Callable[..., Any], results: Any, confidence: float | None = None) -> Derived:
    """Return a function of some results, with an interval that allows for the errors that they share.

    The interval holds every value that the function takes within so many stds of the results as the confidence calls
    for. That is exact for a sum or a ratio, and lopsided where the function is curved.

    Args:
        function: takes one number for each result, in order, and returns a real number.
        results: as for :func:`covariance`.
        confidence: of the interval. By default, that of the first result.

    >>> results = elf.estimate_many([qml.RY(1.0, 0), qml.CNOT([0, 1])], ["Z0", "Z1", "Z0 Z1"], 1e-3, seed=0)
    >>> round(elf.derive(lambda a, b, ab: ab - a * b, results).value, 2)  # sin(1) squared
    0.71
    """
    if not callable(function):
        raise TypeError(f"derive takes a function and then the results, got {function!r:.60}")
    if not (listed := list(flattened(results))):
        raise ValueError("there are no results to derive anything from")
    confidence = listed[0].confidence if confidence is None else checked_confidence(confidence)
    values, uncut = np.array([own.value for own in listed]), list(map(_uncut, listed))
    sources = [own.with_std(each.std) for own, each in zip(_sources_of(listed), uncut)]
    value = function(*values.tolist())
    if np.ndim(value) or not isinstance(np.asarray(value).item(), Real) or not math.isfinite(value):
        raise ValueError(f"the function must give one finite real number at the results' values, got {value!r:.60}")
    quantile = normal_quantile(confidence)
    region = _Region(function, uncut, covariance_of(sources), quantile)
    start = region.centre if math.isfinite(region.at(region.centre)) else values
    low, high = min(region.extreme(-1, start), float(value)), max(region.extreme(1, start), float(value))
    converged, own_sources = all(own.converged for own in listed), linear_combination(region.slopes(start), sources)
    return Derived(float(value), (low, high), (high - low) / 2 / quantile, confidence, converged, own_sources)
