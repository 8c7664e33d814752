"""A weighted sum: ELF for the terms where it pays, and shared shots, folded or plain, for the rest."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from elf_pl.inference.angle_source import Exposure
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.copies import Copies
from elf_pl.inference.device.carried import Carried
from elf_pl.inference.elf.model.intervals import Interval
from elf_pl.inference.elf.model.noise import LearnedNoise, Noise
from elf_pl.inference.elf.single_unit import SingleUnit, single_unit
from elf_pl.inference.elf.unit_rounds import requests_for, within
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import AnyDesign, Execution, Request
from elf_pl.inference.pricing.cost_model import check_reachable
from elf_pl.inference.pricing.curves import PriceCurve
from elf_pl.inference.pricing.device import Offer
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.result import Term
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.standing import Standing
from elf_pl.inference.run.subject import Subject, Turn
from elf_pl.inference.sources import Sources, of_its_own
from elf_pl.inference.sums import sampling_policy
from elf_pl.inference.sums.elf_rounds import FAR_MASS, elf_round, far_distance
from elf_pl.inference.sums.folded_group import findings_of, gain_of
from elf_pl.inference.sums.folded_rounds import folded_round
from elf_pl.inference.sums.folding_policy import FoldingPolicy
from elf_pl.inference.sums.noise_pooling import share_noise
from elf_pl.inference.sums.partition import Partition
from elf_pl.inference.sums.parts import SumParts

POOL_EVERY = 3  # rounds between exchanges of learned noise


class WeightedSum(Subject):
    """Where its terms may be folded, the ``policy`` says before each round which of them go to ELF instead."""

    def __init__(self, settings: Settings, partition: Partition, offers: Sequence[Offer]) -> None:
        self.settings, self.parts = settings, SumParts(settings, partition, offers)
        if settings.goal.precision is not None and not settings.limits.budgeted and partition.units:
            check_reachable(settings.goal.precision / np.abs(self.parts.scales).max())
        self.policy = FoldingPolicy(self.parts) if self.parts.folded else None
        unit = next(iter(self.policy.offered), None) if self.policy and partition.is_one_unit else None
        self._one_p = single_unit(unit.settings, unit.state, partition, offers[0]) if unit else None

    @property
    def _exact(self) -> SingleUnit | None:
        """A sum of one P needs no normal approximation while ELF has it: its own posterior gives the interval."""
        return self._one_p if self.policy and self.parts.active and self.policy.units != [] else None

    def take(self, part: int, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        self.parts.tell(part, design, patterns, execution)

    def close_round(self, rounds: int) -> None:
        self.parts.close_round()
        active = self.parts.active
        sizes = [unit.part.size for unit in active if unit.part.size is not None]
        if self.settings.model.noise is None and len(sizes) == len(active) > 1 and rounds % POOL_EVERY == 0:
            share_noise([unit.state for unit in active], sizes)
            for unit in active:
                unit.refresh()
            self.parts.refresh()

    def review(self, turn: Turn) -> None:
        if self.policy:
            self.policy.review(turn, self.standing)

    def standing(self) -> Standing:
        if self._exact:
            return self._exact.standing()
        parts, precision, limit = self.parts, self.settings.goal.precision, self._limit()
        half_width = parts.total.half_width + parts.slack  # it may reach past what the observable can be
        # A folded interval that the end of the range cuts short counts as it is reported.
        reported = self.interval().half_width if parts.folded and not parts.active else half_width
        return Standing(
            self.settings,
            [unit.state for unit in parts.active],
            half_width,
            limit,
            narrow_enough=precision is not None and reported <= precision,
            rival_peak=sum(parts.far_masses(far_distance(parts, limit)).values()) >= FAR_MASS,
            changing=bool(self.policy and self.policy.changing),
            in_stride=not parts.latest_units() and all(group.has_caught_up for group in parts.folded),
            **findings_of(parts.folded, parts.total.open_weights),
        )

    def _limit(self) -> float:
        reading = self.parts.total
        if not self.settings.model.gate_noise or not reading.parts:
            return 0.0
        if self.policy and not all(part.is_seen(reading.open_weights) for part in reading.parts):
            return 0.0
        return reading.limit() + self.parts.slack

    def curve(self) -> PriceCurve:
        parts = self.parts
        if self.policy:
            return parts.curve(self.policy.units or [])
        undecided = parts.groups and not parts.active
        return parts.curve(sampling_policy.choose_units(parts, Budget())[0] if undecided else parts.active)

    def curves(self) -> list[PriceCurve]:
        if self.policy:
            return [curve for _, curve in self.policy.choices()]
        undecided = self.parts.groups and not self.parts.active
        return [curve for _, curve in sampling_policy.choices(self.parts)] if undecided else [self.curve()]

    def other_curves(self) -> list[PriceCurve]:
        return [curve for units, curve in self.policy.choices() if units != self.policy.units] if self.policy else []

    def rounds_to_go(self, rounds: int) -> float:
        parts, standing = self.parts, self.standing()
        if self.policy and not self.policy.units and not self._exact:
            return 1.0
        undecided = parts.groups and not parts.active and rounds <= 1  # units may yet start afresh
        return standing.rounds_from(np.abs(parts.weights).sum() if undecided else standing.half_width)

    def interval(self, misfits: Sequence[UnitState] = ()) -> Interval:
        if self._exact:
            return self._exact.interval(misfits)
        parts, precision = self.parts, self.settings.goal.precision
        value, half = parts.total.value, parts.total.half_width + parts.slack
        if parts.active and parts.groups and not misfits and (precision is None or half > precision):
            # A unit that goes to ELF starts afresh. Until it has caught up, the direct samples alone say more.
            sampled_value, sampled_half = parts.without_elf
            half, value = min((half, value), (sampled_half + self.parts.slack, sampled_value))
        for unit in parts.active:
            if unit.state in misfits:
                own, low, high = unit.state.widened(self.settings.goal.confidence)
                half += abs(unit.scale) * max(high - own, own - low)
        size, offset = np.abs(parts.weights).sum() * (1 + 1e-14), parts.partition.offset
        if len(parts.total.errors.folded_variances):  # an extrapolation can overshoot the range by more than its error
            value = min(max(value, offset - size), offset + size)
        return Interval(*np.clip([value, value - half, value + half], offset - size, offset + size).tolist())

    def plan(self, turn: Turn, standing: Standing) -> list[Request]:
        if not self.policy:
            return elf_round(self.parts, self.parts.active, turn, standing)
        if not self.policy.units:
            assert self.policy.projection
            return folded_round(self.parts, turn, standing, self.policy.projection)
        if self._one_p:
            return self._one_p.plan(turn, self._one_p.standing())
        return elf_round(self.parts, self.policy.units, turn, standing)

    def recheck(self, states: Sequence[UnitState], turn: Turn) -> list[Request]:
        if self._exact:
            return self._exact.recheck(states, turn)
        suspects = [unit for unit in self.parts.active if unit.state in states]
        lacking = math.ceil(self.standing().evidence.designs_lacking() / len(suspects))
        shots = {unit: unit.recheck(turn.number, lacking) for unit in suspects}
        requests = [own for unit in suspects for own in requests_for(unit.index, unit.state, shots[unit])]
        return within(requests, self.parts.tariffs, turn.budget)

    def sources(self) -> Sources:
        if self._exact:
            return self._exact.sources()
        reading, quantile = self.parts.total, normal_quantile(self.settings.goal.confidence)
        found = Sources(pair for part in reading.parts for pair in part.sources(reading.open_weights))
        skipped = ((reading.half_width + self.parts.slack) ** 2 - reading.half_width**2) / quantile**2
        return found.with_std(reading.half_width / quantile) + of_its_own("skipped terms", skipped)

    def curve_by(self, method: str) -> PriceCurve:
        return self.parts.curve(self.policy.offered if method == "elf" else []) if self.policy else self.curve()

    def copies(self) -> dict[int, Copies]:
        reading = self.parts.total
        return {part.index: own for part in reading.parts if (own := part.copies(reading.open_weights))}

    def exposures(self) -> list[Exposure]:
        return [part.exposure(self.parts.total.open_weights) for part in self.parts.total.parts]

    def carried(self) -> dict[int, Carried]:
        found = {group.index: group.carried(self.parts.weights) for group in self.parts.folded if group.shots}
        return {index: own for index, own in found.items() if own}

    def calibrated_share(self, part: int) -> float:
        group = self.parts.folded[part - self.parts.folded[0].index]
        return group.fit(self.parts.weights).calibrated_share if group.shots else 1.0

    def share_calibrations(self, shares: Mapping[int, float]) -> None:
        for group in self.parts.folded:
            group.calibration_share = shares.get(group.index, 1.0)

    def details(self) -> dict[str, Any]:
        if self._exact:
            return self._exact.details()
        terms, gain = tuple(self.parts.terms()), gain_of(self.parts.folded, self.parts.total.open_weights)
        return {"noise": self.settings.model.noise or _typical_noise(terms), "terms": terms, "gain": gain}


def _typical_noise(terms: Sequence[Term]) -> Noise:
    """Return the learned noise of the terms, averaged by their queries."""
    if not (terms := [term for term in terms if term.noise]):
        return Noise()
    table = [list(vars(term.noise).values()) for term in terms]
    return LearnedNoise(*np.minimum(np.average(table, 0, [term.queries + 1 for term in terms]), 1).tolist())
