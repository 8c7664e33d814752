import logging

import cirq
import cirq_google
import cirq_ionq
import numpy as np
import pennylane as qml
import pytest
from cirq_google import engine
from elf_pl_google import GoogleBackend, RepeatingSimulator, VirtualMachine
from elf_pl_ibm import IBMBackend
from elf_pl_ionq import IonQBackend
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMRuntimeError, RuntimeJobFailureError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import elf_pl as elf
from elf_pl.backends import dispatch
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import best_patch, placed
from tests.helpers import close, entangled
from tests.plugins.ionq_server import KEY


def routed(backend, prep=entangled, word="Y1 X2", shots=1):
    blueprint = Problem(prep, word).unit([0])
    program = placed(blueprint.program, backend.coupling, best_patch(backend.coupling, len(blueprint.program.wires)))
    return elf.Circuit(blueprint, 2, (0.3, 1.0), shots, 0, True, placed=program)


@pytest.mark.parametrize(
    "prep", [entangled, [qml.RY(1, 0), *(qml.CNOT([w, (w + 2) % 3]) for w in (0, 2, 1)), qml.CNOT([3, 1])]]
)
def test_googles_circuits_are_native_and_its_noise_is_googles(prep):
    machine = VirtualMachine()
    circuit = machine.native(routed(machine, prep))
    engine.create_device_from_processor_id("willow_pink").validate_circuit(circuit)
    noise = cirq_google.NoiseModelFromGoogleNoiseProperties(engine.load_device_noise_properties("willow_pink"))
    noisy = circuit.with_noise(noise)
    before = noisy[: next(index for index, moment in enumerate(noisy) if cirq.is_measurement(moment))]
    order = sorted(circuit.all_qubits())
    state = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(before, qubit_order=order).final_density_matrix
    measured = order.index(*circuit[-1].qubits)
    expected = np.diag(state).real.reshape(2**measured, 2, -1).sum(axis=(0, 2))
    assert np.allclose(RepeatingSimulator(noise).probabilities(circuit), expected, atol=1e-8)


def test_google_picks_good_qubits_or_the_ones_given():
    machine, chosen = VirtualMachine(), cirq.GridQubit.rect(1, 3, 4, 4)
    errors = machine.coupling.gate_errors
    assert errors[tuple(sorted(best_patch(machine.coupling, 2)))] < np.quantile(list(errors.values()), 0.1)
    pinned = VirtualMachine(qubits=chosen)
    assert pinned.native(routed(pinned)).all_qubits() == set(chosen)


def test_coherent_error_is_twirled_by_default_and_warned_of_otherwise():
    prep, options = [qml.RY(2.6, 0), qml.CNOT([0, 1])], {"backend": "google", "precision": 2e-3, "seed": 0}
    assert close(elf.estimate(prep, "Z1", **options), np.cos(2.6), 2e-3)
    with pytest.warns(UserWarning, match="without twirling"):
        assert "without twirling" in elf.estimate(prep, "Z1", twirl=False, **options).warnings[0]


def test_googles_errors():
    backend = GoogleBackend(engine.create_noiseless_virtual_engine_from_latest_templates().get_processor("willow_pink"))
    assert type(backend.translate(engine.EngineException("busy", 429))) is elf.TransientError
    assert type(backend.translate(engine.EngineException("denied", 403))) is elf.BackendError
    with pytest.raises(ValueError, match="unknown virtual processor"):
        elf.get_backend("google:willow")


@pytest.mark.parametrize("name", ["fake_manila", "fake_torino", "fake_sherbrooke"])  # CX, CZ and ECR machines
def test_ibms_circuits_are_native(name):
    backend = elf.get_backend(f"ibm:{name}")
    circuit = routed(backend)
    native = backend.native(circuit)
    places = [(item.operation.name, tuple(native.find_bit(q).index for q in item.qubits)) for item in native.data]
    assert all(backend.backend.target.instruction_supported(*place) for place in places)
    assert {qubit for _, qubits in places for qubit in qubits} == set(circuit.wires)
    assert sum(len(qubits) == 2 for _, qubits in places) == circuit.program.size(2).two_qubit_gates


def test_ibms_cloud_jobs_have_one_shot_count_and_keep_to_the_limit():
    backend = IBMBackend(FakeManilaV2())
    backend._local = False
    circuits = [routed(backend, shots=shots) for shots in (5, 4_000_000, 5, 4_000_000, 4_000_000)]
    assert list(backend.jobs(circuits)) == [[0, 2], [1, 3], [4]]


def test_ibms_errors():
    backend, wrapped = IBMBackend(FakeManilaV2()), IBMRuntimeError("Failed to run program")
    wrapped.__cause__ = RequestsApiError("unavailable", 503)
    assert type(backend.translate(wrapped)) is elf.TransientError
    assert type(backend.translate(RuntimeJobFailureError("too deep"))) is elf.BackendError
    with pytest.raises(ValueError, match="too few wires"):
        elf.estimate([qml.CNOT([w, w + 1]) for w in range(6)], "Z6", backend=backend)


def on_ionq(backend="ionq:qpu.forte-1", **options):
    return elf.estimate(qml.RY(1.0, 0), "Z0", 0.05, backend=backend, seed=0, max_rounds=4, **options)


def test_ionq_counts_the_shots_that_come_back_and_keeps_its_key(ionq, tmp_path, caplog):
    ionq.lost = 0.2
    with caplog.at_level(logging.DEBUG):
        result = on_ionq(journal=tmp_path / "run")
    assert result.shots == ionq.shots < sum(int(job["shots"]) for job in ionq.jobs)
    assert all(job["settings"]["error_mitigation"] == {"debiasing": False} for job in ionq.jobs)
    assert KEY not in (tmp_path / "run").read_text() + caplog.text + str(result)


def test_ionq_outages_cost_no_second_job(ionq, monkeypatch):
    monkeypatch.setattr(dispatch, "FIRST_WAIT", 0.0)
    backend = IonQBackend("simulator", cirq_ionq.Service(max_retry_seconds=0))
    calm, jobs = on_ionq(backend), len(ionq.jobs)
    polls = [index for index, call in enumerate(ionq.calls, 1) if "results" in call]
    ionq.outages, ionq.calls = {1, polls[0] + 1, polls[0] + 2}, []
    assert on_ionq(backend) == calm and len(ionq.jobs) == 2 * jobs and close(calm, np.cos(1.0), 0.05)


def test_an_ionq_failure_stops_at_once_and_cancels_the_rest(ionq):
    ionq.failure = f"too many gates for {KEY}"
    with pytest.raises(elf.BackendError, match=r"too many gates for \*\*\*"):
        on_ionq()
    assert len(ionq.jobs) > 1 and all(job["status"] == "canceled" for job in ionq.jobs[1:])


def test_ionq_credentials(ionq, monkeypatch):
    monkeypatch.setenv("CIRQ_IONQ_API_KEY", "wrong")
    with pytest.raises(elf.BackendError, match="Not authorized"):
        on_ionq()
    assert len(ionq.calls) == 1
    monkeypatch.delenv("CIRQ_IONQ_API_KEY")
    monkeypatch.delenv("IONQ_API_KEY", raising=False)
    with pytest.raises(ValueError, match="IONQ_API_KEY"):
        on_ionq()
