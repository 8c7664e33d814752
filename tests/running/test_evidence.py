"""What a result shows beside its value: the raw mean, the signals, the sources of its error, and what ran."""

import math
from datetime import UTC, datetime

import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from benchmarks.testbeds.family import expectation
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from tests.helpers import Recording, entangled, h2, ising_steps, pair

pytestmark = pytest.mark.slow

FLIP = 0.1
SUM = qml.Z(1) + 0.5 * qml.X(2) @ qml.X(3) - 0.7 * qml.I(0)


def with_errors(gate, readout=0.0):
    return NoisySimulator(GateNoise("depolarising", gate, (readout, readout)))


class Kept(NoisySimulator):
    def run(self, circuits):
        self.sent = [*getattr(self, "sent", ()), *circuits]
        return super().run(circuits)


@pytest.mark.parametrize("method", ["elf", "folded"])
def test_the_raw_value_keeps_the_readouts_error(method):
    """A symmetric flip of one bit scales the mean by 1 - 2 p."""
    options = {"backend": with_errors(1e-4, FLIP), "method": method}
    results = [elf.estimate(pair(0.6), "2 Z1 + 1.0", 0.02, seed=seed, **options) for seed in range(8)]
    assert [own.value for own in results] == pytest.approx([2 * math.cos(0.6) + 1] * 8, abs=0.05)
    weights = np.array([own.signals[0].std ** -2 for own in results])  # ELF takes few plain shots in one run
    raw, std = np.average([own.raw for own in results], weights=weights), weights.sum() ** -0.5
    assert raw == pytest.approx(2 * (1 - 2 * FLIP) * math.cos(0.6) + 1, abs=4 * std) and std < 0.06
    assert f"{results[0].raw:.3f}"[:4] in str(results[0]).split("raw")[1].splitlines()[0]


def test_raw_and_signals_are_the_means_of_the_counts_that_came_back():
    backend, means = Recording(elf.Noise(0.98, 0.95)), {}
    result = elf.estimate(entangled, "Z1", 0.01, backend=backend, noise=elf.Noise(0.98, 0.95), seed=1)
    for circuit, counts in zip(backend.done, elf.Emulator(elf.Noise(0.98, 0.95)).run(backend.done)):
        signs = {bits: (-1) ** (bits.count("1") + circuit.flipped * len(bits)) for bits in counts}
        means.setdefault((circuit.layers, circuit.tail), []).extend(np.repeat(list(signs.values()), [*counts.values()]))
    expected = sorted((layers, np.mean(own)) for (layers, _), own in means.items())
    assert np.array(sorted(row[:2] for row in result.signals)) == pytest.approx(np.array(expected))
    assert result.raw == pytest.approx(np.mean(means[0, ()]))


def test_there_is_no_raw_value_without_a_plain_shot():
    estimator = elf.Estimator(0.1, seed=0)
    estimator.tell(elf.Experiment(angles=[0.3, 1.2], shots=10), zeros=7, ones=3)
    assert estimator.result().raw is None and estimator.result().provenance is None
    estimator.tell(elf.Experiment(shots=10), zeros=9, ones=1)
    assert estimator.result().raw == pytest.approx(0.8)


def test_folded_signals_are_the_means_at_scaled_noise():
    """Depolarising noise commutes with the gates, so the scale 3 is a device with three times the error."""
    prep, word, error = ising_steps(4), qml.Z(1), 0.01
    result = elf.estimate(prep, word, None, backend=with_errors(error), method="folded", max_queries=10**6, seed=0)
    assert len(result.signals) >= 2 and result.signals[0].at == 1
    for at, mean, std in result.signals:
        scaled = elf.estimate(prep, word, 0.003, backend=with_errors(at * error), method="folded", noise=elf.Noise())
        assert mean == pytest.approx(scaled.value, abs=4 * math.hypot(std, scaled.std))


@pytest.mark.parametrize("observable", [qml.Z(1), SUM], ids=["word", "sum"])
@pytest.mark.parametrize("method", ["elf", "folded", "noiseless"])
def test_the_errors_add_up_to_the_std(observable, method):
    options = {} if method == "noiseless" else {"backend": with_errors(2e-3, 0.02), "method": method}
    result = elf.estimate(ising_steps(4, 2), observable, 0.04, seed=0, **options)
    assert math.hypot(*result.errors.values()) == pytest.approx(result.std) and min(result.errors.values()) > 0
    assert set(result.errors) <= {"shots", "readout", "model", "gain", "initial state", "skipped terms"}
    assert method != "noiseless" or set(result.errors) == {"shots"}


def test_shots_set_the_width_of_a_short_run_and_the_model_that_of_a_long_one():
    options = {"backend": with_errors(0.01, 0.02), "method": "folded", "seed": 0}
    short, long = (elf.estimate(ising_steps(4), "Z1", None, max_queries=n, **options) for n in (10**4, 10**9))
    assert max(short.errors, key=short.errors.get) == "shots" != max(long.errors, key=long.errors.get)


def test_the_record_is_of_the_circuits_that_the_backend_got():
    backend, before = Kept(GateNoise("coherent", 3e-3)), datetime.now(UTC).replace(microsecond=0)
    result = elf.estimate(ising_steps(4, 2), "Z1", 0.05, backend=backend, method="folded")
    record = result.provenance
    assert [own.gates() for own in record.circuits()] == [own.gates() for own in backend.sent]
    assert (record.backend, record.twirls, record.version) == (backend.name, len(backend.sent), elf.__version__)
    assert record.written == (4, 12) and record.sent.two_qubit_gates < 12
    assert before <= datetime.fromisoformat(record.started) <= datetime.fromisoformat(record.ended) <= datetime.now(UTC)
    again = elf.estimate(ising_steps(4, 2), "Z1", 0.05, backend=backend, method="folded", seed=record.seed)
    assert again == result


def test_a_result_says_what_shortening_left_of_its_prep():
    molecule = elf.estimate(*h2(), 0.05, backend="ibm:fake_manila", method="elf", seed=0)
    assert molecule.provenance.written.wires == 4 and molecule.provenance.sent == (1, 0)
    assert set(molecule.provenance.qubits) == {wire for own in molecule.provenance.circuits() for wire in own.wires}
    ghz = [qml.H(0), qml.CNOT([0, 1]), qml.CNOT([1, 2])]
    shortened, kept = (
        " ".join(str(elf.estimate(ghz, "X0 X1 X2", 0.1, backend=with_errors(1e-3), shorten=flag, seed=0)).split())
        for flag in (None, False)
    )
    assert "sent as 1 wire and 0 two-qubit gates" in shortened and "tests no two-qubit gate" in shortened
    assert "sent as" not in kept


@pytest.mark.parametrize("method", ["elf", "folded"])
def test_an_analysis_gives_back_what_the_run_gave(tmp_path, method):
    problems = [(ising_steps(3, steps), qml.Z(1)) for steps in (1, 3)]
    options = {"backend": with_errors(0.02), "method": method, "journal": tmp_path / "run", "seed": 0}
    results = elf.estimate_batch(problems, [0.1, 1e-3], max_rounds=4, **options)
    analysed = elf.analyze_many(tmp_path / "run")
    assert analysed == results and not results[1].converged
    for ours, theirs, problem in zip(analysed, results, problems):
        assert (ours.floor, ours.depth, ours.provenance) == (theirs.floor, theirs.depth, theirs.provenance)
        assert ours.depth and abs(ours.value - expectation(*problem)) < 3 * ours.half_width
