import dataclasses
import logging
import math
import threading

import cirq
import cirq_ionq
import elf_pl_ionq
import numpy as np
import pennylane as qml
import pytest
from elf_pl_ionq import IonQBackend
from elf_pl_ionq.tariff import RateCard

import elf_pl as elf
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.shortening import Effort
from tests.helpers import close, entangled, pair, placed_circuit
from tests.plugins.ionq_server import KEY, SmallJobs, circuits_of
from tests.plugins.loopback import outage


def on_ionq(backend="ionq:qpu.forte-1", **options):
    return elf.estimate(pair(), "Z1", 0.01, backend=backend, seed=0, **{"max_price": math.inf} | options)


def impatient(target="simulator"):
    return IonQBackend(target, cirq_ionq.Service(max_retry_seconds=0))


@pytest.mark.parametrize("target", ["qpu.forte-1", "qpu.aria-1"])
def test_native_gates_give_the_circuits_outcomes(ionq, target):
    backend = IonQBackend(target)
    circuit = placed_circuit(backend)
    chances = [
        (np.abs(program[:-1].final_state_vector(dtype=complex)) ** 2).reshape(2, 2, 2)
        for program in (backend.native(circuit), circuit.to_cirq())
    ]
    others = tuple(place for place, wire in enumerate(circuit.wires) if wire not in circuit.measured)
    assert np.allclose(chances[0].sum(others), chances[1].sum(others), atol=1e-8)
    kinds = {type(op.gate) for op in backend.native(circuit).all_operations()}
    assert kinds == {
        cirq_ionq.GPI2Gate,
        cirq_ionq.ZZGate if "forte" in target else cirq_ionq.MSGate,
        cirq.MeasurementGate,
    }


def test_a_round_is_one_job_and_lost_shots_are_not_counted(ionq, tmp_path, caplog):
    ionq.lost = 0.2
    with caplog.at_level(logging.DEBUG):
        result = on_ionq(journal=tmp_path / "run")
    assert close(result, np.cos(1.0), 0.01) and len(ionq.jobs) == result.rounds < result.circuits
    assert result.shots == ionq.shots < sum(int(job["shots"]) * len(circuits_of(job)) for job in ionq.jobs)
    assert all(job["settings"]["error_mitigation"] == {"debiasing": False} for job in ionq.jobs)
    assert KEY not in (tmp_path / "run").read_text() + caplog.text + str(result)


@pytest.mark.slow
def test_folds_reach_the_service_whole(ionq):
    """The prep has one CNOT, and the stand-in takes only native gates, which IonQ does not compile."""
    result = on_ionq(method="folded", max_rounds=2)
    entanglers = {sum(op["gate"] == "zz" for op in gates) for job in ionq.jobs for gates in circuits_of(job)}
    assert max(entanglers) >= 6 and result.method == "folded" and result.shots == ionq.shots


@pytest.mark.slow
@pytest.mark.parametrize(
    ("when", "fault"),
    [
        ("before", (504, "GET", "jobs/0")),
        ("before", (503, "GET", "jobs/0", 3)),  # between the job's creation and the first look at it
        ("before", (503, "GET", "artifacts")),
        ("before", (503, "POST")),
        ("after", (503, "POST")),
        ("after", (504, "POST")),
    ],
)
def test_outages_cost_no_second_job(ionq, when, fault):
    setattr(ionq, when, outage(*fault))
    troubled, jobs = on_ionq(impatient()), len(ionq.jobs)
    assert troubled == on_ionq(impatient()) and len(ionq.jobs) == 2 * jobs == 2 * troubled.rounds


@pytest.mark.slow
def test_a_queue_of_many_hours_is_waited_out(ionq, monkeypatch):
    waits = []
    monkeypatch.setattr(elf_pl_ionq.time, "sleep", waits.append)
    ionq.queue = 1900  # polls
    assert on_ionq(max_rounds=1).shots == ionq.shots and sum(waits) > 5 * 3600


@pytest.mark.slow
def test_a_failed_job_loses_no_other(ionq, tmp_path):
    ionq.failures = {0: f"too many gates for {KEY}"}
    with pytest.raises(elf.BackendError, match=r"too many gates for \*\*\*"):
        on_ionq(SmallJobs("qpu.forte-1"), journal=tmp_path / "run", max_rounds=1)
    jobs = len(ionq.jobs)
    assert jobs > 1 and elf.analyze(tmp_path / "run").shots == ionq.shots > 0
    assert (
        on_ionq(SmallJobs("qpu.forte-1"), journal=tmp_path / "run", max_rounds=1).shots == ionq.shots
        and len(ionq.jobs) == jobs + 1
    )


@pytest.mark.slow
@pytest.mark.parametrize("journalled", [False, True])
def test_ctrl_c_keeps_what_has_finished(ionq, tmp_path, monkeypatch, journalled):
    def interrupt(_):
        ionq.jobs[1]["status"] = "completed"
        raise KeyboardInterrupt

    options, ionq.queue = {"journal": tmp_path / "run" if journalled else None, "max_rounds": 1}, 5
    options["backend"] = SmallJobs("qpu.forte-1")
    with monkeypatch.context() as patch, pytest.raises(elf.Interrupted) as caught:
        patch.setattr(elf_pl_ionq.time, "sleep", interrupt)
        on_ionq(**options)
    assert caught.value.result.shots == ionq.shots > 0
    assert ionq.jobs[0]["status"] == ("submitted" if journalled else "canceled")
    if journalled:
        jobs, ionq.queue = len(ionq.jobs), 0
        assert on_ionq(**options).shots == ionq.shots and len(ionq.jobs) == jobs


def test_ionqs_own_sampler_goes_through_the_plugin(ionq):
    assert close(on_ionq(cirq_ionq.Service().sampler(target="simulator")), np.cos(1.0), 0.01)


def test_credentials(ionq, monkeypatch):
    monkeypatch.setenv("CIRQ_IONQ_API_KEY", "wrong")
    with pytest.raises(elf.BackendError, match="Not authorized"):
        on_ionq()
    assert len(ionq.calls) == 1
    monkeypatch.delenv("CIRQ_IONQ_API_KEY")
    monkeypatch.delenv("IONQ_API_KEY", raising=False)
    with pytest.raises(ValueError, match="IONQ_API_KEY"):
        on_ionq()


def test_a_service_with_no_artifacts_is_read_at_the_old_routes(ionq):
    ionq.artifacts = False
    assert close(on_ionq(), np.cos(1.0), 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("when", "searches"), [("before", 2), ("after", 1)])
def test_the_search_for_a_lost_job_turns_every_page_and_ends(ionq, when, searches):
    ionq.others = [{"id": "x", "name": None, "submitted_at": "2100-01-01T00:00:00Z"}] * 250
    setattr(ionq, when, outage(503, "POST"))
    backend, ionq.calls[:] = IonQBackend("qpu.forte-1"), []
    result = on_ionq(backend, max_rounds=1)
    assert len(ionq.jobs) == 1 and ionq.calls.count(("GET", "/v0.4/jobs")) == 3 * searches
    assert result.price == pytest.approx(ionq.meter())


@pytest.mark.slow
def test_a_request_that_hangs_is_given_up(ionq, monkeypatch):
    monkeypatch.setattr(elf_pl_ionq.api, "TIMEOUT", 0.3)
    released, hangs = threading.Event(), outage(200, "POST")
    ionq.after = lambda method, path: hangs(method, path) and released.wait(60) and None
    result = on_ionq(max_rounds=1)
    released.set()
    assert ("GET", "/v0.4/jobs") in ionq.calls and len(ionq.jobs) == result.rounds


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["usd", "credits"])
def test_the_cost_that_the_service_reports(ionq, unit):
    ionq.surcharge, ionq.unit = 14.0, unit
    result = on_ionq(max_rounds=1)
    (job,) = ionq.jobs
    gates = int(job["shots"]) * sum(op["gate"] != "gpi2" for circuit in circuits_of(job) for op in circuit)
    amounts = {"circuits": result.circuits, "shots": result.shots, "gates": gates, "queries": result.queries}
    by_the_tariff = RateCard().price(by_circuit=True).of(**amounts)  # a bill in credits cannot be read
    assert result.price == pytest.approx(ionq.meter() if unit == "usd" else by_the_tariff)


def test_a_bill_past_the_limit_is_pointed_out(ionq):
    ionq.surcharge = 100.0
    with pytest.warns(UserWarning, match="USD, which is past max_price=60"):
        assert on_ionq(max_price=60).price == pytest.approx(ionq.meter()) and len(ionq.jobs) == 1


def test_a_job_holds_no_more_circuits_than_the_service_takes(ionq):
    backend = IonQBackend("qpu.forte-1")
    circuit = elf.Circuit(Problem(pair(), "Z1").unit([0]), 0, (), 1, 0)
    assert list(map(len, backend.jobs([circuit] * 5001))) == [5000, 1]


@pytest.mark.parametrize("circuits", [1, 3])
def test_a_service_that_has_dropped_the_legacy_format(ionq, circuits):
    ionq.by_register = True
    blueprint = Problem([qml.X(0), qml.Identity(1), qml.X(2), qml.X(3)], "Z0 + Z1 + Z2 + Z3", effort=Effort.CONE)
    circuit = elf.Circuit(blueprint.group(range(4)), 0, (), 7, 0)
    counts = elf.get_backend("ionq:qpu.forte-1").run([dataclasses.replace(circuit) for _ in range(circuits)])
    assert [own for _, own in counts] == [{"1011": 7}] * circuits


def test_rounded_frequencies_add_no_shots(ionq):
    circuit = placed_circuit(backend := elf.get_backend("ionq:qpu.forte-1"), shots=3)
    assert sum(backend._counts({0: 0.5, 7: 0.5}, circuit).values()) == 3


def test_the_tariff_is_the_accounts_own_or_the_dearest_known(ionq):
    ionq.minimum = 40.0
    assert IonQBackend("qpu.forte-1").price.circuit == 40
    ionq.estimates = False
    assert IonQBackend("qpu.forte-1").price.circuit == 26


def test_a_three_wire_word_with_all_defaults_is_refused(ionq):
    with pytest.raises(ValueError, match="past the default limit of 25 USD"):
        elf.estimate(entangled, "Z1 Z2", backend="ionq:qpu.forte-1")
    assert not ionq.jobs


@pytest.mark.slow
@pytest.mark.parametrize("by_circuit", [True, False])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_limit_holds_however_the_minimum_is_charged(ionq, by_circuit):
    ionq.by_circuit = by_circuit
    result = on_ionq(max_price=200)
    assert result.price == pytest.approx(ionq.meter()) and ionq.meter() <= 200
    assert len(circuits_of(ionq.jobs[0])) * ionq.minimum <= 200
    later = IonQBackend("qpu.forte-1")  # which reads the bills of the account's earlier jobs
    assert (later.price.circuit, bool(later.notes)) == (ionq.minimum * by_circuit, by_circuit)


@pytest.mark.parametrize("twirl", [False, True])
def test_a_lone_ions_layers_are_all_sent(ionq, twirl):
    backend, blueprint = IonQBackend("qpu.forte-1"), Problem(qml.RY(0.8, 0), "Z0").unit([0])
    one, five = (backend.native(elf.Circuit(blueprint, layers, (), 1, 0, False, twirl)) for layers in (1, 5))
    assert len(five) >= len(one) + 4
    assert abs(five[:-1].final_state_vector()[0]) ** 2 == pytest.approx((1 + math.cos(11 * 0.8)) / 2, abs=1e-5)
