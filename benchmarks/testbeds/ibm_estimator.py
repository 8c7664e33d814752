"""IBM's own Estimator, from qiskit-ibm-runtime, with its mitigation running on Aer."""

from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime import Estimator
from qiskit_ibm_runtime.executor_estimator.prepare import prepare

import elf_pl as elf
from benchmarks.testbeds.simulator import ONE_QUBIT_SHARE

BASIS = ["cz", "rz", "sx", "x"]


class Estimate(NamedTuple):
    value: float
    std: float
    bill: "Bill"


class Bill(NamedTuple):
    shots: int
    queries: int
    gates: int

    def price(self, tariff: elf.Price) -> float:
        return tariff.of(rounds=1, shots=self.shots, gates=self.gates)


def noisy_aer(error: float, readout: tuple[float, float], seed: int) -> AerSimulator:
    """Return a simulator whose CZ has this chance of a Pauli error."""
    model, (up, down) = NoiseModel(BASIS), readout
    model.add_all_qubit_quantum_error(depolarizing_error(16 / 15 * error, 2), "cz")
    model.add_all_qubit_quantum_error(depolarizing_error(4 / 3 * ONE_QUBIT_SHARE * error / 2, 1), ["sx", "x"])
    model.add_all_qubit_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]))
    return AerSimulator(noise_model=model, method="density_matrix", seed_simulator=seed, max_parallel_threads=1)


def pub_for(prep: list[Any], observable: Any, wires: int) -> tuple[QuantumCircuit, SparsePauliOp]:
    """Return the problem as Qiskit's strongest optimisation leaves it."""
    script = qml.tape.QuantumScript([*map(qml.I, range(wires)), *prep])
    circuit = QuantumCircuit.from_qasm_str(qml.to_openqasm(script, measure_all=False))
    circuit = transpile(circuit, basis_gates=BASIS, optimization_level=3, seed_transpiler=0, routing_method="none")
    terms = [("".join(word.values()), list(word), np.real(weight)) for word, weight in observable.pauli_rep.items()]
    return circuit, SparsePauliOp.from_sparse_list(terms, wires).apply_layout(circuit.layout)


def _estimator(simulator: AerSimulator, level: int) -> Estimator:
    estimator = Estimator(mode=simulator, options={"resilience_level": level})
    estimator.options.simulator.seed_simulator = simulator.options.seed_simulator
    return estimator


def bill_of(pub: tuple[QuantumCircuit, SparsePauliOp], simulator: AerSimulator, level: int, precision: float) -> Bill:
    """Count what the Estimator would send. A shot counts for as many queries as its noise is scaled by."""
    program, _ = prepare([pub], _estimator(simulator, level).options, precision, backend=simulator)
    a_pass, shots, queries, gates = pub[0].count_ops()["cz"], 0, 0, 0
    for item in program.items:
        own, pairs = program.shots * item.size(), item.circuit.count_ops().get("cz", 0)
        shots, queries, gates = shots + own, queries + round(own * max(pairs / a_pass, 1)), gates + own * pairs
    return Bill(shots, queries, gates)


def estimated(
    pub: tuple[QuantumCircuit, SparsePauliOp], simulator: AerSimulator, level: int, precision: float
) -> Estimate:
    data = _estimator(simulator, level).run([pub], precision=precision).result()[0].data
    return Estimate(float(data.evs), float(data.stds), bill_of(pub, simulator, level, precision))
