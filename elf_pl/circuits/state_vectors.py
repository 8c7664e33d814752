"""Gates applied to a state vector, and fused into larger ones. The first wire is the most significant."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from elf_pl._jit import compiled
from elf_pl.circuits.gates import Gate, matrix

FUSED_WIRES = 4  # of one fused gate: more make fewer gates, each of which takes twice as long


@compiled
def _turn(state: Any, entries: Any, bit: int) -> None:
    a, b, c, d = entries[0, 0], entries[0, 1], entries[1, 0], entries[1, 1]
    for start in range(0, state.size, 2 * bit):
        for index in range(start, start + bit):
            zero, one = state[index], state[index + bit]
            state[index], state[index + bit] = a * zero + b * one, c * zero + d * one


@compiled
def _cnot(state: Any, control: int, target: int) -> None:
    for start in range(control, state.size, 2 * control):
        for index in range(start, start + control):
            if index & target:
                state[index], state[index ^ target] = state[index ^ target], state[index]


def apply(gates: Iterable[Gate], state: Any, wires: Sequence[int]) -> Any:
    """Return the flat state after the gates. Given a matrix, it acts on each column."""
    state = np.array(state, complex).ravel()
    bits = {wire: len(state) >> place + 1 for place, wire in enumerate(wires)}
    for gate in gates:
        if len(gate.wires) == 1:
            _turn(state, matrix(gate), bits[gate.wires[0]])
        elif gate.name == "CNOT":
            _cnot(state, bits[gate.wires[0]], bits[gate.wires[1]])
        else:
            places = [wires.index(wire) for wire in gate.wires]
            front = np.moveaxis(state.reshape(*[2] * len(wires), -1), places, range(len(places)))
            moved = (matrix(gate) @ front.reshape(2 ** len(places), -1)).reshape(front.shape)
            state = np.moveaxis(moved, range(len(places)), places).ravel()
    return state


def product(gates: Iterable[Gate], wires: Sequence[int]) -> Any:
    """Return the matrix of the gates on some wires."""
    return apply(gates, np.eye(2 ** len(wires)), wires).reshape(2 ** len(wires), -1)


def fused(gates: Iterable[Gate]) -> Iterator[tuple[Any, list[int]]]:
    """Yield a (matrix, wires) for each run of gates on a few wires. A simulator's time goes mostly by the gate."""
    run: list[Gate] = []
    wires: set[int] = set()
    for gate in gates:
        if run and len(wires.union(gate.wires)) > FUSED_WIRES:
            yield _as_matrix(run, sorted(wires))
            run, wires = [], set()
        run.append(gate)
        wires.update(gate.wires)
    if run:
        yield _as_matrix(run, sorted(wires))


def _as_matrix(gates: Sequence[Gate], wires: list[int]) -> tuple[Any, list[int]]:
    if len(gates) == 1:
        return matrix(gates[0]), list(gates[0].wires)
    return product(gates, wires), wires
