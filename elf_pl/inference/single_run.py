"""The run for one P."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from scipy import special

from elf_pl.inference.experiment import Design
from elf_pl.inference.model.intervals import Interval, mass_beyond, read, theta_half_width
from elf_pl.inference.planning.cost_model import check_reachable
from elf_pl.inference.planning.pacing import stride
from elf_pl.inference.planning.tuning import TUNING
from elf_pl.inference.result import Term
from elf_pl.inference.run import Request, Run, requests_for
from elf_pl.inference.settings import Settings
from elf_pl.inference.unit_state import UnitState

FAR, FAR_MASS = 8.0, 1e-3  # a run goes on while this much mass lies this many precisions away
# At a fixed theta the coverage wavers by a point or two. What the last shot overshot pays for some margin.
MOST_MARGIN = 0.1  # share of the half-width
MARGIN_FROM = 0.8  # share of the precision; a narrower interval did not come from a run that aimed at it
BUDGET_OVERSHOOT = 0.02  # stride by which a round that is to use up the budget aims past it


class SingleRun(Run):
    """The run for ``offset + scale * <P>``, with the exact interval of its posterior."""

    def __init__(
        self, settings: Settings, state: UnitState, scale: float = 1.0, offset: float = 0.0, label: str = "P"
    ) -> None:
        super().__init__(settings)
        self.state, self.scale, self.offset, self.label = state, scale, offset, label
        self.precision = None if settings.precision is None else settings.precision / abs(scale)
        if self.precision is not None and settings.max_queries is None:
            check_reachable(self.precision)

    @property
    def states(self) -> Sequence[UnitState]:
        return [self.state]

    def _own(self) -> Interval:
        value, low, high = own = read(self.state.posterior.marginal, self.settings.confidence)
        if self.precision is None or not MARGIN_FROM < own.half_width / self.precision < 1 - 1e-6:
            return own
        margin = min(MOST_MARGIN * own.half_width, (self.precision - own.half_width) * 0.99)
        return Interval(value, max(low - margin, -1.0), min(high + margin, 1.0))

    def interval(self, misfits: Sequence[UnitState] = ()) -> Interval:
        own = self.state.widened(self.settings.confidence) if misfits else self._own()
        value, *ends = (self.offset + self.scale * number for number in own)
        return Interval(value, min(ends), max(ends))

    def _take(self, part: int, design: Design, patterns: Mapping[int, int]) -> None:
        self.state.tell(design, patterns.get(0, 0), patterns.get(1, 0))

    def _precise(self) -> bool:
        if self.precision is None or not super()._precise():
            return False
        return mass_beyond(self.state.posterior.marginal, self._own().value, FAR * self.precision) < FAR_MASS

    def _distance(self, unguided: bool) -> float:
        """Return how far log(std) must still fall. An ``unguided`` round cannot count on a value near +-1."""
        if self.precision is None:
            return math.inf
        value, low, high = self._own()
        wanted = theta_half_width(min(max(0.0, low), high) if unguided else value, self.precision)
        now = (math.acos(low) - math.acos(high)) / 2
        if now > 2 * wanted:  # the shape will have changed by the end
            now = max(now, -special.ndtri((1 - self.settings.confidence) / 2) * self.state.posterior.marginal.std)
        return max(math.log(now / wanted), math.log((high - low) / 2 / self.precision) / 2, 0.0)

    def _plan(self, budget: float, rounds_left: int | None) -> list[Request]:
        distance = self._distance(unguided=rounds_left is not None and rounds_left <= 2)
        affordable = self.state.affordable(budget)
        step = stride(min(distance, affordable), rounds_left)
        if super()._precise():  # only far peaks are left
            step = max(step, TUNING.far_peak_stride)
        exhaust = affordable < distance and (step >= affordable or rounds_left == 1)
        step = min(step, affordable + BUDGET_OVERSHOOT) if exhaust else step
        rng = self.settings.rng(self.rounds)
        return requests_for(0, self.state.plan(step, min(distance, affordable), budget, rng, exhaust))

    def _recheck(self, states: Sequence[UnitState], budget: float) -> list[Request]:
        return requests_for(0, self.state.recheck(budget, self.settings.rng(self.rounds)))

    def _details(self) -> dict[str, Any]:
        state, (value, low, high) = self.state, self._own()
        term = Term(
            self.label, "elf", self.scale, value, (low, high), state.queries, state.shots, state.deepest, state.noise
        )
        return {"noise": state.noise, "posterior": state.posterior.marginal, "terms": (term,)}
