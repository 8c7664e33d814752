"""What a chip's broken couplers cost a circuit: its gates, against those on the same chip with all of them mended."""

import dataclasses
import statistics
from collections.abc import Iterable
from typing import NamedTuple

from elf_pl.circuits.blueprint import Blueprint
from elf_pl.circuits.gates import pair_count
from elf_pl.circuits.synthesis.calibration import BROKEN, Coupling, Pair, is_known, named
from elf_pl.circuits.synthesis.placement import Chip

DEARER = 1.25  # factor on the gates, from which a detour is worth a word
EASILY_PLACED = 8  # wires, for which some sound patch of a chip is as good as any


class Detour(NamedTuple):
    """The broken ``couplers`` in a circuit's way, and its two-qubit gates now and if those worked."""

    couplers: list[Pair]
    gates: int
    mended_gates: int

    def __str__(self) -> str:
        return (
            f"no placement was found that avoids the broken couplers: the prep takes {self.gates:,} two-qubit gates. "
            f"It would take {self.mended_gates:,} if these worked: {named(self.couplers)}. "
            "Fewer wires or another chip may avoid them"
        )


def _typical(errors: Iterable[float | None]) -> float | None:
    working = [error for error in errors if error is not None and is_known(error) and error < BROKEN]
    return statistics.median(working) if working else None


def _mended(coupling: Coupling) -> Coupling:
    """Give every gate the typical error, so that only the chip's shape decides a placement."""
    pairs = dict.fromkeys(coupling.gate_errors, _typical(coupling.gate_errors.values()))
    qubits = dict.fromkeys(coupling.one_qubit_errors, _typical(coupling.one_qubit_errors.values()))
    return dataclasses.replace(coupling, gate_errors=pairs, one_qubit_errors=qubits, t1={}, t2={})


def detour_of(blueprint: Blueprint, coupling: Coupling, chip: Chip) -> Detour | None:
    """Return the detour that a blueprint's prep takes, if it is a dear one."""
    if not chip.calibration.broken or (blueprint.least_wires <= EASILY_PLACED and blueprint.home is None):
        return None
    gates = pair_count(chip.placed(blueprint).forward)
    if gates <= DEARER * min(pair_count(route.gates) for route in blueprint.routes):
        return None
    mended = Chip(_mended(coupling)).placed(blueprint).forward
    used = {tuple(sorted(gate.wires)) for gate in mended}
    in_the_way = [pair for pair in chip.calibration.broken if pair in used]
    return Detour(in_the_way, gates, pair_count(mended)) if in_the_way and gates > DEARER * pair_count(mended) else None
