import math
import pickle

import cirq
import cirq_google
import grpc
import numpy as np
import pennylane as qml
import pytest
from cirq_google import engine
from elf_pl_google import GoogleBackend, RepeatingSimulator, VirtualMachine

import elf_pl as elf
from tests.helpers import close, corrected, entangled, pair, placed_circuit
from tests.plugins.google_server import PAIRS, QUBITS


@pytest.mark.parametrize(
    "prep", [entangled, [qml.RY(1, 0), *(qml.CNOT([w, (w + 2) % 3]) for w in (0, 2, 1)), qml.CNOT([3, 1])]]
)
def test_circuits_are_native_and_the_noise_is_googles(prep):
    machine = VirtualMachine()
    circuit = machine.native(placed_circuit(machine, prep))
    engine.create_device_from_processor_id("willow_pink").validate_circuit(circuit)
    noise = cirq_google.NoiseModelFromGoogleNoiseProperties(engine.load_device_noise_properties("willow_pink"))
    noisy = circuit.with_noise(noise)
    before = noisy[: next(index for index, moment in enumerate(noisy) if cirq.is_measurement(moment))]
    order = sorted(circuit.all_qubits())
    state = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(before, qubit_order=order).final_density_matrix
    measured = order.index(*circuit[-1].qubits)
    expected = np.diag(state).real.reshape(2**measured, 2, -1).sum(axis=(0, 2))
    assert np.allclose(RepeatingSimulator(noise).probabilities(circuit), expected, atol=1e-8)


def test_good_qubits_are_picked_or_the_ones_given():
    machine, chosen = VirtualMachine(), cirq.GridQubit.rect(1, 3, 4, 4)
    errors = machine.coupling.gate_errors
    assert errors[placed_circuit(machine, pair(), "Z1").wires] < np.quantile(list(errors.values()), 0.1)
    pinned = VirtualMachine(qubits=chosen)
    assert pinned.native(placed_circuit(pinned)).all_qubits() == set(chosen)


def test_a_prep_too_wide_for_the_model_is_refused_by_name():
    with pytest.raises(ValueError, match="need 13, and it has 12"):
        elf.estimate(qml.BasicEntanglerLayers(np.ones((2, 13)), range(13)), "Z12", 0.1, backend="google")


def test_coherent_error_is_twirled_by_default_and_warned_of_otherwise():
    options = {"backend": "google", "precision": 4e-3, "seed": 0}
    assert corrected(elf.estimate(pair(2.6), "Z1", **options), np.cos(2.6), 4e-3)
    with pytest.warns(UserWarning, match="without twirling"):
        assert "without twirling" in elf.estimate(pair(2.6), "Z1", twirl=False, **options).warnings[0]


@pytest.mark.parametrize(
    ("name", "cause"), [("willow", "unknown"), ("weber", "no noise data"), ("rainbow", "no noise")]
)
def test_models_that_cannot_be_used(name, cause):
    with pytest.raises(ValueError, match=cause):
        elf.get_backend(f"google:{name}")


def on(backend, **options):
    return elf.estimate(pair(), "Z1", 0.02, backend=backend, seed=0, **options)


@pytest.mark.parametrize("status", ["RESOURCE_EXHAUSTED", "UNAVAILABLE"])  # the client itself retries the second
@pytest.mark.parametrize("before", [False, True])
def test_a_broken_stream_buys_no_job_twice(google, before, status):
    google.exhaust, google.before, google.status = {2}, before, grpc.StatusCode[status]
    result = on(GoogleBackend(google.processor()))
    assert close(result, np.cos(1.0), 0.02) and google.requests > 2
    assert (result.circuits, result.shots) == (len(google.jobs), sum(shots for _, _, shots in google.jobs.values()))


def test_a_request_that_the_stream_swallows_is_sent_again(google, monkeypatch):
    monkeypatch.setattr("elf_pl_google.STREAM_SECONDS", 0.5)
    google.swallowed = {1}
    result = on(GoogleBackend(google.processor()), max_rounds=1, twirl=False, noise=elf.Noise(), max_layers=1)
    assert result.circuits == len(google.jobs) < google.requests


def test_jobs_in_flight_are_limited(google):
    class Counting(GoogleBackend):
        max_jobs, in_flight, most = 2, 0, 0

        def submit(self, circuits):
            self.in_flight += 1
            self.most = max(self.most, self.in_flight)
            return super().submit(circuits)

        def collect(self, job, circuits):
            self.in_flight -= 1
            return super().collect(job, circuits)

    backend = Counting(google.processor())
    assert on(backend, max_rounds=1).circuits > backend.most == 2


def test_a_failed_job_loses_no_other_and_is_run_again_on_resuming(google, tmp_path):
    google.failures = {0}
    with pytest.raises(elf.BackendError, match="failed"):
        on(GoogleBackend(google.processor()), journal=tmp_path / "run", max_rounds=1)
    assert elf.analyze(tmp_path / "run").circuits == len(google.jobs) - 1 > 0
    assert (
        on(GoogleBackend(google.processor()), journal=tmp_path / "run", max_rounds=1).circuits == len(google.jobs) - 1
    )


def test_a_used_backend_can_be_pickled(google):
    on(backend := GoogleBackend(google.processor()), max_rounds=1)
    assert on(pickle.loads(pickle.dumps(backend)), max_rounds=1).shots > 0


def test_googles_own_sampler_goes_through_the_plugin(google):
    assert close(on(google.processor().get_sampler()), np.cos(1.0), 0.02)


def test_a_job_that_was_sent_just_before_a_kill_is_found_by_its_tag(google, tmp_path):
    journal, backend = tmp_path / "run", GoogleBackend(google.processor())
    whole = on(backend, journal=journal, max_rounds=1)
    lines = journal.read_text().splitlines(keepends=True)
    last_intent = max(place for place, line in enumerate(lines) if '"intent"' in line)
    journal.write_text("".join(lines[: last_intent + 1]))
    jobs, resumed = len(google.jobs), on(backend, journal=journal, max_rounds=1)
    assert resumed == whole and len(google.jobs) == jobs
    assert whole.price == pytest.approx(0.5 * jobs + 2.5e-4 * whole.shots, rel=1e-3)


def test_qubits_and_errors_are_those_of_the_processors_config(google):
    (without_a_figure, _), google.lost = google.errors.popitem(), {QUBITS[0]}
    backend = GoogleBackend(google.processor())
    pairs = {tuple(backend.qubits[number] for number in own): e for own, e in backend.coupling.gate_errors.items()}
    assert pairs.pop(without_a_figure) == 1  # which is never used
    assert pairs == {own: pytest.approx(3e-3) for own in PAIRS if QUBITS[0] not in own and own != without_a_figure}
    assert list(backend.coupling.readout_errors.values()) == pytest.approx([0.008] * 5) and not backend.notes
    assert google.configs_asked[0].endswith("a-config")


def test_figures_under_unknown_names_are_pointed_out(google):
    google.gate_metric = "another_name"
    with pytest.warns(UserWarning, match="states no errors of its CZ gates"):
        assert on(GoogleBackend(google.processor()), max_rounds=1).shots > 0


@pytest.mark.slow
def test_no_circuit_is_too_long_for_the_service(google):
    """The stand-in fails a job past 40 us."""
    options = {"noise": elf.Noise(), "twirl": False, "max_price": math.inf, "seed": 0}
    result = elf.estimate(pair(), "Z1", 2e-5, backend=google.processor(), **options)
    assert close(result, np.cos(1.0), 2e-5) and result.layers > 50
