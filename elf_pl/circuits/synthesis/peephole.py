"""Shortening a circuit pair by pair: each run of gates on two wires is written anew, if that pays."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from elf_pl.circuits.gates import NEGLIGIBLE, Gate, Gates, matrix, pair_count, relabelled
from elf_pl.circuits.state_vectors import apply, product
from elf_pl.circuits.synthesis import two_qubit

LOOK_BACK = 32  # gates on one wire through which a CNOT looks for its twin
_ZERO = np.array([1, 0j])
_SWAP = np.eye(4)[[0, 2, 1, 3]]

# A Trotter circuit has the same few runs throughout, so what is worked out for one is kept.
_product = lru_cache(maxsize=4096)(partial(product, wires=two_qubit.WIRES))


class PairRun(NamedTuple):
    """Consecutive gates on a pair of wires, or any other gate alone."""

    wires: tuple[int, ...]
    gates: list[Gate]

    def shape(self) -> Gates:
        """Return the gates on wires 0 and 1."""
        return relabelled(self.gates, {self.wires[0]: 0, self.wires[1]: 1})

    def matrix(self) -> Any:
        return _product(self.shape())


def runs(gates: Iterable[Gate]) -> list[PairRun]:
    """Cut a circuit into runs, in an order in which they can be applied."""
    found: list[PairRun] = []
    latest: dict[int, PairRun] = {}  # the run on a pair that each wire is in
    for gate in gates:
        run = latest.get(gate.wires[0])
        if run is None or len(gate.wires) > 2 or latest.get(gate.wires[-1]) is not run:
            found.append(run := PairRun(gate.wires, []))
            for wire in gate.wires:
                latest.pop(wire, None)
            if len(gate.wires) == 2:
                latest.update(dict.fromkeys(gate.wires, run))
        run.gates.append(gate)
    return found


@lru_cache(maxsize=4096)
def _apart(shape: Gates) -> Gates | None:
    return two_qubit.factors(_product(shape))


def without_idle_runs(gates: Iterable[Gate]) -> Gates:
    """Write each run whose two-qubit gates undo each other as two one-qubit gates."""
    done: list[Gate] = []
    for run in runs(gates):
        apart = _apart(run.shape()) if pair_count(run.gates) > 1 else None
        done += relabelled(apart, run.wires) if apart else run.gates
    return tuple(done)


@lru_cache(maxsize=4096)
def _shorter(shape: Gates) -> Gates | None:
    entries, cnots = _product(shape), pair_count(shape)
    found = two_qubit.synthesised(entries) if two_qubit.least_cnots(entries) < cnots else None
    return found if found and pair_count(found) < cnots else None


def _rewritten(run: PairRun) -> Sequence[Gate]:
    shorter = _shorter(run.shape()) if pair_count(run.gates) > 1 else None
    return relabelled(shorter, run.wires) if shorter else run.gates


def _commutes(entries: Any, pauli: str) -> bool:
    """Tell whether a one-qubit matrix commutes with "PauliZ" or "PauliX"."""
    (a, b), (c, d) = entries.tolist()
    return abs(b) < NEGLIGIBLE if pauli == "PauliZ" else abs(a - d) + abs(b - c) < NEGLIGIBLE


def _within_reach(gate: Gate, wire: int, earlier: Sequence[tuple[int, Gate]]) -> set[int]:
    """Return the places of a CNOT's twins that it could move back to, as far as one of its wires can tell."""
    role = gate.wires.index(wire)
    pauli = ("PauliZ", "PauliX")[role]
    twins, between = set(), None  # the product of the one-qubit gates since the last CNOT
    for place, other in reversed(earlier[-LOOK_BACK:]):
        if len(other.wires) == 1:
            between = matrix(other) if between is None else between @ matrix(other)
            continue
        if other.wires[role] != wire or (between is not None and not _commutes(between, pauli)):
            break
        between = None
        if other == gate:
            twins.add(place)
    return twins


def _without_twins(gates: Iterable[Gate]) -> Gates:
    """Cancel equal CNOTs across the gates that commute with them."""
    kept: dict[int, Gate] = {}
    on_wire: dict[int, list[tuple[int, Gate]]] = defaultdict(list)
    for place, gate in enumerate(gates):
        twins: set[int] = set()
        if gate.name == "CNOT":
            control, target = gate.wires
            twins = _within_reach(gate, control, on_wire[control])
            twins = twins and twins & _within_reach(gate, target, on_wire[target])
        if twins:
            twin = max(twins)
            del kept[twin]
            for wire in gate.wires:
                on_wire[wire][-LOOK_BACK:] = [entry for entry in on_wire[wire][-LOOK_BACK:] if entry[0] != twin]
            continue
        kept[place] = gate
        for wire in gate.wires:
            on_wire[wire].append((place, gate))
    return tuple(kept.values())


def tightened(gates: Gates) -> Gates:
    """Return the same unitary in fewer CNOTs, on no new pair of wires. The gates must be lowered."""
    while True:
        shorter = tuple(gate for run in runs(_without_twins(gates)) for gate in _rewritten(run))
        if pair_count(shorter) == pair_count(gates):
            return gates
        gates = shorter


def without_swaps(gates: Iterable[Gate]) -> tuple[Gates, dict[int, int]]:
    """Rename the wires in place of each run that exchanges two. Return where each renamed wire's state ends."""
    done: list[Gate] = []
    place: dict[int, int] = {}
    for run in runs(gates):
        now = {wire: place.get(wire, wire) for wire in run.wires}
        apart = two_qubit.factors(_SWAP @ run.matrix()) if pair_count(run.gates) > 2 else None
        if apart:
            done += relabelled(apart, list(now.values()))
            place.update(zip(run.wires, reversed(now.values())))
        else:
            done += relabelled(run.gates, now)
    return tuple(done), place


def _from_known(run: PairRun, states: Sequence[Any]) -> Sequence[Gate]:
    """Return a run's gates, or fewer that do the same to wires in these ``states``. None stands for an unknown one."""
    first, second = states
    if first is not None and second is not None:
        shorter, wires = two_qubit.from_known_states(run.matrix(), first, second), run.wires
    elif first is not None:
        shorter, wires = two_qubit.from_known_state(run.matrix(), first) or (), run.wires
    elif second is not None:
        shorter, wires = two_qubit.from_known_state(_SWAP @ run.matrix() @ _SWAP, second) or (), run.wires[::-1]
    else:
        return run.gates
    return relabelled(shorter, wires) if shorter and pair_count(shorter) < pair_count(run.gates) else run.gates


def from_zero(gates: Iterable[Gate]) -> Gates:
    """Return fewer CNOTs that make the same state from |0>. Until a wire is entangled, its state is known."""
    done: list[Gate] = []
    states: dict[int, Any] = defaultdict(lambda: _ZERO)
    for run in runs(gates):
        own = _from_known(run, [states[wire] for wire in run.wires]) if len(run.wires) == 2 else run.gates
        for gate in own:
            if len(gate.wires) > 1:
                states.update(dict.fromkeys(gate.wires))
            elif states[gate.wires[0]] is not None:
                states[gate.wires[0]] = apply([gate], states[gate.wires[0]], gate.wires)
        done += own
    return tuple(done)
