"""Plots of many values: against a parameter, or against two."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from elf_pl.analysis.joint import Estimate
from elf_pl.inference.run.result import Result
from elf_pl.plots.figures import new_figure

MOST_TICKS, LEGEND_ROWS = 12, 14
MARKERS = "os^vD<>P"
SERIES = "elf-pl series"  # marks the lines by which the series on some axes are counted


def _estimates(results: Any, what: str) -> list[Estimate]:
    listed = list(results.values() if isinstance(results, Mapping) else results)
    if stray := [own for own in listed if not isinstance(own, Estimate)]:
        raise TypeError(f"{what} and then the results, each a Result; got {stray[0]!r:.60}")
    return listed


def _legend_of_series(ax: Any) -> None:
    """Name each kind of line once. Several series get a legend beside the axes, which make room for it."""
    handles = {label: handle for handle, label in zip(*ax.get_legend_handles_labels())}
    if len(ax.containers) == 1:
        ax.legend(handles.values(), handles, frameon=False)
        return
    columns = -(-len(handles) // LEGEND_ROWS)
    place = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "ncols": columns}
    ax.legend(handles.values(), handles, frameon=False, fontsize="small", **place)
    if ax.figure.get_layout_engine() is None:
        ax.figure.set_layout_engine("constrained")


def series(
    xs: Any,
    results: Sequence[Estimate] | Mapping[Any, Estimate],
    exact: Any = None,
    ax: Any = None,
    *,
    label: str | None = None,
) -> Any:
    """Draw values against a parameter with their intervals, beside the raw ones and any ``exact`` ones.

    A value that did not converge is hollow. Each further series on the same ``ax`` has its own colour and marker. One
    with a ``label`` has that in the legend, and no raw values, so that many stay legible.

    Args:
        xs, results: the parameter, and a result for each of its values.

    >>> xs = [0.5, 1.0, 1.5]
    >>> results = elf.estimate_batch([(qml.RY(x, 0), "Z0") for x in xs], 0.05, seed=0)
    >>> ax = elf.plots.series(xs, results, exact=np.cos(xs))
    """
    listed, xs = _estimates(results, "series takes the xs"), np.array(list(xs))
    if len(xs) != len(listed) or (exact is not None and len(exact) != len(listed)):
        raise ValueError(f"there must be one x, and one exact value if any, for each of the {len(listed)} results")
    ax = ax or new_figure()[1]
    number = sum(line.get_gid() == SERIES for line in ax.lines)
    colour, marker = f"C{number}", MARKERS[number % len(MARKERS)]
    values = np.array([own.value for own in listed])
    ax.plot(xs, values, color=colour, linewidth=0.8, linestyle=":" if label and exact is None else "", gid=SERIES)
    if exact is not None:
        ax.plot(xs, exact, color=colour if label else "k", linewidth=0.8, label=None if label else "exact")
    raw = {index: own.raw for index, own in enumerate(listed) if isinstance(own, Result) and own.raw is not None}
    if raw and not label:
        ax.plot(xs[list(raw)], list(raw.values()), "x", color=colour if number else "0.4", label="raw")
    has_its_label = False
    for converged, fill in ((True, colour), (False, "white")):
        if chosen := [index for index, own in enumerate(listed) if bool(own.converged) is converged]:
            reach = np.abs(np.array([listed[index].interval for index in chosen]).T - values[chosen])
            name = f"mitigated, {100 * listed[chosen[0]].confidence:g}% interval" if converged else "not converged"
            name, has_its_label = label if label and not has_its_label else name, True
            style = {"fmt": marker, "color": colour, "mfc": fill, "markersize": 5, "capsize": 2, "label": name}
            ax.errorbar(xs[chosen], values[chosen], reach, **style)
    ax.set(ylabel="value")
    if np.issubdtype(xs.dtype, np.integer):
        ax.xaxis.get_major_locator().set_params(integer=True)
    _legend_of_series(ax)
    return ax


def heatmap(xs: Any, ys: Any, results: Any, ax: Any = None, *, label: str = "value") -> Any:
    """Draw a table of values in colours: ``results[i][j]`` at ``xs[i]`` and ``ys[j]``, as for times and sites.

    That is the order in which :func:`elf_pl.estimate_batch` returns lists of operators. A dot marks a value whose
    interval holds 0, and a cross one that did not converge. ``label`` names the colour bar.

    Args:
        ax: the axes to draw on. By default, new ones.

    >>> xs, words = [0.5, 1.0], ["Z0", "X0"]
    >>> results = elf.estimate_batch([(qml.RY(x, 0), words) for x in xs], 0.05, seed=0)
    >>> ax = elf.plots.heatmap(xs, words, results)
    """
    xs, ys, what = list(xs), list(ys), "heatmap takes the xs, the ys"
    rows = list(results.values() if isinstance(results, Mapping) else results)
    if len(rows) == len(xs) * len(ys) and all(isinstance(own, Estimate) for own in rows):
        rows = [rows[start : start + len(ys)] for start in range(0, len(rows), len(ys))]
    if (
        not xs
        or not ys
        or len(rows) != len(xs)
        or any(isinstance(row, Estimate) or len(row) != len(ys) for row in rows)
    ):
        raise ValueError(f"there must be a list of {len(ys)} results, one for each y, for each of the {len(xs)} xs")
    table = [_estimates(row, what) for row in rows]
    values, ax = np.array([[own.value for own in row] for row in table]), ax or new_figure(size=(6.5, 4.2))[1]
    reach = np.abs(values).max() or 1.0
    image = ax.pcolormesh(range(len(xs)), range(len(ys)), values.T, cmap="RdBu_r", vmin=-reach, vmax=reach)
    ax.figure.colorbar(image, ax=ax, label=label)
    cells = {(i, j): own for i, row in enumerate(table) for j, own in enumerate(row)}
    unclear = [cell for cell, own in cells.items() if own.converged and own.interval[0] <= 0 <= own.interval[1]]
    short = [cell for cell, own in cells.items() if not own.converged]
    for marked, marker, name in ((unclear, ".", "the interval holds 0"), (short, "x", "not converged")):
        if marked:
            ax.plot(*zip(*marked), marker, color="0.2", markersize=4, label=name)
            ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize="small")
    for axis, names in ((ax.xaxis, xs), (ax.yaxis, ys)):
        places = range(0, len(names), -(-len(names) // MOST_TICKS))
        axis.set_ticks(places, [f"{names[i]:.3g}" if isinstance(names[i], float) else str(names[i]) for i in places])
    return ax
