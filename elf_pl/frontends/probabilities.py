"""The probability of marked bitstrings."""

from typing import Any

from elf_pl.frontends.estimation import estimate
from elf_pl.frontends.marked_states import as_an_observable, is_an_estimation_problem
from elf_pl.inference.run.result import Result
from elf_pl.running.setup.option_names import RUN_OPTIONS, refuse_unknown


def estimate_probability(prep: Any, marked: Any = None, wires: Any = None, **options: Any) -> Result:
    """Estimate the probability that some wires are in one of the marked states.

    Args:
        prep: as for :func:`estimate`. Or an ``EstimationProblem`` of qiskit-algorithms, with no ``marked`` or
            ``wires``; the value and the interval are then those after its ``post_processing``.
        marked: a ``qml.Projector`` or a ``cirq.ProjectorString``, a bitstring or a list of them, or a function that is
            given a bitstring such as ``"011"`` and tells whether it is marked. Character i belongs to ``wires[i]``;
            with ``qiskit_order``, the last character belongs to the first wire.
        wires: by default all of the prep's, in order. A projector brings its own.
        options: those of :func:`estimate`. ``precision`` and the interval are in units of probability.

    >>> round(elf.estimate_probability(qml.Hadamard(0), ["1"], backend="default.qubit", seed=0).value, 2)
    0.5
    """
    refuse_unknown("estimate_probability", options, {*RUN_OPTIONS, "parameters", "marked", "wires"})
    if is_an_estimation_problem(prep) and marked is None and wires is None:
        return estimate(prep, **options)
    flat, observable, options = as_an_observable(prep, marked, wires, options)
    return estimate(flat, observable, **options)
