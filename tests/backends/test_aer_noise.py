"""The exact simulation of Aer's noise models, against Aer's own density matrix."""

import dataclasses
import pickle

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
    pauli_error,
)
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy import stats
from scipy.linalg import expm

import elf_pl as elf
from elf_pl.backends.aer_noise import channels_of
from tests.helpers import close, pair, placed_circuit

SHOTS = 200_000


def lopsided_model():
    """Its errors tell the two qubits of a gate apart, and some qubits have their own."""
    model = NoiseModel()
    turn = coherent_unitary_error(expm(-0.1j * np.kron([[0, 1], [1, 0]], [[1, 0], [0, -1]])))
    model.add_all_qubit_quantum_error(
        turn.compose(amplitude_damping_error(0.01).expand(depolarizing_error(0, 1))), "cx"
    )
    model.add_quantum_error(pauli_error([("XI", 0.02), ("II", 0.98)]), "cx", [1, 2], warnings=False)
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.1), "measure")
    model.add_all_qubit_quantum_error(depolarizing_error(0.002, 1), ["sx", "u"])
    model.add_all_qubit_readout_error(ReadoutError([[0.97, 0.03], [0.08, 0.92]]))
    model.add_readout_error(ReadoutError([[0.9, 0.1], [0.0, 1.0]]), [1], warnings=False)
    return model


def warm_chip():
    chip = FakeManilaV2()
    return AerSimulator.from_backend(chip, noise_model=NoiseModel.from_backend(chip, temperature=150))


SIMULATORS = {
    "a model of the user's": lambda: AerSimulator(noise_model=lopsided_model()),
    "GenericBackendV2": lambda: GenericBackendV2(5, seed=1),
    "a fake backend": FakeManilaV2,
    "a warm chip": warm_chip,
}


@pytest.mark.parametrize("name", SIMULATORS)
def test_the_chances_are_those_of_aer(name):
    simulator = SIMULATORS[name]()
    backend = elf.get_backend(simulator)
    circuit = dataclasses.replace(placed_circuit(backend), twirled=True)
    chances = channels_of(simulator).chances(*backend.target.blocks(circuit))
    counts = simulator.run([backend.target.native(circuit)], shots=SHOTS, seed_simulator=0).result().get_counts()
    seen = [counts.get(format(bits, f"0{circuit.bits}b")[::-1], 0) for bits in range(len(chances))]
    assert stats.chisquare(seen, SHOTS * chances).pvalue > 1e-5


def test_what_it_does_not_know_is_left_to_aer():
    class Counting(AerSimulator):
        def run(self, *arguments, **options):
            return super().run(*arguments, **options)

    correlated = lopsided_model()
    correlated.add_readout_error(ReadoutError(np.full((4, 4), 0.25)), [0, 2], warnings=False)
    assert channels_of(AerSimulator(noise_model=correlated)) is None
    assert channels_of(AerSimulator(noise_model=lopsided_model(), method="matrix_product_state")) is None
    assert channels_of(Counting(noise_model=lopsided_model())) is None


def test_an_error_that_is_added_later_takes_effect():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(1e-6, 2), "cx")
    backend = elf.get_backend(AerSimulator(noise_model=model))
    circuit = placed_circuit(backend, shots=1000)
    before = list(backend.run([circuit]))
    assert list(pickle.loads(pickle.dumps(backend)).run([circuit])) == before
    model.add_all_qubit_quantum_error(depolarizing_error(0.2, 2), "cx", warnings=False)
    assert list(backend.run([circuit])) != before


@pytest.mark.slow
def test_a_simulator_is_planned_for_its_time_and_billed_by_the_query():
    def run(**options):
        return elf.estimate(pair(), "Z1 + 0.5 X0", 0.02, backend=GenericBackendV2(3, seed=1), seed=0, **options)

    timed, by_the_query = run(), run(price=elf.Price(query=1))
    assert close(timed, by_the_query.value, 0.02) and timed.price == timed.queries
    assert 2 * timed.circuits < by_the_query.circuits and timed.rounds <= by_the_query.rounds
    assert run(max_price=1e15) == timed
    assert run(max_queries=2000) == run(max_queries=2000, price=elf.Price(query=1))
