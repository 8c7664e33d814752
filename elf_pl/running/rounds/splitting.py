"""From the shots that the statistics ask for to the circuits that a backend gets."""

import bisect
import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from elf_pl._trials import Role
from elf_pl.backends.base import Backend
from elf_pl.files.journal_rounds import PlannedCircuit, Round
from elf_pl.inference.elf.unit_rounds import Request
from elf_pl.inference.experiment import Design
from elf_pl.inference.pricing.price import Budget, Price

QUANTA = 40  # numbers of shots for each circuit that are compared
USUAL_CIRCUITS = 200  # circuits that are taken to be as much trouble as a round, even where they are not billed
TROUBLE = 0.2  # or as this share of the price of the round's shots


def equalised(
    requests: Sequence[Request], shot_prices: Sequence[float], fees: Price, backend: Backend
) -> list[Request]:
    """Round the requests up so that every circuit has the same shots, its *quantum*, at the least price."""
    shots = np.array([request.shots for request in requests], float)
    least_circuits = np.array([request.circuits for request in requests], float)
    largest = np.clip(np.ceil(shots / least_circuits).max(), backend.min_shots, backend.max_shots)
    quanta = np.unique(np.geomspace(backend.min_shots, largest, QUANTA).round())[:, None]
    circuits = np.maximum(np.ceil(shots / quanta), least_circuits)  # a row for each quantum
    a_circuit = fees.circuit + (fees.round + TROUBLE * shots @ shot_prices) / USUAL_CIRCUITS
    best = np.argmin((quanta * circuits) @ shot_prices + a_circuit * circuits.sum(axis=1))
    quantum, counts = int(quanta[best, 0]), circuits[best].astype(int).tolist()
    return [request._replace(shots=quantum * count, circuits=count) for request, count in zip(requests, counts)]


def split(
    request: Request, backend: Backend, symmetrize: bool, bits: int, rng: np.random.Generator
) -> list[PlannedCircuit]:
    """Spread a request over its circuits, and over more if the backend limits their shots. Every other is flipped.

    A trial's ``bits`` are flipped at random, and in the next circuit the other way.
    """
    part, design, shots, circuits = request
    pieces = max(circuits, math.ceil(shots / (backend.max_shots or math.inf)))
    if symmetrize and pieces > circuits:
        pieces = min(pieces + pieces % 2, shots)
    first = int(rng.integers(2))  # an odd circuit is flipped by chance
    seeds = rng.integers(2**31 - 1, size=pieces).tolist()
    shares = [shots // pieces + (1 if index < shots % pieces else 0) for index in range(pieces)]
    shares = [max(share, backend.min_shots) for share in shares]
    if isinstance(design, Design):
        flipped = [symmetrize and index % 2 == first for index in range(pieces)]
        return [PlannedCircuit(part, design.layers, design.tail, *own) for own in zip(shares, seeds, flipped)]
    role, repeats, variant = design
    masks = [0] * pieces
    if role is Role.READOUT or (symmetrize and role is not Role.COPY):
        masks = _opposite_masks(pieces, bits, rng)
    return [
        PlannedCircuit(part, repeats, (), share, seed, False, role=role.value, variant=variant, flips=mask)
        for share, seed, mask in zip(shares, seeds, masks)
    ]


def _opposite_masks(count: int, bits: int, rng: np.random.Generator) -> list[int]:
    masks: list[int] = []
    while len(masks) < count:
        mask = int.from_bytes(rng.bytes(bits // 8 + 1)) % 2**bits
        masks += [mask, mask ^ (2**bits - 1)]
    return masks[:count]


def within_budget(
    round_: Round, indices: Sequence[int], budget: Budget, price_of: Callable[[Sequence[int]], float]
) -> list[int]:
    """Return the circuits to keep. The later ones of each design are dropped first, and then deep designs.

    ``price_of`` gives the whole price of sending some, with the fees of the round and of its jobs.
    """
    circuits = round_.circuits
    queries = sum(circuits[index].shots * circuits[index].queries_a_shot for index in indices)
    if not indices or (queries <= budget.queries and (budget.price == math.inf or price_of(indices) <= budget.price)):
        return list(indices)
    ranks: Counter[tuple[object, ...]] = Counter()
    order = []
    for index in indices:
        circuit = circuits[index]
        design = circuit.task, circuit.part, circuit.layers, circuit.tail, circuit.role, circuit.variant
        ranks[design] += 1
        order.append((ranks[design], circuit.layers, index))
    first = indices[0]
    least_fees = price_of([first]) - round_.price_of(circuits[first], circuits[first].shots)
    left, kept = budget.less(0, least_fees), []
    for _, _, index in sorted(order):
        circuit = circuits[index]
        after = left.less(circuit.shots * circuit.queries_a_shot, round_.price_of(circuit, circuit.shots))
        if min(after) >= 0:
            left = after
            kept.append(index)
    # So far one job's fee was counted. Drop the last until those of the others fit too.
    fitting = bisect.bisect_right(range(1, len(kept) + 1), budget.price, key=lambda n: price_of(sorted(kept[:n])))
    return sorted(kept[:fitting])
