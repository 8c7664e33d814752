import cirq
import numpy as np
import pytest
import sympy

import elf_pl as elf
from tests.helpers import Recording

A, B = QUBITS = cirq.GridQubit.rect(1, 2, 3, 4)
S, T = sympy.symbols("s t")
CIRCUIT = cirq.Circuit(cirq.ry(S).on(A), cirq.CNOT(A, B), cirq.X(B) ** T)
OBSERVABLES = [cirq.Z(B), 0.5 * cirq.X(A) * cirq.X(B) - 2 * cirq.Z(A) + 1, cirq.PauliString() * 3]
SWEEPS = {
    "a dict": {"s": 0.4, "t": 0.3},
    "a product": cirq.Linspace("s", 0, 2, 3) * cirq.Points("t", [0.1, 0.6]),
    "a zip": cirq.Points("s", [0.2, 1.0]) + cirq.Points("t", [0.5, 0.7]),
    "a repeated point": [{S: 0.4, T: 0.3}] * 2,
    "a formula and a spare symbol": {"s": 2 * T, "t": 0.3, "unused": 1},
}


@pytest.mark.parametrize("sweep", SWEEPS.values(), ids=SWEEPS)
def test_sweeps_are_as_in_cirq(sweep):
    exact = cirq.Simulator().simulate_expectation_values_sweep(CIRCUIT, OBSERVABLES, sweep)
    sampler = elf.CirqSampler(seed=0)
    values = sampler.sample_expectation_values(CIRCUIT, OBSERVABLES, num_samples=10**6, params=sweep)
    assert isinstance(sampler, cirq.Sampler) and np.array(values) == pytest.approx(np.real(exact), abs=0.015)
    assert [result.value for result in sampler.last_results] == [value for row in values for value in row]


@pytest.mark.slow
def test_the_error_is_that_of_so_many_samples_for_fewer_queries_in_shared_rounds():
    backend, observable = Recording(), 3 * cirq.Z(B) + 4 * cirq.X(A)
    sweep = cirq.Linspace("s", 1.3, 1.8, 60) * cirq.Points("t", [0.4])
    exact = np.real(cirq.Simulator().simulate_expectation_values_sweep(CIRCUIT, observable, sweep))
    ours, theirs = (
        np.std(sampler.sample_expectation_values(CIRCUIT, observable, num_samples=40_000, params=sweep) - exact)
        for sampler in (elf.CirqSampler(backend, seed=0), cirq.Simulator(seed=0))
    )
    assert 0.5 < ours / theirs < 1.7 and len(backend.batches) < 30
    assert sum(circuit.queries for circuit in backend.done) < 60 * 40_000 / 4


def test_the_users_own_noisy_sampler_loses_its_bias():
    noisy = cirq.DensityMatrixSimulator(noise=cirq.depolarize(0.01), seed=0)
    circuit = cirq.resolve_parameters(CIRCUIT, {"s": 0.4, "t": 0.1})
    truth = np.cos(0.4) * np.cos(0.1 * np.pi)
    [[biased]] = noisy.sample_expectation_values(circuit, cirq.Z(B), num_samples=40_000)
    sampler = elf.CirqSampler(noisy, twirl=False, seed=0)
    [[ours]] = sampler.sample_expectation_values(circuit, cirq.Z(B), num_samples=40_000)
    assert abs(ours - truth) < 0.02 < abs(biased - truth)


def test_what_is_refused():
    sampler, measured = elf.CirqSampler(seed=0), cirq.Circuit(cirq.X(A), cirq.measure(A))
    with pytest.raises(ValueError, match="terminal measurements"):
        sampler.sample_expectation_values(measured, cirq.Z(A), num_samples=100)
    permitted = sampler.sample_expectation_values(
        measured, cirq.Z(A), num_samples=100, permit_terminal_measurements=True
    )
    assert permitted == [[pytest.approx(-1, abs=0.3)]]
    for observables, samples, cause in [
        ([], 1, "one observable"),
        (cirq.Z(A), 0, "num_samples"),
        (cirq.Z(A), 9, "s, t"),
    ]:
        with pytest.raises(ValueError, match=cause):
            sampler.sample_expectation_values(CIRCUIT, observables, num_samples=samples)
    with pytest.raises(NotImplementedError, match="expectation values alone"):
        sampler.run(measured)
    with pytest.raises(ValueError, match="num_samples"):
        elf.CirqSampler(precision=0.1)
    with pytest.raises(ValueError, match="cannot be a backend"):
        elf.get_backend(sampler)
