"""What a run would cost, beside plain sampling. No circuit is sent to the backend."""

import dataclasses
import math
import statistics
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pennylane as qml

from elf_pl import _checks
from elf_pl.backends.emulator import Emulator
from elf_pl.circuits.blueprint import WIDE, Blueprint, Circuit
from elf_pl.files.journal import Journal
from elf_pl.forecast import rehearsal
from elf_pl.forecast.plain_sampling import ShotVariance, sampling_bias, sampling_bill
from elf_pl.forecast.rehearsal import Counter, ExpectedNoises, Rehearsal, made_up
from elf_pl.forecast.report import Forecast
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.pricing.price import Price
from elf_pl.running.batch import Task, prepare
from elf_pl.running.setup.options import Options, checked_options, effort_for

REHEARSALS = 16  # for one P; a sum averages over its own terms, and needs fewer
LEARNING_TIME = 3  # a rehearsal that learns the noise takes about this many times as long, so there are fewer
MOST_SIMULATED_WIRES = 20
DEAREST_SPREAD = 0.2  # of theta about pi/2, for terms whose values are not known
NOT_GIVEN = Noise()  # told from an equal Noise by its identity


def _rehearsed(task: Task, options: Options, counters: Sequence[Counter], noise_of: Callable[[Circuit], Noise]) -> Any:
    """Return the mean outcome of one rehearsal for each source of counts, as fields of a forecast."""
    results, jobs, precision = [], [], task.settings.precision
    for seed, counter in enumerate(counters):
        task.restart(seed)
        loop = Rehearsal(task, dataclasses.replace(options, settings=task.settings), counter, noise_of)
        loop.run()
        results.append(task.result())
        jobs.append(loop.jobs)

    def mean(name: str) -> float:
        """Under learned noise a rare run costs many times the usual, and a few rehearsals cannot weigh that."""
        values = [getattr(result, name) for result in results]
        geometric = task.settings.noise is None and min(values) > 0
        return statistics.geometric_mean(values) if geometric else statistics.fmean(values)

    half_width = statistics.median_low(result.half_width for result in results)
    reachable = precision is None or half_width <= precision
    return {
        **{name: round(mean(name)) for name in ("queries", "shots", "rounds", "circuits")},
        "jobs": round(statistics.fmean(jobs)),
        "price": mean("price"),
        "reachable": reachable,
        "half_width": precision if precision and reachable else mean("half_width"),
        "floor": mean("floor"),
        "layers": max(result.layers for result in results),
        "method": statistics.mode(result.method for result in results),
    }


def _at(theta: float, task: Task) -> Counter:
    return made_up(lambda blueprint: theta, task.workload.layouts(), spread=bool(theta))


def _near_zero(seed: int, task: Task) -> Counter:
    rng = np.random.default_rng(seed)
    return made_up(cache(lambda blueprint: rng.normal(np.pi / 2, DEAREST_SPREAD)), task.workload.layouts())


def _variance_at(thetas: Sequence[float], spam: float) -> ShotVariance:
    def variance(blueprint: Blueprint, weights: Sequence[float]) -> float:
        return math.hypot(*weights) ** 2 * float(np.mean(1 - (spam * np.cos(thetas)) ** 2)) / spam**2

    return variance


def plan(
    precision: float | None = 1e-3,
    noise: Noise = NOT_GIVEN,
    *,
    learn: bool = False,
    value: float | None = None,
    prep: Any = None,
    observable: Any = None,
    backend: Any = None,
    confidence: float = 0.95,
    scheme: str = "af",
    max_layers: int | None = None,
    max_rounds: int | None = None,
    max_queries: int | None = None,
    angles: str = "engineered",
    work_wires: Any = (),
    price: Price | None = None,
    max_price: float | None = None,
    parameters: Any = None,
    qiskit_order: bool | None = None,
    shorten: bool | None = None,
    method: str = "auto",
) -> Forecast:
    """Forecast the cost of :func:`estimate`, beside that of plain sampling, by rehearsing it.

    Args:
        noise: the noise that the device is assumed to have. Left out for a noisy ``backend``, it is taken from that
            one's calibration, and learned.
        learn: the run would have to learn that noise.
        value: a guess of <P>, for one P. Without it, a prep of up to 20 wires is simulated; a wider one gives a
            range; and with no prep the forecast is the mean over theta.
        prep, observable: give both, to forecast their sum and to count gates.
        backend: whose tariff, limits and coupling apply. It runs nothing.

    The other options are those of :func:`estimate`.
    """
    given = _checks.all_but(locals(), "prep", "observable", "parameters", "learn", "value")
    if not isinstance(noise, Noise):
        raise TypeError(
            f"a forecast needs an assumed elf.Noise (with learn=True if it would be learned), got {noise!r}"
        )
    needs_prep = backend is not None or work_wires != () or parameters is not None or getattr(price, "gate", 0)
    needs_prep = needs_prep or shorten is not None or method == "folded"
    if (prep is None) != (observable is None) or (prep is None and needs_prep):
        raise ValueError(
            "give prep and observable together; "
            'backend, work_wires, shorten, method="folded" and a price for gates need both'
        )
    calibrated = noise is NOT_GIVEN and backend is not None
    given["backend"] = Emulator(noise) if backend is None else backend
    given["noise"] = "learn" if _checks.flag("learn", learn) else "auto" if calibrated else noise
    options = checked_options(**given, seed=0)
    if backend is None:  # the gates are counted as a device would get them
        options = dataclasses.replace(options, effort=effort_for(shorten, gates_matter=True))
    subject = ([qml.Hadamard(0)], ["Z0"]) if prep is None else (prep, [observable], parameters)
    (task,) = prepare([options.settings], Journal(), options.problems(*subject), options).tasks
    for note in (*task.workload.problem.slips, *task.workload.detours()):
        warnings.warn(note, stacklevel=2)
    if value is not None and (len(task.partition.units) != 1 or abs(_checks.real("value", value)) > 1):
        raise ValueError(
            f"value is a guess of <P> for one P, between -1 and 1; got {value} for {len(task.partition.units)} parts"
        )
    if calibrated and isinstance(options.backend, Emulator):
        noise, calibrated = options.backend.noise, False
    noises = ExpectedNoises(task.workload, None if calibrated and not options.backend.noiseless else noise)
    forecast = _forecast(task, options, noises, value, has_prep=prep is not None)
    if prep is None:
        return forecast
    return dataclasses.replace(forecast, **task.workload.size(forecast.method), **task.workload.cone_size())


def _forecast(task: Task, options: Options, noises: ExpectedNoises, value: float | None, has_prep: bool) -> Forecast:
    noise, noise_of = noises.typical(), noises.of
    slowness = max(len(task.partition.units), 1) * (LEARNING_TIME if task.settings.noise is None else 1)
    count, too_wide = math.ceil(REHEARSALS / slowness), False
    variance_of: ShotVariance
    if value is not None or not has_prep:
        thetas = [(seed + 0.5) * np.pi / count if value is None else math.acos(value) for seed in range(count)]
        counters, variance_of = [_at(theta, task) for theta in thetas], _variance_at(thetas, noise.spam_fidelity)
    elif len(task.workload.problem.labels) <= MOST_SIMULATED_WIRES or task.workload.widest_cone() <= WIDE:
        counter = rehearsal.simulated if noises.assumed else rehearsal.simulated_under_gate_noise
        counters, variance_of = [counter] * count, partial(rehearsal.shot_variance, noise=noise)
    else:
        counters, too_wide = [_near_zero(seed, task) for seed in range(count)], True
        variance_of = _variance_at([np.pi / 2], noise.spam_fidelity)
    fields = _rehearsed(task, options, counters, noise_of)
    if too_wide:
        cheapest = _rehearsed(task, options, [_at(0.0, task)], noise_of)
        fields |= {f"{name}_range": tuple(sorted((cheapest[name], fields[name]))) for name in ("price", "queries")}
    precision, confidence = task.settings.precision, task.settings.confidence
    sampling = sampling_bill(task.workload, precision or fields["half_width"] or 1, confidence, variance_of)
    if noises.assumed:
        size = abs(1 if value is None else value) * sum(map(abs, task.partition.coefficients))
        fields["sampling_bias"] = (1 - noise.spam_fidelity) * size * (1 + abs(task.partition.mixed_value))
    else:
        fields["sampling_bias"], fields["sampling_gate_bias"] = sampling_bias(task.workload)
    return Forecast(
        precision=precision,
        layer_error=noises.worst_layer_error(folded=fields["method"] == "folded"),
        unit=options.price.unit,
        sampling_queries=sampling.shots,
        sampling_price=sampling.price,
        sampling_circuits=sampling.circuits,
        **fields,
    )
