"""``qml.device("elf.qubit")``: the expectation values, variances and probabilities of a QNode, estimated by ELF."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import preprocess
from pennylane.devices.modifiers import single_tape_support

from elf_pl.circuits.problem import Problem
from elf_pl.frontends.front_end import FrontEnd
from elf_pl.frontends.pennylane_device.errors import DeviceInputError
from elf_pl.frontends.pennylane_device.gradients import with_safe_gradients
from elf_pl.frontends.pennylane_device.measurements import Measurement, measurements_of
from elf_pl.frontends.pennylane_device.steps import ADVICE
from elf_pl.inference.run.result import Result
from elf_pl.inference.run.settings import checked_settings
from elf_pl.running.series import NotForASeries
from elf_pl.running.setup.options import Options, Precisions

DEFAULT_PRECISION = checked_settings().goal.precision
NO_SHOTS = "elf.qubit chooses its own shots; set precision on the device, and no shots"
NO_SAMPLES = (
    "ELF circuits never sample the prepared state. Use qml.probs for its distribution, or default.qubit for samples"
)
NO_STATE = "the state is never seen whole. Use qml.expval of the observables that you need, or default.qubit"
NO_CHANNELS = (
    "elf.qubit runs the circuit backwards too, which the noise channel {} cannot be. Put the noise on the backend: "
    'qml.device("elf.qubit", backend=qml.add_noise(qml.device("default.mixed", wires=...), model))'
)


def _check_measurement(measurement: Any) -> None:
    kinds = qml.measurements
    if isinstance(measurement, kinds.ExpectationMP | kinds.VarianceMP) and measurement.obs is not None:
        return
    if isinstance(measurement, kinds.ProbabilityMP) and measurement.mv is None:
        return
    sampled = isinstance(measurement, kinds.SampleMP | kinds.CountsMP | kinds.ClassicalShadowMP)
    advice = NO_SAMPLES if sampled else NO_STATE
    raise DeviceInputError(f"elf.qubit estimates qml.expval, qml.var and qml.probs, but got {measurement}: {advice}")


@qml.transform
def _refuse_inestimable(tape: Any) -> Any:
    for measurement in tape.measurements:
        _check_measurement(measurement)
    if tape.shots:
        raise DeviceInputError(NO_SHOTS)
    if channel := next((op for op in tape.operations if isinstance(op, qml.operation.Channel)), None):
        raise DeviceInputError(NO_CHANNELS.format(channel.name))
    return [tape], lambda results: results[0]


def _with_plain_numbers(tape: Any) -> Any:
    plain = all(type(value) in (float, np.float64, np.ndarray) for value in tape.get_parameters(trainable_only=False))
    return tape if plain else qml.transforms.convert_to_numpy_parameters(tape)[0][0]


def _without_idle_rotations(tape: Any) -> Any:
    """Rotations by zero carry derivatives, and would cost real gates."""
    idle = [isinstance(op, qml.PauliRot) and op.data[0] == 0 for op in tape.operations]
    if not any(idle):
        return tape
    gates = [qml.Identity(op.wires) if is_idle else op for op, is_idle in zip(tape.operations, idle)]
    return tape.copy(operations=gates)


def measurements_in(tape: Any, wires: Any, options: Options) -> Sequence[Measurement]:
    tape = _with_plain_numbers(_refuse_inestimable(tape)[0][0])
    with qml.QueuingManager.stop_recording():
        return measurements_of(_without_idle_rotations(tape), wires, options)


def problems_of(by_tape: Sequence[Sequence[Measurement]], precision: float | None) -> tuple[list[Problem], Precisions]:
    """Return what is to be estimated for some measurements, each problem with its share of the precision."""
    measurements = list(itertools.chain(*by_tape))
    problems = [problem for measurement in measurements for problem in measurement.problems]
    return problems, [precision and precision * share for measurement in measurements for share in measurement.shares]


@single_tape_support
class ElfQubit(FrontEnd, qml.devices.Device):
    """A PennyLane device that estimates ``qml.expval``, ``qml.var`` and ``qml.probs``, each entry to the precision.

    All measurements of all tapes in a batch share their rounds.

    Args:
        wires: if given, circuits may use only these.
        seed: fixes the whole sequence of executions.
        journal: a file that records every batch. The same program, run again, buys nothing twice.
        max_total_price: all batches together, the journal's too, are billed no more than this.
        options: those of :func:`elf_pl.estimate`, such as ``backend`` and ``precision``.
            ``max_queries`` holds for each value; ``max_rounds`` and ``max_price`` hold for each batch.

    In ``last_results`` a variance has one result, and ``qml.probs`` one for each entry, as it was before they were
    made to sum to 1.

    ``qml.Tracker`` records ``batches``, ``executions``, ``results``, ``shots``, ``queries``, ``rounds`` and ``price``.
    """

    _main_call = "execute"

    def __init__(self, wires: Any = None, shots: None = None, seed: int | None = None, **options: Any) -> None:
        if shots is not None:
            raise DeviceInputError(NO_SHOTS)
        super().__init__(wires=wires)
        try:
            self._start_series(self.name, ADVICE, seed=seed, **options)
        except NotForASeries as error:
            raise DeviceInputError(str(error)) from None
        self.options = self._series.options

    @property
    def name(self) -> str:
        return "elf.qubit"

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> Any:
        precision = self.options.get("precision", DEFAULT_PRECISION)
        return with_safe_gradients(super().setup_execution_config(config, circuit), circuit, precision)

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        program = qml.CompilePipeline()
        program.add_transform(_refuse_inestimable)
        program.add_transform(preprocess.validate_device_wires, self.wires, name=self.name)
        program.add_transform(qml.transforms.broadcast_expand)
        return program

    def execute(self, circuits: Any, execution_config: Any = None) -> tuple[Any, ...]:
        options = self._series.checked_options()
        by_tape = [measurements_in(tape, self.wires, options) for tape in circuits]
        problems, precisions = problems_of(by_tape, options.settings.goal.precision)
        found = self._series.solve(problems, options, precisions)
        self._track(batches=1, rounds=max((result.rounds for result in found), default=0))
        results = iter(found)
        own = [
            [each.reported(list(itertools.islice(results, len(each.problems)))) for each in tape] for tape in by_tape
        ]
        if not self._series.is_rehearsing:
            self.last_results = tuple(result for tape in own for its in tape for result in its)
        return tuple(map(self._answer, by_tape, own))

    def _answer(self, measurements: Sequence[Measurement], own: Sequence[Sequence[Result]]) -> Any:
        values = tuple(np.float64(m.answer(found)) for m, found in zip(measurements, own))
        answer = values[0] if len(values) == 1 else values
        costs = {name: sum(getattr(r, name) for r in itertools.chain(*own)) for name in ("shots", "queries", "price")}
        self._track(executions=1, results=np.asarray(answer) if len(values) == 1 else answer, **costs)
        return answer

    def _track(self, **totals: Any) -> None:
        if self.tracker.active and not self._series.is_rehearsing:
            self.tracker.update(**totals)
            self.tracker.record()
