"""The search for the angles with the largest variance reduction factor."""

import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from elf_pl import _checks
from elf_pl._checks import Floats
from elf_pl.likelihood import kernel
from elf_pl.likelihood.bias import chebyshev_angles, checked_angles, degree, plain
from elf_pl.likelihood.priors import as_prior
from elf_pl.likelihood.variance import Rule, factor, rule_for

MOST_RESTARTS = 256  # finds the best known optimum up to L = 10; fewer are quicker and miss more
WORK = 40_000  # restarts * L**2 by default, so that deep circuits return in seconds


@dataclass(frozen=True, eq=False)
class OptimizedAngles:
    """The best ``angles`` found, in (-pi, pi], their ``variance_reduction``, and that of ``chebyshev`` angles.

    >>> best = elf.optimize_angles(elf.Gaussian(1.0, 0.1), layers=1, seed=0)
    >>> len(best.angles), best.variance_reduction > best.chebyshev
    (2, True)
    """

    angles: Floats
    variance_reduction: float
    chebyshev: float


def wrapped(angles: Floats) -> Floats:
    """Return the same angles in (-pi, pi]."""
    turned = np.pi - (np.pi - angles) % (2 * np.pi)
    return np.where(turned <= -np.pi, np.pi, turned)


def starts(layers: int, count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield starting angles. Chebyshev angles are stationary, so starts lie near them and never on them."""
    for index in range(count):
        spread = (0.1, 0.3, 0.6, 1.5)[index % 4] * min(1.0, 3 / np.sqrt(layers))
        angles = np.pi / 2 + rng.normal(0, spread, 2 * layers)
        if index % 8 == 4:  # one idle layer leaves the depth below, whose dead spots lie elsewhere
            angles[-2:] -= np.pi / 2
        elif index % 8 == 3:
            angles = rng.uniform(0, np.pi, 2 * layers)
        yield angles


def search(
    rule: Rule, scheme: str, fidelity: float, origins: Iterable[Floats], steps: int, lead: int = 0
) -> tuple[float, Floats]:
    """Climb from each origin in compiled code, and return the best factor with its angles."""
    rows = kernel.frame(rule.nodes, lead)
    peaks = (kernel.maximise(rows, rule.weights, rule.tilts, x, scheme == "ab", fidelity, steps) for x in origins)
    return max(peaks, key=lambda peak: peak[0])


def _polish(cost: Callable[[Any], Any], angles: Floats, steps: int) -> Floats:
    import pennylane as qml
    from scipy.optimize import minimize

    gradient = qml.grad(cost, argnums=0)
    return minimize(cost, angles, jac=gradient, method="L-BFGS-B", options={"maxiter": steps, "ftol": 1e-12}).x


def _descend(optimizer: Any, cost: Callable[[Any], Any], start: Floats, steps: int) -> Floats:
    import pennylane as qml

    optimizer = copy.deepcopy(optimizer)  # momentum must not leak from one start into the next
    angles = qml.numpy.array(start, requires_grad=True)
    visited = [start]
    for _ in range(steps):
        angles = optimizer.step(cost, angles)
        visited.append(plain(angles))
    return min(visited, key=cost)


def optimize_angles(
    prior: Any,
    layers: int,
    scheme: str = "af",
    fidelity: float = 1.0,
    seed: int | None = None,
    *,
    restarts: int | None = None,
    initial: Any = None,
    optimizer: Any = None,
    steps: int = 300,
) -> OptimizedAngles:
    """Find the angles that minimise the expected posterior variance. Never worse than Chebyshev angles.

    Compiled L-BFGS climbs from many starts, and the best peak is finished with ``qml.grad``.

    Args:
        prior: what is known of theta.
        layers: L.
        scheme: ``"af"`` or ``"ab"``.
        fidelity: f, the factor by which noise shrinks the bias.
        seed: fixes the random starts.
        restarts: the number of random starts. By default 256, fewer past L = 12, and 4 with an ``optimizer``.
        initial: a warm start of 2L angles, or several as rows.
        optimizer: a PennyLane optimiser to climb with in place of L-BFGS. It minimises -V / q^2.
        steps: the most steps from each start.

    >>> dead_spot = elf.Gaussian(np.pi / 3, 0.1)  # where one Chebyshev layer learns nothing
    >>> best = elf.optimize_angles(dead_spot, layers=1, seed=0)
    >>> round(best.chebyshev, 6), best.variance_reduction > 1
    (0.0, True)
    """
    prior, layers = as_prior(prior), _checks.whole("layers", layers)
    fidelity, steps = _checks.fraction("fidelity", fidelity), _checks.whole("steps", steps, 1)
    chebyshev = checked_angles(chebyshev_angles(layers), scheme)
    rng = np.random.default_rng(None if seed is None else _checks.whole("seed", seed))
    warm = [] if initial is None else [plain(row) for row in np.atleast_2d(_checks.finite("initial", initial))]
    if any(row.size != 2 * layers for row in warm):
        raise ValueError(f"initial must hold {2 * layers} angles for {layers} layers, got shape {np.shape(initial)}")
    if optimizer is not None and not hasattr(optimizer, "step"):
        raise TypeError(f"optimizer must be a PennyLane optimiser such as qml.AdamOptimizer(), got {optimizer!r}")
    if restarts is None:
        restarts = 4 if optimizer else min(MOST_RESTARTS, 8 + WORK // max(layers, 1) ** 2)
    restarts = _checks.whole("restarts", restarts, 0 if warm else 1)
    q = degree(layers, scheme)
    rule = rule_for(prior, q)

    def cost(angles: Any) -> Any:
        return -factor(angles, rule, scheme, fidelity) / q**2

    found = []
    if layers and optimizer:
        found = [_descend(optimizer, cost, x, steps) for x in (*warm, *starts(layers, restarts, rng))]
    elif layers:
        _, peak = search(rule, scheme, fidelity, (*warm, *starts(layers, restarts, rng)), steps)
        found = [peak, _polish(cost, peak, steps)]
    best = min([chebyshev, *map(wrapped, found)], key=cost)
    if cost(best) > cost(chebyshev) * (1 + 1e-12):  # a tie goes to the angles with a closed form
        best = chebyshev
    return OptimizedAngles(best, factor(best, rule, scheme, fidelity), factor(chebyshev, rule, scheme, fidelity))
