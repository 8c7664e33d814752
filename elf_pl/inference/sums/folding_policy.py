"""Deciding, round by round, which units of a sum go to ELF, and which are folded."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from elf_pl.inference.run.subject import Turn
from elf_pl.inference.sums.elf_unit import ElfUnit
from elf_pl.inference.sums.parts import SumParts
from elf_pl.inference.sums.price_curves import Projection, gate_error, layer_error, projection_of
from elf_pl.inference.tuning import TUNING

HOPELESS = 1.5  # layer error past which ELF is not considered
OPTIMISM = {True: 0.7, False: 0.3}  # on the gate error, for that; by whether the device states it
# ELF's first rounds are tiny. They show the noise and the value, and near +-1 ELF is by far the cheaper at any noise.
PROBE_ROUNDS = 3
MOST_PROBED_UNITS = {True: 1, False: 12}  # again by whether the gate error is stated
PROBE_SHARE = 0.2  # of the price that is expected without them, which they may cost
PROBE_CIRCUITS, PROBE_SHOTS = 2, 200  # of each unit in such a round
SPLITS = 4  # numbers of units given to ELF that are compared
SWITCH_CHEAPER = 1.3  # a change of method must promise to be this much cheaper
SWITCH_NARROWER = 1.15  # or, where the precision is out of reach, this much narrower


def _splits(units: Sequence[ElfUnit]) -> list[list[ElfUnit]]:
    """Return a few choices to compare: none of the units, and ever more of the first."""
    counts = np.geomspace(1, len(units), SPLITS).round().astype(int).tolist() if units else []
    return [sorted(units[:count], key=lambda unit: unit.index) for count in sorted({0, *counts})]


class FoldingPolicy:
    """``units`` are those that the next round gives to ELF, and ``projection`` is what that is expected to come to.

    Both are None until the first choice.
    """

    def __init__(self, parts: SumParts) -> None:
        self.parts, on_offer = parts, parts.partition.on_offer(parts.settings)
        self.offered = [unit for unit in parts.units if unit.part in on_offer]
        self.units: list[ElfUnit] | None = None
        self.projection: Projection | None = None
        self._calibrated = parts.partition.folded[0].gate_error is not None

    @property
    def changing(self) -> bool:
        """Whether the next round measures by another method than the interval comes from."""
        return self.units is not None and self.units != self.parts.active

    def review(self, turn: Turn, is_narrow_enough: Callable[[], bool] = lambda: False) -> None:
        """Choose the units of the next round. A sum that is narrow enough keeps those that it is read from."""
        parts, error = self.parts, gate_error(self.parts)
        for group in parts.folded:
            group.gate_error = error
        current = parts.latest_units() if turn.number else None
        if current is not None and is_narrow_enough():
            self.units = parts.active
            return
        hopeful = self._hopeful(error)
        choices = _splits(hopeful)
        if current is not None and current not in choices and set(current) <= set(hopeful):
            choices.append(current)

        def rank(choice: tuple[list[ElfUnit], Projection]) -> tuple[float, float]:
            """The choice that reaches the precision at the lowest price is best, or else the one that comes closest."""
            units, (half_width, price, _) = choice
            change = current is not None and units != current
            short = parts.precision is None or half_width > parts.precision
            return half_width * (SWITCH_NARROWER if change and short else 1), price * (SWITCH_CHEAPER if change else 1)

        projections = [(units, projection_of(parts, units, error, turn.budget)) for units in choices]
        self.units, self.projection = min(projections, key=rank)
        if len(hopeful) == len(parts.units) and self._worth_a_probe(turn, self.projection.price):
            self.units = list(parts.units)
        parts.intend(self.units)

    def _hopeful(self, gate_error: float) -> list[ElfUnit]:
        """Return the units that ELF might serve, with the least noise for their size first."""
        least_error = gate_error * OPTIMISM[self._calibrated]
        units = [unit for unit in self.offered if unit.shots or layer_error(unit, least_error) < HOPELESS]
        return sorted(units, key=lambda unit: layer_error(unit, gate_error) / abs(unit.scale))

    def _worth_a_probe(self, turn: Turn, expected_price: float) -> bool:
        """Tell whether to give this round to ELF, whatever is expected of it."""
        units, tariff = self.parts.units, self.parts.tariffs[0]
        early = turn.number < PROBE_ROUNDS and not any(group.shots for group in self.parts.folded)
        few_rounds = (turn.rounds_left or math.inf) <= 2 * PROBE_ROUNDS
        if not early or few_rounds or len(units) > MOST_PROBED_UNITS[self._calibrated]:
            return False
        shots = sum(PROBE_SHOTS * unit.tariff.shot_price(1) + PROBE_CIRCUITS * tariff.circuit for unit in units)
        a_round = tariff.round + max(shots, TUNING.balance * tariff.round)
        return max(turn.number + 1, 2) * a_round < PROBE_SHARE * expected_price  # one alone shows nothing
