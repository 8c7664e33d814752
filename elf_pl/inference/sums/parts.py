"""A sum's parts, and what they add up to."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.device.initial_error import InitialError
from elf_pl.inference.elf.unit_curve import severity_shown
from elf_pl.inference.experiment import AnyDesign, Execution
from elf_pl.inference.pricing.curves import PriceCurve, added_up
from elf_pl.inference.pricing.device import Device, Offer
from elf_pl.inference.run.result import Term
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.sources import Sources
from elf_pl.inference.sums.elf_unit import ElfUnit
from elf_pl.inference.sums.error_budget import ErrorBudget
from elf_pl.inference.sums.folded_group import FoldedGroup
from elf_pl.inference.sums.part import PartEstimate
from elf_pl.inference.sums.partition import ElfPart, FoldedPart, Partition, SampledPart
from elf_pl.inference.sums.sampled_group import SampledGroup


class Reading(NamedTuple):
    """One way to read the sum: from these ``parts``, with the ``open_weights`` of :class:`PartEstimate`.

    ``half_width`` leaves out the skipped terms.
    """

    parts: Sequence[PartEstimate]
    open_weights: Floats
    value: float
    half_width: float
    errors: ErrorBudget

    def limit(self) -> float:
        """Return the half-width that infinitely many shots would leave."""
        return self.errors.half_width_left(np.array([part.floor_share(self.open_weights) for part in self.parts]))


def splits(units: Sequence[ElfUnit], count: int) -> list[list[ElfUnit]]:
    """Return about so many choices of units for ELF: none, and ever more of the first."""
    sizes = np.geomspace(1, len(units), count).round().astype(int).tolist() if units else []
    return [sorted(units[:size], key=lambda unit: unit.index) for size in sorted({0, *sizes})]


class SumParts:
    """The ``active`` units are estimated by ELF. The terms of every other unit are read from their groups."""

    def __init__(self, settings: Settings, partition: Partition, offers: Sequence[Offer]) -> None:
        self.settings, self.partition, self.tariffs = settings, partition, [offer.tariff for offer in offers]
        self._calibrated = any(offer.calibrated for offer in offers)
        self.weights, self.slack = np.array(partition.coefficients, float), partition.slack
        # What the skipped terms leave of the precision.
        self.precision = None if settings.goal.precision is None else max(settings.goal.precision - self.slack, 1e-300)
        self.units = [ElfUnit(part, partition, settings, offers[part.index]) for part in partition.parts_of(ElfPart)]
        self.scales = np.array([unit.scale for unit in self.units])
        # Direct samples cannot tell a value from its SPAM fidelity, so they are of no use while noise is learned.
        sampled = partition.parts_of(SampledPart) if settings.model.noise else []
        self.groups = [SampledGroup(part, partition, settings, offers[part.index]) for part in sampled]
        folded = partition.parts_of(FoldedPart) if settings.model.may_fold else []
        start = InitialError(next(filter(None, (part.layout.carried for part in folded)), None))
        self.folded = [FoldedGroup(part, partition, settings, offers[part.index], start) for part in folded]
        every: list[PartEstimate] = [*self.units, *self.groups, *self.folded]
        self._by_index = {part.index: part for part in every}
        self._intended: list[ElfUnit] = []
        self._told: set[int] = set()  # the parts that have counts in this round
        self._latest: set[int] = set()  # and in the last
        self._unit_of = np.full(len(self.weights), -1)
        for unit in self.units:
            self._unit_of[unit.terms] = unit.index

    def tell(self, part: int, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        if part in self._by_index:
            self._by_index[part].tell(design, patterns, execution)
            self._told.add(part)
            self.refresh()

    def close_round(self) -> None:
        self._latest, self._told = self._told, set()
        for index in self._latest:
            self._by_index[index].close_round()

    def latest_units(self) -> list[ElfUnit]:
        """Return the units that ELF had in hand in the last round, or had finished with."""
        still_elf = any(unit.index in self._latest for unit in self.units)
        finished = self._ahead_of_folding if still_elf else []
        return [unit for unit in self.units if unit.index in self._latest or unit in finished]

    def intend(self, units: list[ElfUnit]) -> None:
        """Name the units that the next round gives to ELF."""
        if units != self._intended:
            self._intended = units
            self.refresh()

    def refresh(self) -> None:
        """Forget what was derived from all counts together."""
        for name in ("active", "total", "without_elf", "_ahead_of_folding", "device"):
            vars(self).pop(name, None)

    @cached_property
    def active(self) -> list[ElfUnit]:
        """The units that ELF estimates."""
        measured = [unit for unit in self.units if unit.shots]
        if not self.folded:
            return measured if self.groups else self.units
        if not any(group.shots for group in self.folded):
            return [unit for unit in self.units if unit.shots or unit in self._intended]
        if not measured:
            return []
        # A term that both methods have measured is read from one. Take the choice that says the most.
        choices = {tuple(units): units for units in (self._intended, self._ahead_of_folding, measured, [])}
        return min(choices.values(), key=lambda units: self.read(units).half_width)

    @cached_property
    def _ahead_of_folding(self) -> list[ElfUnit]:
        """The units whose own counts say more of them than their folded groups do."""

        def is_ahead(unit: ElfUnit) -> bool:
            weights = np.where(self._unit_of == unit.index, self.weights, 0.0)
            groups = [group for group in self.folded if group.is_read(weights)]
            if not all(group.shots for group in groups):
                return True
            own = unit.scale**2 * (unit.error.linear_variance + unit.error.quartic_variance)
            return own < sum(group.fit(weights).variance for group in groups)

        return [unit for unit in self.units if unit.shots and is_ahead(unit)]

    def open_weights(self, active: Sequence[ElfUnit]) -> Floats:
        """Return the coefficients, with 0 for the terms that ELF estimates."""
        return np.where(np.isin(self._unit_of, [unit.index for unit in active]), 0.0, self.weights)

    def read(self, active: Sequence[ElfUnit]) -> Reading:
        """Read the sum from these units, and its other terms from their groups."""
        open_weights = self.open_weights(active)
        read_folded = [group for group in self.folded if group.is_read(open_weights)]
        parts: list[PartEstimate] = [*active, *self.groups, *read_folded]
        scales, units = [unit.scale for unit in active], [unit.error for unit in active]
        sampled = [group.error(open_weights) for group in self.groups]
        folded = [group.error(open_weights, among_others=len(read_folded) > 1) for group in read_folded]
        errors = ErrorBudget(scales, units, sampled, folded, self.settings.goal.confidence)
        of_groups = np.sum([own.value for own in sampled] + [own.value for own in folded])
        value = float(self.partition.offset + np.dot(scales, [own.value for own in units]) + of_groups)
        # What has no counts at all could be anything, and all in one direction.
        unseen = sum(part.size(open_weights) for part in parts if not part.is_seen(open_weights))
        return Reading(parts, open_weights, value, max(errors.half_width(), unseen), errors)

    @cached_property
    def total(self) -> Reading:
        return self.read(self.active)

    @cached_property
    def without_elf(self) -> tuple[float, float]:
        """The value and the half-width from the groups alone."""
        reading = self.read([])
        return reading.value, reading.half_width if all(group.shots for group in self.groups) else math.inf

    @cached_property
    def device(self) -> Device:
        """The record of the device, by its calibration and by all counts so far."""
        if self.settings.model.noise:
            return Device()
        shown = [group.severity_shown(self.weights) for group in self.folded if group.shots]
        shown += [severity_shown(unit.state, unit.offer.expected_noise()) for unit in self.units if unit.shots]
        return Device(self._calibrated).after(shown) if shown else Device(self._calibrated)

    def curve(self, active: Sequence[ElfUnit]) -> PriceCurve:
        """Return the price of going on with ELF for these units, and with their groups for the other terms."""
        open_weights = self.open_weights(active)
        parts = [*active, *self.groups, *(group for group in self.folded if group.is_read(open_weights))]
        curves = [part.curve(open_weights, self.device) for part in parts]
        floors = [part.common_floor(open_weights).times(math.sqrt(own.floor)) for part, own in zip(parts, curves)]
        shared = Sources(pair for floor in floors for pair in floor).variance - sum(own.variance for own in floors)
        round_price = self.tariffs[0].round if parts else 0.0
        curve = added_up(curves, shared, self.settings.goal, self.settings.limits, round_price)
        return curve._replace(half_widths=curve.half_widths + self.slack, floor=curve.floor + self.slack)

    def far_masses(self, distance: float) -> dict[ElfUnit, float]:
        """Return each unit's probability of moving the sum by more than ``distance``."""
        return {unit: unit.far_mass(distance) for unit in self.active if 2 * abs(unit.scale) > distance}

    def terms(self) -> list[Term]:
        """Return the rows of the result's table."""
        partition, rows = self.partition, [part.row(self.total.open_weights) for part in self.total.parts]
        skipped = ((partition.names[term], partition.coefficients[term]) for term in partition.skipped)
        return [*filter(None, rows), *(Term(name, "skipped", weight, 0.0, (-1.0, 1.0)) for name, weight in skipped)]
