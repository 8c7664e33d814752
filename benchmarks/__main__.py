"""Run benchmarks, store their figures, and write the tables of docs/benchmarks.md.

python -m benchmarks                       # all of them
python -m benchmarks SUITE [SECTION ...]
python -m benchmarks page                  # the page alone, from the stored figures
python -m benchmarks show SUITE SECTION    # print its stored figures, and how they are measured
"""

import importlib
import inspect
import pkgutil
import subprocess
import sys
import time
from collections.abc import Sequence

from benchmarks import suites, tables
from benchmarks.runs import QUICK, shared_workers

SUITES = [module.name for module in pkgutil.iter_modules(suites.__path__)]


def write_page() -> None:
    page = tables.PAGE.read_text(encoding="utf-8")
    tables.PAGE.write_text(tables.with_stored_tables(page), encoding="utf-8")


def _sections(suite: str, names: Sequence[str]) -> list[tables.Section]:
    return tables.chosen(names, importlib.import_module(f"benchmarks.suites.{suite}").SECTIONS)


def show(suite: str, *sections: str) -> None:
    for section in _sections(suite, sections):
        print(f"## {suite} {section.__name__}\n\n{inspect.getdoc(section) or 'See docs/benchmarks.md.'}\n")
        for name, rows in tables.stored(f"{suite}.{section.__name__}").items():
            print(f"{name}\n\n{tables.markdown(rows)}")


def run(suite: str, *sections: str) -> None:
    for section in _sections(suite, sections):
        start = time.monotonic()
        with shared_workers():
            measured = tables.measure(section)
        if not QUICK:
            tables.store(f"{suite}.{section.__name__}", measured, (time.monotonic() - start) / 60)
            write_page()


def run_all() -> None:
    """Each suite has a process of its own, so that none inherits another's memory or servers, or its failure."""
    start = time.monotonic()
    failed = [name for name in SUITES if subprocess.run([sys.executable, "-m", "benchmarks", name]).returncode]
    print(f"all suites took {(time.monotonic() - start) / 60:.0f} minutes")
    if failed:
        sys.exit(f"these failed: {', '.join(failed)}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case []:
            run_all()
        case ["page"]:
            write_page()
        case ["show", name, *names] if name in SUITES:
            show(name, *names)
        case [name, *names] if name in SUITES:
            run(name, *names)
        case _:
            sys.exit(f"{__doc__}\nThe suites are {', '.join(SUITES)}.")
