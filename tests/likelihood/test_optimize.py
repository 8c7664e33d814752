import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import elf_pl as elf
from tests.helpers import run, schemes

DEAD = elf.Gaussian(3 * np.pi / 7, 0.3 / 7)


@given(st.integers(1, 6), st.floats(0, np.pi), st.floats(1e-4, 0.5), schemes, st.sampled_from([1, 0.8]))
def test_never_worse_than_chebyshev_and_in_range(layers, mean, std, scheme, fidelity):
    prior = elf.Gaussian(mean, std)
    best = elf.optimize_angles(prior, layers, scheme, fidelity, seed=0, restarts=2)
    assert best.variance_reduction >= elf.theory.chebyshev_factor(prior, layers, scheme, fidelity) * (1 - 1e-8) - 1e-12
    assert best.variance_reduction == pytest.approx(elf.variance_reduction(best.angles, prior, scheme, fidelity))
    assert np.all((-np.pi < best.angles) & (best.angles <= np.pi))


@pytest.mark.parametrize("scheme", ["af", "ab"])
@pytest.mark.parametrize("prior", [elf.Gaussian(2 * np.pi / 5, 0.1), elf.Uniform(1.3, 1.9), stats.beta(9, 3)])
def test_matches_a_global_optimiser(prior, scheme):
    prior = elf.Mixture([prior])
    nodes = elf.Samples(*(lambda offsets, weights: (prior.mean + offsets, weights))(*prior.quadrature(5)))
    peer = optimize.differential_evolution(
        lambda x: -elf.variance_reduction(x, nodes, scheme), [(0, np.pi)] * 4, seed=0, maxiter=15, popsize=8
    )
    assert elf.optimize_angles(prior, 2, scheme, seed=0).variance_reduction >= -peer.fun * (1 - 1e-6)


def test_escapes_a_dead_spot_and_is_repeatable():
    first, second = (elf.optimize_angles(DEAD, 3, seed=1) for _ in range(2))
    assert first.chebyshev < 1e-9 < 0.55 * 49 < first.variance_reduction
    assert np.array_equal(first.angles, second.angles)


def test_a_warm_start_is_used():
    best = elf.optimize_angles(DEAD, 3, seed=0)
    again = elf.optimize_angles(DEAD, 3, initial=best.angles + 0.01, restarts=0)
    assert again.variance_reduction == pytest.approx(best.variance_reduction)


def test_a_pennylane_optimiser_does_the_climbing():
    reached = [
        elf.optimize_angles(DEAD, 3, seed=0, optimizer=qml.AdamOptimizer(0.05), steps=steps).variance_reduction
        for steps in (1, 150)
    ]
    assert reached[0] < reached[1] > 0.4 * 49


def test_an_estimators_posterior_is_a_prior():
    posterior = run(1.0, 0, precision=0.02).posterior
    assert elf.optimize_angles(posterior, 3, seed=0).variance_reduction > 25


def test_no_layers_and_bad_input():
    assert elf.optimize_angles(DEAD, 0).angles.size == 0
    for options in ({"layers": -1}, {"layers": 1.5}, {"layers": 0, "scheme": "ab"}, {"layers": 2, "initial": [1, 2]}):
        with pytest.raises(ValueError):
            elf.optimize_angles(DEAD, **options)
