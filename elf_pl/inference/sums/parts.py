"""The counts of a sum's parts, and what they add up to."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.experiment import Design, Execution
from elf_pl.inference.model.intervals import mass_beyond
from elf_pl.inference.planning.price import Tariff
from elf_pl.inference.result import Term
from elf_pl.inference.settings import Settings
from elf_pl.inference.sums.direct_samples import SampledGroup
from elf_pl.inference.sums.error_budget import ErrorBudget, UnitError, half_width, unit_error
from elf_pl.inference.sums.partition import Partition
from elf_pl.inference.unit_state import UnitState


class SumParts:
    """A unit that has counts is estimated from them. The terms of every other unit are read from their groups."""

    def __init__(self, settings: Settings, partition: Partition, tariffs: Sequence[Tariff]) -> None:
        self.settings, self.partition, self.tariffs = settings, partition, tariffs
        self.weights = np.array(partition.coefficients, float)
        self.scales = np.array([partition.scale(unit) for unit in range(len(partition.units))])
        # Direct samples cannot tell a value from its SPAM fidelity, so they are of no use while noise is learned.
        spam = settings.noise and settings.noise.spam_fidelity
        self.groups = [SampledGroup(len(terms), spam) for terms in partition.groups] if spam else []
        self._states: dict[int, UnitState] = {}
        self._errors: dict[int, UnitError[float]] = {}
        self._unit_of = np.full(len(self.weights), -1)
        for unit, terms in enumerate(partition.units):
            self._unit_of[list(terms)] = unit

    def state(self, unit: int) -> UnitState:
        if unit not in self._states:
            self._states[unit] = UnitState(self.settings, self.tariffs[unit])
        return self._states[unit]

    def tell(self, part: int, design: Design, patterns: Mapping[int, int], execution: Execution) -> None:
        if part < len(self.scales):
            self.state(part).tell(design, patterns.get(0, 0), patterns.get(1, 0), execution)
        elif self.groups:
            self.groups[part - len(self.scales)].tell(patterns)
            vars(self).pop("sampled_total", None)
        self.refresh([part])

    def refresh(self, units: Sequence[int]) -> None:
        """Forget what was derived from the counts of these units, and from all counts together."""
        for unit in units:
            self._errors.pop(unit, None)
        for name in ("active", "total"):
            vars(self).pop(name, None)

    @cached_property
    def active(self) -> list[int]:
        """The units that ELF estimates."""
        if not self.groups:
            return list(range(len(self.scales)))
        return sorted(unit for unit, state in self._states.items() if state.shots)

    def sampled_weights(self, active: Sequence[int]) -> list[Floats]:
        """Return each group's coefficients, with 0 for the terms that ELF estimates."""
        weights = np.where(np.isin(self._unit_of, active), 0.0, self.weights)
        return [weights[list(terms)] for terms in self.partition.groups[: len(self.groups)]]

    def unit_errors(self, active: Sequence[int]) -> list[UnitError[float]]:
        for unit in active:
            if unit not in self._errors:
                self._errors[unit] = unit_error(self.state(unit))
        return [self._errors[unit] for unit in active]

    def added_up(self, active: Sequence[int], unit_errors: Sequence[UnitError[float]]) -> tuple[float, ErrorBudget]:
        """Return the sum's value, and the errors of its parts."""
        moments = [group.moments(weights) for group, weights in zip(self.groups, self.sampled_weights(active))]
        scales, variances = self.scales[list(active)], [variance for _, variance in moments]
        errors = ErrorBudget(unit_errors, scales, variances, self.settings.confidence)
        value = self.partition.offset + scales @ errors.units.value + np.sum([mean for mean, _ in moments])
        return float(value), errors

    @cached_property
    def total(self) -> tuple[float, float, ErrorBudget]:
        """The value, the half-width without the skipped terms, and the errors that make it up."""
        value, errors = self.added_up(self.active, self.unit_errors(self.active))
        # What has no counts at all could be anything, and all in one direction.
        unseen = sum(abs(self.scales[unit]) for unit in self.active if not self.state(unit).shots)
        if any(not group.shots for group in self.groups):
            pairs = zip(self.groups, self.sampled_weights(self.active))
            unseen += sum(np.abs(weights).sum() for group, weights in pairs if not group.shots)
        return value, max(errors.half_width(), unseen), errors

    @cached_property
    def sampled_total(self) -> tuple[float, float]:
        """The value and the half-width from the groups' direct samples alone."""
        value, errors = self.added_up([], [])
        return value, errors.half_width() if all(group.shots for group in self.groups) else math.inf

    def far_masses(self, distance: float) -> dict[int, float]:
        """Return each unit's probability of moving the sum by more than ``distance``."""
        return {
            unit: mass_beyond(self.state(unit).posterior.marginal, error.value, distance / abs(self.scales[unit]))
            for unit, error in zip(self.active, self.unit_errors(self.active))
            if 2 * abs(self.scales[unit]) > distance
        }

    def terms(self) -> list[Term]:
        """Return the rows of the result's table."""
        partition, terms = self.partition, []
        for unit, error in zip(self.active, self.unit_errors(self.active)):
            state, scale = self.state(unit), float(self.scales[unit])
            _, low, high = state.interval
            label, value = partition.label(partition.units[unit], scale), min(max(float(error.value), low), high)
            terms.append(
                Term(label, "elf", scale, value, (low, high), state.queries, state.shots, state.deepest, state.noise)
            )
        for group, members, weights in zip(self.groups, partition.groups, self.sampled_weights(self.active)):
            kept = [term for term, weight in zip(members, weights) if weight]
            if kept or group.shots:
                scale = float(np.abs(weights).sum())
                mean, (variance, unseen, shots) = group.moments(weights / (scale or 1))
                half = half_width((variance + unseen / shots) / shots, 0, self.settings.confidence) if shots else 1.0
                label = partition.label(kept, scale) or "(pilot shots only)"
                terms.append(Term(label, "sampled", scale, mean, (mean - half, mean + half), shots, shots))
        skipped = ((partition.names[term], partition.coefficients[term]) for term in partition.skipped)
        return terms + [Term(name, "skipped", coefficient, 0.0, (-1.0, 1.0)) for name, coefficient in skipped]
