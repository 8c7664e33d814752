"""Fused layers on the full state vector, for the noiseless simulators that the registry creates.

The gates of V(y), which are the prep backwards, a phase on |0> and the prep, fuse into the rank-one matrix
exp(iy) I - 2i sin(y) |A><A|. So the simulator runs the prep once, and a layer then costs one pass over the state.
"""

import itertools
import threading
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from elf_pl._jit import compiled
from elf_pl._trials import KickTrial
from elf_pl.backends.base import Backend, Counts, by_bitstring
from elf_pl.backends.memory import check_memory
from elf_pl.circuits.blueprint import Blueprint, Circuit, Cone
from elf_pl.circuits.folds import FoldedCircuit
from elf_pl.circuits.gates import flip
from elf_pl.circuits.state_vectors import apply

SMALL, MANY_REPEATS = 16, 500  # with so few amplitudes and more repeats than that, layers are one matrix power
MOST_WORK = 1e13  # amplitudes times layers in one circuit: hours of simulation
CACHE_BYTES = 2**28
BYTES_A_GATE = 100  # about what a stored gate takes. A state is kept if it is no larger than its change of basis

_states: dict[tuple[str, Cone], Any] = {}  # for each process, so that an executor's workers keep theirs
_targets: WeakKeyDictionary[Blueprint, Any] = WeakKeyDictionary()  # after the change of basis, if they are small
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
    places = np.array([blueprint.cone.wires.index(wire) for wire in blueprint.marks.wires])
    return blueprint.marks.diagonal()[_outcomes(len(blueprint.cone.wires), places)]


@compiled
def _outcomes(width: int, places: Any) -> Any:
    """Return, for each basis state, its bits at the ``places`` as a number. The first is the highest."""
    outcomes = np.zeros(1 << width, np.int32)
    for place in places:
        for index in range(outcomes.size):
            outcomes[index] = 2 * outcomes[index] + (index >> (width - 1 - place) & 1)
    return outcomes


def chances_of(state: Any, places: Sequence[int]) -> Any:
    """Return the probability of each outcome of measuring the ``places``."""
    outcomes = _outcomes(len(state).bit_length() - 1, np.array(places, np.int64))
    chances = np.bincount(outcomes, state.real**2 + state.imag**2)
    return chances / chances.sum()


def drawn(circuit: Circuit, chances: Any) -> Counts:
    """Return the counts of a circuit whose outcomes, before any readout flip, have these probabilities."""
    counts = np.random.default_rng(circuit.seed).multinomial(circuit.shots, chances)
    return by_bitstring(counts[np.arange(len(counts)) ^ circuit.flip_mask] if circuit.flip_mask else counts)


def final_state(circuit: Circuit, target: Any, signs: Any) -> tuple[Any, list[int]]:
    """From the prep's state ``target``, return the state before measurement and the measured wires' places."""
    blueprint, state = circuit.blueprint, target.copy()
    for x, y, repeats in circuit.angle_runs():
        if len(state) <= SMALL and repeats > MANY_REPEATS:
            reflection = np.exp(1j * y) * np.eye(len(state)) - 2j * np.sin(y) * np.outer(target, target.conj())
            state = np.linalg.matrix_power(reflection * np.exp(-1j * x * np.asarray(signs)), repeats) @ state
        else:
            _repeat(state, target, signs, x, y, repeats)
    if blueprint.ancilla is not None:  # the ancilla's 0 branch keeps the prep's state
        state /= np.linalg.norm(state)
        return np.concatenate([target + state, target - state]) / 2, [0]
    return state, [blueprint.cone.wires.index(wire) for wire in blueprint.measured]


class FusedSimulator(Backend):
    """A noiseless simulator that runs each prep once and samples each final state."""

    noiseless = fused = local = True
    max_shots = 1_000_000

    @abstractmethod
    def prepare(self, cone: Cone) -> Any:
        """Return the flat state vector of the cone's gates."""

    def check(self, wires: int, layers: int) -> None:
        check_memory(wires)
        if 2**wires > SMALL and layers * 2**wires > MOST_WORK:
            raise ValueError(
                f"this precision needs about {layers:.0e} layers on {wires} wires, which would take days to simulate; "
                'ask for less, or use backend="emulator"'
            )

    def target(self, blueprint: Blueprint) -> Any:
        """Return the prep's state in the basis where the observable is diagonal."""
        if (target := _targets.get(blueprint)) is not None:
            return target
        key = _, cone = self.name, blueprint.cone.widest or blueprint.cone
        if (state := _states.get(key)) is None:
            state = np.asarray(self.prepare(cone), complex)
            state = state / np.linalg.norm(state)
            with _lock:
                if (len(_states) + 1) * (state.nbytes + BYTES_A_GATE * len(cone.gates)) > CACHE_BYTES:
                    _states.clear()
                _states[key] = state
        target = apply(blueprint.basis, state, cone.wires)
        if len(target) <= SMALL or target.nbytes <= BYTES_A_GATE * len(blueprint.basis):
            _targets[blueprint] = target
        return target

    def run(self, circuits: Sequence[Circuit]) -> Iterator[Counts]:
        for blueprint, own in itertools.groupby(circuits, key=lambda circuit: circuit.blueprint):
            target, signs = self.target(blueprint), None
            for circuit in own:
                if circuit.layers and blueprint.marks and signs is None:
                    signs = signs_of(blueprint)
                if isinstance(circuit, FoldedCircuit):
                    yield drawn(circuit, self.exact_trial(circuit))
                else:
                    yield drawn(circuit, chances_of(*final_state(circuit, target, signs)))

    def exact_trial(self, circuit: FoldedCircuit) -> Any:
        """Return the chances of a trial's outcomes, before any readout flip, if its gates and folds have no noise."""
        blueprint, kicked = circuit.blueprint, isinstance(circuit.trial, KickTrial)
        if circuit.trial.starts_with_the_prep and not kicked:  # a forecast takes a stretch to change nothing
            return chances_of(self.target(blueprint), [blueprint.cone.wires.index(w) for w in blueprint.measured])
        wires = circuit.wires if kicked else circuit.measured
        state = np.eye(1, 2 ** len(wires), dtype=complex)[0]
        if kicked:
            state = apply((*map(flip, circuit.started_in_one), *circuit.program.forward), state, wires)
        return chances_of(state, [wires.index(wire) for wire in circuit.measured])
