"""The examples in the README, the docs, the docstrings and the tutorials all run."""

import doctest
import importlib
import os
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import elf_pl as elf
from elf_pl.cli import cli, main
from tests.helpers import H2_ENERGY, ROOT, covers

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "tutorials/README.md", *sorted(ROOT.glob("docs/*.md"))]
SLOW_PAGES = "command.md", "first-hardware-run.md", "front-ends.md", "journal.md"


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW_PAGES)) for page in PAGES]
)
def test_page(page, tmp_path, monkeypatch):
    """A block that needs a vendor's account is fenced as ``py``, and is not run."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        for line in code.splitlines() if language == "sh" else ():
            if line.startswith("elf-pl "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
    for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.slow
def test_the_readmes_example_covers_its_exact_value():
    (code,) = re.findall(r"^```python\n(.*?)^```", (ROOT / "README.md").read_text(), re.S | re.M)
    exact, covered = 0.5 * np.cos(0.9) + np.sin(0.9), 0
    for seed in range(200):
        exec(code.replace('backend="cirq"', f"seed={seed}"), names := {})
        covered += covers(names["result"], exact)
    assert f"{exact:.6f}" in code and covered >= 178  # 95%, less four standard errors


def test_the_manual_names_every_export_and_option():
    api, command = ((ROOT / f"docs/{name}.md").read_text() for name in ("api", "command"))
    assert [name for name in elf.__all__ if not re.search(rf"`{name}\b", api)] == []
    reference = (ROOT / "docs/reference.md").read_text()
    assert [name for name in elf.__all__ if not re.search(rf"[ .]{name}$", reference, re.M)] == []
    theory = (ROOT / "docs/theory.md").read_text()
    assert [name for name in (*elf.theory.__all__, *elf.appendix.__all__) if f"{name}`" not in theory] == []
    options = {param.opts[0] for each in cli.commands.values() for param in each.params if param.opts[0][0] == "-"}
    assert [option for option in options if option not in command] == []


@pytest.mark.parametrize(
    "path", [p for p in sorted(ROOT.glob("elf_pl/**/*.py")) if ">>>" in p.read_text()], ids=lambda p: p.stem
)
def test_docstrings(path):
    outcome = doctest.testmod(importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)))
    assert outcome.attempted and not outcome.failed


def test_the_demo(capsys):
    names = runpy.run_path(str(ROOT / "examples/demo.py"))
    assert names["result"].value == pytest.approx(H2_ENERGY, abs=5e-3)
    assert names["sampling"] > 20 * names["result"].queries and "-1.137276" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda path: path.stem)
def test_tutorial(path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("MPLBACKEND")
    stored = nbformat.read(path, 4)
    for notebook in (
        stored,
        NotebookClient(nbformat.read(path, 4), timeout=900, resources={"metadata": {"path": path.parent}}).execute(),
    ):
        assert any(
            "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
        )
