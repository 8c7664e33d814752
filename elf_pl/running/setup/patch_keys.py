"""Which preps can share a calibration: those that put it on the same qubits and couplers."""

from collections.abc import Hashable

from elf_pl._trials import CopyTrial, ReadoutTrial, Trial, TwinTrial
from elf_pl.circuits.blueprint import Blueprint
from elf_pl.circuits.folds import copy_pairs, watched
from elf_pl.circuits.gates import pair_count
from elf_pl.circuits.program import Program
from elf_pl.running.setup.options import Options


def calibration_keys(blueprint: Blueprint, program: Program, options: Options) -> dict[type[Trial], Hashable]:
    """Return a key for each kind of calibration, which is equal for all preps that can share it.

    A backend with no coupling puts wires on qubits by itself, and does so alike for the same wires. One that sees no
    separate gates may have noise that does not grow with their number.
    """
    wires = program.wires if options.chip else (program.wires, blueprint.labels)
    couplers = frozenset(frozenset(gate.wires) for gate in program.forward if len(gate.wires) == 2)
    return {
        ReadoutTrial: (wires, program.measured),
        TwinTrial: (wires, couplers, watched(program), options.backend.fused and pair_count(program.forward)),
        CopyTrial: (wires, copy_pairs(program)),
    }


def patch_key(keys: dict[type[Trial], Hashable]) -> Hashable:
    """Return one for all that a front end carries."""
    return keys[ReadoutTrial], keys[TwinTrial]
