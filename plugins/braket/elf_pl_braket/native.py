"""Circuits in a processor's native gates, inside a verbatim box, which Braket's compilers leave alone.

A gate that turns by nothing still gets a pulse, so that all layers meet equal noise.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import braket.circuits
import numpy as np

import elf_pl as elf
from elf_pl.plugin import FENCE, ZZ, Gate, apart_by_layer, matrix, quarter_turns, rotation, turned_round, unitary

DIGITS = 10  # of an angle; more would only fill the task
QUARTER_TURN = math.pi / 2
_NOTHING, _HADAMARD, _Z = np.eye(2), matrix(Gate("Hadamard", (0,))), matrix(Gate("PauliZ", (0,)))


def _turn(axis: str, angle: float) -> Any:
    return matrix(rotation(axis, 0, angle))


class NativeStep(NamedTuple):
    """One native entangler, after a one-qubit matrix on each of its qubits."""

    before: tuple[Any, Any]
    name: str
    angles: tuple[float, ...] = ()


class Recipe(NamedTuple):
    """A CZ, as ``steps`` and then a matrix on each qubit. A ``diagonal`` entangler lets a Z rotation pass through."""

    steps: tuple[NativeStep, ...]
    after: tuple[Any, Any]
    diagonal: bool


_CORRECTION = _turn("Z", -QUARTER_TURN)  # on both qubits, this makes a CZ of exp(-i pi/4 ZZ)
_Z_TO_Y = _turn("X", -QUARTER_TURN)
RECIPES = {
    "cz": Recipe((NativeStep((_NOTHING, _NOTHING), "cz"),), (_NOTHING, _NOTHING), True),
    "zz": Recipe((NativeStep((_NOTHING, _NOTHING), "zz", (QUARTER_TURN,)),), (_CORRECTION, _CORRECTION), True),
    "xx": Recipe((NativeStep((_HADAMARD, _HADAMARD), "xx", (QUARTER_TURN,)),), (_CORRECTION @ _HADAMARD,) * 2, False),
    # An iSWAP turns X on the first qubit into ZY, and its inverse is itself between two Zs on that qubit.
    "iswap": Recipe(
        (NativeStep((_Z, _Z_TO_Y), "iswap"), NativeStep((_turn("X", QUARTER_TURN) @ _Z, _NOTHING), "iswap")),
        (_CORRECTION, _CORRECTION @ _Z_TO_Y.conj().T),
        False,
    ),
}

BASES = {"zz": _NOTHING, "xx": _HADAMARD}  # of the entanglers that take any angle: each turns a ZZ gate into its own


def _of_a_zz_gate(entangler: str, angle: float) -> Recipe:
    basis = (BASES[entangler],) * 2
    return Recipe((NativeStep(basis, entangler, (angle,)),), basis, RECIPES[entangler].diagonal)


# Each of these writes RZ(last) RY(tilt) RZ(first) as pulses, and gives the angle of an RZ that is left over.
Pulses = Callable[[float, float, float], tuple[list[tuple[Any, ...]], float]]


def _by_prx(first: float, tilt: float, last: float) -> tuple[list[tuple[Any, ...]], float]:
    return [("prx", tilt, (QUARTER_TURN - first) % math.tau)], first + last


def _by_quarter_prx(first: float, tilt: float, last: float) -> tuple[list[tuple[Any, ...]], float]:
    earlier, (first, tilt, last) = quarter_turns(first, tilt, last)
    pulse, between = _by_prx(*earlier)
    further, left_over = _by_prx(between + first, tilt, last)
    return pulse + further, left_over


def _by_gpi2(first: float, tilt: float, last: float) -> tuple[list[tuple[Any, ...]], float]:
    return [("gpi2", -first % math.tau), ("gpi2", (math.pi - first - tilt) % math.tau)], first + tilt + last


def _by_rx(first: float, tilt: float, last: float) -> tuple[list[tuple[Any, ...]], float]:
    """Rigetti's RX takes only multiples of pi/2."""
    return [("rz", first), ("rx", QUARTER_TURN), ("rz", tilt), ("rx", -QUARTER_TURN)], last


PULSES: dict[str, Pulses] = {"prx": _by_prx, "gpi2": _by_gpi2, "rx": _by_rx}


class GateSet(NamedTuple):
    """The names of a processor's one-qubit pulse and of its entangler. Its circuits may be ``twirled``."""

    pulse: str
    entangler: str
    twirled: bool = False

    @property
    def _write(self) -> Pulses:
        return _by_quarter_prx if self.pulse == "prx" and self.twirled else PULSES[self.pulse]

    @property
    def takes_any_angle(self) -> bool:
        return self.entangler in BASES

    @property
    def entanglers_a_cz(self) -> int:
        return len(RECIPES[self.entangler].steps)

    @property
    def gates_a_turn(self) -> int:
        """The native gates that a one-qubit gate takes."""
        return len(self._write(0, 0, 0)[0]) + (0 if RECIPES[self.entangler].diagonal else 1)

    @property
    def pulses_a_turn(self) -> int:
        """Those that take time, and err. An RZ only shifts the phase of the pulses after it."""
        return sum(name != "rz" for name, *_ in self._write(0, 0, 0)[0])

    def gates(self, circuit: elf.Circuit) -> Iterator[Gate]:
        """Yield the circuit's gates by their Braket names."""
        return (gate for island in circuit.islands for gate in self._of_an_island(island))

    def _of_an_island(self, circuit: elf.Circuit) -> Iterator[Gate]:
        """PRX and CZ take the circuit's own pulses, of which most gates need one. Any other gets two for each gate."""
        recipe, waiting = RECIPES[self.entangler], dict.fromkeys(circuit.wires, _NOTHING)
        if circuit.twirled and (self.pulse, self.entangler) == ("prx", "cz"):
            yield from _in_prx_and_cz(circuit)
            return
        write, reversals = self._replace(twirled=circuit.twirled)._write, circuit.reversals()

        def pulses(qubit: int, left_over_may_wait: bool) -> Iterator[Gate]:
            gate = unitary(waiting[qubit], [qubit])
            written, left_over = write(*turned_round(*gate.params) if next(reversals) else gate.params)
            waiting[qubit] = _turn("Z", left_over) if left_over_may_wait else _NOTHING
            for name, *angles in written if left_over_may_wait else [*written, ("rz", left_over)]:
                yield Gate(name, (qubit,), tuple(angles))

        for gate in apart_by_layer(circuit.merged_blocks("CZ")):
            if gate.name == FENCE:
                yield from pulses(gate.wires[0], left_over_may_wait=True)
                continue
            if gate.name == "Rot":
                waiting[gate.wires[0]] = matrix(gate) @ waiting[gate.wires[0]]
                continue
            own = _of_a_zz_gate(self.entangler, *gate.params) if gate.name == ZZ else recipe
            for step in own.steps:
                for qubit, before in zip(gate.wires, step.before):
                    waiting[qubit] = before @ waiting[qubit]
                    yield from pulses(qubit, recipe.diagonal)
                yield Gate(step.name, tuple(sorted(gate.wires)), step.angles)  # symmetric; a chip may list one order
            for qubit, after in zip(gate.wires, own.after):
                waiting[qubit] = after @ waiting[qubit]
        for qubit in circuit.measured:
            yield from pulses(qubit, left_over_may_wait=True)  # a measurement does not see it


def _in_prx_and_cz(circuit: elf.Circuit) -> Iterator[Gate]:
    """Z rotations pass through a CZ, and only move the phases of later pulses."""
    frames: dict[int, float] = {}
    for gate in circuit.gates("CZ"):
        if gate.name == "CZ":
            yield Gate("cz", tuple(sorted(gate.wires)))
            continue
        (qubit,), (first, tilt, last) = gate.wires, gate.params
        ((name, *angles),), frames[qubit] = _by_prx(frames.get(qubit, 0.0) + first, tilt, last)
        yield Gate(name, gate.wires, tuple(angles))
    yield from (Gate("prx", (qubit,), (0.0, 0.0)) for qubit in circuit.measured if qubit not in frames)


def gate_set_of(native: Iterable[str]) -> GateSet:
    names = {name.lower() for name in native}
    for entangler, recipe in RECIPES.items():
        for pulse in PULSES:
            needs_rz = pulse == "rx" or not recipe.diagonal
            if {entangler, pulse} <= names and ("rz" in names or not needs_rz):
                return GateSet(pulse, entangler)
    raise ValueError(f"the braket plugin cannot write circuits in the native gates {', '.join(sorted(names))}")


def _angle(angle: float) -> str:
    """A fixed pulse needs its exact angle to be native. Others are cut short, since pi rounded up is out of range."""
    return repr(angle if abs(angle) == QUARTER_TURN else math.trunc(angle * 10**DIGITS) / 10**DIGITS)


def _statement(gate: Gate) -> str:
    angles = ", ".join(map(_angle, gate.params))
    qubits = ", ".join(f"${qubit}" for qubit in gate.wires)
    return f"{gate.name}({angles}) {qubits};" if angles else f"{gate.name} {qubits};"


def openqasm(gates: Iterable[Gate], measured: tuple[int, ...]) -> str:
    """Return the program as the SDK would write it, which would take far longer."""
    head = ["OPENQASM 3.0;", f"bit[{len(measured)}] b;", "#pragma braket verbatim", "box{"]
    readings = [f"b[{place}] = measure ${qubit};" for place, qubit in enumerate(measured)]
    return "\n".join([*head, *map(_statement, gates), "}", *readings])


def sdk_circuit(gates: Iterable[Gate]) -> braket.circuits.Circuit:
    written = braket.circuits.Circuit()
    for gate in gates:
        getattr(written, gate.name)(*gate.wires, *gate.params)
    return written


def verbatim(gates: Iterable[Gate], measured: Iterable[int]) -> braket.circuits.Circuit:
    return braket.circuits.Circuit().add_verbatim_box(sdk_circuit(gates)).measure(list(measured))
