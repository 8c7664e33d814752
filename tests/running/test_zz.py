"""Runs that send ZZ gates, on a device whose angles are off."""

import json
import math

import pennylane as qml
import pytest

import elf_pl as elf
from benchmarks.suites.zz import IONQ, gain_run
from benchmarks.testbeds.family import expectation
from benchmarks.testbeds.simulator import GateNoise
from benchmarks.testbeds.studies import ising_steps
from benchmarks.testbeds.tariffs import BY_THE_JOB
from benchmarks.testbeds.zz_device import WAYS, ZZDevice
from elf_pl.files.text import FileError
from tests.helpers import close, covers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def precessing(steps=6):
    """The middle spin turns with each bond, so its X is as sensitive to their angles as a value can be."""
    return [qml.H(1), *[qml.IsingZZ(0.9, [0, 1]), qml.RX(0.1, 0), qml.IsingZZ(0.9, [1, 2]), qml.RX(0.1, 2)] * steps]


VALUE = expectation(precessing(), qml.X(1))


def device(error=4e-3, off=0.03, way=WAYS[0], drift=0.0):
    return ZZDevice(GateNoise("depolarising", error), off, way, drift)


def estimate(backend, precision=0.02, **options):
    options = {"method": "folded", "fractional": True, "price": BY_THE_JOB, "seed": 0, "shorten": False} | options
    return elf.estimate(precessing(), "X1", precision, backend=backend, **options)


def sends_zz(backend):
    return any(gate.name == "IsingZZ" for circuit in backend.sent[-40:] for gate in circuit.gates())


@pytest.mark.parametrize("method", ["folded", "elf"])
@pytest.mark.parametrize("way", WAYS)
def test_wrong_angles_are_found_and_corrected(method, way):
    result = estimate(backend := device(way=way), method=method)
    assert close(result, VALUE, 0.02) and 0 < result.errors["angles"] < 0.01 and "ZZ gates" in str(result)
    assert {own.qubits for own in result.angles} == {(0, 1), (1, 2)}
    assert all(abs(own.error - own.angle * backend.share_off(own.qubits)) < 4 * own.std < 0.02 for own in result.angles)
    assert (result.rounds, result.circuits) == (backend.rounds, len(backend.sent))
    shots, gates = (
        sum(own.shots * count(own) for own in backend.sent) for count in (lambda _: 1, lambda c: c.two_qubit_gates)
    )
    assert result.price == pytest.approx(BY_THE_JOB.of(rounds=backend.rounds, shots=shots, gates=gates))


def test_without_the_calibration_the_value_is_another_circuits():
    backend = device()
    backend.noiseless = True  # its word that the angles are exact
    result = estimate(backend, noise="learn", symmetrize_readout=True)
    assert not result.angles and abs(result.value - VALUE) > 5 * result.half_width


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_drift_is_in_the_interval(way):
    steady, drifting = estimate(device(way=way)), estimate(device(way=way, drift=0.01))
    assert covers(drifting, VALUE) and drifting.errors["angles"] > 3 * steady.errors["angles"]
    assert not drifting.converged and "fractional=False" in " ".join(drifting.warnings)
    assert elf.covariance([drifting])[0, 0] == pytest.approx(drifting.std**2)


def test_the_gate_is_sent_only_where_it_pays():
    deep, shallow, off = device(0.02), device(1e-4), device(0.02)
    for own in (deep, shallow, off):
        own.coupling = elf.Coupling(dict.fromkeys([(0, 1), (1, 2)], own.noise.error), dict.fromkeys(range(3), 0.02))
    prep, options = ising_steps(3, 6), {"method": "folded", "price": BY_THE_JOB, "seed": 0, "shorten": False}
    with_zz = elf.estimate(prep, "Z1", 0.05, backend=deep, **options)
    plain = elf.estimate(prep, "Z1", 0.05, backend=off, fractional=False, **options)
    elf.estimate(prep, "Z1", 0.1, backend=shallow, **options)
    assert [sends_zz(own) for own in (deep, shallow, off)] == [True, False, False]
    assert close(with_zz, expectation(prep, qml.Z(1)), 0.05) and with_zz.price < plain.price
    assert with_zz.provenance.sent.two_qubit_gates < 0.6 * plain.provenance.sent.two_qubit_gates


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"backend": "default.qubit"}, "has no ZZ gate"), ({"max_rounds": 1}, "max_rounds must be above 1")],
)
def test_fractional_is_refused_where_it_cannot_take_effect(options, cause):
    with pytest.raises(ValueError, match=cause):
        elf.estimate(precessing(), "X1", **{"backend": device(), "fractional": True} | options)


@pytest.mark.parametrize("limit", [3, 12, 40])
def test_limits_hold(limit):
    result = estimate(backend := device(drift=0.006), None, max_price=limit, max_rounds=3)
    assert result.price <= limit and backend.rounds <= 3 and covers(result, VALUE)


def test_a_run_resumes_and_is_analysed_and_saved(tmp_path):
    class Failing(ZZDevice):
        def _counts(self, island):
            if self.rounds == 2 and island is self.sent[-12]:
                raise elf.BackendError("down")
            return super()._counts(island)

    Failing.__name__, path = "ZZDevice", tmp_path / "run"
    unbroken = estimate(device())
    with pytest.raises(elf.BackendError):
        estimate(Failing(GateNoise("depolarising", 4e-3), 0.03), journal=path)
    resumed = estimate(device(), journal=path)
    for own in (resumed, elf.analyze(path, confidence=0.95)):
        assert (own.interval, own.angles) == (pytest.approx(unbroken.interval), unbroken.angles)
    assert [own.gates() for own in resumed.provenance.circuits()] == [
        own.gates() for own in unbroken.provenance.circuits()
    ]
    elf.save(resumed, tmp_path / "result.json")
    assert elf.load(tmp_path / "result.json").angles == unbroken.angles
    assert close(estimate(plain := device(), 0.01, journal=path, fractional=False), VALUE, 0.01) and not sends_zz(plain)


def test_a_journal_whose_angles_are_lost_is_refused(tmp_path):
    estimate(device(), journal=(path := tmp_path / "run"))
    lines = [
        {name: own for name, own in json.loads(line).items() if name != "angles"}
        for line in path.read_text().splitlines()
    ]
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    with pytest.raises(FileError, match="does not match the angles"):
        elf.analyze(path)


def test_the_forecast_counts_the_gates_that_are_sent():
    options = {
        "prep": precessing(),
        "observable": "X1",
        "method": "folded",
        "price": BY_THE_JOB,
        "backend": device(5e-3),
    }
    with_zz, plain = (elf.plan(0.02, fractional=own, shorten=False, **options) for own in (True, False))
    assert with_zz.fractional and not plain.fractional and with_zz.cone_gates < 0.6 * plain.cone_gates
    assert 0.5 < with_zz.price / estimate(device(5e-3)).price < 2 and math.isfinite(with_zz.floor)


def test_a_first_twin_that_shows_little_loss_does_not_keep_the_gain_from_being_measured():
    """Here it leaves a slight doubt whether its gates ran. Shots on the value alone would stop at +-0.047."""
    result = gain_run("QAOA", 0.5, {"precision": 0.03, "price": IONQ}, fractional=True, seed=800_000)
    assert result.converged and result.errors["gain"] < 0.015
