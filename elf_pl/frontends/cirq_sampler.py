"""``elf.CirqSampler``: Cirq's ``sample_expectation_values``, without the bias of noise."""

import math
from typing import Any, NoReturn

import cirq

from elf_pl import _checks
from elf_pl.circuits.light_cones import FlatPrep
from elf_pl.circuits.problem import Problem
from elf_pl.frontends.front_end import FrontEnd
from elf_pl.frontends.layouts import keep_on
from elf_pl.inference.confidence import normal_quantile

ADVICE = "Use the parameter-shift rule, or an optimiser that needs no gradient"
OFF_THE_CHIP = -1
NO_SAMPLES = (
    "elf.CirqSampler gives expectation values alone, since its circuits never sample the prepared state. "
    "Use sample_expectation_values, or the backend's own sampler for samples"
)


class CirqSampler(FrontEnd, cirq.Sampler):
    """A ``cirq.Sampler`` for expectation values. All values of a call, over a whole sweep, share their rounds.

    Args:
        backend: as for :func:`estimate`, such as the sampler that this one replaces.
        keep_layout: a circuit on the chip's own ``GridQubit`` objects keeps them. With False, they are chosen afresh.
        options: those of :func:`estimate`, except ``precision``. ``max_queries`` holds for each value, and
            ``max_rounds`` and ``max_price`` for each call. ``seed`` fixes, ``journal`` records, and
            ``max_total_price`` limits all calls together.

    >>> import cirq
    >>> qubit = cirq.LineQubit(0)
    >>> circuit = cirq.Circuit(cirq.ry(1.0).on(qubit))
    >>> [[value]] = elf.CirqSampler(seed=0).sample_expectation_values(circuit, cirq.Z(qubit), num_samples=10**8)
    >>> round(value, 2)
    0.54
    """

    _main_call = "sample_expectation_values"

    def __init__(self, backend: Any = "cirq", *, keep_layout: bool = True, **options: Any) -> None:
        if "precision" in options:
            raise ValueError("CirqSampler takes its precision from the num_samples of each call; leave precision out")
        self._keep_layout = _checks.flag("keep_layout", keep_layout)
        self._start_series("CirqSampler", ADVICE, backend=backend, **options)

    def run_sweep(self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1) -> NoReturn:
        """Refuse, as every method that gives samples does."""
        raise NotImplementedError(NO_SAMPLES)

    def sample_expectation_values(
        self,
        program: cirq.AbstractCircuit,
        observables: cirq.PauliSumLike | list[cirq.PauliSumLike],
        *,
        num_samples: int,
        params: cirq.Sweepable = None,
        permit_terminal_measurements: bool = False,
    ) -> list[list[float]]:
        """Return, for each point of the sweep, the value of each observable. ``last_results`` has their intervals.

        For a sum of Pauli strings with the coefficients c, the standard error is sqrt(sum(c^2) / num_samples). That
        is what so many samples of each string give, where the strings are uncorrelated and their values near 0.
        """
        samples = _checks.whole("num_samples", num_samples, 1)
        listed = observables if isinstance(observables, list) else [observables]
        if not listed:
            raise ValueError("at least one observable must be provided")
        if not isinstance(program, cirq.AbstractCircuit):
            raise TypeError(f"program must be a cirq.Circuit, got {program!r}")
        if program.are_any_measurements_terminal() and not permit_terminal_measurements:
            raise ValueError(
                "the circuit has terminal measurements; set permit_terminal_measurements=True to drop them"
            )
        sums, options = list(map(_observable, listed)), self._series.checked_options()
        problems = []
        on_the_chip = {qubit: number for number, qubit in (options.backend.qubits or {}).items()}
        for resolver in cirq.to_resolvers(params):
            prep = FlatPrep(cirq.resolve_parameters(program, resolver))
            if self._keep_layout and options.chip and any(label in on_the_chip for label in prep.labels):
                keep_on(prep, [on_the_chip.get(label, OFF_THE_CHIP) for label in prep.labels], options.chip)
            problems += [options.problem(prep, observable) for observable in sums]
        quantile = normal_quantile(options.settings.goal.confidence)
        half_widths = [quantile * _norm(problem) / math.sqrt(samples) for problem in problems]
        values = [result.value for result in self._series.solve(problems, options, half_widths)]
        return [values[start : start + len(sums)] for start in range(0, len(values), len(sums))]


def _observable(observable: Any) -> Any:
    if isinstance(observable, cirq.ProjectorString | cirq.ProjectorSum):
        return observable
    try:
        return cirq.PauliSum.wrap(observable)
    except TypeError:
        kinds = "a cirq.PauliSum, a cirq.PauliString or a projector"
        raise TypeError(f"an observable must be {kinds}, got {observable!r}") from None


def _norm(problem: Problem) -> float:
    """A constant needs no shots, so any precision does for it."""
    return math.hypot(*problem.coefficients) or 1.0
