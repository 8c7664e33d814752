import numpy as np
import pytest

import elf_pl as elf
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from tests.helpers import h2, ising_steps, pair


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


def drawn(ax, label):
    """Return the points of a line, or of a set of error bars with the ends of each."""
    for bars in ax.containers:
        if bars.get_label() == label:
            return bars.lines[0].get_xydata(), np.array(bars.lines[2][0].get_segments())[:, :, 1]
    return next(line.get_xydata() for line in ax.lines if line.get_label() == label)


@pytest.fixture(scope="module")
def folded():
    backend = NoisySimulator(GateNoise("depolarising", 0.01))
    return elf.estimate(ising_steps(4), "Z1 - 0.5 Z2 + 2.0", 0.03, backend=backend, method="folded", seed=0)


def test_an_extrapolation_runs_through_the_signals_to_the_value(folded):
    ax = elf.plots.extrapolation(folded)
    (points, _), (_, ends), fit = drawn(ax, "signals"), drawn(ax, "value"), drawn(ax, "fit")
    assert points.tolist() == [[row.at, row.mean] for row in folded.signals]
    assert ends[0] == pytest.approx(folded.interval) and fit[0, 1] == pytest.approx(folded.value, abs=folded.std)
    for at, mean, std in folded.signals:
        assert np.interp(at, *fit.T) == pytest.approx(mean, abs=4 * std)
    assert (drawn(ax.figure.axes[1], "twin")[0][:, 1] < 1).all()
    with pytest.raises(ValueError, match="no extrapolation"):
        elf.plots.extrapolation(elf.estimate(pair(), "Z1", 0.1))


def test_a_folded_summary_has_its_errors_and_no_guide_of_elfs(folded):
    left, right, *_ = elf.plots.summary(folded).axes
    assert sorted(bar.get_width() for bar in right.patches) == sorted(folded.errors.values())
    for ax in (left, elf.plots.convergence(folded)):
        assert not any("1 / queries" in line.get_label() for line in ax.lines)


def test_a_series_marks_what_did_not_converge():
    problems = [(pair(angle), "Z1") for angle in (0.5, 1.0, 1.5)]
    results = [
        elf.estimate(*problem, precision, max_layers=0, max_queries=1000, seed=0)
        for problem, precision in zip(problems, (0.3, 1e-3, 0.3))
    ]
    ax = elf.plots.series([5, 6, 7], results)
    (points, ends), (short, _) = drawn(ax, "mitigated, 95% interval"), drawn(ax, "not converged")
    assert points.tolist() == [[5, results[0].value], [7, results[2].value]] and short[:, 0].tolist() == [6]
    assert ends[1] == pytest.approx(results[2].interval)
    assert drawn(ax, "raw")[:, 1].tolist() == [result.raw for result in results]
    with pytest.raises(ValueError, match="one x"):
        elf.plots.series([5, 6], results)
    with pytest.raises(TypeError, match="the xs and then the results"):
        elf.plots.series(results, [5, 6, 7])


def made_up(value, converged=True):
    return elf.Result(value, (value - 0.05, value + 0.05), 0.95, 1, 1, 1, converged, elf.Noise(), raw=value / 2)


def test_eight_series_differ_and_their_legend_stays_in_the_figure():
    ax = None
    for site in range(8):
        ax = elf.plots.series([1, 2, 3], [made_up(site / 8)] * 3, ax=ax, label=f"Z{site}")
    assert len({bars.lines[0].get_color() for bars in ax.containers}) == 8
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [f"Z{site}" for site in range(8)]
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert legend.x0 >= ax.bbox.x1 and legend.x1 <= ax.figure.bbox.x1 and legend.y0 >= 0


def test_a_heatmap_has_a_column_for_each_x():
    table = [[made_up(0.5), made_up(0.01)], [made_up(-0.2, converged=False), made_up(0.3)], [made_up(0.1)] * 2]
    for results in (table, [own for row in table for own in row]):
        ax = elf.plots.heatmap([0.1, 0.2, 0.3], "ab", results)
        assert ax.collections[0].get_array().tolist() == [[0.5, -0.2, 0.1], [0.01, 0.3, 0.1]]
        assert drawn(ax, "the interval holds 0").tolist() == [[0, 1]] and drawn(ax, "not converged").tolist() == [
            [1, 0]
        ]
    with pytest.raises(ValueError, match="one for each y"):
        elf.plots.heatmap("ab", [0.1, 0.2, 0.3], table)
