"""One way from |0> to the outcomes that a prep would give."""

from typing import NamedTuple

from elf_pl.circuits.gates import Gates, wires_of


class Route(NamedTuple):
    """Gates that are applied to |0>, and the wire on which each measured bit is then read."""

    gates: Gates
    measured: tuple[int, ...]
    rewritten: bool = True  # its gates are not the prep's own

    @property
    def wires(self) -> tuple[int, ...]:
        return tuple(sorted(wires_of(self.gates).union(self.measured)))
