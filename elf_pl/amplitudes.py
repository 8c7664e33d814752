"""Probabilities of marked bitstrings, and complex overlaps."""

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pennylane as qml

from elf_pl import _checks
from elf_pl.circuits.inputs.foreign import NotInvertibleError, is_from
from elf_pl.circuits.inputs.observables import MarkedStates
from elf_pl.circuits.inputs.preps import Register, flatten, record, wire_list
from elf_pl.inference.result import Result
from elf_pl.running.estimation import Interrupted, estimate

IMAGE_POINTS = 17  # of an interval, at which a post-processing is evaluated, as it need not be monotonic
MOST_LISTED_WIRES = 20  # a predicate is called on every bitstring


def _state(bits: Any, width: int) -> int:
    text = (
        bits if isinstance(bits, str) else "".join(str(int(bit)) for bit in bits) if isinstance(bits, Iterable) else ""
    )
    if len(text) != width or text.strip("01"):
        raise ValueError(f"a marked bitstring needs one 0 or 1 for each of the {width} wires, got {bits!r}")
    return int(text, 2)


def estimate_probability(prep: Any, marked: Any = None, wires: Any = None, **options: Any) -> Result:
    """Estimate the probability that some wires are in one of the marked states.

    Args:
        prep: as for :func:`estimate`. Or an ``EstimationProblem`` of qiskit-algorithms, with no ``marked`` or
            ``wires``; the value and the interval are then those after its ``post_processing``.
        marked: a ``qml.Projector``, a bitstring or a list of them, or a function that is given a bitstring such as
            ``"011"`` and tells whether it is marked. Character i belongs to ``wires[i]``; with ``qiskit_order``,
            the last character belongs to the first wire.
        wires: by default all of the prep's, in order. A projector brings its own.
        options: those of :func:`estimate`. ``precision`` and the interval are in units of probability.

    >>> round(estimate_probability(qml.Hadamard(0), ["1"], backend="default.qubit", seed=0).value, 2)
    0.5
    """
    if is_from(prep, "qiskit_algorithms") and hasattr(prep, "objective_qubits"):
        if marked is not None or wires is not None:
            raise ValueError("an EstimationProblem has its own good states; leave out marked and wires")
        return _estimate_problem(prep, options)
    operations, labels = record(prep, parameters=options.pop("parameters", None))
    tape = qml.tape.QuantumScript([*map(qml.Identity, labels), *operations])
    if isinstance(marked, qml.operation.Operator):
        if not isinstance(marked, qml.Projector) or wires is not None:
            raise ValueError("an operator as marked must be a qml.Projector, and then wires must be left out")
        return estimate(tape, marked, **options)
    wires = tuple(wire_list("wires", labels if wires is None else wires))
    if _checks.flag("qiskit_order", options.pop("qiskit_order", None) or False):
        wires = wires[::-1]
    if not wires:
        raise ValueError("wires must name at least one wire")
    if callable(marked):
        states = _satisfying(marked, len(wires))
    elif isinstance(marked, Iterable):
        states = frozenset(_state(bits, len(wires)) for bits in ([marked] if isinstance(marked, str) else marked))
    else:
        raise TypeError(f"marked must be a qml.Projector, bitstrings or a predicate; got {marked!r}")
    return estimate(tape, MarkedStates(wires, states), **options)


def _estimate_problem(problem: Any, options: dict[str, Any]) -> Result:
    """Qiskit hands ``is_good_state`` a bitstring whose last character is the first objective qubit."""
    try:
        result = estimate_probability(
            problem.state_preparation,
            lambda bits: problem.is_good_state(bits[::-1]),
            problem.objective_qubits,
            **options,
        )
    except Interrupted as interrupt:
        raise Interrupted(_processed(interrupt.result, problem.post_processing)) from None
    return _processed(result, problem.post_processing)


def _processed(result: Result, function: Callable[[float], Any]) -> Result:
    def image(low: float, high: float) -> tuple[float, float]:
        values = [float(function(a)) for a in np.linspace(low, high, IMAGE_POINTS).tolist()]
        return min(values), max(values)

    low, high = image(*result.interval)
    return dataclasses.replace(
        result,
        value=float(function(result.value)),
        interval=(low, high),
        floor=result.floor and result.floor * (high - low) / (2 * result.half_width),
        history=tuple(s._replace(value=float(function(s.value)), interval=image(*s.interval)) for s in result.history),
    )


def _satisfying(predicate: Callable[[str], Any], width: int) -> frozenset[int]:
    if width > MOST_LISTED_WIRES:
        raise ValueError(
            f"a predicate may span {MOST_LISTED_WIRES} wires, got {width}; compute it onto one wire in the prep"
        )
    return frozenset(state for state in range(2**width) if predicate(format(state, f"0{width}b")))


@dataclass(frozen=True)
class Overlap:
    """The two parts of <A|U|A>, each with its own interval."""

    real: Result
    imag: Result

    @property
    def value(self) -> complex:
        return complex(self.real.value, self.imag.value)

    @property
    def queries(self) -> int:
        return self.real.queries + self.imag.queries

    @property
    def converged(self) -> bool:
        return self.real.converged and self.imag.converged

    def __str__(self) -> str:
        return f"real part\n{self.real}\n\nimaginary part\n{self.imag}"

    def _repr_html_(self) -> str:
        return f"<b>real part</b>{self.real._repr_html_()}<b>imaginary part</b>{self.imag._repr_html_()}"


def estimate_overlap(prep: Any, unitary: Any, part: str = "both", **options: Any) -> Any:
    """Estimate <A|U|A> for any unitary U, by ELF on its Hadamard test. A query uses the prep and a controlled U.

    Args:
        prep: as for :func:`estimate`.
        unitary: U, in any form that a prep may have. Its global phase counts.
        part: ``"real"`` or ``"imag"`` returns a :class:`Result`; ``"both"`` returns an :class:`Overlap`.
        options: those of :func:`estimate`. They hold for each part, but two parts share ``max_queries`` and
            ``max_price`` equally, and write the journals ``NAME.real`` and ``NAME.imag``.
    """
    _checks.one_of("part", part, ("both", "real", "imag"))
    (operations, labels), (controlled, targets) = (
        record(prep, parameters=options.pop("parameters", None)),
        record(unitary, "unitary"),
    )
    register = Register(labels)
    places = {label: register.resolve(label) for label in targets}
    try:
        flatten(controlled, Register())
    except NotInvertibleError as error:
        raise ValueError(f"the unitary holds {error.what}") from None
    taken = {*labels, *places.values(), *wire_list("work_wires", options.get("work_wires", ()))}
    probe = next(wire for wire in range(len(taken) + 1) if wire not in taken)
    with qml.QueuingManager.stop_recording():
        test = [gate for op in controlled for gate in _controlled(op.map_wires(places), probe)]
        tape = qml.tape.QuantumScript([*map(qml.Identity, labels), *operations, qml.Hadamard(probe), *test])
        observables = {"real": qml.X(probe), "imag": qml.Y(probe)}
    if part != "both":
        return estimate(tape, observables[part], **options)
    results = []
    for index, (name, observable) in enumerate(observables.items()):
        own = dict(options)
        if own.get("journal") is not None:
            own["journal"] = f"{Path(own['journal'])}.{name}"
        if own.get("max_queries") is not None:
            own["max_queries"] = _checks.whole("max_queries", own["max_queries"], 2) // 2
        if own.get("max_price") is not None:
            own["max_price"] = _checks.positive("max_price", own["max_price"]) / 2
        if own.get("seed") is not None:
            own["seed"] = 2 * _checks.whole("seed", own["seed"]) + index
        results.append(estimate(tape, observable, **own))
    return Overlap(*results)


def _controlled(op: Any, control: Any) -> list[Any]:
    if isinstance(op, qml.GlobalPhase):
        return [qml.PhaseShift(-op.data[0], control)]
    if isinstance(op, qml.Identity | qml.Barrier | qml.Snapshot):
        return []
    if op.has_matrix and (isinstance(op, qml.QubitUnitary) or not op.has_decomposition or len(op.wires) == 1):
        entries = np.asarray(op.matrix())
        block = np.block([[np.eye(len(entries)), 0 * entries], [0 * entries, entries]])
        return [qml.QubitUnitary(block, [control, *op.wires])]
    if isinstance(op, qml.ops.Controlled) and op.has_matrix:
        return [qml.ctrl(op, control)]
    return [gate for inner in op.decomposition() for gate in _controlled(inner, control)]
