"""``elf.covariance`` and ``elf.derive``, against closed forms and against the scatter of repeated runs."""

import dataclasses
import math
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from benchmarks.testbeds.family import expectation
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from benchmarks.testbeds.studies import ising_steps
from elf_pl.inference.sources import direction_of_shots, of_its_own
from tests.helpers import covers, pair

Z95 = 1.959964
WORDS = [qml.Z(0), qml.Z(1), qml.Z(0) @ qml.Z(1)]
NEARLY_ALIKE = [qml.RY(1.2, 0), qml.RY(0.4, 1), qml.CNOT([0, 1])]


def correlations(results):
    stds = np.array([own.std for own in results])
    return elf.covariance(results) / np.outer(stds, stds)


def folded(prep, words, seed=0, precision=0.03, **options):
    backend = NoisySimulator(GateNoise("depolarising", 6e-3, seed=seed))
    return elf.estimate_many(prep, words, precision, backend=backend, method="folded", seed=seed, **options)


def made_up(value, std):
    return elf.Result(value, (value - Z95 * std, value + Z95 * std), 0.95, 1, 1, 1, True, elf.Noise())


@pytest.mark.parametrize("bits", [3, 40])
def test_the_directions_of_shots_give_their_correlation(bits):
    rng = np.random.default_rng(0)
    rows = (rng.random((20_000, bits)) < 0.3).astype(np.uint8)
    rows[:, 1] = rows[:, 0] ^ (rng.random(len(rows)) < 0.1)
    found = np.array([direction_of_shots(rows, np.ones(len(rows)), rows[:, bit] * 1.0) for bit in range(3)])
    assert found @ found.T == pytest.approx(np.corrcoef(rows[:, :3].T), abs=1e-9 if bits == 3 else 0.19)


def test_words_of_the_same_shots_are_correlated_as_their_outcomes_are():
    a, b, ab = (expectation(NEARLY_ALIKE, word) for word in WORDS)
    results = folded(NEARLY_ALIKE, WORDS)
    assert np.diag(elf.covariance(results)) == pytest.approx([own.std**2 for own in results])
    assert correlations(results)[0, 1] == pytest.approx((ab - a * b) / math.sqrt((1 - a**2) * (1 - b**2)), abs=0.15)


def test_elf_shares_the_error_of_a_word_and_of_nothing_else():
    results = elf.estimate_many(pair(), ["Z1", "-Z1", "X0", "Z1 + 0.01 Z0"], 0.01, seed=0)
    found = correlations(results)[0]
    assert found[1] == pytest.approx(-1) and found[2] == 0 and found[3] > 0.6


def test_the_entries_of_a_distribution_lose_shots_to_each_other():
    device = qml.device("elf.qubit", precision=0.05, seed=0)
    device.execute(qml.tape.QuantumScript([qml.H(0), qml.H(1)], [qml.probs([0, 1])]))
    assert correlations(device.last_results)[0, 1:] == pytest.approx([-1 / 3] * 3, abs=0.1)


def test_unrelated_calls_are_independent_whatever_their_seeds():
    assert correlations([*folded(pair(), ["Z1"]), *folded(pair(), ["Z1"]), made_up(0, 1)]) == pytest.approx(np.eye(3))


def test_fresh_analysed_and_loaded_results_have_one_covariance(tmp_path):
    fresh = folded(ising_steps(3, 3), WORDS, journal=tmp_path / "run")
    elf.save(dict(enumerate(fresh)), tmp_path / "saved.json")
    loaded, analysed = elf.load(tmp_path / "saved.json"), elf.analyze_many(tmp_path / "run")
    assert elf.covariance(loaded) == pytest.approx(elf.covariance(fresh))
    assert elf.covariance([fresh[0], loaded[1], analysed[2]]) == pytest.approx(elf.covariance(fresh))


def test_results_of_an_earlier_release_are_named_as_unknown():
    stored = elf.load(Path(__file__).parents[1] / "files/samples/version2.results.json")
    with pytest.warns(UserWarning, match="analyze_many"):
        assert correlations([stored, dataclasses.replace(stored)]) == pytest.approx(np.eye(2))


@pytest.mark.slow
def test_derived_intervals_match_the_scatter_of_repeated_runs():
    prep = ising_steps(3, 3, field=0.9)
    truths, runs = [expectation(prep, word) for word in WORDS], [folded(prep, WORDS, seed) for seed in range(40)]
    for function in (lambda a, b, ab: ab - a * b, lambda a, b, ab: a - b, lambda a, b, ab: a + b + ab):
        found = [elf.derive(function, results) for results in runs]
        assert 0.6 < np.sqrt(np.mean([((own.value - function(*truths)) / own.std) ** 2 for own in found])) < 1.3


def test_a_linear_function_has_the_std_of_the_covariance():
    results, weights = folded(NEARLY_ALIKE, WORDS), np.array([1, -2, 0.5])
    found = elf.derive(lambda *values: weights @ values, results)
    assert found.std == pytest.approx(math.sqrt(weights @ elf.covariance(results) @ weights))
    assert elf.derive(lambda whole, a, b, ab: whole - weights @ [a, b, ab], [found, results]).std < 1e-6 * found.std


def test_a_ratio_has_fiellers_interval():
    (a, s), (b, t) = (0.5, 0.05), (0.4, 0.08)
    ends = np.sort(np.roots([b**2 - (Z95 * t) ** 2, -2 * a * b, a**2 - (Z95 * s) ** 2]))
    assert elf.derive(lambda a, b: a / b, [made_up(a, s), made_up(b, t)]).interval == pytest.approx(ends, rel=1e-3)


@pytest.mark.parametrize(
    ("function", "values", "interval"),
    [
        (lambda x: 1 - x**2, [0.05], (1 - (0.05 + 0.1 * Z95) ** 2, 1)),
        (math.sqrt, [0.1], (0, math.sqrt(0.1 + 0.1 * Z95))),
        (lambda x, y: x * y, [0, 0], (-((0.1 * Z95) ** 2) / 2, (0.1 * Z95) ** 2 / 2)),
    ],
    ids=["a peak", "the edge of its domain", "a saddle"],
)
def test_a_curved_function_has_the_image_of_the_results(function, values, interval):
    assert elf.derive(function, [made_up(own, 0.1) for own in values]).interval == pytest.approx(interval, abs=2e-3)


def test_the_confidence_takes_effect():
    assert elf.derive(float, made_up(0, 1), confidence=0.6827).interval == pytest.approx((-1, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("function", "results", "error", "message"),
    [
        (abs, [0.5], TypeError, "results of elf-pl"),
        ([made_up(0, 1)], abs, TypeError, "a function and then"),
        (abs, [], ValueError, "no results"),
        (lambda x: [x, x], made_up(0, 1), ValueError, "one finite real number"),
        (lambda x: x * 1j, made_up(1, 1), ValueError, "one finite real number"),
    ],
)
def test_bad_input_is_refused(function, results, error, message):
    with pytest.raises(error, match=message):
        elf.derive(function, results)


@pytest.mark.parametrize("observable", [qml.Z(1), qml.X(1), qml.Z(1) + 0.5 * qml.Z(0) + 2 * qml.I(0)])
def test_a_variance_has_an_interval_of_its_own(observable):
    device, tape = (
        qml.device("elf.qubit", precision=0.02, seed=0),
        qml.tape.QuantumScript(pair(), [qml.var(observable)]),
    )
    with qml.Tracker(device) as tracker:
        value = device.execute(tape)
    (result,) = device.last_results
    assert result.value == value and result.half_width <= 0.02 and result.queries == tracker.totals["queries"]
    assert covers(result, qml.device("default.qubit").execute(tape))


def cut_at_one(value, std):
    interval = value - Z95 * std, min(value + Z95 * std, 1.0)
    return dataclasses.replace(made_up(value, std), interval=interval, _sources=of_its_own("shots", std**2))


def test_intervals_that_end_at_1_do_not_draw_their_mean_inward():
    mean = elf.derive(lambda *values: sum(values) / 16, [cut_at_one(0.99, 0.01) for _ in range(16)])
    assert mean.interval == pytest.approx((0.99 - Z95 * 0.0025, 0.99 + Z95 * 0.0025))
    for value in (0.99, 1.0):
        alone = cut_at_one(value, 0.01)
        assert elf.derive(lambda value: value, [alone]).interval == pytest.approx(alone.interval)
