"""A prep, flattened once, with the light cone of any set of wires."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from elf_pl.circuits.blueprint import WIDE, Blueprint, Cone, Home
from elf_pl.circuits.gates import Gates, digest_of, pair_count, wires_of
from elf_pl.circuits.inputs.preps import Register, declares_its_wires, flatten, record
from elf_pl.circuits.inputs.state_preps import pieces_of, respelled
from elf_pl.circuits.synthesis.commuting import within_cone
from elf_pl.circuits.synthesis.paulis import Word, set_bits
from elf_pl.circuits.synthesis.pruning import cancelled

AMPLITUDES_A_GATE = 100  # a pass over this many amplitudes takes a simulator as long as testing if one gate commutes


class Extent(NamedTuple):
    """The wires of a light cone, and how many of its gates each pair of them has."""

    wires: int
    entanglers: Counter[frozenset[int]]


class FlatPrep:
    """The prep's plain ``gates``, on wires that index its ``labels``. Sets of wires and of gates are bit masks.

    A cone that follows the wires alone is found at once. A *tight* one, which knows what commutes, takes some passes.

    ``closed`` says that a wire outside the prep is a slip. ``slips`` are warnings that each of its problems inherits.
    A prep that is laid out on a chip has a ``home``.
    """

    def __init__(self, prep: Any, parameters: Any = None, closed: bool = False, slips: Sequence[str] = ()) -> None:
        operations, labels = record(prep, parameters=parameters)
        register = Register(labels)
        self.source, self.operations, self.gates = prep, operations, flatten(operations, register)
        self.labels: tuple[Hashable, ...] = register.labels
        self._pieces = pieces_of(operations, Register(self.labels))  # now, since the caller may change their arrays
        self.closed, self.slips = closed or declares_its_wires(prep), tuple(slips)
        self.home: Home | None = None
        self._past: dict[int, tuple[int, int]] = {}  # for each wire, the gates and the wires that can affect it
        self._gates_by_reach: dict[int, int] = defaultdict(int)  # for each set of wires, the gates with that past
        for index, gate in enumerate(self.gates):
            gates, wires = self.reach(sum(1 << wire for wire in gate.wires))
            self._past.update(dict.fromkeys(gate.wires, (gates | 1 << index, wires)))
            self._gates_by_reach[wires] |= 1 << index
        self.blueprints: dict[Hashable, Blueprint] = {}  # that the problems of this prep share
        self._cones: dict[tuple[int, int], Cone] = {}
        self._tight: dict[Hashable, Gates] = {}
        self._extents: dict[Word, Extent] = {}

    @cached_property
    def digest(self) -> str:
        return digest_of(self.gates)

    def reach(self, support: int) -> tuple[int, int]:
        """Return the gates and the wires in the light cone of some wires."""
        gates, wires = 0, support
        for wire in set_bits(support):
            earlier_gates, earlier_wires = self._past.get(wire, (0, 0))
            gates, wires = gates | earlier_gates, wires | earlier_wires
        return gates, wires

    def slow_to_simulate(self, support: int) -> bool:
        """Tell whether a simulator would gain more from a tight cone than it takes to find one."""
        gates, wires = self.reach(support)
        return wires.bit_count() > WIDE and 2 ** wires.bit_count() > AMPLITUDES_A_GATE * gates.bit_count()

    @cached_property
    def undoes_itself(self) -> bool:
        """Whether most of its two-qubit gates cancel, as in a mirror circuit or one that was folded by hand."""
        return 2 * pair_count(cancelled(self.gates)) < pair_count(self.gates)

    def plain_cone(self, support: int) -> Cone:
        return self._cone(*self.reach(support))

    def cone(self, support: int, words: Sequence[Word]) -> Cone:
        """Return a cone for a simulator: it has the wires of ``support``, and is right for products of the words."""
        plain = self.plain_cone(support)
        if not self.slow_to_simulate(support):
            return plain
        gates = self._tight_gates(plain, words)
        wires = tuple(sorted(wires_of(gates).union(set_bits(support))))
        return Cone(gates, wires) if len(wires) < len(plain.wires) else plain

    def _tight_gates(self, plain: Cone, words: Sequence[Word]) -> Gates:
        if (key := (plain, *words)) not in self._tight:
            self._tight[key] = within_cone(plain.gates, words)
        return self._tight[key]

    def tight_extent(self, word: Word) -> Extent:
        if word not in self._extents:
            gates = self._tight_gates(self.plain_cone(word.support), [word])
            wires = word.support | sum(1 << wire for wire in wires_of(gates))
            self._extents[word] = Extent(wires, Counter(frozenset(g.wires) for g in gates if len(g.wires) > 1))
        return self._extents[word]

    @cached_property
    def respelled(self) -> Gates:
        return respelled(self._pieces)

    def _cone(self, gates: int, wires: int) -> Cone:
        if (gates, wires) not in self._cones:
            within = sum(own for reach, own in self._gates_by_reach.items() if not reach & ~wires)
            widest = None if within == gates else self._cone(within, wires)
            kept: Gates = tuple(gate for gate, bit in zip(self.gates, bin(gates)[:1:-1]) if bit == "1")
            self._cones[gates, wires] = Cone(kept, tuple(set_bits(wires)), widest)
        return self._cones[gates, wires]

    @cached_property
    def entanglers(self) -> int:
        """The gates on more than one wire."""
        return int("0" + "".join("01"[len(gate.wires) > 1] for gate in reversed(self.gates)), 2)
