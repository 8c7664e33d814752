"""Circuits as the instructions of a chip like IBM's: RZ, SX, X, one two-qubit gate for each pair, and timed waits."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from elf_pl.circuits.blueprint import Circuit
from elf_pl.circuits.folds import CopyCircuit, FoldedCircuit
from elf_pl.circuits.gates import NEGLIGIBLE, QUARTER_TURN, ZZ, Gate, Gates, hadamard, rotation
from elf_pl.circuits.layers import carried_over
from elf_pl.circuits.synthesis.calibration import Coupling, Pair, completed, is_known
from elf_pl.circuits.synthesis.lowering import merged
from elf_pl.circuits.synthesis.scheduling import REST, WAIT, has_room_to_decouple, timed, with_joined_waits

ENTANGLERS, RZZ = ("cz", "ecr", "cx"), "rzz"
# Over random twirls, a gate between two two-qubit gates has about this many pulses, in a slot with room for a few more.
TYPICAL_PULSES, TYPICAL_SLOT = 1.0, 1.3


def has_pulses(backend: Any, noise: Any) -> bool:
    """Tell whether a backend is such a chip. A simulator that was only given a coupling map keeps its wide gates.

    A simulator takes only the gates that its ``noise`` model knows.
    """
    names = set(backend.operation_names)
    taken = names.intersection(noise.basis_gates) if noise else names
    return {"rz", "sx", "x"} <= taken and not names.isdisjoint(ENTANGLERS) and "ccx" not in names


def _property(target: Any, name: str, place: tuple[int, ...], field: str) -> float | None:
    return getattr(target[name].get(place) if name in target else None, field, None)


def _as_pauli_error(infidelity: float | None, qubits: int) -> float | None:
    """Qiskit states the average infidelity, which is d / (d + 1) of the chance of a Pauli error."""
    return infidelity and infidelity * (1 + 2.0**-qubits)


def _pauli_error(target: Any, name: str, place: tuple[int, ...]) -> float | None:
    return _as_pauli_error(_property(target, name, place, "error"), len(place))


def best_entanglers(backend: Any, names: Sequence[str]) -> dict[Pair, Gate]:
    """Return the gate and direction with the least error for each pair, in both orders. A chip may mix kinds."""
    target, offered = backend.target, []
    if not set(names) & set(backend.operation_names):  # Qiskit will write a CNOT in the chip's own gate
        names = [
            name for name in backend.operation_names if getattr(target.operation_from_name(name), "num_qubits", 0) == 2
        ]
    for place in backend.coupling_map.get_edges():
        for rank, name in enumerate(names):
            if target.instruction_supported(name, place):
                error, time = (_property(target, name, place, field) for field in ("error", "duration"))
                offered.append((error if is_known(error) else math.inf, time or 0.0, rank, Gate(name, place)))
    best: dict[Pair, Gate] = {}
    for *_, gate in sorted(offered):
        a, b = gate.wires
        best[a, b] = best[b, a] = best.get((a, b), gate)
    return best


def coupling_of(
    backend: Any, entanglers: dict[Pair, Gate], qubits: Sequence[int], decoupled: bool, zz: Mapping[Pair, Any]
) -> Coupling:
    """Return all that a backend's calibration says of some of its qubits. ``zz`` has that of its RZZ gates."""
    target, pairs = backend.target, [pair for pair in backend.coupling_map.get_edges() if pair in entanglers]
    properties = target.qubit_properties or [None] * target.num_qubits
    pulse_errors = {qubit: _pauli_error(target, "sx", (qubit,)) for qubit in qubits}
    pulse_times = {qubit: _property(target, "sx", (qubit,), "duration") for qubit in qubits}
    return Coupling(
        gate_errors={pair: _pauli_error(target, *entanglers[pair][:2]) for pair in pairs},
        readout_errors={qubit: _property(target, "measure", (qubit,), "error") for qubit in qubits},
        one_qubit_errors={qubit: error and TYPICAL_PULSES * error for qubit, error in pulse_errors.items()},
        gate_times={pair: _property(target, *entanglers[pair][:2], "duration") for pair in pairs},
        one_qubit_times={qubit: time and TYPICAL_SLOT * time for qubit, time in pulse_times.items()},
        t1={qubit: getattr(properties[qubit], "t1", None) for qubit in qubits},
        t2={qubit: getattr(properties[qubit], "t2", None) for qubit in qubits},
        decoupled=decoupled,
        zz_errors={pair: _as_pauli_error(getattr(own, "error", None), 2) for pair, own in zz.items()},
    )


@lru_cache(maxsize=4096)
def _as_native(gate: Gate, native: Gate) -> Gates:
    """Return a CNOT as the pair's own gate between one-qubit gates."""
    control, target = gate.wires
    if native.name == "cz":
        return hadamard(target), native, hadamard(target)
    first, second = native.wires
    turned = () if first == control else (hadamard(control), hadamard(target))
    to_ecr = rotation("Z", first, -QUARTER_TURN), rotation("Y", first, math.pi), rotation("X", second, QUARTER_TURN)
    return (*turned, *(to_ecr if native.name == "ecr" else ()), native, *turned)


@lru_cache(maxsize=2**14)
def instructions_of(pulse: Gate) -> Gates:
    """Return a ``Rot`` that tilts by 0, pi/2 or pi as instructions. An RZ only shifts the phase of later pulses."""
    first, tilt, last = pulse.params

    def rz(angle: float) -> Gate:
        return Gate("rz", pulse.wires, (math.remainder(angle, math.tau),))

    if tilt < NEGLIGIBLE:
        return (rz(first + last),)
    turn = Gate("x" if math.pi - tilt < NEGLIGIBLE else "sx", pulse.wires)
    after = (rz(last + QUARTER_TURN),) if last != -QUARTER_TURN else ()
    return rz(first - QUARTER_TURN), turn, *after


class PulseWriter:
    """Writes placed circuits for a chip. Times are in its ticks, ``dt``; a chip that states none gets no waits.

    Each layer is scheduled on its own, and each one-qubit gate has a slot whose length no twirl changes. So every layer
    has the same waits, and if it is ``decoupled`` the same pulses in them.
    """

    def __init__(self, target: Any, entanglers: dict[Pair, Gate], decoupled: bool, zz: Mapping[Pair, Any]) -> None:
        self.entanglers, self.decoupled, self._zz = entanglers, decoupled, zz
        tick = target.dt if "delay" in target else None
        self.alignment = math.lcm(target.granularity, target.pulse_alignment)

        def ticks(gates: Sequence[Gate]) -> dict[tuple[int, ...], int]:
            times = {gate.wires: _property(target, gate.name, gate.wires, "duration") for gate in gates}
            return {place: round(time / tick) if tick else 0 for place, time in completed(times, times).items()}

        pulses = [Gate("sx", (qubit,)) for qubit in range(target.num_qubits)]
        self._ticks = ticks(pulses) | ticks(list(entanglers.values()))
        times = {pair: getattr(own, "duration", None) for pair, own in zz.items()}
        self._zz_ticks: dict[tuple[int, ...], int] = {
            pair: round(time / tick) if tick else 0 for pair, time in completed(times, times).items()
        }
        self.knows_times = any(self._ticks.values())

    def blocks(self, circuit: Circuit) -> Iterator[tuple[Gates, int]]:
        """Yield (instructions, repeats) under Qiskit's names: the prep, each layer, and what comes before measuring."""
        if isinstance(circuit, FoldedCircuit) and not isinstance(circuit, CopyCircuit):
            yield tuple(instruction for step in self._in_layers(circuit) for instruction in self._instructions(step)), 1
            return
        holding = circuit.program.holding
        work = set(circuit.wires) - holding
        native = ((merged(self._slotted(gates)), repeats) for gates, repeats in circuit.merged_blocks())
        for number, (gates, repeats) in enumerate(circuit.in_pulses(native)):
            steps = timed(gates, self._duration, holding, work, from_zero=number == 0)
            yield tuple(instruction for step in steps for instruction in self._instructions(step)), repeats

    def _length(self, instructions: Gates) -> int:
        reached: dict[int, int] = defaultdict(int)
        for gate in instructions:
            name, wires, params = gate
            ticks = params[0] if name == "delay" else 0 if name == "rz" else self._duration(gate)
            reached.update(dict.fromkeys(wires, max(reached[wire] for wire in wires) + ticks))
        return max(reached.values(), default=0)

    def late_starts(self, each: Mapping[Circuit, Sequence[tuple[Gates, int]]]) -> dict[Circuit, Gates]:
        """Take each island's blocks, and return the waits at rest after which all end together."""
        lengths = {own: sum(self._length(gates) * repeats for gates, repeats in blocks) for own, blocks in each.items()}
        waits = {own: max(lengths.values()) - length for own, length in lengths.items()}
        return {
            own: tuple(Gate("delay", (wire,), (wait,)) for wire in own.wires) for own, wait in waits.items() if wait
        }

    def _in_layers(self, circuit: FoldedCircuit) -> Iterator[Gate]:
        """Schedule each pass of a layer on its own, so that a fold repeats its waits. Waits in a row become one."""
        native = carried_over(self._slotted(gates) for gates, _ in circuit.merged_blocks())
        passes = circuit.in_pulses((gates, 1) for gates in native)
        return with_joined_waits([step for gates, _ in passes for step in timed(gates, self._duration, circuit.wires)])

    def _slotted(self, gates: Gates) -> Iterator[Gate]:
        """Yield native gates, with a one-qubit gate wherever a twirl might have put one."""
        for gate in gates:
            if len(gate.wires) == 1:
                yield gate
                continue
            a, b = gate.wires
            empty = rotation("Z", a, 0.0), rotation("Z", b, 0.0)
            if gate.name == ZZ:  # it is symmetric, and a chip may list one order alone
                yield from (*empty, Gate(RZZ, (a, b) if (a, b) in self._zz else (b, a), gate.params), *empty)
            else:
                yield from (*empty, *_as_native(gate, self.entanglers[a, b]), *empty)

    def _duration(self, gate: Gate) -> int:
        """A Z rotation has the slot of a pulse, since a twirl can turn it into one."""
        return (self._zz_ticks if gate.name == RZZ else self._ticks)[gate.wires]

    def _instructions(self, step: Gate) -> Gates:
        if len(step.wires) == 2:
            return (step,)
        pulse = self._ticks[step.wires]
        if step.name not in (WAIT, REST):
            instructions = instructions_of(step)
            is_idle = pulse and all(own.name == "rz" for own in instructions)
            return (*instructions, Gate("delay", step.wires, (pulse,))) if is_idle else instructions
        (wait,) = step.params
        if not (self.decoupled and step.name == WAIT and has_room_to_decouple(wait, pulse)):
            return (Gate("delay", step.wires, (wait,)),)
        # The qubit spends half of the wait flipped, so a steady drift of its phase cancels.
        quarter = (wait - 2 * pulse) // (4 * self.alignment) * self.alignment
        flipped = (wait - 2 * pulse) // (2 * self.alignment) * self.alignment
        before, between, after = (
            Gate("delay", step.wires, (time,)) for time in (quarter, flipped, wait - 2 * pulse - quarter - flipped)
        )
        # The second pulse turns back, so an error of their strength cancels too.
        x, z = Gate("x", step.wires), Gate("rz", step.wires, (math.pi,))
        return before, x, between, z, x, z, after


def append_instructions(whole: Any, instructions: Gates, repeats: int, fenced: Collection[str]) -> None:
    """Add instructions to a ``QuantumCircuit``, by the way that Qiskit offers for arguments that need no checking.

    A barrier after each that has one of the ``fenced`` names keeps a compiler from joining it with the next.
    """
    from qiskit.circuit import Barrier, CircuitInstruction, Delay, library

    kinds = {"rz": library.RZGate, "sx": library.SXGate, "x": library.XGate, "delay": Delay}
    kinds |= {"u": library.UGate, "rx": library.RXGate, "ry": library.RYGate}
    kinds |= {"cz": library.CZGate, "ecr": library.ECRGate, "cx": library.CXGate, RZZ: library.RZZGate}
    fences = {width: Barrier(width) for width in (1, 2)}
    made = {
        gate: CircuitInstruction(kinds[gate.name](*gate.params), [whole.qubits[wire] for wire in gate.wires])
        for gate in set(instructions)
    }
    for gate in instructions * repeats:
        whole._append(made[gate])
        if gate.name in fenced:
            whole._append(CircuitInstruction(fences[len(gate.wires)], made[gate].qubits))
