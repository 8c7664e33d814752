"""One P's part of a round: the planners' shots, the checks that go with them, and the circuits that carry them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from elf_pl.inference.elf.model.gate_noise import READOUT_OFFSET
from elf_pl.inference.elf.planning.ladder import LadderShape, ladder
from elf_pl.inference.elf.planning.lookahead import LookaheadPlanner
from elf_pl.inference.elf.planning.probes import probe
from elf_pl.inference.elf.planning.rival_peaks import rule_out
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import Design, Request, queries_of
from elf_pl.inference.pricing.allocation import UnitAllocator, shots_a_twirl
from elf_pl.inference.pricing.cost_model import cost_model
from elf_pl.inference.pricing.device import Offer
from elf_pl.inference.pricing.price import Budget, Tariff
from elf_pl.inference.tuning import TUNING

FIRST_QUERIES = 300  # that a round may spend on a guess of the noise, before any has been measured
RECHECK_PROBES, RECHECK_SHARE = 4, 40  # a round of checks has this many probes, each of the spending so far over that
LADDER_ALLOWANCE = 0.35  # further stride of a ladder under gate noise, whose terms it does not plan for
LEAST_LADDER = 3  # layers at its top, so that it shows the noise
TYPICAL_OFFSET = READOUT_OFFSET / 2  # of the signal, in a circuit that has only one of the two readouts


def requests_for(part: int, unit: UnitState, shots: Mapping[Design, int]) -> list[Request]:
    return [Request(part, design, count, _circuits(unit, design, count)) for design, count in sorted(shots.items())]


def _circuits(unit: UnitState, design: Design, shots: int) -> int:
    model, tariff, circuits = unit.model, unit.tariff, 1
    if model.twirled:
        layers = np.array(design.layers)
        per_twirl = shots_a_twirl(tariff, layers, unit.twirl_scatter(layers))
        circuits = min(math.ceil(shots / per_twirl), model.max_twirls)
    # The gate-noise model allows for a circuit that is not flipped, which wastes this share of its shots.
    wasted = shots * (TYPICAL_OFFSET / circuits) ** 2 if model.gate_noise else math.inf
    if model.symmetrized and wasted * shots * tariff.shot_price(design.layers) >= tariff.circuit:
        circuits += circuits % 2
    return min(circuits, shots)


def flips(unit: UnitState) -> int:
    """Return the circuits that a design needs at the least."""
    return 2 if unit.model.symmetrized and not unit.model.gate_noise else 1


def most_price(unit: UnitState, stride: float) -> float:
    """Return what a round of single shots may spend, so that a gloomy guess of the noise costs no fortune."""
    if not unit.posterior.learning:
        return math.inf
    return max(unit.spent, FIRST_QUERIES * unit.tariff.shot) * max(1, 3 * math.expm1(2 * stride))


def shot_by_shot(
    unit: UnitState,
    stride: float,
    distance: float,
    budget: float,
    rng: np.random.Generator,
    exhaust: bool = False,
    optional: bool = False,
    bold: bool = False,
) -> Counter[Design]:
    """Plan a round that lowers log(std) by ``stride``, of the ``distance`` still to go.

    It spends at most ``budget`` queries, and all of them if told to ``exhaust`` it. If one shot would overshoot
    the stride, an ``optional`` round takes it only by chance, so that the stride is met on average.
    """
    if budget < 2 * unit.space.least_layers + 1:
        return Counter()
    model, std, limited = unit.costs, unit.posterior.marginal.std, budget < math.inf
    budget = budget if exhaust else min(budget, most_price(unit, stride))
    planner = LookaheadPlanner(unit.posterior, unit.space, model, budget, rng, unit.model.quick)
    gained = planner.plan(stride, bold)
    if optional and planner.shots.total() == 1 and rng.random() * gained > stride:
        return Counter()
    spent = queries_of(planner.shots)
    if exhaust:
        planner.spend_rest()
    elif unit.posterior.learning:
        planner.audit(TUNING.calibration * spent, spent)
    elif unit.model.audited:
        whole_run = min(model.price(std * math.exp(-max(distance, 0))), unit.queries + budget)
        share = TUNING.budget_audit if limited else TUNING.audit
        share *= min(1, TUNING.short_run / whole_run) ** TUNING.audit_decline
        # Early checks are cheap, so they get more than their round's share.
        planner.audit(share * math.sqrt(spent * max(spent, whole_run / 16)), 10 * spent)
    return planner.shots


def allocator_for(unit: UnitState) -> UnitAllocator:
    scatter = unit.twirl_scatter(unit.linear_model.layers)
    allocator = UnitAllocator(unit.linear_model, unit.tariff, scatter, flips(unit), unit.model.max_twirls)
    if unit.shots and not unit.is_borne_out:  # its floor then goes by the law, which counts on deeper circuits
        allocator.least_share = unit.linear_model.floor_share()
    return allocator


def needs_ladder(unit: UnitState, stride: float) -> bool:
    """Tell whether a stride is too long for circuits that are already safe to run."""
    return unit.is_still_deepening and stride > TUNING.allocated_foresight


def as_ladder(unit: UnitState, stride: float, rng: np.random.Generator, offer: Offer = Offer()) -> Counter[Design]:
    """Before any counts, a calibration says far more of the noise than the prior does."""
    expected = offer.expected_noise() if offer.calibrated and unit.model.gate_noise and not unit.shots else None
    std, deepest = unit.posterior.marginal.std, unit.costs.layers
    if unit.model.gate_noise:
        stride, deepest = stride + LADDER_ALLOWANCE, min(max(deepest, TUNING.depth_growth), unit.space.most_layers)
    if expected:
        deepest = min(deepest, max(cost_model(unit.space, expected, unit.tariff).layers, LEAST_LADDER))
    gain = TUNING.allocated_ladder_gain if unit.tariff.circuit else TUNING.ladder_gain
    shape = LadderShape(TUNING.ladder_reach, TUNING.ladder_caution, gain)
    return ladder(unit.posterior, unit.space, deepest, (std, std * math.exp(-stride)), shape, rng, expected)


def price_of(unit: UnitState, shots: Mapping[Design, int]) -> float:
    return sum(count * unit.tariff.shot_price(design.layers) for design, count in shots.items())


def check(
    unit: UnitState, price: float, rng: np.random.Generator, surely: bool = False, angle_share: float | None = None
) -> Counter[Design]:
    """Return about ``price`` worth of shots that would expose a wrong model, if that pays for their circuit."""
    if not surely and (not unit.model.audited or price < flips(unit) * unit.tariff.circuit):
        return Counter()
    design = probe(unit.posterior, unit.space, unit.costs.layers, rng, angle_share)
    shots = int(price / unit.tariff.shot_price(design.layers) + rng.random())
    return +Counter({design: max(shots, 1) if surely else shots})


def _price_of_a_check(unit: UnitState, planned: float = 0.0) -> float:
    return max((unit.spent + planned) / RECHECK_SHARE, unit.tariff.circuit)


def recheck(unit: UnitState, rng: np.random.Generator, designs_lacking: int = 0) -> Counter[Design]:
    """Plan a round of checking shots alone. If different circuits are lacking, it has just those."""
    return new_designs(unit, designs_lacking, Counter(), rng) or sum(
        (check(unit, _price_of_a_check(unit), rng, surely=True) for _ in range(RECHECK_PROBES)), Counter()
    )


def new_designs(unit: UnitState, count: int, planned: Counter[Design], rng: np.random.Generator) -> Counter[Design]:
    """Return checking shots of so many designs that are neither run nor planned: the shallowest that there are."""
    space, used = unit.space, {*unit.posterior.counts, *planned}
    depths = range(space.least_layers, min(len(used) + count, space.most_layers) + 1)
    designs = [design for layers in depths if (design := Design(space.scheme, layers)) not in used]
    if space.engineer and space.most_layers:  # for a limit that leaves too few depths
        designs += [Design(space.scheme, 1, tuple(angles)) for angles in rng.uniform(0, np.pi, (count, 2)).tolist()]
    price = _price_of_a_check(unit, price_of(unit, planned))
    return Counter({own: math.ceil(price / unit.tariff.shot_price(own.layers)) for own in designs[:count]})


def against_rivals(
    unit: UnitState, planned: Counter[Design], beyond: float | None = None, tolerated: float = TUNING.tolerated_rivals
) -> Counter[Design]:
    """Return shots that rule out the posterior's far peaks, or all of it ``beyond`` some distance from the value."""
    model = unit.linear_model
    rival = model.rival if beyond is None else np.abs(model.values - np.cos(unit.posterior.median)) > beyond
    return rule_out(model.designs, model.signals, model.weights, rival, tolerated, unit.tariff, planned)


def with_safeguards(unit: UnitState, shots: Counter[Design], rng: np.random.Generator) -> Counter[Design]:
    """Add to an allocation the shots that rule out far peaks, and those that check the model."""
    if not shots:
        return shots
    price = TUNING.allocated_audit * price_of(unit, shots)
    checks = check(unit, price, rng, angle_share=0.0) + check(unit, price, rng, angle_share=1.0)
    return shots + against_rivals(unit, shots) + checks


def within(requests: list[Request], tariffs: Sequence[Tariff], budget: Budget) -> list[Request]:
    """Cut a round down to a budget, evenly. ``tariffs`` has one entry for each part."""
    if not requests or not budget.limited:
        return requests
    queries = sum(request.shots * request.design.cost for request in requests)
    price = sum(request.shots * tariffs[request.part].shot_price(request.design.layers) for request in requests)
    fixed = tariffs[0].round + tariffs[0].circuit * sum(request.circuits for request in requests)
    scale = min(1, budget.queries / queries, max(budget.price - fixed, budget.price / 2) / price)
    kept, left = [], budget.less(0, tariffs[0].round)
    for request in sorted(requests, key=lambda request: request.design.layers):  # deep ones are useless alone
        tariff, shots = tariffs[request.part], math.ceil(request.shots * scale)
        circuits, shot_price = min(request.circuits, shots), tariff.shot_price(request.design.layers)
        affordable = min(left.queries / request.design.cost, (left.price - circuits * tariff.circuit) / shot_price)
        shots = int(min(shots, affordable))
        if shots > 0:
            kept.append(request._replace(shots=shots, circuits=min(circuits, shots)))
            left = left.less(shots * request.design.cost, shots * shot_price + circuits * tariff.circuit)
    return sorted(kept)
