"""One call: its rows as problems, and running those with its journal. Every function that spends goes through here."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pennylane as qml

from elf_pl import _checks
from elf_pl.circuits.inputs.observables import is_a_list_of_operators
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
    """Checked arguments. ``post_processing`` has a function for each ``EstimationProblem``, by its index.

    ``rows`` has, for each row of a batch, the index of its problem, or the range of those of its list of operators.
    """

    problems: Sequence[Problem]
    options: Options
    precisions: Precisions | None = None
    post_processing: Mapping[int, PostProcessing] = field(default_factory=dict)
    rows: Sequence[int | slice] = ()

    def by_row(self, results: list[Result]) -> list[Any]:
        """Return a result for each row, or a list of them where the row has a list of operators."""
        return [results[row] for row in self.rows]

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
    if is_a_list_of_operators(observable):
        raise TypeError("observable is a list of operators. Add those up, or give the list to elf.estimate_many")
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
    call = _call_of(problems, checked)
    if is_one_for_all:
        precisions = [checked.settings.goal.precision] * len(call.rows)
    elif len(precisions) != len(call.rows):
        raise ValueError(
            f"precision must be one number, or one for each of the {len(call.rows)} problems; got {len(precisions)}"
        )
    values = (row.stop - row.start if isinstance(row, slice) else 1 for row in call.rows)
    return dataclasses.replace(call, precisions=[own for own, n in zip(precisions, values) for _ in range(n)])


def _rows_of(problems: Iterable[Any]) -> Iterator[tuple[Any, Any, Any]]:
    for index, given in enumerate(problems):
        row = (given, None) if says_what_to_measure(given) else given
        if not isinstance(row, tuple | list) or len(row) not in (2, 3):
            raise TypeError(f"each problem must be {A_PROBLEM}, but problems[{index}] is {row!r}")
        yield row[0], row[1], row[2] if len(row) == 3 else None


def _call_of(given: Iterable[Any], options: Options) -> Call:
    """Read each row before the next is asked for: a generator may go on to change the same circuit or parameters."""
    stays_as_it_is = type(given) in (list, tuple)
    flattened: dict[tuple[int, int], FlatPrep] = {}
    problems: list[Problem] = []
    post_processing: dict[int, PostProcessing] = {}
    rows: list[int | slice] = []
    for index, (prep, observable, parameters) in enumerate(_rows_of(given)):
        first, is_a_list = len(problems), is_a_list_of_operators(observable)
        try:
            if observable is None and says_what_to_measure(prep):
                problems.append(_own_problem(prep, parameters, options))
                post_processing |= {first: prep.post_processing} if is_an_estimation_problem(prep) else {}
            else:
                if (key := (id(prep), id(parameters))) not in flattened or not stays_as_it_is:
                    flattened[key] = FlatPrep(prep, parameters)
                problems += [
                    options.problem(flattened[key], own) for own in (observable if is_a_list else [observable])
                ]
        except (TypeError, ValueError) as error:
            error.add_note(f"This is about problems[{index}].")
            raise
        rows.append(slice(first, len(problems)) if is_a_list else first)
    options.check_order(problems)
    return Call(problems, options, None, post_processing, rows)
