"""Run benchmarks, store their figures, and write the tables of docs/benchmarks.md.

python -m benchmarks                       # all of them
python -m benchmarks SUITE [SECTION ...]
python -m benchmarks page                  # the page alone, from the stored figures
"""

import importlib
import pkgutil
import subprocess
import sys
import time

from benchmarks import suites, tables
from benchmarks.runs import QUICK, shared_workers

SUITES = [module.name for module in pkgutil.iter_modules(suites.__path__)]


def write_page() -> None:
    page = tables.PAGE.read_text(encoding="utf-8")
    tables.PAGE.write_text(tables.with_stored_tables(page), encoding="utf-8")


def run(suite: str, *sections: str) -> None:
    for section in tables.chosen(sections, importlib.import_module(f"benchmarks.suites.{suite}").SECTIONS):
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
        case [name, *names] if name in SUITES:
            run(name, *names)
        case _:
            sys.exit(f"{__doc__}\nThe suites are {', '.join(SUITES)}.")
