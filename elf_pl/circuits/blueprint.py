"""What all the circuits of one part of an observable have in common, and one such circuit."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from elf_pl import _checks
from elf_pl._trials import Turning
from elf_pl.circuits.gates import ZZ, Gate, Gates, digest_of, flip, hadamard, pair_count
from elf_pl.circuits.program import Program, merged_for, merged_layer
from elf_pl.circuits.pulses import as_pulses, paired_wires, random_reversals
from elf_pl.circuits.synthesis.commuting import z_words
from elf_pl.circuits.synthesis.lowering import merged, twirled
from elf_pl.circuits.synthesis.paulis import Word
from elf_pl.circuits.synthesis.reflections import Marks, about_zero, phase_cnots, turn
from elf_pl.circuits.synthesis.routes import Route
from elf_pl.circuits.synthesis.scheduling import in_moments
from elf_pl.circuits.synthesis.shortening import Effort, routes_for
from elf_pl.circuits.synthesis.zz_gates import PairAngle, corrected, turning_of, with_zz_gates

WIDE = 16  # wires, past which a reflection with no work wire has thousands of CNOTs

Block = tuple[Gates, int]  # gates, and how often they are repeated


class Home(NamedTuple):
    """The ``qubits`` that the user laid a prep out on. Each wire starts on its qubit in ``places``."""

    qubits: frozenset[int]
    places: tuple[int, ...]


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
        object.__setattr__(self, "digest", digest_of(self.gates))


@dataclass(frozen=True, eq=False)
class Blueprint:
    """The state ``basis . cone |0>``, and what is measured on it.

    Either that is one P, the diagonal ``marks``; or, for direct sampling, several Z words given as ``parities``:
    (mask over wires, 1 if negated). ``ancilla`` is None in the ancilla-free scheme. Wires index ``labels``.
    A wide reflection that has no ``work`` wire borrows the ``spare`` one.
    """

    cone: Cone
    basis: Gates
    labels: tuple[Hashable, ...]
    marks: Marks | None = None
    parities: tuple[tuple[int, int], ...] = ()
    ancilla: int | None = None
    work: tuple[int, ...] = ()
    spare: int | None = None
    most_wires: float = math.inf  # that the backend has besides the work wires
    effort: Effort = Effort.SHORTEN
    respelled: Gates = field(default=(), repr=False)  # the whole prep in other gates, which may shorten better
    home: Home | None = None

    @cached_property
    def measured(self) -> tuple[int, ...]:
        if self.marks is None:
            return tuple(wire for wire in self.cone.wires if any(mask >> wire & 1 for mask, _ in self.parities))
        return self.marks.wires if self.ancilla is None else (self.ancilla,)

    @property
    def key(self) -> Hashable:
        """Equal for two blueprints, of any problems, whose circuits are the same."""
        return self.cone, self.basis, self.marks, self.parities, self.ancilla is None, self.effort, self.home

    @property
    def controls(self) -> tuple[int, ...]:
        return () if self.ancilla is None else (self.ancilla,)

    @property
    def observed(self) -> tuple[int, ...]:
        """The wires on which the observable acts after the change of basis."""
        return self.marks.wires if self.marks else self.measured

    @cached_property
    def routes(self) -> list[Route]:
        """The prep and the change of basis in real gates, in each way that may be the best on some device."""
        spellings = [self.cone.gates, self.respelled] if self.respelled else [self.cone.gates]
        words = z_words(self.marks.wires) if self.marks else [Word(0, mask) for mask, _ in self.parities]
        return routes_for([(*gates, *self.basis) for gates in spellings], self.observed, words, self.effort)

    @property
    def least_wires(self) -> int:
        """The fewest wires that its circuits can have, work wires aside."""
        return min(len(route.wires) for route in self.routes) + len(self.controls)

    def fitting_routes(self, most_wires: float) -> list[Route]:
        """Return the routes that fit on so many wires with the ancilla, or else the narrowest."""
        room = max(most_wires, self.least_wires) - len(self.controls)
        return [route for route in self.routes if len(route.wires) <= room]

    def marks_after(self, route: Route) -> Marks | None:
        return self.marks and self.marks._replace(wires=route.measured)

    def _work_for(self, route: Route) -> tuple[int, ...]:
        has_room = len(route.wires) + len(self.controls) < self.most_wires
        if len(route.wires) > WIDE and has_room and self.spare is not None:
            return (self.spare,)
        return self.work

    def _size_of(self, route: Route) -> tuple[int, int]:
        """Return the CNOTs that a route brings into a layer, and its wires."""
        reflection = phase_cnots(len(route.wires) + len(self.controls), len(self._work_for(route)))
        return 2 * pair_count(route.gates) + (reflection if self.marks else 0), len(route.wires)

    @cached_property
    def program(self) -> Program:
        """The circuits for a device on which any two qubits can interact."""
        route = min(self.fitting_routes(self.most_wires), key=self._size_of)
        return self.program_for(route, self._work_for(route))

    @cached_property
    def zz_program(self) -> Program:
        """The same, where each of them also has a ZZ gate."""
        routes = self.fitting_routes(self.most_wires)
        route = min(routes, key=lambda own: self._size_of(own._replace(gates=with_zz_gates(own.gates))))
        return self.program_for(route, self._work_for(route)).with_zz_gates()

    @cached_property
    def turning(self) -> Turning:
        """That of its ZZ gates, by whichever route has the most."""
        return max(turning_of(with_zz_gates(route.gates)) for route in self.routes)

    def program_for(self, route: Route, work: tuple[int, ...]) -> Program:
        hadamards = tuple(map(hadamard, self.controls))
        marks = self.marks_after(route)
        return Program(
            opening=hadamards,
            forward=route.gates,
            about_observable=turn(marks, self.ancilla, work) if marks else (),
            about_zero=turn(about_zero(route.wires), self.ancilla, work) if marks else (),
            closing=hadamards,
            measured=self.controls or route.measured,
            rewritten=route.rewritten,
        )

    @cached_property
    def bit_masks(self) -> list[tuple[int, int]]:
        """The parities, with their masks moved onto the measured bits."""

        def on_bits(mask: int) -> int:
            return sum(1 << bit for bit, wire in enumerate(reversed(self.measured)) if mask >> wire & 1)

        return [(on_bits(mask), negated) for mask, negated in self.parities]

    def _pattern(self, bits: int) -> int:
        if self.marks is None:
            outcomes = (((bits & mask).bit_count() + negated) % 2 for mask, negated in self.bit_masks)
            return sum(outcome << word for word, outcome in enumerate(outcomes))
        if self.ancilla is not None:
            return bits
        value = self.marks.sign if bits in self.marks.marked else -self.marks.sign
        return 0 if value > 0 else 1

    def patterns(self, counts: Mapping[int, int]) -> dict[int, int]:
        """Turn counts of the measured bits (first wire highest) into patterns: bit j is set if word j gave -1."""
        tally: dict[int, int] = defaultdict(int)
        for bits, count in counts.items():
            tally[self._pattern(bits)] += count
        return dict(tally)

    def signs(self, outcomes: Any, words: Sequence[int] | None = None) -> Any:
        """Return the value, +-1, of all words or some (the columns) in each of an array of measured bitstrings."""
        if self.marks is not None:
            return self.marks.diagonal()[outcomes, None]
        masks, negated = np.array(self.bit_masks if words is None else [self.bit_masks[word] for word in words]).T
        return 1 - 2 * ((np.bitwise_count(outcomes[:, None] & masks) + negated) % 2)

    def bits_for(self, outcome: int) -> int:
        """Return measured bits that give one P this outcome."""
        marked = sorted(self.marks.marked) if self.marks else []
        # One marked state, and enough others that one of them is not.
        tried = [*marked[:1], *range(len(marked) + 2)]
        return next(bits for bits in tried if self._pattern(bits) == outcome)


@dataclass(frozen=True, eq=False)
class Circuit:
    """One circuit for a backend to run ``shots`` times.

    A backend needs :meth:`gates` (or :meth:`blocks`), ``wires``, ``measured`` and ``shots``. A simulator should draw
    from ``seed``. If it ``needs_barriers``, a compiler must not join its blocks, or two ``Rot`` gates in a row. The
    other fields may change between releases.

    >>> circuit = elf.estimate(qml.RY(1.0, 0), "Z0", 0.1, seed=0).provenance.circuits()[0]
    >>> circuit.measured, {gate.name for gate in circuit.gates()}
    ((0,), {'Rot'})
    """

    blueprint: Blueprint
    layers: int
    tail: tuple[float, ...]  # the last angles; those before are pi/2
    shots: int
    seed: int
    flipped: bool = False  # X on every measured wire, undone when the counts are read
    twirled: bool = False
    placed: Program | None = None
    needs_barriers: bool = field(default=False, kw_only=True)
    sent_angles: Mapping[PairAngle, float] = field(default_factory=dict, kw_only=True, repr=False)  # of its ZZ gates

    @property
    def program(self) -> Program:
        return self.placed or self.blueprint.program

    @property
    def islands(self) -> tuple["Circuit", ...]:
        """The circuits that it holds side by side. They share no qubit. Unless it is a sheet, that is itself alone."""
        return (self,)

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

    @property
    def two_qubit_gates(self) -> int:
        """Of one shot."""
        return self.program.two_qubit_gates(self.layers)

    @property
    def bits(self) -> int:
        """The length of a counted bitstring."""
        return len(self.blueprint.measured)

    @property
    def flip_mask(self) -> int:
        """The bits that are read upside down."""
        return 2**self.bits - 1 if self.flipped else 0

    def patterns(self, counts: Mapping[int, int]) -> dict[int, int]:
        """Turn counts of the measured bits, with their flips undone, into what the statistics are told."""
        return self.blueprint.patterns(counts)

    def angle_runs(self) -> list[tuple[float, float, int]]:
        """Return the layers as (x, y, repeats)."""
        lead = self.layers - len(self.tail) // 2
        tuned = [(x, y, 1) for x, y in zip(self.tail[::2], self.tail[1::2])]
        return [(math.pi / 2, math.pi / 2, lead), *tuned] if lead else tuned

    def blocks(self, entangler: str = "CNOT") -> Iterator[Block]:
        """Yield (gates, repeats), so that a layer that repeats can be converted once.

        In a twirled circuit each ``Rot`` is one pulse, of a quarter or a half turn, or none.
        """
        blocks = self.merged_blocks(entangler)
        return self.in_pulses(blocks) if self.twirled else blocks

    def reversals(self) -> Iterator[bool]:
        """Yield, for one gate after another, whether to turn its pulses round, so that errors of strength cancel."""
        return random_reversals(self.seed) if self.twirled else itertools.repeat(False)

    def in_pulses(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Yield the merged blocks, or the same in a device's own two-qubit gates, with a ``Rot`` for each pulse."""
        reversals = self.reversals()
        for gates, repeats in blocks:
            yield as_pulses(gates, reversals, paired_wires(gates) if self.twirled else self.wires), repeats

    def merged_blocks(self, entangler: str = "CNOT") -> Iterator[Block]:
        """Yield the blocks with each run of one-qubit gates as one ``Rot``, for a backend that writes its pulses."""
        _checks.one_of("entangler", entangler, ("CNOT", "CZ"))
        return ((corrected(gates, self.sent_angles), repeats) for gates, repeats in self._as_meant(entangler))

    def _as_meant(self, entangler: str) -> Iterator[Block]:
        """Yield the merged blocks, with the angles that their ZZ gates should come to."""
        program, rng = self.program, np.random.default_rng([self.seed, 1])
        head = (*program.opening, *program.forward)
        yield merged_for(twirled(head, rng) if self.twirled else head, entangler), 1
        for x, y, repeats in self.angle_runs():
            if self.twirled:
                yield from ((merged_for(twirled(program.layer(x, y), rng), entangler), 1) for _ in range(repeats))
            else:
                yield merged_layer(program, x, y, entangler), repeats
        flips = map(flip, self.measured) if self.flipped else ()
        yield merged((*program.closing, *flips)), 1

    def gates(self, entangler: str = "CNOT") -> list[Gate]:
        """Return the circuit as ``Rot`` gates and one ``entangler``, ``"CNOT"`` or ``"CZ"``.

        ``Rot`` has PennyLane's params (phi, theta, omega): RZ(phi), then RY(theta), then RZ(omega). A backend that sets
        ``zz_gate`` may also get ``IsingZZ``, with params (angle,) and 0 < angle <= pi/2.
        """
        return [gate for gates, repeats in self.blocks(entangler) for gate in gates * repeats]

    def to_cirq(self, qubits: Mapping[int, Any] | None = None, entangler: str = "CNOT", key: str = "m") -> Any:
        """Return a ``cirq.Circuit`` that ends in one measurement. ``qubits`` maps wires; by default to LineQubits."""
        import cirq

        qubits = qubits or {wire: cirq.LineQubit(wire) for wire in self.wires}

        @cache
        def operation(gate: Gate) -> Any:
            return cirq_gate(gate.name, gate.params).on(*(qubits[wire] for wire in gate.wires))

        @cache
        def moment(*of_each_island: Gates) -> Any:
            return cirq.Moment.from_ops(*map(operation, itertools.chain(*of_each_island)))

        each = [
            [own for gates, repeats in island.blocks(entangler) for own in [*map(tuple, in_moments(gates))] * repeats]
            for island in self.islands
        ]
        moments = itertools.starmap(moment, ending_together(each))
        return cirq.Circuit.from_moments(*moments, cirq.measure(*(qubits[wire] for wire in self.measured), key=key))


def ending_together(each: Sequence[Sequence[Gates]]) -> list[tuple[Gates, ...]]:
    """Return, for one step after another, the gates that each island has in it. All have their last in the same one."""
    return list(itertools.zip_longest(*map(reversed, each), fillvalue=()))[::-1]


@lru_cache(maxsize=4096)
def cirq_gate(name: str, params: tuple[float, ...]) -> Any:
    import cirq

    if name == ZZ:
        return cirq.ZZPowGate(exponent=params[0] / math.pi, global_shift=-0.5)
    if name != "Rot":
        return cirq.CNOT if name == "CNOT" else cirq.CZ
    phi, theta, omega = (angle / math.pi for angle in params)
    return cirq.PhasedXZGate(x_exponent=theta, z_exponent=phi + omega, axis_phase_exponent=0.5 - phi)
