"""What an ``EstimationProblem`` of qiskit-algorithms holds beside its circuit."""

import dataclasses
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from elf_pl.circuits.inputs.observables import MarkedStates
from elf_pl.circuits.inputs.parameters import shares_of
from elf_pl.inference.run.patch_estimates import PatchEstimate
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.wording import floor_of

IMAGE_POINTS = 17  # of an interval, at which a post-processing is evaluated, as it need not be monotonic
MOST_CHECKED_QUBITS = 20  # a Grover operator is checked on a state vector
SAME_STATE = 1e-6  # distance below which two state vectors are taken as equal
NOT_USED = "the problem's grover_operator is not used, since ELF builds its own reflections"


def objective_wires(problem: Any) -> list[int]:
    """Return the objective qubits as wires. As in Qiskit, a negative one counts from the end."""
    circuit, wires = problem.state_preparation, []
    for qubit in problem.objective_qubits:
        if isinstance(qubit, Integral) and -circuit.num_qubits <= int(qubit) < circuit.num_qubits:
            wires.append(int(qubit) % circuit.num_qubits)
        elif qubit in circuit.qubits:
            wires.append(circuit.find_bit(qubit).index)
        else:
            raise ValueError(f"objective_qubits names {qubit!r}, but the circuit has {circuit.num_qubits} qubits")
    return wires


def _signs(marked: MarkedStates, qubits: int) -> np.ndarray:
    """Return -1 for each good basis state and 1 for every other, in Qiskit's order."""
    basis, states = np.arange(2**qubits), np.zeros(2**qubits, int)
    for wire in marked.wires:
        states = 2 * states + (basis >> wire & 1)
    return np.where(np.isin(states, list(marked.states)), -1, 1)


def grover_slips(problem: Any, marked: MarkedStates, parameters: Any) -> tuple[str, ...]:
    """Refuse a problem whose own Grover operator is not the one that its circuit and its good states imply.

    The two are compared on the prepared state. Nothing but the verdict leaves this function.
    """
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Statevector

    # The public attribute makes up an operator where the user gave none.
    if (grover := getattr(problem, "_grover_operator", None)) is None:
        return ()
    prep = problem.state_preparation.remove_final_measurements(inplace=False)
    unchecked = (f"{NOT_USED}. It could not be checked: make sure that is_good_state marks the same states",)
    if not prep.num_qubits <= grover.num_qubits <= MOST_CHECKED_QUBITS:
        return unchecked
    shares = shares_of(parameters, prep, grover)
    try:
        prep, grover = (c if own is None else c.assign_parameters(own) for c, own in zip((prep, grover), shares))
        state = Statevector.from_int(0, 2**grover.num_qubits).evolve(prep, list(range(prep.num_qubits)))
        found = state.evolve(grover).data
    except (QiskitError, TypeError):  # as for unbound parameters
        return unchecked
    flipped = _signs(marked, grover.num_qubits) * state.data
    expected = 2 * np.vdot(state.data, flipped) * state.data - flipped
    phase = np.vdot(expected, found)
    if np.linalg.norm(found - phase * expected) > SAME_STATE:
        raise ValueError(
            "the problem's grover_operator does not amplify the states that is_good_state and objective_qubits mark. "
            "ELF builds its own reflections from those two: make them name the good states, and leave out the operator"
        )
    if abs(phase + 1) < SAME_STATE:
        return (f"{NOT_USED}. It marks the states that is_good_state does not, or else lacks a global phase of pi",)
    return ()


def post_processed(result: Result, function: Callable[[float], Any]) -> Result:
    def image(low: float, high: float) -> tuple[float, float]:
        values = [float(function(a)) for a in np.linspace(low, high, IMAGE_POINTS).tolist()]
        return min(values), max(values)

    def of_a_patch(own: PatchEstimate) -> PatchEstimate:
        if own.value is None or own.interval is None:
            return own
        return dataclasses.replace(own, value=float(function(own.value)), interval=image(*own.interval))

    low, high = image(*result.interval)
    rises = function(result.interval[1]) >= function(result.interval[0])
    floor = result.floor and result.floor * (high - low) / (2 * result.half_width)
    return dataclasses.replace(
        result,
        value=float(function(result.value)),
        interval=(low, high),
        floor=floor,
        patches=tuple(map(of_a_patch, result.patches)),
        _sources=result._sources and result._sources.times(1 if rises else -1),
        raw=None if result.raw is None else float(function(result.raw)),
        warnings=tuple(text.replace(floor_of(result.floor), floor_of(floor)) for text in result.warnings),
        history=tuple(s._replace(value=float(function(s.value)), interval=image(*s.interval)) for s in result.history),
    )
