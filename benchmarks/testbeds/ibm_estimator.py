"""IBM's own Estimator, from qiskit-ibm-runtime, with its mitigation running on Aer."""

from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime import Estimator, Executor
from qiskit_ibm_runtime.executor_estimator.prepare import prepare
from qiskit_ibm_runtime.quantum_program import QuantumProgram
from qiskit_noise_learning.protocols import prepare_vanilla_program, process_vanilla_result

import elf_pl as elf
from benchmarks.testbeds.simulator import ONE_QUBIT_SHARE

BASIS = ["cz", "rz", "sx", "x"]
PEA = {"resilience": {"zne_mitigation": True, "zne": {"amplifier": "pea"}}}
PEC = {"resilience": {"pec_mitigation": True}}
# By default few errors are drawn, and that sets the width. IBM bills no fee for a circuit, so more draws are free.
WITH_LEARNED_NOISE = {
    "PEA": PEA,
    "PEA, 32 shots a draw": PEA | {"twirling": {"shots_per_randomization": 32}},
    "PEC": PEC,
    "PEC, 8 shots a draw": PEC | {"twirling": {"shots_per_randomization": 8}},
}

Pub = tuple[QuantumCircuit, SparsePauliOp]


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


def noisy_line(wires: int, error: float, readout: tuple[float, float]) -> AerSimulator:
    """Return the same noise on a line of qubits, which states no calibration."""
    line = GenericBackendV2(wires, BASIS, coupling_map=CouplingMap.from_line(wires), noise_info=False)
    model = noisy_aer(error, readout, 0).options.noise_model
    return AerSimulator.from_backend(line, noise_model=model, method="density_matrix", max_parallel_threads=1)


def pub_for(prep: list[Any], observable: Any, wires: int, coupling: CouplingMap | None = None) -> Pub:
    """Return the problem as Qiskit's strongest optimisation leaves it."""
    script = qml.tape.QuantumScript([*map(qml.I, range(wires)), *prep])
    circuit = QuantumCircuit.from_qasm_str(qml.to_openqasm(script, measure_all=False))
    target = {"coupling_map": coupling} if coupling else {"routing_method": "none"}
    circuit = transpile(circuit, basis_gates=BASIS, optimization_level=3, seed_transpiler=0, **target)
    terms = [("".join(word.values()), list(word), np.real(weight)) for word, weight in observable.pauli_rep.items()]
    return circuit, SparsePauliOp.from_sparse_list(terms, wires).apply_layout(circuit.layout)


def _estimator(simulator: AerSimulator, level: int) -> Estimator:
    estimator = Estimator(mode=simulator, options={"resilience_level": level})
    estimator.options.simulator.seed_simulator = simulator.options.seed_simulator
    return estimator


def _bill(program: QuantumProgram, a_pass: int) -> Bill:
    """A shot counts for as many queries as it has passes of the prep's two-qubit gates."""
    shots, queries, gates = 0, 0, 0
    for item in program.items:
        own, pairs = program.shots * item.size(), item.circuit.count_ops().get("cz", 0)
        shots, queries, gates = shots + own, queries + round(own * max(pairs / a_pass, 1)), gates + own * pairs
    return Bill(shots, queries, gates)


def bill_of(pub: Pub, simulator: AerSimulator, level: int, precision: float) -> Bill:
    """Count what the Estimator would send."""
    program, _ = prepare([pub], _estimator(simulator, level).options, precision, backend=simulator)
    return _bill(program, pub[0].count_ops()["cz"])


def estimated(pub: Pub, simulator: AerSimulator, level: int, precision: float) -> Estimate:
    data = _estimator(simulator, level).run([pub], precision=precision).result()[0].data
    return Estimate(float(data.evs), float(data.stds), bill_of(pub, simulator, level, precision))


def all_estimated(pub: Any, simulator: AerSimulator, level: int, precision: float) -> tuple[Any, Bill]:
    """Return the values of a pub that has a list of observables."""
    data = _estimator(simulator, level).run([pub], precision=precision).result()[0].data
    return data.evs, bill_of(pub, simulator, level, precision)


def learned_noise(pubs: list[Pub], chip: AerSimulator, seed: int, **sizes: int) -> tuple[list[Any], Bill]:
    """Return each layer of the pubs with its learned noise, and the bill of learning it.

    These are the steps of the Runtime's own NoiseLearnerV3, whose decoder needs a later qiskit-noise-learning than 0.1.
    """
    layers = Estimator(mode=chip, options=PEC).find_unique_layers(pubs)
    program = QuantumProgram.from_(prepare_vanilla_program(chip, layers, **sizes))
    result = Executor(chip, options={"simulator": {"seed_simulator": seed}}).run(program).result()
    return list(zip(layers, process_vanilla_result(result)[0])), _bill(program, 1)


def with_learned_noise(
    method: str, pub: Pub, chip: AerSimulator, noise: list[Any], precision: float, rng: np.random.Generator
) -> Estimate:
    estimator = Estimator(mode=chip, options=WITH_LEARNED_NOISE[method])
    estimator.options.resilience.layer_noise_model = noise
    estimator.options.simulator.layer_noise_model = []  # or the simulator adds the learned noise to its own
    estimator.options.simulator.seed_simulator = int(rng.integers(2**31))
    data = estimator.run([pub], precision=precision).result()[0].data
    program, _ = prepare([pub], estimator.options, precision, backend=chip)
    return Estimate(float(data.evs), float(data.stds), _bill(program, pub[0].count_ops()["cz"]))
