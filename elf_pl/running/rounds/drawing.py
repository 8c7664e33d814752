"""A round's circuits, from what each task asks for: each with its shots, its seed, its flips and its patch."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from elf_pl.files.journal_circuits import Address, PlannedCircuit
from elf_pl.files.journal_rounds import Round
from elf_pl.inference.experiment import Design, Execution, Request
from elf_pl.running.batch import Batch
from elf_pl.running.filling.packing import Packer, SheetOrder
from elf_pl.running.rounds.orders import Order, orders_for
from elf_pl.running.rounds.splitting import (
    FIRST_CIRCUITS,
    MOST_CIRCUITS,
    Bits,
    circuits_for,
    equalised,
    scaled_down,
    seeds_and_flips,
    shares_of_shots,
)
from elf_pl.running.setup.options import Options
from elf_pl.running.setup.part_circuits import PartCircuits
from elf_pl.running.zz.angle_work import AngleWork


def _within_memory(requests: Sequence[Request], batch: Batch, options: Options) -> Sequence[Request]:
    """Leave to later rounds the shots that would make too many circuits. A run of one round is refused."""
    backend, most_rounds = options.backend, options.settings.limits.max_rounds
    needed, sent = circuits_for(requests, backend), sum(len(round_.circuits) for round_ in batch.rounds)
    most = MOST_CIRCUITS if most_rounds else min(max(FIRST_CIRCUITS, sent), MOST_CIRCUITS)
    if needed > most and most_rounds == 1:
        raise ValueError(
            f"with max_shots={backend.max_shots}, this round needs {needed:,.0f} circuits, past the limit of "
            f"{MOST_CIRCUITS:,}. Allow more rounds, or ask for a looser precision"
        )
    return scaled_down(requests, most / needed) if needed > most else requests


def _copies(
    order: Order, own: PartCircuits[Any], shares: Sequence[int], rng: np.random.Generator
) -> Iterator[list[PlannedCircuit]]:
    """Yield an order's circuits on each of its patches. ELF's copies are flipped alike, as it allows for one offset."""
    design, symmetrize = order.request.design, own.options.settings.model.symmetrized
    bits = Bits(own.outcome_bits(design), own.alike_when_flipped(design))
    draws = [seeds_and_flips(design, len(shares), symmetrize, bits, rng) for _ in own.seats]
    for patch, (seeds, flips) in zip(own.seats, draws):
        flips = draws[0][1] if isinstance(design, Design) else flips
        executions = [execution._replace(build=own.next_build, patch=patch) for execution in flips]
        yield [
            PlannedCircuit(order.payer, design, *drawn, order.shared, borrowers=order.borrowers)
            for drawn in zip(shares, seeds, executions)
        ]


def _sheets(
    sheet: SheetOrder, shot_price: float, batch: Batch, options: Options, rng: np.random.Generator
) -> Iterator[PlannedCircuit]:
    parts = [(order, batch.part(order.payer)) for order in sheet.orders]
    has_an_even_word = any(own.alike_when_flipped(order.request.design) for order, own in parts)
    shares = shares_of_shots(sheet.request, options.backend, options.settings.model.symmetrized, has_an_even_word)
    each = [circuits for order, own in parts for circuits in _copies(order, own, shares, rng)]
    for islands in zip(*each):
        yield from (island._replace(shot_price=shot_price / len(each), islands=len(each)) for island in islands)


def _calibrations(
    payer: Address, request: Request, shot_price: float, options: Options, rng: np.random.Generator
) -> list[PlannedCircuit]:
    shares = shares_of_shots(request, options.backend, symmetrize=True, has_an_even_word=False)
    seeds = rng.integers(2**31 - 1, size=len(shares)).tolist()
    return [
        PlannedCircuit(payer, request.design, shots, seed, Execution(flipped=bool(index % 2)), shot_price=shot_price)
        for index, (shots, seed) in enumerate(zip(shares, seeds))
    ]


def planned_round(asked: Sequence[Sequence[Request]], batch: Batch, options: Options, work: AngleWork) -> Round:
    """``asked`` has the requests of each task. Half of the circuits that measure angles come before all others."""
    by_part: dict[Address, list[Request]] = defaultdict(list)
    for task, own in zip(batch.tasks, asked):
        for request in work.with_stretches(task, own):
            by_part[Address(task.number, request.part)].append(request)
    angles, calibration, comes_first = work.plan(list(by_part))
    sheets = [] if comes_first else Packer(batch, options).packed(orders_for(by_part, batch.part))
    requests = [*_within_memory([sheet.request for sheet in sheets], batch, options), *calibration.requests]
    prices = [max(batch.part(own.payer).shot_price(own.request.design) for own in sheet.orders) for sheet in sheets]
    prices += calibration.shot_prices
    if requests and options.backend.equal_shots:
        requests = equalised(requests, prices, options.planning_price, options.backend)
    rng, circuits = options.settings.rng(len(batch.rounds), 0, 0), list[PlannedCircuit]()
    for sheet, request, shot_price in zip(sheets, requests, prices):
        circuits += _sheets(sheet._replace(request=request), shot_price, batch, options, rng)
    before: list[PlannedCircuit] = []
    for request, shot_price in list(zip(requests, prices))[len(sheets) :]:
        payer = next(address for address in by_part if batch.part(address).sends_zz)
        each = _calibrations(payer, request, shot_price, options, rng)
        before, circuits = before + each[: len(each) // 2], circuits + each[len(each) // 2 :]
    price = options.price
    return Round([*before, *circuits], price.round, price.circuit, price.job, price.unit, angles=angles)
