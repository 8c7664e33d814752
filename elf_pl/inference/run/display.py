"""How reports look in IPython and in notebooks."""

import html
from collections.abc import Iterable
from typing import Any

LEFT = 'style="text-align:left"'


def as_printed(report: Any, printer: Any, cycle: bool) -> None:
    """As a class's ``_repr_pretty_``, this makes IPython show it as ``print`` would."""
    printer.text(str(report))


class Preformatted(str):
    """Text whose columns line up."""

    _repr_pretty_ = as_printed

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def html_table(rows: Iterable[tuple[str, str]]) -> str:
    cells = "".join(f"<tr><th {LEFT}>{name}</th><td {LEFT}>{html.escape(text)}</td></tr>" for name, text in rows)
    return f"<table>{cells}</table>"
