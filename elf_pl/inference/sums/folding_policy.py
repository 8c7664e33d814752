"""Deciding, round by round, which units of a sum go to ELF, and which are folded."""

import math
from collections.abc import Callable

from elf_pl.inference.elf.evidence import Evidence
from elf_pl.inference.elf.unit_curve import LEAST_SHOTS
from elf_pl.inference.folding.planner import ROUNDS
from elf_pl.inference.pricing.curves import PriceCurve, Projection, regret
from elf_pl.inference.pricing.device import LOG_MISMATCH
from elf_pl.inference.run.standing import Standing
from elf_pl.inference.run.stopping import LEVEL
from elf_pl.inference.run.subject import Turn
from elf_pl.inference.sums.elf_unit import ElfUnit
from elf_pl.inference.sums.parts import SumParts, splits
from elf_pl.inference.tuning import TUNING

HOPELESS = {True: 2.0, False: 5.0}  # layer error past which ELF is not considered, by whether the device states it
# ELF's first rounds are tiny. They show the noise and the value, and near +-1 ELF is by far the cheaper at any noise.
PROBE_ROUNDS = 3
MOST_PROBED_UNITS = {True: 1, False: 12}  # again by whether the gate error is stated
PROBE_SHARE = 0.2  # of the price that is expected without them, which they may cost
SPLITS = 4  # numbers of units given to ELF that are compared


class FoldingPolicy:
    """``units`` are those that the next round gives to ELF, and ``projection`` is what that is expected to come to.

    Both are None until the first choice.
    """

    def __init__(self, parts: SumParts) -> None:
        self.parts, on_offer = parts, parts.partition.on_offer(parts.settings.model)
        self.offered = [unit for unit in parts.units if unit.part in on_offer and unit.model.space.most_layers > 0]
        self.units: list[ElfUnit] | None = None
        self.projection: Projection | None = None

    @property
    def changing(self) -> bool:
        """Whether the next round measures by another method than the interval comes from."""
        return self.units is not None and self.units != self.parts.active

    def review(self, turn: Turn, standing: Callable[[], Standing]) -> None:
        """Choose the units of the next round. A sum that is narrow enough keeps those that it is read from."""
        parts, precision = self.parts, self.parts.settings.goal.precision
        current = parts.latest_units() if turn.number else None
        so_far = standing() if current is not None else None
        if so_far and so_far.narrow_enough:
            self.units = parts.active
            return

        choices = self.choices(current)
        ends = [(units, curve.end(precision, turn.bill, turn.budget)) for units, curve in choices]
        self.units, self.projection = min(ends, key=lambda choice: regret(choice[1], precision, turn.bill))
        about_to_end = so_far and (so_far.at_floor or self.projection.half_width > LEVEL * so_far.half_width)
        if about_to_end and self._folding_may_reach(choices[0][1], self.projection, turn):
            self.units, self.projection = ends[0]
        has_more_to_show = not (so_far and so_far.floor_in_sight) and len(self._hopeful()) == len(parts.units)
        if has_more_to_show and self._worth_a_probe(turn, self.projection.price):
            self.units = list(parts.units)
        parts.intend(self.units)

    def choices(self, current: list[ElfUnit] | None = None) -> list[tuple[list[ElfUnit], PriceCurve]]:
        """Return the sets of units that are worth comparing, each with its curve. The first is empty."""
        self._guess_the_value()
        hopeful = self._hopeful()
        choices = splits(hopeful, SPLITS)
        if current is not None and current not in choices and set(current) <= set(hopeful):
            choices.append(current)
        return [(units, self.parts.curve(units)) for units in choices]

    def _guess_the_value(self) -> None:
        """Tell a lone unit what folding has shown of its value."""
        parts = self.parts
        if len(parts.units) == 1 and all(group.is_seen(parts.weights) for group in parts.folded):
            (unit,), fits = parts.units, [group.fit(parts.weights) for group in parts.folded]
            value, variance = sum(fit.value for fit in fits) / unit.scale, sum(fit.variance for fit in fits)
            unit.sine_squared = min(max(1 - value**2, 0) + math.sqrt(variance) / abs(unit.scale), 1.0)

    def _hopeful(self) -> list[ElfUnit]:
        """Return the units that ELF might serve, with the least noise for their size first."""
        device, measured = self.parts.device, [unit.state for unit in self.offered if unit.shots]
        if measured and Evidence(self.parts.settings.model, measured).pure_noise(
            sum(state.queries for state in measured)
        ):
            return []
        errors = {unit: -math.log(unit.noise_on(device).layer_fidelity) for unit in self.offered}
        units = [unit for unit in self.offered if unit.shots or errors[unit] < HOPELESS[device.stated]]
        return sorted(units, key=lambda unit: errors[unit] / abs(unit.scale))

    def _folding_may_reach(self, folding: PriceCurve, best: Projection, turn: Turn) -> bool:
        """Tell whether to try folding before the run settles for a ``best`` end that is short of the precision.

        Near a floor the price depends steeply on that floor, which is only a guess until folding has counts.
        """
        precision = self.parts.settings.goal.precision
        if precision is None or best.half_width <= precision or any(group.shots for group in self.parts.folded):
            return False
        narrowest = max(folding.floor, folding.narrowest_for(turn.budget))
        has_the_rounds = (turn.rounds_left or math.inf) >= ROUNDS
        return has_the_rounds and narrowest < min(best.half_width, precision * math.exp(LOG_MISMATCH))

    def _worth_a_probe(self, turn: Turn, expected_price: float) -> bool:
        """Tell whether to give this round to ELF, whatever is expected of it."""
        units, tariff = self.parts.units, self.parts.tariffs[0]
        early = turn.number < PROBE_ROUNDS and not any(group.shots for group in self.parts.folded)
        few_rounds = (turn.rounds_left or math.inf) <= 2 * PROBE_ROUNDS
        if not early or few_rounds or len(units) > MOST_PROBED_UNITS[self.parts.device.stated]:
            return False
        shots = sum(LEAST_SHOTS * unit.tariff.shot_price(1) + 2 * tariff.circuit for unit in units)
        a_round = tariff.round + max(shots, TUNING.balance * tariff.round)
        return max(turn.number + 1, 2) * a_round < PROBE_SHARE * expected_price  # one alone shows nothing
