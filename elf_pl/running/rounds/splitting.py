"""From the shots that the statistics ask for to the circuits that a backend gets."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from elf_pl._trials import CopyTrial, ReadoutTrial, TwinTrial
from elf_pl.backends.base import Backend
from elf_pl.inference.experiment import AnyDesign, Design, Execution, Request
from elf_pl.inference.pricing.price import Price

QUANTA = 40  # numbers of shots for each circuit that are compared
USUAL_CIRCUITS = 200  # circuits that are taken to be as much trouble as a round, even where they are not billed
TROUBLE = 0.2  # or as this share of the price of the round's shots
# Circuits that a backend's max_shots may make of a round's shots. Each takes about a kilobyte until the run ends.
FIRST_CIRCUITS = 50_000  # or as many as the run has sent, if it may take any number of rounds
MOST_CIRCUITS = 1_000_000


class Bits(NamedTuple):
    """How many bits a circuit reads, and the ``even`` parities of them that are wanted."""

    size: int
    even: Sequence[int] = ()


def circuits_for(requests: Sequence[Request], backend: Backend) -> float:
    """Return how many circuits the backend's limit on shots makes of some requests."""
    return sum(request.shots for request in requests) / (backend.max_shots or math.inf)


def scaled_down(requests: Sequence[Request], share: float) -> list[Request]:
    """Return the requests with a share of their shots, which are still enough for each of their circuits."""
    return [own._replace(shots=max(math.floor(share * own.shots), min(own.circuits, own.shots))) for own in requests]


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


def shares_of_shots(request: Request, backend: Backend, symmetrize: bool, has_an_even_word: bool) -> list[int]:
    """Spread a request over its circuits, and over more if the backend limits their shots."""
    _, design, shots, circuits = request
    pieces = max(circuits, math.ceil(shots / (backend.max_shots or math.inf)))
    if symmetrize and pieces > circuits:
        pieces = min(pieces + -pieces % (4 if has_an_even_word else 2), shots)
    shares = [shots // pieces + (1 if index < shots % pieces else 0) for index in range(pieces)]
    if design.cost % 1 and not backend.equal_shots:  # so that each circuit makes a whole number of queries
        shares = [max(share - share % 2, 2) for share in shares]
    return [max(share, backend.min_shots) for share in shares]


def seeds_and_flips(
    design: AnyDesign, circuits: int, symmetrize: bool, bits: Bits, rng: np.random.Generator
) -> tuple[list[int], list[Execution]]:
    """Every other circuit is flipped. A trial's ``bits`` are flipped at random, and in the next the other way."""
    first = int(rng.integers(2))  # an odd circuit is flipped by chance
    seeds = rng.integers(2**31 - 1, size=circuits).tolist()
    if isinstance(design, Design):
        return seeds, [Execution(flipped=symmetrize and index % 2 == first) for index in range(circuits)]
    if isinstance(design, ReadoutTrial | TwinTrial) or (symmetrize and not isinstance(design, CopyTrial)):
        return seeds, [Execution(flips=mask) for mask in _opposite_masks(circuits, bits, rng)]
    return seeds, [Execution()] * circuits


def _random_mask(bits: int, rng: np.random.Generator) -> int:
    return int.from_bytes(rng.bytes(bits // 8 + 1)) % 2**bits


def _turning(parities: Sequence[int], mask: int) -> int:
    """Change a mask, one bit at a time, so that it turns more of the parities."""
    for parity in parities:
        if (mask & parity).bit_count() % 2 == 0:
            changed = [mask, mask ^ (parity & -parity), mask ^ 1 << parity.bit_length() - 1]
            mask = max(changed, key=lambda own: sum((own & other).bit_count() % 2 for other in parities))
    return mask


def _opposite_masks(count: int, bits: Bits, rng: np.random.Generator) -> list[int]:
    """Each mask comes with its opposite, and such a pair with another in which the even parities are turned.

    A shot that leaks reads the same whatever was flipped. It then counts for a parity as often as against it, and so
    only takes away signal, as other noise does.
    """
    masks: list[int] = []
    every_bit = 2**bits.size - 1
    turning = _turning(bits.even, _random_mask(bits.size, rng)) if bits.even else 0
    while len(masks) < count:
        mask = _random_mask(bits.size, rng)
        for own in (mask, mask ^ turning) if bits.even else (mask,):
            masks += [own, own ^ every_bit]
    return masks[:count]
