"""Folding's circuits: the prep and its twin, each folded in place, and those that calibrate them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from statistics import fmean
from typing import Any

import numpy as np

from elf_pl import _trials
from elf_pl._trials import Trial, kick_classes, watched_wires
from elf_pl.circuits.blueprint import Block, Blueprint, Circuit
from elf_pl.circuits.gates import ZZ, Gate, Gates, cnot, flip, pair_count, wires_of
from elf_pl.circuits.layers import (
    Layer,
    Pass,
    carried_over,
    fold_counts,
    folded,
    idle,
    layers_of,
    turning_wires,
    twin_of,
)
from elf_pl.circuits.program import Program, merged_for
from elf_pl.circuits.pulses import as_pulses, paired_wires, takes_two_pulses
from elf_pl.circuits.synthesis.lowering import merged, twirled, with_cz
from elf_pl.circuits.synthesis.zz_gates import with_positive_angles

MOST_COPY_PAIRS = 16


@lru_cache(maxsize=256)
def copy_pairs(program: Program) -> tuple[tuple[int, int], ...]:
    """Return disjoint pairs of a program's qubits that share a gate, spread over all of them."""
    taken: set[int] = set()
    pairs = []
    for gate in program.forward:
        if len(gate.wires) == 2 and taken.isdisjoint(gate.wires):
            taken.update(gate.wires)
            pairs.append((gate.wires[0], gate.wires[1]))
    return tuple(pairs[:: len(pairs) // (MOST_COPY_PAIRS + 1) + 1])


@lru_cache(maxsize=256)
def gates_on_each_wire(program: Program) -> Counter[int]:
    """Count the two-qubit gates."""
    return Counter(wire for gate in program.forward if len(gate.wires) == 2 for wire in gate.wires)


@lru_cache(maxsize=256)
def watched(program: Program) -> tuple[int, ...]:
    """Return the wires that a twin reads. In a light cone, those with the most gates are nearest to the word."""
    gates = gates_on_each_wire(program)
    busiest_first = sorted(program.wires, key=lambda wire: -gates[wire])
    return tuple(sorted(busiest_first[: watched_wires(len(program.wires))]))


def gates_that_the_twin_shows(program: Program) -> float:
    """Return how many gates' errors a typical wire of the twin shows.

    Those are its own. A wire that ZZ gates turn also shows a flip of a neighbour, if an odd number of them follow.
    """
    gates, turning = gates_on_each_wire(program), turning_wires(layered(program))
    chances: dict[tuple[int, ...], list[float]] = defaultdict(list)
    for gate in (gate for gate in program.forward if gate.name == ZZ):
        chances[gate.wires if gate.wires[0] in turning else gate.wires[::-1]].append(math.sin(gate.params[0]) ** 2 / 2)
    read = watched(program)
    further = sum(
        gates[other] * fmean(own) for (wire, other), own in chances.items() if wire in turning and wire in read
    )
    return fmean(gates[wire] for wire in read) + further / len(read)


@lru_cache(maxsize=256)
def layered(program: Program, twin: bool = False) -> list[Layer]:
    return twin_of(layered(program)) if twin else layers_of(program.forward)


@dataclass(frozen=True, eq=False)
class FoldedCircuit(Circuit):
    """One ``trial`` of a blueprint that has no reflections. Its outcomes are the measured bits themselves.

    A calibration keeps all of the prep's ``wires``, so that a backend which numbers those gives it the same qubits.
    ``flips`` has a bit for each measured wire, the first one highest: set where the wire is read upside down.
    """

    trial: Any = None
    flips: int = 0
    needs_barriers: bool = field(default=True, kw_only=True)

    @property
    def bits(self) -> int:
        return len(self.measured)

    @property
    def flip_mask(self) -> int:
        return self.flips % 2**self.bits

    @property
    def queries(self) -> int:
        return math.ceil(self.trial.cost * self.shots)

    @cached_property
    def two_qubit_gates(self) -> int:
        return sum(len(layer.pairs) * (2 * folds + 1) for layer, folds in zip(self._layers, self._folds))

    def patterns(self, counts: Mapping[int, int]) -> dict[int, int]:
        return dict(counts)

    @property
    def started_in_one(self) -> tuple[int, ...]:
        """The wires that are flipped before any other gate."""
        return ()

    @property
    def flipped_last(self) -> tuple[int, ...]:
        """The wires that are flipped just before they are read."""
        return tuple(wire for wire, bit in zip(self.measured, format(self.flip_mask, f"0{self.bits}b")) if bit == "1")

    @property
    def _layers(self) -> list[Layer]:
        return layered(self.program) if self.trial.scale else []

    @property
    def _folds(self) -> list[int]:
        return fold_counts(len(self._layers), self.trial.scale, getattr(self.trial, "draw", 0))

    def passes(self) -> list[Pass]:
        """Return its gates, without the twirls and the flips at either end."""
        return list(folded(self._layers, self._folds))

    def _dressed(self, passes: list[Pass], entangler: str) -> Iterator[Gates]:
        """Yield each pass with its twirls. A twirled CNOT has a gate on both sides, whatever is drawn."""
        rng = np.random.default_rng([self.seed, 1])
        for gates, _ in passes:
            gates = tuple(with_positive_angles(gates))
            if self.twirled:
                wires = sorted(wires_of(gates)) if pair_count(gates) else self.wires
                gates = (*map(idle, wires), *twirled(gates, rng))
            yield tuple(with_cz(gates)) if entangler == "CZ" else gates

    def _blocks(self, entangler: str) -> Iterator[Gates]:
        """A pass that a fold adds has one-qubit gates on the same wires as the layer's own."""
        own: list[Gate] = []
        passes = self.passes()
        for (_, added), gates in zip(passes, carried_over(self._dressed(passes, entangler))):
            own = own if added else [gate for gate in gates if len(gate.wires) == 1]
            turned = wires_of(gate for gate in gates if len(gate.wires) == 1)
            yield (*(idle(wire) for wire in sorted(wires_of(own) - turned)), *gates)

    def in_pulses(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """A pass that a fold adds gets two pulses wherever the layer's own has two, so that it errs as much."""
        reversals = self.reversals()
        in_two: set[int] = set()
        paired = paired_wires(self.program.forward) if self.twirled else self.wires
        is_added = [*(own.added for own in self.passes()), False]
        for added, (gates, repeats) in zip(is_added, blocks):
            if not added:
                in_two = wires_of(gate for gate in gates if takes_two_pulses(gate, paired))
            yield as_pulses(gates, reversals, paired, always_two=in_two if added else ()), repeats

    def _as_meant(self, entangler: str) -> Iterator[Block]:
        """Yield each pass on its own, and then the flips of the readout."""
        start = tuple(map(flip, self.started_in_one))
        for gates in self._blocks(entangler):
            yield merged((*start, *gates)) if start else gates, 1
            start = ()
        yield merged(map(flip, self.flipped_last)), 1


class TwinCircuit(FoldedCircuit):
    @property
    def measured(self) -> tuple[int, ...]:
        return watched(self.program)

    @property
    def _layers(self) -> list[Layer]:
        return layered(self.program, twin=True) if self.trial.scale else []


class KickCircuit(FoldedCircuit):
    @property
    def started_in_one(self) -> tuple[int, ...]:
        return self.wires[self.trial.wire_class :: kick_classes(len(self.wires))]


class CopyCircuit(FoldedCircuit):
    """Its passes are CNOTs alone, and have no layers to fold."""

    @cached_property
    def two_qubit_gates(self) -> int:
        return len(self._pairs) * self.trial.cnots

    def _blocks(self, entangler: str) -> Iterator[Gates]:
        rng = np.random.default_rng([self.seed, 1])
        return (merged_for(twirled(gates, rng) if self.twirled else gates, entangler) for gates, _ in self.passes())

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        return [(b, a) if self.trial.backwards else (a, b) for a, b in copy_pairs(self.program)]

    @property
    def measured(self) -> tuple[int, ...]:
        return tuple(wire for pair in self._pairs for wire in pair) or self.program.measured

    def passes(self) -> list[Pass]:
        return [Pass(tuple(cnot(*pair) for pair in self._pairs))] * self.trial.cnots


CIRCUITS: dict[type[Trial], type[FoldedCircuit]] = {
    _trials.TwinTrial: TwinCircuit,
    _trials.KickTrial: KickCircuit,
    _trials.CopyTrial: CopyCircuit,
}


def folded_circuit(
    blueprint: Blueprint,
    trial: Trial,
    shots: int,
    seed: int,
    twirled: bool = False,
    placed: Program | None = None,
    flips: int = 0,
) -> FoldedCircuit:
    """Return the circuit of a trial."""
    kind = CIRCUITS.get(type(trial), FoldedCircuit)
    return kind(blueprint, trial.layers, (), shots, seed, False, twirled, placed, trial, flips)
