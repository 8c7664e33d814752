"""The best further round of a folded group at every price: its folds, its calibrations and its shots.

For a Lagrange multiplier m, the shots n of each kind of circuit minimise price + m * variance. That is found by
repeating n <- n sqrt(m |dV/dn| / price), and then leaving out the kinds that do not pay for their circuits.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl._trials import KickTrial, ReadoutTrial, Trial, TwinTrial, ValueTrial, kick_classes
from elf_pl.inference.device import initial_error
from elf_pl.inference.experiment import DIRECT, Request
from elf_pl.inference.folding.breakdowns import BREAKDOWNS
from elf_pl.inference.folding.fit import KNOWN_RATE, Fit, start_variance
from elf_pl.inference.folding.twin_plan import deep_twin_shots, may_be_lost, needs_a_deep_twin, twin_plan
from elf_pl.inference.pricing.allocation import MOST_SHOTS, Allocator, Increment
from elf_pl.inference.pricing.price import Budget, Tariff
from elf_pl.inference.run.settings import Model
from elf_pl.inference.sources import GAIN, READOUT
from elf_pl.inference.tuning import TUNING

SIZES = np.geomspace(10, 1e13, 40)  # rough numbers of shots, for which rounds are optimised
BETWEEN = 16  # each is also offered scaled down in so many steps, toward the price of the one before
CUTS, STEPS = 4, 4  # kinds that may be left out, and the steps that follow each cut
NUDGE = 1.05  # for the derivatives
LEAST_SHOTS = 8  # of a circuit
MOST_GATES = 200_000  # two-qubit gates in all twirls of one scale in a round: more take long to build
LEAST_TWIRLS = 16  # that this limit leaves
SHOTS_A_SLOW_TWIRL = 500  # with more, relaxation scatters a chip's twirls by more than half of their shot noise
SHOTS_A_MASK, MOST_MASKS = 5000, 8  # a pattern of readout flips serves this many shots, where terms have several bits
RATE_SHARE = 0.35  # the twin measures the rate, unless an error in that moves the value by less than this of its std
TWIN_GROWTH = 4  # in shots from round to round, until it has
LEAST_PROGRESS = 2e-3  # share of the variance for which a round is worth running
ROUNDS = 2  # that a run takes, with its first. The floor counts on so many, with as many twirls as are allowed


class Columns(NamedTuple):
    """Where each kind of circuit is in a row of shots. The ``values`` have a column for each scale."""

    values: slice
    readout: int
    copy: int
    kick: int
    twin: int

    @property
    def flipped(self) -> slice:
        """The kinds that are spread over patterns of readout flips: the values and the readout."""
        return slice(self.readout + 1)

    @staticmethod
    def row(values: Any, *, readout: float, copy: float, kick: float, twin: float) -> Floats:
        return np.append(values, [readout, copy, kick, twin])


class Plans(NamedTuple):
    """Rounds of rising price and falling variance. ``shots`` has a column for each kind of circuit."""

    prices: Floats
    queries: Floats
    variances: Floats
    shots: Floats


def most_twirls(fit: Fit, model: Model, scales: Floats | float) -> Floats:
    affordable = np.maximum(MOST_GATES / (max(fit.signals.layout.gates, 1) * scales), LEAST_TWIRLS)
    return np.floor(np.minimum(affordable, model.max_fold_twirls))


def floor_of(fit: Fit, model: Model) -> float:
    """Return the variance that no affordable round would remove."""
    return fit.floor_variance(ROUNDS * float(most_twirls(fit, model, fit.scales[1])), typical=True)


class FoldPlanner:
    """``plans`` are the rounds that are worth running after the counts of a ``fit``.

    Where other preps gain from the same calibrations, it counts only its ``calibration_share`` of their price.
    """

    def __init__(self, fit: Fit, model: Model, tariff: Tariff, calibration_share: float = 1.0) -> None:
        self.fit, self.model, self.tariff = fit, model, tariff
        signals, scales, self.twin = fit.signals, fit.scales, twin_plan(fit, tariff)
        self.columns = columns = Columns(slice(len(scales)), *range(len(scales), len(scales) + 4))
        self.classes = kick_classes(signals.layout.wires)
        self.of_a_shot = np.array([signals.shot_variance(scale) for scale in scales])
        self.scatter = signals.twirl_scatter(scales)
        self.shot_prices = tariff.shot_price(columns.row((scales - 1) / 2, readout=0, copy=0, kick=0, twin=0))
        self.shot_prices[columns.twin] = self.twin.shot_price
        lent = calibration_share
        self.shares = columns.row(np.ones(len(scales)), readout=lent, copy=lent, kick=1, twin=lent)
        self.shot_queries = self.shares * columns.row(scales, readout=1, copy=1, kick=1, twin=self.twin.shot_queries)
        # Each pattern of readout flips comes with its opposite, and for an even parity with two that turn it.
        self.flips = (4 if signals.layout.has_an_even_word else 2) if model.symmetrized else 1
        of_values = [self.flips * len(ValueTrial.draws(scale)) for scale in scales]
        copies = len(initial_error.copy_trials())
        self.least_circuits = columns.row(
            of_values, readout=2, copy=copies, kick=self.classes, twin=2 * self.twin.trials
        )
        self.least_shots = LEAST_SHOTS * self.least_circuits
        self.least_shots[columns.twin] *= len(self.twin.scales)
        self.required = np.zeros(len(self.shot_prices), bool)
        self.required[0], self.required[columns.readout] = signals.plain is None, not signals.readout.shots
        self.plans = self._plans()

    def _twirls(self, shots: Floats, balance: Any, shot_price: Any, scales: Any) -> Floats:
        """``balance`` is the number of shots whose noise equals the scatter of a twirl."""
        cheapest = np.sqrt(balance * self.tariff.circuit / shot_price)
        per_twirl = np.maximum(np.maximum(cheapest, TUNING.twirl_share * balance), TUNING.twirl_shots)
        twirls = np.minimum(shots / per_twirl, most_twirls(self.fit, self.model, scales))
        if self.model.quick_twirls is None:
            return twirls
        return np.minimum(twirls, np.maximum(shots / SHOTS_A_SLOW_TWIRL, self.model.quick_twirls))

    def circuits(self, shots: Floats) -> Floats:
        """Return the circuits that the shots of each kind are spread over: draws, twirls, and readout flips."""
        model, signals, least, twin = self.model, self.fit.signals, self.least_circuits, self.twin
        circuits, values, flipped = np.zeros_like(shots) + least, self.columns.values, self.columns.flipped
        if np.diff(signals.products.starts).max(initial=0) > 1 and model.symmetrized:
            shots_a_mask = max(SHOTS_A_MASK, 10 * self.tariff.circuit / self.tariff.shot)
            most = min(MOST_MASKS, max(model.quick_twirls or MOST_MASKS, 2))
            circuits[..., flipped] = np.maximum(np.minimum(shots[..., flipped] / shots_a_mask, most), least[flipped])
        if model.twirled:
            balance = self.of_a_shot / np.maximum(self.scatter, 1e-300)
            twirls = self._twirls(shots[..., values], balance, self.shot_prices[values], self.fit.scales)
            circuits[..., values] = np.maximum(circuits[..., values], twirls)
            # Until the twin's own twirls have shown their scatter, it is taken to be as that of the value's.
            balance = min(twin.of_a_shot / max(twin.of_a_twirl, 1e-300), balance[0])
            twirls = 2 * self._twirls(shots[..., self.columns.twin] / 2, balance, twin.shot_price, twin.scales[-1])
            circuits[..., self.columns.twin] = np.maximum(circuits[..., self.columns.twin], twirls)
        return np.where(shots > 0, circuits, 0)

    def _prices(self, shots: Floats) -> Floats:
        return self.shares * (shots * self.shot_prices + self.tariff.circuit * self.circuits(shots))

    def price(self, shots: Floats) -> Floats:
        return self._prices(shots).sum(axis=-1)

    def variance(self, shots: Floats, typical: bool = False) -> Floats:
        """Return the variance after rounds with these shots: a smooth bound, or else what is ``typical``."""
        fit, signals = self.fit, self.fit.signals
        values, twin = self.columns.values, self.columns.twin
        counted, twirls = np.maximum(shots, 1e-30), np.maximum(self.circuits(shots), 1)
        noise = self.of_a_shot / counted[..., values] + self.scatter / twirls[..., values]
        extrapolation = fit.extrapolation_after(noise, typical)
        of_the_twin = self.twin.of_a_shot / counted[..., twin] + self.twin.of_a_twirl / twirls[..., twin]
        gain = fit.variances[GAIN] / (1 + fit.gain.variance / of_the_twin)
        calibrated = 2 * signals.readout.worth.mean()
        readout = fit.variances[READOUT] * calibrated / (calibrated + shots[..., self.columns.readout])
        rate, slope = fit.start, fit.slope
        if signals.layout.pairs:
            a_copy = initial_error.OF_A_SHOT / signals.layout.pairs
            a_kick = self.of_a_shot[0] * (fit.growth * self.classes / 2) ** 2
            rate = rate._replace(variance=1 / (1 / rate.variance + shots[..., self.columns.copy] / a_copy))
            slope = slope._replace(variance=1 / (1 / slope.variance + shots[..., self.columns.kick] / a_kick))
            if not fit.slope.mean:  # what kicks take off its variance, they put into its mean
                slope = slope._replace(mean=np.sqrt(np.maximum(fit.slope.variance - slope.variance, 0)) / 2)
        return extrapolation + gain + readout + start_variance(rate, slope) + fit.lasting_variance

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
        shots = self._improved(np.maximum(SIZES[:, None], self.least_shots), multipliers, CUTS * STEPS)
        kinds = shots.shape[1]
        cuts = np.vstack([np.ones(kinds), (1 - np.eye(kinds))[~self.required]])
        for _ in range(CUTS):
            options = shots[:, None] * cuts
            best = np.argmin(self.price(options) + multipliers[:, None] * self.variance(options), axis=1)
            shots = self._improved(options[np.arange(len(shots)), best], multipliers, STEPS)
        return shots

    def _for_the_rate(self, variances: Floats) -> Floats:
        """Return the twin's shots that go with rounds that leave these variances, since plans count on a known rate.

        They count on folds that are run, too.
        """
        fit, decay = self.fit, self.fit.decay
        if fit.doubts & BREAKDOWNS:
            return np.zeros(len(variances))
        of_the_rate = (decay.std * fit.signal_size) ** 2 if decay.log_std > 1.5 * KNOWN_RATE else 0.0
        matters = (of_the_rate + fit.by_the_compiler @ fit.by_the_compiler > RATE_SHARE**2 * variances) | may_be_lost(
            fit
        )
        if needs_a_deep_twin(fit):
            return np.where(matters, deep_twin_shots(fit), 0)
        shots = max(TWIN_GROWTH * fit.signals.twin.shots(), self.least_shots[self.columns.twin])
        if not may_be_lost(fit) and not decay.measured:
            to_know_it = self.twin.of_a_shot / (2 * KNOWN_RATE) ** 2
            to_bound_it = self.twin.of_the_rate * fit.signal_size**2 / (RATE_SHARE**2 * variances)  # if it is low
            shots = np.maximum(shots, np.minimum(to_know_it, TWIN_GROWTH * to_bound_it))
        return np.where(matters, np.ceil(shots), 0)

    def _typical_variances(self, shots: Floats, prices: Floats) -> Floats:
        """Return the bounds of many plans, each lowered as a few like bounds typically are."""
        bounds = self.variance(shots) + 1e-300
        few = np.argsort(prices, kind="stable")[:: 2 * BETWEEN]  # one for every other size
        ratios = np.minimum(self.variance(shots[few], typical=True) / bounds[few], 1.0)
        # A round that leaves the variance as it is shows nothing of the decay either.
        known, ratios = np.append(bounds[few], self.fit.variance + 1e-300), np.append(ratios, 1.0)
        order = np.argsort(known, kind="stable")
        return bounds * np.interp(np.log(bounds), np.log(known[order]), ratios[order])

    def _with_those_between(self, shots: Floats) -> Floats:
        """After many counts small rounds gain little, and the prices of the optimised ones lie far apart."""
        prices = self.price(shots) + 1e-300
        before = np.append(prices[0], prices[:-1])
        gaps = np.maximum(prices / before, SIZES[1] / SIZES[0])
        factors = gaps[:, None] ** np.linspace(-1, 0, BETWEEN + 1)[1:]
        return (shots[:, None] * factors[:, :, None]).reshape(-1, shots.shape[1])

    def _plans(self) -> Plans:
        shots = self._with_those_between(self._optimised())
        wanted = self.required | (shots > self.least_shots)  # a kind that would take fewer shots is not worth running
        shots = np.where(wanted, np.ceil(np.maximum(shots, self.least_shots)), 0)
        twin = self.columns.twin
        shots[:, twin] = np.maximum(shots[:, twin], self._for_the_rate(self.variance(shots)))
        prices, queries = self.price(shots), shots @ self.shot_queries
        variances = self._typical_variances(shots, prices)
        order = np.argsort(prices, kind="stable")
        order = order[prices[order] > 0]
        to_beat = self.fit.variance * (1 - LEAST_PROGRESS)
        order = order[variances[order] < np.minimum.accumulate(np.append(to_beat, variances[order]))[:-1]]
        return Plans(prices[order], queries[order], variances[order], shots[order])

    def requests(self, part: int, plan: int) -> list[Request]:
        """Return the circuits of one of the plans."""
        shots, columns, twin = self.plans.shots[plan], self.columns, self.twin
        circuits, wanted = self.circuits(shots), []
        for scale, own, spread in zip(self.fit.scales, shots, circuits):
            wanted += _in_draws(ValueTrial, scale, own, spread, self.flips)
        for scale, share in zip(twin.scales, twin.shares) if shots[columns.twin] else ():
            spread = circuits[columns.twin] / 2 if scale and self.model.twirled else 0
            own = max(share * shots[columns.twin], 2 * len(TwinTrial.draws(scale)))
            wanted += _in_draws(TwinTrial, scale, own, min(spread, own / LEAST_SHOTS), flips=2)
        wanted.append((ReadoutTrial(), shots[columns.readout], max(2 * (circuits[columns.readout] // 2), 2)))
        wanted += [(trial, share * shots[columns.copy], 1) for trial, share in initial_error.copy_trials().items()]
        wanted += [(KickTrial(wire_class), shots[columns.kick] / self.classes, 1) for wire_class in range(self.classes)]
        return [Request(part, trial, int(count), int(split)) for trial, count, split in wanted if count >= 1]


def _in_draws(kind: Any, scale: float, shots: float, circuits: float, flips: int) -> list[tuple[Trial, float, float]]:
    """Share shots and circuits evenly among the draws of a scale. Each gets whole sets of readout flips."""
    draws = kind.draws(scale)
    return [(trial, shots / len(draws), flips * max(circuits // len(draws) // flips, 1)) for trial in draws]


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
