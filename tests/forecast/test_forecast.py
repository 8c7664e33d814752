import warnings

import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from benchmarks.suites.forecast import calibrated, plain_sampling
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from elf_pl.cli import main
from tests.helpers import Recording, h2, run

NOISY = elf.Noise(0.95, 0.9)


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "price"), [(elf.Noise(), None), (NOISY, elf.Price(circuit=0.3, shot=0.00145))])
def test_a_small_prep_is_simulated_for_a_close_forecast(noise, price):
    (prep, hamiltonian), options = h2(), {"backend": elf.Emulator(noise), "price": price}
    forecast = elf.plan(5e-3, prep=prep, observable=hamiltonian, **options)
    # Under the tariff, one run in seven overshoots its precision and pays over twice the usual. So take the median.
    results = [elf.estimate(prep, hamiltonian, 5e-3, seed=seed, **options) for seed in range(9)]
    bill, circuits = np.median([(result.price, result.circuits) for result in results], axis=0)
    assert 0.5 < forecast.price / bill < 2 and 0.5 < forecast.circuits / circuits < 2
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


def deep_prep(rounds):
    angles = np.random.default_rng(0).uniform(0.1, 0.6, (rounds, 4, 3))
    return qml.StronglyEntanglingLayers(angles, range(4), ranges=[1] * rounds)


def paid(error, price=None):
    backend = calibrated(GateNoise("depolarising", error), 4)
    backend.local, backend.price = False, price
    return backend


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "elf"])
def test_a_precision_out_of_reach_is_the_first_thing_said(method):
    forecast = elf.plan(0.01, prep=deep_prep(8), observable="Z3", backend=paid(0.04), method=method)
    first, second = str(forecast).split("\n")[:2]
    assert not forecast.reachable and "0.01 is OUT OF REACH" in first and second.startswith("floor")
    assert forecast.half_width > 0.01 and forecast.floor > 0.01 and forecast.layer_error > 1
    assert forecast.cone_wires == 4 and 20 < forecast.cone_gates <= 32
    assert forecast.sampling_queries > 0.5 * (1.96 / 0.01) ** 2 and "shot noise of +- 0.01" in str(forecast)


def test_a_precision_within_reach_and_one_that_a_limit_rules_out():
    options = {"prep": deep_prep(1), "observable": "Z3", "backend": paid(1e-3, elf.Price(job=2, shot=3e-4, unit="s"))}
    forecast = elf.plan(0.005, **options)
    assert forecast.reachable and forecast.floor < forecast.half_width == 0.005 and " s, for " in str(forecast)
    assert "a limit" in str(elf.plan(0.005, max_queries=300, **options))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["depolarising", "relaxing"])
@pytest.mark.parametrize("observable", ["Z3", "X0 Z1 + 0.5 Z2"])
def test_plain_samplings_bias_is_within_what_is_said(kind, observable):
    backend = calibrated(GateNoise(kind, 0.005, readout=(0.0, 0.06)), 4)
    for prep in (deep_prep(2), [qml.RY(1.57, wire) for wire in range(4)], [qml.X(wire) for wire in range(4)]):
        truth = elf.estimate(prep, observable, 1e-4, seed=0).value
        forecast = elf.plan(0.05, prep=prep, observable=observable, backend=backend)
        assert abs(plain_sampling(backend, prep, observable) - truth) < forecast.sampling_bias + 3e-3  # its shot noise
        assert forecast.sampling_gate_bias < forecast.sampling_bias


@pytest.mark.parametrize(
    ("error", "precision", "options", "warning"),
    [
        (0.04, 0.01, {}, "out of reach: by its calibration.* if it ends there.* if the floor proves lower"),
        (0.04, 0.01, {"method": "elf"}, "out of reach: by its calibration"),
        (1e-3, 0.01, {"max_queries": 500}, r"out of reach: the limits allow.* should cost about [\d,.]+ queries\. elf"),
        (1e-3, 0.1, {"price": elf.Price(job=2, shot=3e-4, unit="s")}, r"plain sampling would be cheaper.* s, against"),
    ],
)
def test_a_paid_run_warns_before_it_spends(error, precision, options, warning):
    backend = paid(error)
    with warnings.catch_warnings(), pytest.raises(UserWarning, match=warning):
        warnings.simplefilter("error", UserWarning)
        elf.estimate(deep_prep(8), "Z3", precision, backend=backend, **options)
    assert backend.rounds == 0


def test_a_paid_run_within_reach_is_not_warned_of():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert elf.estimate(deep_prep(1), "Z3", 0.003, backend=paid(1e-3), seed=0).converged


def test_the_command_exits_3_when_the_precision_is_out_of_reach(capsys):
    assert main(["plan", "--precision=1e-3", "--price=job=2,shot=1e-3,unit=s"]) == 0
    assert " s, for " in capsys.readouterr().out
    assert main(["plan", "--precision=1e-3", "--max-queries=100"]) == 3


def test_a_prep_with_no_two_qubit_gate_on_a_device_that_is_twirled():
    backend = NoisySimulator(GateNoise("coherent", 0.01))
    backend.coupling = elf.Coupling({(0, 1): 0.01}, {0: 0.01, 1: 0.01})
    assert elf.plan(0.01, prep=qml.RY(1.0, 0), observable="Z0", backend=backend, method="elf").reachable
