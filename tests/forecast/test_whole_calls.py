"""Forecasts of a batch and of a front end's call, and the warning before one."""

import inspect
import math
import warnings

import cirq
import numpy as np
import pennylane as qml
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

import elf_pl as elf
from benchmarks.suites.forecast import calibrated
from benchmarks.testbeds.simulator import GateNoise
from tests.helpers import Recording, ising_steps, pair

pytestmark = pytest.mark.slow

SECONDS = elf.Price(job=2, shot=3e-4, unit="s")
SWEEP = [(pair(0.4 + 0.3 * step), "Z1") for step in range(8)]


def paid(error=2e-3):
    backend = calibrated(GateNoise("depolarising", error), 4)
    backend.local, backend.price = False, SECONDS
    return backend


@pytest.mark.filterwarnings("ignore:.*closer forecast")
def test_a_batch_is_forecast_whole():
    backend = paid()
    forecast = elf.plan_batch(SWEEP, 0.02, backend=backend)
    assert backend.rounds == 0 and forecast.reachable and "for all 8 values" in str(forecast)
    results = elf.estimate_batch(SWEEP, 0.02, backend=backend, seed=0)
    bill = sum(result.price for result in results)
    assert bill / 2 < forecast.price < 2 * bill
    assert forecast.price == pytest.approx(sum(own.price for own in forecast.values)) and len(forecast.values) == 8
    assert 8 * elf.plan(0.02, prep=SWEEP[3][0], observable="Z1", backend=backend).price > 3 * bill
    alone = [elf.plan_batch([problem], 0.02, backend=backend).sampling_price for problem in SWEEP]
    assert forecast.sampling_price == pytest.approx(sum(alone) - 7 * 2, rel=0.01)  # one job's fee, not 8
    assert forecast.sampling_price < sum(alone) - 13.9


def test_the_values_that_are_out_of_reach_are_named():
    problems = [(ising_steps(4, steps), "Z1") for steps in (1, 30, 1, 40)]
    forecast = elf.plan_batch(problems, 0.01, backend=paid(0.01))
    assert [own.reachable for own in forecast.values] == [True, False, True, False] and not forecast.reachable
    assert "OUT OF REACH for 2 of 4 values, at the indices 1, 3" in str(forecast)
    backend = paid(0.01)
    with warnings.catch_warnings(), pytest.raises(UserWarning, match=r"2 of the 4 values, at the indices 1, 3.*whole"):
        warnings.simplefilter("error", UserWarning)
        elf.estimate_batch(problems, 0.01, backend=backend)
    assert backend.rounds == 0


def test_the_warning_gives_the_price_of_the_whole_call():
    problems = [(ising_steps(4, steps), "Z1") for steps in range(1, 7)]
    with pytest.warns(UserWarning, match="plain sampling would be cheaper") as caught:
        results = elf.estimate_batch(problems, 0.02, backend=paid(0.01), max_price=math.inf, seed=0)
    said = float(str(caught[0].message).partition("against about ")[2].split()[0])
    assert 1 / 3 < said / sum(result.price for result in results) < 3


def test_an_empty_batch_and_bad_ones():
    assert elf.plan_batch([], 0.1).price == 0 and elf.plan_batch([], 0.1).values == ()
    with pytest.raises(TypeError, match=r"problems\[0\]"):
        elf.plan_batch([pair() * 2], 0.1)
    with pytest.raises(ValueError, match="one for each"):
        elf.plan_batch(SWEEP, [0.1, 0.2])


def test_plan_takes_every_option_of_estimate():
    assert inspect.signature(elf.estimate).parameters.keys() <= inspect.signature(elf.plan).parameters.keys()
    options = {"prep": pair(), "observable": "Z1", "backend": paid(), "method": "elf", "noise": "decay"}
    plain = elf.plan(0.01, symmetrize_readout=False, **options)
    assert plain.circuits < elf.plan(0.01, **options).circuits < elf.plan(0.01, twirl=True, **options).circuits
    assert elf.plan(0.01, seed=1) != elf.plan(0.01, seed=2) == elf.plan(0.01, seed=2, progress=True)
    with pytest.raises(TypeError, match="executor"):
        elf.plan(0.01, executor=3)


@pytest.mark.filterwarnings("ignore:.*closer forecast")
def test_a_run_that_has_begun_is_forecast_from_its_journal(tmp_path):
    path, options = tmp_path / "run.journal", {"backend": paid(), "method": "elf"}
    first = elf.estimate(pair(), "Z1", 0.01, journal=path, seed=0, **options)
    stored = path.read_bytes()
    assert elf.plan(0.01, prep=pair(), observable="Z1", journal=path, **options).price == pytest.approx(first.price)
    finer = elf.plan(3e-4, prep=pair(), observable="Z1", journal=path, **options)
    assert path.read_bytes() == stored
    assert 1 / 3 < finer.price / elf.estimate(pair(), "Z1", 3e-4, journal=path, **options).price < 3
    with pytest.raises(ValueError, match="another problem"):
        elf.plan(0.01, prep=pair(0.3), observable="Z1", journal=path, **options)


def circuit_of(angle):
    qml.RY(angle, 0)
    qml.CNOT([0, 1])
    return qml.expval(qml.Z(1))


def test_a_qnode_brings_its_own_observable():
    qnode = qml.QNode(circuit_of, qml.device("default.qubit"))
    expected = elf.plan(0.01, prep=[qml.RY(1.0, 0), qml.CNOT([0, 1])], observable="Z1")
    assert (
        elf.plan(0.01, prep=qnode, parameters=1.0) == expected == elf.plan(0.01, prep=qnode, parameters={"angle": 1.0})
    )
    several = qml.QNode(lambda: (circuit_of(1.0), qml.expval(qml.X(0))), qml.device("default.qubit"))
    assert len(elf.plan(0.01, prep=several).values) == 2


def test_marked_states():
    forecast = elf.plan(2e-3, prep=pair(), marked=["01", "11"])
    bills = [elf.estimate_probability(pair(), ["01", "11"], precision=2e-3, seed=seed).price for seed in range(5)]
    assert forecast.price == pytest.approx(np.mean(bills), rel=0.4)
    with pytest.raises(ValueError, match="in place of an observable"):
        elf.plan(0.01, prep=pair(), observable="Z1", marked="11")


def test_a_forecast_that_rests_on_angles_of_zero_says_so():
    def prep(angle):
        return [qml.BasisState(np.array([1, 1, 0, 0]), range(4)), qml.DoubleExcitation(angle, range(4))]

    with pytest.warns(UserWarning, match="1 angle of exactly 0"):
        assert "exactly 0" in str(elf.plan(0.05, prep=prep(0.0), observable="Z0"))
    assert not elf.plan(0.05, prep=[*prep(0.01), qml.Rot(0.0, 0.3, 0.0, 0)], observable="Z0").warnings


def test_the_device_forecasts_a_gradient_and_is_left_as_it_was(tmp_path):
    def gradient_on(device):
        return qml.grad(qml.QNode(circuit_of, device))

    backend, angle = Recording(), qml.numpy.array(1.0)
    device = qml.device("elf.qubit", backend=backend, precision=2e-3, seed=0, journal=tmp_path / "series.journal")
    with qml.Tracker(device) as tracker:
        forecast = device.plan(gradient_on(device), angle)
    assert not backend.batches and not tracker.totals and not device.total_price and not device.last_results
    assert not (tmp_path / "series.journal").exists() and len(forecast.values) == 3
    untouched = qml.device("elf.qubit", backend=Recording(), precision=2e-3, seed=0)
    assert gradient_on(device)(angle) == gradient_on(untouched)(angle)
    assert forecast.price == pytest.approx(device.total_price, rel=0.5)


def test_the_estimator_and_the_sampler_forecast_their_own_arguments():
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("t"), 0)
    estimator, pubs = elf.QiskitEstimator(seed=0), [(circuit, "Z", [[0.5], [1.0], [2.0]])]
    forecast = estimator.plan(pubs, precision=1e-3)
    assert forecast.price == pytest.approx(estimator.run(pubs, precision=1e-3).result().metadata["price"], rel=0.5)
    qubit, sampler = cirq.LineQubit(0), elf.CirqSampler(seed=0)
    arguments = cirq.Circuit(cirq.ry(1.0).on(qubit)), [cirq.Z(qubit), cirq.X(qubit)]
    forecast = sampler.plan(*arguments, num_samples=10**6)
    sampler.sample_expectation_values(*arguments, num_samples=10**6)
    assert len(forecast.values) == 2 and forecast.price == pytest.approx(sampler.total_price, rel=0.5)
    with pytest.raises(ValueError, match="asked nothing"):
        sampler.plan(lambda: None)
