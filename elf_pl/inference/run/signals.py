"""The means that a value was inferred from, as a result shows them."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Signal(NamedTuple):
    """A ``mean`` with its standard error. It is ``at`` a scale of the noise for folding, and else at a depth.

    Attributes:
        std: that standard error.

    >>> first = elf.estimate(qml.RY(1.0, 0), "Z0", 0.1, seed=0).signals[0]
    >>> first.at, abs(first.mean - 0.5403) < 4 * first.std
    (0, True)
    """

    at: int | float
    mean: float
    std: float


Signals = tuple[Signal, ...]


class FoldedFit(NamedTuple):
    """The ``band`` that was fitted to a folded term's signals, and the share of its signal that the ``twin`` kept."""

    band: Signals
    twin: Signals


def of_counts(at: float, zeros: float, ones: float) -> Signal:
    """Return the mean of +-1 outcomes. Its error allows for one more of each, so that it is never 0."""
    shots, share = zeros + ones, (zeros + 1) / (zeros + ones + 2)
    return Signal(at, float((zeros - ones) / shots), 2 * math.sqrt(share * (1 - share) / shots))


def pooled(signals: Iterable[Signal]) -> Signals:
    """Return one signal for each scale, with each round weighed by its precision."""
    by_scale: dict[float, list[Signal]] = {}
    for signal in sorted(signals):
        by_scale.setdefault(signal.at, []).append(signal)
    rows = []
    for at, own in by_scale.items():
        weights = [1 / (signal.std**2 + 1e-300) for signal in own]
        mean = math.fsum(weight / sum(weights) * signal.mean for weight, signal in zip(weights, own))
        rows.append(Signal(at, mean, sum(weights) ** -0.5))
    return tuple(rows)


def rescaled(signals: Iterable[Signal], factor: float, offset: float = 0.0) -> Signals:
    return tuple(Signal(at, float(offset + factor * mean), float(abs(factor) * std)) for at, mean, std in signals)


def added_up(parts: Sequence[Signals], offset: float) -> Signals:
    """Return the signals of a sum, at the scales that all of its parts have."""
    tables = [{signal.at: signal for signal in own} for own in parts]
    common = sorted(set.intersection(*map(set, tables))) if tables else []
    columns = ([table[at] for table in tables] for at in common)
    return tuple(
        Signal(own[0].at, offset + math.fsum(row.mean for row in own), math.hypot(*(row.std for row in own)))
        for own in columns
    )
