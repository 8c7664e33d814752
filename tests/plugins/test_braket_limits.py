"""Braket's quotas, and the ways in which a task is paid for without plain success."""

import json
from datetime import UTC, datetime, timedelta

import boto3
import numpy as np
import pennylane as qml
import pytest
from braket.aws import AwsDevice, AwsSession
from braket.circuits import Noise
from braket.circuits.noise_model import MeasureCriteria, NoiseModel
from braket.devices import LocalSimulator
from elf_pl_braket import BraketBackend

import elf_pl as elf
from tests.helpers import close, ising_steps, pair, placed_circuit
from tests.plugins import braket_server
from tests.plugins.loopback import outage
from tests.plugins.test_braket import PROCESSORS, QUICK, pytestmark  # noqa: F401


def run(backend, precision=0.05, **options):
    return elf.estimate(pair(), "Z1", precision, backend=backend, **QUICK | options)


def test_a_device_collects_with_its_own_session(braket, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "someone-else")
    session = AwsSession(boto3.Session("stand-in", braket_server.SECRET, region_name="eu-north-1"))
    assert close(run(AwsDevice(PROCESSORS["Garnet"], session)), np.cos(1), 0.05)
    assert any(len(task["sources"]) > 1 for task in braket.tasks)


def test_a_lost_answer_whose_retry_is_refused_is_found(braket, monkeypatch):
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "2")
    backend = braket.backend()
    braket.after, braket.before = outage(500, "POST", "quantum-task"), outage(402, "POST", "quantum-task", skip=1)
    result = run(backend, 1e-3, max_price=4)
    assert 2 < result.price == pytest.approx(braket.meter()) and braket.meter() <= 4
    assert all(task["clientToken"] == task["tags"]["elf-pl"] for task in braket.tasks)


def test_a_lost_task_that_is_not_yet_listed_is_not_bought_again(braket, tmp_path):
    braket.after, braket.lists = outage(500, "POST", "quantum-task"), False
    result = run(braket.backend(), journal=tmp_path / "run")
    assert len(braket.tasks) == result.rounds and result.price == pytest.approx(braket.meter())
    assert elf.analyze(tmp_path / "run").price == result.price


@pytest.mark.parametrize("ending", ["FAILED", "CANCELLED"])
def test_the_programs_that_ran_of_a_set_are_kept_and_paid_for(braket, ending):
    braket.failures, braket.ending = {0: [0]}, ending
    result = run("braket:Garnet")
    assert braket.tasks[0]["status"] == ending and len(braket.tasks) == result.rounds
    assert result.shots == sum(task["numSuccessfulShots"] for task in braket.tasks)
    assert result.price == pytest.approx(braket.meter())


def test_a_lone_program_that_fails_leaves_no_file(braket):
    braket.most_programs, braket.failures = 0, {0: [0]}
    with pytest.raises(elf.JobError, match="ended as FAILED"):
        run("braket:Garnet")


def test_angles_stay_within_aqts_bounds(braket):
    """The stand-in refuses any that do not. A turn by exactly pi is the nearest to one."""
    backend = braket.backend(PROCESSORS["Ibex-Q1"])
    assert elf.estimate(pair(), "Z1", 0.1, backend=backend, max_rounds=1, seed=0).shots
    result = elf.estimate([qml.X(0), qml.CNOT([0, 1])], "Z1", 0.1, backend=backend, shorten=False, **QUICK)
    assert result.shots and any("prx(3.1415926535," in source for task in braket.tasks for source in task["sources"])


def test_ionqs_limit_on_gates_is_planned_for(braket):
    backend = braket.backend("Forte-1")
    options = {"max_layers": None, "max_rounds": 1, "shorten": False, "max_price": np.inf}
    elf.estimate(ising_steps(3, 6), "Z1", 0.01, backend=backend, **QUICK | options)
    most = max(len(braket_server.parsed(source)[0]) for task in braket.tasks for source in task["sources"])
    assert braket_server.IONQ_GATES / 2 < most <= braket_server.IONQ_GATES
    tasks = len(braket.tasks)
    with pytest.raises(ValueError, match=r"too deep .* 3\d\d two-qubit gates"):
        elf.estimate(ising_steps(3, 40), "Z1", 0.1, backend=backend, shorten=False)
    assert len(braket.tasks) == tasks
    reserved = BraketBackend(backend.device, reservation_arn="arn:aws:braket:us-east-1:0:reservation/0")
    assert reserved.max_two_qubit_gates > 2 * backend.max_two_qubit_gates and reserved.min_job_shots == 1


@pytest.mark.parametrize("limit", [9.0, 20.0, 400.0])
def test_the_least_shots_are_those_of_a_whole_set(braket, limit):
    result = elf.estimate(pair(), "Z1", 0.1, backend="braket:Forte-1", max_price=limit, seed=0)
    assert result.price == pytest.approx(braket.meter()) and braket.meter() <= limit
    assert all(task["shots"] / len(task["sources"]) < 100 for task in braket.tasks)


@pytest.mark.parametrize("name", ["Cepheus-1-108Q", "Ibex-Q1", "Garnet"])
def test_a_gate_is_two_pulses_and_a_virtual_rz_has_no_error(braket, name):
    of_a_pulse = 1.5 * (3e-4 if name == "Ibex-Q1" else 5e-4)
    assert braket.backend(PROCESSORS[name]).coupling.one_qubit_errors[1] == pytest.approx(2 * of_a_pulse)


def window(first_hour, last_hour):
    """Return a daily window, in hours from now."""
    start, end = (f"{datetime.now(UTC) + timedelta(hours=hours):%H:%M}" for hours in (first_hour, last_hour))
    return {"executionDay": "Everyday", "windowStartHour": start, "windowEndHour": end}


def test_a_closed_device_is_warned_of_before_the_wait(braket):
    braket.windows = [window(-1, 1)]
    assert not braket.backend().notes
    braket.windows = [window(2, 3)]
    with pytest.warns(UserWarning, match=r"Garnet is outside its execution windows \(Everyday \d\d:\d\d to"):
        run("braket:Garnet", max_rounds=1)
    braket.queue = 2
    with pytest.warns(UserWarning, match="Garnet is outside") as caught:
        list(braket.backend().run([placed_circuit(braket.backend())]))
    assert len(caught) == 1


@pytest.mark.parametrize("saved", [json.dumps, lambda text: json.dumps({"deviceCapabilities": text})])
def test_properties_that_are_encoded_twice(tmp_path, saved):
    (tmp_path / "once.json").write_text(braket_server.capabilities("Garnet"))
    (tmp_path / "twice.json").write_text(saved(braket_server.capabilities("Garnet")))
    once, twice = (elf.get_backend(f"braket:emulator/{tmp_path}/{name}.json") for name in ("once", "twice"))
    assert once.coupling == twice.coupling and once.price == twice.price


def test_a_seed_fixes_the_local_simulator():
    first, again, other = (run(LocalSimulator(), seed=seed) for seed in (1, 1, 2))
    assert first == again != other and close(first, np.cos(1), 0.05)


def test_the_local_simulator_keeps_its_readout_error():
    model = NoiseModel().add_noise(Noise.BitFlip(0.25), MeasureCriteria())
    backend = elf.get_backend(LocalSimulator("braket_dm", noise_model=model))
    options = {"max_layers": 0, "noise": elf.Noise(), "symmetrize_readout": False, "twirl": False, "seed": 0}
    assert close(elf.estimate(qml.RY(1.0, 0), "Z0", 0.01, backend=backend, **options), np.cos(1) / 2, 0.01)


@pytest.mark.parametrize("seconds", [1, 40])
def test_a_managed_simulator_is_priced_as_it_is_billed(braket, seconds):
    braket.seconds = seconds
    result = elf.estimate(pair(), "Z1", 0.02, backend=braket.backend("sv1"), seed=0)
    assert result.converged and result.unit == "USD" and result.price == pytest.approx(braket.meter())


def test_a_slow_managed_simulator_stops_at_the_default_limit(braket):
    braket.seconds = 3000  # 3.75 USD a task, where the tariff starts at a thousandth of that
    result = elf.estimate(pair(), "Z1", 1e-5, backend=braket.backend("sv1"), seed=0)
    assert not result.converged and "max_price" in str(result.warnings)
    assert result.price == pytest.approx(braket.meter()) and 0 < braket.meter() <= 25
