import numpy as np
import pytest

import elf_pl as elf
from tests.helpers import h2, pair


def sampling_line(ax):
    return next((line.get_data() for line in ax.lines if "sampling" in line.get_label()), None)


@pytest.mark.parametrize("angle", [1.5, 0.3])
def test_the_line_of_sampling_is_the_error_that_sampling_has(angle):
    result = elf.estimate(pair(angle), "3 Z1", 0.01, seed=0)
    queries, half_widths = sampling_line(elf.plots.convergence(result))
    ones = np.random.default_rng(0).binomial(int(queries[-1]), (1 + np.cos(angle)) / 2, 20_000)
    errors = 3 * np.abs(2 * ones / queries[-1] - 1 - np.cos(angle))
    assert half_widths[-1] == pytest.approx(np.quantile(errors, 0.95), rel=0.15)


def test_a_sum_has_that_line_from_a_forecast_alone():
    prep, hamiltonian = h2()
    result, forecast = elf.estimate(prep, hamiltonian, 0.03, seed=0), elf.plan(0.03, prep=prep, observable=hamiltonian)
    assert sampling_line(elf.plots.convergence(result)) is None
    queries, half_widths = sampling_line(elf.plots.convergence(result, forecast=forecast))
    assert half_widths**2 * queries / 1.96**2 == pytest.approx(0.125, rel=0.05)  # the variance of H2's best groups
