import json
import warnings

import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from elf_pl.cli import main
from tests.helpers import H2_ENERGY, H2_FILES, Recording, close, entangled, exact, h2

WORDS = [qml.Z(0), qml.Z(1), qml.X(2), qml.Y(1) @ qml.Z(2), 0.5 * qml.Z(0) - qml.Y(1), qml.Projector([1], 1), qml.I(0)]


@pytest.mark.parametrize("noise", [None, elf.Noise(0.97, 0.95)])
def test_values_share_their_rounds_and_the_bill_adds_up(noise):
    backend = Recording(noise)
    results = elf.estimate_many(entangled, WORDS, 5e-3, backend=backend, seed=0)
    assert all(close(result, exact(entangled, word), 5e-3) for result, word in zip(results, WORDS))
    assert (
        len(backend.batches) == max(result.rounds for result in results) < sum(result.rounds for result in results) / 3
    )
    assert sum(result.queries for result in results) == sum(circuit.queries for circuit in backend.done)
    assert sum(result.circuits for result in results) == len(backend.done)


def test_a_word_that_recurs_is_measured_once():
    prep, hamiltonian = h2()
    alone = np.mean([elf.estimate(prep, hamiltonian, seed=seed).queries for seed in range(3)])
    results = elf.estimate_many(prep, [hamiltonian, 0.5 * hamiltonian, hamiltonian + 1], seed=0)
    assert sum(result.queries for result in results) < 1.8 * alone
    assert all(close(result, truth, 1e-3) for result, truth in zip(results, (H2_ENERGY, H2_ENERGY / 2, H2_ENERGY + 1)))


@pytest.mark.parametrize(
    "limit", [{"max_rounds": 3}, {"max_queries": 900}, {"max_price": 9, "price": elf.Price(round=1, shot=0.05)}]
)
def test_limits_hold_for_the_whole_call(limit):
    backend = Recording()
    results = elf.estimate_many(entangled, WORDS, 1e-4, backend=backend, seed=0, **limit)
    assert len(backend.batches) <= limit.get("max_rounds", 99)
    assert sum(circuit.queries for circuit in backend.done) <= limit.get("max_queries", np.inf)
    assert sum(result.price for result in results) <= limit.get("max_price", np.inf)
    # A budget goes to the widest value first, so that is the one to hold. Even shares of the price left it above 1.
    assert all(result.rounds for result in results[:-1]) and max(result.half_width for result in results) < 0.7


def test_an_interrupted_call_resumes_from_its_journal(tmp_path):
    def many(backend, **options):
        return elf.estimate_many(entangled, WORDS, 0.01, backend=backend, seed=0, **options)

    with pytest.raises(elf.Interrupted) as caught:
        many(Recording(fail_after=40, error=KeyboardInterrupt()), journal=tmp_path / "run")
    assert len(caught.value.results) == len(WORDS)
    results = many(Recording(), journal=tmp_path / "run")
    assert results == many(Recording())
    assert [result.interval for result in elf.analyze_many(tmp_path / "run")] == [result.interval for result in results]
    with pytest.raises(ValueError, match="analyze_many"):
        elf.analyze(tmp_path / "run")
    with pytest.raises(ValueError, match="another problem"):
        many(Recording(), scheme="ab", journal=tmp_path / "run")


def test_each_warning_is_given_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        elf.estimate_many(entangled, ["Z0", "Z1"], 0.1, noise=elf.Noise(0.99))
    assert len(caught) == 1


def test_none_and_one():
    assert elf.estimate_many(entangled, []) == []
    assert elf.estimate_many(entangled, iter(["Z1"]), seed=3) == [elf.estimate(entangled, "Z1", seed=3)]
    for single in ("Z1", qml.Z(0) + qml.Z(1), {"Z0": 1.0}):
        with pytest.raises(TypeError, match="list of observables"):
            elf.estimate_many(entangled, single)


def test_the_command_takes_several(capsys):
    assert main(["estimate", H2_FILES[0], "Z0 Z1", H2_FILES[1], "-Z2 Z3", "--json", "--seed=0"]) == 0
    values = [result["value"] for result in json.loads(capsys.readouterr().out)["results"]]
    assert values == pytest.approx([1, H2_ENERGY, -1], abs=4e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_sums_interval_never_jumps(seed):
    """It does not widen when a term goes over to ELF and starts afresh, which is in the first rounds.

    Later a rival peak of one term may double it for a round, as in one run of twenty, so those rounds are left out.
    """
    result = elf.estimate(*h2(), seed=seed)
    widths = np.array([step.interval[1] - step.interval[0] for step in result.history])
    narrowest = np.minimum.accumulate(widths)
    early = narrowest > widths[0] / 10
    assert result.method in ("elf", "mixed") and np.all(widths[early] < 2 * narrowest[early])
    assert max(widths) == widths[0]


def test_a_sums_table_fits_a_terminal():
    table = elf.estimate(*h2(), seed=0).table()
    assert max(map(len, table.splitlines())) <= 80 and "anticommute" in table


def test_a_pauli_list_is_a_list_of_observables():
    from qiskit.quantum_info import PauliList

    results = elf.estimate_many([qml.RY(1.0, 0), qml.RY(2.0, 1)], PauliList(["IZ", "-ZI", "XI"]), seed=0)
    assert [result.value for result in results] == pytest.approx([np.cos(1), -np.cos(2), np.sin(2)], abs=3e-3)
