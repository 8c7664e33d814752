"""Deciding which units of a sum go to ELF, and which keep sharing direct samples."""

import math

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.pricing.cost_model import cost_model, edge_cost
from elf_pl.inference.sums.elf_unit import ElfUnit
from elf_pl.inference.sums.error_budget import ErrorBudget, UnitError
from elf_pl.inference.sums.parts import SumParts
from elf_pl.inference.tuning import TUNING

SPLITS = 12  # numbers of units given to ELF that are compared
# Under a tariff other than by the query, ELF pays about this much more than sampling does, whatever the precision.
ELF_ROUNDS, UNIT_CIRCUITS, UNIT_SHOTS = 2, 10, 150


def _guessed_errors(parts: SumParts) -> list[UnitError[float]]:
    """Return each unit's errors and costs as if theta had a std of 1, about its value in the pilot.

    Costs are counted in direct shots.
    """
    space, noise = parts.settings.space, parts.settings.noise or Noise()
    guesses = np.zeros(len(parts.weights))
    for group in parts.groups:
        guesses[group.terms] = group.means()
    costs = {}
    for tariff in {unit.tariff for unit in parts.units}:
        model, edge = cost_model(space, noise, tariff), edge_cost(space, noise, tariff)
        prices = TUNING.elf_handicap * model.heisenberg, TUNING.elf_handicap / model.information, 2 * edge
        costs[tariff] = [price / parts.tariffs[-1].shot for price in prices]
    errors = []
    for unit in parts.units:
        theta = math.acos(min(max(parts.weights[unit.terms] @ guesses[unit.terms] / unit.scale, -1), 1))
        sine_squared = math.sin(theta) ** 2
        errors.append(UnitError(0.0, sine_squared, 2 * (1 - sine_squared), 0, 0, 0, theta, 0, *costs[unit.tariff]))
    return errors


def choose_units(parts: SumParts, budget: float) -> tuple[list[ElfUnit], float]:
    """Return the largest units, as many as make the whole cheapest, and the cost expected, in direct shots."""
    guessed, tariff, precision = _guessed_errors(parts), parts.tariffs[-1], parts.precision
    order = np.argsort(-np.abs(parts.scales), kind="stable").tolist()
    options = []
    for count in sorted({0, *np.geomspace(1, len(order), SPLITS).round().astype(int).tolist()}):
        chosen = [parts.units[unit] for unit in order[:count]]
        open_weights, guesses = parts.open_weights(chosen), [guessed[unit] for unit in order[:count]]
        sampled = [group.error(open_weights) for group in parts.groups]
        errors = ErrorBudget([unit.scale for unit in chosen], guesses, sampled, [], parts.settings.confidence)
        distances, shots, cost = errors.allocate(precision, budget)
        cost += errors.units.heisenberg_cost.sum() + errors.units.shot_noise_cost.sum()
        if count and not tariff.counts_queries:
            cost += (ELF_ROUNDS * tariff.round + count * UNIT_CIRCUITS * tariff.circuit) / tariff.shot
            cost += count * UNIT_SHOTS
        reached = max(errors.half_width(distances, shots), precision or 0)
        options.append((reached * cost, count, cost))  # the product serves a precision and a budget alike
    _, count, cost = min(options)
    return [parts.units[unit] for unit in sorted(order[:count])], cost


def pilot_shots(parts: SumParts, cost: float) -> Floats:
    """Return a few shots for every group, which show the variances that decide between ELF and sampling."""
    shares = np.array([math.hypot(*parts.weights[group.terms]) for group in parts.groups])
    return np.clip(TUNING.pilot_share * cost * shares / shares.sum(), TUNING.pilot_shots, TUNING.most_pilot_shots)
