import numpy as np
import pytest
from scipy import stats

import elf_pl as elf
from tests.helpers import close, covers, run

NOISY = elf.Noise(0.95, 0.93)
THETAS = (np.arange(120) + 0.5) * np.pi / 120


def told(*records, **options):
    estimator = elf.Estimator(**options)
    for experiment, zeros, ones in records:
        estimator.tell(experiment, zeros=zeros, ones=ones)
    return estimator


def made_up(theta, noise, scale=1):
    rng = np.random.default_rng(0)
    experiments = [elf.Experiment("af", elf.chebyshev_angles(n)) for n in (0, 1, 2, 4, 7)]
    experiments += [elf.Experiment("af", [0.3, 1.1, 2.0, 0.9]), elf.Experiment("ab", [1.0, 2.0])]
    for e in experiments:
        zeros = rng.binomial(
            30 * scale, elf.outcome_probability(theta, 0, e.angles, e.scheme, noise.fidelity(e.layers))
        )
        yield e, zeros, 30 * scale - zeros


def brute_force(records, theta, layer, spam):
    total = 0
    for e, zeros, ones in records:
        chance = (1 + spam * layer**e.layers * elf.bias(theta, e.angles, e.scheme)) / 2
        total = total + zeros * np.log(chance) + ones * np.log1p(-chance)
    return np.exp(total - total.max())


@pytest.mark.parametrize("prior", [None, elf.Gaussian(1.2, 0.02)])
def test_the_posterior_is_bayes_rule(prior):
    records, theta = list(made_up(1.15, NOISY)), np.linspace(0, np.pi, 200_001)
    weights = brute_force(records, theta, 0.95, 0.93) * (1 if prior is None else stats.norm(1.2, 0.02).pdf(theta))
    weights /= weights.sum()
    result = told(*records, noise=NOISY, prior=prior).result()
    std = np.sqrt(weights @ (theta - weights @ theta) ** 2)
    assert result.posterior.mean == pytest.approx(weights @ theta, abs=0.02 * std)
    assert result.posterior.std == pytest.approx(std, rel=0.02)
    inside = (result.interval[0] <= np.cos(theta)) & (np.cos(theta) <= result.interval[1])
    assert weights[inside].sum() == pytest.approx(0.95, abs=0.006)


def test_the_learned_posterior_is_bayes_rule():
    from elf_pl.inference.elf.model.noise import default_prior

    records = list(made_up(1.15, NOISY, scale=20))
    theta, layer, spam = np.linspace(1.1, 1.2, 150), np.linspace(1e-3, 0.201, 101), np.linspace(2e-3, 0.402, 101)
    layer, spam = np.meshgrid(layer, spam)
    weights = brute_force(records, theta[:, None, None], np.exp(-layer), np.exp(-spam)) * np.exp(
        default_prior(layer, spam)
    )
    weights /= weights.sum()
    result = told(*records, noise="decay").result()
    found = [
        (result.posterior.mean, result.posterior.std),
        (result.noise.layer_fidelity, result.noise.layer_fidelity_std),
    ]
    found.append((result.noise.spam_fidelity, result.noise.spam_fidelity_std))
    for (mean, std), values in zip(found, (theta[:, None, None], np.exp(-layer), np.exp(-spam))):
        centre = np.sum(weights * values)
        assert std == pytest.approx(np.sqrt(np.sum(weights * (values - centre) ** 2)), rel=0.08)
        assert mean == pytest.approx(centre, abs=0.08 * std)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"scheme": "ab"}, {"max_rounds": 5}, {"noise": NOISY, "device": NOISY}])
def test_intervals_cover(options):
    results = [run(theta, seed, precision=4e-3, **options) for seed, theta in enumerate(THETAS)]
    assert sum(covers(r, np.cos(theta)) for r, theta in zip(results, THETAS)) >= 105  # 95% fails this once in 1000
    assert sum(r.converged for r in results) >= 112
    assert all(r.half_width <= 4e-3 for r in results if r.converged)


def test_cost_falls_as_one_over_precision():
    coarse, fine = (np.mean([run(1.0, seed, precision=p).queries for seed in range(12)]) for p in (1e-2, 1e-4))
    assert 50 < fine / coarse < 200


@pytest.mark.slow
@pytest.mark.parametrize("theta", [0, np.pi])
@pytest.mark.parametrize("noise", [elf.Noise(), NOISY, "learn"])
def test_the_interval_reaches_the_ends(theta, noise):
    results = [run(theta, seed, elf.Noise() if noise == elf.Noise() else NOISY, noise=noise) for seed in range(5)]
    # At an end the counts hardly show a learned layer error. One run in fifty overrates it, and stops at that floor.
    assert sum(close(r, np.cos(theta), 1e-3) for r in results) >= (4 if noise == "learn" else 5)
    assert all(close(r, np.cos(theta), 1e-3) for r in results if r.converged)
    assert all(abs(r.value - np.cos(theta)) < 2 * max(r.half_width, 1e-3) < 0.008 for r in results if not r.converged)
    assert sum(covers(r, np.cos(theta)) for r in results) >= 4


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["decay", "learn"])
@pytest.mark.parametrize(("theta", "scheme"), [(0.8, "af"), (np.pi / 2, "af"), (2.5, "ab")])
def test_noise_is_learned_and_sets_the_depth(theta, scheme, noise):
    result = run(theta, 0, NOISY, noise=noise, precision=2e-3, scheme=scheme)
    assert close(result, np.cos(theta), 2e-3) and result.layers < 100
    # At a value of 0 every Chebyshev signal is 0, so only a few engineered circuits show the decay. Under gate noise
    # each of those may also stray on its own, which about doubles the std.
    widest = 0.1 if noise == "learn" and theta == np.pi / 2 else 0.06
    assert abs(result.noise.layer_fidelity - 0.95) < 4 * result.noise.layer_fidelity_std < widest
    assert abs(result.noise.spam_fidelity - 0.93) < 4 * result.noise.spam_fidelity_std < 0.3


def test_engineered_angles_pay_at_a_dead_spot_and_can_be_turned_off():
    queries, log = {}, []
    for angles in ("engineered", "chebyshev"):
        log.clear()
        queries[angles] = run(1.3, 0, NOISY, log, noise=NOISY, max_layers=3, angles=angles).queries
        assert max(e.layers for round_ in log for e in round_) == 3
    assert all(np.all(e.angles == np.pi / 2) for round_ in log for e in round_)
    assert queries["chebyshev"] > 1.3 * queries["engineered"]


def test_max_rounds_is_planned_for():
    runs = {n: [run(1.0, seed, max_rounds=n) for seed in range(10)] for n in (1, 3, 40)}
    for n, results in runs.items():
        assert max(r.rounds for r in results) <= n and sum(r.converged for r in results) >= 8
    assert np.mean([r.queries for r in runs[1]]) > 1.5 * np.mean([r.queries for r in runs[40]])


@pytest.mark.parametrize("options", [{}, {"max_rounds": 2}, {"noise": "learn", "device": NOISY}])
def test_a_budget_is_spent(options):
    result = run(1.0, 0, precision=None, max_queries=3000, **options)
    assert 2900 <= result.queries <= 3000 and result.converged and not result.warnings
    assert result.half_width < 1.96 * np.sin(1.0) / np.sqrt(3000) / (1 if "noise" in options else 2)  # sampling's


def test_a_limit_that_ends_the_run_is_reported():
    result = run(1.0, 0, precision=1e-5, max_queries=500)
    assert not result.converged and result.queries <= 500 and 1e-3 < result.half_width < 0.1
    assert "max_queries=500" in result.warnings[0]


@pytest.mark.parametrize("noise", [elf.Noise(), NOISY, "decay", "learn"])
def test_counts_add_up_in_any_order(noise):
    e = elf.Experiment("af", [])
    whole = told((e, 100, 100), noise=noise).result()
    assert told((e, 10, 90), (e, 90, 10), noise=noise).result() == whole
    stepwise = told((e, 10, 90), noise=noise)
    stepwise.result()
    stepwise.tell(e, 90, 10)
    # Even counts at one depth cannot tell a value of 0 from a dead device. The std is then set by the far tail of the
    # SPAM prior, which the 144 noise points of "learn" cover coarsely, and they are laid along the way that was taken.
    # The next test holds "learn" to 5% on counts that do show the noise.
    assert stepwise.result().posterior.std == pytest.approx(whole.posterior.std, rel=0.25 if noise == "learn" else 0.05)
    records = list(made_up(2.0, NOISY))
    assert told(*records, noise=noise).result() == told(*records[::-1], noise=noise).result()


@pytest.mark.parametrize("noise", ["decay", "learn"])
@pytest.mark.parametrize("theta", [0.7, 2.0])
def test_a_stepwise_posterior_is_the_batched_one(noise, theta):
    records = list(made_up(theta, NOISY, scale=20))
    whole, stepwise = told(*records, noise=noise).result().posterior, told(noise=noise)
    for record in records:
        stepwise.tell(*record)
        stepwise.result()
    assert stepwise.result().posterior.std == pytest.approx(whole.std, rel=0.05)
    assert stepwise.result().posterior.mean == pytest.approx(whole.mean, abs=0.05 * whole.std)


def test_fewer_shots_than_asked():
    estimator, rng, shots = elf.Estimator(precision=5e-3, seed=0), np.random.default_rng(0), 0
    while experiments := estimator.ask():
        assert estimator.ask() == experiments
        for e in experiments:
            back = (e.shots + 1) // 2
            zeros = rng.binomial(back, elf.outcome_probability(1.0, 0, e.angles))
            estimator.tell(e, zeros, back - zeros)
            shots += back
    result = estimator.result()
    assert close(result, np.cos(1.0), 5e-3) and result.shots == shots
    assert len(result.history) == result.rounds and result.history[-1].queries == result.queries


def test_no_shots_at_all_ends_the_run():
    estimator = elf.Estimator(seed=0)
    for _ in range(10):
        for e in estimator.ask():
            estimator.tell(e, 0, 0)
    assert not estimator.ask() and "no shots came back" in estimator.result().warnings[0]


@pytest.mark.parametrize(
    "prior",
    [
        elf.Gaussian(1, 3e-3),
        elf.Uniform(0.995, 1.005),
        stats.norm(-1, 3e-3),
        elf.Samples(np.linspace(0.995, 1.005, 50)),
    ],
)
def test_a_prior_saves_the_first_rounds(prior):
    log = []
    assert close(run(1.0, 0, log=log, prior=prior), np.cos(1.0), 1e-3)
    assert max(e.layers for e in log[0]) > 30


def test_counts_too_deep_to_resolve_are_set_aside_and_named():
    result = told((elf.Experiment("af", elf.chebyshev_angles(10**6)), 5, 5)).result()
    assert result.half_width > 0.9 and any("left out" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"precision": 0},
        {"precision": -1},
        {"precision": np.nan},
        {"precision": None},
        {"precision": 1e-15},
        {"confidence": 95},
        {"scheme": "x"},
        {"noise": "guess"},
        {"max_rounds": 0},
        {"max_layers": 0, "scheme": "ab"},
        {"max_layers": 0, "noise": "learn"},
        {"max_queries": 2.5},
        {"angles": "best"},
        {"seed": -1},
    ],
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        elf.Estimator(**options)


def test_bad_counts_lose_nothing():
    estimator = told(*made_up(1.0, elf.Noise()))
    before = estimator.result()
    for counts in ((-1, 2), (1.5, 2), (2, np.nan)):
        with pytest.raises(ValueError):
            estimator.tell(elf.Experiment(), *counts)
    assert estimator.result() == before
