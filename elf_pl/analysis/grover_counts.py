"""The probability of "good", from counts at plain Grover steps that some other program chose.

Noise pulls the counts toward the share of all states that are good. Where that share is not known, the posterior is
the average over it, uniformly from 0 to 1.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.elf.model.intervals import read
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.experiment import Design
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.run import start_run
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.stopping import Limit
from elf_pl.inference.sums.partition import Partition
from elf_pl.likelihood.priors import Histogram

FIRST_SHARES = 9  # evenly spaced; more are added where the evidence gathers
HEAVIEST_SHARE = 0.3  # of the whole weight, above which the grid around a share is refined
MOST_SHARES = 41


class TableFit(NamedTuple):
    """A result, and the log evidence of the model that gave it."""

    result: Result
    log_evidence: float


Rows = Sequence[tuple[int, int, int]]  # Grover steps, shots and good counts


def _at_share(settings: Settings, rows: Rows, share: float) -> TableFit:
    # Outcome 1 is "good", and <P> = 1 - 2a for its probability a.
    run = start_run(settings, Partition(0.5, [-0.5], ["good"], [[0]], mixed_value=1 - 2 * share))
    for steps, shots, good in rows:
        run.tell(0, Design("af", steps, ()), {0: shots - good, 1: good})
    run.close_round()
    run.end(Limit.END_OF_COUNTS)
    (state,) = run.subject.standing().states
    return TableFit(run.result(), state.posterior.log_evidence)


def _log_weights(fits: dict[float, TableFit]) -> tuple[list[float], Floats]:
    """Return the shares in order, and the evidence that each stands for by the trapezoid rule."""
    shares = sorted(fits)
    edges = np.array([0, *np.convolve(shares, [0.5, 0.5], "valid"), 1])
    return shares, np.log(np.diff(edges)) + [fits[share].log_evidence for share in shares]


def _mixed(posteriors: Iterable[Histogram], weights: Floats) -> Histogram:
    parts = list(posteriors)
    edges = np.unique(np.concatenate([side for part in parts for side in (part.left, part.left + part.width)]))
    mass = sum(weight * np.diff(part.cdf(edges)).clip(0) for part, weight in zip(parts, weights))
    return Histogram(edges[:-1], np.diff(edges), mass / np.sum(mass))


def with_interval(result: Result, value: float, low: float, high: float) -> Result:
    """Return the result with another estimate of the probability, in its one term and its one step too."""
    term = dataclasses.replace(result.terms[0], value=1 - 2 * value, interval=(1 - 2 * high, 1 - 2 * low))
    step = result.history[0]._replace(value=value, interval=(low, high))
    return dataclasses.replace(result, value=value, interval=(low, high), terms=(term,), history=(step,))


def fit(settings: Settings, rows: Rows, share: float | None) -> TableFit:
    """Return the estimate, for a ``share`` of good states that may be unknown."""
    if share is not None or settings.model.noise == Noise():  # without noise the share plays no part
        return _at_share(settings, rows, 0.5 if share is None else share)
    fits = {share: _at_share(settings, rows, share) for share in np.linspace(0, 1, FIRST_SHARES).tolist()}
    while True:
        shares, log_weights = _log_weights(fits)
        weights = special.softmax(log_weights)
        top = int(weights.argmax())
        if weights[top] <= HEAVIEST_SHARE or len(fits) >= MOST_SHARES:
            break
        for neighbour in shares[max(top - 1, 0) : top] + shares[top + 1 : top + 2]:
            between = (shares[top] + neighbour) / 2
            fits[between] = _at_share(settings, rows, between)
    results = [fits[share].result for share in shares]
    posterior = _mixed((result.posterior for result in results if result.posterior), weights)
    value, high, low = ((1 - number) / 2 for number in read(posterior, settings.goal.confidence))
    likeliest = dataclasses.replace(results[top], posterior=posterior)  # its interval is wider if the counts misfit
    low, high = min(low, likeliest.interval[0]), max(high, likeliest.interval[1])
    return TableFit(with_interval(likeliest, value, low, high), float(special.logsumexp(log_weights)))
