"""A batch's journal serves any subset, order or superset of its problems."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from qiskit.circuit import Parameter, QuantumCircuit

import elf_pl as elf
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from tests.helpers import Recording, close, entangled, pair

pytestmark = pytest.mark.slow

ANGLES = [0.4, 0.8, 1.2, 1.6, 2.0]
PROBLEMS = [(pair(angle), "Z1") for angle in ANGLES]
SAMPLES = Path(__file__).parents[1] / "files/samples"


class Metered(NoisySimulator):
    def __init__(self):
        super().__init__(GateNoise("depolarising", 2e-3))
        self.done = []

    def run(self, circuits):
        self.done += circuits
        return super().run(circuits)


@pytest.fixture(params=["no noise", "elf", "folded"])
def ask(request, tmp_path):
    """Return a call that gives the results of some of the problems, and the queries that it bought."""

    def call(numbers, precision=0.05, **options):
        backend = Recording() if request.param == "no noise" else Metered()
        if request.param != "no noise":
            options |= {"method": request.param, "price": elf.Price(job=2, shot=2.6e-4)}
        problems = [PROBLEMS[number] for number in numbers]
        results = elf.estimate_batch(problems, precision, backend=backend, journal=tmp_path / "run", seed=0, **options)
        return results, sum(circuit.queries for circuit in backend.done)

    return call


def test_a_subset_in_any_order_buys_nothing(ask):
    first, _ = ask([0, 1, 2])
    for numbers in ([2, 1, 0], [1], [2, 0], [0, 1, 2]):
        assert ask(numbers) == ([first[number] for number in numbers], 0)


def test_a_superset_buys_only_what_is_new(ask, tmp_path):
    first, _ = ask([0, 1, 2])
    more, bought = ask([3, 0, 1, 2, 4])
    assert more[1:4] == first and bought == more[0].queries + more[4].queries
    assert close(more[0], np.cos(ANGLES[3]), 0.05) and close(more[4], np.cos(ANGLES[4]), 0.05)
    assert elf.analyze_many(tmp_path / "run") == [*first, more[0], more[4]]


def test_a_finer_precision_builds_on_the_counts_of_that_value_alone(ask):
    first, _ = ask([0, 1, 2])
    finer, bought = ask([0, 1, 2], [0.05, 0.01, 0.05])
    assert finer[::2] == first[::2] and bought == finer[1].queries - first[1].queries
    assert close(finer[1], np.cos(ANGLES[1]), 0.01)
    (alone,), bought = ask([2], 0.01)
    assert bought == alone.queries - first[2].queries and ask([1, 2], 0.01) == ([finer[1], alone], 0)


def test_the_limit_counts_the_values_that_a_call_leaves_out(ask):
    paid = sum(result.price for result in ask([0, 1, 2])[0])
    results, bought = ask([2, 3], max_price=paid)
    assert bought == 0 and not results[1].converged


def test_another_study_is_warned_of_before_anything_is_bought(ask):
    first, _ = ask([0, 1])
    with warnings.catch_warnings(), pytest.raises(UserWarning, match="none of those that are asked for"):
        warnings.simplefilter("error")
        ask([3, 4])
    assert ask([0, 1]) == (first, 0)
    with pytest.warns(UserWarning, match="holds 2 values"):
        assert ask([3, 4])[1] > 0
    assert ask([1]) == (first[1:], 0)


def test_a_round_that_was_cut_short_is_finished_for_a_subset(tmp_path):
    options = {"precision": 0.02, "journal": tmp_path / "run", "seed": 0}
    with pytest.raises(elf.Interrupted):
        elf.estimate_batch(PROBLEMS, backend=Recording(fail_after=7, error=KeyboardInterrupt()), **options)
    (last,) = elf.estimate_batch(PROBLEMS[-1:], backend=(backend := Recording()), **options)
    assert close(last, np.cos(ANGLES[-1]), 0.02) and len({own.blueprint.key for own in backend.done}) == 1
    results = elf.estimate_batch(PROBLEMS, backend=Recording(), **options)
    assert results[-1] == last and all(close(own, np.cos(angle), 0.02) for own, angle in zip(results, ANGLES))


def test_a_batch_of_an_earlier_release_serves_a_subset_after_one_whole_call(tmp_path):
    options = {"precision": 0.05, "journal": shutil.copy(SAMPLES / "version7-batch.journal", tmp_path / "run")}
    stored = elf.analyze_many(options["journal"])
    with pytest.raises(ValueError, match="Ask once for all of that batch"):
        elf.estimate_batch(PROBLEMS[1:2], backend=Recording(), **options)
    more = elf.estimate_batch(PROBLEMS[:4], backend=Recording(), **options)
    assert [result.interval for result in more[:3]] == [result.interval for result in stored]
    assert elf.estimate_batch(PROBLEMS[1:2], backend=(backend := Recording()), **options) == more[1:2]
    assert not backend.done


def test_one_point_of_an_estimators_sweep_is_not_bought_again(tmp_path):
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("t"), 0)

    def sweep(angles):
        estimator = elf.QiskitEstimator(backend := Recording(), default_precision=0.02, journal=tmp_path / "run")
        (result,) = estimator.run([(circuit, "Z", np.reshape(angles, (-1, 1)))]).result()
        return result.metadata["results"].tolist(), sum(own.queries for own in backend.done)

    first, _ = sweep(ANGLES[:3])
    assert sweep(ANGLES[1:2]) == (first[1:2], 0)
    more, bought = sweep(ANGLES[3::-1])
    assert more[:0:-1] == first and bought == more[0].queries > 0


def test_a_program_that_asks_twice_for_a_value_still_gets_two_samples(tmp_path):
    def program():
        device = qml.device("elf.qubit", backend=(backend := Recording()), precision=0.05, journal=tmp_path / "run")
        tapes = [qml.tape.QuantumScript(prep, [qml.expval(qml.Z(1))]) for prep, _ in PROBLEMS]
        return device.execute(tapes[:2]), device.execute(tapes[1]), len(backend.batches)

    both, again, _ = program()
    assert both[1] != again and program() == (both, again, 0)


@pytest.mark.parametrize("reordered", ["0.5 Z2 + Z1 + X7 Z0", "Z0 X7 + Z1 + 0.5 Z2"])
def test_a_sum_in_another_order_is_not_bought_again(tmp_path, reordered):
    backend = Recording()
    first = elf.estimate(entangled, "Z1 + 0.5 Z2 + Z0 X7", 0.02, backend=backend, journal=tmp_path / "run", seed=0)
    sent = len(backend.done)
    again = elf.estimate(entangled, reordered, 0.02, backend=backend, journal=tmp_path / "run")
    assert len(backend.done) == sent and again.interval == first.interval
