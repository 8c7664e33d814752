"""What all the circuits of one part of an observable have in common, and one such circuit."""

import hashlib
import itertools
import math
import zlib
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from elf_pl import _checks
from elf_pl.circuits.gates import Gate, Gates, bound, flip, hadamard, inverse, wires_of
from elf_pl.circuits.synthesis.lowering import lowered, merged, twirled, with_cz
from elf_pl.circuits.synthesis.pruning import pruned
from elf_pl.circuits.synthesis.reflections import Marks, about_zero, turn


@dataclass(frozen=True)
class Cone:
    """The gates of the prep that can affect some wires, and all the wires they touch. Compared by ``digest``.

    ``widest`` is the largest cone on the same wires, if that is another. It gives the same counts, so one
    simulation of it serves all the cones within it.
    """

    gates: Gates = field(compare=False, repr=False)
    wires: tuple[int, ...]
    widest: "Cone | None" = field(default=None, compare=False, repr=False)
    digest: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "digest", hashlib.sha256(repr(self.gates).encode()).hexdigest())


@dataclass(frozen=True, eq=False)
class Program:
    """One-qubit gates and CNOTs for any depth: ``opening``, ``forward``, layers, ``closing``, then measurement.

    A layer is ``about_observable``, ``forward`` backwards, ``about_zero``, and ``forward``. The observable's change
    of basis is part of ``forward``, so P is diagonal.
    """

    opening: Gates
    forward: Gates
    about_observable: Gates
    about_zero: Gates
    closing: Gates
    measured: tuple[int, ...]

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
    def build(self) -> int:
        """A checksum of the pairs of qubits that a layer uses. Where it changes, so does the noise."""
        return zlib.crc32(repr([gate.wires for gate in self.layer(1.0, 1.0) if len(gate.wires) == 2]).encode()) + 1

    @cached_property
    def _pair_counts(self) -> tuple[int, int]:
        return _pairs(self.forward), _pairs((*self.about_observable, *self.about_zero))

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

        head, layer = merged((*self.opening, *self.forward)), _layer(self, 1.0, 1.0, "CNOT") if layers else ()
        # The reflection ties all wires together, so after a few layers each adds the same depth.
        depths = [advance(head), *(advance(layer) for _ in range(min(layers, 4)))]
        depth = advance(self.closing) + (max(layers - 4, 0) and (layers - 4) * (depths[-1] - depths[-2]))
        return Size(depth, self.two_qubit_gates(layers))


class Size(NamedTuple):
    depth: int
    two_qubit_gates: int


def _pairs(gates: Gates) -> int:
    return sum(len(gate.wires) == 2 for gate in gates)


def _native(gates: Any, entangler: str) -> Gates:
    return merged(with_cz(gates) if entangler == "CZ" else gates)


@lru_cache(maxsize=256)
def _layer(program: Program, x: float, y: float, entangler: str) -> Gates:
    return _native(program.layer(x, y), entangler)


@dataclass(frozen=True, eq=False)
class Blueprint:
    """The state ``basis . cone |0>``, and what is measured on it.

    Either that is one P, the diagonal ``marks``; or, for direct sampling, several Z words given as ``parities``:
    (mask over wires, 1 if negated). ``ancilla`` is None in the ancilla-free scheme. Wires index ``labels``.
    """

    cone: Cone
    basis: Gates
    labels: tuple[Hashable, ...]
    marks: Marks | None = None
    parities: tuple[tuple[int, int], ...] = ()
    ancilla: int | None = None
    work: tuple[int, ...] = ()

    @cached_property
    def measured(self) -> tuple[int, ...]:
        if self.marks is None:
            return tuple(wire for wire in self.cone.wires if any(mask >> wire & 1 for mask, _ in self.parities))
        return self.marks.wires if self.ancilla is None else (self.ancilla,)

    @property
    def key(self) -> Hashable:
        """Equal for two blueprints, of any problems, whose circuits are the same."""
        return self.cone, self.basis, self.marks, self.parities, self.ancilla is None

    @property
    def controls(self) -> tuple[int, ...]:
        return () if self.ancilla is None else (self.ancilla,)

    @property
    def observed(self) -> tuple[int, ...]:
        """The wires on which the observable acts after the change of basis."""
        return self.marks.wires if self.marks else self.measured

    @cached_property
    def forward(self) -> Gates:
        """The prep and the change of basis, in real gates, without those that cannot change the value."""
        return lowered(pruned((*self.cone.gates, *self.basis), self.observed))

    @cached_property
    def system(self) -> tuple[int, ...]:
        """The wires that the reflection about |0> must span."""
        return tuple(sorted(wires_of(self.forward).union(self.observed)))

    @cached_property
    def program(self) -> Program:
        """The circuits for a device on which any two qubits can interact."""
        hadamards = tuple(map(hadamard, self.controls))
        return Program(
            opening=hadamards,
            forward=self.forward,
            about_observable=turn(self.marks, self.ancilla, self.work) if self.marks else (),
            about_zero=turn(about_zero(self.system), self.ancilla, self.work) if self.marks else (),
            closing=hadamards,
            measured=self.measured,
        )

    @cached_property
    def _bit_masks(self) -> list[tuple[int, int]]:
        """The parities, with their masks moved onto the measured bits."""
        bits = list(enumerate(reversed(self.measured)))
        return [(sum(1 << bit for bit, wire in bits if mask >> wire & 1), negated) for mask, negated in self.parities]

    def _pattern(self, bits: int) -> int:
        if self.marks is None:
            return sum(((bits & mask).bit_count() + sign) % 2 << j for j, (mask, sign) in enumerate(self._bit_masks))
        return bits if self.ancilla is not None else int((bits in self.marks.marked) == (self.marks.sign < 0))

    def patterns(self, counts: Mapping[int, int]) -> dict[int, int]:
        """Turn counts of the measured bits (first wire highest) into patterns: bit j is set if word j gave -1."""
        tally: dict[int, int] = defaultdict(int)
        for bits, count in counts.items():
            tally[self._pattern(bits)] += count
        return dict(tally)

    def signs(self, outcomes: Any) -> Any:
        """Return the value, +-1, of each word (a column) in each of an array of measured bitstrings."""
        if self.marks is not None:
            return self.marks.diagonal()[outcomes, None]
        masks, negated = np.array(self._bit_masks).T
        return 1 - 2 * ((np.bitwise_count(outcomes[:, None] & masks) + negated) % 2)

    def bits_for(self, outcome: int) -> int:
        """Return measured bits that give one P this outcome."""
        marked = sorted(self.marks.marked) if self.marks else []
        return next(bits for bits in (*marked[:1], *range(len(marked) + 2)) if self._pattern(bits) == outcome)


@dataclass(frozen=True, eq=False)
class Circuit:
    """One circuit for a backend to run ``shots`` times.

    A backend needs :meth:`gates` (or :meth:`blocks`), ``wires``, ``measured`` and ``shots``. A simulator should draw
    from ``seed``. The other fields may change between releases.
    """

    blueprint: Blueprint
    layers: int
    tail: tuple[float, ...]  # the last angles; those before are pi/2
    shots: int
    seed: int
    flipped: bool = False  # X on every measured wire, undone when the counts are read
    twirled: bool = False
    placed: Program | None = None

    @property
    def program(self) -> Program:
        return self.placed or self.blueprint.program

    @property
    def wires(self) -> tuple[int, ...]:
        """The wires in use: physical qubits if the backend has a coupling, and otherwise indices of the user's."""
        return self.program.wires

    @property
    def measured(self) -> tuple[int, ...]:
        """The wires to measure, in the order of the characters of a counted bitstring."""
        return self.program.measured

    @property
    def queries(self) -> int:
        """Uses of the prep or its inverse, over all shots."""
        return (2 * self.layers + 1) * self.shots

    def angle_runs(self) -> list[tuple[float, float, int]]:
        """Return the layers as (x, y, repeats)."""
        lead = self.layers - len(self.tail) // 2
        return [(math.pi / 2, math.pi / 2, lead)] * bool(lead) + list(
            zip(self.tail[::2], self.tail[1::2], itertools.repeat(1))
        )

    def blocks(self, entangler: str = "CNOT") -> Iterator[tuple[Gates, int]]:
        """Yield (gates, repeats), so that a layer that repeats can be converted once."""
        _checks.one_of("entangler", entangler, ("CNOT", "CZ"))
        program, rng = self.program, np.random.default_rng([self.seed, 1])
        head = (*program.opening, *program.forward)
        yield _native(twirled(head, rng) if self.twirled else head, entangler), 1
        for x, y, repeats in self.angle_runs():
            if self.twirled:
                yield from ((_native(twirled(program.layer(x, y), rng), entangler), 1) for _ in range(repeats))
            else:
                yield _layer(program, x, y, entangler), repeats
        yield merged((*program.closing, *(flip(wire) for wire in self.measured if self.flipped))), 1

    def gates(self, entangler: str = "CNOT") -> list[Gate]:
        """Return the circuit as ``Rot`` gates and one ``entangler``, ``"CNOT"`` or ``"CZ"``.

        ``Rot`` has PennyLane's params (phi, theta, omega): RZ(phi), then RY(theta), then RZ(omega).
        """
        return [gate for gates, repeats in self.blocks(entangler) for gate in gates * repeats]

    def to_cirq(self, qubits: Mapping[int, Any] | None = None, entangler: str = "CNOT", key: str = "m") -> Any:
        """Return a ``cirq.Circuit`` that ends in one measurement. ``qubits`` maps wires; by default to LineQubits."""
        import cirq

        qubits = qubits or {wire: cirq.LineQubit(wire) for wire in self.wires}

        def operation(gate: Gate) -> Any:
            kind: cirq.Gate = cirq.CNOT if gate.name == "CNOT" else cirq.CZ
            if gate.name == "Rot":
                phi, theta, omega = (angle / math.pi for angle in gate.params)
                kind = cirq.PhasedXZGate(x_exponent=theta, z_exponent=phi + omega, axis_phase_exponent=0.5 - phi)
            return kind.on(*(qubits[wire] for wire in gate.wires))

        moments: list[Any] = []
        for gates, repeats in self.blocks(entangler):
            moments += list(cirq.Circuit(map(operation, gates))) * repeats
        return cirq.Circuit.from_moments(*moments, cirq.measure(*(qubits[wire] for wire in self.measured), key=key))
