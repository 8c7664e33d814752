"""Submit, and come back: through each vendor's real client, in front of its stand-in."""

import contextlib
import json
import math
import threading

import pytest
from qiskit import QuantumCircuit
from qiskit.providers import JobStatus

import elf_pl as elf
from elf_pl.cli import main
from tests.helpers import H2_FILES, Recording, close, pair

ANGLES = (0.7, 1.9)
PROBLEMS = [(pair(angle), "Z1") for angle in ANGLES]
OPTIONS = {"twirl": False, "noise": elf.Noise(), "max_layers": 2, "max_rounds": 2, "max_price": 500, "seed": 0}
PRECISION, FOR_EVER = 0.05, 10**6

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture(params=["braket", "ibm", "ionq"])
def server(request):
    server = request.getfixturevalue(request.param)
    server.fresh_backend = lambda: elf.get_backend("ionq:qpu.forte-1" if request.param == "ionq" else server.backend())
    server.submitted = server.tasks if request.param == "braket" else server.jobs
    return server


@pytest.fixture
def submit(server, tmp_path):
    """Each call has a new client, as a new process would."""

    def call(backend=None, problems=PROBLEMS, **options):
        backend = backend or server.fresh_backend()
        return elf.submit(problems, PRECISION, backend=backend, journal=tmp_path / "run", **OPTIONS | options)

    return call


def rotated(angle):
    circuit = QuantumCircuit(1)
    circuit.ry(angle, 0)
    return circuit


def are_right(results):
    return all(abs(own.value - math.cos(angle)) < 4 * own.half_width < 1 for own, angle in zip(results, ANGLES))


def test_each_call_takes_the_run_one_round_on_and_nothing_is_paid_twice(server, submit):
    server.queue = FOR_EVER
    job, first_round = submit(), len(server.submitted)
    assert first_round and not job.done() and "0 rounds back" in repr(job) and "at the service" in repr(job)
    assert not submit().has_ended and len(server.submitted) == first_round and not job.results[0].shots
    server.queue = 0
    for _ in range(OPTIONS["max_rounds"]):
        job = submit()
    sent, results = len(server.submitted), job.results
    assert job.has_ended and are_right(results) and repr(job).startswith("done")
    assert sum(result.price for result in results) == pytest.approx(server.meter())
    assert len({name for result in results for name in result.provenance.jobs}) == sent
    assert submit().result() == results and len(server.submitted) == sent and not job.cancel()


@pytest.mark.parametrize("step", ["job_id", "collect"])
def test_a_call_that_is_killed_pays_for_nothing_twice(server, submit, step):
    """The kill comes when the service has the job and the journal has only its tag, or when its counts are due."""

    class Killed(BaseException):
        pass

    def kill(*_):
        raise Killed

    dying = server.fresh_backend()
    setattr(dying, step, kill)
    dying.wind_up = lambda *_: ()  # a killed process tidies nothing up
    with pytest.raises(Killed):
        submit(dying).result()
    results = submit().result()
    assert are_right(results) and sum(result.price for result in results) == pytest.approx(server.meter())
    assert len({name for result in results for name in result.provenance.jobs}) == len(server.submitted)


def test_cancelling_stops_the_bill_and_a_new_call_can_go_on(server, submit):
    server.queue = FOR_EVER
    submit()
    job = submit(send=False)
    assert job.cancel() and job.done() and repr(job).startswith("cancelled")
    assert server.meter() == 0 == sum(result.price for result in job.results)
    with pytest.raises(elf.JobError, match="cancelled"):
        job.result()
    server.queue = 0
    results = submit().result()
    assert are_right(results) and sum(result.price for result in results) == pytest.approx(server.meter())


def test_jobs_under_way_for_other_problems_are_not_lost(ionq, tmp_path):
    ionq.queue, options = FOR_EVER, OPTIONS | {"backend": "ionq:qpu.forte-1", "journal": tmp_path / "run"}
    elf.submit(PROBLEMS, PRECISION, **options)
    with pytest.raises(ValueError, match="jobs under way for problems that this call lacks"):
        elf.submit(PROBLEMS[:1], PRECISION, **options)
    ionq.queue = 0
    results = elf.estimate_batch(PROBLEMS[::-1], PRECISION, **options)
    assert are_right(results[::-1]) and sum(result.price for result in results) == pytest.approx(ionq.meter())


def test_a_simulator_takes_one_round_a_call_with_no_thread_and_ends_as_a_blocking_call_does(tmp_path):
    backend, threads = Recording(), threading.active_count()
    job, calls = elf.submit(PROBLEMS, 0.02, backend=backend, journal=tmp_path / "run", seed=0), 1
    while not job.has_ended:
        assert len(backend.batches) == calls and threading.active_count() <= threads
        job, calls = elf.submit(PROBLEMS, 0.02, backend=backend, journal=tmp_path / "run", seed=0), calls + 1
    assert job.results == elf.estimate_batch(PROBLEMS, 0.02, backend=Recording(), seed=0) and calls > 2
    assert close(job.results[0], math.cos(ANGLES[0]), 0.02)


def test_a_warning_points_to_the_users_own_line(tmp_path):
    with pytest.warns(UserWarning, match="plain sampling would be cheaper") as caught:
        elf.submit(PROBLEMS, 0.3, price=elf.Price(job=2, shot=1e-6), journal=tmp_path / "run", send=False)
    assert caught[0].filename == __file__


def test_bad_calls_are_refused(tmp_path):
    with pytest.raises(TypeError, match="journal"):
        elf.submit(PROBLEMS)
    with pytest.raises(TypeError, match="path"):
        elf.submit(PROBLEMS, journal=None)
    with pytest.raises(TypeError, match="presision"):
        elf.submit(PROBLEMS, journal=tmp_path / "run", presision=0.1)
    with pytest.raises(ValueError, match="needs a journal"):
        elf.QiskitEstimator(wait=False)
    assert main(["estimate", *H2_FILES, "--no-wait"]) == 2 and not list(tmp_path.iterdir())


def test_an_estimator_that_does_not_wait(ibm, tmp_path):
    circuit = rotated(0.7)

    def run():
        estimator = elf.QiskitEstimator(ibm.backend(), wait=False, journal=tmp_path / "run", **OPTIONS)
        return estimator.run([(circuit, ["Z", "X"])], precision=0.02)

    ibm.queue = FOR_EVER
    cancelled = run()
    assert cancelled.status() is JobStatus.RUNNING and run().running() and len(ibm.jobs) == 1
    assert cancelled.cancel() and cancelled.cancelled() and cancelled.in_final_state() and ibm.meter() == 0
    run()
    ibm.queue = 0
    result = (job := run()).result()
    assert job.done() and result[0].data.evs == pytest.approx([math.cos(0.7), math.sin(0.7)], abs=0.1)
    assert result.metadata["price"] == pytest.approx(ibm.meter())
    assert run().result()[0].data.evs.tolist() == result[0].data.evs.tolist()
    assert result.metadata["price"] == pytest.approx(ibm.meter())


def test_the_command_does_not_wait(ionq, tmp_path, capsys):
    command = ["estimate", H2_FILES[0], "Z0", "--backend=ionq:qpu.forte-1", "--noise=none", "--no-twirl", "--json"]
    command += [
        "--precision=0.1",
        "--max-price=200",
        "--max-rounds=1",
        "--max-layers=1",
        f"--journal={tmp_path / 'run'}",
    ]
    ionq.queue = FOR_EVER
    assert main([*command, "--no-wait"]) == 4 and "1 job at the service" in capsys.readouterr().err
    assert main([*command, "--cancel"]) == 3 and "cancelled" in capsys.readouterr().err and ionq.meter() == 0
    assert main([*command, "--no-wait"]) == 4
    ionq.queue, _ = 0, capsys.readouterr()
    assert main([*command, "--no-wait"]) == 0
    assert json.loads(capsys.readouterr().out)["price"] == pytest.approx(ionq.meter())


@pytest.mark.parametrize("overhead", [2.0, 6.0])
def test_jobs_in_flight_share_the_total_limit(ibm, tmp_path, overhead):
    """The service may bill more than its tariff, and then only the caps of its jobs hold the limit."""
    options = OPTIONS | {"wait": False, "journal": tmp_path / "run", "max_total_price": 16}
    estimator, jobs = elf.QiskitEstimator(ibm.backend(), **options), []
    ibm.queue, ibm.overhead = FOR_EVER, overhead
    with contextlib.suppress(elf.PriceLimitReached):
        for step in range(8):
            jobs.append(estimator.run([(rotated(0.7 + step / 10), "Z")], precision=0.02))
    assert len(jobs) > 1 and sum(job["cost"] for job in ibm.jobs) <= 16
    ibm.queue = 0
    for job in jobs:
        with contextlib.suppress(elf.PriceLimitReached, elf.JobError):
            job.result()
    assert 0 < ibm.meter() <= 16


def test_an_estimator_cancels_from_a_new_process_and_buys_nothing(ibm, tmp_path):
    def run(**options):
        estimator = elf.QiskitEstimator(ibm.backend(), wait=False, journal=tmp_path / "run", **OPTIONS | options)
        return estimator.run([(rotated(0.7), "Z")], precision=0.002)

    run()
    job = run(send=False)  # the first round is back
    assert job.cancel() and len(ibm.jobs) == 1
    with pytest.raises(elf.JobError, match="cancelled"):
        job.result()


def test_googles_job_may_take_a_moment_to_appear(google, tmp_path):
    google.delay = 0.2
    job = elf.submit(PROBLEMS[:1], 0.1, backend=google.processor(), journal=tmp_path / "run", **OPTIONS)
    assert are_right(job.result())
