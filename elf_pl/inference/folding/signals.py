"""From the counts of a group's circuits to the few numbers that the model takes, for one weighted sum of its terms."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl._trials import PATTERNS, KickTrial, StretchTrial, Trial, ValueTrial, kick_classes
from elf_pl.inference.confidence import UNLIKELY
from elf_pl.inference.device.decay import Decay, Kept, lightest_of, of_the_value, twin_share
from elf_pl.inference.device.patch import Patch
from elf_pl.inference.device.readout import Readout
from elf_pl.inference.elf.model.twirl_scatter import TwirlScatter
from elf_pl.inference.experiment import Qubits
from elf_pl.inference.folding.extrapolation import RoundSignal, weakest_link
from elf_pl.inference.folding.layout import Layout
from elf_pl.inference.folding.outcomes import Outcomes, Products, by_patch
from elf_pl.inference.folding.term_rates import TermMeans, TermRates, term_rates

UNSEEN = 2.0  # weight of a rare outcome that no shot has shown yet
SEPARATE_ROUNDS = 3  # those that say the most; the others are pooled, which keeps the model small
COHERENCES = np.geomspace(1e-6, 1, 13)  # see twirl_scatter.py; folded circuits have shots enough to tell far less
COHERENCE_PRIOR = np.array([1, 1, 1, 1, 1, 1, 2, 2, 3, 3, 3, 2, 1])
# A deep twin tells a nearly clean device from a compiler that removes gates.
MOST_TWIN_GATES, LEAST_DEEP_SCALE = 20_000, 15
DEEP_SHOTS = 24  # of the first one. The deepest gets three times as many, before its gates are taken as removed

Counts = Mapping[tuple[int, Trial], Sequence[Outcomes]]  # by round and trial


class PatchSample(NamedTuple):
    """One patch's share of a :class:`Sample`."""

    mean: float
    shots: float
    twirls: float
    of_a_shot: float


class Sample(NamedTuple):
    """The twirls of one trial in one round: each one's mean and shots, the variance of a shot, and mean slopes.

    What sets ``patches`` apart is taken out of the means, since it is no scatter of twirls.
    """

    means: Floats
    shots: Floats
    of_a_shot: float
    slopes: Floats
    products: Floats
    patches: Mapping[Qubits, PatchSample]

    @property
    def freedom(self) -> int:
        return len(self.shots) - len(self.patches)

    def variance_of_mean(self, scatter: float) -> float:
        """Return the variance that follows from the ``scatter`` of one twirl, unless the twirls plainly show more.

        Relaxation in the last gates shifts each twirl by an amount that does not fade with the signal.
        """
        shares, freedom = self.shots / self.shots.sum(), self.freedom
        variances = self.of_a_shot / self.shots + scatter
        chi_squared = np.sum((self.means - shares @ self.means) ** 2 / variances)
        if freedom and special.chdtrc(freedom, chi_squared) < UNLIKELY:
            variances *= chi_squared / freedom
        return float(shares**2 @ variances)


class Signals:
    """What the ``counts`` of a prep show of the sum of a layout's terms with these ``weights``, on a ``patch``.

    Attributes:
        centre: the sum in the fully mixed state.
        term_rates: by which its terms' signals are lifted, so that they fade alike. ``as_measured`` has no lifts.
        deepest_twin: the highest scale that a twin may have.
        norm, size: the root of the summed squares of the weights, and the sum of their sizes.
    """

    def __init__(
        self, layout: Layout, weights: Floats, counts: Counts, patch: Patch, twirled: bool, most_folds: int
    ) -> None:
        self.deepest_twin = 2 * min(most_folds, MOST_TWIN_GATES // max(2 * layout.gates, 1)) + 1
        self.layout, self.weights, self.counts, self.twirled = layout, weights, counts, twirled
        on_sheets = by_patch(circuit for circuit in self._circuits_of(Trial) if circuit.patch)
        self._readouts = patch.readouts({qubits: sum(c.shots for c in own) for qubits, own in on_sheets.items()})
        self.twin, self._twin_gates = patch.twin, dict(patch.twin_gates)
        self.norm, self.size = math.hypot(*weights), float(np.abs(weights).sum())
        pairs = [(weight, product) for weight, own in zip(weights, layout.products) for product in own if weight]
        products = [product._replace(coefficient=weight * product.coefficient) for weight, product in pairs]
        self.centre = sum(product.mixed_value for product in products)
        self.constant = sum(product.coefficient for product in products if not product.support)
        products = [product for product in products if product.support]
        total = sum(abs(product.coefficient) for product in products) or 1.0
        on_zeros = [product.on_zeros(abs(product.coefficient) / total) for product in products]
        self.term_rates: TermRates | None = None
        self.as_measured = self
        self._mixed_means = np.array([product._replace(coefficient=1.0).mixed_value for product in products])
        self.products = Products(products, layout.bits)
        self._crosstalk_of = cache(partial(Readout.crosstalk, on_zeros=Products(on_zeros, layout.bits)))
        self.readout = self._readouts.latest
        self.crosstalk_variance = self._crosstalk_of(self.readout)[1]

    def _circuits_of(self, kind: type[Trial]) -> list[Outcomes]:
        return [circuit for (_, trial), own in self.counts.items() if isinstance(trial, kind) for circuit in own]

    def lifts(self, planned_scale: float) -> Floats | float:
        return self.term_rates.lifts(float(self.twin.gain.scale(planned_scale))) if self.term_rates else 1.0

    def _sample(self, circuits: Sequence[Outcomes], readout: Readout, scale: float) -> Sample:
        products, lifts = self.products, self.lifts(scale)
        weights = lifts * products.coefficients / self._crosstalk_of(readout)[0]
        found = [products.means(circuit, readout.readings(circuit), weights) for circuit in circuits]
        shots = np.array([circuit.shots for circuit in circuits])
        shares = shots / shots.sum()
        of_products, means, variances, slopes = map(np.array, zip(*found))
        means = means - (lifts - 1) * products.coefficients @ self._mixed_means
        known = np.maximum(shots - 1, 0)  # degrees of freedom
        of_a_shot = (known @ variances + UNSEEN * self.norm**2 * self.readout_penalty) / (known.sum() + 1)
        numbers: dict[Qubits, int] = {}
        place = np.array([numbers.setdefault(circuit.patch, len(numbers)) for circuit in circuits])
        of_each = np.bincount(place, shots)
        own_means, own_variances = (np.bincount(place, shots * own) / of_each for own in (means, variances))
        patches = dict(zip(numbers, map(PatchSample, own_means, of_each, np.bincount(place), own_variances)))
        means = means + (shares @ means - own_means)[place] if len(patches) > 1 else means
        return Sample(means, shots, float(of_a_shot), shares @ slopes, shares @ of_products, patches)

    @cached_property
    def readout_penalty(self) -> float:
        """By how much correcting the readout raises the variance of a shot whose terms are near 0."""
        products, contrast = self.products, self.readout.contrast
        if not len(products.coefficients):
            return 1.0
        growth = np.exp(-2 * products.each(products.gains**2 * np.log(contrast[products.bits])))
        return float(np.average(growth, weights=products.coefficients**2))

    @cached_property
    def samples(self) -> dict[tuple[int, Trial], Sample]:
        """Of the trials that start with the prep."""
        return {
            key: self._sample(own, self._readouts.in_round(key[0]), key[1].scale)
            for key, own in sorted(self.counts.items())
        }

    @property
    def can_look_deeper(self) -> bool:
        """Whether a twin has run, and a deeper one could still show a loss that it has not."""
        has_room = self.deepest_twin >= LEAST_DEEP_SCALE and self.twin.shots(self.deepest_twin) < 3 * DEEP_SHOTS
        return bool(self.twin.rounds) and has_room

    @cached_property
    def decay(self) -> Decay:
        of_the_twin = [
            Kept(twin_share(self.layout, self._twin_gates.get(number)) * float(self.twin.gain.scale(scale)), *kept)
            for number, scale, *kept in self.twin.kept()
        ]
        return Decay(self.layout, of_the_twin, self.can_look_deeper)

    @cached_property
    def _scatter(self) -> TwirlScatter:
        scatter = TwirlScatter(COHERENCES, COHERENCE_PRIOR)
        for (_, trial), sample in self.samples.items():
            means, shots, of_a_shot, *_ = sample
            chi_squared = shots @ (means - np.average(means, weights=shots)) ** 2 / of_a_shot
            scatter.add(
                (trial.scale - 1) / 2, sample.freedom, float(chi_squared), shots.mean() * self.norm**2 / of_a_shot
            )
        return scatter

    def twirl_scatter(self, scales: Floats) -> Floats:
        """Return the variance of one twirl's signal at each scale."""
        if not self.twirled or not self.layout.gates:
            return np.zeros(np.shape(scales))
        return self.norm**2 * self._scatter.variance((scales - 1) / 2, 2 * min(self.decay.rate, 1.0))

    @cached_property
    def _signals(self) -> dict[tuple[int, Trial], RoundSignal]:
        scatters = self.twirl_scatter(np.array([trial.scale for _, trial in self.samples]))
        signals = {}
        for ((number, trial), sample), scatter in zip(self.samples.items(), scatters):
            mean = np.average(sample.means, weights=sample.shots) + self.constant - self.centre
            variance = sample.variance_of_mean(scatter) if scatter else sample.of_a_shot / sample.shots.sum()
            signals[number, trial] = RoundSignal(number, trial.scale, float(mean), float(variance))
        return signals

    def stretches(self) -> Floats | None:
        """Return, for each pattern, the mean and the variance of what one step adds to the signal, if any has run."""
        information, weighted = np.zeros(PATTERNS), np.zeros(PATTERNS)
        for (number, trial), up in self._signals.items():
            if (
                isinstance(trial, StretchTrial)
                and trial.sign > 0
                and (down := self._signals.get((number, StretchTrial(trial.number + 1))))
            ):
                information[trial.pattern] += (own := 4 / (up.variance + down.variance))
                weighted[trial.pattern] += own * (up.mean - down.mean) / 2
        if not information.any():
            return None
        information = np.maximum(information, 1e-100)
        return np.column_stack([weighted / information, 1 / information])

    def _of_the_value(self) -> Iterator[RoundSignal]:
        """A scale counts only with all of its draws, which together fold every layer alike."""
        for number, trial in self._signals:
            if isinstance(trial, ValueTrial) and not trial.draw:
                keys = [(number, own) for own in ValueTrial.draws(trial.scale)]
                if all(key in self._signals for key in keys):
                    yield _over_draws([self._signals[key] for key in keys])

    @cached_property
    def values(self) -> list[RoundSignal]:
        """The signal at each planned scale in each round, from the centre."""
        rounds: dict[int, list[RoundSignal]] = defaultdict(list)
        for signal in self._of_the_value():
            rounds[signal.round].append(signal)
        alike: dict[object, list[list[RoundSignal]]] = defaultdict(list)
        for place, own in enumerate(sorted(rounds.values(), key=weakest_link)):
            alike[place if place < SEPARATE_ROUNDS else tuple(signal.scale for signal in own)].append(own)
        return [signal for own in alike.values() for signal in _pooled(own)]

    def _term_means(self, scale: float, samples: Sequence[Sample]) -> TermMeans:
        shots = np.array([sample.shots.sum() for sample in samples])
        means = np.average([sample.products for sample in samples], axis=0, weights=shots) - self._mixed_means
        squared_shares = sum(sample.shots @ sample.shots for sample in samples) / shots.sum() ** 2
        of_twirls = float(self.twirl_scatter(np.array([scale]))[0]) / self.norm**2 * squared_shares
        return TermMeans(float(self.twin.gain.scale(scale)), means, self.readout_penalty / shots.sum() + of_twirls)

    def fading_alike(self) -> "Signals":
        """Return the signals of the same sum, with each term's own rate taken out as far as its means show that."""
        by_scale: dict[float, list[Sample]] = defaultdict(list)
        for (_, trial), sample in self.samples.items():
            if isinstance(trial, ValueTrial):
                by_scale[trial.scale].append(sample)
        if len(by_scale) < 2 or len(self._mixed_means) < 2 or self.decay.taken_as_removed:
            return self
        seen = [self._term_means(scale, samples) for scale, samples in by_scale.items()]
        prior, lifted = of_the_value(self.decay.weights, lightest_of(self.layout)), copy.copy(self)
        lifted.term_rates = term_rates(self.products.coefficients, seen, prior)
        for derived in ("samples", "_signals", "values", "plain"):
            vars(lifted).pop(derived, None)
        return lifted

    @property
    def cancelling(self) -> tuple[float, float] | None:
        """The size of its terms that cancel each other, and their rate."""
        size = self.term_rates.cancelling(self.products.coefficients) if self.term_rates else 0.0
        return (size, self.term_rates.mean) if self.term_rates and size else None

    @property
    def doubt_of_rates(self) -> float:
        return self.term_rates.doubt if self.term_rates else 0.0

    def _over_rounds(self, wanted: Trial) -> RoundSignal | None:
        own = [[signal] for (_, trial), signal in self._signals.items() if trial == wanted]
        return _pooled(own)[0] if own else None

    def kicks(self) -> tuple[Floats, float] | None:
        """Return half of what each class of flipped initial bits takes off the signal, and the variance of the sum."""
        classes = kick_classes(self.layout.wires)
        found = [self._over_rounds(KickTrial(wire_class)) for wire_class in range(classes)]
        plain, kicked = self._over_rounds(ValueTrial()), [signal for signal in found if signal]
        if plain is None or len(kicked) < classes:
            return None
        variance = (classes**2 * plain.variance + sum(signal.variance for signal in kicked)) / 4
        return np.array([(plain.mean - signal.mean) / 2 for signal in kicked]), variance

    @cached_property
    def plain(self) -> Sample | None:
        """The sample with no folds that has the most shots."""
        own = [sample for (_, trial), sample in self.samples.items() if trial == ValueTrial()]
        return max(own, key=lambda sample: sample.shots.sum(), default=None)

    @cached_property
    def lopsidedness(self) -> Floats:
        """For each bit, the share of the value's shots that were read one way up, less that of the others."""
        if not (own := self._circuits_of(ValueTrial)):
            return np.zeros(self.layout.bits)
        return np.average([1.0 - 2.0 * c.flips for c in own], axis=0, weights=[c.shots for c in own])

    def shot_variance(self, scale: float) -> float:
        """Return the variance that one more shot at this scale is expected to have."""
        known = {trial.scale: s.of_a_shot for (_, trial), s in self.samples.items() if isinstance(trial, ValueTrial)}
        return known.get(scale) or max([*known.values(), self.norm**2 * self.readout_penalty])


def _over_draws(draws: Sequence[RoundSignal]) -> RoundSignal:
    """Average the draws of one scale. What sets them apart then cancels, but for its second order.

    If their noise differs by d, their signals scatter by f d, and their mean is off by f d^2 / 2.
    """
    means, variances = np.array([draw[2:] for draw in draws]).T
    scatter = max(means.var() - variances.mean() * (1 - 1 / len(draws)), 0.0)
    left = scatter**2 / (4 * means.mean() ** 2 + scatter + 1e-300)
    return draws[0]._replace(mean=float(means.mean()), variance=float(variances.mean() / len(draws) + left))


def _pooled(rounds: Sequence[Sequence[RoundSignal]]) -> list[RoundSignal]:
    """Join rounds of the same scales. With one weight for all scales of a round, a drift of the noise does no harm."""
    all_means = np.array([[signal.mean for signal in own] for own in rounds])
    all_variances = np.array([[signal.variance for signal in own] for own in rounds])
    weights = 1 / all_variances.sum(axis=1)
    weights /= weights.sum()
    means, variances = weights @ all_means, weights**2 @ all_variances
    return [first._replace(mean=float(m), variance=float(v)) for first, m, v in zip(rounds[0], means, variances)]
