"""Every benchmark and tuning script runs in its quick mode, so that none rots."""

import os
import subprocess
import sys

import pytest

from tests.helpers import ROOT

SCRIPTS = [path.stem for path in sorted(ROOT.glob("benchmarks/*.py")) if "sys.argv[1:]" in path.read_text()]
SCRIPTS.remove("workloads")  # speed.py runs it


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS)
def test_a_quick_run(script):
    command, environment = [sys.executable, "-m", f"benchmarks.{script}"], os.environ | {"QUICK": "1"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout, done.stderr


def test_make_runs_them_all_and_the_page_names_each_section():
    makefile, page = (ROOT / "Makefile").read_text(), (ROOT / "docs/benchmarks.md").read_text()
    listed = next(line for line in makefile.splitlines() if line.startswith("BENCHMARKS")).split()[2:]
    assert sorted(listed) == [script for script in SCRIPTS if not script.startswith("tune")]
    for script in listed:
        source = (ROOT / f"benchmarks/{script}.py").read_text()
        for section in source.partition("sections(sys.argv[1:], ")[2].partition(")")[0].split(", "):
            assert f"`{script} {section}`" in page
