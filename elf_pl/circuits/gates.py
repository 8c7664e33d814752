"""The small gate set that every circuit is kept in. Global phases are dropped, since no prep is ever controlled."""

import cmath
import hashlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml


class Gate(NamedTuple):
    """A gate by its PennyLane name, on integer wires.

    ``QubitUnitary`` holds its matrix row by row. ``Turn`` is an RZ by ``params[0]`` times a tunable angle, and
    ``TurnZZ`` such a ZZ gate.

    >>> plugin.Gate("CNOT", (0, 1)).wires
    (0, 1)
    """

    name: str
    wires: tuple[int, ...]
    params: tuple[Any, ...] = ()


Gates = tuple[Gate, ...]

FIXED = {
    "PauliX": np.array([[0, 1], [1, 0]], complex),
    "PauliY": np.array([[0, -1j], [1j, 0]]),
    "PauliZ": np.diag([1, -1 + 0j]),
    "Hadamard": np.array([[1, 1], [1, -1]], complex) / math.sqrt(2),
    "CNOT": np.eye(4, dtype=complex)[[0, 1, 3, 2]],
    "CZ": np.diag([1, 1, 1, -1 + 0j]),
}
ROTATIONS = ("RX", "RY", "RZ", "Rot")
ZZ = "IsingZZ"  # exp(-i angle ZZ / 2), which only a program for a backend with that gate has
ZZ_DIGITS = 10  # to which its angles are rounded, so that equal ones are calibrated once
QUARTER_TURN = math.pi / 2
NEGLIGIBLE = 1e-13  # an angle or a matrix entry that is taken for rounding error


# These three are shared, since a large sum holds millions of them.
@lru_cache(maxsize=4096)
def cnot(control: int, target: int) -> Gate:
    return Gate("CNOT", (control, target))


@lru_cache(maxsize=4096)
def hadamard(wire: int) -> Gate:
    return Gate("Hadamard", (wire,))


@lru_cache(maxsize=4096)
def flip(wire: int) -> Gate:
    return Gate("PauliX", (wire,))


def rotation(axis: str, wire: int, angle: Any) -> Gate:
    """Return the rotation about the axis "X", "Y" or "Z".

    Args:
        wire, angle: where it acts, and by how many radians.

    >>> plugin.rotation("Z", 0, 0.5)
    Gate(name='RZ', wires=(0,), params=(0.5,))
    """
    return Gate("R" + axis, (wire,), (angle,))


def unitary(entries: Any, wires: Sequence[int]) -> Gate:
    """Return the gate with this matrix, whose first wire is the most significant.

    Args:
        entries, wires: the matrix, and where it acts.

    >>> plugin.unitary(np.eye(2), [3]).name
    'Rot'
    """
    flat = np.asarray(entries, complex).ravel().tolist()
    if len(wires) > 1:
        return Gate("QubitUnitary", tuple(wires), tuple(flat))
    a, b, c, d = flat
    root = cmath.sqrt(a * d - b * c)
    total, gap = cmath.phase(d / root), cmath.phase(c / root)
    return Gate("Rot", tuple(wires), (total - gap, 2 * math.atan2(abs(c), abs(d)), total + gap))


def matrix(gate: Gate) -> Any:
    """Return a gate's matrix, with its first wire the most significant.

    >>> abs(plugin.matrix(plugin.rotation("X", 0, np.pi))).round(6)
    array([[0., 1.],
           [1., 0.]])
    """
    if gate.name in FIXED:
        return FIXED[gate.name]
    if gate.name == "QubitUnitary":
        return np.array(gate.params).reshape(2 ** len(gate.wires), -1)
    if gate.name == ZZ:
        return np.diag(np.exp(0.5j * gate.params[0] * np.array([-1, 1, 1, -1])))
    return _rotation_matrix(gate.name, gate.params)


@lru_cache(maxsize=4096)
def _rotation_matrix(name: str, params: tuple[float, ...]) -> Any:
    if name == "Rot":
        first, tilt, last = params
    else:
        first, tilt, last = {"X": (np.pi / 2, *params, -np.pi / 2), "Y": (0, *params, 0), "Z": (*params, 0, 0)}[name[1]]
    d, c = math.cos(tilt / 2) * cmath.exp(0.5j * (first + last)), math.sin(tilt / 2) * cmath.exp(0.5j * (last - first))
    return np.array([[d.conjugate(), -c.conjugate()], [c, d]])


def equal_up_to_phase(first: Any, second: Any, tolerance: float) -> bool:
    overlap = np.vdot(first, second)
    return bool(overlap) and bool(np.abs(first * overlap / abs(overlap) - second).max() < tolerance)


def inverse(gates: Sequence[Gate]) -> Gates:
    return tuple([_inverse(gate) if gate.params else gate for gate in reversed(gates)])


def _inverse(gate: Gate) -> Gate:
    if gate.name == "QubitUnitary":
        return unitary(matrix(gate).conj().T, gate.wires)
    return Gate(gate.name, gate.wires, tuple([-angle for angle in gate.params[::-1]]))


def bound(gates: Iterable[Gate], angle: Any) -> Gates:
    """Return the gates with the tunable angle filled in."""
    done: list[Gate] = []
    for gate in gates:
        if gate.name == "TurnZZ":
            done += _in_range(gate.wires, gate.params[0] * angle)
        else:
            done.append(rotation("Z", gate.wires[0], gate.params[0] * angle) if gate.name == "Turn" else gate)
    return tuple(done)


def _in_range(wires: tuple[int, ...], angle: float) -> list[Gate]:
    """A ZZ gate by half a turn is a Z on both wires. One by no angle is still sent, so that all layers err alike."""
    half_turns = round(angle / math.pi)
    rest = max(min(round(angle - half_turns * math.pi, ZZ_DIGITS), QUARTER_TURN), -QUARTER_TURN)
    return [
        Gate(ZZ, wires, (rest or 10.0**-ZZ_DIGITS,)),
        *(Gate("PauliZ", (wire,)) for wire in wires if half_turns % 2),
    ]


def wires_of(gates: Iterable[Gate]) -> set[int]:
    return {wire for gate in gates for wire in gate.wires}


def pair_count(gates: Iterable[Gate]) -> int:
    """Return the number of two-qubit gates."""
    return sum(len(gate.wires) == 2 for gate in gates)


def relabelled(gates: Iterable[Gate], place: Sequence[int] | Mapping[int, int]) -> Gates:
    """Return the gates with each wire w moved to ``place[w]``."""
    return tuple(Gate(name, tuple([place[wire] for wire in wires]), params) for name, wires, params in gates)


def operations(gates: Iterable[Gate], labels: Sequence[Any] | Mapping[int, Any]) -> Iterator[Any]:
    """Yield the gates as PennyLane operations on labelled wires."""
    for gate in gates:
        params = (matrix(gate),) if gate.name == "QubitUnitary" else gate.params
        yield getattr(qml, gate.name)(*params, wires=[labels[wire] for wire in gate.wires])


def digest_of(gates: Gates) -> str:
    return hashlib.sha256(repr(gates).encode()).hexdigest()
