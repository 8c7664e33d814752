"""Counts of folding's circuits that simulate nothing, for forecasts: each bit is flipped on its own by the noise."""

import math
from collections import Counter

import numpy as np

from elf_pl._trials import KickTrial, TwinTrial, kick_classes
from elf_pl.circuits.angle_circuits import AngleCircuit, outcomes_with
from elf_pl.circuits.folds import FoldedCircuit
from elf_pl.circuits.synthesis.placement import Chip
from elf_pl.inference.device.decay import twin_share
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.folding.layout import Layout
from elf_pl.inference.pricing.device import TYPICAL_GATE_ERROR, TYPICAL_READOUT_ERROR
from elf_pl.running.zz.calibrating import FADING

MOST_TABLED_BITS = 16
MOST_ROWS = 20_000  # distinct outcomes that stand for all shots of a circuit with more bits
WIRES_A_BIT = 1.5  # initial bits on which one measured bit typically depends


def _flips(bits: int, chance: float, shots: int, rng: np.random.Generator) -> Counter[int]:
    """Count the masks of flipped bits."""
    if bits <= MOST_TABLED_BITS:
        flipped = np.bitwise_count(np.arange(2**bits)).astype(int)
        counts = rng.multinomial(shots, chance**flipped * (1 - chance) ** (bits - flipped))
        return Counter({mask: int(counts[mask]) for mask in np.flatnonzero(counts).tolist()})
    rows = min(shots, MOST_ROWS)
    ones = np.round(rng.binomial(shots, chance, bits) * rows / max(shots, 1))
    table = rng.permuted(np.arange(rows)[:, None] < ones, axis=0)
    found: Counter[int] = Counter()
    shares = np.diff(np.linspace(0, shots, rows + 1).round()).astype(int).tolist()
    for row, share in zip(np.packbits(table, axis=1, bitorder="little"), shares):
        found[int.from_bytes(row.tobytes(), "little")] += share
    return found


def _extremes(layout: Layout) -> tuple[int, int]:
    """Return an outcome for which the first term is +1, and one for which it is -1."""
    products = layout.products[0]
    candidates = [0, *(1 << bit for bit in range(layout.bits)), *(product.ones for product in products)]
    candidates.sort(key=lambda outcome: sum(product.at(outcome) for product in products))
    return candidates[-1], candidates[0]


def made_up_trial(circuit: FoldedCircuit, layout: Layout, noise: Noise, theta: float) -> dict[int, int]:
    """Return counts in which a lone term has the value cos(theta). Several terms are +-1 if theta is 0, or else 0.

    A fold has the noise's layer fidelity, and each bit is read with its SPAM fidelity.
    """
    trial, shots, rng = circuit.trial, circuit.shots, np.random.default_rng(circuit.seed)
    share_of_a_bit = twin_share(layout) if isinstance(trial, TwinTrial) else 1 / layout.bits_a_term
    contrast = noise.spam_fidelity * noise.layer_fidelity ** (trial.scale / 2 * share_of_a_bit)
    ideal = [(0, shots)]
    if trial.starts_with_the_prep:
        if len(layout.terms) == 1:
            highs = int(rng.binomial(shots, math.cos(theta / 2) ** 2))
            ideal = list(zip(_extremes(layout), (highs, shots - highs)))
        elif theta:
            contrast = 0.0
    if isinstance(trial, KickTrial):
        contrast *= max(1 - 2 * WIRES_A_BIT / kick_classes(layout.wires), 0.0)
    counts: Counter[int] = Counter()
    for outcome, own in ideal:
        for mask, count in _flips(circuit.bits, (1 - contrast) / 2, own, rng).items():
            counts[outcome ^ mask] += count
    return dict(counts)


def made_up_angles(circuit: AngleCircuit, chip: Chip | None) -> dict[int, int]:
    """Return the counts of ZZ gates that turn by just the angles that they are sent."""
    rng, gates, ones = np.random.default_rng(circuit.seed), circuit.trial.cnots, []
    for island in circuit.islands:
        (pair_angle,), is_stated = island.program.pair_angles, chip and chip.calibration.states_errors
        error = chip.graph.edges[pair_angle[:2]]["weight"] if chip and is_stated else TYPICAL_GATE_ERROR
        phase = gates * (island.sent_angles[pair_angle] - pair_angle[2] - math.pi / 2)
        signal = (1 - 2 * TYPICAL_READOUT_ERROR) * math.exp(-FADING * error * gates) * math.cos(phase)
        ones.append(int(rng.binomial(circuit.shots, (1 - signal) / 2)))
    return outcomes_with(ones[::-1], circuit.shots)
