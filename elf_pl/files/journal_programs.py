"""The record of what was sent: a part's gates on their qubits, from which each of its circuits follows."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from elf_pl import _checks
from elf_pl.circuits.gates import FIXED, ROTATIONS
from elf_pl.circuits.program import Program

ANGLES = dict.fromkeys(FIXED, 0) | dict.fromkeys((*ROTATIONS, "Turn"), 1) | {"Rot": 3}  # of each kind of gate


class SentProgram(NamedTuple):
    """``choices`` is a checksum of the options that shaped it. A chip that has ``names`` may number its qubits anew."""

    program: Program
    choices: int
    names: Mapping[int, str]

    def on(self, names: Mapping[int, str]) -> Program:
        """Return the program by a chip's present numbers. A qubit that it has lost gets a negative one."""
        if not self.names:
            return self.program
        numbers = {name: number for number, name in names.items()}
        return self.program.moved({wire: numbers.get(name, -1 - wire) for wire, name in self.names.items()})


def fields_of(sent: SentProgram) -> dict[str, Any]:
    fields = {field.name: getattr(sent.program, field.name) for field in dataclasses.fields(Program)}
    return fields | {"choices": sent.choices, "names": sent.names}


def check_program(sent: SentProgram) -> None:
    own = sent.program
    for name, wires, angles in (*own.opening, *own.forward, *own.about_observable, *own.about_zero, *own.closing):
        if (len(set(wires)), len(angles)) != (2 if name in ("CNOT", "CZ") else 1, ANGLES[name]):
            raise ValueError(f"a {name} has the wrong number of wires or angles")
        _checks.finite("a gate's angles", angles)
    if min(own.wires) < 0 or (sent.names and sent.names.keys() != set(own.wires)):
        raise ValueError("the names do not match the qubits")
