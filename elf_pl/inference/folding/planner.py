"""The best further round of a folded group at every price: its folds, its calibrations and its shots.

For a Lagrange multiplier m, the shots n of each kind of circuit minimise price + m * variance. That is found by
repeating n <- n sqrt(m |dV/dn| / price), and then leaving out the kinds that do not pay for their circuits.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl._trials import ECHO_STARTS, EchoTrial, KickTrial, ReadoutTrial, Trial, ValueTrial, kick_classes
from elf_pl.inference.experiment import DIRECT, Request
from elf_pl.inference.folding import initial_error
from elf_pl.inference.folding.fit import Fit, start_variance
from elf_pl.inference.folding.readout import PRIOR_SHOTS
from elf_pl.inference.pricing.allocation import MOST_SHOTS, Allocator, Increment
from elf_pl.inference.pricing.price import Budget, Tariff
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.tuning import TUNING

SIZES = np.geomspace(10, 1e13, 40)  # rough numbers of shots, for which rounds are optimised
BETWEEN = np.geomspace(SIZES[0] / SIZES[1], 1, 17)[1:]  # each is also offered scaled down by these
STEPS, STEPS_AFTER_A_CUT, CUTS = 16, 4, 4
NUDGE = 1.05  # for the derivatives
LEAST_SHOTS = 8  # of a circuit
LEAST_COPIES = 100  # shots of a copy's circuit, as it counts rare coincidences
MOST_GATES = 200_000  # two-qubit gates in all twirls of one trial in a round: more take long to build
LEAST_TWIRLS = 16  # that this limit leaves
SHOTS_A_MASK, MOST_MASKS = 5000, 8  # a pattern of readout flips serves this many shots, where terms have several bits
ECHO_DECAY, MOST_ECHO_FOLDS = 0.25, 4  # an echo is folded until its folds times the rate come to this
MOST_ECHO_RATE = 1.6  # echoes are sized for no higher rate, as their shots grow with exp(4 rate)
RATE_PRECISION = 0.1  # the relative std to which the rate is measured
RATE_SHARE = 0.35  # unless an error in it moves the value by less than this share of its std
CANCELLING_SHARE = 0.05  # of the variance, that the chance of cancelled folds may add
ECHO_GROWTH = 4  # in shots from round to round, until that is settled
ECHO_FEE_SHARE = 0.08  # of a round's price that they get at least, as that is cheaper than a further round
LEAST_GAIN = 2e-3  # share of the variance for which a round is worth running
ROUNDS_OF_TWIRLS = 2  # the floor counts on so many more rounds of as many twirls as are allowed


class Columns(NamedTuple):
    """Where each kind of circuit is in a row of shots. The ``values`` have a column for each number of folds."""

    values: slice
    readout: int
    copy: int
    kick: int

    @property
    def flipped(self) -> slice:
        """The kinds that are spread over patterns of readout flips: the values and the readout."""
        return slice(self.readout + 1)

    @staticmethod
    def row(values: Any, *, readout: float, copy: float, kick: float) -> Floats:
        return np.append(values, [readout, copy, kick])


class Plans(NamedTuple):
    """Rounds of rising price and falling variance. ``shots`` has a column for each kind of circuit."""

    prices: Floats
    queries: Floats
    variances: Floats
    shots: Floats
    echoes: Floats


def most_twirls(fit: Fit, settings: Settings, passes: Floats | int) -> Floats:
    affordable = np.maximum(MOST_GATES / (max(fit.signals.layout.gates, 1) * passes), LEAST_TWIRLS)
    return np.floor(np.minimum(affordable, settings.max_fold_twirls))


def floor_of(fit: Fit, settings: Settings) -> float:
    """Return the variance that no affordable round would remove."""
    return fit.floor_variance(ROUNDS_OF_TWIRLS * float(most_twirls(fit, settings, ValueTrial(1).passes)))


class FoldPlanner:
    """``plans`` are the rounds that are worth running after the counts of a ``fit``."""

    def __init__(self, fit: Fit, settings: Settings, tariff: Tariff) -> None:
        self.fit, self.settings, self.tariff = fit, settings, tariff
        signals, folds = fit.signals, fit.folds
        self.columns = columns = Columns(slice(len(folds)), *range(len(folds), len(folds) + 3))
        self.classes = kick_classes(signals.layout.wires)
        self.of_a_shot = np.array([signals.shot_variance(count) for count in folds])
        self.scatter = signals.twirl_scatter(folds)
        self.shot_prices = tariff.shot_price(columns.row(folds, readout=0, copy=0, kick=0))
        self.shot_queries = columns.row(2 * folds + 1, readout=1, copy=1, kick=1)
        flips, copies = 2 if settings.symmetrized else 1, len(initial_error.copy_trials())
        self.least_circuits = columns.row([flips] * len(folds), readout=2, copy=copies, kick=self.classes)
        self.least_shots = LEAST_SHOTS * self.least_circuits
        self.least_shots[columns.copy] = LEAST_COPIES * copies
        self.required = np.zeros(len(self.shot_prices), bool)
        self.required[0], self.required[columns.readout] = signals.plain is None, not signals.readout.shots
        self.echo_folds = int(np.clip(ECHO_DECAY / fit.rate, 1, min(MOST_ECHO_FOLDS, settings.space.most_layers)))
        self.plans = self._plans()

    def circuits(self, shots: Floats) -> Floats:
        """Return the circuits that the shots of each kind are spread over: twirls, and patterns of readout flips."""
        settings, signals, least = self.settings, self.fit.signals, self.least_circuits
        circuits, values, flipped = np.zeros_like(shots) + least, self.columns.values, self.columns.flipped
        if np.diff(signals.products.starts).max(initial=0) > 1 and settings.symmetrized:
            shots_a_mask = max(SHOTS_A_MASK, 10 * self.tariff.circuit / self.tariff.shot)
            most = min(MOST_MASKS, max(settings.max_fold_twirls, 2))
            circuits[..., flipped] = np.clip(shots[..., flipped] / shots_a_mask, least[flipped], most)
        if settings.twirled:
            balance = self.of_a_shot / np.maximum(self.scatter, 1e-300)  # shots whose noise equals a twirl's scatter
            cheapest = np.sqrt(balance * self.tariff.circuit / self.shot_prices[values])
            per_twirl = np.maximum(np.maximum(cheapest, TUNING.twirl_share * balance), TUNING.twirl_shots)
            twirls = np.minimum(shots[..., values] / per_twirl, most_twirls(self.fit, settings, 2 * self.fit.folds + 1))
            circuits[..., values] = np.maximum(circuits[..., values], twirls)
        return np.where(shots > 0, circuits, 0)

    def _prices(self, shots: Floats) -> Floats:
        return shots * self.shot_prices + self.tariff.circuit * self.circuits(shots)

    def price(self, shots: Floats) -> Floats:
        return self._prices(shots).sum(axis=-1)

    def variance(self, shots: Floats) -> Floats:
        """Return the variance after rounds with these shots."""
        fit, signals = self.fit, self.fit.signals
        values = self.columns.values
        of_values, twirls = np.maximum(shots[..., values], 1e-30), np.maximum(self.circuits(shots)[..., values], 1)
        extrapolation = fit.extrapolation_after(self.of_a_shot / of_values + self.scatter / twirls)
        calibrated = signals.readout.shots + 2 * PRIOR_SHOTS
        readout = fit.readout_variance * calibrated / (calibrated + shots[..., self.columns.readout])
        rate, slope = fit.start, fit.slope
        if signals.layout.pairs:
            a_copy = initial_error.SHOT_PENALTY * initial_error.TYPICAL_SHOT_VARIANCE / signals.layout.pairs
            a_kick = self.of_a_shot[0] * (fit.growth * self.classes / 2) ** 2
            rate = rate._replace(variance=1 / (1 / rate.variance + shots[..., self.columns.copy] / a_copy))
            slope = slope._replace(variance=1 / (1 / slope.variance + shots[..., self.columns.kick] / a_kick))
            if not fit.slope.mean:  # what kicks take off its variance, they put into its mean
                slope = slope._replace(mean=np.sqrt(np.maximum(fit.slope.variance - slope.variance, 0)) / 2)
        return extrapolation + readout + start_variance(rate, slope) + fit.lasting_variance

    def _improved(self, shots: Floats, multipliers: Floats, steps: int) -> Floats:
        nudges = np.vstack([np.ones(shots.shape[1]), 1 + (NUDGE - 1) * np.eye(shots.shape[1])])
        for _ in range(steps):
            variances = self.variance(shots[:, None] * nudges)
            saved = multipliers[:, None] * np.maximum(variances[:, :1] - variances[:, 1:], 0)
            paid = np.where(shots > 0, self._prices(shots * NUDGE) - self._prices(shots), 1)
            shots = np.where(shots > 0, np.clip(shots * np.sqrt(saved / paid), self.least_shots, MOST_SHOTS), 0)
        return shots

    def _optimised(self) -> Floats:
        multipliers = self.tariff.shot * SIZES**2 / self.of_a_shot[0]
        shots = self._improved(np.maximum(SIZES[:, None], self.least_shots), multipliers, STEPS)
        kinds = shots.shape[1]
        cuts = np.vstack([np.ones(kinds), (1 - np.eye(kinds))[~self.required]])
        for _ in range(CUTS):
            options = shots[:, None] * cuts
            best = np.argmin(self.price(options) + multipliers[:, None] * self.variance(options), axis=1)
            shots = self._improved(options[np.arange(len(shots)), best], multipliers, STEPS_AFTER_A_CUT)
        return shots

    def _echoes(self, variances: Floats) -> Floats:
        """Return the echo's shots that go with rounds that leave these variances."""
        fit, decay, signals = self.fit, self.fit.decay, self.fit.signals
        if decay.cancelled:
            return np.zeros(len(variances))
        wanted = np.maximum(RATE_PRECISION * fit.rate, RATE_SHARE * np.sqrt(variances) / fit.signal_size)
        doubted = (fit.cancelled_variance > CANCELLING_SHARE * variances) | fit.may_be_lost
        kept = math.exp(-2 * self.echo_folds * min(fit.rate, MOST_ECHO_RATE))
        of_a_shot = (signals.readout_penalty - kept**2) * (signals.norm / signals.size) ** 2
        of_a_shot = max([of_a_shot, *(sample.of_a_shot for sample in signals.echo_samples.values())])
        information = np.maximum(1 / wanted**2 - 1 / max(decay.std, 1e-300) ** 2, 0)
        shots = of_a_shot * information / (2 * self.echo_folds * kept) ** 2
        so_far = sum(sample.shots.sum() for sample in signals.echo_samples.values())
        if decay.log_std < RATE_PRECISION * 1.5:  # an echo is not meant to show more
            shots = np.zeros(len(variances))
        against_doubt = max(ECHO_GROWTH * so_far + 1, ECHO_FEE_SHARE * self.tariff.round / self.tariff.shot)
        shots = np.where(doubted, np.maximum(shots, against_doubt), shots)
        return np.where(shots > 0, np.ceil(np.maximum(shots, LEAST_SHOTS * ECHO_STARTS)), 0)

    def _plans(self) -> Plans:
        shots = (self._optimised()[:, None] * BETWEEN[:, None]).reshape(-1, len(self.shot_prices))
        wanted = self.required | (shots > self.least_shots)  # a kind that would take fewer shots is not worth running
        shots = np.where(wanted, np.ceil(np.maximum(shots, self.least_shots)), 0)
        variances = self.variance(shots)
        echoes = self._echoes(variances)
        # An echo shows its loss only against a calibration.
        readout = self.columns.readout
        shots[:, readout] = np.maximum(shots[:, readout], echoes - self.fit.signals.readout.shots)
        prices = self.price(shots) + echoes * self.tariff.shot_price(self.echo_folds - 0.5)
        prices += np.where(echoes > 0, ECHO_STARTS * self.tariff.circuit, 0)
        queries = shots @ self.shot_queries + 2 * self.echo_folds * echoes
        order = np.argsort(prices, kind="stable")
        order = order[prices[order] > 0]
        best_before = np.minimum.accumulate(np.append(self.fit.variance * (1 - LEAST_GAIN), variances[order]))[:-1]
        order = order[variances[order] < best_before]
        return Plans(prices[order], queries[order], variances[order], shots[order], echoes[order])

    def requests(self, part: int, plan: int) -> list[Request]:
        """Return the circuits of one of the plans."""
        shots, echoes, columns = self.plans.shots[plan], self.plans.echoes[plan], self.columns
        circuits = self.circuits(shots)
        pairs = 2 if self.settings.symmetrized else 1  # each pattern of flips comes with its opposite
        wanted: list[tuple[Trial, float, float]] = [
            (ValueTrial(folds), shots[folds], pairs * (circuits[folds] // pairs)) for folds in self.fit.folds.tolist()
        ]
        wanted.append((ReadoutTrial(), shots[columns.readout], max(2 * (circuits[columns.readout] // 2), 2)))
        wanted += [(trial, share * shots[columns.copy], 1) for trial, share in initial_error.copy_trials().items()]
        wanted += [(KickTrial(wire_class), shots[columns.kick] / self.classes, 1) for wire_class in range(self.classes)]
        wanted += [(EchoTrial(self.echo_folds, start), echoes / ECHO_STARTS, 1) for start in range(ECHO_STARTS)]
        return [Request(part, trial, int(count), max(int(split), 1)) for trial, count, split in wanted if count >= 1]


class FoldedAllocator(Allocator):
    """Each increment is a step to a dearer plan. The queries of circuits that ``sharers`` use count in part."""

    def __init__(self, planner: FoldPlanner, sharers: int) -> None:
        plans, self.planner = planner.plans, planner
        self.prices, self.queries = np.append(0, plans.prices), np.append(0, plans.queries / sharers)
        self.shares = np.append(1, plans.variances / planner.fit.variance)
        self.reached = 0

    def best_increment(self, wanted_gain: float, budget: Budget) -> Increment | None:
        prices, queries = self.prices - self.prices[self.reached], self.queries - self.queries[self.reached]
        gains = self.share - self.shares
        steps = np.flatnonzero((gains > 0) & (prices <= budget.price) & (np.ceil(queries) <= budget.queries))
        if not len(steps):
            return None
        steps = steps[: np.searchsorted(gains[steps], wanted_gain) + 1]
        step = int(steps[np.argmax(gains[steps] / np.maximum(prices[steps], 1e-300))])
        return Increment(DIRECT, math.ceil(queries[step]), gains[step], prices[step], 0.0, plan=step - 1)

    def take(self, increment: Increment) -> None:
        self.reached = increment.plan + 1
        self.share = self.shares[self.reached]
