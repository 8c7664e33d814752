"""Every benchmark and tuning script runs in its quick mode, so that none rots; and their figures reach the manual."""

import importlib
import os
import subprocess
import sys

import numpy as np
import pytest

from benchmarks import figures, tables
from benchmarks.__main__ import SUITES, show
from benchmarks.figures import Figure
from tests.helpers import ROOT

PAGE = tables.PAGE.read_text(encoding="utf-8")
TUNING = [path.stem for path in sorted(ROOT.glob("benchmarks/tuning/[a-z]*.py"))]


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env=os.environ | environment, capture_output=True, text=True
    )


@pytest.mark.slow
@pytest.mark.parametrize("suite", SUITES)
def test_a_quick_run_gives_every_table_that_the_page_shows(suite):
    done = python("-m", "benchmarks", suite, QUICK="1")
    assert done.returncode == 0, done.stderr
    printed = {block.split()[1]: block for block in done.stdout.split("## ")[1:]}
    marks = [mark for mark in tables.MARKED_TABLE.finditer(PAGE) if mark["section"].startswith(f"{suite}.")]
    # Some suites have no table on the page, so each section is held to printing rows.
    assert len(printed) == len(importlib.import_module(f"benchmarks.suites.{suite}").SECTIONS)
    assert all(" | " in block for block in printed.values())
    assert all(f"\n{mark['table']} | " in printed[mark["section"].partition(".")[2]] for mark in marks)


@pytest.mark.slow
@pytest.mark.parametrize("script", TUNING)
def test_a_quick_run_of_a_tuning_script(script):
    done = python("-m", f"benchmarks.tuning.{script}", QUICK="1")
    assert done.returncode == 0 and done.stdout, done.stderr


@pytest.mark.parametrize("suite", SUITES)
def test_the_page_names_each_section_and_its_stored_figures_can_be_shown(suite, capsys):
    sections = importlib.import_module(f"benchmarks.suites.{suite}").SECTIONS
    assert [section.__name__ for section in sections if f"`{suite} {section.__name__}`" not in PAGE] == []
    show(suite)
    assert capsys.readouterr().out.count("\n|---") >= len(sections)


def test_every_table_of_figures_on_the_page_is_the_stored_one():
    assert tables.with_stored_tables(PAGE) == PAGE
    unmarked = tables.MARKED_TABLE.sub("", PAGE)
    assert "\n|---" not in unmarked


def test_a_measured_table_replaces_that_of_the_page(tmp_path):
    def section():
        yield "costs", {"case": "a", "price": figures.mean([1.0, 2.0, 3.0]), "runs": np.int64(3)}
        yield "costs", {"case": "b", "coverage": figures.percent([True, True, True, False]).aiming(">= 93")}

    tables.store("suite.section", tables.measure(section), folder=tmp_path)
    assert tables.stored("suite.section", tmp_path)["costs"][1]["coverage"] == Figure(75, 25, "%", ">= 93")
    page = "Before\n\n<!-- suite.section: costs -->\n\n| old |\n|---|\n| 7 |\n\nAfter\n"
    table = "| case | price | runs | coverage |\n|---|---|---|---|\n| a | 2.0 ± 0.6 | 3 |  |\n| b |  |  | 75 ± 25% |\n"
    assert tables.with_stored_tables(page, tmp_path) == page.replace("| old |\n|---|\n| 7 |\n", table)
    picked = tables.with_stored_tables("<!-- suite.section: costs (1,3) -->\n", tmp_path)
    assert picked.endswith("| case | runs |\n|---|---|\n| a | 3 |\n| b |  |\n")


@pytest.mark.parametrize(
    ("statistic", "std"),
    [(figures.mean, 1), (figures.median, np.sqrt(np.pi / 2)), (figures.rms, np.sqrt(1 / 2))],
)
def test_standard_errors_agree_with_those_of_a_normal_sample(statistic, std):
    errors = [statistic(sample).error for sample in np.random.default_rng(0).normal(size=(10, 400))]
    assert np.mean(errors) == pytest.approx(std / 20, rel=0.25)


SQUARES = """
import os, pathlib
from benchmarks.runs import in_turn, parallel

def square(seed):
    if seed == 3 and os.environ["FAIL"]:
        os._exit(1)
    with pathlib.Path(__file__).with_name("log").open("a") as log:
        print(seed, file=log)
    return seed**2

if __name__ == "__main__":
    print((in_turn if os.environ["FAIL"] else parallel)(square, range(6)))
"""


def test_a_killed_benchmark_goes_on_unless_its_code_has_changed(tmp_path):
    script, log = tmp_path / "squares.py", tmp_path / "log"

    def seeds_run(fail=""):
        log.write_text("")
        done = python(str(script), FAIL=fail, KEPT_RUNS=str(tmp_path / "kept"), PYTHONPATH=str(ROOT))
        assert done.stdout == ("" if fail else "[0, 1, 4, 9, 16, 25]\n")
        return sorted(log.read_text().split())

    script.write_text(SQUARES)
    assert seeds_run(fail="1") == ["0", "1", "2"]
    assert seeds_run() == ["3", "4", "5"]
    assert seeds_run() == []
    script.write_text(SQUARES + "# changed\n")
    assert len(seeds_run()) == 6
