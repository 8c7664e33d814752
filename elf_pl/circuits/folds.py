"""Folding's circuits: the prep with folds, and those that calibrate it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from elf_pl import _checks
from elf_pl._trials import CopyTrial, EchoTrial, KickTrial, Trial, kick_classes
from elf_pl.circuits.blueprint import Blueprint, Circuit
from elf_pl.circuits.gates import Gates, cnot, flip, pair_count
from elf_pl.circuits.program import Program, merged_for
from elf_pl.circuits.synthesis.lowering import merged, twirled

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


@dataclass(frozen=True, eq=False)
class FoldedCircuit(Circuit):
    """One ``trial`` of a blueprint that has no reflections. Its outcomes are the measured bits themselves.

    A calibration keeps all of the prep's ``wires``, so that a backend which numbers those gives it the same qubits.
    ``flips`` has a bit for each measured wire, the first one highest: set where the wire is read upside down.
    """

    trial: Any = None
    flips: int = 0
    needs_barriers = True

    @property
    def bits(self) -> int:
        return len(self.measured)

    @property
    def flip_mask(self) -> int:
        return self.flips % 2**self.bits

    @property
    def queries(self) -> int:
        return self.trial.cost * self.shots

    @property
    def two_qubit_gates(self) -> int:
        return self.trial.passes * pair_count(self.program.forward)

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

    def passes(self) -> list[Gates]:
        """Return the stretches of gates that must each be run as they are, however they would cancel."""
        folds = [self.program.backward, self.program.forward] * self.trial.folds
        return [self.program.forward, *folds] if self.trial.starts_with_the_prep else folds

    def blocks(self, entangler: str = "CNOT") -> Iterator[tuple[Gates, int]]:
        """Yield each pass on its own. No gates are merged across two, so that every pass has the same noise."""
        _checks.one_of("entangler", entangler, ("CNOT", "CZ"))
        rng, start = np.random.default_rng([self.seed, 1]), tuple(map(flip, self.started_in_one))
        for gates in self.passes():
            yield merged_for((*start, *(twirled(gates, rng) if self.twirled else gates)), entangler), 1
            start = ()
        yield merged(map(flip, self.flipped_last)), 1


class KickCircuit(FoldedCircuit):
    @property
    def started_in_one(self) -> tuple[int, ...]:
        return self.wires[self.trial.wire_class :: kick_classes(len(self.wires))]


class EchoCircuit(FoldedCircuit):
    @cached_property
    def started_in_one(self) -> tuple[int, ...]:
        chosen = np.random.default_rng(self.trial.start).integers(2, size=len(self.wires))
        return tuple(wire for wire, bit in zip(self.wires, chosen) if bit)

    @property
    def flipped_last(self) -> tuple[int, ...]:
        """It undoes its start there."""
        flipped = set(super().flipped_last).symmetric_difference(self.started_in_one)
        return tuple(wire for wire in self.measured if wire in flipped)


class CopyCircuit(FoldedCircuit):
    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        return [(b, a) if self.trial.backwards else (a, b) for a, b in copy_pairs(self.program)]

    @property
    def measured(self) -> tuple[int, ...]:
        return tuple(wire for pair in self._pairs for wire in pair) or self.program.measured

    @property
    def two_qubit_gates(self) -> int:
        return self.trial.cnots * len(self._pairs)

    def passes(self) -> list[Gates]:
        return [tuple(cnot(*pair) for pair in self._pairs)] * self.trial.cnots


CIRCUITS: dict[type[Trial], Any] = {KickTrial: KickCircuit, EchoTrial: EchoCircuit, CopyTrial: CopyCircuit}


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
    return kind(blueprint, trial.folds, (), shots, seed, False, twirled, placed, trial, flips)
