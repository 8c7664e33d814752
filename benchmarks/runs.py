"""Running a benchmark seed by seed. Each finished run is kept outside git, so an interrupted benchmark goes on.

A kept run is used again only while the code that made it is the same: the package, the plugins, the test beds, and the
module of the function that was run. Delete ``build/benchmarks`` to measure the same code anew.
"""

import hashlib
import inspect
import itertools
import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).parents[1]
KEPT = Path(os.environ.get("KEPT_RUNS") or ROOT / "build/benchmarks")
CODE = ("constraints.txt", "elf_pl/**/*.py", "elf_pl/**/*.json", "plugins/*/elf_pl_*/*.py", "benchmarks/testbeds/*.py")
QUICK = bool(os.environ.get("QUICK"))  # every section runs, at sizes that say nothing, and writes no file
QUICK_RUNS = 2

Item = TypeVar("Item")

_open_pools: list[ProcessPoolExecutor] = []


def at_most(count: int) -> int:
    """Return a size: in a quick run, a tiny one."""
    return min(count, QUICK_RUNS) if QUICK else count


def few(cases: Iterable[Item]) -> list[Item]:
    """Return the cases of a sweep: in a quick run, the first alone."""
    return list(cases)[:1] if QUICK else list(cases)


@cache
def _digest_of_the_code(module: str) -> str:
    paths = [Path(module), *(path for pattern in CODE for path in sorted(ROOT.glob(pattern)))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


def _places(function: Callable[..., Any], rows: list[tuple[Any, ...]]) -> list[Path]:
    """Return the file that keeps each run."""
    plain = function.func if isinstance(function, partial) else function
    folder = KEPT / _digest_of_the_code(inspect.getfile(plain))
    folder.mkdir(parents=True, exist_ok=True)
    return [folder / hashlib.sha256(pickle.dumps((function, row))).hexdigest() for row in rows]


def _run_and_keep(function: Callable[..., Any], row: tuple[Any, ...], place: Path) -> None:
    unfinished = place.with_suffix(f".{os.getpid()}")
    unfinished.write_bytes(pickle.dumps(function(*row)))
    unfinished.replace(place)


def _kept(mapper: Callable[..., Iterable[None]], function: Callable[..., Item], columns: Any) -> list[Item]:
    if QUICK:
        return list(itertools.islice(map(function, *columns), QUICK_RUNS))
    rows = list(zip(*columns))
    places = _places(function, rows)
    missing = {place: row for place, row in zip(places, rows) if not place.exists()}
    list(mapper(partial(_run_and_keep, function), missing.values(), missing.keys()))
    return [pickle.loads(place.read_bytes()) for place in places]


@contextmanager
def shared_workers() -> Iterator[None]:
    """Let the calls of ``parallel`` within share their processes, which take seconds to load the compiled code.

    The processes are forked by the first call, and see no later change to this one.
    """
    with ProcessPoolExecutor() as pool:
        _open_pools.append(pool)
        try:
            yield
        finally:
            _open_pools.pop()


def parallel(function: Callable[..., Item], *columns: Iterable[Any]) -> list[Item]:
    """Map a function over the runs, on all cores. A quick run takes the first few, in this process."""
    with nullcontext() if _open_pools else shared_workers():
        return _kept(_open_pools[-1].map, function, columns)


def in_turn(function: Callable[..., Item], *columns: Iterable[Any]) -> list[Item]:
    """Map a function over the runs, one at a time and in this process, as timings need."""
    return _kept(map, function, columns)
