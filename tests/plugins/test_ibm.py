import numpy as np
import pennylane as qml
import pytest
from elf_pl_ibm import IBMBackend
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import elf_pl as elf
from tests.helpers import close, covers, pair, placed_circuit
from tests.plugins.ibm_server import sent_circuits
from tests.plugins.loopback import outage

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
    assert result.price == pytest.approx(2 * len(ibm.jobs) + 2.6e-4 * result.shots, rel=0.02)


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
