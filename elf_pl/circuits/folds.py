"""Folding's circuits: the prep with folds, and those that calibrate it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from elf_pl import _checks
from elf_pl._trials import Role, Trial, kick_classes
from elf_pl.circuits.blueprint import Circuit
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

    trial: Trial = Trial(Role.VALUE)  # noqa: RUF009
    flips: int = 0
    needs_barriers = True

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        return [(b, a) if self.trial.variant else (a, b) for a, b in copy_pairs(self.program)]

    @property
    def _copies(self) -> bool:
        return self.trial.role is Role.COPY and bool(self._pairs)

    @property
    def measured(self) -> tuple[int, ...]:
        return tuple(wire for pair in self._pairs for wire in pair) if self._copies else self.program.measured

    @property
    def bits(self) -> int:
        return len(self.measured if self.trial.role is Role.COPY else self.blueprint.measured)

    @property
    def flip_mask(self) -> int:
        return self.flips % 2**self.bits

    @property
    def queries(self) -> int:
        return self.trial.cost * self.shots

    @property
    def two_qubit_gates(self) -> int:
        if self._copies:
            return self.trial.repeats * len(self._pairs)
        return self.trial.passes * pair_count(self.program.forward)

    def patterns(self, counts: Mapping[int, int]) -> dict[int, int]:
        return dict(counts)

    @cached_property
    def started_in_one(self) -> tuple[int, ...]:
        """The wires that are flipped before any other gate."""
        wires, (role, _, variant) = self.program.wires, self.trial
        if role is Role.KICK:
            return wires[variant :: kick_classes(len(wires))]
        if role is Role.ECHO:
            chosen = np.random.default_rng(variant).integers(2, size=len(wires))
            return tuple(wire for wire, bit in zip(wires, chosen) if bit)
        return ()

    @cached_property
    def flipped_last(self) -> tuple[int, ...]:
        """The wires that are flipped just before they are read. An echo undoes its start there."""
        undone = self.started_in_one if self.trial.role is Role.ECHO else ()
        bits = format(self.flip_mask, f"0{self.bits}b")
        return tuple(wire for wire, bit in zip(self.measured, bits) if (bit == "1") != (wire in undone))

    def passes(self) -> list[Gates]:
        """Return the stretches of gates that must each be run as they are, however they would cancel."""
        program, trial = self.program, self.trial
        if self._copies:
            return [tuple(cnot(*pair) for pair in self._pairs)] * trial.repeats
        folds = [program.backward, program.forward] * trial.layers
        return [program.forward, *folds] if trial.role in (Role.VALUE, Role.KICK) else folds

    def blocks(self, entangler: str = "CNOT") -> Iterator[tuple[Gates, int]]:
        """Yield each pass on its own. No gates are merged across two, so that every pass has the same noise."""
        _checks.one_of("entangler", entangler, ("CNOT", "CZ"))
        rng, start = np.random.default_rng([self.seed, 1]), _flipping(self.started_in_one)
        for gates in self.passes():
            yield merged_for((*start, *(twirled(gates, rng) if self.twirled else gates)), entangler), 1
            start = ()
        yield merged(_flipping(self.flipped_last)), 1


def _flipping(wires: Iterable[int]) -> Gates:
    return tuple(map(flip, wires))
