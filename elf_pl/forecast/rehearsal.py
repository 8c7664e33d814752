"""Running the real loop on counts that no device made. A forecast is the mean of some such rehearsals."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from elf_pl._trials import ValueTrial
from elf_pl.backends.emulator import Emulator
from elf_pl.backends.grouping import job_groups
from elf_pl.backends.job_book import JobBook
from elf_pl.circuits.angle_circuits import AngleCircuit
from elf_pl.circuits.blueprint import Blueprint, Circuit
from elf_pl.circuits.folds import FoldedCircuit, TwinCircuit
from elf_pl.circuits.program import Program
from elf_pl.circuits.sheets import rows_of
from elf_pl.forecast.made_up_trials import made_up_angles, made_up_trial
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.elf.model.twirl_scatter import random_walk
from elf_pl.inference.experiment import Design
from elf_pl.inference.folding.layout import Layout
from elf_pl.inference.pricing.device import FAINTEST
from elf_pl.inference.pricing.patch_worth import NEIGHBOURS
from elf_pl.running.billing.bill import Bill
from elf_pl.running.rounds.loop import DeliverIslands, Loop
from elf_pl.running.setup.expected_noise import expected_fold_noise, expected_noise, gate_error_of
from elf_pl.running.setup.part_circuits import FoldedCircuits, PartCircuits
from elf_pl.running.setup.workload import Workload

# Of a backend whose errors are systematic: see twirl_scatter.py. A fold undoes a part of its own miscalibration.
LAYER_COHERENCE, FOLD_COHERENCE = 0.03, 0.01
# The share of a layer's error that shows as decay where the value is +-1. It is 0.2 under phase flips and 0.8 under
# other noise, and rises to 0.9 by the value 0.97.
SEEN_AT_THE_ENDS = 0.7
MOST_ERROR = 2.0  # of a layer, for that law
DISTINCT_OUTCOMES = 2000  # made-up shots of a group that stand for all of them

# Takes a circuit and the noise that it meets, and returns {measured bits: count}.
Counter = Callable[[Circuit, Noise], dict[int, int]]


def simulated(circuit: Circuit, noise: Noise) -> dict[int, int]:
    """Draw from the emulator, which simulates the prep once."""
    chances = Emulator(noise).chances(circuit)
    counts = np.random.default_rng(circuit.seed).multinomial(circuit.shots, chances / chances.sum())
    return {bits: int(counts[bits]) for bits in np.flatnonzero(counts).tolist()}


def simulated_under_gate_noise(circuit: Circuit, noise: Noise) -> dict[int, int]:
    """Near +-1, many of a layer's errors leave the state among those of the same outcome, and show as no decay."""
    if circuit.blueprint.marks is not None and not isinstance(circuit, FoldedCircuit):
        seen = SEEN_AT_THE_ENDS + (1 - SEEN_AT_THE_ENDS) * math.sqrt(math.sin(Emulator().theta(circuit.blueprint)))
        noise = Noise(noise.layer_fidelity**seen, noise.spam_fidelity)
    return simulated(circuit, noise)


def shot_variance(blueprint: Blueprint, weights: Mapping[int, float], noise: Noise) -> float:
    """Return the variance of one direct shot, once the SPAM fidelity is divided out."""
    direct = Blueprint(blueprint.cone, blueprint.basis, blueprint.labels, blueprint.marks, blueprint.parities)
    chances = Emulator(noise).chances(Circuit(direct, 0, (), 1, 0))
    outcomes = np.flatnonzero(chances > 1e-14)
    values = direct.signs(outcomes, list(weights)) @ list(weights.values()) / noise.spam_fidelity
    return float(chances[outcomes] @ (values - chances[outcomes] @ values) ** 2)


def made_up(
    theta_of: Callable[[Blueprint], float], layouts: Mapping[Blueprint, Layout], spread: bool = True
) -> Counter:
    """Return a source of counts that simulates nothing. Directly sampled terms are ``spread`` about 0, or all +1."""

    def counts(circuit: Circuit, noise: Noise) -> dict[int, int]:
        blueprint, rng = circuit.blueprint, np.random.default_rng(circuit.seed)
        if isinstance(circuit, FoldedCircuit):
            return made_up_trial(circuit, layouts[blueprint], noise, theta_of(blueprint))
        if blueprint.marks is None:
            if not spread:
                return {0: circuit.shots}
            width, distinct = len(blueprint.measured), min(circuit.shots, DISTINCT_OUTCOMES)
            found: dict[int, int] = {}
            for count in np.diff(np.linspace(0, circuit.shots, distinct + 1).round()).astype(int).tolist():
                bits = int.from_bytes(rng.bytes(width // 8 + 1)) % 2**width
                found[bits] = found.get(bits, 0) + count
            return found
        scheme = "af" if blueprint.ancilla is None else "ab"
        bias = Design(scheme, circuit.layers, circuit.tail).bias(np.array([theta_of(blueprint)]))[0]
        ones = int(rng.binomial(circuit.shots, np.clip((1 - noise.fidelity(circuit.layers) * bias) / 2, 0, 1)))
        return {blueprint.bits_for(0): circuit.shots - ones, blueprint.bits_for(1): ones}

    return counts


def scattered(counts: dict[int, int], circuit: Circuit, noise: Noise) -> dict[int, int]:
    """Shift the counts as one twirl of miscalibrated gates does. A run buys more twirls for that, and they are billed.

    Outcomes of odd parity are moved to even ones, or the other way.
    """
    if isinstance(circuit, FoldedCircuit) and not isinstance(circuit.trial, ValueTrial):
        return counts
    rng = np.random.default_rng([circuit.seed, 2])
    coherence, layers = LAYER_COHERENCE, float(circuit.layers)
    if isinstance(circuit, FoldedCircuit):
        coherence, layers = FOLD_COHERENCE, (circuit.trial.scale - 1) / 2
    spread = math.sqrt(coherence * random_walk(layers, min(abs(math.log(noise.layer_fidelity)), MOST_ERROR)))
    shift = rng.normal(0, spread)
    givers = [bits for bits in counts if (bits.bit_count() % 2 == 1) == (shift > 0)]
    giving = sum(counts[bits] for bits in givers)
    # Near a sure outcome a twirl changes little, as a turn of the state near a pole does.
    chance = min(abs(shift) * math.sqrt((circuit.shots - giving) / giving), 1.0) if giving else 0.0
    shifted = dict(counts)
    for bits in givers:
        moved, other = int(rng.binomial(counts[bits], chance)), bits ^ 1 << int(rng.integers(circuit.bits))
        shifted[bits] -= moved
        shifted[other] = shifted.get(other, 0) + moved
    return {bits: count for bits, count in shifted.items() if count}


class ExpectedNoises:
    """The noise of some workloads' circuits: the ``assumed`` one, or else that of the backend's calibration."""

    def __init__(self, workloads: Sequence[Workload], assumed: Noise | None) -> None:
        self.assumed, self._chip = assumed, workloads[0].options.chip
        self.layouts = {blueprint: part.layout for own in workloads for blueprint, part in own.folded_parts.items()}
        self._calibrated, self._gate_error = cache(self._from_calibration), cache(gate_error_of)

    def _from_calibration(self, program: Program, folded: Blueprint | None) -> Noise:
        chip = self._chip
        return expected_fold_noise(program, self.layouts[folded], chip) if folded else expected_noise(program, chip)

    def of(self, circuit: Circuit) -> Noise:
        folded = circuit.blueprint if isinstance(circuit, FoldedCircuit) else None
        return self.assumed or self._calibrated(circuit.program, folded)

    def on_a_sheet(self, island: Circuit) -> Noise:
        """The noise of a fold goes by the part's layout, which has the error of the best qubits."""
        noise, factor = self.of(island), 1.0 if self.assumed else NEIGHBOURS
        if (
            not self.assumed
            and isinstance(island, FoldedCircuit)
            and (best := self.layouts[island.blueprint].gate_error)
        ):
            factor *= (self._gate_error(island.program, self._chip) or best) / best
        return Noise(max(noise.layer_fidelity**factor, FAINTEST), noise.spam_fidelity)

    def _of_a_part(self, own: PartCircuits[Any]) -> Noise:
        return self.assumed or self._calibrated(own.program, own.blueprint if isinstance(own, FoldedCircuits) else None)

    def worst_layer_error(self, workload: Workload, folded: bool) -> float:
        """Return the largest error of a layer, or of a fold, among a workload's circuits so far."""
        parts = [own for own in workload.parts_run if isinstance(own, FoldedCircuits) == folded]
        return max((abs(math.log(self._of_a_part(own).layer_fidelity)) for own in parts), default=0.0)

    def typical(self, workload: Workload) -> Noise:
        """Return the first part's noise. Its SPAM fidelity is what plain sampling keeps of a term."""
        if self.assumed or not workload.on_offer:
            return self.assumed or Noise()
        noise = self._of_a_part(first := workload.on_offer[0])
        if not isinstance(first, FoldedCircuits):
            return noise
        kept = math.sqrt(noise.layer_fidelity) * noise.spam_fidelity**first.part.layout.bits_a_term
        return Noise(noise.layer_fidelity, max(kept, FAINTEST))


class Rehearsal(Loop):
    """The loop for a bill's tasks, started anew and answered by ``counter``. It counts its ``jobs``."""

    def __init__(self, bill: Bill, seed: int, counter: Counter, noises: ExpectedNoises) -> None:
        super().__init__(*bill.anew(seed))
        self.counter, self.noises, self.jobs = counter, noises, 0

    def _counts(self, circuit: Circuit, has_neighbours: bool) -> dict[int, int]:
        if isinstance(circuit, AngleCircuit):
            return made_up_angles(circuit, self.options.chip)
        noise = self.noises.on_a_sheet(circuit) if has_neighbours else self.noises.of(circuit)
        if isinstance(circuit, TwinCircuit):  # it needs no simulation, whatever the value's source of counts
            counts = made_up_trial(circuit, self.noises.layouts[circuit.blueprint], noise, theta=0.0)
        else:
            counts = self.counter(circuit, noise)
        return scattered(counts, circuit, noise) if circuit.twirled and self.options.backend.coherent else counts

    def send(self, circuits: Sequence[Circuit], deliver: DeliverIslands, book: JobBook) -> None:
        self.jobs += len(job_groups(self.options.backend, circuits))
        for index, circuit in enumerate(circuits):
            deliver(index, [self._counts(row, len(circuit.islands) > 1) for row in rows_of(circuit)])
