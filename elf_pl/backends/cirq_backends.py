"""Cirq's simulator, and any ``cirq.Sampler``."""

from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from elf_pl.backends.base import Backend, Counts, tally
from elf_pl.backends.fusion import FusedSimulator, check_memory
from elf_pl.backends.seeding import generators, seeded
from elf_pl.circuits.blueprint import Circuit, Cone
from elf_pl.circuits.gates import matrix


class CirqSimulator(FusedSimulator):
    """Cirq's state-vector simulator, in double precision, with fused layers."""

    name = "cirq"

    def prepare(self, cone: Cone) -> Any:
        qubits = {wire: cirq.LineQubit(wire) for wire in cone.wires}

        def kind(gate: Any) -> cirq.Gate:
            return cirq.CNOT if gate.name == "CNOT" else cirq.MatrixGate(matrix(gate), unitary_check=False)

        circuit = cirq.Circuit(kind(gate).on(*(qubits[wire] for wire in gate.wires)) for gate in cone.gates)
        return (
            cirq.Simulator(dtype=np.complex128).simulate(circuit, qubit_order=list(qubits.values())).final_state_vector
        )

    def sample(self, state: Any, places: list[int], shots: int, seed: int) -> Any:
        return cirq.sample_state_vector(state, places, repetitions=shots, seed=seed)


class CirqSampler(Backend):
    """A sampler of the user's. It gets real gates, on the prep's own qubits."""

    name = "cirq.Sampler"

    def __init__(self, sampler: cirq.Sampler) -> None:
        self.sampler = sampler
        simulators = (cirq.Simulator, cirq.DensityMatrixSimulator)
        self.noiseless = type(sampler) in simulators and getattr(sampler, "noise", None) == cirq.NO_NOISE
        self.max_shots = FusedSimulator.max_shots

    def check(self, wires: int, layers: int) -> None:
        if isinstance(self.sampler, cirq.Simulator | cirq.DensityMatrixSimulator):
            check_memory(wires, mixed=isinstance(self.sampler, cirq.DensityMatrixSimulator))

    def run(self, circuits: Sequence[Circuit]) -> Iterator[Counts]:
        programs = (circuit.to_cirq(_qubits(circuit)) for circuit in circuits)
        simulated = bool(generators(self.sampler))
        methods = ("run_batch", "run_batch_async") if simulated else ("run_batch", "run_batch_async", "run_sweep_async")
        if any(getattr(type(self.sampler), name) is not getattr(cirq.Sampler, name) for name in methods):
            with seeded(self.sampler, circuits[0].seed):
                results = self.sampler.run_batch(list(programs), repetitions=[circuit.shots for circuit in circuits])
            yield from (tally(sweep[0].measurements["m"]) for sweep in results)
            return
        # It has no batching of its own, so hand on counts as they come.
        for circuit, program in zip(circuits, programs):
            with seeded(self.sampler, circuit.seed):
                result = self.sampler.run(program, repetitions=circuit.shots)
            yield tally(result.measurements["m"])


def _qubit(label: Any) -> cirq.Qid:
    if isinstance(label, cirq.Qid):
        return label
    return cirq.LineQubit(label) if isinstance(label, int) else cirq.NamedQubit(str(label))


def _qubits(circuit: Circuit) -> dict[int, cirq.Qid]:
    return {wire: _qubit(circuit.blueprint.labels[wire]) for wire in circuit.wires}
