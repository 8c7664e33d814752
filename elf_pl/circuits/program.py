"""The real gates from which a part's circuits of every depth are made."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from elf_pl.circuits.gates import QUARTER_TURN, ZZ, Gate, Gates, bound, inverse, pair_count, relabelled, wires_of
from elf_pl.circuits.synthesis.lowering import merged, with_cz
from elf_pl.circuits.synthesis.zz_gates import PairAngle, pair_angle, with_positive_angles, with_zz_gates


@dataclass(frozen=True, eq=False)
class Program:
    """One-qubit gates and CNOTs for any depth: ``opening``, ``forward``, layers, ``closing``, then measurement.

    A layer is ``about_observable``, ``forward`` backwards, ``about_zero``, and ``forward``. The observable's change
    of basis is part of ``forward``, so P is diagonal. It may have ZZ gates too.
    """

    opening: Gates
    forward: Gates
    about_observable: Gates
    about_zero: Gates
    closing: Gates
    measured: tuple[int, ...]
    rewritten: bool = False  # ``forward`` is not made of the prep's own gates
    decoupled: bool = False  # the backend fills its waits with pulses

    def layer(self, x: float, y: float) -> Gates:
        return (*bound(self.about_observable, x), *self.backward, *bound(self.about_zero, y), *self.forward)

    @cached_property
    def backward(self) -> Gates:
        return inverse(self.forward)

    @cached_property
    def wires(self) -> tuple[int, ...]:
        gates = (*self.opening, *self.forward, *self.about_observable, *self.about_zero, *self.closing)
        return tuple(sorted(wires_of(gates).union(self.measured)))

    @cached_property
    def holding(self) -> frozenset[int]:
        """The wires that hold a state from one layer to the next. The others are work wires, and are then in |0>."""
        return frozenset(wires_of((*self.opening, *self.forward)).union(self.measured))

    @cached_property
    def pair_angles(self) -> list[PairAngle]:
        """Those of its ZZ gates, in the order of their first use. A reflection's are those at Chebyshev's angles."""
        gates = (*self.forward, *bound((*self.about_observable, *self.about_zero), QUARTER_TURN))
        return list(dict.fromkeys(pair_angle(gate) for gate in gates if gate.name == ZZ))

    def with_zz_gates(self, has_the_gate: Callable[[int, int], bool] = lambda a, b: True) -> "Program":
        """Return the same with ZZ gates, on the pairs that have one."""
        return replace(
            self,
            forward=with_zz_gates(self.forward, has_the_gate),
            about_observable=with_zz_gates(self.about_observable, has_the_gate, is_a_reflection=True),
            about_zero=with_zz_gates(self.about_zero, has_the_gate, is_a_reflection=True),
        )

    @cached_property
    def build(self) -> int:
        """A checksum of the pairs of qubits that a layer uses, and of how. Where it changes, so does the noise."""
        text = repr([gate.wires for gate in self.layer(1.0, 1.0) if len(gate.wires) == 2])
        text += "rewritten" if self.rewritten else ""
        text += "decoupled" if self.decoupled else ""
        return zlib.crc32(text.encode()) + 1

    @cached_property
    def _pair_counts(self) -> tuple[int, int]:
        return pair_count(self.forward), pair_count((*self.about_observable, *self.about_zero))

    def is_the_same_as(self, other: "Program") -> bool:
        return all(getattr(self, field.name) == getattr(other, field.name) for field in fields(self))

    def moved(self, place: Mapping[int, int]) -> "Program":
        """Return the same with each wire w on ``place[w]``."""
        parts = self.opening, self.forward, self.about_observable, self.about_zero, self.closing
        opening, forward, about_observable, about_zero, closing = (relabelled(gates, place) for gates in parts)
        measured = tuple(place[wire] for wire in self.measured)
        flags = self.rewritten, self.decoupled
        return Program(opening, forward, about_observable, about_zero, closing, measured, *flags)

    def two_qubit_gates(self, layers: int) -> int:
        forward, reflections = self._pair_counts
        return (2 * layers + 1) * forward + layers * reflections

    def size(self, layers: int) -> "Size":
        """Return the size of the circuit with this many layers."""
        reached: dict[int, int] = defaultdict(int)

        def advance(gates: Gates) -> int:
            for gate in gates:
                reached.update(dict.fromkeys(gate.wires, 1 + max(reached[wire] for wire in gate.wires)))
            return max(reached.values(), default=0)

        head, layer = merged((*self.opening, *self.forward)), merged_layer(self, 1.0, 1.0, "CNOT") if layers else ()
        # The reflection ties all wires together, so after a few layers each adds the same depth.
        depths = [advance(head), *(advance(layer) for _ in range(min(layers, 4)))]
        depth = advance(self.closing) + (max(layers - 4, 0) and (layers - 4) * (depths[-1] - depths[-2]))
        return Size(depth, self.two_qubit_gates(layers))


class Size(NamedTuple):
    depth: int
    two_qubit_gates: int


def merged_for(gates: Iterable[Gate], entangler: str) -> Gates:
    """Return the gates as ``Rot`` and one ``entangler``, beside any ZZ gates."""
    gates = with_positive_angles(gates)
    return merged(with_cz(gates) if entangler == "CZ" else gates)


@lru_cache(maxsize=256)
def merged_layer(program: Program, x: float, y: float, entangler: str) -> Gates:
    return merged_for(program.layer(x, y), entangler)
