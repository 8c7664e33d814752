"""Many values in one call: what they share, and that no circuit is bought twice."""

import dataclasses
from collections import Counter

import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from benchmarks.testbeds.family import expectation
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from benchmarks.testbeds.studies import every_z_and_zz, ising_steps, sweep, xxz_steps
from benchmarks.testbeds.tariffs import BY_THE_JOB
from elf_pl._trials import CALIBRATIONS, TwinTrial
from elf_pl.circuits.problem import Problem
from tests.helpers import Recording, close, pair

pytestmark = pytest.mark.filterwarnings("ignore:plain sampling")
FOLDED = {"method": "folded", "price": BY_THE_JOB, "seed": 0}


class Tallying(NoisySimulator):
    """Counts the shots of each kind of trial, and keeps the preps that each round's twins were made of."""

    def __init__(self, error=6e-3, **noise):
        super().__init__(GateNoise("depolarising", error, **noise))
        self.shots, self.twins = Counter(), []

    def run(self, circuits):
        for circuit in circuits:
            self.shots[type(getattr(circuit, "trial", None))] += circuit.shots
        self.twins.append({own.blueprint for own in circuits if isinstance(getattr(own, "trial", None), TwinTrial)})
        return super().run(circuits)

    def calibrating(self):
        return sum(self.shots[kind] for kind in CALIBRATIONS)


def are_right(results, problems, precision):
    return all(close(own, expectation(*problem), precision) for own, problem in zip(results, problems, strict=True))


def intervals_of(results):
    return np.array([own.interval for own in results])


def test_equal_preps_are_one_prep():
    prep, words = ising_steps(4, 3), [qml.Z(wire) for wire in range(4)]
    as_one = elf.estimate_batch([(prep, word) for word in words], 0.03, backend=Tallying(), **FOLDED)
    written_anew = elf.estimate_batch([(ising_steps(4, 3), word) for word in words], 0.03, backend=Tallying(), **FOLDED)
    assert written_anew == as_one


def test_a_list_of_operators_gives_a_list_of_results(tmp_path):
    problems, options = [(pair(0.5), [qml.Z(1), "Z0"]), (pair(1.0), "Z1"), (pair(1.5), ("Z1",))], {"seed": 0}
    (first, _), second, (third,) = results = elf.estimate_batch(problems, [0.01, 0.02, 0.05], **options)
    assert close(first, np.cos(0.5), 0.01) and close(second, np.cos(1), 0.02) and close(third, np.cos(1.5), 0.05)
    assert third.half_width > 0.02
    assert elf.submit(problems, [0.01, 0.02, 0.05], journal=tmp_path / "run", **options).result() == results
    forecast = elf.plan_batch(problems, [0.01, 0.02, 0.05])
    assert [len(own.values) for own in forecast.values] == [2, 0, 1] and "all 4 values" in str(forecast)
    elf.save(results, tmp_path / "saved.json")
    assert elf.load(tmp_path / "saved.json") == results


def test_a_list_of_terms_is_still_one_sum_and_a_lone_call_takes_no_list():
    (result,) = elf.estimate_batch([(pair(), [["IZ", 2.0]])], 0.02, seed=0)
    assert close(result, 2 * np.cos(1), 0.02)
    with pytest.raises(TypeError, match="estimate_many"):
        elf.estimate(pair(), [qml.Z(0), qml.Z(1)])


@pytest.mark.slow
def test_a_sweep_measures_the_device_once(tmp_path):
    problems, together, apart = sweep(4, 5, 6), Tallying(), Tallying()
    results = elf.estimate_batch(problems, 0.02, backend=together, journal=tmp_path / "run", **FOLDED)
    for problem in problems:
        elf.estimate(*problem, 0.02, backend=apart, **FOLDED)
    assert are_right(results, problems, 0.02) and max(map(len, together.twins)) == 1
    assert together.calibrating() < 0.7 * apart.calibrating()
    assert sum(own.shots for own in results) == together.shots.total()
    assert all(own.gain for own in results)
    again = elf.analyze_many(tmp_path / "run", confidence=0.95)  # which is worked out anew from the counts
    assert intervals_of(again) == pytest.approx(intervals_of(results))


def test_a_shallow_prep_reads_a_deep_ones_twin_by_its_gates():
    problems = [(ising_steps(4, steps), qml.Z(2)) for steps in (3, 12)]
    shallow, _ = results = elf.estimate_batch(problems, 0.02, backend=(device := Tallying(repeated=1.3)), **FOLDED)
    alone = elf.estimate(*problems[0], 0.02, backend=Tallying(repeated=1.3), **FOLDED)
    assert are_right(results, problems, 0.02) and max(map(len, device.twins)) == 1
    assert np.log(shallow.noise.layer_fidelity) == pytest.approx(np.log(alone.noise.layer_fidelity), rel=0.4)
    assert shallow.gain[0] == pytest.approx(1.27, abs=3 * shallow.gain[1])


def test_preps_on_other_couplers_have_their_own_twins():
    ring = [*ising_steps(4, 4), qml.IsingZZ(0.5, [0, 3]), qml.RX(0.4, 0), qml.CNOT([0, 2])]
    elf.estimate_batch([(ising_steps(4, 4), "Z2"), (ring, "Z2")], 0.03, backend=(device := Tallying()), **FOLDED)
    assert max(map(len, device.twins)) == 2


@pytest.mark.parametrize("options", [FOLDED, {"seed": 0}], ids=["folded", "elf"])
def test_a_combination_of_measured_words_buys_only_what_they_lack(tmp_path, options):
    prep, device = ising_steps(3, 3), Tallying() if options is FOLDED else Recording()
    options = options | {"backend": device, "journal": tmp_path / "run"}
    a, b = elf.estimate_many(prep, ["Z0", "Z1"], 0.02, **options)
    (half, *_) = elf.estimate_many(prep, ["0.5 Z0 - 0.5 Z1", "Z0"], 0.02, **options)
    assert half.price == 0 and close(half, expectation(prep, qml.Z(0) - qml.Z(1)) / 2, 0.02)
    assert half.std == pytest.approx(elf.derive(lambda a, b: (a - b) / 2, [a, b]).std, rel=0.3)
    assert elf.covariance([a, half])[0, 1] > 0.2 * a.std * half.std
    assert elf.analyze_many(tmp_path / "run", confidence=0.95)[2].interval == pytest.approx(half.interval)
    (finer, _) = elf.estimate_many(prep, ["2 Z0 - 2 Z1", "Z0"], 0.02, **options)
    assert finer.price > 0 and finer.half_width < 4 * half.half_width


def test_another_prep_inherits_nothing(tmp_path):
    options = {"seed": 0, "journal": tmp_path / "run"}
    elf.estimate_batch([(pair(0.5), "Z1"), (pair(0.6), "Z1")], 0.01, **options)
    new, _ = elf.estimate_batch([(pair(2.0), "Z1"), (pair(0.5), "Z1")], 0.01, **options)
    assert new.price > 0 and close(new, np.cos(2.0), 0.01)


def test_many_words_of_one_prep_are_weighed_for_elf_before_its_circuits_are_built(monkeypatch):
    monkeypatch.setattr(Problem, "unit", lambda *_: pytest.fail("a circuit of ELF was built"))
    problems = [(xxz_steps(5, 2), word) for word in every_z_and_zz(5)]
    results = elf.estimate_batch(problems, 0.05, backend=Tallying(), price=BY_THE_JOB, seed=0)
    assert are_right(results, problems, 0.05)


@pytest.mark.slow
def test_elf_still_gets_the_words_that_folding_cannot_reach():
    problems = [(pair(), f"{weight} Z1") for weight in np.linspace(0.9, 1, 9)]
    results = elf.estimate_batch(problems, 3e-4, backend=Tallying(2e-3), price=BY_THE_JOB, seed=0)
    assert {own.method for own in results} == {"elf"} and all(own.converged for own in results)


def test_the_baseline_of_sampling_groups_its_words():
    prep = [qml.H(wire) for wire in range(4)]
    forecast = elf.plan_batch([(prep, ["Z0", "Z1", "Z2 Z3", "Y0"]), (prep[:3], "Z0")], 0.05)
    assert forecast.sampling_circuits == 3
    assert forecast.sampling_queries == pytest.approx(3 * (1.96 / 0.05) ** 2, rel=0.01)


class ChangingReadout(NoisySimulator):
    """Its readout gets three times worse after so many rounds."""

    def __init__(self, after):
        super().__init__(GateNoise("depolarising", 6e-3))
        self.after = after

    def run(self, circuits):
        if self.rounds == self.after:
            self.noise = dataclasses.replace(self.noise, readout=(0.03, 0.09))
        return super().run(circuits)


@pytest.mark.slow
def test_a_readout_that_changes_between_rounds_costs_little_and_shifts_nothing():
    prep, word = sweep(4, 5)[0]
    steady, changing = (
        [
            elf.estimate(prep, word, 0.012, backend=ChangingReadout(after), **FOLDED | {"seed": seed})
            for seed in range(5)
        ]
        for after in (0, 1)
    )
    assert all(close(own, expectation(prep, word), 0.012) for own in changing)
    assert sum(own.price for own in changing) < 1.5 * sum(own.price for own in steady)


STEPS = [(ising_steps(4, 8, 0.35 + 0.01 * step), qml.Z(2)) for step in range(6)]  # as of an optimiser


def steps_of_a_front_end(backend, steps=STEPS, **options):
    device, results = qml.device("elf.qubit", backend=backend, precision=0.04, **FOLDED | options), []
    for prep, word in steps:
        device.execute(qml.tape.QuantumScript(prep, [qml.expval(word)]))
        results += device.last_results
    return results


@pytest.mark.slow
def test_a_front_end_carries_the_device_from_call_to_call(tmp_path):
    carrying, apart = Tallying(), Tallying()
    results = steps_of_a_front_end(carrying, journal=tmp_path / "run")
    for seed, problem in enumerate(STEPS[1:], 1):
        elf.estimate(*problem, 0.04, backend=apart, **FOLDED | {"seed": seed})
    # The first call has nothing to go by, and is left out. With it the ratio is 0.6 +- 0.13, and some seeds pass 0.7.
    steps_of_a_front_end(first := Tallying(), STEPS[:1])
    later = carrying.shots[TwinTrial] - first.shots[TwinTrial]
    assert are_right(results, STEPS, 0.04) and later < 0.7 * apart.shots[TwinTrial]
    again = elf.analyze_many(tmp_path / "run", confidence=0.95)
    assert intervals_of(again) == pytest.approx(intervals_of(results))


def test_a_front_end_carries_the_rate_to_a_call_too_loose_to_measure_it():
    (prep, word), backend = STEPS[0], Tallying(1e-3)  # a fifth of the error that is otherwise expected
    device = qml.device("elf.qubit", backend=backend, precision=0.02, **FOLDED)
    rates = []
    for weight in (1.0, 0.04):
        twins = backend.shots[TwinTrial]
        device.execute(qml.tape.QuantumScript(prep, [qml.expval(weight * word)]))
        rates.append(-np.log(device.last_results[0].noise.layer_fidelity))
    assert backend.shots[TwinTrial] == twins and rates[1] == pytest.approx(rates[0], rel=0.5)


def test_fresh_counts_overrule_what_was_carried():
    class Recalibrated(Tallying):
        def change(self):
            self.noise = dataclasses.replace(self.noise, repeated=1.6, readout=(0.04, 0.1))

    backend, (prep, word) = Recalibrated(), sweep(4, 8)[0]
    device = qml.device("elf.qubit", backend=backend, precision=0.04, **FOLDED)
    device.execute(qml.tape.QuantumScript(sweep(4, 8)[1][0], [qml.expval(word)]))
    backend.change()
    device.execute(qml.tape.QuantumScript(prep, [qml.expval(word)]))
    (result,) = device.last_results
    assert abs(result.value - expectation(prep, word)) < 2 * result.half_width < 0.12 and result.gain[0] > 1.35


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*out of reach")
def test_the_floors_of_like_words_add_up_with_their_signs():
    prep = [*pair(0.9), *(qml.map_wires(gate, {0: 2, 1: 3}) for gate in pair(0.9))]
    options = {"method": "elf", "price": BY_THE_JOB, "max_price": 5000, "seed": 0}
    noise = GateNoise("depolarising", 0.03)
    apart = elf.estimate_many(prep, ["Z1", "-1 Z3"], 1e-6, backend=NoisySimulator(noise), **options)
    covariance = elf.covariance(apart)
    assert -0.5 < covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]) < -0.1
    added, taken = (
        elf.estimate(prep, own, 1e-6, backend=NoisySimulator(noise), **options) for own in ("Z1 + Z3", "Z1 - Z3")
    )
    assert added.floor > 1.2 * taken.floor


def test_progress_shows_the_study(capsys):
    elf.estimate_batch([(pair(), ["Z0", "Z1", "X0"])], 0.02, progress=True, seed=0)
    lines = capsys.readouterr().err.splitlines()
    assert "preparing the circuits of 3 values" in lines[0] and "3 of 3 values precise" in lines[-1]
