"""What it would cost to go on with ELF for some units and folding for the other terms, and how far that would get."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.elf.model.noise import LearnedNoise, Noise
from elf_pl.inference.folding.decay import TYPICAL_GATE_ERROR, expected_rate
from elf_pl.inference.folding.planner import floor_of
from elf_pl.inference.pricing.cost_model import cost_model
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.sums.elf_unit import ElfUnit
from elf_pl.inference.sums.error_budget import SHARED_MODEL_ERROR, cross_terms, half_width
from elf_pl.inference.sums.folded_group import FoldedGroup
from elf_pl.inference.sums.parts import SumParts
from elf_pl.inference.tuning import TUNING

# ELF under gate noise, as ``benchmarks/tuning/folding.py`` measures it. r is the layer error.
ELF_PRICE = 4.0  # over that of the cost model, which knows the noise
ELF_FLOOR = 0.027  # the std at the floor, over r^2
ELF_ROUNDS, ELF_CIRCUITS = 3, 50  # where those have a price
FEWEST_CIRCUITS = 6  # a cheap run takes so many, and pays for further ones no more than for its shots
ERROR_A_GATE = 1.3  # a layer's error over that of its two-qubit gates
READOUT_ERROR = 0.02
TYPICAL_SINE_SQUARED = 0.7  # of theta, before any counts
LEAST_SINE_SQUARED = 0.05  # that the floor is scaled by
FOLDED_ROUNDS = 2
NEAR_ITS_FLOOR = 0.4  # share of a unit's variance that is its floor, past which its own figure replaces the law
LOG_DOUBT = {True: 0.4, False: 1.0}  # the prior std of log(gate error), by whether the device states it
LOG_MISMATCH = 0.25  # the std between that and what one part shows of it
VAGUE = 0.6  # the relative std of a learned layer error
STDS = np.geomspace(1, 1e-9, 300)  # of theta, at which ELF's price is worked out
MULTIPLIERS = np.geomspace(1, 1e22, 500)  # price over variance, in units of a shot's over the sum's


class Curve(NamedTuple):
    """The variance of a part against what is still spent on it. The first point is the present."""

    prices: Floats
    queries: Floats
    variances: Floats
    floor: float


class Projection(NamedTuple):
    """The half-width that a choice comes to within the limits, the price of that, and its floor."""

    half_width: float
    price: float
    floor: float


def layer_error(unit: ElfUnit, gate_error: float) -> float:
    stated = unit.partition.folded[0].gate_error is not None
    return max(unit.part.layer_gates or 0, 1) * gate_error * (1.0 if stated else ERROR_A_GATE)


def _learned_layer_error(unit: ElfUnit, expected: float) -> tuple[float, float]:
    """Return its logarithm, and the std of that. A vague posterior counts only as a bound below the ``expected``."""
    noise = unit.state.noise
    assert isinstance(noise, LearnedNoise)
    error, std = max(-math.log(noise.layer_fidelity), 1e-12), noise.layer_fidelity_std / noise.layer_fidelity
    if std < VAGUE * error:
        return math.log(error), std / error
    return math.log(error + std), LOG_MISMATCH if error + std < expected else math.inf


def gate_error(parts: SumParts) -> float:
    """Return the error of a gate, by the calibration and by all counts so far."""
    stated = parts.partition.folded[0].gate_error
    findings = [(math.log(stated or TYPICAL_GATE_ERROR), LOG_DOUBT[stated is not None])]
    for group in parts.folded:
        if group.shots and (decay := group.fit(parts.weights).decay).measured:
            findings.append((math.log(decay.rate / expected_rate(group.layout, 1.0)), decay.log_std))
    for unit in parts.units:
        if unit.shots:
            log_error, std = _learned_layer_error(unit, layer_error(unit, stated or TYPICAL_GATE_ERROR))
            findings.append((log_error - math.log(layer_error(unit, 1.0)), std))
    logs, stds = np.array(findings).T
    return math.exp(np.average(logs, weights=1 / (stds**2 + LOG_MISMATCH**2)))


def _elf_curve(unit: ElfUnit, error: float, sine_squared: float) -> Curve:
    rate, tariff = layer_error(unit, error), unit.tariff
    if unit.shots:
        log_error, std = _learned_layer_error(unit, rate)
        rate = math.exp(np.average([log_error, math.log(rate)], weights=[std**-2, (2 * LOG_MISMATCH) ** -2]))
        sine_squared = float(unit.state.posterior.marginal.mass @ np.sin(unit.state.posterior.theta) ** 2)
    layer_gates, prep_gates = unit.part.size or (0, 0)
    spam_error = rate * prep_gates / max(layer_gates, 1) + 2 * READOUT_ERROR
    model = cost_model(unit.settings.space, Noise(*np.exp(-np.minimum([rate, spam_error], 10))), tariff)
    prices = ELF_PRICE * (model.heisenberg / STDS + 1 / (model.information * STDS**2))
    floor = (ELF_FLOOR * rate**2) ** 2 * max(sine_squared, LEAST_SINE_SQUARED)
    variances, now = sine_squared * STDS**2 + 2 * STDS**4, 0.5
    if unit.shots:
        now = unit.error.linear_variance + unit.error.quartic_variance
        floor = now * unit.state.floor_share if unit.state.floor_share > NEAR_ITS_FLOOR else min(floor, now / 2)
    ahead = variances + floor < now
    prices = prices[ahead] - (prices[~ahead].max(initial=0) if unit.shots else 0)
    queries = prices * (2 * model.layers + 1) / tariff.shot_price(model.layers)
    fees = prices + (0 if unit.shots else FEWEST_CIRCUITS * tariff.circuit)
    prices = prices + np.minimum(fees, ELF_CIRCUITS * tariff.circuit)
    variances = unit.scale**2 * np.append(now, variances[ahead] + floor)
    return Curve(np.append(0, prices), np.append(0, queries), variances, unit.scale**2 * min(floor, now))


def _folded_curve(group: FoldedGroup, open_weights: Floats) -> Curve:
    """A simulator's limit on twirls is left out, as it is from ELF's curve."""
    planner = group.planner(open_weights, Settings.max_fold_twirls)
    plans, now = planner.plans, planner.fit.variance
    floor = floor_of(planner.fit, planner.settings)
    queries = plans.queries / group.layout.sharers
    variances = np.maximum(np.append(now, plans.variances), floor)
    return Curve(np.append(0, plans.prices), np.append(0, queries), variances, floor)


def _sine_squared(parts: SumParts) -> float:
    """Return sin^2(theta) of a lone unit if folding has shown its value, and else a typical one."""
    if len(parts.units) > 1 or not all(group.is_seen(parts.weights) for group in parts.folded):
        return TYPICAL_SINE_SQUARED
    fits, scale = [group.fit(parts.weights) for group in parts.folded], parts.units[0].scale
    value, variance = sum(fit.value for fit in fits) / scale, sum(fit.variance for fit in fits) / scale**2
    return min(max(1 - value**2, 0) + math.sqrt(variance), 1.0)


def projection_of(parts: SumParts, units: Sequence[ElfUnit], error: float, budget: Budget) -> Projection:
    """Return what comes of ELF for these units and folding for the rest, if a gate has this ``error``."""
    open_weights, sine_squared = parts.open_weights(units), _sine_squared(parts)
    groups = [group for group in parts.folded if group.is_read(open_weights)]
    curves = [_elf_curve(unit, error, sine_squared) for unit in units]
    curves += [_folded_curve(group, open_weights) for group in groups]
    multipliers = MULTIPLIERS * parts.tariffs[-1].shot / (parts.weights @ parts.weights)
    prices, queries, variances = np.zeros((3, len(multipliers)))
    for curve in curves:
        picks = np.argmin(curve.prices + multipliers[:, None] * curve.variances, axis=1)
        prices += curve.prices[picks]
        queries += curve.queries[picks]
        variances += curve.variances[picks]
    started = all(part.shots for part in (*units, *groups))
    rounds = (ELF_ROUNDS if units else FOLDED_ROUNDS) - (1 if started else 0)
    prices = np.where(prices > 0, prices + rounds * parts.tariffs[0].round, 0)

    floors = np.array([curve.floor for curve in curves])
    shared = SHARED_MODEL_ERROR * cross_terms(np.sqrt(floors))
    quantile = half_width(1.0, 0.0, parts.settings.confidence)
    half_widths = quantile * np.sqrt(variances + shared)
    floor = TUNING.near_floor * quantile * math.sqrt(floors.sum() + shared)
    affordable = max(int(np.sum((prices <= budget.price) & (queries <= budget.queries))), 1)
    aim = max(parts.precision or 0, floor)
    end = min(int(np.sum(half_widths > aim)), affordable - 1)
    return Projection(max(float(half_widths[end]), aim), float(prices[end]), floor)
