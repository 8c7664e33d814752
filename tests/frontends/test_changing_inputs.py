"""Each input is taken as it is when it is handed over, though the caller goes on to change it."""

import cirq
import numpy as np
import pennylane as qml
import pytest
import sympy
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

import elf_pl as elf
from elf_pl.circuits.light_cones import FlatPrep
from elf_pl.circuits.state_vectors import apply

ANGLES, QUBIT = (1.0, 2.0, 3.0), cirq.LineQubit(0)
COSINES = pytest.approx(np.cos(ANGLES), abs=0.02)


def growing(circuit, add_a_turn):
    for _ in ANGLES:
        add_a_turn(circuit)
        yield circuit, "Z0"


def refilled(circuit, parameters, key):
    for angle in ANGLES:
        parameters[key] = angle
        yield circuit, "Z0", parameters


def symbolic():
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("x"), 0)
    return circuit


def closures():
    for angle in ANGLES:
        yield (lambda: qml.RY(angle, 0)), "Z0"  # noqa: B023


GENERATORS = {
    "a Qiskit circuit": lambda: growing(QuantumCircuit(1), lambda circuit: circuit.ry(1.0, 0)),
    "a Cirq circuit": lambda: growing(cirq.Circuit(), lambda circuit: circuit.append(cirq.ry(1.0).on(QUBIT))),
    "a list of gates": lambda: growing([], lambda gates: gates.append(qml.RY(1.0, 0))),
    "a dict": lambda: refilled(cirq.Circuit(cirq.ry(sympy.Symbol("x")).on(QUBIT)), {}, "x"),
    "an array": lambda: refilled(symbolic(), np.zeros(1), 0),
    "a closure": closures,
}


@pytest.mark.parametrize("rows", GENERATORS.values(), ids=GENERATORS)
def test_a_batch_from_a_generator(rows):
    assert [result.value for result in elf.estimate_batch(rows(), 0.004, seed=0)] == COSINES


def test_a_forecast_from_a_generator():
    def rows():
        gates = [qml.RY(0.3, 0), qml.RY(0.3, 1)]
        for _ in range(2):
            gates += [qml.CNOT([0, 1]), qml.RY(0.4, 1), qml.RY(0.4, 0)]
            yield gates, "Z1"

    assert [own.cone_gates for own in elf.plan_batch(rows(), 0.1, shorten=False).values] == [1, 2]


def test_observables_from_a_generator():
    def observables():
        terms = {}
        for weight in ANGLES:
            terms["Z0"] = weight
            yield terms

    values = [result.value for result in elf.estimate_many(qml.X(0), observables(), 0.004, seed=0)]
    assert values == pytest.approx(np.negative(ANGLES), abs=0.02)


def test_pubs_from_a_generator():
    def pubs():
        circuit, values = symbolic(), np.zeros(1)
        for angle in ANGLES:
            values[0] = circuit.metadata["angle"] = angle
            yield circuit, "Z", values

    results = elf.QiskitEstimator(seed=0).run(pubs(), precision=0.002).result()
    assert [float(result.data.evs) for result in results] == COSINES
    assert tuple(result.metadata["circuit_metadata"]["angle"] for result in results) == ANGLES


def test_a_sweep_from_a_generator():
    circuit = cirq.Circuit(cirq.ry(sympy.Symbol("x")).on(QUBIT))
    sweep = (parameters for _, _, parameters in refilled(circuit, {}, "x"))
    values = elf.CirqSampler(seed=0).sample_expectation_values(circuit, cirq.Z(QUBIT), num_samples=10**6, params=sweep)
    assert np.ravel(values) == COSINES


def test_a_state_whose_array_is_filled_again():
    """A state's shorter spelling is found only once circuits are built, long after it was handed over."""
    amplitudes = np.sqrt(np.arange(1, 9) / 36)
    prep, expected = FlatPrep(qml.StatePrep(amplitudes, range(3))), amplitudes.copy()
    amplitudes[:] = expected[::-1]
    assert np.abs(apply(prep.respelled, np.eye(1, 8), range(3))).ravel() == pytest.approx(expected)


def test_work_wires_that_are_changed_later():
    device = qml.device("elf.qubit", work_wires=(work_wires := [5]), precision=0.01, seed=0)
    work_wires[0] = 0
    assert device.execute(qml.tape.QuantumScript([qml.X(0)], [qml.expval(qml.Z(0))])) == pytest.approx(-1, abs=0.04)


def test_a_service_that_fills_one_dict_for_every_circuit():
    class Service(elf.QueuedBackend):
        noiseless = True

        def jobs(self, circuits):
            return [range(len(circuits))]

        def submit(self, circuits):
            return circuits

        def collect(self, job, circuits):
            counts = {}
            for own in elf.Emulator().run(circuits):
                counts.clear()
                counts.update(own)
                yield counts

    results = elf.estimate_batch([(qml.RY(angle, 0), "Z0") for angle in ANGLES], 0.004, backend=Service(), seed=0)
    assert [result.value for result in results] == COSINES
