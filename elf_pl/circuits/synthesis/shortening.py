"""Shorter circuits that give the same outcomes as a prep, knowing that it starts in |0> and what is measured."""

import enum
from collections.abc import Iterator, Sequence

from elf_pl.circuits.gates import Gates, pair_count, wires_of
from elf_pl.circuits.synthesis.commuting import within_cone, z_words
from elf_pl.circuits.synthesis.lowering import lowered
from elf_pl.circuits.synthesis.pauli_networks import as_ladders, as_network, ladder_cnots
from elf_pl.circuits.synthesis.pauli_rotations import PauliCircuit, pauli_circuit, tapered
from elf_pl.circuits.synthesis.paulis import Word
from elf_pl.circuits.synthesis.peephole import from_zero, tightened, without_swaps
from elf_pl.circuits.synthesis.pruning import pruned
from elf_pl.circuits.synthesis.routes import Route

LADDER_ALLOWANCE = 3  # ladders with this many times the prep's CNOTs may still cancel down to fewer
MOST_NETWORK_ROTATIONS, MOST_NETWORK_WIRES = 1000, 24  # the search for a network takes quadratic time in both


class Effort(enum.Enum):
    """How much is done to a prep before it is sent."""

    NONE = enum.auto()  # every gate that a wire links to the outcomes stays, even if the next one undoes it
    PRUNE = enum.auto()  # one quick pass, for gates that are only counted
    CONE = enum.auto()  # every gate that cannot change the outcomes is dropped, and the rest stay as written
    SHORTEN = enum.auto()  # they are rewritten too


def _polished(route: Route) -> Route:
    words = z_words(route.measured)
    gates = within_cone(lowered(route.gates), words)
    if (shorter := tightened(gates)) != gates:
        gates = within_cone(shorter, words)
    # This step comes last, as it hides which gates commute.
    return route._replace(gates=pruned(from_zero(gates), route.measured))


def _from_rotations(circuit: PauliCircuit, wires: Sequence[int], cnots: int) -> Iterator[Route | None]:
    if ladder_cnots(circuit) <= LADDER_ALLOWANCE * cnots:
        yield as_ladders(circuit, wires)
    if len(circuit.rotations) <= MOST_NETWORK_ROTATIONS and len(wires) <= MOST_NETWORK_WIRES:
        yield as_network(circuit, wires)


def _rewritings(gates: Gates, measured: Sequence[int]) -> Iterator[Route | None]:
    written = Route(lowered(gates), tuple(measured))
    yield written
    renamed, place = without_swaps(written.gates)
    if place:
        yield Route(renamed, tuple(place.get(wire, wire) for wire in written.measured))
    wires, cnots = sorted(wires_of(gates).union(written.measured)), pair_count(written.gates)
    circuit = pauli_circuit(gates, written.measured)
    yield from _from_rotations(circuit, wires, cnots)
    if (narrower := tapered(circuit)) != circuit:
        yield from _from_rotations(narrower, wires, cnots)


def _needed(gates: Gates, measured: Sequence[int], words: Sequence[Word], effort: Effort) -> Gates:
    if effort is Effort.NONE:
        return gates
    gates = pruned(gates, measured)
    return gates if effort is Effort.PRUNE else within_cone(gates, words)


def routes_for(
    spellings: Sequence[Gates], measured: Sequence[int], words: Sequence[Word], effort: Effort
) -> list[Route]:
    """Return ways to the outcomes of a circuit, in one-qubit gates and CNOTs. Which is best depends on the device.

    Only the values of the ``words``, which are Z words on the ``measured`` wires, are kept.
    The first of the ``spellings`` is the user's. If nothing has fewer CNOTs or wires, it is the only way offered.
    """
    cone = _needed(spellings[0], measured, words, effort)
    written = Route(lowered(cone), tuple(measured), rewritten=False)
    if effort is not Effort.SHORTEN or not pair_count(written.gates):
        return [written]
    cones = [cone, *(_needed(gates, measured, words, effort) for gates in spellings[1:])]
    routes = [_polished(route) for gates in cones for route in _rewritings(gates, measured) if route]
    cnots, width = pair_count(written.gates), len(written.wires)
    shorter = [route for route in routes if pair_count(route.gates) < cnots or len(route.wires) < width]
    # The circuit's own shape may fit a chip where a shorter one does not.
    offered = shorter if routes[0] in shorter else [written, *shorter]
    by_shape: dict[object, Route] = {}
    for route in offered:
        by_shape.setdefault((route.measured, *(gate.wires for gate in route.gates if len(gate.wires) == 2)), route)
    return list(by_shape.values())
