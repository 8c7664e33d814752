"""Deciding which units of a sum go to ELF, and which keep sharing direct samples."""

import math

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.pricing.curves import PriceCurve, Projection
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.sums.elf_unit import ElfUnit
from elf_pl.inference.sums.parts import SumParts, splits
from elf_pl.inference.tuning import TUNING

SPLITS = 12  # numbers of units given to ELF that are compared


def choices(parts: SumParts) -> list[tuple[list[ElfUnit], PriceCurve]]:
    """Return ever more of the largest units, each time with the curve. Their values are taken from the samples."""
    guesses = np.zeros(len(parts.weights))
    for group in parts.groups:
        guesses[group.terms] = group.means()
    for unit in parts.units:
        unit.sine_squared = max(1 - float(parts.weights[unit.terms] @ guesses[unit.terms] / unit.scale) ** 2, 0.0)
    largest_first = sorted(parts.units, key=lambda unit: -abs(unit.scale))
    return [(units, parts.curve(units)) for units in splits(largest_first, SPLITS)]


def choose_units(parts: SumParts, budget: Budget) -> tuple[list[ElfUnit], Projection]:
    """Return the units that make the whole cheapest, or narrowest within the budget, and what that comes to."""
    precision = parts.settings.goal.precision
    ends = [(units, curve.end(precision, 0.0, budget)) for units, curve in choices(parts)]
    return min(ends, key=lambda choice: (max(choice[1].half_width, precision or 0), choice[1].price))


def pilot_shots(parts: SumParts, cost: float) -> Floats:
    """Return a few shots for every group, which show the variances that decide between ELF and sampling."""
    shares = np.array([math.hypot(*parts.weights[group.terms]) for group in parts.groups])
    return np.clip(TUNING.pilot_share * cost * shares / shares.sum(), TUNING.pilot_shots, TUNING.most_pilot_shots)
