"""What the PennyLane device, Qiskit's estimator and Cirq's sampler have in common."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

from elf_pl._caller import warn_the_caller
from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import Journal
from elf_pl.forecast.before_spending import SeriesReview, with_the_default_limit
from elf_pl.forecast.forecasting import Assumptions, Forecaster
from elf_pl.forecast.report import Forecast, one_after_another
from elf_pl.inference.run.result import Result
from elf_pl.running.series import Series
from elf_pl.running.setup.option_names import RUN_OPTIONS, refuse_unknown
from elf_pl.running.setup.options import Options, Precisions
from elf_pl.running.solving import start


class FrontEnd:
    _main_call: str  # the name of the method that estimates

    def _start_series(self, name: str, gradient_advice: str, /, **options: Any) -> None:
        own = inspect.signature(type(self)).parameters.values()
        named = (parameter.name for parameter in own if parameter.kind is not parameter.VAR_KEYWORD)
        refuse_unknown(name, options.keys() - {"parameters"}, {*RUN_OPTIONS, "max_total_price", *named})
        self._series = Series(name, gradient_advice, SeriesReview(name), **options)

    @property
    def last_results(self) -> tuple[Result, ...]:
        """A :class:`Result` for each value of the last batch, in order."""
        return self._series.last_results

    @last_results.setter
    def last_results(self, results: tuple[Result, ...]) -> None:
        self._series.last_results = results

    @property
    def total_price(self) -> float:
        """What all batches have been billed, those in the journal included."""
        return self._series.journal.total_price

    def plan(self, call: Callable[..., Any] | Any, /, *arguments: Any, **named: Any) -> Forecast:
        """Forecast a call, such as one evaluation or one step of an optimiser. Nothing is sent, paid or recorded.

        ``call(*arguments, **named)`` is run, and each batch that it asks of this front end is rehearsed and answered
        with made-up values. In place of a function, give the arguments of ``run``, ``sample_expectation_values`` or
        ``execute``. The forecast is of all those batches, with one of its ``values`` for each value in them.
        """
        forecasts = []

        def rehearsed(problems: Sequence[Problem], options: Options, precisions: Precisions) -> list[Result]:
            batch, bill = start(problems, options, Journal(), precisions, ceiling=math.inf)
            forecaster = Forecaster(batch, bill, Assumptions(options.settings.model.noise))
            forecasts.append(forecaster.forecast())
            return forecaster.results

        if not callable(call):
            call, arguments = getattr(self, self._main_call), (call, *arguments)
        with self._series.answered_by(rehearsed):
            call(*arguments, **named)
        if not forecasts:
            raise ValueError(f"the call asked nothing of this {self._series.name}, so there is nothing to forecast")
        forecast = with_the_default_limit(one_after_another(forecasts), self._series.default_limit)
        for note in forecast.warnings:
            warn_the_caller(f"{self._series.name}: {note}")
        return forecast
