"""Placing a part's circuits on a chip, so that every layer of every circuit meets the same noise.

A transpiler would route each depth afresh, and the fidelity would no longer be a power of the layer count. Here
the prep is routed once, its inverse retraces the same swaps, and each reflection leaves every wire where it was.
"""

import dataclasses
import math
from collections.abc import Collection, Iterable, Iterator
from functools import cache, partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import networkx as nx

from elf_pl.circuits.blueprint import Blueprint, Home
from elf_pl.circuits.gates import Gates, hadamard, pair_count, wires_of
from elf_pl.circuits.program import Program
from elf_pl.circuits.synthesis.calibration import Calibration, Coupling, named
from elf_pl.circuits.synthesis.chip_reflections import Room, gate_error, phase_on_chip
from elf_pl.circuits.synthesis.layouts import Layouts, QubitLayout, connecting
from elf_pl.circuits.synthesis.peephole import tightened
from elf_pl.circuits.synthesis.reflections import Marks, about_zero, turn, turn_by_cubes
from elf_pl.circuits.synthesis.routes import Route
from elf_pl.circuits.synthesis.routing import Router, routed_in_place
from elf_pl.circuits.synthesis.shortening import Effort
from elf_pl.circuits.synthesis.zz_gates import with_zz_gates

MOST_CUBES = 8  # marked states that need more separate phases than this are left to the router
HOPELESS = 2.5  # a route with this many times the CNOTs of the shortest is not laid out
FINALIST_WIRES = 48  # layouts are built in full until they have this many wires together
MOST_FINALISTS = 10
MUCH_WORSE = 3.0  # times the error of the best qubits, past which a run moves there
LEAST_ALL_TO_ALL = 6  # qubits, from which a search over a fully connected chip is slow and gains nothing


class _Candidate(NamedTuple):
    layout: QubitLayout
    route: Route
    router: Router


class Chip:
    """Lays blueprints out on a coupling. No circuit touches more than ``most_qubits``."""

    def __init__(self, coupling: Coupling, most_qubits: int | None = None) -> None:
        self.calibration, self.most_qubits = Calibration(coupling), most_qubits or math.inf
        self.graph, self._layouts = self.calibration.graph, Layouts(self.calibration, self.most_qubits)
        self._placed: WeakKeyDictionary[Blueprint, dict[bool, Program]] = WeakKeyDictionary()
        self._phase = cache(partial(phase_on_chip, self.graph))

    @property
    def room(self) -> int:
        """The most qubits that work and are connected."""
        return len(self._layouts.largest_part)

    def check(self, width: int) -> None:
        if self.room < width:
            broken = f". These couplers are broken: {named(self.calibration.broken)}" if self.calibration.broken else ""
            raise ValueError(
                f"the device has too few wires: the circuits need {width} connected qubits that work, "
                f"and it has {self.room}{broken}"
            )

    def placed(self, blueprint: Blueprint, zz: bool = False) -> Program:
        """Return the blueprint's program on the qubits, and in the layout, with the least error that was found.

        With ``zz`` it has ZZ gates, on the pairs that have a good one.
        """
        if zz not in (known := self._placed.setdefault(blueprint, {})):
            programs = self._finalists(blueprint, zz)
            programs = (own.with_zz_gates(self.calibration.has_a_zz_gate) for own in programs) if zz else programs
            known[zz] = min(programs, key=self.error)
        return known[zz]

    def _finalists(self, blueprint: Blueprint, zz: bool) -> Iterable[Program]:
        self.check(blueprint.least_wires)
        if blueprint.home is not None and (programs := list(self._at_home(blueprint, blueprint.home))):
            return programs
        if len(self.graph) >= LEAST_ALL_TO_ALL and nx.density(self.graph) == 1:
            return self._all_to_all(blueprint)
        candidates = sorted(self._candidates(blueprint, zz), key=lambda candidate: candidate.layout.guess)
        distinct: dict[tuple[int, ...], _Candidate] = {}
        for candidate in candidates:
            routing = candidate.layout.routing
            distinct.setdefault((*sorted(routing.before.values()), len(routing.steps)), candidate)
        finalists = list(distinct.values())[: min(FINALIST_WIRES // blueprint.least_wires + 1, MOST_FINALISTS)]
        return (self._program(blueprint, candidate) for candidate in finalists)

    def can_run(self, gates: Gates) -> bool:
        """Tell whether gates whose wires are qubits need no routing, and meet nothing that is broken."""
        pairs = (gate.wires for gate in gates if len(gate.wires) > 1)
        in_place = all(len(pair) == 2 and self.graph.has_edge(*pair) for pair in pairs)
        return in_place and wires_of(gates) <= self._layouts.largest_part

    def still_serves(self, program: Program, best: Program) -> bool:
        """Tell whether a run should stay on its qubits. On others it would have to learn the noise anew."""
        gates = (*program.opening, *program.layer(1.0, 1.0), *program.closing)
        works = self.can_run(gates) and self._layouts.largest_part.issuperset(program.measured)
        works &= all(self.calibration.has_a_zz_gate(a, b) for a, b, _ in program.pair_angles)
        return works and len(program.wires) <= self.most_qubits and self.error(program) <= MUCH_WORSE * self.error(best)

    def _at_home(self, blueprint: Blueprint, home: Home) -> Iterator[Program]:
        """Yield programs whose wires start on their own qubits. Others only connect those, or hold the ancilla."""
        for route in blueprint.routes:
            start = {wire: home.places[wire] for wire in route.wires if wire < len(home.places)}
            own = set(start.values())
            if len(start) < len(route.wires) or not own <= self._layouts.largest_part:
                continue
            for ancilla in blueprint.controls:
                distances = nx.multi_source_dijkstra_path_length(self.graph, own)
                start[ancilla] = min(distances.keys() - own, key=distances.__getitem__)
            region = connecting(self.graph, set(start.values()), home.qubits)
            router = Router(route.gates, list(start), self.graph)
            yield self._program(
                blueprint, _Candidate(QubitLayout(0.0, router.routed(start, region)), route, router), region
            )

    def _all_to_all(self, blueprint: Blueprint) -> Iterator[Program]:
        """Where any two qubits interact, as ions do, nothing is routed: the best qubits serve, one more for work."""
        calibration, room = self.calibration, min(self.room, self.most_qubits)
        errors = dict(self.graph.degree(weight="weight"))
        by_gates = sorted(self.graph, key=errors.__getitem__)
        read = sorted(by_gates, key=lambda qubit: errors[qubit] + calibration.readout_cost(qubit))
        for route in blueprint.fitting_routes(room):
            wires = [*blueprint.controls, *route.wires]
            for work in [(), (max(wires) + 1,)] if blueprint.marks and len(wires) < room else [()]:
                program = blueprint.program_for(route, work)
                place = dict(zip(program.measured, read))
                unread = [wire for wire in program.wires if wire not in place]
                place |= zip(unread, [qubit for qubit in by_gates if qubit not in place.values()])
                yield dataclasses.replace(program.moved(place), decoupled=calibration.decoupled)

    def error(self, program: Program) -> float:
        """Return the error of a layer, and a share of that of the readout."""
        return self.layer_error(program) + sum(map(self.calibration.readout_cost, program.measured))

    def layer_error(self, program: Program) -> float:
        """Return the summed error of a layer's gates, and of the waits among them."""
        return self.calibration.error(program.layer(1.0, 1.0), program.holding)

    def _candidates(self, blueprint: Blueprint, zz: bool) -> Iterator[_Candidate]:
        routes = blueprint.fitting_routes(min(self.room, self.most_qubits))
        sizes = [pair_count(with_zz_gates(route.gates) if zz else route.gates) for route in routes]
        for route, size in zip(routes, sizes):
            if size <= HOPELESS * min(sizes):
                router = Router(route.gates, [*route.wires, *blueprint.controls], self.graph)
                offers = self._layouts.offers(router, blueprint.controls or route.measured, bool(blueprint.marks))
                share = size / pair_count(route.gates) if size else 1.0  # a guess counts CNOTs
                yield from (_Candidate(own._replace(guess=share * own.guess), route, router) for own in offers)

    def _program(self, blueprint: Blueprint, candidate: _Candidate, confined: Collection[int] = ()) -> Program:
        """Reflections may borrow any idle qubit, unless they are ``confined`` to some."""
        route, routing, control = candidate.route, candidate.layout.routing, blueprint.ancilla
        before, after, region = routing.before, routing.after, frozenset(confined or routing.qubits)
        room = Room(frozenset(), region, len(confined) or self.most_qubits)
        marks, forward = blueprint.marks_after(route), candidate.router.gates(routing)
        return Program(
            opening=tuple(hadamard(before[wire]) for wire in blueprint.controls),
            forward=tightened(forward) if blueprint.effort is Effort.SHORTEN else forward,
            about_observable=self._turn(marks, control, after, room) if marks else (),
            about_zero=self._turn(about_zero(route.wires), control, before, room) if marks else (),
            closing=tuple(hadamard(after[wire]) for wire in blueprint.controls),
            measured=tuple(after[wire] for wire in blueprint.controls or route.measured),
            rewritten=route.rewritten,
            decoupled=self.calibration.decoupled,
        )

    def _turn(self, marks: Marks, control: int | None, place: dict[int, int], room: Room) -> Gates:
        """Return a reflection made for the chip, or failing that the all-to-all one, routed."""
        room = room._replace(in_use=frozenset(place.values()))
        native = turn_by_cubes(
            marks._replace(wires=tuple(place[wire] for wire in marks.wires)),
            None if control is None else place[control],
            lambda qubits, amount: self._phase(tuple(sorted(qubits)), amount, room),
            MOST_CUBES,
        )
        if native is not None and len(marks.marked) == 1:
            return native
        general = routed_in_place(turn(marks, control), place, self.graph, room.region)
        return general if native is None else min(native, general, key=lambda gates: gate_error(gates, self.graph))
