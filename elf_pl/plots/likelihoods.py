"""Plots of the paper's objects: a bias, and the variance reduction factor."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from elf_pl import _checks
from elf_pl.likelihood import bias as biases
from elf_pl.likelihood.optimize import optimize_angles
from elf_pl.likelihood.priors import Gaussian, as_prior
from elf_pl.plots.figures import new_figure

_PI_TICKS = np.linspace(0, np.pi, 5), ["0", "π/4", "π/2", "3π/4", "π"]


def bias(angles: Any, prior: Any, scheme: str = "af", ax: Any = None) -> Any:
    """Draw the bias of ``angles``, and of Chebyshev angles of the same depth, over the prior.

    Args:
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).
        ax: the axes to draw on. By default, new ones.

    >>> ax = elf.plots.bias([1.2, 1.9], elf.Gaussian(1.0, 0.1))
    """
    prior, ax = as_prior(prior), ax or new_figure()[1]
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

    Args:
        layers: their number, L.
        std: of the Gaussian prior.
        scheme: ``"af"`` (ancilla-free) or ``"ab"`` (ancilla-based).
        fidelity: f, the factor by which noise shrinks the bias.
        ax: the axes to draw on. By default, new ones.

    >>> ax = elf.plots.factor(layers=1, std=0.2, points=13)
    """
    means = np.linspace(0, np.pi, _checks.whole("points", points, 2))
    found: list[Any] = []
    for seed, mean in enumerate(means):
        initial = found[-1].angles if found else None
        found.append(optimize_angles(Gaussian(mean, std), layers, scheme, fidelity, seed, restarts=32, initial=initial))
    ax = ax or new_figure()[1]
    colour = "C0" if scheme == "af" else "C3"
    ax.plot(means, [best.variance_reduction for best in found], color=colour, label=f"{scheme.upper()} ELF")
    ax.plot(means, [best.chebyshev for best in found], "--", color=colour, linewidth=1, label=f"{scheme.upper()} CLF")
    ax.set(xlabel="prior mean μ", ylabel="variance reduction factor", title=f"L = {layers}, σ = {std:g}")  # noqa: RUF001
    ax.set_xticks(*_PI_TICKS)
    ax.legend(ncols=2, fontsize="small", loc="lower center")
    return ax


def paper_figure(layers: int, stds: Sequence[float] = (0.8, 0.4, 0.2, 0.1, 0.05, 0.02)) -> Any:
    """Return a figure like the paper's: engineered (ELF) against Chebyshev (CLF) angles, a panel for each std.

    Args:
        layers: their number, L.
        stds: of the Gaussian priors.

    >>> figure = elf.plots.paper_figure(layers=1, stds=[0.4])
    """
    rows = -(-len(stds) // 3)
    figure, axes = new_figure(rows, min(len(stds), 3), (11, 0.6 + 3 * rows), squeeze=False)
    for ax, std in zip(axes.flat, stds):
        for scheme in ("af", "ab"):
            factor(layers, std, scheme, ax=ax)
        ax.get_legend().remove()
    for ax in axes.flat[len(stds) :]:
        ax.remove()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure
