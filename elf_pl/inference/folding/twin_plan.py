"""How the twin's shots are best shared among its scales, and what they will show of the gain.

With y the logarithm of a wire's signal, g = (y(1) - y(s)) / (s - 1) / (y(0) - y(1)) for one folded scale s.
"""

from typing import NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl._trials import TwinTrial, watched_wires
from elf_pl.inference.folding.fit import MOST_RATE, Fit
from elf_pl.inference.pricing.price import Tariff

TYPICAL_CONTRAST = 0.95  # of the readout, before the twin has shown it


class TwinPlan(NamedTuple):
    """The ``shares`` of the shots at each of the ``scales``.

    So many shots and twirls leave the gain with the variance ``of_a_shot / shots + of_a_twirl / twirls``.
    """

    scales: Floats
    shares: Floats
    of_a_shot: float
    of_a_twirl: float
    shot_price: float

    @property
    def shot_queries(self) -> float:
        return float(self.shares @ np.maximum(self.scales, 1))

    @property
    def trials(self) -> int:
        return sum(len(TwinTrial.draws(scale)) for scale in self.scales)


def _plan_for(scale: float, fit: Fit, tariff: Tariff) -> TwinPlan:
    twin, rate, scales = fit.signals.twin, min(fit.twin_rate, MOST_RATE), np.array([0, 1, scale])
    contrast = min(max(twin.contrast or TYPICAL_CONTRAST, 1 - TYPICAL_CONTRAST), 0.995)
    signals = contrast * np.exp(-rate * np.where(scales > 0, fit.gain.scale(scales), 0))
    slopes = np.array([scale - 1, scale, 1]) / (scale - 1) / rate  # of g, by each y
    weights = (slopes / signals) ** 2 * twin.crowding / watched_wires(fit.signals.layout.wires)
    variances, prices = weights * (1 - signals**2), tariff.shot_price(np.maximum(scales - 1, 0) / 2)
    shares = np.sqrt(variances / prices) / np.sqrt(variances / prices).sum()
    of_a_twirl = twin.scatter * np.sum(weights * (contrast - signals) ** 2 / shares)
    return TwinPlan(scales, shares, float(np.sum(variances / shares)), float(of_a_twirl), float(shares @ prices))


def twin_plan(fit: Fit, tariff: Tariff) -> TwinPlan:
    """Return the plan that shows the most for its price."""
    plans = [_plan_for(scale, fit, tariff) for scale in fit.scales_for(fit.twin_rate)[1:].tolist()]
    return min(plans, key=lambda plan: plan.of_a_shot * plan.shot_price)
