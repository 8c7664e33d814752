"""A sum's round when queries are all that is billed, and the noise is one decay: planned shot by shot."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.elf import unit_rounds
from elf_pl.inference.elf.planning.pacing import stride
from elf_pl.inference.elf.unit_rounds import requests_for
from elf_pl.inference.experiment import Design, Request, queries_of
from elf_pl.inference.run.subject import Turn
from elf_pl.inference.sums.elf_unit import ElfUnit
from elf_pl.inference.sums.error_budget import ErrorBudget
from elf_pl.inference.sums.parts import SumParts
from elf_pl.inference.tuning import TUNING

TOP_UP_STRIDE = 0.05
LEAST_QUERIES = 3  # that a unit gets of a short budget

Planned = Mapping[ElfUnit, Counter[Design]]


def direct_requests(parts: SumParts, shots: Floats, budget: float) -> list[Request]:
    """Return so many shots of each group, cut down evenly to a budget."""
    shots = np.ceil(shots)
    if shots.sum() > budget:
        running_totals = np.cumsum(np.append(0, shots)) * max(budget, 0) / shots.sum()
        shots = np.diff(np.floor(running_totals + 1e-9))  # rounding the totals keeps the sum
    return [group.request(count) for group, count in zip(parts.groups, shots.astype(int).tolist()) if count > 0]


def shot_by_shot(
    parts: SumParts, active: Sequence[ElfUnit], errors: ErrorBudget, precision: float | None, budget: float, turn: Turn
) -> tuple[list[Request], Planned, float]:
    """Return a round within a budget of queries, the shots of each unit in it, and the queries that are left."""
    settings, last = parts.settings, turn.rounds_left == 1
    aim = TUNING.last_aim * precision if precision and last else precision
    distances, totals, queries = errors.allocate(aim, budget)
    capped = queries >= budget
    direct_budget = budget * (np.sum(totals - errors.shots) / queries if capped else 1)
    requests = direct_requests(parts, errors.next_shots(totals, turn.rounds_left), direct_budget)
    budget -= sum(request.shots for request in requests)
    costs = errors.unit_costs(distances)
    owed, planned = costs.sum(), {}
    factor = max(settings.stride_factor, min(math.sqrt(len(active) / TUNING.many_units), TUNING.most_sum_factor))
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
    return requests, planned, budget


def top_up(parts: SumParts, active: Sequence[ElfUnit], errors: ErrorBudget, budget: float, turn: Turn) -> list[Request]:
    """Keep going when the allocation rounds to nothing but the interval is still too wide."""
    if errors.sampled.any():
        return direct_requests(parts, errors.sampled.astype(float), budget)
    if not active:
        return []
    unit = active[int(np.argmax(errors.unit_variances))]
    rng = parts.settings.rng(turn.number, unit.index)
    shots = unit_rounds.shot_by_shot(unit.state, TOP_UP_STRIDE, TOP_UP_STRIDE, budget, rng)
    return requests_for(unit.index, unit.state, shots)
