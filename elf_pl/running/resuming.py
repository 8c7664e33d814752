"""Taking a run up from its journal, with a backend or without."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from elf_pl.files.journal import Journal, Round, read_journal
from elf_pl.files.text import FileError, PathLike
from elf_pl.inference.experiment import Design
from elf_pl.inference.model.noise import Noise
from elf_pl.inference.result import Result
from elf_pl.inference.run import Run
from elf_pl.inference.settings import Settings, checked_confidence, checked_noise, checked_settings
from elf_pl.inference.sums.sum_run import start_run

_STORED = ("precision", "confidence", "max_layers", "max_rounds", "max_queries", "angles", "seed")


def options_of(settings: Settings) -> dict[str, Any]:
    """Return the settings as a journal stores them."""
    noise = settings.noise
    stored = "learn" if noise is None else [noise.layer_fidelity, noise.spam_fidelity]
    return {name: getattr(settings, name) for name in _STORED} | {"noise": stored, "audited": settings.audited}


def check_same(journal: Journal, identity: dict[str, Any], settings: Settings, keep_seed: bool) -> Settings:
    """Refuse a journal whose counts are of other circuits. Return the settings to go on with."""
    contents, path = journal.contents, journal.path
    assert contents is not None and path is not None
    for name, value in identity.items():
        if (stored := contents.problem.get(name)) != value:
            what = "prep or observable" if name == "digest" else f"{name} ({stored!r}, not {value!r})"
            raise FileError(path, None, f"this journal is of another problem: it has a different {what}")
    skipped = contents.partition.slack
    if settings.precision is not None and skipped > settings.precision / 2:
        raise FileError(path, None, f"its run left out terms of size {skipped:.1e}, too much for this precision")
    return dataclasses.replace(settings, seed=contents.options["seed"]) if keep_seed else settings


def tell_round(runs: Sequence[Run], round_: Round) -> None:
    """Tell a round's counts in the order of its circuits, however they arrived."""
    for index, patterns in sorted(round_.counts.items()):
        planned = round_.circuits[index]
        run = runs[planned.task]
        run.tell(planned.part, Design(run.settings.scheme, planned.layers, planned.tail), patterns)
    for run in runs:
        run.close_round()


def analyze(journal: PathLike, *, noise: Noise | str | None = None, confidence: float | None = None) -> Result:
    """Analyse a journal's counts again, with no backend. The file is only read.

    Args:
        journal: written by :func:`elf_pl.estimate`; the run need not have finished.
        noise: a :class:`Noise` or ``"learn"``, in place of the run's.
        confidence: in place of the run's.
    """
    contents = read_journal(journal)
    if contents is None:
        raise FileError(journal, None, "the journal holds no run")
    try:
        stored = contents.options["noise"]
        settings = checked_settings(
            scheme=contents.problem["scheme"],
            noise=stored if stored == "learn" else Noise(*stored),
            **{name: contents.options[name] for name in _STORED},
        )
        settings = dataclasses.replace(settings, audited=bool(contents.options["audited"]))
    except (KeyError, TypeError, ValueError) as error:
        raise FileError(journal, None, f"damaged options: {error!r}") from None
    if noise is not None:
        settings = dataclasses.replace(settings, noise=checked_noise(noise), audited=True)
    if confidence is not None:
        settings = dataclasses.replace(settings, confidence=checked_confidence(confidence))
    run = start_run(settings, contents.partition)
    for round_ in contents.rounds:
        tell_round([run], round_)
    run.end("the journal's counts end here")
    return run.result()
