"""The bill of plain sampling, which every forecast is set beside."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from elf_pl.circuits.blueprint import WIDE, Blueprint
from elf_pl.circuits.gates import pair_count
from elf_pl.circuits.synthesis.shortening import Effort
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.pricing.price import Price
from elf_pl.running.setup.workload import Workload

# Takes the circuit of some commuting terms and their coefficients, and returns the variance of one shot.
ShotVariance = Callable[[Blueprint, Sequence[float]], float]


class SamplingBill(NamedTuple):
    shots: int
    circuits: int
    price: float


def cheapest_bill(groups: Sequence[tuple[float, float]], price: Price, std: float) -> SamplingBill:
    """Take each group's variance v and price p of a shot. The cheapest shots go as sqrt(v / p), in a single round."""
    groups = [(variance, max(shot_price, 1e-300)) for variance, shot_price in groups]
    total = sum(math.sqrt(variance * shot_price) for variance, shot_price in groups)
    shots = [math.ceil(math.sqrt(variance / shot_price) * total / std**2) or 1 for variance, shot_price in groups]
    for_shots = sum(count * shot_price for count, (_, shot_price) in zip(shots, groups))
    return SamplingBill(sum(shots), len(groups), for_shots + price.of(rounds=bool(groups), circuits=len(groups)))


def _gates_of_a_shot(blueprint: Blueprint) -> int:
    """Sampling gets shortened circuits too, unless they are wide: that takes long, and saves a small share."""
    if len(blueprint.cone.wires) > WIDE:
        blueprint = dataclasses.replace(blueprint, effort=Effort.PRUNE)
    return min(pair_count(route.gates) for route in blueprint.routes)


def sampling_bill(
    workload: Workload, precision: float, confidence: float, variance_of: ShotVariance | None = None
) -> SamplingBill:
    """Return the bill of sampling in commuting groups. By default the terms are taken as independent and near 0."""
    problem, price = workload.problem, workload.options.planning_price
    largest_first = sorted(range(len(problem.coefficients)), key=lambda term: -abs(problem.coefficients[term]))
    groups = []
    for terms in problem.groups(largest_first, None) if problem.words else workload.partition.units:
        weights = [problem.coefficients[term] for term in terms]
        variance, gates = math.hypot(*weights) ** 2, 0
        if variance_of or price.gate:
            blueprint = problem.group(terms) if problem.words else problem.unit(terms)
            variance = variance_of(blueprint, weights) if variance_of else variance
            gates = _gates_of_a_shot(blueprint) if price.gate else 0
        groups.append((variance, price.of(shots=1, queries=1, gates=gates)))
    return cheapest_bill(groups, price, precision / normal_quantile(confidence))
