"""What a precision costs, and how to spread the way there over the rounds."""

import math
from typing import NamedTuple

from elf_pl.inference.tuning import TUNING
from elf_pl.likelihood.bias import degree

DEEPEST = 10**9  # layers; past this the rounding of an angle shows in the bias
FINEST = 1e-9  # the relative precision that this depth reaches


class CostModel(NamedTuple):
    """Queries to reach a standard deviation s of theta: ``climb / s + 1 / (rate * s**2)``."""

    climb: float
    rate: float  # Fisher information a query at the best depth
    layers: int  # that depth

    def queries(self, std: float) -> float:
        return self.climb / std + 1 / (self.rate * std**2)

    def std(self, queries: float) -> float:
        return (self.climb + math.sqrt(self.climb**2 + 4 * queries / self.rate)) / (2 * queries)


def cost_model(scheme: str, layer_fidelity: float, spam_fidelity: float, max_layers: int | None) -> CostModel:
    """Model the cost at the depth that maximises f^2 q^2 / (2L + 1)."""
    least, most = int(scheme == "ab"), DEEPEST if max_layers is None else min(max_layers, DEEPEST)
    near = int(min(most, 0.5 / max(-math.log(layer_fidelity), 1e-12)))
    rate, layers = max(
        ((spam_fidelity * layer_fidelity**depth * degree(depth, scheme)) ** 2 / (2 * depth + 1), depth)
        for depth in range(max(near - 1, least), min(near + 1, most) + 1)
    )
    return CostModel(TUNING.climb * (1 if scheme == "af" else 2) / spam_fidelity**4, max(rate, 1e-12), layers)


def stride(distance: float, rounds_left: int | None) -> float:
    """Return by how much the next round should lower log(std), with ``distance`` still to go.

    Early rounds are cheap, so they take long strides and leave short ones for the rounds that cost. Short strides
    waste least, since each round can use what the last one found.
    """
    distance = max(distance, 0.0)
    lean = TUNING.lean
    if rounds_left is None:
        step = TUNING.stride * (1 + lean * distance)
    elif rounds_left == 1:
        return distance + TUNING.last_margin * min(0.7 + 0.3 * distance, 1.5)
    else:
        planned = rounds_left - 0.6 - TUNING.spare * (rounds_left - 2)  # the rest insure against bad luck
        step = (1 + lean * distance) * (1 - (1 + lean * distance) ** (-1 / planned)) / lean
        step = max(step, TUNING.least_stride, 0.3 / rounds_left**1.5)
    return min(step, distance + TUNING.least_stride + (0.3 / rounds_left**1.5 if rounds_left else 0))


def check_reachable(relative_precision: float) -> None:
    """Refuse a precision, relative to the observable's size, that needs more than ``DEEPEST`` layers."""
    if relative_precision < FINEST:
        raise ValueError(
            f"the precision is {relative_precision:.1e} of the observable's size, which needs circuits of about "
            f"{0.5 / relative_precision:.0e} layers; the finest is {FINEST:g}"
        )


def edge_cost(scheme: str, layer_fidelity: float, spam_fidelity: float, max_layers: int | None) -> float:
    """Return queries times the variance they leave in a value near +-1, where noise hides theta from every circuit."""
    most = DEEPEST if max_layers is None else max_layers
    near = int(min(most, 1.5 / max(-math.log(layer_fidelity), 1e-6)))
    depths = {max(depth, int(scheme == "ab")) for depth in (0, near // 2, near, min(near + 1, most))}
    squares = {depth: max((spam_fidelity * layer_fidelity**depth) ** 2, 1e-12) for depth in depths}
    return min((2 * depth + 1) * (1 - f2) / (f2 * degree(depth, scheme) ** 4) for depth, f2 in squares.items())
