"""Counts from the closed form, for planning and benchmarks."""

from collections.abc import Iterator, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from elf_pl.backends.base import Counts
from elf_pl.backends.fusion import chances_of, drawn, signs_of
from elf_pl.backends.memory import check_memory
from elf_pl.backends.noise_models import digest_of
from elf_pl.backends.pennylane_backends import PennyLaneSimulator
from elf_pl.circuits.blueprint import Blueprint, Circuit
from elf_pl.circuits.folds import FoldedCircuit
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.experiment import Design

_thetas: WeakKeyDictionary[Blueprint, float] = WeakKeyDictionary()


class Emulator(PennyLaneSimulator):
    """Finds theta with one exact simulation of the prep, then draws outcomes from (1 + f Lambda) / 2.

    It runs no ELF circuit, so it tests the statistics and never the gates. ``noise`` sets f.

    >>> round(elf.estimate(qml.RY(1.0, 0), "Z0", backend=elf.Emulator(elf.Noise(0.98)), seed=0).value, 2)
    0.54
    """

    max_shots = 10**15

    def __init__(self, noise: Noise = Noise()) -> None:
        if not isinstance(noise, Noise):
            raise TypeError(f"the emulator's noise must be an elf.Noise, got {noise!r}")
        super().__init__("default.qubit")
        self.noise, self.noiseless = noise, noise == Noise()

    @property
    def name(self) -> str:
        return "emulator"

    @property
    def noise_digest(self) -> str:
        return "" if self.noiseless else digest_of(float(self.noise.layer_fidelity), float(self.noise.spam_fidelity))

    def check(self, wires: int, layers: int) -> None:
        check_memory(wires)

    def run(self, circuits: Sequence[Circuit]) -> Iterator[Counts]:
        for circuit in circuits:
            chances = self.chances(circuit)
            yield drawn(circuit, chances / chances.sum())

    def sample(self, state: Any, places: list[int], shots: int, seed: int) -> Any:
        """Return a (shots, places) array of bits, from measuring a state vector with no noise."""
        chances = chances_of(state, places)
        outcomes = np.random.default_rng(seed).choice(len(chances), (shots, 1), p=chances)
        return outcomes >> np.arange(len(places))[::-1] & 1

    def chances(self, circuit: Circuit) -> Any:
        """Return the probability of each bitstring. Noise mixes in the uniform distribution."""
        if isinstance(circuit, FoldedCircuit):
            return self._noisy_trial(circuit)
        blueprint, fidelity = circuit.blueprint, self.noise.fidelity(circuit.layers)
        if blueprint.marks is None:
            places = [blueprint.cone.wires.index(wire) for wire in blueprint.measured]
            chances = chances_of(self.target(blueprint), places)
        else:
            scheme = "af" if blueprint.ancilla is None else "ab"
            bias = Design(scheme, circuit.layers, circuit.tail).bias(np.array([self.theta(blueprint)]))[0]
            signs = blueprint.marks.diagonal() if scheme == "af" else np.array([1, -1])
            chances = np.maximum(1 + signs * bias, 0) / (len(signs) * (1 + signs * signs.mean()))
        return fidelity * chances + (1 - fidelity) / len(chances)

    def _noisy_trial(self, circuit: FoldedCircuit) -> Any:
        """A fold has the fidelity of a layer, and the prep half of its error. Each bit is read with that of SPAM."""
        chances, kept = self.exact_trial(circuit), self.noise.layer_fidelity ** (circuit.trial.scale / 2)
        table = (kept * chances + (1 - kept) / len(chances)).reshape((2,) * circuit.bits)
        wrong = (1 - self.noise.spam_fidelity) / 2
        for bit in range(circuit.bits):
            table = (1 - wrong) * table + wrong * np.flip(table, bit)
        return table.ravel()

    def theta(self, blueprint: Blueprint) -> float:
        if blueprint not in _thetas:
            state, signs = self.target(blueprint), signs_of(blueprint)
            _thetas[blueprint] = 2 * np.arctan2(np.linalg.norm(state[signs < 0]), np.linalg.norm(state[signs > 0]))
        return _thetas[blueprint]
