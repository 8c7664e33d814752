"""Keeping a circuit on the qubits that its user chose."""

from collections.abc import Sequence

from elf_pl.circuits.blueprint import Home
from elf_pl.circuits.gates import relabelled, wires_of
from elf_pl.circuits.light_cones import FlatPrep
from elf_pl.circuits.synthesis.placement import Chip

MOVED = "the circuit is laid out, but not on working qubits and pairs of this backend, so it is placed anew"


def keep_on(prep: FlatPrep, places: Sequence[int], chip: Chip, is_laid_out: bool = True) -> None:
    """Start each wire on its qubit in ``places``, if the prep runs there as it is. Or else warn, if it was meant to."""
    gates = relabelled(prep.gates, places)
    if chip.can_run(gates):
        prep.home = Home(frozenset(wires_of(gates)), tuple(places))
    elif is_laid_out:
        prep.slips += (MOVED,)
