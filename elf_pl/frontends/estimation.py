"""The calls that most users make."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Never

from elf_pl import _checks
from elf_pl._defaults import AUTO, CONFIDENCE, ENGINEERED, PRECISION
from elf_pl.circuits.inputs.foreign import is_from
from elf_pl.circuits.inputs.observables import is_a_list_of_operators
from elf_pl.files.text import PathLike
from elf_pl.frontends.calls import Call, batch_call, single_call
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.pricing.price import Price
from elf_pl.inference.run.result import Result, Step
from elf_pl.running.setup.option_names import RUN_OPTIONS, refuse_unknown
from elf_pl.running.setup.options import checked_options


def estimate(
    prep: Any,
    observable: Any = None,
    precision: float | None = PRECISION,
    confidence: float = CONFIDENCE,
    backend: Any = "cirq",
    scheme: str = "af",
    noise: Noise | str = AUTO,
    max_layers: float | None = None,
    max_rounds: float | None = None,
    max_queries: float | None = None,
    seed: int | None = None,
    journal: PathLike | None = None,
    executor: Any = None,
    *,
    angles: str = ENGINEERED,
    work_wires: Any = (),
    symmetrize_readout: bool | None = None,
    twirl: bool | None = None,
    progress: bool | Callable[[Step], Any] = False,
    price: Price | None = None,
    max_price: float | None = None,
    parameters: Any = None,
    qiskit_order: bool | None = None,
    shorten: bool | None = None,
    method: str = AUTO,
    max_patches: float | None = None,
    fractional: bool | None = None,
    **unknown: Never,
) -> Result:
    """Estimate the expectation value of an observable in the state that a circuit prepares.

    Args:
        prep: a quantum function of no arguments, a PennyLane operator or tape, or a Cirq or Qiskit circuit.
        observable: a Hermitian PennyLane operator, a Cirq or Qiskit observable, or text such as ``"0.5 Z0 Z1 + X2"``.
            Leave it out if the prep is a QNode that returns one ``qml.expval``, or an ``EstimationProblem``.
        precision: the half-width asked of the interval. None spends ``max_queries`` or ``max_price`` as well as it can.
        confidence: the probability that the interval holds the true value.
        backend: a registered name, a PennyLane or Braket device, a ``cirq.Sampler``, a Qiskit ``BackendV2`` or
            ``SamplerV2``, or a :class:`Backend`.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based: twice the queries, and the first free integer wire).
        noise: ``"learn"`` learns the device's gate noise. ``"decay"`` learns the two fidelities alone, which is
            cheaper and can be wrong. A :class:`Noise` is your word that they are exact. ``"auto"`` is none on a
            backend known to be noiseless, and ``"learn"`` on every other.
        max_layers: no circuit has more layers, or folds.
        max_rounds: the run is planned to need no more batches than this.
        max_queries: the run uses the prep or its inverse no more often than this.
        seed: fixes the plan and, on a simulator, the samples.
        journal: a file that records the run. The same call resumes from it, and the precision, the limits and the
            other options that it holds stand wherever a call leaves them out. ``math.inf`` lifts a limit. A run on a
            paid backend gets a new one by default, which its result and its errors name.
        executor: a ``concurrent.futures.Executor`` or a Dask client that runs each round's circuits.
        angles: ``"engineered"`` tunes angles wherever that pays; ``"chebyshev"`` never does.
        work_wires: spare wires in |0>, which make the reflections cheaper.
        symmetrize_readout: flip the measured bits in half of the shots. By default, on a backend that may be noisy.
        twirl: put random Paulis around each two-qubit gate, which turns any error into noise that fits the model.
            By default, on a backend whose noise may not be a Pauli channel.
        progress: True for a bar on standard error, or a function that is given a :class:`Step` after each round.
        price: the tariff that the run is planned for. By default the backend's own, or else queries are counted.
        max_price: the run is billed no more than this. On a backend that is not local it is 60 s or 25 USD by default,
            and a call that is expected to cost more is then refused. ``math.inf`` lifts it.
        parameters: values for a Cirq or Qiskit circuit's parameters: by name or symbol, or for Qiskit in order. For
            a QNode with no observable, its arguments.
        qiskit_order: in a dense string such as ``"ZZII"``, wire 0 is the last letter.
        shorten: rewrite the prep in fewer gates and wires that give the same value. False sends the gates of the light
            cone as they were written. By default, on a backend that runs separate gates or a tariff that counts them.
        method: ``"elf"`` measures with layers. ``"folded"`` measures with folds, which need no reflection and so work
            at any width. ``"auto"`` takes, for each part, whichever reaches the precision at the lower price, or else
            has the lower floor. It folds only where gate noise is learned.
        max_patches: the most circuits that run side by side in one shot, on a backend that bills it alike on any number
            of qubits. By default, as many as pay. 1 runs each circuit alone.
        fractional: send a ZZ rotation as one gate, on a backend that has such a gate, and measure its angle. By
            default, where that is expected to give a lower bill or a narrower interval.

    Raises:
        ValueError, TypeError: for bad input or a bill past the default limit, before any circuit runs.
        Interrupted: on Ctrl-C, with the estimate so far.

    >>> round(elf.estimate(qml.RY(1.0, 0), "Z0", backend="default.qubit", seed=0).value, 2)  # cos(1)
    0.54
    """
    refuse_unknown("estimate", unknown, {*RUN_OPTIONS, "parameters"})
    options = checked_options(**_checks.all_but(locals(), "prep", "observable", "parameters", "journal", "unknown"))
    return single_call(prep, observable, parameters, options).advance(journal).results[0]


def estimate_many(
    prep: Any,
    observables: Iterable[Any],
    precision: float | None = PRECISION,
    *,
    journal: PathLike | None = None,
    parameters: Any = None,
    **options: Any,
) -> list[Result]:
    """Estimate several observables of one prep in shared rounds, and return a result for each, in order.

    The options are those of :func:`estimate`. The precision holds for each value, and the limits for the whole call.
    A word that several observables hold is measured once, and charged to one of them, so the results' costs add up
    to the bill.

    Args:
        journal, parameters: as for :func:`estimate`.

    >>> [round(r.value, 2) for r in elf.estimate_many(qml.RY(1.0, 0), ["Z0", "X0"], precision=1e-4, seed=0)]
    [0.54, 0.84]
    """
    refuse_unknown("estimate_many", options, {*RUN_OPTIONS, "parameters"})
    if is_from(observables, "qiskit") and is_a_list_of_operators(observables):
        observables = list(observables)
    # An operator of any SDK may be iterable, over its terms or its wires.
    single = isinstance(observables, str | Mapping) or hasattr(observables, "wires") or hasattr(observables, "coeffs")
    if single or not isinstance(observables, Iterable) or hasattr(observables, "qubits"):
        raise TypeError(f"observables must be a list of observables, got {observables!r}; for one, use elf.estimate")
    checked = checked_options(precision=precision, **options)
    return Call(checked.problems(prep, observables, parameters), checked).advance(journal).results


def estimate_batch(
    problems: Iterable[Sequence[Any]],
    precision: float | Sequence[float] | None = PRECISION,
    *,
    journal: PathLike | None = None,
    **options: Any,
) -> list[Any]:
    """Estimate any values in shared rounds, and return a result for each, in order.

    A sweep or a gradient then waits in a queue about as often as one value does.

    Args:
        problems: each is ``(prep, observable)`` or ``(prep, observable, parameters)``, as for :func:`estimate`.
            A QNode or an ``EstimationProblem`` is a problem by itself. A list of operators in the place of the
            observable gives a list of results in the place of the result.
        precision: one for all values, or one for each problem.
        journal: a file that records the run. The same call resumes from it. So does one for some of its problems or
            for more, in any order, which buys only what is new or finer.
        options: those of :func:`estimate`. The limits hold for the whole call, and the results' costs add up to the
            bill.

    >>> sweep = [(qml.RY(angle, 0), "Z0") for angle in (0.5, 1.0)]
    >>> [round(r.value, 2) for r in elf.estimate_batch(sweep, precision=1e-4, seed=0)]
    [0.88, 0.54]
    """
    refuse_unknown("estimate_batch", options.keys() - {"parameters"}, RUN_OPTIONS)
    call = batch_call(problems, precision, options)
    return call.by_row(call.advance(journal).results)
