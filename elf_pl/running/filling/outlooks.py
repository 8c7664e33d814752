"""How a value would fare on the best qubits alone, from which follows how many patches it should have."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from elf_pl.inference.pricing.curves import Projection, regret
from elf_pl.inference.pricing.patch_worth import CLEAR_OF_THE_FLOOR, NEIGHBOURS, Worth, floor_over_the_best
from elf_pl.inference.pricing.price import Budget
from elf_pl.running.batch import Task
from elf_pl.running.setup.part_circuits import FoldedCircuits, PartCircuits

FAR_DEARER = 10.0  # a method that costs so many times the other gets no patches
# Before any counts, a floor is that of the least favourable values. Real ones are typically so many times lower.
HOPE = 3.5
AT_STAKE = 0.08  # share of a bill that may go on the fees of rounds that prove that hope wrong


class Outlook(NamedTuple):
    """The ``end`` that one ``method`` comes to with its ``parts``, and the ``fees`` of the rounds in its price."""

    task: Task
    method: str
    parts: Sequence[PartCircuits[Any]]
    end: Projection
    fees: float
    runs_short: bool  # the budget ends it, well above the floor

    @property
    def shots_price(self) -> float:
        return max(self.end.price - self.fees, 0.0)

    @property
    def floor(self) -> float:
        """The one to plan for. The guess for one P by ELF depends little on its value."""
        is_one_p = self.method == "elf" and len(self.parts) == 1
        return self.end.floor / (1.0 if is_one_p or self.fees > AT_STAKE * self.end.price else HOPE)

    @property
    def may_gain(self) -> bool:
        """Whether even the best patches could serve, with their neighbours at work."""
        floor = self.floor * floor_over_the_best(NEIGHBOURS, self.method)
        return self.runs_short or CLEAR_OF_THE_FLOOR * floor <= (self.task.settings.goal.precision or 0.0)

    def patches(self, worth: Worth) -> int:
        precision = self.task.settings.goal.precision
        count = worth.for_a_precision(self.floor, precision) if precision else 1
        return worth.for_a_budget(self.end.floor, self.end.half_width) if count == 1 and self.runs_short else count


def _outlook(task: Task, method: str, budget: Budget) -> Outlook | None:
    parts = [own for own in task.workload.on_offer if isinstance(own, FoldedCircuits) == (method == "folded")]
    if not parts:
        return None
    curve, precision = task.run.subject.curve_by(method), task.settings.goal.precision
    runs_short = curve.narrowest_for(budget) > max(precision or 0.0, CLEAR_OF_THE_FLOOR * curve.floor)
    return Outlook(task, method, parts, curve.end(precision, 0.0, budget), float(curve.prices[1]), runs_short)


def outlooks_of(task: Task, budget: Budget) -> list[Outlook]:
    """Return one for each method that may come to be used. The task must have had no counts."""
    found = [own for method in ("elf", "folded") if (own := _outlook(task, method, budget))]
    regrets = [regret(own.end, task.settings.goal.precision, 0.0) for own in found]
    return [own for own, how_bad in zip(found, regrets) if how_bad <= min(regrets) + math.log(FAR_DEARER)]
