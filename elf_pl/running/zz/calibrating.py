"""How a round measures the angles of its ZZ gates: in which layers, at which depths, and with how many shots."""

import math
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from elf_pl._trials import AngleTrial
from elf_pl.inference.angle_source import Slopes
from elf_pl.inference.device.zz_angles import Bond, Deviations
from elf_pl.inference.experiment import Request
from elf_pl.inference.pricing.device import TYPICAL_GATE_ERROR
from elf_pl.running.setup.options import Options

RUNGS = 7, 31  # gates of the shallow circuits, each of which tells the next one's peaks apart
MOST_GATES, MOST_SHOTS = 151, 10**6  # of the deepest
FADING = 0.7  # share of a gate's error that the turning qubit meets
RUNG_SHOTS, CONTRAST_SHOTS = 240, 64  # an odd number of gates shows the angle, and the next even one the contrast
SHOTS_A_TWIRL, LEAST_TWIRLS, MOST_TWIRLS = 100, 4, 32
MEASURED_TWICE = 3.0  # a round's mean square over the variance of one calibration: that of the last, and twice its own
MOST_SHARE = 0.08  # of a limit, that one round's deepest calibrations may cost


def in_layers(bonds: Iterable[Bond]) -> list[list[Bond]]:
    """Put each bond into the first layer that has room, which gives it about the neighbours that it has in a prep."""
    layers: list[tuple[list[Bond], set[int]]] = []
    for bond in dict.fromkeys(bonds):
        pair = bond.first, bond.second
        fitting = (own for own in layers if own[0][0].wires == bond.wires and own[1].isdisjoint(pair))
        if (layer := next(fitting, None)) is None:
            layers.append(layer := ([], set()))
        layer[0].append(bond)
        layer[1].update(pair)
    return [layer for layer, _ in layers]


class Calibrator:
    """Plans the calibration of some ``layers``."""

    def __init__(self, layers: Sequence[Sequence[Bond]], options: Options) -> None:
        self.layers, self.options, chip = layers, options, options.chip
        bonds, self.error = [bond for layer in layers for bond in layer], TYPICAL_GATE_ERROR
        self._squared_angles = sum(bond.angle**2 for bond in bonds)
        if chip and chip.calibration.states_errors:
            self.error = fmean(chip.graph.edges[bond.first, bond.second]["weight"] for bond in bonds)

    def deviations(self, variance: float) -> Deviations:
        """Return those of a round with no drift, if calibrations leave each angle with this variance."""
        return Deviations(MEASURED_TWICE * variance / self._squared_angles, MEASURED_TWICE * variance)

    def variance_for(self, slopes: Slopes, std: float) -> float:
        """Return the variance of an angle at which a value's error from all of them has this std."""
        return std**2 / max(slopes.variance_from(self.deviations(1.0)), 1e-300)

    def shot_price(self, trial: AngleTrial) -> float:
        price, pairs = self.options.price, 1 if self.options.backend.side_by_side else len(self.layers[trial.layer])
        return price.shot + price.query + price.gate * trial.cnots * pairs

    def _information(self, gates: int) -> float:
        """Return that of one shot about one angle."""
        return (gates * math.exp(-FADING * self.error * gates)) ** 2

    def _deepest(self, variance: float) -> int:
        backend, widest = self.options.backend, max(map(len, self.layers))
        limits = (backend.max_two_qubit_gates or math.inf) / widest - 1, (backend.max_depth or math.inf) / 3 - 3
        enough = 2 / math.sqrt(RUNG_SHOTS * variance)
        most = min(MOST_GATES, 1 / (2 * FADING * self.error), *limits, max(enough, RUNGS[-1]))
        return max(int(most - 1) // 2 * 2 + 1, 1)

    def plan(self, variance: float, is_the_first: bool) -> "AnglePlan":
        """Aim for a variance of each angle, as far as the limits allow."""
        deepest, model = self._deepest(variance), self.options.settings.model
        a_shot_of_each = sum(self.shot_price(AngleTrial(deepest, layer)) for layer in range(len(self.layers)))
        wanted = 1 / (variance * self._information(deepest))
        limits = self.options.settings.limits
        allowed = min(
            (limits.max_price or math.inf) / max(a_shot_of_each, 1e-300),
            (limits.max_queries or math.inf) / len(self.layers),
        )
        shots = math.ceil(max(min(wanted, MOST_SHARE * allowed, MOST_SHOTS), RUNG_SHOTS))
        twirls = max(min(shots // SHOTS_A_TWIRL // 2 * 2, MOST_TWIRLS, model.max_fold_twirls // 2 * 2), LEAST_TWIRLS)
        rungs = [(gates, RUNG_SHOTS, LEAST_TWIRLS) for gates in RUNGS[not is_the_first :] if gates < deepest / 2]
        requests = []
        for layer in range(len(self.layers)):
            for gates, own_shots, circuits in [*rungs, (deepest, shots, twirls)]:
                requests.append(Request(0, AngleTrial(gates, layer), own_shots, circuits if model.twirled else 2))
                requests.append(Request(0, AngleTrial(gates + 1, layer), max(CONTRAST_SHOTS, own_shots // 10), 2))
        prices = [self.shot_price(own.design) for own in requests if isinstance(own.design, AngleTrial)]
        return AnglePlan(requests, prices, 1 / (shots * self._information(deepest)))


class AnglePlan(NamedTuple):
    """Some ``requests`` with the price of a shot of each, and the ``variance`` that they leave an angle with."""

    requests: Sequence[Request] = ()
    shot_prices: Sequence[float] = ()
    variance: float = math.inf

    def price(self, options: Options) -> float:
        fee = options.linear_price.circuit
        return sum(own.shots * price + own.circuits * fee for own, price in zip(self.requests, self.shot_prices))
