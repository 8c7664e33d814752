"""What a run is billed."""

import math
import operator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from elf_pl import _checks

BILLED = ("round", "circuit", "shot", "gate", "query", "job")
FREE_QUERY = (
    1e-6  # where shots are free, a query is planned as this share of the other prices, so that plans are finite
)


class Tariff(NamedTuple):
    """A :class:`Price` for the circuits of one part: a shot of L layers costs ``shot + layer * L``."""

    round: float = 0.0
    circuit: float = 0.0
    shot: float = 1.0
    layer: float = 2.0

    def shot_price(self, layers: Any) -> Any:
        return self.shot + self.layer * layers

    def of(self, shots: float, queries: float, circuits: float) -> float:
        """Return the price of some circuits, whose shots make so many queries in all."""
        return shots * self.shot + (queries - shots) * self.layer / 2 + circuits * self.circuit

    def shared(self, sharers: int) -> "Tariff":
        """Return one observable's part of the tariff, for circuits that serve so many."""
        return Tariff(self.round, self.circuit / sharers, self.shot / sharers, self.layer / sharers)

    def on_sheets(self, patches: int, parts: int) -> "Tariff":
        """Return the tariff of one copy, where a sheet has so many patches and holds so many parts."""
        return Tariff(self.round, self.circuit / parts, self.shot / patches, self.layer / patches)

    @property
    def counts_queries(self) -> bool:
        """Whether the bill is in proportion to the queries."""
        return not self.round and not self.circuit and math.isclose(self.layer, 2 * self.shot)


class Budget(NamedTuple):
    """What may still be spent."""

    queries: float = math.inf
    price: float = math.inf

    def less(self, queries: float, price: float) -> "Budget":
        return Budget(self.queries - queries, self.price - price)

    def share(self, share: float) -> "Budget":
        return Budget(self.queries * share, self.price * share)

    def covers(self, cost: "Budget") -> bool:
        return cost.queries <= self.queries and cost.price <= self.price

    @property
    def limited(self) -> bool:
        return min(self) < math.inf


@dataclass(frozen=True)
class Price:
    """A linear tariff, in any one unit: seconds, dollars or credits.

    Attributes:
        round: each batch of circuits, which is one wait in the queue.
        circuit: each circuit handed to the backend. Readout flips and twirls are circuits of their own.
        shot: each shot, whatever its depth.
        gate: each two-qubit gate in each shot.
        query: each use of the prep or its inverse.
        job: each job. A round may be several, and on a backend with no queue a job is one call.
        unit: its name, such as ``"s"`` or ``"USD"``, with which prices are printed.

    >>> elf.Price(circuit=0.3, shot=0.00145).of(circuits=10, shots=2000)
    5.9
    """

    round: float = 0.0
    circuit: float = 0.0
    shot: float = 0.0
    gate: float = 0.0
    query: float = 0.0
    job: float = 0.0
    unit: str = field(default="", compare=False, kw_only=True)

    def __post_init__(self) -> None:
        for name in BILLED:
            amount = _checks.real(f"the price of a {name}", getattr(self, name))
            if amount < 0:
                raise ValueError(f"the price of a {name} must not be negative, got {amount}")
            object.__setattr__(self, name, amount)
        if not isinstance(self.unit, str):
            raise TypeError(f'a price\'s unit must be text, such as "USD"; got {self.unit!r}')

    @property
    def amounts(self) -> list[float]:
        return [getattr(self, name) for name in BILLED]

    def of(
        self,
        *,
        rounds: float = 0,
        circuits: float = 0,
        shots: float = 0,
        gates: float = 0,
        queries: float = 0,
        jobs: float = 0,
    ) -> float:
        """Return the bill. ``gates`` counts the two-qubit gates of all shots."""
        return math.fsum(map(operator.mul, self.amounts, (rounds, circuits, shots, gates, queries, jobs)))


BY_THE_QUERY = Price(query=1.0, unit="queries")


def without_jobs(price: Price, circuits_a_job: float) -> Price:
    """Return the tariff that plans go by: a job's fee is paid once a round, and again for each so many circuits."""
    a_circuit = price.job / circuits_a_job
    return replace(price, round=price.round + price.job - a_circuit, circuit=price.circuit + a_circuit, job=0.0)


def price_of_a_query(price: Price) -> float | None:
    """Return the price of a query if nothing else is billed. Plans are then made, and budgets counted, in queries."""
    return price.query if price == Price(query=price.query) else None


def planning_tariff(price: Price, prep_gates: int = 0, layer_gates: int = 0) -> Tariff:
    """Return the tariff of circuits with so many two-qubit gates before the first layer, and in each layer."""
    if price_of_a_query(price) is not None:
        return Tariff()
    query = max(price.query, FREE_QUERY * sum(price.amounts) * (not price.shot))
    shot = price.shot + query + price.gate * prep_gates
    return Tariff(price.round, price.circuit, shot, 2 * query + price.gate * layer_gates)
