"""What docs/contributing.md says of the source."""

import ast
import inspect
import re
from collections import Counter

import pytest

import elf_pl as elf
from tests.helpers import ROOT

PLUGINS = "plugins/*/elf_pl_*/*.py"
PAGE = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
FOLDERS = re.findall(r"^\d+\. `(\w+)/` ", PAGE.partition("## Architecture")[2].partition("\n## ")[0], re.M)


def imported_by(folder):
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "elf_pl" / folder).rglob("*.py"))
    modules = (node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
    return {module.split(".")[1] for module in modules if module.startswith("elf_pl.")}


def test_the_page_names_every_folder():
    assert {*FOLDERS, "cli", "plots"} == {path.parent.name for path in ROOT.glob("elf_pl/*/__init__.py")}


@pytest.mark.parametrize("folder", FOLDERS)
def test_imports_point_one_way(folder):
    assert not imported_by(folder) & {*FOLDERS[FOLDERS.index(folder) + 1 :], "cli", "plots"}


def test_circuits_know_no_statistics():
    assert not imported_by("circuits") & {"inference", "likelihood"}


def test_a_forecast_has_the_defaults_of_a_run():
    of_a_run, of_a_forecast = (inspect.signature(function).parameters for function in (elf.estimate, elf.plan))
    shared = of_a_run.keys() & of_a_forecast.keys() - {"prep", "observable", "backend", "noise"}
    assert {name: of_a_forecast[name].default for name in shared} == {name: of_a_run[name].default for name in shared}


def nodes_in(pattern, kind):
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.glob(pattern))
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


def test_a_name_means_one_class():
    names = Counter(node.name for pattern in ("elf_pl/**/*.py", PLUGINS) for node in nodes_in(pattern, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_plugins_import_nothing_internal():
    modules = {node.module for node in nodes_in(PLUGINS, ast.ImportFrom)}
    modules |= {alias.name for node in nodes_in(PLUGINS, ast.Import) for alias in node.names}
    assert {module for module in modules if module.startswith("elf_pl.")} == {"elf_pl.plugin"}
