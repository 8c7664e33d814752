"""Against density matrices with a channel after every gate, which know nothing of the model."""

import csv

import cirq
import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from benchmarks.testbeds.deep_family import deep_case
from benchmarks.testbeds.family import case, expectation
from benchmarks.testbeds.simulator import KINDS, GateNoise, NoiselessShots, NoisySimulator
from benchmarks.testbeds.tariffs import BY_THE_JOB
from elf_pl.circuits.problem import Problem
from elf_pl.inference.elf.model import sensitivities
from elf_pl.inference.elf.model.gate_noise import GateNoisePosterior
from elf_pl.inference.elf.model.noise import LAYER_PRIOR
from elf_pl.inference.elf.model.posterior import Record
from elf_pl.inference.elf.model.twirl_scatter import TwirlScatter
from elf_pl.inference.experiment import Design
from tests.helpers import close, covers, entangled, logical, pair, run

PAULIS = [np.array(m) for m in ([[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]])]


def small_case():
    gates = [qml.RY(0.4 + 0.5 * wire, wire) for wire in range(4)]
    for _ in range(2):
        gates += [qml.CNOT([wire, wire + 1]) for wire in range(3)]
        gates += [gate for wire in range(4) for gate in (qml.RY(0.3, wire), qml.RZ(0.5, wire))]
    return gates


@pytest.mark.parametrize("ones", [20, 76, 106, 130])
def test_plain_shots_leave_the_layer_error_at_its_prior(ones):
    """They say nothing of it. A lattice that gave all weight to one point of low noise led to far too deep circuits."""
    posterior = GateNoisePosterior()
    posterior.update([Record(Design("af", 0), 152 - ones, ones, 0)])
    weights, by_the_prior = posterior.noise_weights(), sum(own * np.exp(-0.02 / mean) for own, mean in LAYER_PRIOR)
    assert weights[posterior.rates.layer > 0.02].sum() == pytest.approx(by_the_prior, abs=0.1) and weights.max() < 0.1


@pytest.mark.parametrize("kind", KINDS)
def test_the_simulator_is_cirqs(kind):
    noise = GateNoise(kind, 0.02, readout=(0.0, 0.0))
    circuit = elf.Circuit(Problem(entangled, "Y1 X2").unit([0]), 2, (0.3, 1.0), 1, 0)
    noisy = cirq.Circuit()
    for op in circuit.to_cirq()[:-1].all_operations():
        wires = tuple(qubit.x for qubit in op.qubits)
        channel = cirq.KrausChannel(noise.kraus(wires)) if len(wires) == 2 else cirq.depolarize(0.002)
        noisy.append([op, channel.on(*op.qubits)])
    state = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(noisy).final_density_matrix
    expected = np.diag(state).real.reshape(2 ** circuit.measured[0], 2, -1).sum(axis=(0, 2))
    assert np.allclose(NoisySimulator(noise).chances(circuit), expected, atol=1e-7)


@pytest.mark.parametrize("tail", [(), (0.3, 1.1), (2.0, 0.9, 1.2, 0.4)])
@pytest.mark.parametrize("theta", [0.0, 0.7, np.pi / 2])
def test_a_sensitivity_is_the_change_that_its_error_makes(theta, tail):
    """Shear the Bloch vector on both sides of every V, gate by gate."""
    layers, size = 5, 1e-7
    angles = [np.pi / 2] * (2 * layers - len(tail)) + list(tail)

    def signal(shear):
        p, vector = logical(theta, [])[0], (np.eye(3) + shear) @ [0, 0, 1]
        for index, angle in enumerate(angles):
            gate = logical(theta, [0, angle] if index % 2 else [angle])[1]
            state = gate @ np.tensordot(vector, PAULIS, 1) @ gate.conj().T
            vector = (np.eye(3) + shear) @ [np.trace(state @ pauli).real / 2 for pauli in PAULIS]
        return np.trace(np.tensordot(vector, PAULIS, 1) @ p).real / 2

    table = sensitivities.ancilla_free(np.array([theta]), layers, np.array(tail), size)[0]
    for name, shear in (
        ("squeeze_z", np.diag([-1, 0, 1])),
        ("squeeze_y", np.diag([0, 1, 0])),
        ("shear", np.eye(3)[::-1] - np.diag([0, 1, 0])),
    ):
        assert table[sensitivities.AF_TERMS.index(name)] == pytest.approx(
            signal(size * shear) - signal(0 * shear), abs=1e-11
        )


@pytest.mark.slow
def test_dephasing_defeats_the_decay_alone_but_not_the_whole_model():
    prep, backend = small_case(), NoisySimulator(GateNoise("dephasing", 8e-3))
    truth = expectation(prep, qml.Z(3))
    errors = {}
    for noise in ("decay", "learn"):
        results = [elf.estimate(prep, "Z3", 1e-3, backend=backend, noise=noise, seed=seed) for seed in range(3)]
        errors[noise] = np.mean([abs(result.value - truth) / result.half_width for result in results])
    assert errors["decay"] > 2 and errors["learn"] < 1.2


@pytest.mark.slow
def test_most_runs_of_the_family_converge_and_hit():
    """So few runs show only a gross fault. ``make check`` has the coverage."""
    cases = [case(500_000 + seed, layer_error=0.08, wires=3) for seed in range(24)]
    results = [elf.estimate(c.prep, c.word, 4e-3, backend=NoisySimulator(c.noise), seed=0) for c in cases]
    assert sum(covers(result, c.value) for result, c in zip(results, cases)) >= 19
    assert sum(result.converged for result in results) >= 20


def test_a_run_stops_near_the_floor_and_says_what_would_lower_it():
    prep, backend = small_case(), NoisySimulator(GateNoise("depolarising", 8e-3))
    result = elf.estimate(prep, "Z3", 1e-5, backend=backend, seed=0, method="elf")
    # It stops short of the floor itself, since the last tenth of the half-width would double its bill.
    assert not result.converged and 1e-3 < result.floor <= result.half_width < 1.25 * result.floor
    assert "floor" in result.warnings[-1] and "shorter prep" in result.warnings[-1] and result.queries < 1e7
    assert abs(result.value - expectation(prep, qml.Z(3))) < 2 * result.half_width
    quieter = elf.estimate(prep, "Z3", 1e-3, backend=NoisySimulator(GateNoise("depolarising", 1e-3)), seed=0)
    assert quieter.converged and 0 < quieter.floor < result.floor / 20


@pytest.mark.slow
def test_a_run_that_crawls_toward_a_low_floor_ends():
    """Each round has only so many twirls. So the interval narrows ever more slowly, far above the floor."""
    backend = NoisySimulator(GateNoise("coherent", 1e-2))
    result = elf.estimate(pair(), "Z1", 1e-7, backend=backend, seed=0, method="elf")
    assert result.rounds < 40 and "floor" in result.warnings[-1] and result.floor == pytest.approx(result.half_width)
    assert abs(result.value - expectation(pair(), qml.Z(1))) < 2 * result.half_width


@pytest.mark.parametrize(
    ("observable", "scheme"),
    [(qml.Z(1) + 0.5 * qml.X(2), "af"), (qml.Projector([0, 0], [0, 1]), "af"), (qml.Z(1), "ab")],
)
def test_sums_amplitudes_and_the_other_scheme(observable, scheme):
    backend = NoisySimulator(GateNoise("relaxing", 3e-3, readout=(0.02, 0.06)))
    result = elf.estimate(entangled, observable, 5e-3, backend=backend, scheme=scheme, seed=0)
    truth = expectation(qml.tape.make_qscript(entangled)().operations, observable)
    sampled = elf.estimate(entangled, observable, 1e-3, backend=backend, noise=elf.Noise(), max_layers=0, seed=0)
    assert close(result, truth, 5e-3) and result.floor > 0 and abs(sampled.value - truth) > 2 * 5e-3


def test_noise_that_is_declared_for_real_gates_is_warned_of():
    with pytest.warns(UserWarning, match="declared Noise"):
        elf.estimate(pair(), "Z1", 0.05, backend=NoisySimulator(GateNoise("uneven", 1e-2)), noise=elf.Noise(0.96, 0.95))


def test_the_decay_alone_is_cheaper_and_has_no_floor():
    noise = elf.Noise(0.9, 0.9)
    decay, whole = (run(1.0, 0, noise, noise=name, precision=2e-3) for name in ("decay", "learn"))
    assert decay.queries < whole.queries and decay.floor == 0 < whole.floor


@pytest.mark.parametrize("coherence", [0.003, 0.1])
def test_the_scatter_of_twirls_is_learned(coherence):
    rng, scatter, variance = np.random.default_rng(0), TwirlScatter(), coherence * 0.05 * 10.5 * np.exp(-0.5)
    zeros = rng.binomial(3000, (1 + rng.normal(0, np.sqrt(variance), 300)) / 2)
    scatter.tell(10, list(zip(zeros, 3000 - zeros)))
    assert scatter.variance(10, 0.05) == pytest.approx(variance, rel=0.2)


def test_three_depths_cannot_test_the_model():
    estimator = elf.Estimator(precision=0.05, noise="learn")
    for layers in range(3):
        zeros = round(4096 * (1 + 0.9 * np.cos((2 * layers + 1) * 1.8)) / 2)
        estimator.tell(elf.Experiment("af", elf.chebyshev_angles(layers)), zeros, 4096 - zeros)
    result = estimator.result()
    assert result.half_width < 0.05 and not result.converged and "too few different circuits" in result.warnings[0]


@pytest.mark.slow
def test_real_ibm_jobs_cover_or_warn(public_data):
    path = public_data / "psa-qae/counts.csv"
    results = elf.analyze_many(path)
    assert len(results) == len(list(csv.DictReader(path.open()))) == 9
    assert all(result.warnings and not result.converged and abs(result.value - 0.625) < 0.04 for result in results)


@pytest.mark.slow
def test_a_squeezed_plane_does_not_draw_small_values_to_zero_unseen():
    """Phase flips leave these words 0.003 too near 0. A model of the first order gives them floors under 0.001."""
    drawn = deep_case(9010, 0.04, wires=4, observable="sum", noise="dephasing", rates="steady")
    options = {"backend": NoiselessShots(drawn.noise), "method": "elf", "price": BY_THE_JOB, "seed": 0}
    for word in (qml.X(0) @ qml.X(1), qml.X(1) @ qml.X(2), qml.X(2) @ qml.X(3)):
        result = elf.estimate(drawn.prep, word, 1e-6, **options)
        assert abs(result.value - expectation(drawn.prep, word)) < 1.5 * result.half_width < 0.008
