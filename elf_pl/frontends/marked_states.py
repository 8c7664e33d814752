"""Marked bitstrings, in each form that a user gives them, as an observable."""

from collections.abc import Callable, Iterable
from typing import Any

import pennylane as qml

from elf_pl import _checks
from elf_pl.circuits.inputs.cirq_inputs import cirq_projector
from elf_pl.circuits.inputs.foreign import is_from
from elf_pl.circuits.inputs.observables import MarkedStates
from elf_pl.circuits.inputs.preps import wire_list
from elf_pl.circuits.light_cones import FlatPrep
from elf_pl.frontends.qiskit_problems import grover_slips, objective_wires

MOST_LISTED_WIRES = 20  # a predicate is called on every bitstring


def _state(bits: Any, width: int) -> int:
    text = (
        bits if isinstance(bits, str) else "".join(str(int(bit)) for bit in bits) if isinstance(bits, Iterable) else ""
    )
    if len(text) != width or text.strip("01"):
        raise ValueError(f"a marked bitstring needs one 0 or 1 for each of the {width} wires, got {bits!r}")
    return int(text, 2)


def is_an_estimation_problem(prep: Any) -> bool:
    return is_from(prep, "qiskit_algorithms") and hasattr(prep, "objective_qubits")


def as_an_observable(
    prep: Any, marked: Any, wires: Any, options: dict[str, Any]
) -> tuple[FlatPrep, Any, dict[str, Any]]:
    """Return the prep, the observable and the options with which :func:`estimate` gives a probability."""
    options = dict(options)
    parameters = options.pop("parameters", None)
    if is_an_estimation_problem(prep):
        if marked is not None or wires is not None:
            raise ValueError("an EstimationProblem has its own good states; leave out marked and wires")
        if options.get("qiskit_order") is not None:
            _checks.flag("qiskit_order", options["qiskit_order"])
        return *_of_a_problem(prep, parameters), options | {"qiskit_order": False}
    flat = FlatPrep(prep, parameters, closed=True)
    if is_from(marked, "cirq"):
        with qml.QueuingManager.stop_recording():
            marked = cirq_projector(marked) or marked
    if isinstance(marked, qml.operation.Operator):
        if not isinstance(marked, qml.Projector) or wires is not None:
            kinds = "a qml.Projector, or a cirq.ProjectorString with no coefficient"
            raise ValueError(f"an operator as marked must be {kinds}, and then wires must be left out")
        return flat, marked, options
    return flat, _marked_states(marked, flat.labels if wires is None else wires), options


def _marked_states(marked: Any, wires: Any) -> MarkedStates:
    wires = tuple(wire_list("wires", wires))
    if not wires:
        raise ValueError("wires must name at least one wire")
    if callable(marked):
        return MarkedStates(wires, _satisfying(marked, len(wires)))
    if not isinstance(marked, Iterable):
        raise TypeError(f"marked must be a qml.Projector, bitstrings or a predicate; got {marked!r}")
    listed = [marked] if isinstance(marked, str) else marked
    return MarkedStates(wires, frozenset(_state(bits, len(wires)) for bits in listed))


def _of_a_problem(problem: Any, parameters: Any) -> tuple[FlatPrep, MarkedStates]:
    """Qiskit hands ``is_good_state`` a bitstring whose last character is the first objective qubit, whatever we ask."""
    flat = FlatPrep(problem.state_preparation, parameters)
    marked = _marked_states(lambda bits: problem.is_good_state(bits[::-1]), objective_wires(problem))
    flat.slips = grover_slips(problem, marked, parameters)
    return flat, marked


def _satisfying(predicate: Callable[[str], Any], width: int) -> frozenset[int]:
    if width > MOST_LISTED_WIRES:
        raise ValueError(
            f"a predicate may span {MOST_LISTED_WIRES} wires, got {width}; compute it onto one wire in the prep"
        )
    return frozenset(state for state in range(2**width) if predicate(format(state, f"0{width}b")))
