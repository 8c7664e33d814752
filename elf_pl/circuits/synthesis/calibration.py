"""What a device says of its qubits, and the error that gates and waiting come to there."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import networkx as nx

from elf_pl.circuits.gates import ZZ, Gate
from elf_pl.circuits.synthesis.scheduling import DECOUPLING_PULSES, WAIT, has_room_to_decouple, timed

BROKEN = 0.5  # a gate with this error or more is never used, and a readout is of no use
READOUT_WEIGHT = 0.05  # of a readout error against a gate's: it is paid once, and a gate in every layer
COUNTED = 1e-9  # the error of a gate on a device that states none, so that its gates are counted
WAITING_QUBITS = 3  # that sit idle through a typical gate of a reflection
WORST_ZZ = 2.0  # the error of a pair's ZZ gate over that of its other gate, past which two of those serve instead

Key = TypeVar("Key")
Pair = tuple[int, int]


@dataclass(frozen=True)
class Coupling:
    """A device's qubits, the pairs of them that have a gate, and its calibration.

    An error is the chance of a Pauli error, and times are in seconds. A figure that is None or NaN, or is left out of
    a table that has others, is taken to be as bad as the worst that works. A gate whose error is 0.5 or more is never
    used.

    Attributes:
        gate_errors: of each connected pair.
        readout_errors: of each qubit that may be used.
        one_qubit_errors: of a typical gate between two two-qubit gates.
        gate_times, one_qubit_times: how long those gates take.
        t1, t2: each qubit's times of relaxation and of decoherence.
        decoupled: the backend fills long waits with pulses that undo each other.
        zz_errors: for a backend that sets ``zz_gate``, of each pair that has that gate. By default all do, and it
            errs as their other gate does.

    >>> line = elf.Coupling({(0, 1): 3e-3, (1, 2): 5e-3}, {0: 0.01, 1: 0.02, 2: 0.01})
    >>> line.gate_errors[1, 2]
    0.005
    """

    gate_errors: Mapping[Pair, float | None]
    readout_errors: Mapping[int, float | None]
    one_qubit_errors: Mapping[int, float | None] = field(default_factory=dict)
    gate_times: Mapping[Pair, float | None] = field(default_factory=dict)
    one_qubit_times: Mapping[int, float | None] = field(default_factory=dict)
    t1: Mapping[int, float | None] = field(default_factory=dict)
    t2: Mapping[int, float | None] = field(default_factory=dict)
    decoupled: bool = False
    zz_errors: Mapping[Pair, float | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, table in vars(self).items():
            for place, figure in table.items() if isinstance(table, Mapping) else ():
                if is_known(figure) and figure < 0:
                    raise ValueError(f"a coupling's {name} cannot be negative, got {figure!r} for {place!r}")


def is_known(figure: Any) -> bool:
    return figure is not None and not math.isnan(figure)


def named(pairs: Iterable[Pair]) -> str:
    return ", ".join(f"{a}-{b}" for a, b in pairs)


def completed(table: Mapping[Key, Any], places: Iterable[Key], broken: float = math.inf) -> dict[Key, float]:
    """Return a figure for each place. A missing one is the largest that is not ``broken``, or 0 if there is none."""
    known = {place: float(figure) for place, figure in table.items() if is_known(figure)}
    worst = max((figure for figure in known.values() if figure < broken), default=0.0)
    return {place: known.get(place, worst) for place in places}


def _sorted(pair: Sequence[int]) -> Pair:
    return min(pair), max(pair)


def _by_pair(table: Mapping[Pair, Any]) -> dict[Pair, float]:
    """Return the known figures by sorted pair. Where a pair has one for each direction, the worse counts."""
    found: dict[Pair, float] = {}
    for (a, b), figure in table.items():
        if is_known(figure):
            found[min(a, b), max(a, b)] = max(figure, found.get((min(a, b), max(a, b)), 0.0))
    return found


def idle_rate(t1: float | None, t2: float | None) -> float:
    """Return the chance of a Pauli error in a second of waiting.

    In a time t, X and Y each have the chance t / 4 T1, and Z has t / 2 T2 - t / 4 T1. T2 is at most 2 T1.

    Args:
        t1, t2: in seconds.

    >>> round(plugin.idle_rate(t1=250e-6, t2=100e-6))
    6000
    """
    relaxation, decoherence = (1 / time if time else 0.0 for time in (t1, t2))
    return relaxation / 4 + max(decoherence, relaxation / 2) / 2


def _shortest_for_missing(times: Mapping[int, Any], qubits: Iterable[int]) -> dict[int, float | None]:
    known = {qubit: time for qubit, time in times.items() if is_known(time) and time}
    return {qubit: known.get(qubit, min(known.values(), default=None)) for qubit in qubits}


class Calibration:
    """A coupling with every figure filled in, and with its ``broken`` pairs and qubits left out of ``graph``.

    An edge has its gate's ``error`` and ``time``, and a ``weight``: the error that one more gate there brings about,
    with that of the one-qubit gates before it and of the qubits that wait for it.
    """

    def __init__(self, coupling: Coupling) -> None:
        qubits = sorted(coupling.readout_errors)
        pairs = sorted({(min(pair), max(pair)) for pair in coupling.gate_errors})
        self.decoupled = coupling.decoupled
        self.readout_errors = completed(coupling.readout_errors, qubits, BROKEN)
        self.one_qubit_errors = completed(coupling.one_qubit_errors, qubits, BROKEN)
        self.one_qubit_times = completed(coupling.one_qubit_times, qubits)
        t1, t2 = _shortest_for_missing(coupling.t1, qubits), _shortest_for_missing(coupling.t2, qubits)
        self.idle_rates = {qubit: idle_rate(t1[qubit], t2[qubit]) for qubit in qubits}
        errors = completed(_by_pair(coupling.gate_errors), pairs, BROKEN)
        times = completed(_by_pair(coupling.gate_times), pairs)
        self.states_errors = any(errors.values())
        self.states_all_errors = self.states_errors and any(self.one_qubit_errors.values())
        # A gate is no better than waiting for as long, whatever was measured of it on another day.
        for qubit in qubits:
            decay = self.idle_rates[qubit] * self.one_qubit_times[qubit]
            self.one_qubit_errors[qubit] = max(self.one_qubit_errors[qubit], decay)
        for a, b in pairs:
            decay = (self.idle_rates.get(a, 0.0) + self.idle_rates.get(b, 0.0)) * times[a, b]
            errors[a, b] = max(errors[a, b], decay)
        self.graph = nx.Graph()
        self.graph.add_nodes_from(qubit for qubit in qubits if self.one_qubit_errors[qubit] < BROKEN)
        typical_rate = sorted(self.idle_rates.values())[len(qubits) // 2] if qubits else 0.0
        for a, b in pairs:
            if errors[a, b] < BROKEN and a in self.graph and b in self.graph:
                error = errors[a, b] + self.one_qubit_errors[a] + self.one_qubit_errors[b] + COUNTED
                step = times[a, b] + max(self.one_qubit_times[a], self.one_qubit_times[b])
                waiting = WAITING_QUBITS * step * (typical_rate + self.idle_rates[a] + self.idle_rates[b]) / 3
                self.graph.add_edge(a, b, error=errors[a, b] + COUNTED, time=times[a, b], weight=error + waiting)
        self.zz_errors = self._usable_zz_errors(coupling, errors)
        among_the_qubits = [pair for pair in pairs if self.readout_errors.keys() >= set(pair)]
        self.broken = [pair for pair in among_the_qubits if not self.graph.has_edge(*pair)]

    def _usable_zz_errors(self, coupling: Coupling, errors: Mapping[Pair, float]) -> dict[Pair, float]:
        """One whose stated error is far below the other gate's is taken to be no better than half of that."""
        stated = completed(_by_pair(coupling.zz_errors), map(_sorted, coupling.zz_errors), BROKEN) or errors
        working = (pair for pair in stated if self.graph.has_edge(*pair) and stated[pair] < BROKEN)
        return {
            pair: max(stated[pair], errors[pair] / 2) + COUNTED
            for pair in working
            if stated[pair] <= WORST_ZZ * errors[pair]
        }

    def has_a_zz_gate(self, *pair: int) -> bool:
        return _sorted(pair) in self.zz_errors

    def readout_cost(self, qubit: int) -> float:
        """Return what it costs to measure a qubit, as a layer's error. A broken readout costs more than any layer."""
        error = self.readout_errors[qubit]
        return -READOUT_WEIGHT * math.log1p(-2 * error) / 2 if error < BROKEN else 1 / COUNTED

    def _duration(self, gate: Gate) -> float:
        if len(gate.wires) == 1:
            return self.one_qubit_times[gate.wires[0]]
        return self.graph.edges[gate.wires]["time"]

    def error(self, gates: Sequence[Gate], holding: Collection[int], from_zero: bool = False) -> float:
        """Return the summed error of gates and of the waits among them, as :func:`timed` lays them out.

        A one-qubit gate is counted on both qubits before each two-qubit gate, since a twirl puts one there.
        """
        steps: list[Gate] = []
        for gate in gates:
            if len(gate.wires) == 2:
                steps += [Gate("Rot", gate.wires[:1]), Gate("Rot", gate.wires[1:]), gate]
        busy = {wire for gate in steps for wire in gate.wires}
        steps += [Gate("Rot", (qubit,)) for qubit in holding if qubit not in busy]
        total = 0.0
        for name, wires, params in timed(steps, self._duration, holding, from_zero=from_zero):
            if name == WAIT:
                total += self._wait_error(wires[0], params[0])
            elif name == ZZ and self.has_a_zz_gate(*wires):
                total += self.zz_errors[_sorted(wires)]
            elif len(wires) == 2:
                total += self.graph.edges[wires]["error"]
            elif name == "Rot":
                total += self.one_qubit_errors[wires[0]]
        return total

    def _wait_error(self, qubit: int, time: float) -> float:
        pulsed = self.decoupled and has_room_to_decouple(time, self.one_qubit_times[qubit])
        return self.idle_rates[qubit] * time + (DECOUPLING_PULSES * self.one_qubit_errors[qubit] if pulsed else 0.0)
