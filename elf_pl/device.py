"""``qml.device("elf.qubit")``: every expectation value of a QNode, estimated by ELF."""

import warnings
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import preprocess
from pennylane.devices.modifiers import single_tape_support

from elf_pl import _checks
from elf_pl.circuits.problem import Problem
from elf_pl.inference.result import Result
from elf_pl.running.estimation import estimate
from elf_pl.running.options import checked_options

NO_SHOTS = "elf.qubit chooses its own shots; set precision on the device, and no shots"


class DeviceInputError(qml.exceptions.DeviceError, ValueError):
    """A circuit that the device cannot estimate."""


@qml.transform
def _refuse_inestimable(tape: Any) -> Any:
    if tape.shots:
        raise DeviceInputError(NO_SHOTS)
    for measurement in tape.measurements:
        if not isinstance(measurement, qml.measurements.ExpectationMP) or measurement.obs is None:
            raise DeviceInputError(
                f"elf.qubit estimates qml.expval of an observable and nothing else, got {measurement}: ELF circuits "
                "never sample the prepared state. For one probability, use qml.expval(qml.Projector(bits, wires))"
            )
    return [tape], lambda results: results[0]


@single_tape_support
class ElfQubit(qml.devices.Device):
    """A PennyLane device that calls :func:`elf_pl.estimate` for each ``qml.expval``.

    Args:
        wires: if given, circuits may use only these.
        seed: fixes the whole sequence of executions.
        options: those of :func:`elf_pl.estimate`, such as ``backend`` and ``precision``, except ``journal``.
            Limits hold for each expectation value.

    Attributes:
        last_results: a :class:`Result` for each expectation value of the last batch, in order.

    ``qml.Tracker`` records ``batches``, ``executions``, ``results``, ``shots``, ``queries`` and ``rounds``.
    """

    def __init__(self, wires: Any = None, shots: None = None, seed: int | None = None, **options: Any) -> None:
        if shots is not None:
            raise DeviceInputError(NO_SHOTS)
        if options.get("journal") is not None:
            raise DeviceInputError("a journal holds one problem, and a device runs many; use elf.estimate")
        super().__init__(wires=wires)
        options.pop("journal", None)
        self.options: dict[str, Any] = options | {"backend": checked_options(**options).backend}  # connects once
        self._seeds = np.random.default_rng(None if seed is None else _checks.whole("seed", seed))
        self.last_results: tuple[Result, ...] = ()

    @property
    def name(self) -> str:
        return "elf.qubit"

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        program = qml.CompilePipeline()
        program.add_transform(_refuse_inestimable)
        program.add_transform(preprocess.validate_device_wires, self.wires, name=self.name)
        program.add_transform(qml.transforms.broadcast_expand)
        return program

    def execute(self, circuits: Any, execution_config: Any = None) -> tuple[Any, ...]:
        tapes = [qml.transforms.convert_to_numpy_parameters(_refuse_inestimable(tape)[0][0])[0][0] for tape in circuits]
        for tape in tapes if len(tapes) > 1 or len(tapes[0].measurements) > 1 else ():
            for measurement in tape.measurements:  # refuse a bad one before any is paid for
                Problem(tape, measurement.obs)
        self.last_results = ()
        self._track(batches=1)
        return tuple(self._estimate(tape) for tape in tapes)

    def _estimate(self, tape: Any) -> Any:
        results = [
            estimate(tape, m.obs, seed=int(self._seeds.integers(2**63)), **self.options) for m in tape.measurements
        ]
        self.last_results += tuple(results)
        for warning in (warning for result in results for warning in result.warnings):
            warnings.warn(f"elf.qubit: {warning}", stacklevel=2)
        values = tuple(np.float64(result.value) for result in results)
        answer = values[0] if len(values) == 1 else values
        costs = {name: sum(getattr(result, name) for result in results) for name in ("shots", "queries", "rounds")}
        self._track(executions=1, results=np.asarray(answer) if len(values) == 1 else answer, **costs)
        return answer

    def _track(self, **totals: Any) -> None:
        if self.tracker.active:
            self.tracker.update(**totals)
            self.tracker.record()
