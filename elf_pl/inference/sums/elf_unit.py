"""Terms of a sum that ELF estimates as one P."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.angle_source import Exposure
from elf_pl.inference.copies import Copies
from elf_pl.inference.elf import unit_rounds
from elf_pl.inference.elf.model.floor_source import floor_in_common
from elf_pl.inference.elf.model.intervals import mass_beyond
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.elf.unit_curve import TYPICAL_SINE_SQUARED, curve_after_counts, curve_from_nothing, noise_for
from elf_pl.inference.elf.unit_rounds import requests_for
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import AnyDesign, Design, Execution, Request
from elf_pl.inference.pricing.allocation import Allocator, Increment, shots_in
from elf_pl.inference.pricing.curves import PartCurve
from elf_pl.inference.pricing.device import Device, Offer
from elf_pl.inference.run.result import Term
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.sources import MODEL, Source, Sources
from elf_pl.inference.sums.error_budget import MARGIN, UnitError, unit_error
from elf_pl.inference.sums.part import PartEstimate
from elf_pl.inference.sums.partition import ElfPart, Partition


class ElfUnit(PartEstimate):
    """It adds ``scale * <P>`` to the sum."""

    def __init__(self, part: ElfPart, partition: Partition, settings: Settings, offer: Offer) -> None:
        super().__init__(part, partition, settings, offer)
        self.settings = settings.no_deeper_than(offer.most_layers)
        self.part, self.scale = part, float(part.scale)
        self.sine_squared = TYPICAL_SINE_SQUARED  # of theta, as far as other parts have shown it

    @cached_property
    def state(self) -> UnitState:
        return UnitState(self.model, self.goal, self.tariff, mixed_value=self.partition.mixed_value)

    @cached_property
    def error(self) -> UnitError[float]:
        return unit_error(self.state)

    def refresh(self) -> None:
        """Forget what was derived from the posterior."""
        vars(self).pop("error", None)

    def tell(self, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        assert isinstance(design, Design)
        self.state.tell(design, patterns.get(0, 0), patterns.get(1, 0), execution)
        self.shots = self.state.shots
        self.refresh()

    def size(self, open_weights: Floats) -> float:
        return abs(self.scale)

    def floor_share(self, open_weights: Floats) -> float:
        return self.state.floor_share

    def common_floor(self, open_weights: Floats) -> Sources:
        common = floor_in_common(math.asin(math.sqrt(TYPICAL_SINE_SQUARED)), 0.0)
        if self.shots and self.state.is_borne_out:
            common = np.sign(self.scale) * floor_in_common(self.error.theta, self.error.theta_std)
        return Sources([(Source(MODEL, "layers"), common)])

    def exposure(self, open_weights: Floats) -> Exposure:
        return Exposure(self.index, np.array([self.scale]))

    def copies(self, open_weights: Floats) -> Copies | None:
        found = self.state.copies if self.shots else None
        return found and found.times(self.scale)

    def far_mass(self, distance: float) -> float:
        """Return its probability of moving the sum by more than ``distance``."""
        return mass_beyond(self.state.posterior.marginal, self.error.value, distance / abs(self.scale))

    def recheck(self, round_number: int, designs_lacking: int = 0) -> Counter[Design]:
        return unit_rounds.recheck(self.state, self.settings.rng(round_number, self.index), designs_lacking)

    def row(self, open_weights: Floats) -> Term:
        state, label = self.state, self.partition.label(self.terms, self.scale)
        _, low, high = state.interval
        value = min(max(float(self.error.value), low), high)
        costs = state.queries, self.shots, state.deepest
        return Term(label, "elf", self.scale, value, (low, high), *costs, state.noise, state.signals())

    def sources(self, open_weights: Floats) -> Sources:
        return self.state.sources().times(
            self.scale * math.sqrt(self.error.linear_variance + self.error.quartic_variance)
        )

    def noise_on(self, device: Device) -> Noise:
        """Return the noise that its circuits meet, by the record of the device."""
        return noise_for(self.model, self.offer, device)

    def curve(self, open_weights: Floats, device: Device) -> PartCurve:
        noise = self.noise_on(device)
        if self.shots:
            own = curve_after_counts(self.state, self.error.linear_variance + self.error.quartic_variance, noise)
        else:
            own = curve_from_nothing(self.model, self.settings.limits, self.tariff, noise, self.sine_squared)
        return own.times(MARGIN * self.scale)

    def allocator(self, open_weights: Floats) -> Allocator:
        return unit_rounds.allocator_for(self.state)

    def ladder(self, stride: float, round_number: int) -> list[Increment]:
        """Return shots that go a stride too long for an allocation, or none if that will do."""
        if not unit_rounds.needs_ladder(self.state, stride):
            return []
        shots = unit_rounds.as_ladder(self.state, stride, self.settings.rng(round_number, self.index), self.offer)
        return [Increment(design, count) for design, count in shots.items()]

    def requests(self, open_weights: Floats, increments: Sequence[Increment], round_number: int) -> list[Request]:
        shots, rng = shots_in(increments), self.settings.rng(round_number, self.index)
        if not shots and not self.shots:
            shots[Design(self.model.scheme, 1)] = 1
        return requests_for(self.index, self.state, unit_rounds.with_safeguards(self.state, shots, rng))
