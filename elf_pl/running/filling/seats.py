"""Deciding, before a batch's first round, which of its parts run side by side, and on which patches."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from statistics import fmean

from elf_pl.circuits.synthesis.tiling import tilings_for
from elf_pl.files.journal_circuits import Address
from elf_pl.files.journal_rounds import Round
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.running.batch import Batch, Task
from elf_pl.running.billing.bill import Bill
from elf_pl.running.billing.sharing import share_calibrations
from elf_pl.running.filling.benches import seats_for
from elf_pl.running.filling.outlooks import Outlook, outlooks_of
from elf_pl.running.filling.tenants import Tenant
from elf_pl.running.setup.options import Options
from elf_pl.running.setup.seating import Seating

WORTH_IT = 0.8  # share of the bill alone, that sheets must be expected to cost at most
ALIKE = 0.7  # numbers of patches whose ratio is above this are taken as the same
QUERIES_TO_SPARE = 4.0  # max_queries over what is expected alone. Sheets save shots, and take more queries

Seatings = dict[Tenant, Seating]


def _may_fill(options: Options) -> bool:
    """Declared noise, or the plain decay, cannot allow for patches that differ. Queries are no fewer on a sheet."""
    model, price = options.settings.model, options.price
    return options.max_patches > 1 and (model.gate_noise or model.noise == Noise()) and not price.query


def _tenants(outlooks: Sequence[Outlook]) -> list[Tenant]:
    """Return those that the chip has room for. A run that goes on keeps its tiling while that still serves."""
    by_circuits: dict[Hashable, Tenant] = defaultdict(Tenant)
    for outlook in outlooks:
        for own in outlook.parts:
            by_circuits[own.blueprint.key, type(own), own.sends_zz].users.append((outlook, own))
    tenants = [own for own in by_circuits.values() if own.may_gain]
    for tenant in tenants:
        tenant.take(tenant.circuits.last_tiling)
    for method in ("elf", "folded"):
        new = [own for own in tenants if own.method == method and (not own.tiling or len(own.stated) < 2)]
        if new and (chip := new[0].circuits.options.chip):
            tilings = tilings_for([own.circuits.program for own in new], chip.calibration)
            for tenant in new:
                tenant.take(tilings.get(tenant.circuits.program))
    return tenants


def _cohorts(tenants: Sequence[Tenant]) -> Iterator[tuple[list[Tenant], list[int]]]:
    """Yield tenants that want about the same patches, with those that suit them all. They share their calibrations."""
    wanted = {tenant: tenant.best_patches() for tenant in tenants}
    families: dict[Hashable, list[Tenant]] = defaultdict(list)
    for tenant in sorted(tenants, key=lambda own: -own.load):
        if tenant.tiling and len(wanted[tenant]) > 1:
            families[tenant.tiling.patches, tenant.method].append(tenant)
    for left in families.values():
        while left:
            cohort, common = left[:1], wanted[left[0]]
            for tenant in left[1:]:
                shared = [patch for patch in common if patch in wanted[tenant]]
                if len(shared) >= ALIKE * max(len(wanted[left[0]]), len(wanted[tenant])):
                    cohort, common = [*cohort, tenant], shared
            left = [tenant for tenant in left if tenant not in cohort]
            yield cohort, common


def _last_seats(rounds: Sequence[Round]) -> dict[Address, set[int]]:
    """Return the patches of each part's last round on sheets."""
    found: dict[Address, set[int]] = {}
    for round_ in rounds:
        seats = defaultdict(set)
        for circuit in (own for own in round_.circuits if own.execution.patch):
            for address in circuit.served:
                seats[address].add(circuit.execution.patch)
        found |= seats
    return found


def _as_before(tenant: Tenant, seats: list[int], most: int, last_seats: Mapping[Address, set[int]]) -> list[int]:
    """A run that goes on stays on its patches if it wants about as many. On others it must learn the noise anew."""
    outlook, own = tenant.users[0]
    last = last_seats.get(Address(outlook.task.number, own.part.index), set())
    kept = sorted(last & tenant.stated.keys()) if tenant.tiling is own.last_tiling else []
    return kept[:most] if max(ALIKE * len(seats), 2) <= len(kept) <= len(seats) / ALIKE else seats


def _seatings(tenants: Sequence[Tenant], options: Options, last_seats: Mapping[Address, set[int]]) -> Seatings:
    found = {}
    for cohort, patches in _cohorts(tenants):
        loads = [tenant.load * tenant.worth(patches).prices[-1] for tenant in cohort]
        for tenant, seats in zip(
            cohort, seats_for(loads, patches, options.linear_price, options.backend.ends_together)
        ):
            assert tenant.tiling is not None
            seats = _as_before(tenant, seats, tenant.most_patches, last_seats)
            errors = {patch: tenant.error(patch) for patch in seats}
            found[tenant] = Seating(tenant.tiling, errors, max(len(patches), len(seats)))
    return found


def _price(outlooks: Mapping[Task, Sequence[Outlook]], shares: Mapping[Hashable, float], otherwise: float) -> float:
    """Return the price of a batch, where each part's shots cost some share of what they do alone."""

    def by_one_method(own: Outlook) -> float:
        return own.fees + own.shots_price * fmean(shares.get(part, otherwise) for part in own.parts)

    return sum(min(map(by_one_method, own), default=0.0) for own in outlooks.values())


def _shares(seatings: Seatings) -> dict[Hashable, float]:
    each = {
        own: own.worth(seats.seats).prices[-1] * len(seats.seats) / seats.patches for own, seats in seatings.items()
    }
    return {part: share for tenant, share in each.items() for _, part in tenant.users}


def fill_the_chip(batch: Batch, bill: Bill) -> None:
    """Seat the parts of a batch that has not been told any counts, if that is expected to pay."""
    options = bill.options
    if not _may_fill(options):
        return
    share_calibrations(batch.tasks)
    budget = bill.plannable(bill.left())
    outlooks = {task: outlooks_of(task, budget.share(1 / len(batch.tasks))) for task in batch.tasks}
    queries = sum(min((own.end.queries for own in each), default=0.0) for each in outlooks.values())
    last_seats = _last_seats(batch.rounds)
    to_beat = math.inf if last_seats else WORTH_IT * (_price(outlooks, {}, 1.0) - batch.journal.price())
    if _price(outlooks, {}, 0.0) >= to_beat or QUERIES_TO_SPARE * queries > (bill.limits.max_queries or math.inf):
        return
    seatings = _seatings(_tenants([own for each in outlooks.values() for own in each]), options, last_seats)
    if _price(outlooks, _shares(seatings), 1.0) >= to_beat:
        return
    by_task: dict[Task, dict[int, Seating]] = defaultdict(dict)
    for tenant, seating in seatings.items():
        for outlook, own in tenant.users:
            by_task[outlook.task][own.part.index] = seating
    for task, own_seatings in by_task.items():
        task.seat(own_seatings)
