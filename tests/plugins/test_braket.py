import json

import numpy as np
import pennylane as qml
import pytest
from braket.aws import AwsDevice
from braket.circuits import Circuit, Gate, Noise
from braket.circuits.noise_model import GateCriteria, NoiseModel
from braket.default_simulator import DensityMatrixSimulation, StateVectorSimulation
from braket.emulation.local_emulator import LocalEmulator
from elf_pl_braket import BraketBackend, processor

import elf_pl as elf
from elf_pl._trials import ValueTrial
from elf_pl.circuits.folds import folded_circuit
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import Chip
from tests.helpers import close, corrected, covers, entangled, exact, h2, ising_steps, pair, placed_circuit, plain_bias
from tests.plugins import braket_server
from tests.plugins.loopback import outage

PROCESSORS = {
    "Garnet": "arn:aws:braket:eu-north-1::device/qpu/iqm/Garnet",
    "Cepheus-1-108Q": "arn:aws:braket:us-west-1::device/qpu/rigetti/Cepheus-1-108Q",
    "Ankaa-3": "arn:aws:braket:us-west-1::device/qpu/rigetti/Ankaa-3",
    "Forte-1": "arn:aws:braket:us-east-1::device/qpu/ionq/Forte-1",
    "Ibex-Q1": "arn:aws:braket:eu-north-1::device/qpu/aqt/Ibex-Q1",
}
QUICK = {"twirl": False, "noise": elf.Noise(), "max_layers": 2, "seed": 0}
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:a declared Noise", "ignore:without twirling", "ignore:plain sampling"),
]


def emulator(name):
    return LocalEmulator.from_json(braket_server.capabilities(name))


@pytest.mark.parametrize("name", PROCESSORS)
def test_the_native_circuit_is_valid_and_has_the_bias(braket, name):
    """The SDK reads the text that is sent, its emulator accepts it, and its own matrices give the closed form."""
    backend = braket.backend(PROCESSORS[name])
    circuit = placed_circuit(backend)
    list(backend.run([elf.Circuit(**vars(circuit) | {"shots": backend.min_job_shots})]))
    (source,) = braket.tasks[0]["sources"]
    sent, built = Circuit.from_ir(source), backend.native(circuit)
    emulator(name).validate(sent)
    assert [(type(i.operator), i.target) for i in sent.instructions] == [
        (type(i.operator), i.target) for i in built.instructions
    ]
    gates, (measured,) = braket_server.parsed(source)
    qubits = [measured, *sorted(set(circuit.wires) - {measured})]
    zero = braket_server.probabilities(gates, qubits).reshape(2, -1).sum(axis=1)[0]
    theta = np.arccos(exact(entangled, qml.Y(1) @ qml.X(2)))
    assert 1 - 2 * zero == pytest.approx(plain_bias(theta, [np.pi / 2] * 2 + [0.3, 1.0], "af"), abs=1e-7)


@pytest.mark.parametrize("name", PROCESSORS)
def test_every_fold_and_twirl_keeps_its_gates(braket, name):
    backend, problem = braket.backend(PROCESSORS[name]), Problem(entangled, "Z1 Z2")
    blueprint = problem.for_folding(problem.words)
    placed = Chip(backend.coupling).placed(blueprint)
    sizes = {}
    for folds, seed in [(0, 0), (1, 0), (1, 1), (2, 0)]:
        circuit = folded_circuit(blueprint, ValueTrial(2 + 4 * folds), 1, seed, True, placed)
        sizes[folds, seed] = len(backend.native(circuit).instructions)
    assert sizes[1, 0] == sizes[1, 1] and sizes[2, 0] - sizes[1, 0] == sizes[1, 0] - sizes[0, 0] > 0


@pytest.mark.parametrize("name", PROCESSORS)
def test_the_offline_model_is_the_emulators_own_noise(name):
    own = emulator(name)
    backend = elf.get_backend(own)
    circuit = placed_circuit(backend, pair(), "Z1")
    noisy = own.transform(backend.native(circuit))
    state = np.diag(np.eye(2 ** len(circuit.wires), dtype=complex)[0])
    for instruction in noisy.instructions:
        if isinstance(instruction.operator, Gate | Noise):
            matrices, places = instruction.operator.to_matrix(), [int(qubit) for qubit in instruction.target]
            wide = [
                qml.math.expand_matrix(k, places, list(circuit.wires))
                for k in np.reshape(matrices, (-1, *[2 ** len(places)] * 2))
            ]
            state = sum(k @ state @ k.conj().T for k in wide)
    chances = np.moveaxis(
        np.diag(state).real.reshape([2] * len(circuit.wires)), circuit.wires.index(circuit.measured[0]), 0
    )
    assert backend.chances(circuit) == pytest.approx(chances.reshape(2, -1).sum(axis=1), abs=1e-10)


def test_the_offline_model_agrees_with_a_run_of_the_emulator():
    backend = elf.get_backend("braket")
    circuit = placed_circuit(backend, pair(), "Z1")
    counts = backend.emulator.run(backend.native(circuit), shots=20_000).result().measurement_counts
    assert counts["0"] / 20_000 == pytest.approx(backend.chances(circuit)[0], abs=0.02)  # 5.6 standard errors


def test_a_run_on_the_offline_model_converges_and_is_forecast():
    results = [elf.estimate(pair(), "Z1", 0.01, backend="braket", seed=seed) for seed in range(10)]
    assert all(close(result, np.cos(1), 0.01) for result in results)
    assert sum(covers(result, np.cos(1)) for result in results) >= 7 and all(r.converged for r in results)
    forecast = elf.plan(0.01, prep=pair(), observable="Z1", backend="braket")
    assert (
        forecast.unit == results[0].unit == "USD" and 1 / 3 < forecast.price / np.mean([r.price for r in results]) < 3
    )


def test_an_emulator_by_name_or_from_a_file(braket, tmp_path):
    (path := tmp_path / "saved.json").write_text(AwsDevice(PROCESSORS["Forte-1"]).properties.json())
    by_name, from_file = braket.backend("emulator/forte-1"), elf.get_backend(f"braket:emulator/{path}")
    assert by_name.coupling == from_file.coupling and by_name.min_job_shots == from_file.min_job_shots == 100
    assert close(elf.estimate(pair(), "Z1", 0.05, backend=by_name, seed=0), np.cos(1), 0.05) and not braket.tasks
    path.write_text("{}")
    with pytest.raises(ValueError, match=r"saved\.json: not what"):
        elf.get_backend(f"braket:emulator/{path}")


def test_the_coupling_and_the_tariff_are_the_devices(braket):
    backend = braket.backend()
    assert backend.price == elf.Price(job=0.3, shot=0.00145) and backend.price.unit == "USD"
    assert {tuple(sorted(pair)) for pair in backend.coupling.gate_errors} == set(braket_server.LADDER)
    assert backend.coupling.gate_errors[5, 6] == pytest.approx(0.004 * 5 / 4)
    assert set(placed_circuit(backend, pair(), "Z1").wires) in ({5, 6}, {3, 6})
    chosen = BraketBackend(AwsDevice(PROCESSORS["Garnet"]), qubits=[1, 2])
    assert placed_circuit(chosen, pair(), "Z1").wires == (1, 2)


def test_a_wide_circuit_on_ions_is_not_routed(tmp_path):
    properties = json.loads(braket_server.capabilities("Forte-1"))
    properties["paradigm"]["qubitCount"] = 36
    (tmp_path / "ions.json").write_text(json.dumps(properties))
    circuit = placed_circuit(elf.get_backend(f"braket:emulator/{tmp_path}/ions.json"), ising_steps(24, 12), "Z12")
    free = circuit.blueprint.program
    assert len(circuit.wires) == len(free.wires) > 20 and circuit.two_qubit_gates <= free.two_qubit_gates(2)


def test_a_device_whose_calibration_cannot_be_read_still_runs(braket):
    properties = json.loads(braket.capabilities("Garnet")) | {"standardized": None}
    braket.capabilities = lambda name: json.dumps(properties)
    with pytest.warns(UserWarning, match="calibration could not be read"):
        assert close(elf.estimate(pair(), "Z1", 0.05, backend="braket:Garnet", **QUICK), np.cos(1), 0.05)


def test_a_round_is_few_tasks_and_the_price_is_the_meters(braket, tmp_path):
    result = elf.estimate(*h2(), 0.02, backend="braket:Garnet", journal=tmp_path / "run", seed=0)
    assert close(result, -1.137276, 0.02) and result.price == pytest.approx(braket.meter())
    assert len(braket.tasks) <= result.rounds + result.circuits // 100 < result.circuits / 5
    text = (tmp_path / "run").read_text()
    assert all(task["quantumTaskArn"] in text for task in braket.tasks) and braket_server.SECRET not in text


@pytest.mark.parametrize("name", ["Forte-1", "Cepheus-1-108Q"])
@pytest.mark.parametrize("most_programs", [100, 0])
def test_the_least_shots_are_planned_for(braket, name, most_programs):
    """The stand-in refuses a task with fewer. A limit holds although shots are rounded up."""
    braket.most_programs, limit = most_programs, 400 if name == "Forte-1" else 20
    result = elf.estimate(pair(), "Z1", 0.05, backend=f"braket:{name}", max_price=limit, seed=0)
    assert abs(result.value - np.cos(1)) < 4 * result.half_width < 0.4
    assert result.price == pytest.approx(braket.meter()) and result.price <= limit


def test_long_circuits_are_spread_over_tasks(braket, monkeypatch):
    for module in (processor, braket_server):
        monkeypatch.setattr(module, "MOST_BYTES", 30_000)
    backend = braket.backend()
    circuits = [placed_circuit(backend, shots=5) for _ in range(12)]
    assert len(list(backend.run(circuits))) == 12 and 1 < len(braket.tasks) < 12


def test_programs_that_fail_cost_nothing_and_the_others_are_kept(braket):
    braket.failures = {0: [0]}
    result = elf.estimate(pair(), "Z1", 0.03, backend="braket:Garnet", **QUICK)
    assert braket.tasks[0]["status"] == "FAILED" and close(result, np.cos(1), 0.03)
    assert result.price == pytest.approx(braket.meter())


def test_a_task_that_fails_whole_is_named_and_run_anew(braket, tmp_path):
    braket.failures = {0: range(100)}
    with pytest.raises(elf.JobError, match=r"quantum-task/0 ended as FAILED: the device lost its calibration"):
        elf.estimate(pair(), "Z1", 0.03, backend="braket:Garnet", journal=tmp_path / "run", **QUICK)
    result = elf.estimate(pair(), "Z1", 0.03, backend="braket:Garnet", journal=tmp_path / "run", **QUICK)
    assert close(result, np.cos(1), 0.03) and result.price == pytest.approx(braket.meter())


def test_the_clients_own_retry_buys_no_second_task(braket, monkeypatch):
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "2")
    backend, braket.after, braket.queue = braket.backend(), outage(500, "POST", "quantum-task"), 2
    assert len(list(backend.run([placed_circuit(backend, shots=5)]))) == len(braket.tasks) == 1
    assert braket.calls.count(("POST", "/quantum-task")) == 2


def test_an_outage_of_s3_passes(braket):
    braket.before = outage(503, "GET", braket_server.BUCKET, times=2, skip=1)
    result = elf.estimate(pair(), "Z1", 0.05, backend="braket:Garnet", **QUICK)
    assert close(result, np.cos(1), 0.05) and len(braket.tasks) == result.rounds


def test_what_is_refused(braket, monkeypatch):
    with pytest.raises(ValueError, match=r"unknown Braket device 'Granite'.*Garnet"):
        braket.backend("Granite")
    with pytest.raises(ValueError, match="not found"):
        braket.backend("arn:aws:braket:eu-north-1::device/qpu/iqm/Granite")
    with pytest.raises(ValueError, match="only a processor has an emulator"):
        braket.backend("emulator/sv1")
    with pytest.raises(TypeError, match="device_parameters"):
        BraketBackend(AwsDevice(PROCESSORS["Garnet"]), device_parameters={})
    braket.status = "RETIRED"
    with pytest.raises(ValueError, match="retired"):
        braket.backend()
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "someone-else")
    with pytest.raises(elf.BackendError, match="not authorized"):
        braket.backend()
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(ValueError, match="needs AWS credentials"):
        braket.backend()


def test_pennylanes_device_of_a_processor_goes_through_the_plugin(braket):
    folder = (braket_server.BUCKET, "mine")
    theirs = qml.device("braket.aws.qubit", 2, PROCESSORS["Garnet"], folder, tags={"project": "ours"})

    @qml.qnode(qml.device("elf.qubit", backend=theirs, precision=0.05, **QUICK))
    def circuit():
        pair()
        return qml.expval(qml.Z(1))

    assert circuit() == pytest.approx(np.cos(1), abs=0.2) and braket.tasks
    for task in braket.tasks:
        assert (
            "verbatim" in task["action"] and task["outputS3KeyPrefix"] == "mine" and task["tags"]["project"] == "ours"
        )


def test_pennylanes_local_device_with_and_without_noise(monkeypatch):
    rng = np.random.default_rng(0)  # Braket makes a new one for each circuit, with no seed
    for simulation in (StateVectorSimulation, DensityMatrixSimulation):
        monkeypatch.setattr(simulation, "_rng_generator", property(lambda _: rng, lambda *_: None), raising=False)
    plain = qml.device("braket.local.qubit", wires=["a", 1, 0])
    assert close(
        elf.estimate(pair(), "Z1 + X0 X1", 0.05, backend=plain, seed=0),
        exact(pair, qml.Z(1) + qml.X(0) @ qml.X(1)),
        0.05,
    )
    model = NoiseModel().add_noise(Noise.Depolarizing(0.03), GateCriteria(Gate.CNot))
    noisy = qml.device("braket.local.qubit", wires=2, backend="braket_dm", noise_model=model)
    precision = 0.008  # a fifth of the raw value's bias, and over twice the floor
    result = elf.estimate(pair(0.3), "Z1", precision, backend=noisy, twirl=False, seed=0)
    assert isinstance(result.noise, elf.LearnedNoise) and corrected(result, np.cos(0.3), precision)


def test_an_offline_device_takes_no_task(braket):
    braket.status = "OFFLINE"
    with pytest.raises(elf.BackendError, match="takes no new tasks"), pytest.warns(UserWarning, match="is offline"):
        elf.estimate(pair(), "Z1", 0.1, backend=braket.backend(), **QUICK)
    assert not braket.tasks


@pytest.mark.parametrize("name", PROCESSORS)
def test_a_lone_wires_layers_are_all_sent(braket, name):
    backend, blueprint = braket.backend(PROCESSORS[name]), Problem(qml.RY(0.8, 0), "Z0").unit([0])
    placed = Chip(backend.coupling).placed(blueprint)
    one, five = (backend.native(elf.Circuit(blueprint, layers, (), 1, 0, False, True, placed)) for layers in (1, 5))
    assert len(five.instructions) >= len(one.instructions) + 4
