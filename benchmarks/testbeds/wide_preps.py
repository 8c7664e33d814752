"""Preps of 50 to 127 wires whose values can be worked out."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
import rustworkx

from benchmarks.testbeds.pauli_paths import noisy_steps, value_of
from benchmarks.testbeds.simulator import GateNoise
from elf_pl.circuits.gates import Gate, cnot, hadamard, rotation
from elf_pl.circuits.layers import Pass
from elf_pl.circuits.synthesis.lowering import merged

SMALLEST_TERM, NO_NOISE = 1e-5, GateNoise("depolarising", 0.0)


def mirror(wires: int, depth: int, rng: np.random.Generator) -> tuple[list[Any], Any]:
    """Return random Clifford bricks, flips of random wires before them, and their inverse; and each wire's <Z>."""
    half = []
    for layer in range(depth):
        half += [gate(wire) for wire in range(wires) for gate in (qml.H, qml.S, qml.H) if rng.integers(2)]
        half += [qml.CNOT([wire, wire + 1]) for wire in range(layer % 2, wires - 1, 2)]
    flipped = rng.integers(2, size=wires)
    return [*map(qml.X, np.flatnonzero(flipped).tolist()), *half, *map(qml.adjoint, half[::-1])], 1 - 2 * flipped


@cache
def heavy_hex() -> tuple[tuple[int, int], ...]:
    """Return the pairs of IBM's 127-qubit chips, in three sets that can each run at once."""
    from qiskit_ibm_runtime.fake_provider import FakeKyiv

    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list(sorted({tuple(sorted(pair)) for pair in FakeKyiv().configuration().coupling_map}))
    colours, pairs = rustworkx.graph_bipartite_edge_color(graph), graph.edge_list()
    return tuple(pairs[index] for index in sorted(colours, key=lambda index: (colours[index], index)))


def chain(wires: int, closed: bool = False) -> tuple[tuple[int, int], ...]:
    return tuple((wire, (wire + 1) % wires) for first in (0, 1) for wire in range(first, wires - (not closed), 2))


class Ising(NamedTuple):
    """Trotter steps from all spins up, each a turn of every wire by ``field`` and of every bond by ``coupling``.

    A ``kicked`` one has ZZ bonds in an X field, as in Kim et al., Nature 618, 500. The other has XX bonds in a Z field.
    """

    bonds: Sequence[tuple[int, int]]
    steps: int
    coupling: float
    field: float
    kicked: bool = False

    @property
    def wires(self) -> int:
        return max(map(max, self.bonds)) + 1

    def prep(self) -> list[Any]:
        turn, bond = (qml.RX, qml.IsingZZ) if self.kicked else (qml.RZ, qml.IsingXX)
        turns = [turn(self.field, wire) for wire in range(self.wires)]
        return [*turns, *(bond(self.coupling, pair) for pair in self.bonds)] * self.steps

    def _bond(self, a: int, b: int) -> list[Gate]:
        ends = [] if self.kicked else [hadamard(a), hadamard(b)]
        return [*ends, cnot(a, b), rotation("Z", b, self.coupling), cnot(a, b), *ends]

    def magnetisations(self, wires: Sequence[int], noise: GateNoise = NO_NOISE) -> list[float]:
        """Return <Z>. It is worked out from these gates, and not from any that elf-pl made of them."""
        step = [rotation("X" if self.kicked else "Z", wire, self.field) for wire in range(self.wires)]
        step += [gate for pair in self.bonds for gate in self._bond(*pair)]
        steps = noisy_steps([Pass(merged(step * self.steps))], range(self.wires), noise)
        return [value_of([wire], steps, np.ones(self.wires), SMALLEST_TERM) for wire in wires]
