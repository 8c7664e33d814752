"""How reports look in IPython and in notebooks."""

import html
from collections.abc import Iterable
from typing import Any

LEFT = 'style="text-align:left"'


class Printed:
    """IPython shows it as ``print`` would."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


class Preformatted(Printed, str):
    """Text whose columns line up."""

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def html_table(rows: Iterable[tuple[str, str]]) -> str:
    cells = "".join(f"<tr><th {LEFT}>{name}</th><td {LEFT}>{html.escape(text)}</td></tr>" for name, text in rows)
    return f"<table>{cells}</table>"
