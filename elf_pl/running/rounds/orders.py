"""From what each task asks for to what is run, so that no circuit is bought twice."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from elf_pl._trials import CALIBRATIONS, Trial, TwinTrial
from elf_pl.files.journal_circuits import Address, Borrower
from elf_pl.inference.experiment import Request
from elf_pl.inference.folding.signals import LEAST_DEEP_SCALE
from elf_pl.running.setup.part_circuits import FoldedCircuits, PartCircuits

Askers = dict[Address, list[Request]]  # the requests of each part for one set of circuits


class Order(NamedTuple):
    """Shots that the ``payer`` asks for. Its counts go to the ``shared`` parts too, and to the ``borrowers``."""

    payer: Address
    request: Request
    shared: tuple[Address, ...]
    borrowers: tuple[Borrower, ...] = ()


def _by_trial(askers: Askers) -> list[Askers]:
    """Folding's trials are each ordered apart, so that every task gets all that it asked. ELF's designs are not."""
    apart: dict[Trial | None, Askers] = {}
    for asker, requests in askers.items():
        for request in requests:
            trial = request.design if isinstance(request.design, Trial) else None
            apart.setdefault(trial, {}).setdefault(asker, []).append(request)
    return list(apart.values())


def _dearest(askers: Askers) -> Iterator[Order]:
    """Where several parts ask for shots of the same circuits, run the dearest order and give all the counts."""
    for own in _by_trial(askers):
        queries = {asker: sum(r.shots * r.design.cost for r in requests) for asker, requests in own.items()}
        payer = max(queries, key=queries.__getitem__)
        shared = tuple(asker for asker in askers if asker != payer)
        yield from (Order(payer, request, shared) for request in own[payer])


class _Prep(NamedTuple):
    """The ``askers`` of one set of folded ``circuits``, and what is ordered for them."""

    circuits: FoldedCircuits
    askers: list[Borrower]
    orders: list[Order]

    def of_the_kind(self, kind: type[Trial]) -> list[Order]:
        return [order for order in self.orders if isinstance(order.request.design, kind)]

    def information(self, kind: type[Trial]) -> float:
        """A twin shows the more, the more gates it has."""
        shots = sum(order.request.shots for order in self.of_the_kind(kind))
        return shots * self.circuits.part.layout.twin_gates if kind is TwinTrial else shots


def _lend(preps: Sequence[_Prep], kind: type[Trial]) -> None:
    """Of the preps on one patch, keep this calibration for the one that asks for the most. All get its counts.

    A deep twin tests whether the compiler removes its own gates, so it is neither lent nor replaced.
    """
    on_a_patch: dict[Hashable, list[_Prep]] = defaultdict(list)
    for prep in preps:
        if all(order.request.design.cost < LEAST_DEEP_SCALE for order in prep.of_the_kind(kind)):
            on_a_patch[prep.circuits.lending_keys[kind]].append(prep)
    for own in on_a_patch.values():
        lender = max(own, key=lambda prep: prep.information(kind))
        borrowers = tuple(asker for prep in own if prep is not lender for asker in prep.askers)
        for prep in own if borrowers and lender.information(kind) else ():
            lent = [order._replace(borrowers=borrowers) for order in prep.of_the_kind(kind)] if prep is lender else []
            prep.orders[:] = [*(order for order in prep.orders if not isinstance(order.request.design, kind)), *lent]


def orders_for(asked: Askers, part_at: Callable[[Address], PartCircuits[Any]]) -> list[Order]:
    has_one_task = len({address.task for address in asked}) == 1
    rivals: dict[Hashable, Askers] = defaultdict(dict)
    for address, requests in asked.items():
        own = part_at(address)
        rivals[address if has_one_task else (own.blueprint.key, own.place)][address] = requests
    by_circuits = [list(_dearest(askers)) for askers in rivals.values()]
    preps = [
        _Prep(circuits, [Borrower(*address, part_at(address).next_build) for address in askers], orders)
        for askers, orders in zip(rivals.values(), by_circuits)
        if isinstance(circuits := part_at(next(iter(askers))), FoldedCircuits)
    ]
    for kind in CALIBRATIONS if len(preps) > 1 else ():
        _lend(preps, kind)
    return [order for orders in by_circuits for order in orders]
