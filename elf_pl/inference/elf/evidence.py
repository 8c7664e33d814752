"""What the counts say of the model itself: whether they show a signal, and whether they contradict it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from elf_pl.inference.elf.model import fading, fit_check
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.run.settings import Model

SIGNAL = 10.0  # nats by which the counts must beat fair coins before learned noise is believed
PATIENCE = 20_000  # queries after which a run with no signal, or no progress, may be given up
LEAST_DESIGNS = 4  # beyond one for each theta: two for the decay, and two without which the model cannot be tested


class Evidence(NamedTuple):
    """The counts of the units that ELF estimates, taken together."""

    model: Model
    states: Sequence[UnitState]

    @property
    def measured(self) -> list[UnitState]:
        return [state for state in self.states if state.shots]

    def designs_lacking(self) -> int:
        """Return how many more different circuits it takes until learned noise could not explain any counts at all."""
        if self.model.noise is not None or not self.measured:
            return 0
        return max(LEAST_DESIGNS + sum(1 - state.designs for state in self.measured), 0)

    def untested(self) -> bool:
        return self.designs_lacking() > 0

    def signal(self) -> float:
        """Return the nats by which the counts beat fair coins, less one for each further theta that was fitted."""
        nats = [state.evidence_of_signal - 1 for state in self.measured]
        return sum(nats) + 1 if nats else 0.0

    def has_signal(self) -> bool:
        return self.model.noise is not None or not self.states or self.signal() > SIGNAL

    def pure_noise(self, queries: int) -> bool:
        """Tell whether so many queries have shown that there is no signal to be had."""
        if self.model.noise is None:
            return queries > PATIENCE and not self.has_signal()
        return self.model.audited and sum(state.evidence_of_signal for state in self.states) < -SIGNAL

    def misfits(self, bar: float = fit_check.ALARM) -> list[UnitState]:
        """Return the units whose counts contradict the model: by their own evidence, or all by their joint one."""
        states = self.measured if self.model.audited else []
        if len(states) <= 1:
            return [state for state in states if fit_check.strength(state.factors) > bar]
        alone = [state for state in states if fit_check.strength(state.factors) > bar + math.log(2 * len(states))]
        rest = [state for state in states if state not in alone]
        together = rest and fit_check.strength(np.sum([state.factors for state in rest], axis=0)) > bar + math.log(2)
        return states if together else alone

    def unexplained(self) -> dict[UnitState, int]:
        """Return the units whose counts no noise that fades can explain, each with the depth at which that shows."""
        learning = self.measured if self.model.audited and self.model.noise is None else []
        depths = {state: fading.unexplained_depth(state.posterior, *state.interval[1:]) for state in learning}
        return {state: depth for state, depth in depths.items() if depth is not None}
