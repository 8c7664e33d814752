"""``qml.device("elf.qubit")``: the expectation values, variances and probabilities of a QNode, estimated by ELF."""

import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.devices import preprocess
from pennylane.devices.modifiers import single_tape_support

from elf_pl import _checks
from elf_pl.circuits.inputs.observables import Involution, MarkedStates, squared
from elf_pl.circuits.light_cones import FlatPrep
from elf_pl.circuits.problem import Problem
from elf_pl.inference.planning.tuning import TUNING
from elf_pl.inference.result import Result
from elf_pl.running.estimation import solve
from elf_pl.running.options import Options, checked_options

MOST_PROBS_WIRES = 8  # each of the 2^n entries is a value of its own
NO_SHOTS = "elf.qubit chooses its own shots; set precision on the device, and no shots"
NO_SAMPLES = (
    "ELF circuits never sample the prepared state. Use qml.probs for its distribution, or default.qubit for samples"
)
NO_STATE = "the state is never seen whole. Use qml.expval of the observables that you need, or default.qubit"
NO_CHANNELS = (
    "elf.qubit runs the circuit backwards too, which the noise channel {} cannot be. Put the noise on the backend: "
    'qml.device("elf.qubit", backend=qml.add_noise(qml.device("default.mixed", wires=...), model))'
)


class DeviceInputError(qml.exceptions.DeviceError, ValueError):
    """A circuit that the device cannot estimate."""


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


class _Measurement(NamedTuple):
    """The values that a measurement needs, each to a share of the precision, and how they make its answer."""

    problems: list[Problem]
    shares: list[float]
    answer: Callable[[Sequence[float]], Any]


def _variance(problem: Problem, problem_for: Callable[[Any], Problem]) -> _Measurement:
    """With the constant taken out, the variance is <O^2> - <O>^2, and |<O>| is at most the sum of the coefficients."""
    size, offset = sum(map(abs, problem.coefficients)), problem.offset
    if isinstance(problem.form, Involution) or len(problem.words) <= 1:  # O^2 is a constant
        return _Measurement([problem], [1 / (2 * size or 1)], lambda values: size**2 - (values[0] - offset) ** 2)
    square = problem_for(squared(problem.form, problem.labels))
    shares = [0.5**0.5 / (2 * size), 0.5**0.5]  # the two errors are independent
    return _Measurement([problem, square], shares, lambda values: max(values[1] - (values[0] - offset) ** 2, 0.0))


@single_tape_support
class ElfQubit(qml.devices.Device):
    """A PennyLane device that estimates ``qml.expval``, ``qml.var`` and ``qml.probs``, each entry to the precision.

    All measurements of all tapes in a batch share their rounds.

    Args:
        wires: if given, circuits may use only these.
        seed: fixes the whole sequence of executions.
        options: those of :func:`elf_pl.estimate`, such as ``backend`` and ``precision``, except ``journal``.
            ``max_queries`` holds for each value; ``max_rounds`` and ``max_price`` hold for each batch.

    Attributes:
        last_results: a :class:`Result` for each value of the last batch, in order. A variance needs one or two,
            and ``qml.probs`` one for each entry.

    ``qml.Tracker`` records ``batches``, ``executions``, ``results``, ``shots``, ``queries``, ``rounds`` and ``price``.
    """

    def __init__(self, wires: Any = None, shots: None = None, seed: int | None = None, **options: Any) -> None:
        if shots is not None:
            raise DeviceInputError(NO_SHOTS)
        if options.pop("journal", None) is not None:
            raise DeviceInputError("a journal holds one problem, and a device runs many; use elf.estimate")
        if options.get("qiskit_order"):
            raise DeviceInputError("qiskit_order applies to observables given as text, and a device is given none")
        super().__init__(wires=wires)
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
        options = checked_options(seed=int(self._seeds.integers(2**63)), **self.options)
        if options.backend.fused:
            options = replace(options, settings=replace(options.settings, haste=TUNING.haste))
        tapes = [_with_plain_numbers(_refuse_inestimable(tape)[0][0]) for tape in circuits]
        with qml.QueuingManager.stop_recording():
            by_tape = [self._measurements(tape, options) for tape in tapes]
        measurements = list(itertools.chain(*by_tape))
        problems = [problem for measurement in measurements for problem in measurement.problems]
        precision = options.settings.precision
        precisions = [precision and precision * share for measurement in measurements for share in measurement.shares]
        self.last_results = ()
        if problems:
            self.last_results = tuple(solve(problems, options, None, precisions, queries_for_each=True, warn=False))
        for warning in dict.fromkeys(warning for result in self.last_results for warning in result.warnings):
            warnings.warn(f"elf.qubit: {warning}", stacklevel=2)
        self._track(batches=1, rounds=max((result.rounds for result in self.last_results), default=0))
        results = iter(self.last_results)
        return tuple(self._answer(own, results) for own in by_tape)

    def _measurements(self, tape: Any, options: Options) -> list[_Measurement]:
        prep = FlatPrep(tape)

        def problem_for(observable: Any, prep: FlatPrep = prep) -> Problem:
            return options.problem(prep, observable)

        found = []
        for measurement in tape.measurements:
            if isinstance(measurement, qml.measurements.ExpectationMP):
                found.append(_Measurement([problem_for(measurement.obs)], [1.0], lambda values: values[0]))
            elif isinstance(measurement, qml.measurements.VarianceMP):
                found.append(_variance(problem_for(measurement.obs), problem_for))
            else:
                wires = tuple(measurement.wires or self.wires or _default_order(tape.wires))
                if len(wires) > MOST_PROBS_WIRES:
                    raise DeviceInputError(
                        f"qml.probs may span {MOST_PROBS_WIRES} wires, got {len(wires)}: each entry is estimated on "
                        "its own. For a few entries, use qml.expval(qml.Projector(bits, wires))"
                    )
                turns = measurement.diagonalizing_gates()
                turned = FlatPrep([*tape.operations, *turns]) if turns else prep
                entries = [problem_for(MarkedStates(wires, frozenset([s])), turned) for s in range(2 ** len(wires))]
                found.append(_Measurement(entries, [1.0] * len(entries), np.array))
        return found

    def _answer(self, measurements: Sequence[_Measurement], results: Any) -> Any:
        own = [list(itertools.islice(results, len(measurement.problems))) for measurement in measurements]
        values = tuple(np.float64(m.answer([r.value for r in found])) for m, found in zip(measurements, own))
        answer = values[0] if len(values) == 1 else values
        costs = {name: sum(getattr(r, name) for r in itertools.chain(*own)) for name in ("shots", "queries", "price")}
        self._track(executions=1, results=np.asarray(answer) if len(values) == 1 else answer, **costs)
        return answer

    def _track(self, **totals: Any) -> None:
        if self.tracker.active:
            self.tracker.update(**totals)
            self.tracker.record()


def _default_order(wires: Any) -> list[Any]:
    """Return a tape's wires as default.qubit orders them when neither it nor the measurement names any."""
    return sorted(wires) if set(wires) == set(range(len(wires))) else list(wires)
