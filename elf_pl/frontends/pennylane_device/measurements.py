"""A tape's measurements as problems, and their results as its answers."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml

from elf_pl._checks import Floats
from elf_pl.analysis.joint import Derived, derive
from elf_pl.circuits.inputs.observables import Entry, Involution, squared
from elf_pl.circuits.light_cones import FlatPrep
from elf_pl.circuits.problem import Problem
from elf_pl.frontends.pennylane_device.errors import DeviceInputError
from elf_pl.inference.run.result import Result
from elf_pl.running.setup.options import Options

MOST_PROBS_WIRES = 8  # each of the 2^n entries has a posterior of its own
COSTS = ("queries", "shots", "circuits", "price")
LEAST_ERROR = 1e-12  # an entry that is known exactly is weighted as if it had this error


class Measurement(NamedTuple):
    """The values that a measurement needs, each to a share of the precision, and how they make its answer.

    ``reported`` turns their results into those that the device's ``last_results`` has, and that ``answer`` takes.
    """

    problems: list[Problem]
    shares: list[float]
    answer: Callable[[Sequence[Result]], Any]
    reported: Callable[[Sequence[Result]], Sequence[Result]] = tuple


def error_factors(size: Any) -> tuple[Any, float]:
    """Return how much finer than a variance its <O> and its <O^2> must be, if |<O>| is at most ``size``.

    Their errors are independent, and that of <O>^2 is 2 |<O>| times that of <O>.
    """
    return 2 * math.sqrt(2) * size, math.sqrt(2)


def _as_a_result(derived: Derived, moments: Sequence[Result]) -> Result:
    """Return a result with the cost, the warnings and the ``terms`` of all that it was derived from."""
    costs: dict[str, Any] = {name: sum(getattr(own, name) for own in moments) for name in COSTS}
    variances = derived._sources.by_kind() if derived._sources else {}
    return dataclasses.replace(
        max(moments, key=lambda own: own.queries),
        value=derived.value,
        interval=derived.interval,
        converged=derived.converged,
        rounds=max(own.rounds for own in moments),
        warnings=tuple(dict.fromkeys(warning for own in moments for warning in own.warnings)),
        terms=tuple(term for own in moments for term in own.terms),
        floor=derived.half_width * max(own.floor / (own.half_width or 1) for own in moments),
        errors={kind: math.sqrt(variance) for kind, variance in variances.items() if variance},
        _sources=derived._sources,
        history=(),
        posterior=None,
        raw=None,
        signals=(),
        patches=(),
        **costs,
    )


def _value(results: Sequence[Result]) -> float:
    return results[0].value


def _variance(problem: Problem, options: Options) -> Measurement:
    """With the constant taken out, the variance is <O^2> - <O>^2, and |<O>| is at most the sum of the coefficients."""
    size, offset = sum(map(abs, problem.coefficients)), problem.offset

    def reported(results: Sequence[Result]) -> list[Result]:
        variance = derive(lambda mean, square=size**2: max(square - (mean - offset) ** 2, 0.0), results)
        return [_as_a_result(variance, results)]

    if isinstance(problem.form, Involution) or len(problem.words) <= 1:  # O^2 is a constant
        return Measurement([problem], [1 / (2 * size or 1)], _value, reported)
    moments = [problem, options.problem(problem.prep, squared(problem.form, problem.labels))]
    return Measurement(moments, [1 / factor for factor in error_factors(size)], _value, reported)


def _distribution(results: Sequence[Result]) -> Floats:
    """Return the distribution that is nearest to the estimates, in units of their errors. A zero stays one."""
    values = np.clip([result.value for result in results], 0, 1)
    variances = np.maximum([result.half_width for result in results], LEAST_ERROR) ** 2
    free = values > 0 if values.any() else np.ones(len(values), bool)
    while True:
        weights = np.where(free, variances, 0.0)
        moved = np.where(free, values, 0.0) + (1 - values[free].sum()) * weights / weights.sum()
        if (moved >= 0).all():
            return moved / moved.sum()
        free &= moved > 0


def _default_order(wires: Any) -> list[Any]:
    """Return a tape's wires as default.qubit orders them when neither it nor the measurement names any."""
    return sorted(wires) if set(wires) == set(range(len(wires))) else list(wires)


def _probabilities(prep: FlatPrep, wires: Sequence[Any], options: Options) -> Measurement:
    if len(wires) > MOST_PROBS_WIRES:
        raise DeviceInputError(
            f"qml.probs may span {MOST_PROBS_WIRES} wires, got {len(wires)}. "
            "For a few entries, use qml.expval(qml.Projector(bits, wires))"
        )
    entries = [options.problem(prep, Entry(tuple(wires), frozenset([state]))) for state in range(2 ** len(wires))]
    return Measurement(entries, [1.0] * len(entries), _distribution)


def measurements_of(tape: Any, device_wires: Any, options: Options) -> list[Measurement]:
    prep, found = FlatPrep(tape), []
    for measurement in tape.measurements:
        if isinstance(measurement, qml.measurements.ExpectationMP):
            found.append(Measurement([options.problem(prep, measurement.obs)], [1.0], _value))
        elif isinstance(measurement, qml.measurements.VarianceMP):
            found.append(_variance(options.problem(prep, measurement.obs), options))
        else:
            turns = measurement.diagonalizing_gates()
            turned = FlatPrep([*tape.operations, *turns]) if turns else prep
            found.append(
                _probabilities(turned, measurement.wires or device_wires or _default_order(tape.wires), options)
            )
    return found
