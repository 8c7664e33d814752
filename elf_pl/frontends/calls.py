"""One call: its rows as problems, and running those with its journal. Every function that spends goes through here."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pennylane as qml

from elf_pl import _checks
from elf_pl.circuits.light_cones import FlatPrep
from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import Journal, open_journal
from elf_pl.files.text import PathLike
from elf_pl.forecast.before_spending import review_of_a_call
from elf_pl.frontends.marked_states import as_an_observable, is_an_estimation_problem
from elf_pl.frontends.qiskit_problems import post_processed
from elf_pl.frontends.qnodes import expectation_in
from elf_pl.inference.run.result import Result
from elf_pl.running.rounds.pace import Pace
from elf_pl.running.setup.options import Options, Precisions, checked_options
from elf_pl.running.solving import Interrupted, Stand, solve

A_PROBLEM = "(prep, observable) or (prep, observable, parameters)"

PostProcessing = Callable[[float], Any]


@dataclass(frozen=True)
class Call:
    """Checked arguments. ``post_processing`` has a function for each ``EstimationProblem``, by its index."""

    problems: Sequence[Problem]
    options: Options
    precisions: Precisions | None = None
    post_processing: Mapping[int, PostProcessing] = field(default_factory=dict)

    def _as_asked(self, results: Sequence[Result]) -> list[Result]:
        functions = self.post_processing
        return [post_processed(own, functions[i]) if i in functions else own for i, own in enumerate(results)]

    def advance_in(self, journal: Journal, pace: Pace = Pace.TO_THE_END) -> Stand:
        try:
            stand = solve(self.problems, self.options, journal, review_of_a_call, self.precisions, pace=pace)
        except Interrupted as interrupt:
            if self.post_processing:
                raise Interrupted(*self._as_asked(interrupt.results)) from None
            raise
        return stand._replace(results=self._as_asked(stand.results))

    def advance(self, path: PathLike | None, pace: Pace = Pace.TO_THE_END) -> Stand:
        with open_journal(path, is_needed=self.options.needs_a_journal) as journal:
            return self.advance_in(journal, pace)


def says_what_to_measure(prep: Any) -> bool:
    return isinstance(prep, qml.QNode) or is_an_estimation_problem(prep)


def _own_problem(prep: Any, parameters: Any, options: Options) -> Problem:
    if isinstance(prep, qml.QNode):
        return expectation_in(prep, parameters, options)
    flat, marked, _ = as_an_observable(prep, None, None, {"parameters": parameters})
    return dataclasses.replace(options, qiskit_order=False).problem(flat, marked)


def single_call(prep: Any, observable: Any, parameters: Any, options: Options) -> Call:
    """Check the arguments of :func:`estimate`."""
    if observable is not None:
        return Call(options.problems(prep, [observable], parameters), options)
    if not says_what_to_measure(prep):
        raise TypeError("observable is missing. Only a QNode or an EstimationProblem brings its own")
    problems = [_own_problem(prep, parameters, options)]
    options.check_order(problems)
    return Call(problems, options, None, {0: prep.post_processing} if is_an_estimation_problem(prep) else {})


def batch_call(
    problems: Any, precision: Any, options: dict[str, Any], check: Callable[..., Options] = checked_options
) -> Call:
    """Check the arguments of :func:`estimate_batch`."""
    if "parameters" in options:
        raise TypeError(f"parameters belong to each problem, which is {A_PROBLEM}")
    problems = [problems] if says_what_to_measure(problems) else problems
    if isinstance(problems, str | Mapping) or not isinstance(problems, Iterable):
        raise TypeError(f"problems must be a list, each of which is {A_PROBLEM}; got {problems!r}")
    is_one_for_all = np.ndim(precision) == 0
    precisions = [precision] if is_one_for_all else [_checks.positive("each precision", own) for own in precision]
    checked = check(precision=precisions[0] if precisions else 1.0, **options)
    found, post_processing = _problems_of(problems, checked)
    if is_one_for_all:
        precisions = [checked.settings.goal.precision] * len(found)
    elif len(precisions) != len(found):
        raise ValueError(
            f"precision must be one number, or one for each of the {len(found)} problems; got {len(precisions)}"
        )
    return Call(found, checked, precisions, post_processing)


def _rows_of(problems: Iterable[Any]) -> Iterator[tuple[Any, Any, Any]]:
    for index, given in enumerate(problems):
        row = (given, None) if says_what_to_measure(given) else given
        if not isinstance(row, tuple | list) or len(row) not in (2, 3):
            raise TypeError(f"each problem must be {A_PROBLEM}, but problems[{index}] is {row!r}")
        yield row[0], row[1], row[2] if len(row) == 3 else None


def _problems_of(rows: Iterable[Any], options: Options) -> tuple[list[Problem], dict[int, PostProcessing]]:
    """Read each row before the next is asked for: a generator may go on to change the same circuit or parameters.

    Problems whose preps are the same object, with the same gates, measure their common words once.
    """
    stays_as_it_is = type(rows) in (list, tuple)
    flattened: dict[tuple[int, int], FlatPrep] = {}
    distinct: dict[tuple[Any, ...], FlatPrep] = {}
    problems: list[Problem] = []
    post_processing: dict[int, PostProcessing] = {}
    for index, (prep, observable, parameters) in enumerate(_rows_of(rows)):
        try:
            if observable is None and says_what_to_measure(prep):
                problems.append(_own_problem(prep, parameters, options))
                post_processing |= {index: prep.post_processing} if is_an_estimation_problem(prep) else {}
                continue
            if (key := (id(prep), id(parameters))) not in flattened or not stays_as_it_is:
                flat = FlatPrep(prep, parameters)
                flattened[key] = distinct.setdefault((id(prep), flat.labels, flat.gates), flat)
            problems.append(options.problem(flattened[key], observable))
        except (TypeError, ValueError) as error:
            error.add_note(f"This is about problems[{index}].")
            raise
    options.check_order(problems)
    return problems, post_processing
