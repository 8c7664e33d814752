"""What the twin shows: the gain g of the folds, and how much noise a wire meets.

Each wire that the twin reads would end in 0. At the scale s its signal is

    a exp(-w (1 + g (s - 1))),

and at the scale 0 it is a. The contrast a and the error w are fitted anew for each wire in each round. What remains is
a likelihood of g for each wire. The wires' gains may differ, by a spread that is averaged over.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from elf_pl._checks import Floats
from elf_pl._trials import TwinTrial
from elf_pl.inference.confidence import UNLIKELY
from elf_pl.inference.device.carried import Carried
from elf_pl.inference.folding.outcomes import Outcomes, by_patch

GAINS = np.linspace(0, 3, 241)  # real folds have shown up to 2.2
GAIN_STD, ANY_GAIN = 0.2, 0.1  # the prior is normal about 1, but for this share, which is even up to 2 and rare beyond
CANCELLED = 0.25  # with a gain below this, folds are taken as removed by a compiler
UNEVENNESS = {1e-3: 0.9, 0.05: 0.07, 0.15: 0.03}  # stds of the gain among wires, with their prior weights

_PRIOR = (1 - ANY_GAIN) * stats.norm.pdf(GAINS, 1, GAIN_STD) + ANY_GAIN / 2 * np.where(GAINS <= 2, 1, UNLIKELY)
_BLURS = [special.softmax(-(((GAINS[:, None] - GAINS) / std) ** 2) / 2, axis=1) for std in UNEVENNESS]
_NEWTON_STEPS, _MOST_ERROR = 4, 12.0


class Gain(NamedTuple):
    """The ``mean`` over wires, its ``variance``, the variance ``among`` wires, and the chance that no fold is run."""

    mean: float
    variance: float
    among: float
    cancelling: float

    def scale(self, planned: Floats | float) -> Floats:
        """Return the scale that folds really bring about."""
        return np.asarray(1 + self.mean * (planned - 1))


class Seen(NamedTuple):
    """Each wire's signal at one scale in one round, with its variance from shots, and the twirls that it rests on."""

    scale: float
    means: Floats
    variances: Floats
    twirls: float


def _signs(circuit: Outcomes) -> Floats:
    return 1.0 - 2.0 * circuit.rows


class _Draw:
    """The circuits of one trial. Both ways of reading a wire get the same weight, which removes their offset."""

    def __init__(self, circuits: Sequence[Outcomes]) -> None:
        shots = np.array([circuit.shots for circuit in circuits])[:, None]
        means = np.array([circuit.counts @ _signs(circuit) for circuit in circuits]) / shots
        flips = np.array([circuit.flips for circuit in circuits])
        ways = np.array([shots * (flips == way) for way in (0, 1)])
        totals = ways.sum(axis=1)
        self.complete, self.twirls, totals = bool(totals.all()), len(circuits), np.maximum(totals, 1)
        of_a_way = np.sum(ways * means, axis=1) / totals
        of_a_shot = 1 - of_a_way**2 + 4 / totals  # the last allows for errors that no shot has shown yet
        self.means, self.variances = of_a_way.mean(axis=0), np.sum(of_a_shot / totals, axis=0) / 4
        # The twirls of each way, beyond the first, show how much they scatter: chi squared over its mean.
        freedom = np.maximum(np.count_nonzero(ways, axis=1) - 1, 0)
        squares = np.sum(ways * (means - of_a_way[:, None]) ** 2, axis=1)
        self.excess = np.sum(squares - freedom * of_a_shot)
        self.exposure = np.sum(totals * freedom / (freedom + 1), axis=0)
        self.apart = float(np.sum(shots * (1 - means**2)))
        self.together = sum(c.counts @ (_signs(c).sum(axis=1) - m.sum()) ** 2 for c, m in zip(circuits, means))


class _PooledDraw(_Draw):
    """The same on several patches, as their geometric mean: unlike the plain one, that falls as one exponential.

    It is taken to second order in their scatter, which still works where a signal is lost in its noise.
    """

    def __init__(self, each: Sequence[_Draw]) -> None:
        means, variances = np.array([own.means for own in each]), np.mean([own.variances for own in each], axis=0)
        mean, scatter = means.mean(axis=0), means.var(axis=0) - variances * (1 - 1 / len(each))
        self.means = mean * np.exp(-np.clip(scatter / (mean**2 + variances), -1, 1) / 2)
        self.complete, self.variances = all(own.complete for own in each), variances / len(each)
        for name in ("twirls", "excess", "exposure", "apart", "together"):
            setattr(self, name, sum(getattr(own, name) for own in each))


def _draw_of(circuits: Sequence[Outcomes]) -> _Draw:
    each = list(map(_Draw, by_patch(circuits).values()))
    return _PooledDraw(each) if len(each) > 1 else each[0]


def _fitted(exposures: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Fit a exp(-w x) by Gauss and Newton's steps. Return w and chi squared, by the gain and the wire.

    ``exposures`` has x by the gain and the scale. The others are by the wire and the scale.
    """
    x = exposures[:, None]
    curve = np.broadcast_to(np.maximum(means, np.sqrt(variances)), (len(x), *means.shape))
    for _ in range(_NEWTON_STEPS):
        logs, weights = np.log(curve) + (means - curve) / curve, curve**2 / variances
        weights = weights / weights.sum(axis=2, keepdims=True)
        centre, level = (np.sum(weights * own, axis=2, keepdims=True) for own in (x, logs))
        spread = np.sum(weights * (x - centre) ** 2, axis=2, keepdims=True) + 1e-300
        errors = np.clip(-np.sum(weights * (x - centre) * logs, axis=2, keepdims=True) / spread, -1, _MOST_ERROR)
        curve = np.exp(np.clip(level - errors * (x - centre), -2 * _MOST_ERROR, 1))
    return errors[:, :, 0], np.sum((means - curve) ** 2 / variances, axis=2)


def gain_from(log_likelihoods: Floats, prior: Floats = _PRIOR) -> Gain:
    """Return the posterior, from a row over ``GAINS`` for each wire. With no rows it is the prior."""
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
    logs = np.array([np.log(blur @ likelihoods.T + 1e-300).sum(axis=1) for blur in _BLURS])
    joint = special.softmax(logs + np.log(np.outer(list(UNEVENNESS.values()), prior)))
    weights = joint.sum(axis=0)
    mean = float(weights @ GAINS)
    variance = float(weights @ (GAINS - mean) ** 2 + (GAINS[1] - GAINS[0]) ** 2 / 12)
    among = float(joint.sum(axis=1) @ np.square(list(UNEVENNESS)))
    return Gain(mean, variance, among, float(weights[GAINS < CANCELLED].sum()))


UNMEASURED = gain_from(np.zeros((0, len(GAINS))))


def _before_counts(prior: Floats) -> Gain:
    return UNMEASURED if prior is _PRIOR else gain_from(np.zeros((0, len(GAINS))), prior)


def _prior_after(carried: Carried | None) -> Floats:
    if carried is None:
        return _PRIOR
    return (1 - UNLIKELY) * stats.norm.pdf(GAINS, carried.gain, math.sqrt(carried.gain_variance)) + UNLIKELY * _PRIOR


class Twin:
    """The signals of circuits whose value is known, in ``rounds`` that each have the scale 0 first and then others."""

    def __init__(self, rounds: Mapping[int, Sequence[Seen]], prior: Floats = _PRIOR) -> None:
        self.rounds, chi_squares = rounds, []
        for own in (own for own in rounds.values() if len(own) > 2):
            scales, means, variances, _ = map(np.array, zip(*own))
            exposures = np.where(scales > 0, 1 + GAINS[:, None] * (scales - 1), 0)
            chi_squares.append(_fitted(exposures, means.T, variances.T)[1])
        self.gain = gain_from(-np.sum(chi_squares, axis=0).T / 2, prior) if chi_squares else _before_counts(prior)

    @property
    def contrast(self) -> float | None:
        """That of the readout, on a typical wire."""
        return float(self.rounds[max(self.rounds)][0].means.mean()) if self.rounds else None

    def kept(self) -> Iterator[tuple[int, float, float, float]]:
        """Yield each round and planned scale, with the share of the signal that was kept, and its variance."""
        for number, (blank, *others) in self.rounds.items():
            contrast = max(blank.means.sum(), math.sqrt(blank.variances.sum()))
            for scale, means, variances, _ in others:
                share = means.sum() / contrast
                variance = (variances.sum() + share**2 * blank.variances.sum()) / contrast**2
                yield number, scale, float(share), float(variance)


class CountedTwin(Twin):
    """A run's own twin, from the counts of its circuits by their round and trial.

    Attributes:
        crowding: the variance of the wires' sum over that of independent wires. One error may strike two.
        scatter: the variance of a wire's signal among twirls, over the square of what it has lost.
    """

    def __init__(
        self, counts: Mapping[tuple[int, TwinTrial], Sequence[Outcomes]], carried: Carried | None = None
    ) -> None:
        draws = {key: draw for key, circuits in counts.items() if (draw := _draw_of(circuits)).complete}
        self._shots = [(trial.scale, circuit.shots) for (_, trial), circuits in counts.items() for circuit in circuits]
        by_round: dict[int, list[Seen]] = defaultdict(list)
        for number, scale in sorted({(number, trial.scale) for number, trial in draws}):
            own = [draws.get((number, trial)) for trial in TwinTrial.draws(scale)]
            if len(found := [draw for draw in own if draw]) == len(own):
                means = np.mean([draw.means for draw in found], axis=0)
                variances = np.sum([draw.variances for draw in found], axis=0) / len(found) ** 2
                by_round[number].append(Seen(scale, means, variances, sum(draw.twirls for draw in found)))
        blanks = {number: own[0].means for number, own in by_round.items() if len(own) > 1 and not own[0].scale}
        run = [(draw, blanks[number]) for (number, trial), draw in draws.items() if trial.scale and number in blanks]
        self.crowding = max(sum(draw.together for draw, _ in run) / (sum(draw.apart for draw, _ in run) + 1), 1.0)
        exposure = sum(draw.exposure @ (blank - draw.means) ** 2 for draw, blank in run)
        self.scatter = max(sum(draw.excess for draw, _ in run), 0.0) / (exposure + 1)
        rounds = {n: [self._widened(seen, blank) for seen in by_round[n]] for n, blank in blanks.items()}
        super().__init__(rounds, _prior_after(carried))

    def shots(self, least_scale: float = 0.0) -> int:
        """Return those that it has had at this scale or above."""
        return int(sum(shots for scale, shots in self._shots if scale >= least_scale))

    def _widened(self, seen: Seen, blank: Floats) -> Seen:
        of_twirls = self.scatter * (blank - seen.means) ** 2 / seen.twirls
        return seen._replace(variances=self.crowding * (seen.variances + of_twirls))
