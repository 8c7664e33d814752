import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from tests.helpers import H2_ENERGY, Recording, close, corrected, covers, entangled, exact, h2

WORDS = (
    0.5 * qml.Z(0) @ qml.Z(1)
    - 0.8 * qml.X(2)
    + 0.3 * qml.Y(1) @ qml.Z(2)
    + 0.1 * qml.Z(0)
    + 0.05 * qml.X(0) @ qml.Y(1)
    + 2
)


@pytest.mark.slow
@pytest.mark.parametrize("precision", [0.05, 2e-3])
def test_a_sums_interval_covers(precision):
    truth = exact(entangled, WORDS)
    results = [elf.estimate(entangled, WORDS, precision, backend="emulator", seed=seed) for seed in range(200)]
    assert (
        all(r.converged for r in results) and sum(covers(r, truth) for r in results) >= 180
    )  # 85% passes 1 time in 40


def test_the_table_adds_up():
    result = elf.estimate(entangled, WORDS, backend="emulator", seed=0)
    assert 2 + sum(t.coefficient * t.value for t in result.terms) == pytest.approx(result.value, abs=1e-3)
    assert sum(t.queries for t in result.terms) == result.queries
    assert sum(line.startswith(("elf ", "sampled ")) for line in result.table().splitlines()) == len(result.terms)


def test_queries_follow_the_coefficients_and_skip_the_negligible():
    def prep():
        for wire in range(3):
            qml.RY(1.0, wire)

    result = elf.estimate(prep, "Z0 + 0.03 Z1 + 1e-7 Z2", 1e-4, backend="emulator", seed=0)
    spent = {term.label: term.queries for term in result.terms}
    assert spent["Z0"] > 3 * spent["Z1"] > 0 == spent["Z2"]
    assert close(result, 1.03 * np.cos(1.0), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("value", [1.0, 0.999, 0.03])
def test_no_bias_builds_up_over_many_like_terms(value):
    from elf_pl.inference.run.run import start_run
    from elf_pl.inference.run.settings import checked_settings
    from elf_pl.inference.sums.partition import Partition

    count, precision, rng = 100, 2e-4 if value > 0.9 else 1e-2, np.random.default_rng(0)
    settings = checked_settings(precision=precision, noise=elf.Noise(), seed=0).changed(audited=False)
    run = start_run(settings, Partition(0.0, [1 / count] * count, [""] * count, [[i] for i in range(count)]))
    while requests := run.ask():
        for part, design, shots, _ in requests:
            ones = rng.binomial(shots, np.sin(design.degree * np.arccos(value) / 2) ** 2)
            run.tell(part, design, {0: shots - ones, 1: ones})
    result = run.result()
    assert result.converged and abs(result.value - value) < 1.5 * precision


def test_anticommuting_words_are_one_p():
    result = elf.estimate(entangled, "0.6 Z1 - 0.8 Y1 + 0.2 X1 Z2", backend="default.qubit", seed=0)
    assert len(result.terms) == 1 and result.posterior is not None
    assert close(result, exact(entangled, 0.6 * qml.Z(1) - 0.8 * qml.Y(1) + 0.2 * qml.X(1) @ qml.Z(2)), 1e-3)


def test_commuting_terms_share_shots_when_the_precision_is_loose():
    def prep():
        for wire in range(12):
            qml.Hadamard(wire)

    result = elf.estimate(prep, " + ".join(f"Z{wire}" for wire in range(12)), 0.4, backend="default.qubit", seed=0)
    assert close(result, 0, 0.4) and result.queries < 1.5 * 12 * (1.96 / 0.4) ** 2


@pytest.mark.parametrize("noise", [elf.Noise(0.9, 0.8), elf.Noise(0.3, 0.8), "learn"])
def test_a_sum_under_noise(noise):
    backend = elf.Emulator(elf.Noise(0.9, 0.8) if noise == "learn" else noise)
    assert corrected(elf.estimate(*h2(), 1e-2, backend=backend, noise=noise, seed=0), H2_ENERGY, 1e-2)


def test_a_small_term_borrows_the_noise_of_a_large_one():
    def prep():
        qml.RY(1.0, 0)
        qml.RY(2.0, 1)

    result = elf.estimate(prep, "Z0 + 0.002 Z1", 2e-3, backend=elf.Emulator(elf.Noise(0.98, 0.97)), seed=0)
    small = result.terms[1]
    assert small.queries < 1000 and small.noise.layer_fidelity > 0.93  # alone, the prior's mean is 0.87


def test_a_misfit_in_a_sum_is_reported():
    result = elf.estimate(*h2(), backend=elf.Emulator(elf.Noise(0.9, 0.9)), noise=elf.Noise(), seed=0)
    assert not result.converged and "do not fit" in result.warnings[0] and covers(result, H2_ENERGY)


@pytest.mark.parametrize("max_rounds", [1, 2, 4, 8])
@pytest.mark.parametrize("precision", [0.05, 1e-3])
def test_a_round_is_one_batch_across_all_terms(max_rounds, precision):
    backend = Recording()
    result = elf.estimate(entangled, WORDS, precision, backend=backend, max_rounds=max_rounds, seed=0)
    assert len(backend.batches) == result.rounds <= max_rounds and result.half_width < 1.3 * precision
    assert (result.shots, result.queries) == (sum(c.shots for c in backend.done), sum(c.queries for c in backend.done))


@pytest.mark.parametrize("budget", [1, 5, 60, 5000])
@pytest.mark.parametrize("options", [{}, {"max_rounds": 1}, {"noise": "learn"}])
def test_a_sum_keeps_to_its_budget(budget, options):
    result = elf.estimate(entangled, WORDS, None, backend="emulator", max_queries=budget, seed=0, **options)
    assert 0.85 * budget <= result.queries <= budget
    assert abs(result.value - exact(entangled, WORDS)) < 3 * result.half_width
    assert budget < 5000 or result.half_width < 0.02
