import numpy as np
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
    assert forecast.queries > elf.estimate(prep, hamiltonian, 0.01, seed=0).queries  # it assumes the dearest values


def test_the_backends_depth_limit_holds_for_the_forecast():
    (prep, hamiltonian), backend = h2(), Recording()
    free = elf.plan(0.01, prep=prep, observable=hamiltonian, backend=backend)
    backend.max_depth = 400
    assert elf.plan(0.01, prep=prep, observable=hamiltonian, backend=backend).depth <= 400 < free.depth


@pytest.mark.parametrize("options", [{"value": 2}, {"observable": "Z0"}, {"backend": "cirq"}, {"precision": 0}])
def test_bad_input(options):
    with pytest.raises(ValueError):
        elf.plan(**options)
