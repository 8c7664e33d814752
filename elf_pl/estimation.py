"""The one loop: ask, build, run, tell."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

from elf_pl.backends.base import Backend
from elf_pl.backends.dispatch import checked_executor, dispatch
from elf_pl.backends.emulator import Emulator
from elf_pl.backends.registry import get_backend
from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import Round, open_journal
from elf_pl.files.text import PathLike
from elf_pl.inference.noise import Noise
from elf_pl.inference.result import Result, Step
from elf_pl.inference.settings import Settings, checked_settings
from elf_pl.inference.sums import start_run
from elf_pl.progress import reporter
from elf_pl.resuming import check_same, options_of, tell_round
from elf_pl.workload import Workload, partition_for


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. ``result`` is the estimate so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"the estimate so far:\n{result}")
        self.result = result


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return value


def _for_backend(settings: Settings, noise: Any, backend: Any) -> tuple[Settings, Backend]:
    """Resolve the backend, and with it ``noise="auto"``."""
    named_emulator = isinstance(backend, str) and backend == "emulator"
    device = Emulator(settings.noise) if named_emulator and settings.noise else get_backend(backend)
    if device.noiseless and noise == "auto":
        settings = dataclasses.replace(settings, noise=Noise())
    settings.check_learnable()
    return dataclasses.replace(settings, audited=not (device.noiseless and settings.noise == Noise())), device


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
) -> Result:
    """Estimate the expectation value of an observable in the state that a circuit prepares.

    Args:
        prep: a quantum function of no arguments, a PennyLane operator or tape, or a Cirq or Qiskit circuit.
        observable: a Hermitian PennyLane operator, a ``cirq.PauliSum`` or ``PauliString``, or text such as
            ``"0.5 Z0 Z1 + X2"``.
        precision: the half-width asked of the interval. None spends ``max_queries`` as well as it can.
        confidence: the probability that the interval holds the true value.
        backend: a registered name, a PennyLane device or its name, a ``cirq.Sampler``, or a :class:`Backend`.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based: one more wire, and twice the queries).
        noise: a :class:`Noise` if known, ``"learn"``, or ``"auto"``: none on a backend known to be noiseless, and
            learned on every other.
        max_layers: no circuit has more layers.
        max_rounds: the run is planned to need no more batches than this.
        max_queries: the run uses the prep or its inverse no more often than this.
        seed: fixes the plan and, on a simulator, the samples.
        journal: a file that records the run. The same call resumes from it.
        executor: a ``concurrent.futures.Executor`` or a Dask client that runs each round's circuits.
        angles: ``"engineered"`` tunes angles wherever that pays; ``"chebyshev"`` never does.
        work_wires: spare wires in |0>, which make the reflections cheaper.
        symmetrize_readout: flip the measured bits in half of the shots. By default, on a backend that may be noisy.
        twirl: put random Paulis around each two-qubit gate, which turns coherent error into noise that fits.
            By default, on a backend known to have such error.
        progress: True for a bar on standard error, or a function that is given a :class:`Step` after each round.

    Raises:
        ValueError, TypeError: for bad input, before any circuit runs.
        Interrupted: on Ctrl-C, with the estimate so far.

    >>> import pennylane as qml
    >>> round(estimate(qml.RY(1.0, 0), "Z0", backend="default.qubit", seed=0).value, 2)  # cos(1)
    0.54
    """
    settings = checked_settings(
        precision=precision,
        confidence=confidence,
        scheme=scheme,
        noise=noise,
        max_layers=max_layers,
        max_rounds=max_rounds,
        max_queries=max_queries,
        angles=angles,
        seed=seed,
    )
    executor = checked_executor(executor)
    progress = progress if callable(progress) else _flag("progress", progress)
    problem = Problem(prep, observable, scheme, work_wires)
    settings, device = _for_backend(settings, noise, backend)
    twirl = device.coherent if twirl is None else _flag("twirl", twirl)
    if twirl and device.fused:
        raise ValueError(f"twirl has no effect on the backend {backend!r}, which runs no separate gates")
    symmetrize = not device.noiseless if symmetrize_readout is None else _flag("symmetrize_readout", symmetrize_readout)

    with open_journal(journal) as log:
        identity = {"scheme": scheme, "backend": device.name, "symmetrize_readout": symmetrize, "twirl": twirl}
        identity["digest"] = problem.fingerprint() if journal else None
        if log.contents:
            settings = check_same(log, identity, settings, keep_seed=seed is None)
        partition = log.contents.partition if log.contents else partition_for(problem, settings, device)
        workload = Workload(problem, partition, device, symmetrize, twirl)
        settings = workload.fitted(settings)
        run, notes = start_run(settings, partition), workload.check(settings)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        log.begin(identity, partition, options_of(settings))

        def finish(number: int, round_: Round) -> None:
            """Run the circuits of a round that have not come back yet, and tell all."""
            waiting = [index for index in range(len(round_.jobs)) if index not in round_.counts]

            def deliver(place: int, bits: dict[int, int]) -> None:
                index = waiting[place]
                part = round_.jobs[index].part
                round_.counts[index] = workload.blueprint(part).patterns(bits)
                log.write_counts(number, index, round_.counts[index], partition.words(part))

            dispatch(device, [workload.circuit(round_.jobs[index]) for index in waiting], deliver, executor)
            tell_round(run, round_, workload.note)

        rounds = list(log.contents.rounds) if log.contents else []
        try:
            with reporter(progress, settings) as report:
                for number, round_ in enumerate(rounds):
                    finish(number, round_)
                while requests := run.ask():
                    rounds.append(Round(workload.jobs(requests, settings.rng(len(rounds), 0, 0))))
                    log.write_round(len(rounds) - 1, rounds[-1].jobs)
                    finish(len(rounds) - 1, rounds[-1])
                    report(run.history[-1])
        except KeyboardInterrupt:
            run = start_run(settings, partition)  # the interrupt may have come in the middle of an update
            for round_ in rounds:
                tell_round(run, round_, workload.note)
            raise Interrupted(run.result()) from None
        except Exception as error:
            if journal:
                error.add_note(f"The counts so far are in {journal}; the same call resumes.")
            raise
    result = run.result()
    return dataclasses.replace(result, warnings=(*notes, *result.warnings), **workload.size())
