"""The limit on a bill for which its user has set none."""

import math
from typing import NamedTuple

from elf_pl.backends.base import Backend
from elf_pl.inference.pricing.price import Price
from elf_pl.inference.run.result import amount

SECONDS, DOLLARS = 60.0, 25.0
DEFAULT_LIMITS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), SECONDS),
    **dict.fromkeys(("usd", "$", "dollar", "dollars"), DOLLARS),
}
ROOM = 1.5  # the limit that is suggested, over the quote, which is only a guess


class DefaultLimit(NamedTuple):
    """``option`` is the argument that replaces it. It is for so many like ``runs``, each of which has its share."""

    amount: float
    option: str
    runs: int = 1

    def is_passed_by(self, quote: float) -> bool:
        return quote * self.runs > self.amount

    def refusal(self, quote: float, unit: str) -> str:
        """Say why a call is not run whose whole bill would come to the ``quote``."""
        quote *= self.runs
        step = 10 ** math.floor(math.log10(ROOM * quote) - 1)
        enough = math.ceil(ROOM * quote / step) * step
        return (
            f"the bill is expected to come to about {amount(quote, unit)}, past the default limit of "
            f"{amount(self.amount, unit)}. Pass {self.option}={enough:.12g} to allow that, or {self.option}=math.inf "
            "for no limit; or ask for a looser precision"
        )


def _default_in(price: Price | None) -> float | None:
    return DEFAULT_LIMITS.get(price.unit.casefold()) if price else None


def default_limit(backend: Backend, price: Price, option: str) -> DefaultLimit | None:
    """Return the limit on a backend that is not local, and bills in seconds or dollars by the run's ``price``."""
    if backend.local:
        return None
    if limit := _default_in(price):
        return DefaultLimit(limit, option)
    if backend.price and (limit := _default_in(backend.price)):
        unit = backend.price.unit
        raise ValueError(
            f"{backend.name} bills in {unit} and your price does not, so the default limit of {amount(limit, unit)} "
            f"cannot be held. Give the price unit={unit!r}, or pass {option}= in your own unit"
        )
    return None
