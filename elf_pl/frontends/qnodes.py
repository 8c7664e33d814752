"""A QNode's own measurements, as problems."""

from typing import Any

import pennylane as qml

from elf_pl.circuits.problem import Problem
from elf_pl.frontends.pennylane_device.device import measurements_in, problems_of
from elf_pl.running.setup.options import Options, Precisions

NOT_ONE_VALUE = (
    "with no observable, a QNode must return one qml.expval of one circuit, and this one has {}. "
    'Give its observables to elf.estimate_many, or run it on qml.device("elf.qubit")'
)


def _tapes_of(qnode: Any, parameters: Any) -> tuple[list[Any], Any]:
    """``parameters`` are the QNode's arguments: one, a tuple of them, or a dict of them by name."""
    named = parameters if isinstance(parameters, dict) else {}
    arguments = () if parameters is None or named else parameters if isinstance(parameters, tuple) else (parameters,)
    with qml.QueuingManager.stop_recording():
        (written,), _ = qml.workflow.construct_batch(qnode, level=0)(*arguments, **named)
        tapes, _ = qml.workflow.construct_batch(qnode, level="user")(*arguments, **named)
        tapes, _ = qml.transforms.broadcast_expand(tapes)
    return [tape.copy(shots=None) for tape in tapes], written


def problems_in(qnode: Any, parameters: Any, options: Options) -> tuple[list[Problem], Precisions]:
    by_tape = [measurements_in(tape, qnode.device.wires, options) for tape in _tapes_of(qnode, parameters)[0]]
    return problems_of(by_tape, options.settings.goal.precision)


def expectation_in(qnode: Any, parameters: Any, options: Options) -> Problem:
    """A transform that changes the measurement may undo that on the result, which the problem would not."""
    tapes, written = _tapes_of(qnode, parameters)
    measurements = [measurement for tape in tapes for measurement in tape.measurements]
    if len(measurements) != 1 or not isinstance(measurements[0], qml.measurements.ExpectationMP):
        raise ValueError(NOT_ONE_VALUE.format(f"{measurements!s:.100}"))
    if not qml.equal(measurements[0], written.measurements[0]):
        raise ValueError(NOT_ONE_VALUE.format("a transform that changes its measurement"))
    (measurement,) = measurements_in(tapes[0], qnode.device.wires, options)
    return measurement.problems[0]
