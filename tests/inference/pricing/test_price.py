import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from tests.helpers import H2_ENERGY, Recording, close, covers, entangled, exact, h2, pair

BY_THE_JOB = elf.Price(round=2, shot=2.6e-4, gate=1e-7)
BY_THE_CIRCUIT = elf.Price(circuit=0.3, shot=0.00145)
EVERYTHING = elf.Price(round=1, circuit=0.1, shot=1e-3, gate=1e-5, query=1e-4)
NOISY = elf.Noise(0.97, 0.95)
TRUTH = exact(entangled, qml.Z(1))


def bill(price, backend):
    gates = sum(c.shots * sum(len(gate.wires) == 2 for gate in c.gates()) for c in backend.done)
    shots, queries = (sum(getattr(c, name) for c in backend.done) for name in ("shots", "queries"))
    fixed = price.round * len(backend.batches) + price.circuit * len(backend.done)
    return fixed + price.shot * shots + price.gate * gates + price.query * queries


@pytest.mark.parametrize("noise", [None, NOISY])
@pytest.mark.parametrize("price", [EVERYTHING, elf.Price(query=0.5), elf.Price(round=1), elf.Price(gate=1)])
def test_the_price_is_the_backends_tally(price, noise):
    backend = Recording(noise)
    result = elf.estimate(entangled, "Z1 + 0.3 Z0", 0.01, backend=backend, price=price, seed=0)
    assert result.price == pytest.approx(bill(price, backend)) and result.circuits == len(backend.done)
    assert close(result, exact(entangled, qml.Z(1) + 0.3 * qml.Z(0)), 0.01)


def test_without_a_tariff_queries_are_counted_and_a_backend_may_state_its_own():
    backend = Recording()
    result = elf.estimate(entangled, "Z1", backend=backend, seed=0)
    assert result.price == result.queries
    backend.price = BY_THE_JOB
    assert 2 < elf.estimate(entangled, "Z1", backend=backend, seed=0).price < 15


@pytest.mark.slow
@pytest.mark.parametrize("noise", [None, NOISY])
@pytest.mark.parametrize("price", [BY_THE_JOB, BY_THE_CIRCUIT])
def test_planning_for_a_tariff_beats_planning_for_queries(price, noise):
    planned, unplanned = Recording(noise), Recording(noise)
    for seed in range(3):
        assert close(elf.estimate(entangled, "Z1", 1e-3, backend=planned, price=price, seed=seed), TRUTH, 1e-3)
        elf.estimate(entangled, "Z1", 1e-3, backend=unplanned, seed=seed)
    assert bill(price, planned) < bill(price, unplanned) / 1.2


@pytest.mark.parametrize("noise", [None, NOISY])
@pytest.mark.parametrize("most", [0.5, 3, 12])
@pytest.mark.parametrize("observable", ["Z1", "Z1 + 0.5 X0 + 0.2 Z0 Z2"])
def test_max_price_is_a_hard_limit(most, observable, noise):
    backend = Recording(noise)
    result = elf.estimate(entangled, observable, 1e-6, backend=backend, price=EVERYTHING, max_price=most, seed=0)
    assert bill(EVERYTHING, backend) <= most and not result.converged and f"max_price={most}" in result.warnings[-1]


@pytest.mark.parametrize("price", [BY_THE_CIRCUIT, elf.Price(query=0.01)])
def test_a_price_can_be_the_whole_budget(price):
    result = elf.estimate(entangled, "Z1", None, backend=Recording(NOISY), price=price, max_price=30, seed=0)
    assert 27 < result.price <= 30 and result.converged and result.half_width < 0.03


@pytest.mark.slow
def test_dear_circuits_get_few_twirls():
    """``make check`` has the coverage of such runs."""
    backend, dear = NoisySimulator(GateNoise("coherent", 0.02)), elf.Price(circuit=5, shot=1e-3)
    results = [elf.estimate(pair(), "Z1", 5e-3, backend=backend, price=dear, seed=seed) for seed in range(20)]
    assert all(abs(result.value - np.cos(1.0)) < 3 * result.half_width for result in results)
    assert sum(covers(result, np.cos(1.0)) for result in results) >= 16
    assert np.median([result.shots / result.circuits for result in results]) > 100


def test_a_backend_that_needs_equal_shots_gets_them():
    backend = Recording(NOISY)
    backend.equal_shots = True
    assert close(elf.estimate(*h2(), 0.01, backend=backend, price=BY_THE_JOB, seed=0), H2_ENERGY, 0.01)
    assert all(len({circuit.shots for circuit in batch}) == 1 for batch in backend.batches)


def test_it_is_said_beforehand_when_sampling_is_cheaper():
    backend = Recording(NOISY, fail_after=0, error=elf.BackendError("reached"))
    with pytest.warns(UserWarning, match="sampling would be cheaper"), pytest.raises(elf.BackendError):
        elf.estimate(entangled, "Z1", 0.05, backend=backend, price=BY_THE_JOB)
    assert "plain sampling is cheaper" in str(elf.plan(0.05, NOISY, learn=True, price=elf.Price(round=2, shot=2.6e-4)))
    assert not elf.estimate(entangled, "Z1", 2e-3, backend=Recording(NOISY), price=BY_THE_JOB, seed=0).warnings


@pytest.mark.parametrize("options", [{"price": 3}, {"price": elf.Price()}, {"max_price": 0}, {"max_price": np.nan}])
def test_bad_options(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        elf.estimate(entangled, "Z1", **options)


def test_a_price_is_not_negative():
    with pytest.raises(ValueError, match="shot must not be negative"):
        elf.Price(shot=-1)
