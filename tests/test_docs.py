"""The examples in the README, the docs, the docstrings and the tutorials all run."""

import doctest
import importlib
import inspect
import os
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import nbformat
import numpy as np
import pennylane as qml
import pytest
from matplotlib import pyplot
from nbclient import NotebookClient

import elf_pl as elf
from elf_pl import plugin
from elf_pl.backends import registry
from elf_pl.cli import cli, main
from tests.helpers import H2_ENERGY, ROOT, covers

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "tutorials/README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES += sorted(ROOT.glob("plugins/*/README.md"))
TUTORIALS = sorted(ROOT.glob("tutorials/*.ipynb"))
SLOW_PAGES = "command.md", "first-hardware-run.md", "front-ends.md", "journal.md", "patches.md", "zz-gates.md"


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
def test_docstrings(path, tmp_path, monkeypatch):
    """They get the imports that the reference states, and none of their module's names."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    outcome = doctest.testmod(module, globs={"np": np, "qml": qml, "elf": elf, "plugin": plugin})
    pyplot.close("all")
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("namespace", [elf, elf.plots, elf.theory, elf.appendix, plugin], ids=lambda own: own.__name__)
def test_each_public_name_has_its_arguments_and_an_example(namespace):
    made_by_us, not_for_users = (elf.Circuit, elf.Job, elf.Interrupted), {"id", "unknown"}
    for thing in filter(callable, (getattr(namespace, name) for name in namespace.__all__)):
        assert ">>>" in thing.__doc__, thing
        if thing in made_by_us or (inspect.isclass(thing) and thing.__init__ is RuntimeError.__init__):
            continue
        text = thing.__doc__ + (elf.estimate.__doc__ if "options are those of" in thing.__doc__ else "")
        arguments = {name for name in inspect.signature(thing).parameters if not name.startswith("_")}
        assert arguments - not_for_users - set(re.findall(r"\w+", text)) == set(), thing


def test_the_demo(capsys):
    names = runpy.run_path(str(ROOT / "examples/demo.py"))
    assert names["result"].value == pytest.approx(H2_ENERGY, abs=5e-3)
    assert names["sampling"] > 20 * names["result"].queries and "-1.137276" in capsys.readouterr().out


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_a_tutorial_stores_no_stray_warning(path):
    """Python prints one with a path of the machine that ran the notebook."""
    outputs = [output for cell in nbformat.read(path, 4).cells for output in cell.get("outputs", ())]
    assert outputs and [output.text for output in outputs if output.get("name") == "stderr"] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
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
