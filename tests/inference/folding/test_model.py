"""Each piece of the model of folded counts, against brute force or a closed form."""

import numpy as np
import pytest
from scipy import integrate, stats

from elf_pl._trials import CopyTrial, KickTrial, ReadoutTrial, TwinTrial, ValueTrial
from elf_pl.backends.base import tally
from elf_pl.inference.device.decay import RATES, Decay, Kept, around, mean_decay
from elf_pl.inference.device.initial_error import InitialError, copy_trials
from elf_pl.inference.device.readout import Readout
from elf_pl.inference.device.twin import UNMEASURED, CountedTwin
from elf_pl.inference.folding.extrapolation import SPREADS, Extrapolation, RoundSignal
from elf_pl.inference.folding.layout import Layout, Product
from elf_pl.inference.folding.outcomes import Outcomes, Products
from elf_pl.inference.folding.signals import Sample
from elf_pl.inference.folding.term_rates import TermMeans, term_rates

LAYOUT = Layout([0], [[Product(1, 1)]], [(0, 1)], bits=1, wires=6, pairs=3, gates=60, gates_met=40)


def outcomes(bits, flips=0):
    """Take a row of bits for each shot, the lowest first."""
    patterns = {int(key[::-1], 2): count for key, count in tally(bits).items()}
    return Outcomes.of(patterns, flips, bits.shape[1])


def misread(bits, flips, up, down, rng):
    """Return the bits as they are stored: flipped, read with errors, and flipped back."""
    mask = np.array([flips >> bit & 1 for bit in range(bits.shape[1])], bool)
    physical = bits ^ mask
    return outcomes(physical ^ (rng.random(bits.shape) < np.where(physical, down, up)) ^ mask, flips)


def test_the_mean_decay_is_that_of_a_gamma_distribution():
    density = stats.gamma(1 / 0.4**2, scale=0.3 * 0.4**2).pdf
    assert mean_decay(3, 0.3, 0.4) == pytest.approx(integrate.quad(lambda w: np.exp(-3 * w) * density(w), 0, 20)[0])


def test_means_of_products_are_those_of_each_shot():
    rng = np.random.default_rng(0)
    bits, products = rng.random((300, 70)) < 0.3, [Product(0.5, 1 | 1 << 69), Product(-2, 2, zeros=4, ones=1 << 65)]
    numbers = [sum(1 << int(bit) for bit in np.flatnonzero(row)) for row in bits]
    shots = np.array([sum(product.at(number) for product in products) for number in numbers])
    prepared = Products(products, 70)
    found = prepared.means(outcomes(bits), np.tile([1.0, -1.0], (70, 1)), prepared.coefficients)
    assert (found.total, found.variance) == pytest.approx((shots.mean(), shots.var(ddof=1)))


@pytest.mark.parametrize("flips", [0, 0b101])
def test_lopsided_readout_is_corrected(flips):
    rng, up, down = np.random.default_rng(1), np.array([0.01, 0.04, 0.02]), np.array([0.12, 0.05, 0.08])
    readout = Readout([misread(np.zeros((200_000, 3), bool), mask, up, down, rng) for mask in (0b011, 0b100)], 3)
    state = np.repeat(rng.random((200_000, 1)) < 0.3, 3, axis=1)  # 000 or 111
    products = Products([Product(1, 0b011), Product(1, 0b100), Product(1, ones=0b111)], 3)
    seen = misread(state, flips, up, down, rng)
    found = products.means(seen, readout.readings(seen), products.coefficients).products
    assert found == pytest.approx([1, 0.4, 0.3], abs=0.015)


@pytest.mark.parametrize("wrong", [0.0, 0.004])
def test_copies_tell_a_wrong_start_from_a_wrong_reading_and_a_failed_gate(wrong):
    rng, start = np.random.default_rng(2), InitialError()
    for trial in copy_trials():
        bits = rng.random((400_000, 4)) < wrong * np.array([1.9, 1, 0.1, 1])
        for _ in range(trial.cnots):
            bits[:, 1::2] ^= bits[:, 0::2]
            bits ^= np.repeat(rng.random((len(bits), 2)) < 0.01, 2, axis=1) & (rng.random(bits.shape) < 0.5)
        start.tell("pairs", trial, misread(bits, 0, 0.02, 0.02, rng))
    assert start.rate.mean == pytest.approx(wrong, abs=4e-4) and start.rate.variance < 1.5e-4**2


def test_a_known_signal_shows_the_rate_or_that_its_gates_were_removed():
    noisy = Decay(LAYOUT, [Kept(2, np.exp(-2 * 0.05), 0.003**2)])
    assert noisy.rate == pytest.approx(0.05, rel=0.15) and noisy.removed < 1e-6
    assert Decay(LAYOUT, [Kept(8, 1.0, 0.001**2)]).removed > 1 / 2
    assert Decay(LAYOUT, [Kept(2, 1.0, 0.3**2)]).removed < 1 / 2


def twin_with(gains, rate, shots, rng, scales=(0, 1, 3), drifts=(1.0,)):
    """Each wire is flipped on its own, and read with lopsided errors."""
    counts, rates = {}, rate * np.linspace(0.5, 1.5, len(gains))
    for number, drift in enumerate(drifts):
        for trial in (trial for scale in scales for trial in TwinTrial.draws(scale)):
            kept = np.exp(-drift * rates * (1 + np.array(gains) * (trial.scale - 1))) if trial.scale else 1
            flipped = (rng.random((shots, len(gains))) < (1 - kept) / 2 for _ in range(2))
            masks = 0b0101, 0b1010
            counts[number, trial] = [misread(bits, mask, 0.01, 0.06, rng) for bits, mask in zip(flipped, masks)]
    return CountedTwin(counts)


@pytest.mark.parametrize(("gain", "rate", "scale"), [(0.7, 0.05, 5), (1.0, 0.4, 3), (1.3, 1.6, 1.5)])
def test_a_twin_measures_the_gain_while_the_noise_drifts(gain, rate, scale):
    rng = np.random.default_rng(4)
    found = [twin_with([gain] * 4, rate, 4000, rng, (0, 1, scale), (0.7, 1.3)).gain for _ in range(30)]
    misses = [(own.mean - gain) / np.sqrt(own.variance) for own in found]
    assert 0.5 < np.sqrt(np.mean(np.square(misses))) < 1.5 and max(own.variance for own in found) < 0.1**2


def test_a_twin_tells_cancelled_folds_and_uneven_gains():
    rng = np.random.default_rng(5)
    assert twin_with([0] * 4, 0.1, 5000, rng).gain.cancelling > 0.99
    assert twin_with([0.8, 1.2, 0.85, 1.15], 0.3, 50_000, rng).gain.among > 0.1**2
    assert twin_with([1] * 4, 0.3, 50_000, rng).gain.among < 0.02**2


def test_a_twin_that_meets_no_noise_or_no_fold_leaves_the_prior():
    rng = np.random.default_rng(6)
    assert twin_with([1] * 4, 1e-6, 5000, rng).gain.variance > 0.15**2
    assert twin_with([1] * 4, 0.3, 5000, rng, scales=(0, 1)).gain is UNMEASURED


@pytest.mark.parametrize("rate", [0.05, 0.3, 0.8])
def test_the_extrapolation_covers_sums_of_paths(rate):
    rng, misses, errors, raw = np.random.default_rng(3), [], [], []
    for _ in range(150):
        sizes, rates = rng.normal(0, 0.1, 20), rng.gamma(25, 0.85 * rate / 25, 20)
        means = [sizes @ np.exp(-scale * rates) + rng.normal(0, 5e-4) for scale in (1, 3, 5)]
        signals = [RoundSignal(0, scale, mean, 5e-4**2) for scale, mean in zip((1, 3, 5), means)]
        found = Extrapolation(signals, around(0.85 * rate, 0.25), 1.0, 1.0)
        errors.append(found.value - sizes.sum())
        raw.append(means[0] - sizes.sum())
        misses.append(abs(errors[-1]) / np.sqrt(found.variance))
    assert np.mean(np.array(misses) < 1.96) > 0.88 and np.median(misses) > 0.2
    assert np.std(errors) < np.std(raw) / 8


def test_faint_signals_are_not_taken_for_enormous_noise():
    signals = [RoundSignal(0, scale, mean, 0.002**2) for scale, mean in ((1, 0.003), (3, -0.001), (5, -0.0015))]
    found = Extrapolation(signals, around(1.0, 0.3), 1.0, 1.0)
    assert abs(found.value) < 0.05 and found.rate < 2


def test_a_trial_counts_for_its_passes_and_a_calibration_for_one():
    trials = ValueTrial(10), TwinTrial(3), KickTrial(), CopyTrial(2), ReadoutTrial()
    assert [trial.cost for trial in trials] == [5, 1.5, 1, 1, 1]


@pytest.mark.parametrize("true_scatter", [1e-4, 4e-4])
def test_the_variance_of_a_signal_holds_where_twirls_scatter_more_than_expected(true_scatter):
    rng, shots = np.random.default_rng(0), np.full(300, 4000)
    repeats = rng.normal(0, np.sqrt(1 / shots + true_scatter), (1000, len(shots)))
    claimed = [Sample(means, shots, 1.0, None, None, {(): None}).variance_of_mean(1e-4) for means in repeats]
    assert np.mean(claimed) == pytest.approx(repeats.mean(axis=1).var(), rel=0.15)


def test_the_typical_variance_after_a_round_is_what_such_rounds_leave():
    """Draw signals from the prior's own processes, and take the posterior of each as a run would."""
    scales, noise, rng = [1.0, 3.0, 5.0], np.full(3, 1e-6), np.random.default_rng(0)
    prior = around(0.4, 0.4)
    before, left = Extrapolation([], prior, 1.0, 1.0, scales), []
    for _ in range(60):
        rate, spread = rng.choice(RATES, p=prior), rng.choice(list(SPREADS), p=list(SPREADS.values()))
        errors = rng.gamma(spread**-2, rate * spread**2, 200)
        paths = rng.normal(0, 0.4 / np.sqrt(200), 200) + rng.normal(0, 0.4) / 200
        means = np.exp(-np.outer(scales, errors)) @ paths + rng.normal(0, np.sqrt(noise))
        left.append(Extrapolation(list(map(RoundSignal, [0] * 3, scales, means, noise)), prior, 1.0, 1.0).variance)
    typical = np.exp(np.mean(np.log(left)))
    assert typical / 2 < before.typical_variance_after(noise) < 2 * typical < before.variance_after(noise)


def rates_found(values, rates, shots, rng, coefficients=1.0):
    """Terms that each fade at their own rate, seen at the scales 1, 3 and 5."""
    noise = rng.normal(0, shots**-0.5, (3, len(values)))
    seen = [TermMeans(s, values * np.exp(-s * rates) + own, 1 / shots) for s, own in zip((1, 3, 5), noise)]
    return term_rates(coefficients * np.ones(len(values)), seen, around(rates.mean(), 0.5))


@pytest.mark.parametrize("spread", [0, 0.2, 0.4])
def test_each_term_keeps_its_own_rate(spread):
    rng, rates = np.random.default_rng(0), 0.2 * (1 + spread * np.tile([-1, 1], 6))
    found = rates_found(np.repeat([0.9, -0.6], 6), rates, 10**5, rng)
    assert found.mean + found.excess == pytest.approx(rates, rel=0.1)
    one_term = rates_found(np.repeat([0.9, -0.6], 6), rates, 10**5, rng, np.array([1] + [1e-6] * 11))
    assert one_term.doubt < 0.01


def test_what_is_unknown_of_the_rates_falls_with_the_shots():
    rng, rates = np.random.default_rng(0), 0.2 * (1 + 0.4 * np.tile([-1, 1], 6))
    doubts = [rates_found(np.full(12, 0.5), rates, shots, rng).doubt for shots in (30, 1000, 10**5)]
    assert doubts == sorted(doubts, reverse=True) and doubts[-1] < doubts[0] / 2


@pytest.mark.parametrize("values", [np.append(np.full(10, 0.8), np.zeros(300)), np.full(310, 0.1)])
def test_shot_noise_and_small_terms_do_not_pass_for_other_rates(values):
    rng = np.random.default_rng(0)
    for _ in range(40):
        found = rates_found(values, np.full(310, 0.3), 1000, rng)
        assert found.mean == pytest.approx(0.3, rel=0.2) and np.std(found.excess) < 0.03


def test_terms_that_cancel_keep_the_doubt_of_their_curvatures():
    """Two terms of size 1 fade alike on average, and one's paths have a spread of 0.3. Their difference is 0."""
    signals = [RoundSignal(0, s, float(mean_decay(s, 0.55, 0.3) - np.exp(-0.51 * s)), 1e-3**2) for s in (1, 3)]
    found = Extrapolation(signals, around(0.5, 0.25), 0.1, 0.1, cancelling=(np.sqrt(2), 0.5))
    unaware = Extrapolation(signals, around(0.5, 0.25), 0.1, 0.1)
    assert abs(found.value) < 2 * np.sqrt(found.variance) and abs(unaware.value) > 2 * np.sqrt(unaware.variance)
