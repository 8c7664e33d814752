"""A figure to draw on."""

from typing import Any


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6, 3.8), **options: Any
) -> tuple[Any, Any]:
    from matplotlib import pyplot

    return pyplot.subplots(rows, columns, figsize=size, layout="constrained", **options)
