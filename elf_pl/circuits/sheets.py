"""Circuits that run side by side, on patches that do not touch, as one circuit for the backend."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from elf_pl.circuits.blueprint import Block, Circuit, ending_together
from elf_pl.circuits.program import Program


def _joined(each: Iterable[Iterable[Block]]) -> Iterator[Block]:
    """Yield blocks that hold one of each island's. Short islands start late."""
    rows = ending_together([[gates for gates, repeats in blocks for _ in range(repeats)] for blocks in each])
    for row, repeated in itertools.groupby(rows):
        yield tuple(itertools.chain(*row)), len(list(repeated))


@dataclass(frozen=True, eq=False)
class Sheet(Circuit):
    """A counted bitstring has the bits of each of the ``islands`` in turn."""

    circuits: tuple[Circuit, ...] = ()

    @property
    def islands(self) -> tuple[Circuit, ...]:
        return self.circuits

    @property
    def rows(self) -> tuple[Circuit, ...]:
        """The circuits that a round has for it, each with counts of its own."""
        return self.circuits

    @property
    def program(self) -> Program:
        raise AttributeError("a sheet has no program, but each of its islands has one")

    @cached_property
    def wires(self) -> tuple[int, ...]:
        return tuple(sorted(wire for island in self.islands for wire in island.wires))

    @cached_property
    def measured(self) -> tuple[int, ...]:
        return tuple(wire for island in self.islands for wire in island.measured)

    @property
    def queries(self) -> int:
        return sum(island.queries for island in self.islands)

    @property
    def two_qubit_gates(self) -> int:
        return sum(island.two_qubit_gates for island in self.islands)

    @property
    def bits(self) -> int:
        return len(self.measured)

    @property
    def flip_mask(self) -> int:
        mask = 0
        for island in self.islands:
            mask = mask << island.bits | island.flip_mask
        return mask

    def blocks(self, entangler: str = "CNOT") -> Iterator[Block]:
        return _joined(island.blocks(entangler) for island in self.islands)

    def merged_blocks(self, entangler: str = "CNOT") -> Iterator[Block]:
        return _joined(island.merged_blocks(entangler) for island in self.islands)


def sheet_of(islands: Sequence[Circuit]) -> Circuit:
    """Return what the backend gets for some circuits of equal shots."""
    if len(islands) == 1:
        return islands[0]
    first, layers = islands[0], max(island.layers for island in islands)
    given = first.blueprint, layers, (), first.shots, first.seed, False, first.twirled, None, tuple(islands)
    return Sheet(*given, needs_barriers=any(island.needs_barriers for island in islands))


def rows_of(circuit: Circuit) -> tuple[Circuit, ...]:
    return circuit.rows if isinstance(circuit, Sheet) else (circuit,)


def with_shots(circuit: Circuit, shots: int) -> Circuit:
    if not isinstance(circuit, Sheet):
        return replace(circuit, shots=shots)
    return replace(circuit, shots=shots, circuits=tuple(with_shots(island, shots) for island in circuit.islands))


def by_row(circuit: Circuit, counts: Mapping[int, int]) -> list[dict[int, int]]:
    """Return the counts of each row's own bits."""
    if len(rows_of(circuit)) == 1:
        return [dict(counts)]
    each, shift = [], circuit.bits
    for island in circuit.islands:
        shift, mask, own = shift - island.bits, 2**island.bits - 1, Counter[int]()
        for outcome, count in counts.items():
            own[outcome >> shift & mask] += count
        each.append(dict(own))
    return each
