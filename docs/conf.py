"""The site: the README, the manual, the tutorials with their stored outputs, and the reference."""

import logging
import re
import shutil
from pathlib import Path
from typing import Any

import latex2mathml.converter
from docutils import nodes

import elf_pl

logging.getLogger("qiskit").setLevel(logging.WARNING)  # a library of the theme turns every logger on

project, release = "elf-pl", elf_pl.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"  # the sources are read from the repository's root, so that its links hold in both places
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "tutorials/*", "plugins/*/README.md"]
html_theme, html_title, html_show_copyright = "furo", "elf-pl", False
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
myst_dmath_allow_space = myst_dmath_allow_digits = False  # a price in dollars is no formula
html_math_renderer = "mathml"
nb_execution_mode = "off"
autodoc_default_options = {"members": True}
autodoc_member_order, autodoc_typehints, autodoc_preserve_defaults = "bysource", "none", True
autodoc_inherit_docstrings = False  # those of other libraries
napoleon_use_ivar = True
add_module_names = False  # most are internal

CONTENTS = {
    "Learn": ["docs/how-it-works", "tutorials/README", "docs/first-hardware-run"],
    "Use": [
        f"docs/{page}"
        for page in (
            *("api", "results", "studies", "front-ends", "device", "command", "hardware", "backends", "folding"),
            *("patches", "zz-gates", "circuits", "amplitudes", "formats", "journal"),
        )
    ],
    "Vendors": [f"plugins/{vendor}/README" for vendor in ("braket", "google", "ibm", "ionq")],
    "Look up": [
        *(f"docs/{page}" for page in ("glossary", "reference", "benchmarks", "methods", "theory")),
        *("docs/stored-files", "docs/contributing"),
        "CHANGELOG",
    ],
}


def _hidden_contents(entries: list[str], options: str) -> str:
    return "\n```{toctree}\n:hidden:\n" + options + "\n\n" + "\n".join(entries) + "\n```\n"


def _add_contents(app: Any, name: str, source: list[str]) -> None:
    """The pages themselves stay plain Markdown, which reads well in a checkout."""
    if name == "README":
        source[0] += "".join(_hidden_contents(pages, f":caption: {part}") for part, pages in CONTENTS.items())
    elif name == "tutorials/README":
        source[0] += _hidden_contents(["[0-9]-*", "[0-9][0-9]-*"], ":glob:")
    elif name == "docs/reference":
        source[0] = source[0].replace("`make docs` fills this page from the docstrings.", "")


def _plain_bars(app: Any, kind: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """In a docstring, a bar belongs to a ket or a modulus, and is no substitution."""
    for number, line in enumerate(lines):
        if not line.lstrip().startswith(">>>"):
            pieces = re.split(r"(``.*?``)", line)
            lines[number] = "".join(own if own.startswith("``") else own.replace("|", r"\|") for own in pieces)


def _write_formula(translator: Any, node: nodes.Element) -> None:
    """Browsers show MathML by themselves. Sphinx's own way fetches MathJax, and so needs a network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(latex2mathml.converter.convert(node.astext(), display=display))
    raise nodes.SkipNode


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
    app.connect("source-read", _add_contents)
    app.connect("autodoc-process-docstring", _plain_bars)
    app.connect("build-finished", _add_index)
