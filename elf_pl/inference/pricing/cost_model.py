"""What a precision costs. By default the price is the number of queries."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.pricing.price import Tariff
from elf_pl.inference.tuning import TUNING
from elf_pl.likelihood.bias import degree

DEEPEST = 10**9  # layers; past this the rounding of an angle shows in the bias
FINEST = 1e-9  # the relative precision that this depth reaches
TINY = 1e-12  # stands for zero in a divisor


def least_layers(scheme: str) -> int:
    """A Hadamard test of no layers says nothing."""
    return 1 if scheme == "ab" else 0


@dataclass(frozen=True)
class DesignSpace:
    """The circuits that a planner may choose from."""

    scheme: str
    max_layers: int | None
    engineer: bool

    @property
    def least_layers(self) -> int:
        return least_layers(self.scheme)

    @property
    def most_layers(self) -> int:
        return DEEPEST if self.max_layers is None else min(self.max_layers, DEEPEST)

    def degree(self, layers: int) -> int:
        return degree(layers, self.scheme)

    def layers_for(self, q: float) -> int:
        """Return the depth whose bias has about the degree ``q``."""
        return max(self.least_layers, int(q / 2 if self.scheme == "af" else q + 0.5))


class CostModel(NamedTuple):
    """The price of reaching a standard deviation s of theta: ``heisenberg / s + 1 / (information * s**2)``.

    The first term pays for going ever deeper. The second pays for repeating the best depth, once noise or a limit
    stops the circuits from growing.
    """

    heisenberg: float
    information: float  # Fisher information for a unit of price, at the best depth
    layers: int  # that depth

    def heisenberg_cost(self, std: Any) -> Any:
        return self.heisenberg / std

    def shot_noise_cost(self, std: Any) -> Any:
        return 1 / (self.information * std**2)

    def price(self, std: Any) -> Any:
        return self.heisenberg_cost(std) + self.shot_noise_cost(std)

    def std(self, price: float) -> float:
        """Invert :meth:`price`."""
        return (self.heisenberg + math.sqrt(self.heisenberg**2 + 4 * price / self.information)) / (2 * price)


def cost_model(space: DesignSpace, noise: Noise, tariff: Tariff = Tariff()) -> CostModel:
    """Model the cost at the depth that maximises f^2 q^2 over the price of a shot.

    For a layer error r that is near L = 1 / 2r where layers are billed, and near 1 / r where shots alone are.
    """
    layer_error = max(-math.log(noise.layer_fidelity), TINY)
    depths: set[int] = set()
    for errors in (0.5,) if tariff.counts_queries else (0.5, 0.75, 1.0):
        guess = int(min(space.most_layers, errors / layer_error))
        depths.update(range(max(guess - 1, space.least_layers), min(guess + 1, space.most_layers) + 1))
    information, layers = max(((noise.fidelity(n) * space.degree(n)) ** 2 / tariff.shot_price(n), n) for n in depths)
    price_a_degree = tariff.layer / 2 if space.scheme == "af" else tariff.layer
    heisenberg = TUNING.heisenberg * price_a_degree / max(noise.spam_fidelity, TINY) ** 4
    return CostModel(heisenberg, max(information, TINY), layers)


def edge_cost(space: DesignSpace, noise: Noise, tariff: Tariff = Tariff()) -> float:
    """Return the price times the variance that it leaves in a value near +-1.

    There the bias is 1 - q^2 (1 - |value|), so a shot leaves the variance (1 - f^2) / (f^2 q^4). That is least near
    L = 3 / 2r.
    """
    layer_error = max(-math.log(noise.layer_fidelity), 1e-6)
    guess = int(min(space.most_layers, 1.5 / layer_error))
    depths = {max(n, space.least_layers) for n in (0, guess // 2, guess, min(guess + 1, space.most_layers))}
    squares = {n: max(noise.fidelity(n) ** 2, TINY) for n in depths}
    return min(tariff.shot_price(n) * (1 - f2) / (f2 * space.degree(n) ** 4) for n, f2 in squares.items())


def check_reachable(relative_precision: float) -> None:
    """Refuse a precision, relative to the observable's size, that needs more than ``DEEPEST`` layers."""
    if relative_precision < FINEST:
        raise ValueError(
            f"the precision is {relative_precision:.1e} of the observable's size, which needs circuits of about "
            f"{0.5 / relative_precision:.0e} layers; the finest is {FINEST:g}"
        )
