"""Plots. Each draws on ``ax`` or on a new figure, and returns what it drew on. Matplotlib is imported on first use."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from elf_pl import _checks
from elf_pl._checks import Floats
from elf_pl.forecast.report import Forecast
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.run.result import Result
from elf_pl.likelihood import bias as biases
from elf_pl.likelihood.optimize import optimize_angles
from elf_pl.likelihood.priors import Gaussian, as_prior

__all__ = ["bias", "convergence", "factor", "paper_figure", "posterior", "summary"]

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
    ax.loglog(queries, halves[-1] * queries[-1] / queries, ":", color="0.6", label="slope 1 / queries")
    narrow_x, narrow_y = (high < 10 * low for low, high in (ax.get_xlim(), ax.get_ylim()))
    ax.tick_params(which="minor", labelbottom=narrow_x, labelleft=narrow_y, labelsize="small")
    ax.legend(frameon=False)
    return ax


def summary(result: Result, exact: float | None = None, *, forecast: Forecast | None = None) -> Any:
    """Return a figure of the :func:`convergence`, beside the posterior or, for a sum, its dearest terms' queries."""
    figure, (left, right) = _figure(1, 2, (10.5, 3.8))
    convergence(result, exact, left, forecast=forecast)
    if result.posterior is not None:
        posterior(result, right)
    else:
        terms = sorted(result.terms, key=lambda term: term.queries)[-14:]
        labels = [term.label if len(term.label) <= 36 else term.label[:32] + " ..." for term in terms]
        right.barh(range(len(terms)), [term.queries for term in terms], tick_label=labels or None)
        right.set(xlabel="queries")
        right.tick_params(axis="y", labelsize="x-small")
    figure.suptitle(str(result).splitlines()[0].split(maxsplit=1)[1].replace("+-", "±"))
    return figure
