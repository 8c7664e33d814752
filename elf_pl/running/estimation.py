"""The call that most users make."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import open_journal
from elf_pl.files.text import PathLike
from elf_pl.inference.model.noise import Noise
from elf_pl.inference.result import Result, Step
from elf_pl.running.loop import Loop
from elf_pl.running.options import Options, checked_options
from elf_pl.running.progress import reporter
from elf_pl.running.resuming import check_same, options_of
from elf_pl.running.task import Task


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. ``result`` is the estimate so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"the estimate so far:\n{result}")
        self.result = result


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
    options = checked_options(
        precision=precision,
        confidence=confidence,
        backend=backend,
        scheme=scheme,
        noise=noise,
        max_layers=max_layers,
        max_rounds=max_rounds,
        max_queries=max_queries,
        seed=seed,
        executor=executor,
        angles=angles,
        work_wires=work_wires,
        symmetrize_readout=symmetrize_readout,
        twirl=twirl,
        progress=progress,
    )
    return solve(Problem(prep, observable, scheme, work_wires), options, journal, keep_seed=seed is None)


def solve(problem: Problem, options: Options, path: PathLike | None = None, keep_seed: bool = False) -> Result:
    """Run a checked problem to its end. With ``keep_seed``, a journal's seed replaces that of the options."""
    with open_journal(path) as journal:
        identity = {
            "scheme": options.settings.scheme,
            "backend": options.backend.name,
            "symmetrize_readout": options.symmetrize_readout,
            "twirl": options.twirl,
            "digest": problem.fingerprint() if path else None,
        }
        if journal.contents:
            options = dataclasses.replace(options, settings=check_same(journal, identity, options.settings, keep_seed))
        task = Task(problem, options, journal.contents.partition if journal.contents else None)
        notes = task.workload.check(task.settings)
        for note in notes:
            warnings.warn(note, stacklevel=3)
        journal.begin(identity, task.partition, options_of(task.settings))
        loop = Loop([task], options, journal)
        try:
            with reporter(options.progress, task.settings) as report:
                loop.run(lambda: report(task.run.history[-1]))
        except KeyboardInterrupt:
            loop.recount()
            raise Interrupted(task.run.result()) from None
        except Exception as error:
            if path:
                error.add_note(f"The counts so far are in {path}; the same call resumes.")
            raise
    result = task.result()
    return dataclasses.replace(result, warnings=(*notes, *result.warnings))
