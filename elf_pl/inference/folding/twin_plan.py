"""How the twin's shots are best shared among its scales, and what they will show of the gain.

With y the logarithm of a wire's signal, g = (y(1) - y(s)) / (s - 1) / (y(0) - y(1)) for one folded scale s.
"""

import math
from typing import NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl._trials import TwinTrial, watched_wires
from elf_pl.inference.device.decay import twin_share
from elf_pl.inference.device.readout import FAINTEST
from elf_pl.inference.folding.extrapolation import NEGLIGIBLE
from elf_pl.inference.folding.fit import KNOWN_RATE, MOST_RATE, Fit
from elf_pl.inference.folding.signals import DEEP_SHOTS, LEAST_DEEP_SCALE
from elf_pl.inference.pricing.device import TYPICAL_READOUT_ERROR
from elf_pl.inference.pricing.price import Tariff
from elf_pl.inference.run.standing import Doubt
from elf_pl.inference.sources import GAIN

DEEP_SHARE = 0.1  # of a deep twin's shots that have gates


class TwinPlan(NamedTuple):
    """The ``shares`` of the shots at each of the ``scales``.

    So many shots and twirls leave the gain with the variance ``of_a_shot / shots + of_a_twirl / twirls``, and the rate
    with ``of_the_rate / shots``.
    """

    scales: Floats
    shares: Floats
    of_a_shot: float
    of_a_twirl: float
    of_the_rate: float
    shot_price: float

    @property
    def shot_queries(self) -> float:
        return float(self.shares @ np.maximum(self.scales, 1))

    @property
    def trials(self) -> int:
        return sum(len(TwinTrial.draws(scale)) for scale in self.scales)


def _plan_for(scale: float, fit: Fit, tariff: Tariff) -> TwinPlan:
    twin, rate, scales = fit.signals.twin, min(fit.twin_rate, MOST_RATE), np.array([0, 1, scale])
    contrast = min(max(twin.contrast or 1 - 2 * TYPICAL_READOUT_ERROR, FAINTEST), 0.995)
    signals = contrast * np.exp(-rate * np.where(scales > 0, fit.gain.scale(scales), 0))
    slopes = np.array([scale - 1, scale, 1]) / (scale - 1) / rate  # of g, by each y
    of_a_logarithm = twin.crowding / watched_wires(fit.signals.layout.wires) / signals**2
    weights = slopes**2 * of_a_logarithm
    variances, prices = weights * (1 - signals**2), tariff.shot_price(np.maximum(scales - 1, 0) / 2)
    shares = np.sqrt(variances / prices) / np.sqrt(variances / prices).sum()
    of_a_twirl = twin.scatter * np.sum(weights * (contrast - signals) ** 2 / shares)
    of_the_ends = (of_a_logarithm * (1 - signals**2) / shares)[[0, -1]].sum()
    of_the_rate = of_the_ends / (fit.gain.scale(scale) * twin_share(fit.signals.layout)) ** 2
    return TwinPlan(scales, shares, *map(float, (np.sum(variances / shares), of_a_twirl, of_the_rate, shares @ prices)))


def may_be_lost(fit: Fit) -> bool:
    """Tell whether the twin has shown much noise, and not yet how much."""
    much = fit.decay.measured and fit.twin_rate > 1
    return much and fit.decay.log_std > 2 * KNOWN_RATE and Doubt.LOST not in fit.doubts


def needs_another_twin(fit: Fit) -> bool:
    """Tell whether the twin has yet to settle if the signal is lost, or if its own gates were removed."""
    return may_be_lost(fit) or (fit.decay.removed > 1 / 2 and Doubt.CANCELLED not in fit.doubts)


def needs_a_deep_twin(fit: Fit) -> bool:
    """Tell whether the twin has lost so little that its gates may have been removed, and a deeper one could tell.

    A deep twin says nothing of the gain. So it waits while the gain is the larger error, or that would never fall.
    """
    if fit.decay.removed <= NEGLIGIBLE or not fit.signals.can_look_deeper:
        return False
    of_removed_gates = fit.decay.variance_of_removal * fit.signal_size**2
    return fit.decay.removed > 1 / 2 or of_removed_gates >= fit.variances[GAIN]


def deep_twin_shots(fit: Fit) -> int:
    """Each deep twin gets three times the shots of all before it."""
    return round(max(DEEP_SHOTS, 3 * fit.signals.twin.shots(LEAST_DEEP_SCALE)) / DEEP_SHARE)


def _deep_plan(fit: Fit, tariff: Tariff) -> TwinPlan:
    """A twin that is folded until even a nearly clean device loses much of its signal. It says nothing of the gain."""
    scale = min(2 * math.ceil(max(MOST_RATE / fit.twin_rate, LEAST_DEEP_SCALE) / 2) + 1, fit.signals.deepest_twin)
    scales, shares = np.array([0.0, scale]), np.array([1 - DEEP_SHARE, DEEP_SHARE])
    return TwinPlan(scales, shares, 1e30, 0.0, 1e30, float(shares @ tariff.shot_price(np.maximum(scales - 1, 0) / 2)))


def twin_plan(fit: Fit, tariff: Tariff) -> TwinPlan:
    """Return the plan that shows the most for its price."""
    if needs_a_deep_twin(fit):
        return _deep_plan(fit, tariff)
    plans = [_plan_for(scale, fit, tariff) for scale in fit.scales_for(fit.twin_rate)[1:].tolist()]
    return min(plans, key=lambda plan: plan.of_a_shot * plan.shot_price)
