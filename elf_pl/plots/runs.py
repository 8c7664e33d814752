"""Plots of the evidence behind one value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import interpolate

from elf_pl._checks import Floats
from elf_pl.forecast.report import Forecast
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.run.result import Result, Term
from elf_pl.inference.run.signals import Signals, added_up, rescaled
from elf_pl.plots.figures import new_figure

MOST_BARS = 14
DEEPEST_DRAWN = 7  # scale of a twin


def posterior(result: Result, ax: Any = None) -> Any:
    """Draw the posterior density of theta, for a result of one P.

    Args:
        ax: the axes to draw on. By default, new ones.

    >>> ax = elf.plots.posterior(elf.estimate(qml.RY(1.0, 0), "Z0", seed=0))
    """
    if result.posterior is None:
        raise ValueError("a sum has no single posterior; use plots.summary or plots.convergence")
    ax, histogram = ax or new_figure()[1], result.posterior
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

    Args:
        result: of an estimate.
        ax: the axes to draw on. By default, new ones.

    >>> ax = elf.plots.convergence(elf.estimate(qml.RY(1.0, 0), "Z0", seed=0), exact=np.cos(1.0))
    """
    ax = ax or new_figure()[1]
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

    Args:
        exact: the true value, which is marked.
        ax: the axes to draw on. By default, new ones.

    >>> prep, device = [qml.RY(1.0, 0), qml.CNOT([0, 1])], elf.Emulator(elf.Noise(0.8, 0.9))
    >>> result = elf.estimate(prep, "Z1", 0.02, backend=device, noise="learn", method="folded", seed=0)
    >>> ax = elf.plots.extrapolation(result, exact=np.cos(1.0))
    """
    if not (terms := _folded_terms(result)):
        raise ValueError(f'there is no extrapolation, since the method was "{result.method}"; use plots.summary')
    ax, quantile = ax or new_figure(size=(6.5, 4.2))[1], normal_quantile(result.confidence)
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

    Args:
        result: of an estimate.
        exact: the true value, which is marked.
        forecast: as for :func:`convergence`.

    >>> figure = elf.plots.summary(elf.estimate(qml.RY(1.0, 0), "Z0", seed=0))
    """
    figure, (left, right) = new_figure(1, 2, (10.5, 4.2))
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
