import numpy as np
import pytest

import elf_pl as elf
from tests.helpers import covers, run

MILD = elf.Noise(0.985, 0.96)
THETAS = np.linspace(0.6, 2.5, 10)


def flagged(result):
    return not result.converged and any("do not" in warning for warning in result.warnings)


def test_noise_declared_absent():
    results = [run(theta, seed, elf.Noise(0.96, 0.93)) for seed, theta in enumerate(THETAS)]
    assert sum(map(flagged, results)) >= 8
    assert all(r.half_width > 2e-3 and covers(r, np.cos(t)) for r, t in zip(results, THETAS) if flagged(r))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [MILD, "learn"])
def test_over_rotation(noise):
    def device(theta):
        return lambda e, _: MILD.fidelity(e.layers) * elf.bias(theta, 1.06 * e.angles)

    assert sum(flagged(run(theta, seed, device(theta), noise=noise)) for seed, theta in enumerate(THETAS[::2])) >= 3


def test_drift():
    def device(theta):
        return lambda e, time: MILD.fidelity(e.layers) * elf.bias(theta + 2e-3 * time, e.angles)

    assert sum(flagged(run(theta, seed, device(theta), noise=MILD)) for seed, theta in enumerate(THETAS)) >= 8


@pytest.mark.parametrize("noise", [elf.Noise(), MILD, "learn"])
@pytest.mark.parametrize("precision", [1e-3, 0.02])
def test_pure_noise_ends_the_run(noise, precision):
    result = run(None, 0, lambda *_: 0.0, noise=noise, precision=precision)
    assert flagged(result) and result.half_width > 0.5 and result.queries < 10**6


@pytest.mark.slow
def test_false_alarms_are_rare():
    noises = [elf.Noise(), MILD] * 75
    thetas = np.linspace(0, np.pi, len(noises))
    assert (
        sum(flagged(run(t, seed, n, noise=n, precision=5e-3)) for seed, (t, n) in enumerate(zip(thetas, noises))) <= 3
    )
