"""From a round's orders to sheets.

The parts that have the same patches form a *bench*, and take turns on it. Benches that do not overlap share sheets.
Each is given work for as long as the others have some, so that every circuit has the same neighbours at work.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from elf_pl._trials import CopyTrial, KickTrial, StretchTrial, Trial, TwinTrial, kick_classes
from elf_pl.files.journal_circuits import Address
from elf_pl.inference.experiment import Design, Request
from elf_pl.inference.folding.planner import LEAST_SHOTS
from elf_pl.inference.folding.signals import LEAST_DEEP_SCALE
from elf_pl.running.batch import Batch
from elf_pl.running.rounds.orders import Order
from elf_pl.running.rounds.splitting import equalised
from elf_pl.running.setup.options import Options
from elf_pl.running.setup.part_circuits import FoldedCircuits

Bench = list[Order]


class SheetOrder(NamedTuple):
    """The ``request`` counts sheets and their shots. Each of the ``orders`` has a copy on all of its part's patches."""

    request: Request
    orders: Sequence[Order]


def _together(orders: Sequence[Order]) -> SheetOrder:
    """Each gets the most that any of them asks for."""
    circuits = max(order.request.circuits for order in orders)
    shots = max(order.request.shots for order in orders)
    return SheetOrder(orders[0].request._replace(shots=max(shots, circuits), circuits=circuits), orders)


class Packer:
    def __init__(self, batch: Batch, options: Options) -> None:
        self._tasks, self._options, self._part_at = batch.by_number, options, batch.part
        self._dropped: dict[int, dict[int, int]] = {}

    def _working_copies(self, address: Address) -> int:
        """A broken patch stays at work, as a neighbour."""
        if address.task not in self._dropped:
            copies = self._tasks[address.task].run.subject.copies()
            self._dropped[address.task] = {part: len(own.dropped) for part, own in copies.items()}
        return max(len(self._part_at(address).seats) - self._dropped[address.task].get(address.part, 0), 1)

    def _of_one_copy(self, order: Order, is_its_largest: bool) -> Order:
        """Share the shots and the twirls among the copies. Each keeps whole sets of readout flips.

        ELF's largest order keeps two of each flip, since only twirls that are otherwise alike show their scatter.
        """
        _, design, shots, circuits = order.request
        copies, has_an_even_word = (
            self._working_copies(order.payer),
            self._part_at(order.payer).alike_when_flipped(design),
        )
        flips = math.gcd(circuits, 4 if has_an_even_word else 2)
        if isinstance(design, Design) and is_its_largest and circuits >= 4:
            flips = 4
        circuits = flips * math.ceil(circuits / copies / flips)
        shots = max(math.ceil(shots / copies), circuits * (LEAST_SHOTS if isinstance(design, Trial) else 1))
        return order._replace(request=order.request._replace(shots=shots, circuits=circuits))

    def _side_by_side(self, benches: Sequence[Bench]) -> Iterator[list[Bench]]:
        """Yield sets of benches that fit on one sheet."""
        left = list(benches)
        while left:
            taken: set[int] = set()
            chosen, most = [], math.inf
            for bench in left:
                seating = self._part_at(bench[0].payer).seating
                assert seating is not None
                if taken.isdisjoint(seating.seats) and len(taken) + len(seating.seats) <= min(most, seating.patches):
                    most = min(most, seating.patches)
                    taken.update(seating.seats)
                    chosen.append(bench)
            left = [bench for bench in left if not any(bench is own for own in chosen)]
            yield chosen

    def _can_join(self, order: Order, asked: Order) -> bool:
        """Tell whether a part can run the trial that another has ``asked`` for."""
        trial, (task, part) = asked.request.design, order.payer
        own, theirs = (self._part_at(address).part.layout for address in (order.payer, asked.payer))
        if isinstance(trial, StretchTrial):
            return self._part_at(order.payer).sends_zz
        if isinstance(trial, CopyTrial):
            return bool(own.pairs)
        if isinstance(trial, KickTrial):
            return bool(own.pairs) and kick_classes(own.wires) == kick_classes(theirs.wires)
        most_folds = self._tasks[task].offers[part].most_layers
        is_a_deep_twin = isinstance(trial, TwinTrial) and trial.scale >= LEAST_DEEP_SCALE
        return not is_a_deep_twin and (most_folds is None or trial.layers <= most_folds)

    def _stand_in(self, bench: Bench, asked: Order) -> list[Order]:
        """Return an order of the same trial, if there can be one, for a bench that would otherwise be idle."""
        trial = asked.request.design
        alike = [order for order in bench if type(order.request.design) is type(trial)]
        order = max(alike or [own._replace(borrowers=()) for own in bench], key=lambda own: own.request.shots)
        flips = (
            4
            if self._part_at(order.payer).alike_when_flipped(trial) and self._options.settings.model.symmetrized
            else 1
        )
        request = Request(order.payer.part, trial, flips * LEAST_SHOTS, flips)
        return [order._replace(request=request)] if self._can_join(order, asked) else []

    def _folded(self, benches: Sequence[Bench]) -> Iterator[SheetOrder]:
        """A sheet holds one trial, so that a twin meets twins that are as deep as the values that its value meets."""
        for trial in dict.fromkeys(order.request.design for bench in benches for order in bench):
            asking = ([order for order in bench if order.request.design == trial] for bench in benches)
            for row in itertools.zip_longest(*(sorted(own, key=lambda order: -order.request.shots) for own in asking)):
                asked = next(filter(None, row))
                each = ([order] if order else self._stand_in(bench, asked) for order, bench in zip(row, benches))
                yield _together(list(itertools.chain(*each)))

    def _layered(self, benches: Sequence[Bench]) -> Iterator[SheetOrder]:
        """All circuits get the same shots, and each bench runs its own from the shallowest to the deepest."""
        if len(benches) == 1:
            yield from (_together([order]) for order in benches[0])
            return
        orders = list(itertools.chain(*benches))
        prices = [self._part_at(order.payer).shot_price(order.request.design) for order in orders]
        requests = equalised(
            [own.request for own in orders], prices, self._options.planning_price, self._options.backend
        )
        circuits, quantum = iter(own.circuits for own in requests), requests[0].shots // requests[0].circuits
        queues = [[order for order in bench for _ in range(next(circuits))] for bench in benches]
        queues = [sorted(queue, key=lambda order: order.request.design.layers) for queue in queues]
        longest = max(map(len, queues))
        rows = ([queue[place * len(queue) // longest] for queue in queues] for place in range(longest))
        for row, repeated in itertools.groupby(rows):
            sheets = len(list(repeated))
            yield SheetOrder(row[0].request._replace(shots=quantum * sheets, circuits=sheets), row)

    def packed(self, orders: Sequence[Order]) -> list[SheetOrder]:
        """An order of a part that has no seating stays as it is."""
        found, largest = [], {own.payer: own for own in sorted(orders, key=lambda own: own.request.shots)}
        families: dict[tuple[Hashable, bool], dict[Hashable, Bench]] = defaultdict(lambda: defaultdict(list))
        for order in orders:
            if (own := self._part_at(order.payer)).seating is None:
                found.append(SheetOrder(order.request, [order]))
            else:
                family = families[own.seating.tiling.patches, isinstance(own, FoldedCircuits)]
                family[own.seats].append(self._of_one_copy(order, order is largest[order.payer]))
        for (_, is_folded), family in families.items():
            for benches in self._side_by_side(list(family.values())):
                found += self._folded(benches) if is_folded else self._layered(benches)
        return found
