"""IonQ bills the gates of all shots, and at least a minimum. That may be for a job, or for each circuit in it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import elf_pl as elf

PULSES_AN_ENTANGLER = 4
PULSES_A_SHOT = 4  # before two ions are read
PULSES_A_QUERY = 1  # a lone ion has two in each layer


class RateCard(NamedTuple):
    """In dollars. The defaults are Forte's on demand, rounded up, for an account that states none in dollars."""

    pulse: float = 0.0002
    entangler: float = 0.0012
    minimum: float = 26.0

    def price(self, by_circuit: bool) -> elf.Price:
        """The minimum is taken as a fee on top of the gates, so no job is dearer than this says."""
        return elf.Price(
            job=0.0 if by_circuit else self.minimum,
            circuit=self.minimum if by_circuit else 0.0,
            shot=PULSES_A_SHOT * self.pulse,
            gate=self.entangler + PULSES_AN_ENTANGLER * self.pulse,
            query=PULSES_A_QUERY * self.pulse,
            unit="USD",
        )

    def rules_out_a_minimum_by_circuit(self, circuits: int, bill: float | None) -> bool:
        return bool(bill and bill < (circuits - 1 / 2) * self.minimum)


def rates_in(estimate: Mapping[str, Any]) -> RateCard:
    """Return the dearest rates for gates in an answer of the estimate route."""
    cards = [card for card in (estimate.get("rate_card") or {}).get("rates", ()) if card.get("cost_2q_gate")]
    if not cards or str(estimate.get("estimated_unit")).lower() != "usd":
        return RateCard()
    names = "cost_1q_gate", "cost_2q_gate", "job_cost_minimum"
    return RateCard(*(max(float(card.get(name) or 0) for card in cards) for name in names))
