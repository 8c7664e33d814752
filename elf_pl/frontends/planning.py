"""Forecasts of the calls in ``estimation.py``."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Never

import numpy as np
import pennylane as qml

from elf_pl import _checks
from elf_pl._caller import warn_the_caller
from elf_pl._defaults import AUTO, CONFIDENCE, ENGINEERED, PRECISION
from elf_pl.backends.emulator import Emulator
from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import Journal, journal_to_read
from elf_pl.files.text import PathLike
from elf_pl.forecast.before_spending import with_the_default_limit
from elf_pl.forecast.forecasting import Assumptions, Forecaster, rehearsals_for
from elf_pl.forecast.report import Forecast, together
from elf_pl.frontends.calls import batch_call
from elf_pl.frontends.marked_states import as_an_observable, is_an_estimation_problem
from elf_pl.frontends.qnodes import problems_in
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.pricing.price import Price
from elf_pl.inference.run.result import Step
from elf_pl.running.setup.option_names import RUN_OPTIONS, refuse_unknown
from elf_pl.running.setup.options import Options, Precisions, checked_options, effort_for
from elf_pl.running.solving import start

NOT_GIVEN = Noise()  # told from an equal Noise by its identity
OF_A_PLAN = ("prep", "observable", "marked", "wires", "parameters", "learn", "value")  # beside the options of a run


def _assumed_noise(options: Mapping[str, Any]) -> Noise | None:
    noise = options.get("noise", NOT_GIVEN)
    return noise if isinstance(noise, Noise) and noise is not NOT_GIVEN else None


def _checked(learn: bool, /, **given: Any) -> Options:
    """Return the options of the run that is forecast. With no backend, it is on an emulator of the assumed noise."""
    noise, backend = given.get("noise", NOT_GIVEN), given.get("backend")
    if not isinstance(noise, Noise) and backend is None and noise != "auto":
        raise TypeError(
            "with no backend, a forecast needs an assumed elf.Noise (with learn=True if it would be learned); "
            f"got {noise!r}"
        )
    as_run: dict[str, Any] = {
        "backend": Emulator(_assumed_noise(given) or Noise()) if backend is None else backend,
        "noise": "learn" if _checks.flag("learn", learn) else AUTO if noise is NOT_GIVEN else noise,
        "seed": 0 if given.get("seed") is None else given["seed"],
    }
    options = checked_options(**given | as_run)
    if backend is None:  # the gates are counted as a device would get them
        return dataclasses.replace(options, effort=effort_for(given.get("shorten"), gates_matter=True))
    return options


def _forecast(
    problems: Sequence[Problem],
    options: Options,
    precisions: Precisions | None,
    path: PathLike | None,
    assumed: Assumptions,
) -> Forecast:
    if not problems:
        return together([])
    journal = journal_to_read(path)
    batch, bill = start(problems, options, journal, precisions, is_a_forecast=True)
    forecast = with_the_default_limit(Forecaster(batch, bill, assumed).forecast(), bill.options.default_limit)
    for note in forecast.warnings:
        warn_the_caller(note)
    return forecast


def _thetas(value: Any, problems: Sequence[Problem], options: Options) -> list[float]:
    """Return the theta of each rehearsal: that of a guessed ``value``, or else all over its range."""
    count = rehearsals_for(1, learning=options.settings.model.noise is None)
    if value is None:
        return [(number + 0.5) * np.pi / count for number in range(count)]
    batch, _ = start(problems, options, Journal())
    parts = sum(len(task.partition.units) for task in batch.tasks)
    if parts != 1 or abs(_checks.real("value", value)) > 1:
        raise ValueError(f"value is a guess of <P> for one P, between -1 and 1; got {value} for {parts} parts")
    return [math.acos(value)] * count


def plan(
    precision: float | None = PRECISION,
    noise: Noise | str = NOT_GIVEN,
    *,
    learn: bool = False,
    value: float | None = None,
    prep: Any = None,
    observable: Any = None,
    marked: Any = None,
    wires: Any = None,
    backend: Any = None,
    confidence: float = CONFIDENCE,
    scheme: str = "af",
    max_layers: float | None = None,
    max_rounds: float | None = None,
    max_queries: float | None = None,
    seed: int | None = None,
    journal: PathLike | None = None,
    executor: Any = None,
    angles: str = ENGINEERED,
    work_wires: Any = (),
    symmetrize_readout: bool | None = None,
    twirl: bool | None = None,
    progress: bool | Callable[[Step], Any] = False,
    price: Price | None = None,
    max_price: float | None = None,
    parameters: Any = None,
    qiskit_order: bool | None = None,
    shorten: bool | None = None,
    method: str = AUTO,
    max_patches: float | None = None,
    fractional: bool | None = None,
    **unknown: Never,
) -> Forecast:
    """Forecast the cost of :func:`estimate`, beside that of plain sampling, by rehearsing it.

    Args:
        noise: a :class:`Noise` is what the device is assumed to have. Otherwise the device has that of the
            ``backend``'s calibration, and this is the run's option.
        learn: the run would have to learn the assumed noise.
        value: a guess of <P>, for one P. Without it, a prep of up to 20 wires is simulated; a wider one gives a
            range; and with no prep the forecast is the mean over theta.
        prep, observable: give both, to forecast their sum and to count gates. A QNode needs no observable: its own
            measurements are forecast, and ``parameters`` are its arguments.
        marked, wires: in place of an observable, as for :func:`estimate_probability`.
        backend: whose tariff, limits and coupling apply. It runs nothing.
        seed: of the rehearsals.
        journal: is only read. A run that has begun is forecast by its bill so far, and by its counts for the rest.
        executor, progress: are checked as for a run, whose bill they do not change.

    The other options are those of :func:`estimate`.

    >>> forecast = elf.plan(1e-3, prep=qml.RY(1.0, 0), observable="Z0", seed=0)
    >>> forecast.reachable, forecast.method
    (True, 'elf')
    """
    refuse_unknown("plan", unknown, {*RUN_OPTIONS, *OF_A_PLAN})
    given = _checks.all_but(locals(), *OF_A_PLAN, "journal", "unknown")
    if marked is not None or wires is not None or is_an_estimation_problem(prep):
        if observable is not None or prep is None:
            raise ValueError("marked and wires go with a prep, in place of an observable")
        prep, observable, given = as_an_observable(prep, marked, wires, given | {"parameters": parameters})
        parameters = None
    measures_itself = observable is None and isinstance(prep, qml.QNode)
    needs_prep = any(own is not None for own in (backend, parameters, shorten, journal)) or method == "folded"
    needs_prep = needs_prep or work_wires != () or getattr(price, "gate", 0)
    if ((prep is None) != (observable is None) and not measures_itself) or (prep is None and needs_prep):
        raise ValueError(
            "give prep and observable together; "
            'backend, journal, work_wires, shorten, method="folded" and a price for gates need both'
        )
    options = _checked(learn, **given)
    if measures_itself:
        problems, precisions = problems_in(prep, parameters, options)
    else:
        subject = ([qml.Hadamard(0)], ["Z0"]) if prep is None else (prep, [observable], parameters)
        problems, precisions = options.problems(*subject), [options.settings.goal.precision]
    thetas = _thetas(value, problems, options) if prep is None or value is not None else []
    forecast = _forecast(problems, options, precisions, journal, Assumptions(_assumed_noise(given), thetas))
    if len(forecast.values) == 1:
        forecast = forecast.values[0]
    if prep is None:
        return dataclasses.replace(forecast, depth=None, two_qubit_gates=None, cone_wires=None, cone_gates=None)
    return forecast


def plan_batch(
    problems: Iterable[Sequence[Any]],
    precision: float | Sequence[float] | None = PRECISION,
    *,
    learn: bool = False,
    journal: PathLike | None = None,
    **options: Any,
) -> Forecast:
    """Forecast the cost of :func:`estimate_batch`, whose arguments it takes. ``noise`` is as for :func:`plan`.

    The forecast is that of the whole call, in which the values share their rounds. Its ``values`` has one for each
    problem, and that of a list of operators has its own ``values`` in turn.

    Args:
        problems, journal, options: as for :func:`estimate_batch`.
        learn: as for :func:`plan`.

    >>> sweep = [(qml.RY(angle, 0), "Z0") for angle in (0.5, 1.0)]
    >>> forecast = elf.plan_batch(sweep, precision=1e-3)
    >>> forecast.reachable, len(forecast.values)
    (True, 2)
    """
    refuse_unknown("plan_batch", options.keys() - {"parameters"}, {*RUN_OPTIONS, "learn"})
    call = batch_call(problems, precision, options, partial(_checked, learn))
    whole = _forecast(call.problems, call.options, call.precisions, journal, Assumptions(_assumed_noise(options)))
    by_row = (together(whole.values[row]) if isinstance(row, slice) else whole.values[row] for row in call.rows)
    return dataclasses.replace(whole, values=tuple(by_row))
