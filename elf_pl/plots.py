"""Plots. Each draws on ``ax`` or on a new figure, and returns what it drew on. Matplotlib is imported on first use."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import interpolate

from elf_pl import _checks
from elf_pl._checks import Floats
from elf_pl.analysis.joint import Estimate
from elf_pl.forecast.report import Forecast
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.run.result import Result, Term
from elf_pl.inference.run.signals import Signals, added_up, rescaled
from elf_pl.likelihood import bias as biases
from elf_pl.likelihood.optimize import optimize_angles
from elf_pl.likelihood.priors import Gaussian, as_prior

__all__ = [
    "bias",
    "convergence",
    "extrapolation",
    "factor",
    "heatmap",
    "paper_figure",
    "posterior",
    "series",
    "summary",
]

MOST_BARS = 14
MOST_TICKS, LEGEND_ROWS = 12, 14
MARKERS = "os^vD<>P"
SERIES = "elf-pl series"  # marks the lines by which the series on some axes are counted
DEEPEST_DRAWN = 7  # scale of a twin
_PI_TICKS = np.linspace(0, np.pi, 5), ["0", "π/4", "π/2", "3π/4", "π"]


def _figure(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6, 3.8), **options: Any) -> tuple[Any, Any]:
    from matplotlib import pyplot

    return pyplot.subplots(rows, columns, figsize=size, layout="constrained", **options)


def bias(angles: Any, prior: Any, scheme: str = "af", ax: Any = None) -> Any:
    """Draw the bias of ``angles``, and of Chebyshev angles of the same depth, over the prior."""
    prior, ax = as_prior(prior), ax or _figure()[1]
    layers = len(biases.checked_angles(angles, scheme)) // 2
    reach = max(4 * prior.std, min(np.pi / biases.degree(layers, scheme), 12 * prior.std))
    edges = np.linspace(prior.mean - reach, prior.mean + reach, 801)
    theta, mass = (edges[1:] + edges[:-1]) / 2, np.diff(prior.cdf(edges))
    ax.fill_between(theta, -1, 2 * mass / mass.max() - 1, color="0.88", label="prior (scaled)")
    ax.plot(theta, biases.chebyshev_bias(theta, layers, scheme), "--", color="C1", label="Chebyshev")
    ax.plot(theta, biases.bias(theta, angles, scheme), color="C0", label="engineered")
    ax.set(xlabel="θ", ylabel="bias", title=f"{scheme.upper()}, L = {layers}", ylim=(-1.05, 1.35))
    ax.legend(ncols=3, loc="upper center", frameon=False)
    return ax


def factor(
    layers: int, std: float, scheme: str = "af", fidelity: float = 1.0, ax: Any = None, *, points: int = 211
) -> Any:
    """Draw the variance reduction factor against the mean of a Gaussian prior, for the best and Chebyshev angles.

    The default ``points`` fall on every dead spot up to L = 3.
    """
    means = np.linspace(0, np.pi, _checks.whole("points", points, 2))
    found: list[Any] = []
    for seed, mean in enumerate(means):
        initial = found[-1].angles if found else None
        found.append(optimize_angles(Gaussian(mean, std), layers, scheme, fidelity, seed, restarts=32, initial=initial))
    ax = ax or _figure()[1]
    colour = "C0" if scheme == "af" else "C3"
    ax.plot(means, [best.variance_reduction for best in found], color=colour, label=f"{scheme.upper()} ELF")
    ax.plot(means, [best.chebyshev for best in found], "--", color=colour, linewidth=1, label=f"{scheme.upper()} CLF")
    ax.set(xlabel="prior mean μ", ylabel="variance reduction factor", title=f"L = {layers}, σ = {std:g}")  # noqa: RUF001
    ax.set_xticks(*_PI_TICKS)
    ax.legend(ncols=2, fontsize="small", loc="lower center")
    return ax


def paper_figure(layers: int, stds: Sequence[float] = (0.8, 0.4, 0.2, 0.1, 0.05, 0.02)) -> Any:
    """Return a figure like the paper's: engineered (ELF) against Chebyshev (CLF) angles, a panel for each std."""
    rows = -(-len(stds) // 3)
    figure, axes = _figure(rows, min(len(stds), 3), (11, 0.6 + 3 * rows), squeeze=False)
    for ax, std in zip(axes.flat, stds):
        for scheme in ("af", "ab"):
            factor(layers, std, scheme, ax=ax)
        ax.get_legend().remove()
    for ax in axes.flat[len(stds) :]:
        ax.remove()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def posterior(result: Result, ax: Any = None) -> Any:
    """Draw the posterior density of theta, for a result of one P."""
    if result.posterior is None:
        raise ValueError("a sum has no single posterior; use plots.summary or plots.convergence")
    ax, histogram = ax or _figure()[1], result.posterior
    low, high = np.arccos(np.clip(result.terms[0].interval[::-1], -1, 1))
    edges = np.linspace(max(2 * low - high, 0), min(2 * high - low, np.pi), 600)
    theta = (edges[1:] + edges[:-1]) / 2
    density = np.interp(theta, histogram.left + histogram.width / 2, histogram.mass / histogram.width)
    ax.plot(theta, density, label="posterior")
    inside = (low <= theta) & (theta <= high)
    ax.fill_between(theta, density, where=inside, alpha=0.25, label=f"{100 * result.confidence:g}% interval")
    ax.set(xlabel="θ = arccos ⟨P⟩", ylabel="density", ylim=(0, None))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=5)
    ax.legend(frameon=False)
    return ax


def _sampling_half_widths(result: Result, forecast: Forecast | None, queries: Floats) -> Floats | None:
    """Return what plain sampling gives on a device with no noise, or None if the variance of a shot is not known."""
    if forecast is not None:
        return (forecast.precision or forecast.half_width) * np.sqrt(forecast.sampling_queries / queries)
    if result.posterior is None:
        return None
    (term,) = result.terms
    shot_noise = normal_quantile(result.confidence) * np.sqrt((1 - term.value**2) / queries)
    unseen = -np.log(1 - result.confidence) / queries  # at +-1, what an outcome that never came leaves open
    return abs(term.coefficient) * np.maximum(shot_noise, unseen)


def convergence(result: Result, exact: float | None = None, ax: Any = None, *, forecast: Forecast | None = None) -> Any:
    """Draw the interval's half-width against the queries spent, and the error if ``exact`` is given.

    The half-width of plain sampling, without the bias of noise, is drawn beside it for one P. For a sum it depends on
    how the terms vary together, so it is drawn only from a ``forecast`` of the same problem by :func:`elf_pl.plan`.
    """
    ax = ax or _figure()[1]
    ax.set(xlabel="queries", ylabel="error")
    steps = [step for step in result.history if step.queries]
    if not steps:
        ax.text(0.5, 0.5, "no circuits were run", ha="center", transform=ax.transAxes)
        return ax
    queries, halves = np.array([(step.queries, (step.interval[1] - step.interval[0]) / 2) for step in steps]).T
    ax.loglog(queries, halves, "o-", markersize=4, label="half-width")
    if exact is not None:
        ax.loglog(queries, [abs(step.value - exact) for step in steps], "x", label="actual error")
    if (sampling := _sampling_half_widths(result, forecast, queries)) is not None:
        ax.loglog(queries, sampling, "--", color="0.3", label="plain sampling, with no noise")
    if result.method == "elf":
        ax.loglog(queries, halves[-1] * queries[-1] / queries, ":", color="0.6", label="slope 1 / queries")
    narrow_x, narrow_y = (high < 10 * low for low, high in (ax.get_xlim(), ax.get_ylim()))
    ax.tick_params(which="minor", labelbottom=narrow_x, labelleft=narrow_y, labelsize="small")
    ax.legend(frameon=False)
    return ax


def _folded_terms(result: Result) -> list[Term]:
    return [term for term in result.terms if term.fit and term.signals]


def _draw_band(ax: Any, band: Signals, last_scale: float, quantile: float) -> None:
    scales, means, stds = np.array(band).T
    fine = np.linspace(0, last_scale, 200)
    middle, std = (interpolate.PchipInterpolator(scales, column)(fine) for column in (means, stds))
    ax.fill_between(fine, middle - quantile * std, middle + quantile * std, color="C0", alpha=0.2, linewidth=0)
    ax.plot(fine, middle, color="C0", linewidth=1, label="fit")


def _draw_twin(ax: Any, twin: Signals, quantile: float) -> Any:
    """Draw it on an axis of its own, beside the decay that it would show if folds added just what they should."""
    scales, kept, stds = np.array([row for row in twin if row.at <= DEEPEST_DRAWN]).T
    own = ax.twinx()
    own.errorbar(scales, kept, quantile * stds, fmt="^", color="C2", markersize=5, label="twin")
    fine = np.linspace(0, scales.max(), 50)
    if kept[0] > 0:
        own.plot(fine, kept[0] ** (fine / scales[0]), ":", color="C2", label="twin, at a gain of 1")
    own.set(ylim=(min(0, kept.min()), 1.02))
    own.set_ylabel("share of the twin's signal", color="C2")
    own.tick_params(axis="y", colors="C2")
    return own


def extrapolation(result: Result, exact: float | None = None, ax: Any = None) -> Any:
    """Draw a folded result's signals against the scale of the noise, with the fitted band, the value and the twin.

    Bars and band are at the result's confidence. If the terms of a sum share too few scales, the dearest is drawn.
    """
    if not (terms := _folded_terms(result)):
        raise ValueError(f'there is no extrapolation, since the method was "{result.method}"; use plots.summary')
    ax, quantile = ax or _figure(size=(6.5, 4.2))[1], normal_quantile(result.confidence)
    dearest = max(terms, key=lambda term: term.queries)
    bands = [rescaled(term.fit.band, term.coefficient) for term in terms if term.fit]
    shown: Result | Term = result
    if result.method == "mixed" or len(result.signals) < min(len(dearest.signals), 2):
        assert dearest.fit
        shown, band, exact = dearest, dearest.fit.band, None
        ax.set_title(f"the dearest term: {_shortened(dearest.label)}", fontsize="medium")
    else:
        without_offset = added_up([rescaled(term.signals, term.coefficient) for term in terms], 0.0)
        band = added_up(bands, result.signals[0].mean - without_offset[0].mean)
    scales, means, stds = np.array(shown.signals).T
    if band:
        _draw_band(ax, band, scales.max(), quantile)
    ax.errorbar(scales, means, quantile * stds, fmt="o", color="C0", markersize=4, label="signals")
    reach = np.abs(np.subtract(shown.interval, shown.value))[:, None]
    ax.errorbar([0], [shown.value], reach, fmt="s", color="C3", markersize=5, capsize=3, label="value")
    if shown is result and result.raw is not None:
        ax.plot([1], [result.raw], "x", color="0.4", label="raw")
    if exact is not None:
        ax.axhline(exact, color="k", linewidth=0.8, linestyle="--", label="exact")
    ax.set(xlabel="scale of the noise", ylabel="mean")
    handles = ax.get_legend_handles_labels()[0]
    if dearest.fit and any(row.at <= DEEPEST_DRAWN for row in dearest.fit.twin):
        handles += _draw_twin(ax, dearest.fit.twin, quantile).get_legend_handles_labels()[0]
    ax.legend(
        handles=handles, ncols=4, loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False, fontsize="small"
    )
    return ax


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
    """
    listed, xs = _estimates(results, "series takes the xs"), np.array(list(xs))
    if len(xs) != len(listed) or (exact is not None and len(exact) != len(listed)):
        raise ValueError(f"there must be one x, and one exact value if any, for each of the {len(listed)} results")
    ax = ax or _figure()[1]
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
    values, ax = np.array([[own.value for own in row] for row in table]), ax or _figure(size=(6.5, 4.2))[1]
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


def _shortened(label: str) -> str:
    return label if len(label) <= 36 else label[:32] + " ..."


def _bars(ax: Any, lengths: Mapping[str, float], name: str) -> None:
    longest = sorted(lengths, key=lengths.__getitem__)[-MOST_BARS:]
    ax.barh(range(len(longest)), [lengths[own] for own in longest], tick_label=list(map(_shortened, longest)) or None)
    ax.set(xlabel=name)
    ax.locator_params(axis="x", nbins=5)
    ax.tick_params(axis="y", labelsize="small" if len(longest) < MOST_BARS / 2 else "x-small")


def summary(result: Result, exact: float | None = None, *, forecast: Forecast | None = None) -> Any:
    """Return a figure that fits the method.

    A folded value has its :func:`extrapolation`, beside its standard error by source. Any other has its
    :func:`convergence`, beside the posterior or, for a sum, its dearest terms' queries.
    """
    figure, (left, right) = _figure(1, 2, (10.5, 4.2))
    if result.method != "mixed" and _folded_terms(result):
        extrapolation(result, exact, left)
        _bars(right, result.errors, "standard error")
    else:
        convergence(result, exact, left, forecast=forecast)
        if result.posterior is not None:
            posterior(result, right)
        else:
            _bars(right, {term.label: term.queries for term in result.terms}, "queries")
    figure.suptitle(str(result).splitlines()[0].split(maxsplit=1)[1].replace("+-", "±"))
    return figure
