"""An observable whose terms may be folded: it chooses, round by round, which of them go to ELF instead."""

import math
from collections.abc import Sequence

import numpy as np

from elf_pl.inference.elf.single_unit import SingleUnit, single_unit
from elf_pl.inference.elf.unit_rounds import Request
from elf_pl.inference.folding.decay import LIKELY
from elf_pl.inference.folding.fit import Fit
from elf_pl.inference.pricing.allocation import Goal
from elf_pl.inference.pricing.price import Tariff
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.subject import Doubt, Subject, Turn
from elf_pl.inference.sums.allocated_rounds import allocated_round
from elf_pl.inference.sums.elf_unit import ElfUnit
from elf_pl.inference.sums.folded_group import FoldedGroup
from elf_pl.inference.sums.partition import Partition
from elf_pl.inference.sums.parts import Reading
from elf_pl.inference.sums.price_curves import Projection, gate_error, layer_error, projection_of
from elf_pl.inference.sums.weighted_sum import WeightedSum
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
# Folding starts with small rounds, which show the noise that the rest is planned for.
PILOT_SHARE = 0.04  # of the price that is expected
PILOT_SHOTS = 1500, 30_000  # but as much as the first number of shots costs, and no more than the second
GROWTH = 40  # a later round may cost so many times all before it
PILOT_CIRCUITS = 12  # for each group
FEES = 3  # and any round so many times its fees
NEARLY = 1.5  # a run that is expected to cost no more than so many times such a limit is not held to it
SURPLUS = 2.5  # but then to so many times what is expected
LEAST_STEP = 0.15  # share of the variance above the floor that a round takes off, if the budget allows
LEAST_ROUND = 0.08  # of the queries so far: a rest of the budget that buys less is not worth a round
AIM = 0.96  # share of the precision, since forecasts are a little off


def _splits(units: Sequence[ElfUnit]) -> list[list[ElfUnit]]:
    """Return a few choices to compare: none of the units, and ever more of the first."""
    counts = np.geomspace(1, len(units), SPLITS).round().astype(int).tolist() if units else []
    return [sorted(units[:count], key=lambda unit: unit.index) for count in sorted({0, *counts})]


class FoldingSum(WeightedSum):
    """``intended`` are the units that the next round gives to ELF. It is None until a round is asked for."""

    def __init__(self, settings: Settings, partition: Partition, tariffs: Sequence[Tariff]) -> None:
        super().__init__(settings, partition, tariffs)
        self.intended: list[ElfUnit] | None = None
        self.projection: Projection | None = None
        self.alone: SingleUnit | None = None  # ELF on one P has an exact interval, and a posterior
        self._calibrated = partition.folded[0].gate_error is not None
        if partition.is_one_unit and self._offered():
            self.alone = single_unit(self.parts.units[0].state, partition)

    def _offered(self) -> list[ElfUnit]:
        if self.settings.method == "folded":
            return []
        return [unit for unit in self.parts.units if self.parts.partition.layer_gates[unit.index] is not None]

    def review(self, turn: Turn) -> None:
        """Take whichever choice reaches the precision at the lowest price, or else comes closest to it."""
        parts, precision, error = self.parts, self._precision(), gate_error(self.parts)
        for group in parts.folded:
            group.gate_error = error
        current = parts.latest_units() if turn.number else None
        if current is not None and self.in_charge().narrow_enough():
            self.intended = parts.active
            return
        hopeful = self._hopeful(error)
        choices = _splits(hopeful)
        if current is not None and current not in choices and set(current) <= set(hopeful):
            choices.append(current)

        def standing(choice: tuple[list[ElfUnit], Projection]) -> tuple[float, float]:
            units, (half_width, price, _) = choice
            change = current is not None and units != current
            short = precision is None or half_width > precision
            width = half_width * (SWITCH_NARROWER if change and short else 1)
            return width, price * (SWITCH_CHEAPER if change else 1)

        projections = [(units, projection_of(parts, units, error, precision, turn.budget)) for units in choices]
        self.intended, self.projection = min(projections, key=standing)
        if len(hopeful) == len(parts.units) and self._worth_a_probe(turn, self.projection.price):
            self.intended = list(parts.units)
        parts.intend(self.intended)

    def _hopeful(self, gate_error: float) -> list[ElfUnit]:
        """Return the units that ELF might serve, with the least noise for their size first."""
        least_error = gate_error * OPTIMISM[self._calibrated]
        units = [unit for unit in self._offered() if unit.shots or layer_error(unit, least_error) < HOPELESS]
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

    def in_charge(self) -> Subject:
        settled = self.parts.active and self.intended != []
        return self.alone if self.alone and settled else self

    @property
    def changing(self) -> bool:
        return self.intended is not None and self.intended != self.parts.active

    def narrow_enough(self) -> bool:
        """A folded interval that the end of the range cuts short counts as it is reported."""
        precision = self.settings.precision
        if precision is None or self.parts.active:
            return super().narrow_enough()
        return self.interval().half_width <= precision

    def at_floor(self) -> bool:
        return not self.changing and not any(fit.may_be_lost for fit in self._fits()) and super().at_floor()

    def _fits(self) -> list[Fit]:
        return [group.fit(self.parts.total.open_weights) for group in self._groups_read() if group.shots]

    def _groups_read(self) -> list[FoldedGroup]:
        return [group for group in self.parts.folded if group.is_read(self.parts.total.open_weights)]

    def limit_of_half_width(self) -> float:
        reading = self.parts.total
        if not all(part.is_seen(reading.open_weights) for part in reading.parts):
            return 0.0
        return self._limit_of(reading)

    def _limit_of(self, reading: Reading) -> float:
        shares = np.array([part.floor_share(reading.open_weights) for part in reading.parts])
        return reading.errors.half_width_left(shares) + self.slack

    def plan(self, turn: Turn) -> list[Request]:
        units = self.intended or []
        if self.alone and units:
            return self.alone.plan(turn)
        if units:
            return self._plan_with(units, turn)
        most = math.inf if turn.rounds_left == 1 else self._most_price(turn)
        requests = []
        if most < turn.budget.price:
            requests = self._folded_round(turn._replace(budget=turn.budget._replace(price=most)))
        requests = requests or self._folded_round(turn)
        return [] if turn.budget.limited and self._is_too_small(requests) else requests

    def _is_too_small(self, requests: Sequence[Request]) -> bool:
        """Tell whether a round is too small to matter. One that may well reach the precision is not."""
        if self.changing or AIM * self.half_width() <= (self.settings.precision or 0):
            return False
        queries = sum(request.shots * request.design.cost for request in requests)
        return queries < LEAST_ROUND * sum(group.queries for group in self.parts.folded)

    def _most_price(self, turn: Turn) -> float:
        """Return what a round of folding may cost, for how little is known so far."""
        groups, expected = self.parts.folded, self.projection.price if self.projection else math.inf
        fees = groups[0].tariff.round + sum(PILOT_CIRCUITS * group.tariff.circuit for group in groups)
        if spent := sum(group.spent for group in groups):
            allowed = GROWTH * spent
            if self.settings.precision is not None:  # near the floor a plan would pay any price for a few percent
                allowed = min(allowed, max(SURPLUS * expected, spent))
            most = math.inf if turn.rounds_left == 2 else allowed + FEES * fees
        else:
            a_shot_of_each = sum(group.tariff.shot for group in groups)
            least, largest = (shots * a_shot_of_each for shots in PILOT_SHOTS)
            most = min(max(PILOT_SHARE * expected, least), largest) + fees
            most = max(most, FEES * fees)
        # Where a simulator allows few twirls, a plan fears their scatter and would spend all that it may.
        surplus = SURPLUS if self.settings.max_fold_twirls >= Settings.max_fold_twirls else 1.0
        return max(most, surplus * expected) if expected < most * NEARLY else most

    def _folded_round(self, turn: Turn) -> list[Request]:
        """Plan all the way to the precision, the floor or the end of the budget."""
        reading = self.parts.read([])
        target = limit = 0.0
        if self.settings.precision is not None:
            limit, now = self._limit_of(reading), reading.half_width + self.slack
            target = max(AIM * self.settings.precision, TUNING.near_floor * limit)
            target = min(target, math.sqrt(limit**2 + (1 - LEAST_STEP) * (now**2 - limit**2)))
        goal = Goal(target, limit, math.inf, turn.rounds_left == 1, math.inf)
        return allocated_round(self.parts, reading, goal, [0.0] * len(reading.parts), turn)

    def rounds_to_go(self, rounds: int) -> float:
        return super().rounds_to_go(rounds) if self.intended else 1.0

    def doubts(self) -> set[Doubt]:
        fits = self._fits()
        found = {
            Doubt.CANCELLED: any(fit.decay.cancelling > LIKELY for fit in fits),
            Doubt.MISFIT: any(fit.misfit for fit in fits),
            Doubt.LOST: any(fit.lost for fit in fits),
        }
        return {doubt for doubt, holds in found.items() if holds}

    def folded_error(self) -> float | None:
        groups, weights = self._groups_read(), self.parts.total.open_weights
        if not groups:
            return None
        return float(np.average([g.fit(weights).rate for g in groups], weights=[g.size(weights) for g in groups]))
