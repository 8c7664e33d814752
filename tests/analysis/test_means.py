"""``elf.extrapolate``, on sums of decays whose value is known."""

import csv

import numpy as np
import pytest

import elf_pl as elf

SCALES = np.array([1, 1.5, 2, 3])


def decaying(rng, rate, gain=1.0, std=2e-3):
    sizes, rates = rng.dirichlet(np.ones(5)) * rng.uniform(0.3, 1), rng.gamma(16, rate / 16, 5)
    return sizes.sum(), np.exp(-np.outer(1 + gain * (SCALES - 1), rates)) @ sizes + rng.normal(0, std, len(SCALES))


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "options"), [(0.8, {}), (1.2, {}), (1.0, {"gain_std": 0.02})])
@pytest.mark.parametrize("rate", [0.1, 1.0])
def test_the_interval_covers_and_is_of_use(rate, gain, options):
    rng, misses, widths = np.random.default_rng(0), [], []
    for _ in range(40):
        value, means = decaying(rng, rate, gain)
        found = elf.extrapolate(SCALES, means, 2e-3, **options)
        misses.append(not found.interval[0] <= value <= found.interval[1])
        widths.append(found.std / (value - means[0]))
    assert sum(misses) <= 6 and np.median(widths) < 0.6  # at the rate 1, the gain alone leaves 0.4 of the correction


def test_the_units_the_offset_and_the_order_do_not_matter():
    means = decaying(np.random.default_rng(1), 0.4)[1]
    found = elf.extrapolate(SCALES, means, 2e-3, mixed_value=0)
    other = elf.extrapolate(SCALES[::-1], -7 - 300 * means[::-1], [0.6] * 4, mixed_value=-7)
    assert (other.value, other.std) == pytest.approx((-7 - 300 * found.value, 300 * found.std), rel=1e-6)


def test_each_option_takes_effect():
    means = decaying(np.random.default_rng(2), 0.4)[1]
    usual, surer = (elf.extrapolate(SCALES, means, 2e-3, own, gain_std=0.2) for own in (0.95, 0.99))
    # The posterior mixes several readings, so its quantiles are only near those of a normal one.
    assert np.ptp(surer.interval) / np.ptp(usual.interval) == pytest.approx(2.576 / 1.96, rel=0.05)
    assert elf.extrapolate(SCALES, means, 2e-3, gain_std=0.02).std < usual.std / 2 and not usual.warnings


@pytest.mark.parametrize("unit", [20, 0.01])
def test_only_the_ratios_of_the_scales_count(unit):
    usual, other = (elf.extrapolate(own * np.array([1, 2, 3]), [0.7, 0.5, 0.36], 0.005) for own in (1, unit))
    assert other.interval == pytest.approx(usual.interval)


@pytest.mark.parametrize("options", [{}, {"mixed_value": 0}])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("scales", "means"),
    [([1, 1.5, 2, 2.5], [0.62, 0.50, 0.29, 0.18]), ([1, 2, 3], [0.9793, 0.9679, 0.8794]), ([1, 2, 3], [0.8, 0.7, 0.1])],
)
def test_means_that_fade_faster_and_faster_stay_on_the_clean_side(scales, means, sign, options):
    found = elf.extrapolate(scales, sign * np.array(means), 0.005, **options)
    assert means[0] <= sign * found.value < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("offset", [-7.0, -1.0, 0.5])
def test_an_offset_that_is_not_given_is_allowed_for(offset):
    rng, misses = np.random.default_rng(3), 0
    for _ in range(40):
        size, rate = rng.uniform(-1.5, -0.5), rng.uniform(0.05, 0.4)
        found = elf.extrapolate([1, 3], offset + size * np.exp(-rate * np.array([1, 3])) + rng.normal(0, 3e-3, 2), 3e-3)
        misses += not found.interval[0] <= offset + size <= found.interval[1]
    assert misses <= 6


def test_exact_means_need_no_stds():
    assert elf.extrapolate(SCALES, 0.9 * np.exp(-0.3 * SCALES), 0).value == pytest.approx(0.9, abs=2e-3)


@pytest.mark.parametrize(
    ("means", "finding"),
    [([0.001, -0.002, 0, 0.001], "clear"), ([0] * 4, "clear"), ([0.5] * 4, "cancels"), ([0.5, 0.1, 0.45, 0.1], "away")],
)
def test_means_that_cannot_be_trusted_are_named(means, finding):
    found = elf.extrapolate(SCALES, means, 2e-3)
    assert finding in found.warnings[0] and np.isfinite(found.interval).all()


def test_repeats_that_disagree_widen_the_interval():
    sound, torn = (elf.extrapolate([1, 1, 3], [first, 0.5, 0.3], 2e-3, gain_std=0) for first in (0.5, 0.6))
    assert "do not fit" in torn.warnings[-1] and torn.std > 2 * sound.std


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scales": [1, 1]}, "different scales"),
        ({"scales": [0, 1]}, "above 0"),
        ({"means": [0.5]}, "one length"),
        ({"means": [0.5, np.nan]}, "means must be finite"),
        ({"stds": [0.1, -0.1]}, "stds must not be negative"),
        ({"confidence": 95}, "confidence"),
        ({"gain_std": -1}, "gain_std"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        elf.extrapolate(**{"scales": [1, 3], "means": [0.5, 0.3], "stds": 0.01} | arguments)


@pytest.mark.slow
def test_the_means_of_a_real_processor(public_data):
    with (public_data / "kim-2023/means.csv").open() as file:
        rows = np.array([row[2:] for row in list(csv.reader(file))[1:]], float)
    found = [elf.extrapolate([1, 1.2, 1.6], row[1:4], row[4:]) for row in rows]
    assert np.mean([own.interval[0] <= row[0] <= own.interval[1] for own, row in zip(found, rows)]) >= 0.9


def test_many_series_give_what_each_gives_alone():
    rows = [decaying(np.random.default_rng(seed), 0.3)[1] for seed in range(3)]
    assert elf.extrapolate(SCALES, rows, 2e-3) == [elf.extrapolate(SCALES, row, 2e-3) for row in rows]


@pytest.mark.parametrize("gain", [0.7, 1.0, 1.6, 2.3])
def test_a_known_row_shows_the_gain(gain):
    values = np.array([-1, 0.6, -0.3])
    rows = np.outer(values, np.exp(-0.3 * np.array([1, 1 + 2 * gain])))
    known, *found = elf.extrapolate([1, 3], rows, 1e-3, known={0: -1})
    assert known.interval == (-1, -1) and [own.value for own in found] == pytest.approx(values[1:], rel=0.08)
    assert all(own.interval[0] < value < own.interval[1] for own, value in zip(found, values[1:]))
    if abs(gain - 1.5) > 0.3:  # which is what folds are taken to have otherwise
        assert abs(found[0].value - 0.6) < abs(elf.extrapolate([1, 3], rows, 1e-3)[1].value - 0.6) / 2


def test_a_known_row_with_no_signal_is_named():
    rows = [[0.003, -0.01], [0.5, 0.3]]
    found = elf.extrapolate([1, 3], rows, 0.01, mixed_value=0, known={0: 0.0})[1]
    assert found.value == elf.extrapolate([1, 3], rows[1], 0.01, mixed_value=0).value and "known" in found.warnings[0]


@pytest.mark.parametrize(
    ("means", "known", "message"),
    [
        ([0.5, 0.3], {0: 1}, "a row of means for each"),
        ([[0.5, 0.3]] * 2, {2: 1}, "2 rows"),
        ([[0.5, 0.3]] * 2, {0: np.nan}, "known value"),
        ([[0.5, 0.3]] * 2, [1.0], "must map"),
    ],
)
def test_bad_known_rows_are_refused(means, known, message):
    with pytest.raises((TypeError, ValueError), match=message):
        elf.extrapolate([1, 3], means, 0.01, known=known)


@pytest.mark.slow
def test_real_folds_with_their_clifford_row_known(public_data):
    table = np.loadtxt(public_data / "ml-qem/means.csv", delimiter=",", skiprows=1)
    covered, errors = [], []
    for rows in (table[table[:, 0] == steps, 4:] for steps in (2, 4, 6, 8, 10)):
        found = elf.extrapolate([1, 3], rows[:, [0, 2]], rows[:, [1, 3]], known={0: rows[0, -1]})
        covered += [own.interval[0] <= exact <= own.interval[1] for own, exact in zip(found[1:], rows[1:, -1])]
        errors += [abs(own.value - exact) for own, exact in zip(found[1:], rows[1:, -1]) if abs(exact) > 0.3]
    assert np.mean(covered) >= 0.9 and np.median(errors) <= 0.05
