"""Results as versioned JSON. ``docs/stored-files.md`` gives the format."""

import contextlib
import json
import os
import shutil
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from elf_pl import _checks
from elf_pl.files.journal_format import is_journal
from elf_pl.files.text import FileError, PathLike, UnwritableFileError, opened, refusing_damage
from elf_pl.inference.elf.model.noise import LearnedNoise, Noise
from elf_pl.inference.run.provenance import PrepSize
from elf_pl.inference.run.result import Result, Step
from elf_pl.inference.run.settings import checked_confidence
from elf_pl.inference.sources import Source, Sources
from elf_pl.likelihood.priors import Histogram

FORMAT, VERSION = "elf-pl results", 4
CELLS = ("left", "width", "mass")  # of a posterior
SIZES = ("written", "sent")  # of a provenance


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a label must be text, a number or a tuple of those; got {value!r}")


def _stored(result: Any) -> dict[str, Any]:
    if not isinstance(result, Result):
        raise TypeError(f"only a Result can be saved, or a list or a dict of them; got {result!r:.60}")
    posterior = result.posterior and {name: getattr(result.posterior, name) for name in CELLS}
    sources = result._sources and [[*source, sensitivity] for source, sensitivity in result._sources]
    return result.to_dict() | {"posterior": posterior} | ({} if sources is None else {"sources": sources})


def _row(label: Hashable, results: Any) -> dict[str, Any]:
    """A problem with a list of operators has a list of results."""
    is_a_list = isinstance(results, list | tuple)
    return {"label": label} | ({"results": list(map(_stored, results))} if is_a_list else _stored(results))


def _labelled(results: Any) -> tuple[str, list[tuple[Any, Any]]]:
    """Return the shape, and each result with its label. A pandas Series has labels, as a dict does."""
    if hasattr(results, "items"):
        return "dict", list(results.items())
    if isinstance(results, Iterable) and not isinstance(results, str):
        return "list", list(enumerate(results))
    return "one", [(None, results)]


def _text_of(results: Any) -> str:
    """Return a file's text, which is known to load."""
    shape, labelled = _labelled(results)
    rows = ",\n".join(json.dumps(_row(*pair), default=_plain) for pair in labelled)
    opening = json.dumps({"format": FORMAT, "version": VERSION, "shape": shape})[:-1]
    text = f'{opening}, "results": [\n{rows}\n]}}\n'
    try:
        _results_in(json.loads(text))
    except (TypeError, ValueError) as error:
        raise ValueError(f"these results could not be loaded again, so nothing was saved: {error}") from None
    return text


def _refuse_another_file(path: PathLike, place: Path) -> None:
    if not place.is_file():
        raise FileError(path, None, "it is not a regular file")
    if not os.access(place, os.W_OK):
        raise UnwritableFileError(path, None, "cannot be written: it is read-only")
    if not place.stat().st_size:
        return
    if is_journal(place):
        raise FileError(path, None, "it is a journal, whose counts would be lost; save to another file")
    try:
        load(place)
    except FileError:
        raise FileError(path, None, "it is not a file of results that loads, so it is kept; save to another") from None


def save(results: Result | Iterable[Any] | Mapping[Any, Any], path: PathLike) -> None:
    """Write one result, a list of them, or a dict or a pandas Series of them, as JSON that every later release reads.

    An entry may be a list of results in turn. A label is text, a number or a tuple of those.

    Only a file of results is replaced, and only once the new one is
    whole. It keeps its permissions, and a link to it stays a link.

    Args:
        path: of the file.

    >>> elf.save({"first": elf.estimate(qml.RY(1.0, 0), "Z0", seed=0)}, "results.json")
    >>> list(elf.load("results.json"))
    ['first']
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"save takes the results and then a file's path, got {path!r:.60}")
    text, place = _text_of(results), Path(os.path.realpath(path))
    if exists := place.exists():
        _refuse_another_file(path, place)
    unfinished = Path(f"{place}.{os.getpid()}.part")
    try:
        with unfinished.open("w", encoding="utf-8") as file:
            if exists:
                shutil.copymode(place, unfinished)  # before it holds anything private
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(place)
    except OSError as error:
        with contextlib.suppress(OSError):
            unfinished.unlink()
        raise UnwritableFileError(path, None, f"cannot be written: {error.strerror}") from None


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _noise(fields: dict[str, Any] | None) -> Any:
    return fields and msgspec.convert(fields, LearnedNoise if "layer_fidelity_std" in fields else Noise)


def _posterior(kind: type, cells: dict[str, Any]) -> Histogram:
    return Histogram(*(_checks.finite("a posterior", cells[name]) for name in CELLS))


def _sources(rows: Any) -> Sources | None:
    """Files before version 3 have none."""
    if rows is None:
        return None
    checked = msgspec.convert(rows, list[tuple[str, str, list[float]]])
    return Sources((Source(kind, name), _checks.finite("a sensitivity", own)) for kind, name, own in checked)


def _result(row: dict[str, Any]) -> Result:
    _, low, high = _checks.finite("a value and its interval", [row["value"], *row["interval"]])
    if low > high:
        raise ValueError("an interval is upside down")
    fields = row | {"history": [list(Step(**step)) for step in row["history"]]}
    if record := row["provenance"]:
        fields["provenance"] = record | {name: list(PrepSize(**record[name])) for name in SIZES if record[name]}
    checked_confidence(row["confidence"])
    result = msgspec.convert(fields, Result, strict=False, dec_hook=_posterior)
    terms = (replace(term, noise=_noise(own["noise"])) for term, own in zip(result.terms, row["terms"]))
    return replace(result, noise=_noise(row["noise"]), terms=tuple(terms), _sources=_sources(row.get("sources")))


def _results_in(stored: dict[str, Any]) -> Any:
    results = {
        _tuples(row["label"]): list(map(_result, row["results"])) if "results" in row else _result(row)
        for row in stored["results"]
    }
    if len(results) != len(stored["results"]):
        raise ValueError("a label is repeated")
    if _checks.one_of("shape", stored["shape"], ("one", "list", "dict")) == "one":
        (result,) = results.values()
        return result
    return results if stored["shape"] == "dict" else list(results.values())


def _json_in(path: PathLike) -> Any:
    data = opened(path)
    try:
        return json.loads(data)  # which tells the encoding by itself
    except (ValueError, RecursionError) as error:
        if data and is_journal(path):
            raise FileError(path, None, "it is a journal; read it with elf.analyze_many") from None
        raise FileError(path, getattr(error, "lineno", None), "not valid JSON") from None


def load(path: PathLike) -> Any:
    """Return what :func:`save` wrote: one result, a list, or a dict by label.

    Args:
        path: of the file.

    >>> result = elf.estimate(qml.RY(1.0, 0), "Z0", seed=0)
    >>> elf.save(result, "result.json")
    >>> elf.load("result.json") == result
    True
    """
    stored = _json_in(path)
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise FileError(path, None, "not a file of elf.save. For a circuit, use elf.load_circuit")
    if (version := stored.get("version")) not in range(1, VERSION + 1):
        is_newer = isinstance(version, int) and version > VERSION
        cause = f"format version {version} needs a newer elf-pl" if is_newer else f"damaged: the version is {version!r}"
        raise FileError(path, None, cause)
    with refusing_damage(path, None):
        return _results_in(stored)
