"""From the shots that the statistics ask for to the circuits that a backend gets."""

import math
from collections.abc import Sequence

import numpy as np

from elf_pl._trials import CopyTrial, ReadoutTrial
from elf_pl.backends.base import Backend
from elf_pl.inference.experiment import Design, Execution, Request
from elf_pl.inference.pricing.price import Price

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
) -> list[tuple[int, int, Execution]]:
    """Spread a request over its circuits, and over more if the backend limits their shots. Every other is flipped.

    Return the shots, the seed and the flips of each. A trial's ``bits`` are flipped at random, and in the next circuit
    the other way.
    """
    _, design, shots, circuits = request
    pieces = max(circuits, math.ceil(shots / (backend.max_shots or math.inf)))
    if symmetrize and pieces > circuits:
        pieces = min(pieces + pieces % 2, shots)
    first = int(rng.integers(2))  # an odd circuit is flipped by chance
    seeds = rng.integers(2**31 - 1, size=pieces).tolist()
    shares = [shots // pieces + (1 if index < shots % pieces else 0) for index in range(pieces)]
    shares = [max(share, backend.min_shots) for share in shares]
    executions = [Execution()] * pieces
    if isinstance(design, Design):
        executions = [Execution(flipped=symmetrize and index % 2 == first) for index in range(pieces)]
    elif isinstance(design, ReadoutTrial) or (symmetrize and not isinstance(design, CopyTrial)):
        executions = [Execution(flips=mask) for mask in _opposite_masks(pieces, bits, rng)]
    return list(zip(shares, seeds, executions))


def _opposite_masks(count: int, bits: int, rng: np.random.Generator) -> list[int]:
    masks: list[int] = []
    while len(masks) < count:
        mask = int.from_bytes(rng.bytes(bits // 8 + 1)) % 2**bits
        masks += [mask, mask ^ (2**bits - 1)]
    return masks[:count]
