"""What IBM's chips are sent, and the noise of their offline models."""

import dataclasses
from collections import defaultdict

import cirq
import numpy as np
import pennylane as qml
import pytest
from elf_pl_ibm import IBMBackend, offline
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_readout_errors
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.optimize import curve_fit

import elf_pl as elf
from benchmarks.testbeds.family import ansatz, expectation
from elf_pl.backends.dispatch import dispatch
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import Chip
from elf_pl.running.setup.expected_noise import expected_noise
from tests.helpers import entangled, exact, pair, placed_circuit
from tests.plugins.ibm_server import sent_circuits

pytestmark = pytest.mark.slow

FOUR_WIRES = ansatz(4, 2, np.pi, np.random.default_rng(0))
MACHINES = ["fake_manila", "fake_torino", "fake_sherbrooke", "fake_cairo"]  # CX, CZ, ECR, and a mix of CX and ECR


@pytest.mark.parametrize("name", MACHINES)
def test_circuits_are_native(name):
    backend = elf.get_backend(f"ibm:{name}")
    circuit = placed_circuit(backend)
    native = backend.native(circuit)
    places = [(item.operation.name, tuple(native.find_bit(q).index for q in item.qubits)) for item in native.data]
    assert all(backend.backend.target.instruction_supported(*place) for place in places)
    assert {qubit for _, qubits in places for qubit in qubits} == set(circuit.wires)
    assert sum(len(qubits) == 2 for _, qubits in places) == circuit.program.size(2).two_qubit_gates


def used_part(native, wires):
    """Return the circuit on its own qubits alone, with no waits or measurements."""
    part = QuantumCircuit(len(wires))
    for item in native.data:
        if item.name not in ("delay", "measure"):
            part.append(item.operation, [wires.index(native.find_bit(qubit).index) for qubit in item.qubits])
    return part


@pytest.mark.parametrize("decoupled", [False, True])
@pytest.mark.parametrize("name", MACHINES)
def test_the_pulses_make_the_circuits_unitary(name, decoupled):
    backend = IBMBackend(elf.get_backend(f"ibm:{name}").backend, dynamical_decoupling=decoupled)
    circuit = dataclasses.replace(placed_circuit(backend, FOUR_WIRES, "Z3"), twirled=True)
    wanted = cirq.unitary(circuit.to_cirq()[:-1])
    assert Operator(used_part(backend.native(circuit), circuit.wires)).reverse_qargs().equiv(wanted)


def mixed_qubits(chip):
    """Return a line of qubits that has both CX and ECR."""
    on_cx = {qubit for pair in chip.target["cx"] for qubit in pair}
    a, b = next(pair for pair, gate in chip.target["ecr"].items() if pair[0] in on_cx and gate.error < 0.1)
    return sorted({a, b}.union(*(pair for pair in chip.target["cx"] if a in pair)))


def test_a_chip_that_mixes_its_gates_gets_each_pairs_own():
    chip = elf.get_backend("ibm:fake_cairo").backend
    backend = IBMBackend(chip, qubits=mixed_qubits(chip))
    assert {"cx", "ecr"} <= backend.native(placed_circuit(backend)).count_ops().keys()
    result = elf.estimate(entangled, "Y1 X2", 0.03, backend=backend, seed=0)
    assert abs(result.value - exact(entangled, qml.Y(1) @ qml.X(2))) < 4 * result.half_width < 0.5


def test_a_blank_error_and_a_failing_qubit_are_avoided():
    chip = FakeManilaV2()
    best = placed_circuit(IBMBackend(chip), pair(), "Z1").wires[0]
    chip.target["sx"][best,].error = 1.0
    assert best not in placed_circuit(IBMBackend(chip), pair(), "Z1").wires
    chip = FakeManilaV2()
    worst = max(chip.target["cx"], key=lambda place: chip.target["cx"][place].error)
    chip.target["cx"][worst].error = chip.target["cx"][worst[::-1]].error = None
    assert set(placed_circuit(IBMBackend(chip), pair(), "Z1").wires) != set(worst)


def timeline(native, target):
    """Return when each instruction starts on each qubit, by the chip's durations. No gate may have to wait."""
    clocks, starts = defaultdict(int), []
    for item in native.data:
        qubits = tuple(native.find_bit(qubit).index for qubit in item.qubits)
        (start,) = {clocks[qubit] for qubit in qubits}
        length = item.operation.duration if item.name == "delay" else target[item.name][qubits].duration / target.dt
        clocks.update(dict.fromkeys(qubits, start + round(length)))
        starts.append((item.name, qubits, start))
    return starts


@pytest.mark.parametrize("name", MACHINES)
def test_every_layer_and_twirl_has_the_same_times_and_decoupling(name):
    chip = elf.get_backend(f"ibm:{name}").backend
    plain, decoupled = (IBMBackend(chip, dynamical_decoupling=choice) for choice in (None, True))
    schedules = set()
    for seed in range(3):
        circuit = placed_circuit(decoupled, FOUR_WIRES, "Z3")
        circuit = dataclasses.replace(circuit, layers=3, tail=(), twirled=True, seed=seed)
        without, pulsed = (timeline(backend.native(circuit), chip.target) for backend in (plain, decoupled))
        assert all(start % chip.target.pulse_alignment == 0 for *_, start in pulsed)
        added = sorted((start, qubits) for name, qubits, start in set(pulsed) - set(without) if name == "x")
        pairs = sorted((start, qubits) for _, qubits, start in pulsed if len(qubits) == 2)
        schedules.add((tuple(added), tuple(pairs)))
    assert len(schedules) == 1
    in_a_layer = circuit.program.two_qubit_gates(1) - circuit.program.two_qubit_gates(0)
    period, end = pairs[-1][0] - pairs[-1 - in_a_layer][0], pairs[-1][0]
    last, before = (
        [(start + shift, qubits) for start, qubits in added if end - period < start + shift <= end]
        for shift in (0, period)
    )
    assert last == before and len(last) >= 8


def test_a_real_processor_is_decoupled_unless_told_not_to(ibm):
    def pulses(**options):
        backend = IBMBackend(ibm.backend(), **options)
        circuit = placed_circuit(backend, FOUR_WIRES, "Z3", shots=4000)
        ((_, counts),) = backend.run([circuit])
        bias = elf.bias(np.arccos(expectation(FOUR_WIRES, qml.Z(3))), [np.pi / 2] * 2 + [0.3, 1.0])
        assert counts.get("1", 0) / 2000 - 1 == pytest.approx(bias, abs=0.08)  # the readout is flipped
        return sent_circuits(ibm.jobs[-1])[0].count_ops().get("x", 0), circuit.program.build

    (by_default, build), (without, other_build) = pulses(), pulses(dynamical_decoupling=False)
    assert by_default > without + 16 and build != other_build


def test_decoupling_is_refused_where_no_times_are_known():
    with pytest.raises(ValueError, match="lengths of the gates"):
        IBMBackend(AerSimulator(), dynamical_decoupling=True)


@pytest.mark.parametrize("name", ["fake_manila", "fake_cairo"])  # Aer is slow to load a large chip
def test_the_exact_simulation_is_aers_with_its_waits(name):
    chip = elf.get_backend(f"ibm:{name}").backend
    backend = IBMBackend(chip, qubits=mixed_qubits(chip) if "ecr" in chip.target else None)
    circuit = placed_circuit(backend, shots=10**10)
    model = NoiseModel.from_backend(backend.backend, readout_error=False)
    native = backend.native(circuit).remove_final_measurements(inplace=False)
    native.save_probabilities(list(circuit.measured))
    aer = AerSimulator(noise_model=model, method="density_matrix").run(native).result().data()["probabilities"]
    readout = basic_device_readout_errors(target=backend.backend.target)
    confusion = next(error for on, error in readout if tuple(on) == circuit.measured).probabilities
    ((_, ours),) = backend.run([circuit])
    assert ours["0"] / 10**10 == pytest.approx((aer @ confusion)[0], abs=3e-5)  # six standard deviations


def test_a_wide_circuit_meets_the_same_noise(monkeypatch):
    backend = elf.get_backend("ibm:fake_manila")
    circuit = placed_circuit(backend, FOUR_WIRES, "Z3", shots=10**6)
    ((_, exact_counts),) = backend.run([circuit])
    monkeypatch.setattr(offline.AerChannels, "most_wires", 0)
    ((_, by_aer),) = backend.run([circuit])
    assert exact_counts["0"] == pytest.approx(by_aer["0"], abs=3600)  # five standard deviations


def measured_layer_error(backend, blueprint, program, value):
    """Fit one decay to the model's signal at several depths, each with many shots over many twirls."""
    signals, depths = [], np.arange(9)
    for layers in depths:
        circuits = [elf.Circuit(blueprint, layers, (), 10**6, seed, bool(seed % 2), True, program) for seed in range(8)]
        found = {}
        dispatch(backend, circuits, found.__setitem__)
        signals.append(np.mean([1 - 2e-6 * bits.get(1, 0) for bits in found.values()]))
    ideal = np.cos((2 * depths + 1) * np.arccos(value))
    (_, error), _ = curve_fit(lambda layers, spam, r: spam * np.exp(-r * layers) * ideal, depths, signals, (1, 0.1))
    return float(error)


@pytest.mark.parametrize("name", ["ibm:fake_boston", "ibm:fake_sherbrooke", "google"])
def test_the_forecast_of_a_layers_error_is_the_models(name):
    backend, blueprint = elf.get_backend(name), Problem(FOUR_WIRES, "Z3").unit([0])
    chip = Chip(backend.coupling)
    program = chip.placed(blueprint)
    measured = measured_layer_error(backend, blueprint, program, expectation(FOUR_WIRES, qml.Z(3)))
    assert -np.log(expected_noise(program, chip).layer_fidelity) == pytest.approx(measured, rel=0.2)


def test_a_fake_backends_noise_is_that_of_aers_whole_model():
    backend = IBMBackend(FakeManilaV2())
    circuit = placed_circuit(backend, shots=200_000)
    ((_, ours),) = backend.run([circuit])
    whole = AerSimulator.from_backend(FakeManilaV2()).run(backend.native(circuit), shots=200_000, seed_simulator=1)
    assert ours["0"] == pytest.approx(whole.result().get_counts()["0"], abs=1500)  # five standard deviations


def test_a_magnetisation_is_covered_where_the_spins_meet_unequal_noise():
    """All spins point the same way, and fade at rates that differ fourfold. A model of like rates stops far short."""
    bonds = [qml.IsingZZ(-1.1, pair) for pair in ([0, 1], [2, 3], [1, 2])]
    prep = [*(qml.RX(0.35, wire) for wire in range(4)), *bonds] * 12
    magnetisation = qml.sum(*(qml.Z(wire) / 4 for wire in range(4)))
    options = {"backend": "ibm:fake_manila", "method": "folded", "shorten": False, "max_price": 20, "max_rounds": 4}
    results = [elf.estimate(prep, magnetisation, None, seed=seed, **options) for seed in range(6)]
    misses = [(expectation(prep, magnetisation) - result.value) / result.half_width for result in results]
    assert abs(np.mean(misses)) < 1 and max(result.half_width for result in results) < 0.25
