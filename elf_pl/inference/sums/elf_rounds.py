"""The pacing of a sum that has units for ELF: shot by shot where queries alone are billed, and else allocated."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.elf import unit_rounds
from elf_pl.inference.elf.planning.pacing import stride
from elf_pl.inference.elf.single_unit import FAR_FOR_A_SUM
from elf_pl.inference.elf.unit_rounds import requests_for, within
from elf_pl.inference.experiment import Design, Request, queries_of
from elf_pl.inference.pricing.price import Tariff
from elf_pl.inference.run.goals import goal_for
from elf_pl.inference.run.standing import Standing
from elf_pl.inference.run.subject import Turn
from elf_pl.inference.sums.allocated_rounds import allocated_round
from elf_pl.inference.sums.elf_unit import ElfUnit
from elf_pl.inference.sums.error_budget import ErrorBudget
from elf_pl.inference.sums.parts import SumParts
from elf_pl.inference.sums.sampling_policy import choose_units, pilot_shots
from elf_pl.inference.tuning import TUNING

PILOT_ROUNDS = 4  # a run that may take fewer has no pilot
FAR, FAR_MASS = FAR_FOR_A_SUM
FAR_IN_SIGHT = 2.0  # rival peaks are gone after once the half-width is within this many precisions
TOP_UP_STRIDE = 0.05
LEAST_QUERIES = 3  # that a unit gets of a short budget

Planned = Mapping[ElfUnit, Counter[Design]]


def far_distance(parts: SumParts, limit: float) -> float:
    """Return how far from the value a peak of the posterior counts as a rival."""
    return FAR * max(parts.settings.goal.precision or 0, TUNING.near_floor * limit)


def elf_round(parts: SumParts, active: Sequence[ElfUnit], turn: Turn, standing: Standing) -> list[Request]:
    """Plan a round that gives these units to ELF. If there are none yet and terms can be sampled, choose them."""
    budget = turn.budget
    if not parts.units or budget.queries < 1:
        return []
    only_rivals_left = standing.narrow_enough or standing.at_floor
    if only_rivals_left and (requests := _against_rivals(parts, {}, turn, standing, surely=True)):
        return within(requests, parts.tariffs, budget)
    direct_shots = min(budget.queries, budget.price / parts.tariffs[-1].shot)
    if parts.groups and not active:
        active, expected = choose_units(parts, budget)
        if not turn.number and (turn.rounds_left or math.inf) >= PILOT_ROUNDS:
            shots = pilot_shots(parts, expected.price / parts.tariffs[-1].shot)
            if pilot := within(_direct_requests(parts, shots, direct_shots / 4), parts.tariffs, budget):
                return pilot
    if parts.settings.model.gate_noise or parts.tariffs[0] != Tariff():
        requests = _allocated(parts, active, turn, standing)
    else:
        requests = _shot_by_shot(parts, active, direct_shots, turn, standing)
    return within(requests, parts.tariffs, budget)


def _allocated(parts: SumParts, active: Sequence[ElfUnit], turn: Turn, standing: Standing) -> list[Request]:
    reading, budget = parts.read(active), turn.budget
    errors, distances, affordable = reading.errors, np.zeros(len(active)), math.inf
    if turn.rounds_left is not None or budget.limited:
        spendable = min((unit.state.spendable(budget) for unit in active), default=math.inf)
        distances = errors.allocate(parts.precision, spendable).distances
    if budget.limited and distances.any() and not len(errors.folded_variances):
        affordable = math.log(errors.half_width() / errors.half_width(distances))
    goal = goal_for(standing, errors.half_width() + parts.slack, turn, affordable, [unit.state for unit in active])
    if turn.rounds_left is None:
        return allocated_round(parts, reading, goal, turn)
    ladders = [unit.ladder(stride(own, turn.rounds_left), turn.number) for unit, own in zip(active, distances.tolist())]
    return allocated_round(parts, reading, goal, turn, ladders)


def _against_rivals(
    parts: SumParts, planned: Planned, turn: Turn, standing: Standing, surely: bool = False
) -> list[Request]:
    """Return shots for the units whose far peaks are the likeliest, until the rest together can be tolerated."""
    distance, requests = far_distance(parts, standing.limit), []
    masses = parts.far_masses(distance)
    rest = sum(masses.values())
    for unit in sorted(masses, key=masses.__getitem__, reverse=True):
        if rest < FAR_MASS / 2:
            break
        rest -= masses[unit]
        tolerated = min(FAR_MASS / 4, masses[unit] / 4)
        beyond = distance / abs(unit.scale)
        shots = unit_rounds.against_rivals(unit.state, planned.get(unit, Counter()), beyond, tolerated)
        if surely and not shots:  # it is too faint to show among the particles
            shots = unit.recheck(turn.number)
        requests += requests_for(unit.index, unit.state, shots)
    return sorted(requests)


def _direct_requests(parts: SumParts, shots: Floats, budget: float) -> list[Request]:
    """Return so many shots of each group, cut down evenly to a budget."""
    shots = np.ceil(shots)
    if shots.sum() > budget:
        running_totals = np.cumsum(np.append(0, shots)) * max(budget, 0) / shots.sum()
        shots = np.diff(np.floor(running_totals + 1e-9))  # rounding the totals keeps the sum
    return [group.request(count) for group, count in zip(parts.groups, shots.astype(int).tolist()) if count > 0]


def _shot_by_shot(
    parts: SumParts, active: Sequence[ElfUnit], budget: float, turn: Turn, standing: Standing
) -> list[Request]:
    """Plan a round within a ``budget`` of queries."""
    settings, precision, errors = parts.settings, parts.precision, parts.read(active).errors
    last = turn.rounds_left == 1
    aim = TUNING.dear_round_aim * precision if precision and last else precision
    distances, totals, queries = errors.allocate(aim, budget)
    capped = queries >= budget
    direct_budget = budget * (np.sum(totals - errors.shots) / queries if capped else 1)
    requests = _direct_requests(parts, errors.next_shots(totals, turn.rounds_left), direct_budget)
    budget -= sum(request.shots for request in requests)
    costs = errors.unit_costs(distances)
    owed, planned = costs.sum(), {}
    factor = max(settings.model.stride_factor, min(math.sqrt(len(active) / TUNING.many_units), TUNING.most_sum_factor))
    for place in np.argsort(-costs, kind="stable"):
        unit, distance = active[place], distances[place]
        if distance == 0 and unit.shots:
            continue
        share = min(budget, max(budget * costs[place] / max(owed, 1e-9), LEAST_QUERIES)) if capped else budget
        planned[unit] = unit_rounds.shot_by_shot(
            unit.state,
            stride(distance, turn.rounds_left, factor),
            distance,
            share,
            settings.rng(turn.number, unit.index),
            exhaust=capped and last,
            optional=bool(requests and unit.shots) and not last,
        )
        requests += requests_for(unit.index, unit.state, planned[unit])
        budget -= queries_of(planned[unit])
        owed -= costs[place]
    if precision and turn.rounds_left is not None and standing.half_width < FAR_IN_SIGHT * precision:
        requests += _against_rivals(parts, planned, turn, standing)  # no round may be left for them afterwards
    return sorted(requests) or _top_up(parts, active, errors, budget, turn)


def _top_up(
    parts: SumParts, active: Sequence[ElfUnit], errors: ErrorBudget, budget: float, turn: Turn
) -> list[Request]:
    """Keep going when the allocation rounds to nothing but the interval is still too wide."""
    if errors.sampled.any():
        return _direct_requests(parts, errors.sampled.astype(float), budget)
    if not active:
        return []
    unit = active[int(np.argmax(errors.unit_variances))]
    rng = parts.settings.rng(turn.number, unit.index)
    shots = unit_rounds.shot_by_shot(unit.state, TOP_UP_STRIDE, TOP_UP_STRIDE, budget, rng)
    return requests_for(unit.index, unit.state, shots)
