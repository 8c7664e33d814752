"""What it costs ELF to narrow the value of one P: by a law before any counts, and by those once they bear it out."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.elf.model.noise import Noise, default_prior, layer_prior
from elf_pl.inference.elf.unit_state import UnitState, floor_by_law
from elf_pl.inference.pricing.cost_model import CostModel, DesignSpace, cost_model, edge_cost
from elf_pl.inference.pricing.curves import PartCurve
from elf_pl.inference.pricing.device import Device, Offer, mismatch_density, severity_likelihood
from elf_pl.inference.pricing.price import Tariff
from elf_pl.inference.run.settings import Limits, Model
from elf_pl.inference.tuning import TUNING

LEARNING_PRICE = 2.5  # over that of a run that knows the noise, as ``benchmarks/tuning/folding.py`` measures it
NEAR_ITS_FLOOR = 0.4  # share of a unit's variance that is its floor, past which its own figure replaces the law
MOST_OVER_THE_LAW = 3  # a bill that is higher still went on something else, such as shots to go with a round's fee
HURRY: dict[int | None, float] = {1: 4.0, 2: 2.0, 3: 1.6}  # on the price, by max_rounds: see `estimator against_iqae`
# Under a tariff other than by the query, a run takes about so many rounds, and at least so many shots.
ROUNDS, LEAST_SHOTS = 3, 150
CIRCUITS = 6, 50  # it takes at least the first number, and pays for further ones no more than for its shots
TYPICAL_SINE_SQUARED = 0.7  # of theta, before any counts
UNKNOWN_VARIANCE = 0.5  # of a value whose theta may be anything
MOST_ERROR = 10.0  # of a layer; more would underflow
LEAST_SPREAD = 0.1  # of a layer's error over itself, which is the step between LOG_ERRORS
LOG_ERRORS = np.arange(-16, 3, LEAST_SPREAD)
STDS = np.geomspace(1, 1e-9, 150)  # of theta, at which the price is worked out


def _law(space: DesignSpace, noise: Noise, tariff: Tariff, sine_squared: float) -> tuple[Floats, Floats, Floats]:
    """Return, at each of ``STDS``: the price of shots, the variance above the floor, and the queries for a price."""
    model, variances = cost_model(space, noise, tariff), sine_squared * STDS**2 + 2 * (1 - sine_squared) * STDS**4
    prices = np.maximum(model.price(STDS), edge_cost(space, noise, tariff) / variances)
    layers = np.minimum(model.layers, TUNING.best_reach / STDS / 2)
    return prices, variances, (2 * layers + 1) / tariff.shot_price(layers)


def _with_circuits(prices: Floats, tariff: Tariff, least: int) -> Floats:
    return prices + np.minimum(prices + least * tariff.circuit, CIRCUITS[1] * tariff.circuit)


def _handicap(gate_noise: bool) -> float:
    return LEARNING_PRICE if gate_noise else TUNING.elf_handicap


def _least_shots_price(tariff: Tariff) -> float:
    return 0.0 if tariff.counts_queries else LEAST_SHOTS * tariff.shot


def price_of_theta(model: CostModel, tariff: Tariff, stds: Floats) -> Floats:
    """Return what a unit with no counts, and with known noise, pays for these stds of theta."""
    return _with_circuits(TUNING.elf_handicap * model.price(stds) + _least_shots_price(tariff), tariff, CIRCUITS[0])


@lru_cache(maxsize=1024)
def curve_from_nothing(
    model: Model, limits: Limits, tariff: Tariff, noise: Noise, sine_squared: float = TYPICAL_SINE_SQUARED
) -> PartCurve:
    """Return the curve of a unit that has no counts, and will meet this noise."""
    prices, variances, queries_a_price = _law(model.space, noise, tariff, sine_squared)
    floor = floor_by_law(-math.log(noise.layer_fidelity), sine_squared) if model.gate_noise else 0.0
    prices = prices * HURRY.get(limits.max_rounds, 1.0)
    ahead = variances + floor < UNKNOWN_VARIANCE
    prices = _handicap(model.gate_noise) * prices[ahead] + _least_shots_price(tariff)
    return PartCurve(
        prices=np.append(0, _with_circuits(prices, tariff, CIRCUITS[0])),
        queries=np.append(0, prices * queries_a_price[ahead]),
        variances=np.append(UNKNOWN_VARIANCE, variances[ahead] + floor),
        floor=min(floor, UNKNOWN_VARIANCE),
        rounds=ROUNDS,
    )


def noise_for(model: Model, offer: Offer, device: Device) -> Noise:
    """Return the noise that a unit meets: as declared, or else by the record of the device."""
    if model.noise:
        return model.noise
    expected = offer.expected_noise()
    errors = -np.log([expected.layer_fidelity, expected.spam_fidelity]) * device.severity
    return Noise(*np.exp(-np.minimum(errors, MOST_ERROR)).tolist())


def _even_prior(layer: Floats, spam: Floats) -> Floats:
    return default_prior(layer, spam) - layer_prior(layer) - layer


def _layer_likelihoods(state: UnitState) -> Floats:
    """Return how well each of ``LOG_ERRORS`` explains a unit's own counts.

    The posterior's points are too sparse to show that. So it is read off a gamma distribution with their moments,
    under a prior that is exponential with a mean of 1.
    """
    errors, weights = state.posterior.rates.layer, state.posterior.noise_weights(_even_prior)
    mean = max(float(weights @ errors), 1e-12)
    shape = max(mean**2 / (float(weights @ (errors - mean) ** 2) + (LEAST_SPREAD * mean) ** 2), 1.0)
    return special.softmax((shape - 1) * LOG_ERRORS - max(shape / mean - 1, 0) * np.exp(LOG_ERRORS))


def _log_error(noise: Noise) -> float:
    return math.log(max(-math.log(noise.layer_fidelity), 1e-12))


def severity_shown(state: UnitState, expected: Noise) -> Floats:
    """Return the log likelihood of each of the device's severities, by a unit's counts."""
    return severity_likelihood(LOG_ERRORS - _log_error(expected), _layer_likelihoods(state))


def _noise_after_counts(state: UnitState, by_the_record: Noise) -> Noise:
    """A few shots say little of the layer error, so they are weighed against the record of the device."""
    if state.model.noise:
        return state.model.noise
    weights = _layer_likelihoods(state) * mismatch_density(LOG_ERRORS - _log_error(by_the_record))
    error = math.exp(np.average(LOG_ERRORS, weights=weights))
    return Noise(math.exp(-min(error, MOST_ERROR)), state.noise.spam_fidelity)


def curve_after_counts(state: UnitState, variance: float, by_the_record: Noise) -> PartCurve:
    """Return the curve of a unit whose value now has this variance."""
    noise, sine_squared = _noise_after_counts(state, by_the_record), state.sine_squared
    floor = state.floor_share * variance
    if state.model.gate_noise and not (state.is_borne_out and state.floor_share > NEAR_ITS_FLOOR):
        floor = min(floor, floor_by_law(-math.log(noise.layer_fidelity), sine_squared))
    prices, variances, queries_a_price = _law(state.space, noise, state.tariff, sine_squared)
    excess = max(variance - floor, 1e-300)
    so_far = math.exp(np.interp(-math.log(excess), -np.log(variances), np.log(prices)))
    handicap = _handicap(state.model.gate_noise)
    if state.is_borne_out and not state.is_still_deepening:  # the way ahead is then like the way here
        handicap = min(max(state.spent / so_far, 1.0), MOST_OVER_THE_LAW * handicap)
    ahead = (variances < excess) & (prices > so_far)
    prices = handicap * (prices[ahead] - so_far)
    return PartCurve(
        prices=np.append(0, _with_circuits(prices, state.tariff, 1)),
        queries=np.append(0, prices * queries_a_price[ahead]),
        variances=np.append(variance, variances[ahead] + floor),
        floor=floor,
        rounds=1 if state.is_borne_out and not state.is_still_deepening else ROUNDS - 1,
    )
