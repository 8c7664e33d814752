import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from tests.helpers import Recording, h2, run

NOISY = elf.Noise(0.95, 0.9)


@pytest.mark.parametrize(
    ("noise", "learn", "options"), [(elf.Noise(), False, {}), (NOISY, False, {"max_rounds": 6}), (NOISY, True, {})]
)
def test_the_forecast_matches_runs(noise, learn, options):
    forecast = elf.plan(2e-3, noise, learn=learn, value=np.cos(1.0), **options)
    results = [
        run(1.0, 100 + seed, noise, precision=2e-3, noise="learn" if learn else noise, **options) for seed in range(8)
    ]
    assert forecast.queries == pytest.approx(np.mean([r.queries for r in results]), rel=0.3)
    assert forecast.rounds == pytest.approx(np.mean([r.rounds for r in results]), rel=0.3)
    spam = noise.spam_fidelity
    assert forecast.sampling_queries == pytest.approx(
        (1.96 / 2e-3 / spam) ** 2 * (1 - (spam * np.cos(1.0)) ** 2), rel=0.01
    )


def test_gates_are_counted_and_nothing_runs():
    (prep, hamiltonian), backend = h2(), Recording()
    forecast = elf.plan(0.01, prep=prep, observable=hamiltonian, backend=backend)
    assert forecast.depth > forecast.two_qubit_gates > 10 * forecast.layers > 0 and not backend.batches


@pytest.mark.parametrize(("noise", "price"), [(elf.Noise(), None), (NOISY, elf.Price(circuit=0.3, shot=0.00145))])
def test_a_small_prep_is_simulated_for_a_close_forecast(noise, price):
    (prep, hamiltonian), options = h2(), {"backend": elf.Emulator(noise), "price": price}
    forecast = elf.plan(5e-3, prep=prep, observable=hamiltonian, **options)
    result = elf.estimate(prep, hamiltonian, 5e-3, seed=1, **options)
    assert 0.5 < forecast.price / result.price < 2 and 0.5 < forecast.circuits / result.circuits < 2
    assert forecast.jobs == forecast.rounds and forecast.price_range is None
    if price is None:  # the variance of H2's two commuting groups is 0.125 Ha^2
        assert forecast.sampling_queries == pytest.approx(0.125 * (1.96 / 5e-3) ** 2, rel=0.03)


def test_a_wide_prep_gets_a_range():
    prep = [qml.RY(1.0, 0), *(qml.CNOT([wire, wire + 1]) for wire in range(29))]
    forecast = elf.plan(1e-3, prep=prep, observable="Z29 + 0.5 Z28")
    low, high = forecast.price_range
    assert low < elf.estimate(prep[:3], "Z2 + 0.5 Z1", seed=0).price < 1.5 * high and "too wide" in str(forecast)


def test_the_backends_depth_limit_holds_for_the_forecast():
    (prep, hamiltonian), backend = h2(), Recording()
    free = elf.plan(0.01, prep=prep, observable=hamiltonian, backend=backend)
    backend.max_depth = 200
    assert elf.plan(0.01, prep=prep, observable=hamiltonian, backend=backend).depth <= 200 < free.depth


@pytest.mark.parametrize("options", [{"value": 2}, {"observable": "Z0"}, {"backend": "cirq"}, {"precision": 0}])
def test_bad_input(options):
    with pytest.raises(ValueError):
        elf.plan(**options)
