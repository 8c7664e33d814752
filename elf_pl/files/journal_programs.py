"""The record of what was sent: a part's gates on their qubits, from which each of its circuits follows."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from elf_pl import _checks
from elf_pl.circuits.gates import FIXED, ROTATIONS, Gate, Gates
from elf_pl.circuits.program import Program

PIECES = ("opening", "forward", "about_observable", "about_zero", "closing")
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


def _gate(name: str, wires: Sequence[Any], angles: Sequence[Any]) -> Gate:
    if (len(set(wires)), len(angles)) != (2 if name in ("CNOT", "CZ") else 1, ANGLES[name]):
        raise ValueError(f"a {name} has the wrong number of wires or angles")
    return Gate(name, _wires(wires), tuple(_checks.real("an angle", angle) for angle in angles))


def _wires(numbers: Sequence[Any]) -> tuple[int, ...]:
    return tuple(_checks.whole("a wire", number) for number in numbers)


def sent_program_in(fields: dict[str, Any]) -> SentProgram:
    pieces: dict[str, Gates] = {name: tuple(_gate(*row) for row in fields[name]) for name in PIECES}
    flags = {name: _checks.flag(name, fields[name]) for name in ("rewritten", "decoupled")}
    program = Program(measured=_wires(fields["measured"]), **pieces, **flags)  # type: ignore[arg-type]
    names = {int(wire): str(name) for wire, name in fields["names"].items()}
    if names and names.keys() != set(program.wires):
        raise ValueError("the names do not match the qubits")
    return SentProgram(program, _checks.whole("choices", fields["choices"]), names)
