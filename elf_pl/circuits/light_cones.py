"""A prep, flattened once, with the light cone of any set of wires."""

from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property
from typing import Any

from elf_pl.circuits.blueprint import Cone
from elf_pl.circuits.gates import Gates
from elf_pl.circuits.inputs.preps import Register, flatten, record
from elf_pl.circuits.synthesis.paulis import set_bits


class FlatPrep:
    """The prep's plain ``gates``, on wires that index its ``labels``. Sets of wires and of gates are bit masks."""

    def __init__(self, prep: Any, parameters: Any = None) -> None:
        operations, labels = record(prep, parameters=parameters)
        register = Register(labels)
        self.source, self.gates = prep, flatten(operations, register)
        self.labels: tuple[Hashable, ...] = register.labels
        self._past: dict[int, tuple[int, int]] = {}  # for each wire, the gates and the wires that can affect it
        self._gates_by_reach: dict[int, int] = defaultdict(int)  # for each set of wires, the gates with that past
        for index, gate in enumerate(self.gates):
            gates, wires = self.reach(sum(1 << wire for wire in gate.wires))
            self._past.update(dict.fromkeys(gate.wires, (gates | 1 << index, wires)))
            self._gates_by_reach[wires] |= 1 << index
        self._cones: dict[tuple[int, int], Cone] = {}

    def reach(self, support: int) -> tuple[int, int]:
        """Return the gates and the wires in the light cone of some wires."""
        gates, wires = 0, support
        for wire in set_bits(support):
            earlier_gates, earlier_wires = self._past.get(wire, (0, 0))
            gates, wires = gates | earlier_gates, wires | earlier_wires
        return gates, wires

    def cone(self, support: int) -> Cone:
        return self._cone(*self.reach(support))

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
