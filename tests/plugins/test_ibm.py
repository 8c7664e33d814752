import dataclasses
import warnings

import numpy as np
import pennylane as qml
import pytest
from elf_pl_ibm import IBMBackend, limits
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import Batch, SamplerV2, Session, server_side
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2

import elf_pl as elf
from tests.helpers import close, covers, pair, placed_circuit
from tests.plugins.ibm_server import busiest_qubit, sent_circuits
from tests.plugins.loopback import outage

pytestmark = pytest.mark.slow

CLIENTS_TRIES = 6  # the client's own, after which it reports the status -1


def test_the_users_noise_model_is_the_one_that_runs():
    mine = NoiseModel()
    mine.add_all_qubit_readout_error(ReadoutError([[0.6, 0.4], [0.4, 0.6]]))
    backend = IBMBackend(AerSimulator.from_backend(FakeManilaV2(), noise_model=mine))
    assert elf.estimate(pair(), "Z1", 0.02, backend=backend, seed=0).noise.spam_fidelity < 0.4


def test_too_few_qubits():
    with pytest.raises(ValueError, match="too few wires"):
        elf.estimate(qml.BasicEntanglerLayers(np.ones((2, 7)), range(7)), "Z6", backend="ibm")


def test_cloud_jobs_have_one_shot_count_and_keep_to_the_limit(ibm):
    backend = IBMBackend(ibm.backend())
    circuits = [placed_circuit(backend, shots=shots) for shots in (5, 4_000_000, 5, 4_000_000, 4_000_000)]
    assert list(backend.jobs(circuits)) == [[0, 2], [1, 3], [4]]


def on(server, **options):
    return elf.estimate(pair(), "Z1", 0.01, backend=server.backend(), seed=0, twirl=True, **options)


def test_a_round_is_one_job_and_the_bill_is_the_services(ibm):
    result = on(ibm)
    assert close(result, np.cos(1.0), 0.01) and len(ibm.jobs) == result.rounds < 5
    assert result.shots == sum(job["executions"] for job in ibm.jobs)
    by_tariff = 2 * len(ibm.jobs) + 2.6e-4 * result.shots
    assert by_tariff <= result.price == ibm.meter() < by_tariff + len(ibm.jobs)  # each job is rounded up to a second


def test_folds_reach_the_service_whole(ibm):
    """The prep has one CNOT. The stand-in has no noise, which looks like a compiler that cancels folds."""
    result = on(ibm, method="folded")
    cnots = {circuit.count_ops().get("cx", 0) for job in ibm.jobs for circuit in sent_circuits(job)}
    assert max(cnots) >= 6 and result.shots == sum(job["executions"] for job in ibm.jobs)
    assert covers(result, np.cos(1.0)) and not result.converged and "folds added no noise" in str(result.warnings)


@pytest.mark.parametrize("status", [503, 502])
def test_an_outage_while_polling_cancels_nothing(ibm, status):
    ibm.before = outage(status, "GET", "jobs/0", times=2 * CLIENTS_TRIES)
    result = on(ibm, max_rounds=2)
    assert [job["status"] for job in ibm.jobs] == ["Completed"] * result.rounds


def test_a_job_whose_creation_was_not_confirmed_is_found_by_its_tag(ibm):
    ibm.after = outage(429, "POST", "jobs")
    assert on(ibm, max_rounds=2).rounds == len(ibm.jobs)


def test_a_resumed_run_collects_the_job_that_it_left(ibm, tmp_path):
    ibm.before = outage(503, "GET", "jobs/1", times=10**6)
    with pytest.raises(elf.BackendError, match="times in a row"):
        on(ibm, journal=tmp_path / "run")
    ibm.before = outage(503, "NONE")
    result = on(ibm, journal=tmp_path / "run")
    assert close(result, np.cos(1.0), 0.01) and [job["status"] for job in ibm.jobs] == ["Completed"] * result.rounds


def test_a_failed_job_is_submitted_anew_on_resuming(ibm, tmp_path):
    ibm.failures = {0: "too deep"}
    with pytest.raises(elf.JobError, match="too deep"):
        on(ibm, journal=tmp_path / "run", max_rounds=1)
    assert on(ibm, journal=tmp_path / "run", max_rounds=1).shots == ibm.jobs[1]["executions"]


def test_the_tariff_is_the_processors_own(ibm):
    ibm.rep_delay, ibm.reports_usage = 4e-3, False
    assert on(ibm).price == pytest.approx(ibm.meter(), rel=0.01)
    assert elf.get_backend("ibm:fake_miami").price.shot == pytest.approx(4e-3, rel=0.01)


def test_the_usage_that_the_service_reports_is_the_price_and_the_limit_allows_for_it(ibm):
    ibm.overhead = 5.0
    result = elf.estimate(pair(), "Z1", 1e-4, backend=ibm.backend(), seed=0, max_price=19)
    assert 10 < result.price == pytest.approx(ibm.meter()) and ibm.meter() <= 19


def test_a_job_that_runs_long_is_ended_at_the_limit_and_still_charged(ibm, tmp_path):
    ibm.overhead, options = 50.0, {"journal": tmp_path / "run", "max_price": 12.5}
    with pytest.raises(elf.JobError, match="too long"):
        on(ibm, **options)
    assert on(ibm, **options).price == ibm.meter() == 12


def test_a_tariff_in_another_unit_gets_neither_cap_nor_usage(ibm):
    result = on(ibm, price=elf.Price(job=100, shot=0.1, unit="USD"), max_price=900)
    assert result.price == pytest.approx(100 * len(ibm.jobs) + 0.1 * result.shots)
    assert " USD, for " in str(result) and "cost" not in ibm.jobs[0]


def test_the_client_does_not_repeat_a_submission(ibm):
    ibm.after = outage(502, "POST", "jobs", times=2)
    assert on(ibm, max_rounds=2).rounds == len(ibm.jobs)


@pytest.mark.parametrize("queue", [0, 1])
def test_copies_of_a_job_are_cancelled_or_paid_for(ibm, queue):
    ibm.copies, ibm.queue = 3, queue
    result = on(ibm, max_rounds=1)
    assert result.price == pytest.approx(ibm.meter()) and len(ibm.jobs) == 3
    assert sum(job["status"] == "Completed" for job in ibm.jobs) < 3


def test_a_job_with_empty_results_is_kept_and_at_last_written_off(ibm, tmp_path):
    ibm.empty, options = True, {"journal": tmp_path / "run", "max_rounds": 1}
    for advice in ("asks for it again", "paid for and lost"):
        with pytest.raises(elf.BackendError, match=f"(?s)results are empty.*{advice}"):
            on(ibm, **options)
    ibm.empty = False
    result = on(ibm, **options)
    assert result.price == pytest.approx(ibm.meter(), rel=0.01) and "could not be found" in str(result.warnings)


@pytest.mark.parametrize("mode", [lambda backend: backend, Batch, Session])
def test_a_users_sampler_goes_through_the_plugin_with_its_options_and_its_mode(ibm, mode):
    options = {"environment": {"job_tags": ["mine"]}, "execution": {"rep_delay": 4e-4}, "max_execution_time": 30}
    sampler = SamplerV2(mode=mode(ibm.backend()), options=options)
    assert elf.get_backend(sampler).price.shot == pytest.approx(4.1e-4, rel=0.02)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = elf.estimate(pair(), "Z1", 0.01, backend=sampler, seed=0, max_price=1000)
    assert close(result, np.cos(1.0), 0.01) and len(ibm.jobs) == result.rounds < 5
    assert ("session is billed" in str(result.warnings)) == (mode is Session)
    for job in ibm.jobs:
        assert job["tags"][0] == "mine" and job["cost"] == 30 and job["params"]["options"]["rep_delay"] == 4e-4
        assert ("session_id" in job) == (mode in (Batch, Session))
    assert sampler.options.environment.job_tags == ["mine"]


@pytest.mark.parametrize("name", ["fake_torino", "fake_sherbrooke"])
@pytest.mark.parametrize("wires", [1, 2, 5])
def test_the_bound_on_a_qubits_instructions(name, wires):
    backend, seen = IBMBackend(elf.get_backend(f"ibm:{name}").backend, dynamical_decoupling=True), []
    backend.submit = lambda circuits, submit=backend.submit: seen.extend(circuits) or submit(circuits)
    prep = qml.StronglyEntanglingLayers(np.random.default_rng(0).normal(size=(2, wires, 3)), range(wires))
    for method in ("elf", "folded"):
        elf.estimate(prep, "Z0", 0.01, backend=backend, method=method, max_rounds=1, max_queries=20_000, seed=0)
    assert len(seen) > 10 and all(busiest_qubit(backend.native(own)) <= limits.instructions(own) for own in seen)


def test_long_circuits_are_spread_over_jobs(ibm):
    backend = IBMBackend(ibm.backend())
    circuit = dataclasses.replace(placed_circuit(backend, shots=1), layers=300, tail=())
    largest = max(map(len, backend.jobs([circuit] * 2000)))
    each = busiest_qubit(backend.native(circuit))
    assert largest * each <= 26.8e6 < 2000 * each


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_server_side_sampler_keeps_its_batch_its_cap_and_its_tags(ibm):
    options = {"environment": {"job_tags": ["mine"]}, "max_execution_time": 30}
    sampler = server_side.Sampler(mode=Batch(ibm.backend()), options=options)
    result = elf.estimate(pair(), "Z1", 0.03, backend=sampler, seed=0, max_price=1000)
    assert close(result, np.cos(1.0), 0.03) and result.price == ibm.meter()
    for job in ibm.jobs:
        assert (job["program_id"], job["session_id"], job["cost"]) == ("sampler", "a-session", 30)
        assert job["tags"][0] == "mine" and len(job["tags"]) == 2


@pytest.mark.parametrize("wrap", [lambda fake: fake, SamplerV2, BackendSamplerV2], ids=["itself", "IBM's", "Qiskit's"])
def test_a_fake_processor_has_one_tariff_however_it_is_given(wrap):
    fake = FakeGuadalupeV2()
    backend = elf.get_backend(wrap(backend=fake) if wrap is BackendSamplerV2 else wrap(fake))
    assert backend.price == elf.get_backend("ibm:fake_guadalupe").price and backend.price.unit == "s"
    assert backend.name == "qiskit:fake_guadalupe"  # as its journals have it


@pytest.mark.parametrize("reports_usage", [True, False])
def test_whole_seconds_do_not_add_up_past_a_limit(ibm, reports_usage):
    ibm.reports_usage = reports_usage
    options = {"twirl": False, "noise": elf.Noise(), "max_layers": 2, "max_rounds": 1, "max_total_price": 14}
    estimator = elf.QiskitEstimator(ibm.backend(), default_precision=0.1, **options)
    with pytest.raises(elf.PriceLimitReached), warnings.catch_warnings(action="ignore"):
        for _ in range(10):
            estimator.run([(QuantumCircuit(1), "X")])
    assert estimator.total_price == ibm.meter() == 12


def test_jobs_that_are_split_into_parts_keep_to_the_limit_and_are_not_cut_off(ibm):
    ibm.part_size, ibm.rep_delay = 4, 4e-3
    result = elf.estimate(pair(), "Z1", None, backend=ibm.backend(), seed=0, max_price=90)
    assert 45 < result.price == ibm.meter() <= 90 and not any(job.get("capped") for job in ibm.jobs)
    assert max(len(sent_circuits(job)) for job in ibm.jobs) > ibm.part_size


@pytest.mark.parametrize("option", ["enable_gates", "enable_measure"])
def test_a_sampler_that_twirls_is_refused_before_any_job(ibm, option):
    sampler = SamplerV2(mode=ibm.backend())
    setattr(sampler.options.twirling, option, True)
    with pytest.raises(ValueError, match="twirling must be off"):
        elf.estimate(pair(), "Z1", 0.1, backend=sampler)
    assert not ibm.jobs
