"""The calls that most users make."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Never

import numpy as np

from elf_pl import _checks
from elf_pl.circuits.inputs.foreign import is_from
from elf_pl.circuits.light_cones import FlatPrep
from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import open_journal
from elf_pl.files.text import PathLike
from elf_pl.forecast.before_spending import review_of_a_call
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.pricing.price import Price
from elf_pl.inference.run.result import Result, Step
from elf_pl.running.setup.option_names import RUN_OPTIONS, refuse_unknown
from elf_pl.running.setup.options import Options, Precisions, checked_options
from elf_pl.running.solving import solve

A_PROBLEM = "(prep, observable) or (prep, observable, parameters)"


def estimate(
    prep: Any,
    observable: Any,
    precision: float | None = 1e-3,
    confidence: float = 0.95,
    backend: Any = "cirq",
    scheme: str = "af",
    noise: Noise | str = "auto",
    max_layers: int | None = None,
    max_rounds: int | None = None,
    max_queries: int | None = None,
    seed: int | None = None,
    journal: PathLike | None = None,
    executor: Any = None,
    *,
    angles: str = "engineered",
    work_wires: Any = (),
    symmetrize_readout: bool | None = None,
    twirl: bool | None = None,
    progress: bool | Callable[[Step], Any] = False,
    price: Price | None = None,
    max_price: float | None = None,
    parameters: Any = None,
    qiskit_order: bool | None = None,
    shorten: bool | None = None,
    method: str = "auto",
    **unknown: Never,
) -> Result:
    """Estimate the expectation value of an observable in the state that a circuit prepares.

    Args:
        prep: a quantum function of no arguments, a PennyLane operator or tape, or a Cirq or Qiskit circuit.
        observable: a Hermitian PennyLane operator, a Cirq or Qiskit observable, or text such as ``"0.5 Z0 Z1 + X2"``.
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
        journal: a file that records the run. The same call resumes from it.
        executor: a ``concurrent.futures.Executor`` or a Dask client that runs each round's circuits.
        angles: ``"engineered"`` tunes angles wherever that pays; ``"chebyshev"`` never does.
        work_wires: spare wires in |0>, which make the reflections cheaper.
        symmetrize_readout: flip the measured bits in half of the shots. By default, on a backend that may be noisy.
        twirl: put random Paulis around each two-qubit gate, which turns any error into noise that fits the model.
            By default, on a backend whose noise may not be a Pauli channel.
        progress: True for a bar on standard error, or a function that is given a :class:`Step` after each round.
        price: the tariff that the run is planned for. By default the backend's own, or else queries are counted.
        max_price: the run is billed no more than this.
        parameters: values for a Cirq or Qiskit circuit's parameters: by name or symbol, or for Qiskit in order.
        qiskit_order: in a dense string such as ``"ZZII"``, wire 0 is the last letter.
        shorten: rewrite the prep in fewer gates and wires that give the same value. False sends the gates of the light
            cone as they were written. By default, on a backend that runs separate gates or a tariff that counts them.
        method: ``"elf"`` measures with layers. ``"folded"`` measures with folds, which need no reflection and so work
            at any width. ``"auto"`` takes, for each part, whichever reaches the precision at the lower price, or else
            has the lower floor. It folds only where gate noise is learned.

    Raises:
        ValueError, TypeError: for bad input, before any circuit runs.
        Interrupted: on Ctrl-C, with the estimate so far.

    >>> import pennylane as qml
    >>> round(estimate(qml.RY(1.0, 0), "Z0", backend="default.qubit", seed=0).value, 2)  # cos(1)
    0.54
    """
    refuse_unknown("estimate", unknown, {*RUN_OPTIONS, "parameters"})
    options = checked_options(**_checks.all_but(locals(), "prep", "observable", "parameters", "journal", "unknown"))
    problems = options.problems(prep, [observable], parameters)
    with open_journal(journal) as opened:
        return solve(problems, options, opened, review_of_a_call).results[0]


def estimate_many(
    prep: Any,
    observables: Iterable[Any],
    precision: float | None = 1e-3,
    *,
    journal: PathLike | None = None,
    parameters: Any = None,
    **options: Any,
) -> list[Result]:
    """Estimate several observables of one prep in shared rounds, and return a result for each, in order.

    The options are those of :func:`estimate`. The precision holds for each value, and the limits for the whole call.
    A word that several observables hold is measured once, and charged to one of them, so the results' costs add up
    to the bill.

    >>> import pennylane as qml
    >>> [round(r.value, 2) for r in estimate_many(qml.RY(1.0, 0), ["Z0", "X0"], precision=1e-4, seed=0)]
    [0.54, 0.84]
    """
    refuse_unknown("estimate_many", options, {*RUN_OPTIONS, "parameters"})
    if is_from(observables, "qiskit") and type(observables).__name__ == "PauliList":
        observables = list(observables)
    # An operator of any SDK may be iterable, over its terms or its wires.
    single = isinstance(observables, str | Mapping) or hasattr(observables, "wires") or hasattr(observables, "coeffs")
    if single or not isinstance(observables, Iterable) or hasattr(observables, "qubits"):
        raise TypeError(f"observables must be a list of observables, got {observables!r}; for one, use elf.estimate")
    checked = checked_options(precision=precision, **options)
    problems = checked.problems(prep, observables, parameters)
    with open_journal(journal) as opened:
        return solve(problems, checked, opened, review_of_a_call).results


def estimate_batch(
    problems: Iterable[Sequence[Any]],
    precision: float | Sequence[float] | None = 1e-3,
    *,
    journal: PathLike | None = None,
    **options: Any,
) -> list[Result]:
    """Estimate any values in shared rounds, and return a result for each, in order.

    A sweep or a gradient then waits in a queue about as often as one value does.

    Args:
        problems: each is ``(prep, observable)`` or ``(prep, observable, parameters)``, as for :func:`estimate`.
        precision: one for all values, or one for each.
        journal: a file that records the run. The same call resumes from it. So does one for some of its problems or
            for more, in any order, which buys only what is new or finer.
        options: those of :func:`estimate`. The limits hold for the whole call, and the results' costs add up to the
            bill.

    >>> import pennylane as qml
    >>> sweep = [(qml.RY(angle, 0), "Z0") for angle in (0.5, 1.0)]
    >>> [round(r.value, 2) for r in estimate_batch(sweep, precision=1e-4, seed=0)]
    [0.88, 0.54]
    """
    refuse_unknown("estimate_batch", options.keys() - {"parameters"}, RUN_OPTIONS)
    found, checked, precisions = checked_batch(problems, precision, options)
    with open_journal(journal) as opened:
        return solve(found, checked, opened, review_of_a_call, precisions).results


def checked_batch(
    problems: Any, precision: Any, options: dict[str, Any], check: Callable[..., Options] = checked_options
) -> tuple[list[Problem], Options, Precisions]:
    """Check the arguments of :func:`estimate_batch`."""
    if "parameters" in options:
        raise TypeError(f"parameters belong to each problem, which is {A_PROBLEM}")
    if isinstance(problems, str | Mapping) or not isinstance(problems, Iterable):
        raise TypeError(f"problems must be a list, each of which is {A_PROBLEM}; got {problems!r}")
    is_one_for_all = np.ndim(precision) == 0
    precisions = [precision] if is_one_for_all else [_checks.positive("each precision", own) for own in precision]
    checked = check(precision=precisions[0] if precisions else 1.0, **options)
    found = _problems_of(problems, checked)
    if is_one_for_all:
        return found, checked, [checked.settings.precision] * len(found)
    if len(precisions) != len(found):
        raise ValueError(
            f"precision must be one number, or one for each of the {len(found)} problems; got {len(precisions)}"
        )
    return found, checked, precisions


def _rows_of(problems: Iterable[Any]) -> Iterator[tuple[Any, Any, Any]]:
    for index, row in enumerate(problems):
        if not isinstance(row, tuple | list) or len(row) not in (2, 3):
            raise TypeError(f"each problem must be {A_PROBLEM}, but problems[{index}] is {row!r}")
        yield row[0], row[1], row[2] if len(row) == 3 else None


def _problems_of(rows: Iterable[Any], options: Options) -> list[Problem]:
    """Read each row before the next is asked for: a generator may go on to change the same circuit or parameters.

    Problems whose preps are the same object, with the same gates, measure their common words once.
    """
    stays_as_it_is = type(rows) in (list, tuple)
    flattened: dict[tuple[int, int], FlatPrep] = {}
    distinct: dict[tuple[Any, ...], FlatPrep] = {}
    problems = []
    for index, (prep, observable, parameters) in enumerate(_rows_of(rows)):
        try:
            if (key := (id(prep), id(parameters))) not in flattened or not stays_as_it_is:
                flat = FlatPrep(prep, parameters)
                flattened[key] = distinct.setdefault((id(prep), flat.labels, flat.gates), flat)
            problems.append(options.problem(flattened[key], observable))
        except (TypeError, ValueError) as error:
            error.add_note(f"This is about problems[{index}].")
            raise
    options.check_order(problems)
    return problems
