"""Draw fringes.png for how-it-works.md. Run it from the project's root."""

import numpy as np
from matplotlib import pyplot

TRUE_THETA, SHOTS, LAYERS = 1.5, 12, (0, 1, 4)

theta = np.linspace(0, np.pi, 2000)
posterior = np.ones_like(theta)
figure, axes = pyplot.subplots(2, len(LAYERS), figsize=(9, 4), sharex=True, sharey="row", layout="constrained")
for number, (layers, (top, bottom)) in enumerate(zip(LAYERS, axes.T), 1):
    fringe = np.cos((2 * layers + 1) * theta)
    plus = round(SHOTS * (1 + np.cos((2 * layers + 1) * TRUE_THETA)) / 2)  # the likeliest count
    top.plot(theta, fringe, color="C1")
    top.axhline(2 * plus / SHOTS - 1, color="0.3", linestyle="--", linewidth=1, label=f"mean of {SHOTS} shots")
    top.set_title(f"round {number}: L = {layers}")
    before = posterior / np.trapezoid(posterior, theta)
    posterior = before * (1 + fringe) ** plus * (1 - fringe) ** (SHOTS - plus)
    bottom.fill_between(theta, before, color="0.85", label="before")
    bottom.plot(theta, posterior / np.trapezoid(posterior, theta), label="after")
    bottom.axvline(TRUE_THETA, color="0.3", linestyle=":", linewidth=1, label="true θ")
    bottom.set(xlabel="θ", xticks=[0, np.pi / 2, np.pi], xticklabels=["0", "π/2", "π"], xlim=(0, np.pi))
axes[0, 0].set_ylabel("fringe")
axes[1, 0].set_ylabel("posterior")
for ax in axes[:, 0]:
    ax.legend(frameon=False, loc="lower left" if ax is axes[0, 0] else "upper right")
figure.savefig("docs/images/fringes.png", dpi=100)
