"""Dropping the gates of a prep that commute with one of the two reflections, or that cancel.

Each of them would be run twice in every layer, and would bring its wires into the reflection about |0>.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from elf_pl.circuits.gates import Gate, Gates, inverse


def _keeps_z(gate: Gate, wire: int) -> bool:
    """Tell whether a gate commutes with Z on one of its wires."""
    if gate.name == "CNOT":
        return wire == gate.wires[0]
    return gate.name in ("RZ", "PauliZ", "CZ") or (gate.name == "Rot" and gate.params[1] == 0)


def cancelled(gates: Iterable[Gate]) -> Gates:
    """Drop each gate that directly follows its own inverse, together with that."""
    kept: list[Gate | None] = []
    on_wire: dict[int, list[int]] = defaultdict(list)  # the places of each wire's gates
    for gate in gates:
        lasts = {on_wire[wire][-1] if on_wire[wire] else -1 for wire in gate.wires}
        place = lasts.pop()
        before = kept[place] if place >= 0 and not lasts else None
        if before and before[:2] == gate[:2] and gate.name != "Turn" and inverse([before]) == (gate,):
            kept[place] = None
            for wire in gate.wires:
                on_wire[wire].pop()
        else:
            for wire in gate.wires:
                on_wire[wire].append(len(kept))
            kept.append(gate)
    return tuple(gate for gate in kept if gate)


def _without_idle_start(gates: Iterable[Gate]) -> list[Gate]:
    """Drop the gates that do nothing because a wire is still in |0>."""
    moved: set[int] = set()
    kept = []
    for gate in gates:
        if not any(wire not in moved and _keeps_z(gate, wire) for wire in gate.wires):
            moved.update(gate.wires)
            kept.append(gate)
    return kept


def _without_unseen_end(gates: Sequence[Gate], measured: Iterable[int]) -> Gates:
    """Drop the gates that commute with a diagonal observable as it is carried backwards through the circuit."""
    diagonal = dict.fromkeys(measured, True)  # for each wire that the observable acts on: it commutes with Z there
    kept = []
    for gate in reversed(gates):
        if all(wire not in diagonal or (diagonal[wire] and _keeps_z(gate, wire)) for wire in gate.wires):
            continue
        kept.append(gate)
        permutes = gate.name in ("CNOT", "PauliX", "PauliY") and all(diagonal.get(wire, True) for wire in gate.wires)
        for wire in gate.wires:
            diagonal[wire] = permutes or (diagonal.get(wire, True) and _keeps_z(gate, wire))
    return tuple(reversed(kept))


def pruned(gates: Iterable[Gate], measured: Sequence[int]) -> Gates:
    """Return fewer gates that give the same outcomes on the ``measured`` wires, starting from |0>."""
    return cancelled(_without_unseen_end(cancelled(_without_idle_start(gates)), measured))
