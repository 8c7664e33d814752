"""Fused layers on the full state vector, for the noiseless simulators that the registry creates.

The gates of V(y), which are the prep backwards, a phase on |0> and the prep, fuse into the rank-one matrix
exp(iy) I - 2i sin(y) |A><A|. So the simulator runs the prep once, and a layer then costs one pass over the state.
"""

import threading
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from elf_pl._jit import compiled
from elf_pl.backends.base import Backend, Counts, tally
from elf_pl.backends.memory import check_memory
from elf_pl.circuits.blueprint import Blueprint, Circuit, Cone
from elf_pl.circuits.gates import apply

SMALL = 16  # amplitudes up to which repeated layers are one matrix power
MOST_WORK = 1e13  # amplitudes times layers in one circuit: hours of simulation
CACHE_BYTES = 2**28

_states: dict[tuple[str, Cone], Any] = {}  # for each process, so that an executor's workers keep theirs
_lock = threading.Lock()


@compiled
def _repeat(state: Any, target: Any, signs: Any, x: float, y: float, repeats: int) -> None:
    even, odd = complex(np.cos(x), -np.sin(x)), complex(np.cos(x), np.sin(x))
    keep, pull = complex(np.cos(y), np.sin(y)), complex(0.0, -2 * np.sin(y))
    for _ in range(repeats):
        overlap = 0j
        for i in range(state.size):
            state[i] *= even if signs[i] > 0 else odd
            overlap += target[i].conjugate() * state[i]
        for i in range(state.size):
            state[i] = keep * state[i] + pull * overlap * target[i]


def signs_of(blueprint: Blueprint) -> Any:
    """Return the diagonal of P over all the cone's wires."""
    assert blueprint.marks is not None
    wires, own = blueprint.cone.wires, blueprint.marks.wires
    table = blueprint.marks.diagonal().reshape((2,) * len(own)).transpose(np.argsort(own))
    return np.broadcast_to(table.reshape([1 + (wire in own) for wire in wires]), (2,) * len(wires)).flatten()


def final_state(circuit: Circuit, target: Any) -> tuple[Any, list[int]]:
    """From the prep's state ``target``, return the state before measurement and the measured wires' places."""
    blueprint, state = circuit.blueprint, target.copy()
    signs = signs_of(blueprint) if circuit.layers else None
    for x, y, repeats in circuit.angle_runs():
        if len(state) <= SMALL:
            reflection = np.exp(1j * y) * np.eye(len(state)) - 2j * np.sin(y) * np.outer(target, target.conj())
            state = np.linalg.matrix_power(reflection * np.exp(-1j * x * np.asarray(signs)), repeats) @ state
        else:
            _repeat(state, target, signs, x, y, repeats)
    state /= np.linalg.norm(state)
    if blueprint.ancilla is not None:  # the ancilla's 0 branch keeps the prep's state
        return np.concatenate([target + state, target - state]) / 2, [0]
    return state, [blueprint.cone.wires.index(wire) for wire in blueprint.measured]


class FusedSimulator(Backend):
    """A noiseless simulator that runs each prep once and samples each final state."""

    noiseless = fused = True
    max_shots = 1_000_000

    @abstractmethod
    def prepare(self, cone: Cone) -> Any:
        """Return the flat state vector of the cone's gates."""

    @abstractmethod
    def sample(self, state: Any, places: list[int], shots: int, seed: int) -> Any:
        """Return a (shots, places) array of bits."""

    def check(self, wires: int, layers: int) -> None:
        check_memory(wires)
        if 2**wires > SMALL and layers * 2**wires > MOST_WORK:
            raise ValueError(
                f"this precision needs about {layers:.0e} layers on {wires} wires, which would take days to simulate; "
                'ask for less, or use backend="emulator"'
            )

    def target(self, blueprint: Blueprint) -> Any:
        """Return the prep's state in the basis where the observable is diagonal."""
        key = self.name, blueprint.cone
        if (state := _states.get(key)) is None:
            state = np.asarray(self.prepare(blueprint.cone), complex)
            with _lock:
                if (len(_states) + 1) * (state.nbytes + 100 * len(blueprint.cone.gates)) > CACHE_BYTES:
                    _states.clear()
                _states[key] = state
        state = apply(blueprint.basis, state, blueprint.cone.wires)
        return state / np.linalg.norm(state)

    def run(self, circuits: Sequence[Circuit]) -> Iterator[Counts]:
        target = lru_cache(maxsize=1)(self.target)
        for circuit in circuits:
            state, places = final_state(circuit, target(circuit.blueprint))
            yield tally(self.sample(state, places, circuit.shots, circuit.seed) ^ circuit.flipped)
