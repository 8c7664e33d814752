"""The record of what was sent: a part's gates on their qubits, from which each of its circuits follows."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from elf_pl import _checks
from elf_pl.circuits.gates import FIXED, ROTATIONS, ZZ
from elf_pl.circuits.program import Program
from elf_pl.circuits.synthesis.tiling import Patches

ANGLES = (
    dict.fromkeys(FIXED, 0) | dict.fromkeys((*ROTATIONS, "Turn", "TurnZZ", ZZ), 1) | {"Rot": 3}
)  # of each kind of gate


class SentProgram(NamedTuple):
    """``choices`` is a checksum of the options that shaped it. A chip that has ``names`` may number its qubits anew.

    A program of sheets lies on the first of its ``patches``.
    """

    program: Program
    choices: int
    names: Mapping[int, str]
    patches: Patches = ()

    @property
    def qubits(self) -> set[int]:
        return set(self.program.wires).union(*self.patches)

    def on(self, names: Mapping[int, str]) -> "SentProgram":
        """Return the record by a chip's present numbers. A qubit that it has lost gets a negative one."""
        if not self.names:
            return self
        numbers = {name: number for number, name in names.items()}
        place = {wire: numbers.get(name, -1 - wire) for wire, name in self.names.items()}
        patches = tuple(tuple(place[qubit] for qubit in patch) for patch in self.patches)
        return self._replace(program=self.program.moved(place), patches=patches)


def fields_of(sent: SentProgram) -> dict[str, Any]:
    fields = {field.name: getattr(sent.program, field.name) for field in dataclasses.fields(Program)}
    return fields | {"choices": sent.choices, "names": sent.names} | ({"patches": sent.patches} if sent.patches else {})


def check_program(sent: SentProgram) -> None:
    own = sent.program
    for name, wires, angles in (*own.opening, *own.forward, *own.about_observable, *own.about_zero, *own.closing):
        if (len(set(wires)), len(angles)) != (2 if name in ("CNOT", "CZ", "TurnZZ", ZZ) else 1, ANGLES[name]):
            raise ValueError(f"a {name} has the wrong number of wires or angles")
        _checks.finite("a gate's angles", angles)
    if min(sent.qubits) < 0 or (sent.names and sent.names.keys() != sent.qubits):
        raise ValueError("the names do not match the qubits")
    for patch in sent.patches:
        if len(patch) != len(sent.patches[0]) or len(sent.qubits) != len(patch) * len(sent.patches):
            raise ValueError("the patches do not match the program")
