"""What a precision costs, in queries."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from elf_pl.inference.model.noise import Noise
from elf_pl.inference.planning.tuning import TUNING
from elf_pl.likelihood.bias import degree

DEEPEST = 10**9  # layers; past this the rounding of an angle shows in the bias
FINEST = 1e-9  # the relative precision that this depth reaches
TINY = 1e-12  # stands for zero in a divisor


@dataclass(frozen=True)
class DesignSpace:
    """The circuits that a planner may choose from."""

    scheme: str
    max_layers: int | None
    engineer: bool

    @property
    def least_layers(self) -> int:
        return int(self.scheme == "ab")

    @property
    def most_layers(self) -> int:
        return DEEPEST if self.max_layers is None else min(self.max_layers, DEEPEST)

    def degree(self, layers: int) -> int:
        return degree(layers, self.scheme)

    def layers_for(self, q: float) -> int:
        """Return the depth whose bias has about the degree ``q``."""
        return max(self.least_layers, int(q / 2 if self.scheme == "af" else q + 0.5))


class CostModel(NamedTuple):
    """The queries that reach a standard deviation s of theta: ``heisenberg / s + 1 / (information * s**2)``.

    The first term pays for going ever deeper. The second pays for repeating the best depth, once noise or a limit
    stops the circuits from growing.
    """

    heisenberg: float
    information: float  # Fisher information that one query gives at the best depth
    layers: int  # that depth

    def heisenberg_cost(self, std: float) -> float:
        return self.heisenberg / std

    def shot_noise_cost(self, std: float) -> float:
        return 1 / (self.information * std**2)

    def queries(self, std: float) -> float:
        return self.heisenberg_cost(std) + self.shot_noise_cost(std)

    def std(self, queries: float) -> float:
        """Invert :meth:`queries`."""
        return (self.heisenberg + math.sqrt(self.heisenberg**2 + 4 * queries / self.information)) / (2 * queries)


def cost_model(space: DesignSpace, noise: Noise) -> CostModel:
    """Model the cost at the depth that maximises f^2 q^2 / (2L + 1), which is near L = 1 / 2r for a layer error r."""
    layer_error = max(-math.log(noise.layer_fidelity), TINY)
    guess = int(min(space.most_layers, 0.5 / layer_error))
    depths = range(max(guess - 1, space.least_layers), min(guess + 1, space.most_layers) + 1)
    information, layers = max(((noise.fidelity(n) * space.degree(n)) ** 2 / (2 * n + 1), n) for n in depths)
    queries_a_degree = 1 if space.scheme == "af" else 2
    heisenberg = TUNING.heisenberg * queries_a_degree / noise.spam_fidelity**4
    return CostModel(heisenberg, max(information, TINY), layers)


def edge_cost(space: DesignSpace, noise: Noise) -> float:
    """Return queries times the variance they leave in a value near +-1.

    There the bias is 1 - q^2 (1 - |value|), so a shot leaves the variance (1 - f^2) / (f^2 q^4). That is least near
    L = 3 / 2r.
    """
    layer_error = max(-math.log(noise.layer_fidelity), 1e-6)
    guess = int(min(space.most_layers, 1.5 / layer_error))
    depths = {max(n, space.least_layers) for n in (0, guess // 2, guess, min(guess + 1, space.most_layers))}
    squares = {n: max(noise.fidelity(n) ** 2, TINY) for n in depths}
    return min((2 * n + 1) * (1 - f2) / (f2 * space.degree(n) ** 4) for n, f2 in squares.items())


def check_reachable(relative_precision: float) -> None:
    """Refuse a precision, relative to the observable's size, that needs more than ``DEEPEST`` layers."""
    if relative_precision < FINEST:
        raise ValueError(
            f"the precision is {relative_precision:.1e} of the observable's size, which needs circuits of about "
            f"{0.5 / relative_precision:.0e} layers; the finest is {FINEST:g}"
        )
