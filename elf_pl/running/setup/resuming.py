"""What a journal stores of a run's options, and whether a call may go on from it."""

import dataclasses
import hashlib
from collections.abc import Sequence
from typing import Any

from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import Journal
from elf_pl.files.journal_format import Contents
from elf_pl.files.text import FileError, PathLike
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.run.settings import Settings, checked_settings
from elf_pl.running.setup.options import Options, Precisions

_LIMITS = ("max_layers", "max_rounds", "max_queries")
_STORED = ("precision", "confidence", *_LIMITS, "angles", "seed", "max_price", "method")
_SETTINGS_OF_A_PROBLEM = {"twirl": "twirled", "symmetrize_readout": "symmetrized"}


def stored_options(each: Sequence[Settings]) -> dict[str, Any]:
    """Return the options of a batch, given the settings of each problem. Those differ in their precision alone."""
    settings, noise = each[0], each[0].noise
    stored = [noise.layer_fidelity, noise.spam_fidelity] if noise else "learn" if settings.gate_noise else "decay"
    options = {name: getattr(settings, name) for name in _STORED} | {"noise": stored, "audited": settings.audited}
    precisions = [own.precision for own in each]
    return options | {"precisions": precisions} if len(set(precisions)) > 1 else options


def stored_settings(path: PathLike, contents: Contents) -> list[Settings]:
    """Return the settings of each of a batch's problems."""
    try:
        options, noise = contents.options, contents.options["noise"]
        common = {name: options[name] for name in _STORED}
        common |= {"scheme": contents.problem["scheme"], "noise": noise if isinstance(noise, str) else Noise(*noise)}
        flags: dict[str, Any] = {field: bool(contents.problem[name]) for name, field in _SETTINGS_OF_A_PROBLEM.items()}
        flags["audited"] = bool(options["audited"])
        precisions = options.get("precisions", [options["precision"]] * len(contents.partitions))
        if len(precisions) != len(contents.partitions):
            raise ValueError("the precisions do not match the observables")
        return [dataclasses.replace(checked_settings(**common | {"precision": own}), **flags) for own in precisions]
    except (KeyError, TypeError, ValueError) as error:
        raise FileError(path, None, f"damaged options: {error!r}") from None


def digest_of(problems: Sequence[Problem]) -> str:
    digests = [problem.fingerprint() for problem in problems]
    return digests[0] if len(digests) == 1 else hashlib.sha256(" ".join(digests).encode()).hexdigest()


def identity(problems: Sequence[Problem], options: Options) -> dict[str, Any]:
    """Return all that must stay the same for counts to be added together."""
    return {
        "scheme": options.settings.scheme,
        "backend": options.backend.name,
        "symmetrize_readout": options.settings.symmetrized,
        "twirl": options.settings.twirled,
        "digest": digest_of(problems),
    }


def resumed(journal: Journal, problems: Sequence[Problem], options: Options, precisions: Precisions) -> Options:
    """Refuse a journal whose counts are of other circuits. Return the options, with its choices for the defaults."""
    contents, path = journal.contents, journal.path
    if contents is None or path is None:
        return options
    stored = stored_settings(path, contents)[0]
    kept = {field: getattr(stored, field) for field in options.defaulted}
    options = dataclasses.replace(options, settings=dataclasses.replace(options.settings, **kept))
    for name, value in identity(problems, options).items():
        if (theirs := contents.problem.get(name)) != value:
            what = "prep or observable" if name == "digest" else f"{name} ({theirs!r}, not {value!r})"
            raise FileError(path, None, f"this journal is of another problem: it has a different {what}")
    can_fold = all(partition.folded or not partition.units for partition in contents.partitions)
    if options.settings.method == "folded" and options.settings.may_fold and not can_fold:
        raise FileError(path, None, 'its run could not fold, so method="folded" needs a journal of its own')
    for partition, precision in zip(contents.partitions, precisions):
        if precision is not None and (skipped := partition.slack) > precision / 2:
            raise FileError(path, None, f"its run left out terms of size {skipped:.1e}, too much for this precision")
    return options
