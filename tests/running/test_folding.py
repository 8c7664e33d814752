"""``method="folded"`` and ``"auto"`` from end to end, on simulators that know nothing of the model."""

import dataclasses
import json
import statistics

import numpy as np
import pennylane as qml
import pytest
from pauli_prop import circuit_to_rotation_gates, propagate_through_rotation_gates
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import elf_pl as elf
from benchmarks.testbeds.deep_family import deep_case
from benchmarks.testbeds.family import expectation
from benchmarks.testbeds.simulator import PAULI_KINDS, GateNoise, NoiselessShots, NoisySimulator
from benchmarks.testbeds.wide_preps import Ising, chain, mirror
from benchmarks.testbeds.wide_simulators import PathDevice, StimDevice, sent
from elf_pl import plots
from elf_pl._trials import TwinTrial, ValueTrial
from elf_pl.circuits.folds import FoldedCircuit
from tests.helpers import close, corrected, covers, entangled, exact, ising_steps, pair

PREP, WORD = ising_steps(), qml.Z(3)
VALUE = expectation(PREP, WORD)
BY_THE_JOB = elf.Price(round=2, shot=2.6e-4, gate=1e-7)


class Device(NoisySimulator):
    """Keeps what it is sent, and may fail after a number of circuits."""

    def __init__(self, error=8e-3, kind="uneven", fail_after=None, **noise):
        super().__init__(GateNoise(kind, error, **noise))
        self.seen, self.fail_after = [], fail_after

    def run(self, circuits):
        for circuit, counts in zip(circuits, super().run(circuits)):
            if len(self.seen) == self.fail_after:
                raise elf.BackendError("lost")
            self.seen.append(circuit)
            yield counts


def folded(observable=WORD, precision=0.01, backend=None, prep=PREP, **options):
    options = {"seed": 0, "method": "folded"} | options
    return elf.estimate(prep, observable, precision, backend=backend or Device(), **options)


@pytest.mark.slow
def test_the_bias_is_within_its_margin_on_the_family():
    """Without shot noise, errors are biases. 95% coverage allows an RMS of 0.51 half-widths, and 85% gives 0.69."""
    shares = []
    for seed in range(30):
        case = deep_case(2 * 10**9 + seed, wires=6, noise=PAULI_KINDS[seed % 3])
        result = folded(case.observable, 1e-6, NoiselessShots(case.noise), case.prep, seed=seed)
        shares.append((result.value - case.value) / result.half_width)
    assert np.sqrt(np.mean(np.square(shares))) < 0.6


def test_the_result_names_its_method_and_its_bill_is_what_was_sent():
    device = Device()
    result = folded(backend=device, price=BY_THE_JOB)
    assert corrected(result, VALUE, 0.01) and result.method == "folded" and "fold" in str(result)
    assert result.std == pytest.approx(result.half_width / 1.96, rel=1e-3)
    assert json.loads(json.dumps(result.to_dict()))["method"] == "folded"
    gates = sum(c.shots * sum(len(gate.wires) == 2 for gate in c.gates()) for c in device.seen)
    assert result.price == pytest.approx(BY_THE_JOB.of(rounds=device.rounds, shots=result.shots, gates=gates))
    assert result.shots == sum(c.shots for c in device.seen) and result.queries == sum(c.queries for c in device.seen)


def test_a_loose_precision_comes_down_to_corrected_sampling():
    device = Device(2e-3, readout=(0.15, 0.35))
    result = folded(precision=0.1, backend=device)
    assert corrected(result, VALUE, 0.1) and result.layers == 0
    of_the_prep = sum(circuit.shots for circuit in device.seen if isinstance(circuit.trial, ValueTrial))
    assert of_the_prep < 2.5 * (1.96 / 0.1 / 0.5) ** 2  # this readout keeps 1 - 0.15 - 0.35 of the signal


def test_a_run_stops_at_its_floor():
    result = folded(precision=1e-5)
    assert not result.converged and "floor" in result.warnings[0] and result.rounds <= 8
    assert 1e-3 < result.floor <= result.half_width < 0.02 and abs(result.value - VALUE) < 2 * result.half_width


@pytest.mark.slow
@pytest.mark.parametrize(
    "limit", [{"max_queries": 50_000}, {"max_rounds": 1}, {"max_layers": 1}, {"max_price": 9, "price": BY_THE_JOB}]
)
def test_limits_hold(limit):
    device = Device()
    result = folded(precision=4e-3, backend=device, **limit)
    used = {"queries": result.queries, "rounds": device.rounds, "layers": max(c.layers for c in device.seen)}
    assert all(amount <= limit.get(f"max_{name}", np.inf) for name, amount in (used | {"price": result.price}).items())
    assert abs(result.value - VALUE) < 2 * result.half_width < 0.2


@pytest.mark.parametrize("error", [3e-3, 0.04])
def test_a_budget_is_spent_in_few_rounds(error):
    result = folded(precision=None, backend=Device(error), max_queries=10**7)
    assert result.converged and result.rounds <= 5 and result.queries > 0.7 * 10**7


def test_a_budget_that_buys_no_round_is_not_called_converged():
    result = folded(precision=None, max_queries=20)
    assert not result.converged and result.queries == 0 and "max_queries" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["folded", "auto"])
@pytest.mark.parametrize("noise", [{"error": 0.4}, {"readout": (0.5, 0.5)}])
def test_a_device_with_no_signal_is_given_up_early(method, noise):
    result = folded(backend=Device(**noise), method=method)
    assert not result.converged and "pure noise" in result.warnings[0]
    assert covers(result, VALUE) and result.queries < 5e6


def test_a_wrong_initial_state_is_corrected():
    """Any one wrong bit flips this parity, which no fold shows."""
    prep = [*(qml.RY(0.1, wire) for wire in range(6)), *(qml.CNOT([wire, wire + 1]) for wire in range(5))]
    device = Device(1e-3, initial=0.02)
    result, value = folded("Z5", None, device, prep, max_queries=10**7, shorten=False), np.cos(0.1) ** 6
    left_by_folds = value * 2 * sum(map(device.noise.wrong_start, range(5)))
    assert abs(result.value - value) < min(2 * result.half_width, left_by_folds / 3)


@pytest.mark.slow
def test_twirled_coherent_noise():
    device, prep = Device(0.015, "coherent", readout=(0, 0)), ising_steps(5)
    assert corrected(folded(precision=0.015, backend=device, prep=prep), expectation(prep, WORD), 0.015)
    assert all(circuit.twirled for circuit in device.seen)


class Cancelling(Device):
    """Its compiler removes every gate that meets its inverse."""

    def chances(self, circuit):
        if isinstance(circuit, FoldedCircuit) and circuit.layers:
            circuit = dataclasses.replace(circuit, trial=type(circuit.trial)())
        return super().chances(circuit)


class Optimising(Cancelling):
    """Its compiler finds that the twin does nothing, too."""

    def chances(self, circuit):
        if isinstance(circuit.trial, TwinTrial):
            circuit = dataclasses.replace(circuit, trial=TwinTrial(0), layers=0)
        return super().chances(circuit)


@pytest.mark.slow
@pytest.mark.parametrize("device", [Cancelling, Optimising])
@pytest.mark.parametrize("precision", [0.02, 0.003])
def test_cancelled_folds_are_not_reported_as_converged(precision, device):
    result = folded(precision=precision, backend=device())
    assert not result.converged and "cancel" in result.warnings[0] and covers(result, VALUE)


def noisy_aer():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.08, 2), "cx")
    return AerSimulator(noise_model=model, method="density_matrix")


def a_circuit_with_folds():
    device = Device()
    folded(backend=device)
    return next(circuit for circuit in device.seen if isinstance(circuit.trial, ValueTrial) and circuit.layers)


def test_qiskits_and_pennylanes_compilers_leave_the_folds():
    from elf_pl.backends.pennylane_backends import _tape

    circuit = a_circuit_with_folds()
    compiled = transpile(elf.get_backend(noisy_aer()).target.native(circuit), optimization_level=3)
    assert compiled.count_ops()["cx"] == circuit.two_qubit_gates
    (tape,), _ = qml.transforms.cancel_inverses(_tape(circuit, qml.device("default.qubit"), may_compile=False))
    assert sum(op.name == "CNOT" for op in tape.operations) == circuit.two_qubit_gates


def noisy_pennylane():
    noise = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.DepolarizingChannel(0.06, op.wires[1])})
    return qml.add_noise(qml.device("default.mixed", wires=3), noise)


@pytest.mark.parametrize("backend", [noisy_aer, noisy_pennylane, lambda: elf.Emulator(elf.Noise(0.8, 0.9))])
def test_other_noisy_backends(backend):
    result = folded("Z1", 0.02, backend(), pair(0.5), twirl=False)
    assert corrected(result, np.cos(0.5), 0.02)


@pytest.mark.parametrize("observable", [qml.Projector([0, 0], [2, 3]), qml.Projector([0] * 6, range(6))])
def test_probabilities(observable):
    assert corrected(folded(observable), expectation(PREP, observable), 0.01)


def test_an_overlap():
    turn = [qml.RY(0.7, 0), qml.CRX(0.9, [0, 1])]
    state = qml.matrix(qml.tape.QuantumScript(pair()), [0, 1])[:, 0]
    value = np.vdot(state, qml.matrix(qml.tape.QuantumScript(turn), [0, 1]) @ state).real
    result = elf.estimate_overlap(pair(), turn, "real", precision=0.01, backend=Device(), method="folded", seed=0)
    assert corrected(result, value, 0.01) and result.method == "folded"


@pytest.mark.slow
def test_a_batch_shares_its_shots():
    words, device = [qml.Z(wire) for wire in range(6)], Device()
    results = elf.estimate_many(PREP, words, 0.02, backend=device, method="folded", seed=0)
    assert all(close(result, expectation(PREP, word), 0.02) for result, word in zip(results, words))
    assert corrected(results[3], VALUE, 0.02)
    assert sum(result.queries for result in results) == sum(circuit.queries for circuit in device.seen)
    assert sum(result.queries for result in results) < 2.5 * folded(precision=0.02).queries


def test_a_sum_of_several_groups():
    observable = qml.dot([0.3] * 5 + [-0.2] * 6, [*(qml.Z(w) @ qml.Z(w + 1) for w in range(5)), *map(qml.Y, range(6))])
    result = folded(observable, 0.04)
    assert corrected(result, expectation(PREP, observable), 0.04) and len(result.terms) == 2


@pytest.mark.slow
def test_the_device_folds_too():
    device = qml.device("elf.qubit", backend=Device(), method="folded", precision=0.02, seed=0)
    values = qml.QNode(lambda: [[*map(qml.apply, PREP)], (qml.expval(WORD), qml.expval(qml.Z(2)))][1], device)()
    assert values == pytest.approx([VALUE, expectation(PREP, qml.Z(2))], abs=0.06)


def test_sixty_wires_on_stim():
    prep, signs = mirror(60, 4, np.random.default_rng(0))
    observable = qml.dot(0.7 * signs / 60, [*map(qml.Z, range(60))])
    result = folded(observable, 0.02, StimDevice(GateNoise("uneven", 0.01, initial=0.005)), prep, shorten=False)
    assert corrected(result, 0.7, 0.02) and result.rounds <= 4
    assert result.provenance.sent == result.provenance.written
    # All of its gates run, and leave four fifths of the signal. With none, 20,000 shots would do.
    assert result.shots < 80_000


@pytest.mark.slow
def test_the_benchmarks_ring_agrees_with_a_state_vector():
    ring = Ising(chain(8, closed=True), steps=3, coupling=0.4, field=0.6)
    expected = [expectation(ring.prep(), qml.Z(wire)) for wire in range(8)]
    assert ring.magnetisations(range(8)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kicked", [False, True])
def test_the_wide_test_bed_agrees_with_a_state_vector_and_a_density_matrix(kicked):
    model = Ising(chain(6), steps=3, coupling=0.4, field=0.6, kicked=kicked)
    assert model.magnetisations([3]) == pytest.approx([expectation(model.prep(), WORD)], abs=2e-4)
    device = Device(0.02, readout=(0, 0), idle=0.3, repeated=0.7, neighbours=0.2, initial=0.02)
    folded(backend=device, prep=model.prep(), precision=0.02)
    for circuit in [own for own in device.seen if isinstance(own.trial, ValueTrial) and not own.flip_mask]:
        zero, one = device.chances(circuit)
        assert PathDevice(device.noise).values(circuit, sent(circuit)) == pytest.approx([zero - one], abs=3e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Casting complex")
def test_the_wide_test_bed_agrees_with_pauli_prop_on_sixty_wires():
    model, circuit = Ising(chain(60), steps=12, coupling=0.3, field=0.6), QuantumCircuit(60)
    for gate in model.prep():
        (circuit.rz if gate.name == "RZ" else circuit.rxx)(*gate.parameters, *gate.wires)
    word = SparsePauliOp.from_sparse_list([("Z", [30], 1.0)], 60)
    word, _ = propagate_through_rotation_gates(word, circuit_to_rotation_gates(circuit), 50_000, 1e-7, "h")
    assert model.magnetisations([30]) == pytest.approx([word.coeffs.real[~word.paulis.x.any(axis=1)].sum()], abs=1e-3)


@pytest.mark.slow
def test_an_eighth_of_the_signal_on_forty_wires():
    model = Ising(chain(40), steps=20, coupling=0.3, field=0.6)
    backend = PathDevice(GateNoise("depolarising", 0.02), twirled=False)
    result = folded("Z20", None, backend, model.prep(), max_price=600)
    assert abs(result.value - model.magnetisations([20])[0]) < 0.3 and result.half_width < 0.3
    assert result.converged and not result.warnings


@pytest.mark.parametrize("repeated", [0.6, pytest.param(1.4, marks=pytest.mark.slow)])
def test_folds_that_add_the_wrong_noise_are_corrected_for(repeated):
    result = folded(precision=None, backend=Device(0.015, "depolarising", repeated=repeated), max_queries=10**7)
    assert result.gain[0] == pytest.approx(1 + 0.88 * (repeated - 1), abs=0.05) and "folds add" in str(result)
    trusting = elf.extrapolate(*zip(*result.signals), gain_std=0, mixed_value=0)
    assert abs(result.value - VALUE) < 0.012 < abs(trusting.value - VALUE) and covers(result, VALUE)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_leak_does_not_bias_a_word_of_two_bits(seed):
    word, backend = qml.Z(2) @ qml.Z(3), NoiselessShots(GateNoise("depolarising", 2e-3, leak=2e-3))
    shared = elf.estimate_many(PREP, [3 * WORD, word], 0.04, backend=backend, method="folded", seed=seed)[1]
    for result in (folded(word, 0.02, backend, seed=seed), shared):
        assert abs(result.value - expectation(PREP, word)) < result.half_width / 2


def test_a_journal_resumes_and_is_analysed(tmp_path):
    whole, path = folded(), tmp_path / "run"
    with pytest.raises(elf.BackendError):
        folded(backend=Device(fail_after=whole.circuits - 3), journal=path)
    resumed = folded(backend=(device := Device()), journal=path)
    assert resumed.interval == whole.interval == elf.analyze(path).interval and len(device.seen) == 3
    assert folded(precision=0.007, journal=path).queries > whole.queries


@pytest.mark.slow
def test_folded_counts_that_another_model_cannot_use_are_named(tmp_path):
    first = folded(journal=tmp_path / "run")
    again = elf.analyze(tmp_path / "run", noise="decay")
    assert "left out" in again.warnings[-1] and covers(again, VALUE) and again.queries == first.queries
    by_elf = folded(precision=0.05, method="elf", journal=tmp_path / "run")
    assert "left out" in by_elf.warnings[-1] and by_elf.method == "elf"


def test_progress_and_plots():
    steps = []
    result = folded(progress=steps.append)
    assert [step.queries for step in steps] == [step.queries for step in result.history]
    assert plots.convergence(result).lines


def test_auto_takes_elf_on_a_small_prep_and_folding_on_a_deep_one():
    small = folded("Z1", 2e-3, Device(2e-3), pair(), method="auto")
    assert corrected(small, np.cos(1), 2e-3) and small.method == "elf"
    assert small.queries < folded("Z1", 2e-3, Device(2e-3), pair()).queries / 3
    deep = folded(method="auto")
    assert corrected(deep, VALUE, 0.01) and deep.method == "folded"
    assert not folded(method="elf").converged


@pytest.mark.parametrize("options", [{}, {"backend": "emulator", "noise": elf.Noise(0.95, 0.9)}])
def test_auto_is_elf_without_noise_or_with_declared_noise(options):
    auto, by_elf = (elf.estimate(entangled, "Z1 + X2", 0.01, seed=0, method=m, **options) for m in ("auto", "elf"))
    assert auto == by_elf


def test_folding_without_noise_is_sampling():
    result = elf.estimate(entangled, "Z1", 0.02, method="folded", seed=0)
    assert close(result, exact(entangled, qml.Z(1)), 0.02) and result.method == "sampled"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "zne"}, "method"),
        ({"scheme": "ab"}, "scheme"),
        ({"noise": "decay"}, "decay"),
        ({"work_wires": [9]}, "work_wires"),
        ({"angles": "chebyshev"}, "angles"),
    ],
)
def test_options_that_folding_cannot_use_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        folded(**options)


@pytest.mark.slow
def test_the_forecast_names_the_method_and_is_near_the_bill():
    for method in ("folded", "auto"):
        options = {"backend": Device(4e-3), "method": method, "price": BY_THE_JOB}
        forecast = elf.plan(6e-3, prep=PREP, observable=WORD, **options)
        # A forecast names the method of most runs. This precision is near both floors, so a single run may differ.
        results = [elf.estimate(PREP, WORD, 6e-3, seed=seed, **options) for seed in range(3)]
        assert forecast.method == statistics.mode(result.method for result in results)
        assert all(1 / 4 < forecast.price / result.price < 4 for result in results)
        assert f"method           {forecast.method}" in str(forecast)
    assert elf.plan(1e-3).method == "elf"


@pytest.mark.parametrize("value", [None, 0.5])
def test_a_forecast_that_simulates_nothing(value):
    prep, observable = ising_steps(30, 6), "Z15" if value else " + ".join(f"0.03 Z{wire}" for wire in range(30))
    options = {"backend": StimDevice(GateNoise("uneven", 4e-3)), "method": "folded", "value": value}
    forecast = elf.plan(0.03, prep=prep, observable=observable, **options)
    assert forecast.method == "folded" and forecast.rounds <= 4 and forecast.half_width < 0.05


@pytest.mark.slow
def test_a_run_that_goes_on_with_other_circuits_does_not_take_its_new_start_for_the_floor(tmp_path):
    """Its interval stays that of the earlier circuits for some rounds."""
    for seed in range(4):
        options = {"backend": NoisySimulator(GateNoise("uneven", 5e-3)), "journal": tmp_path / str(seed), "seed": seed}
        first = elf.estimate(ising_steps(), "Z3", 0.015, method="folded", **options)
        assert elf.estimate(ising_steps(), "Z3", 0.93 * first.half_width, shorten=False, **options).converged
