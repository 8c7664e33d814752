"""Running the real loop on counts that no device made. A forecast is the mean of some such rehearsals."""

from collections.abc import Callable, Sequence

import numpy as np

from elf_pl.backends.dispatch import Deliver
from elf_pl.backends.emulator import Emulator
from elf_pl.backends.queued import JobBook, QueuedBackend
from elf_pl.circuits.blueprint import Blueprint, Circuit
from elf_pl.inference.experiment import Design
from elf_pl.inference.model.noise import Noise
from elf_pl.running.loop import Loop
from elf_pl.running.options import Options
from elf_pl.running.task import Task

DISTINCT_OUTCOMES = 2000  # made-up shots of a group that stand for all of them

# Takes a circuit and the noise that it meets, and returns {measured bits: count}.
Counter = Callable[[Circuit, Noise], dict[int, int]]


def simulated(circuit: Circuit, noise: Noise) -> dict[int, int]:
    """Draw from the emulator, which simulates the prep once."""
    chances = Emulator(noise).chances(circuit)
    counts = np.random.default_rng(circuit.seed).multinomial(circuit.shots, chances / chances.sum())
    return {bits: int(counts[bits]) for bits in np.flatnonzero(counts).tolist()}


def shot_variance(blueprint: Blueprint, weights: Sequence[float], noise: Noise) -> float:
    """Return the variance of one direct shot, once the SPAM fidelity is divided out."""
    direct = Blueprint(blueprint.cone, blueprint.basis, blueprint.labels, blueprint.marks, blueprint.parities)
    chances = Emulator(noise).chances(Circuit(direct, 0, (), 1, 0))
    outcomes = np.flatnonzero(chances > 1e-14)
    values = direct.signs(outcomes) @ weights / noise.spam_fidelity
    return float(chances[outcomes] @ (values - chances[outcomes] @ values) ** 2)


def made_up(theta_of: Callable[[Blueprint], float], spread: bool = True) -> Counter:
    """Return a source of counts that simulates nothing. Directly sampled terms are ``spread`` about 0, or all +1."""

    def counts(circuit: Circuit, noise: Noise) -> dict[int, int]:
        blueprint, rng = circuit.blueprint, np.random.default_rng(circuit.seed)
        if blueprint.marks is None:
            width, distinct = len(blueprint.measured), min(circuit.shots, DISTINCT_OUTCOMES) if spread else 1
            found: dict[int, int] = {}
            for count in np.diff(np.linspace(0, circuit.shots, distinct + 1).round()).astype(int).tolist():
                bits = int.from_bytes(rng.bytes(width // 8 + 1)) % 2**width * spread
                found[bits] = found.get(bits, 0) + count
            return found
        scheme = "af" if blueprint.ancilla is None else "ab"
        bias = Design(scheme, circuit.layers, circuit.tail).bias(np.array([theta_of(blueprint)]))[0]
        ones = int(rng.binomial(circuit.shots, np.clip((1 - noise.fidelity(circuit.layers) * bias) / 2, 0, 1)))
        return {blueprint.bits_for(0): circuit.shots - ones, blueprint.bits_for(1): ones}

    return counts


class Rehearsal(Loop):
    """The loop for one task, with its circuits answered by ``counter``. It counts the ``jobs`` that they would be."""

    def __init__(self, task: Task, options: Options, counter: Counter, noise_of: Callable[[Circuit], Noise]) -> None:
        super().__init__([task], options)
        self.counter, self.noise_of, self.jobs = counter, noise_of, 0

    def send(self, circuits: Sequence[Circuit], deliver: Deliver, book: JobBook) -> None:
        backend = self.options.backend
        size = backend.max_batch or len(circuits)
        for batch in (circuits[start : start + size] for start in range(0, len(circuits), size)):
            self.jobs += len(list(backend.jobs(batch))) if isinstance(backend, QueuedBackend) else 1
        for index, circuit in enumerate(circuits):
            deliver(index, self.counter(circuit, self.noise_of(circuit)))
