"""What docs/contributing.md says of the source."""

import ast
import inspect
import re

import pytest

import elf_pl as elf
from tests.helpers import ROOT

PAGE = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
FOLDERS = re.findall(r"^\| `(\w+)/` \|", PAGE.partition("## Architecture")[2].partition("\n## ")[0], re.M)


def imported_by(folder):
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "elf_pl" / folder).rglob("*.py"))
    modules = (node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
    return {module.split(".")[1] for module in modules if module.startswith("elf_pl.")}


def test_the_page_names_every_folder():
    assert {*FOLDERS, "cli"} == {path.parent.name for path in ROOT.glob("elf_pl/*/__init__.py")}


@pytest.mark.parametrize("folder", FOLDERS)
def test_imports_point_one_way(folder):
    assert not imported_by(folder) & {*FOLDERS[FOLDERS.index(folder) + 1 :], "cli", "plots"}


def test_circuits_know_no_statistics():
    assert not imported_by("circuits") & {"inference", "likelihood"}


def test_a_forecast_has_the_defaults_of_a_run():
    of_a_run, of_a_forecast = (inspect.signature(function).parameters for function in (elf.estimate, elf.plan))
    shared = of_a_run.keys() & of_a_forecast.keys() - {"prep", "observable", "backend", "noise"}
    assert {name: of_a_forecast[name].default for name in shared} == {name: of_a_run[name].default for name in shared}
