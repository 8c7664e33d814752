import cirq
import numpy as np
import pennylane as qml
import pytest
import sympy
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

import elf_pl as elf
from tests.helpers import Recording, close, pair


def turned():
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("x"), 0)
    return circuit


def test_any_problems_share_their_rounds():
    qubit, backend = cirq.NamedQubit("q"), Recording()
    problems = [
        (pair(0.7), "Z1"),
        (turned(), "X0", [0.4]),
        [cirq.Circuit(cirq.ry(sympy.Symbol("a")).on(qubit)), cirq.Z(qubit), {"a": 2.0}],
        (qml.H(0), qml.I(0)),
    ]
    results = elf.estimate_batch(iter(problems), 2e-3, backend=backend, seed=0)
    assert all(
        close(r, truth, 2e-3) for r, truth in zip(results, [np.cos(0.7), np.sin(0.4), np.cos(2), 1], strict=True)
    )
    assert len(backend.batches) == max(result.rounds for result in results)
    assert sum(result.queries for result in results) == sum(circuit.queries for circuit in backend.done)


def test_a_word_of_one_circuit_at_equal_values_is_measured_once():
    circuit = turned()
    one, two = (
        sum(r.queries for r in elf.estimate_batch([(circuit, "Z0", [0.9]) for _ in range(count)], seed=0))
        for count in (1, 2)
    )
    assert two == one


def test_each_value_may_have_its_own_precision_and_the_journal_keeps_them(tmp_path):
    problems, journal, backend = [(pair(0.7), "Z1"), (pair(2.0), "Z1")], tmp_path / "run", Recording()
    coarse, fine = elf.estimate_batch(problems, [0.05, 1e-3], backend=backend, journal=journal, seed=0)
    assert close(coarse, np.cos(0.7), 0.05) and close(fine, np.cos(2), 1e-3) and coarse.half_width > 0.01
    bought = len(backend.done)
    assert elf.estimate_batch(problems, [0.05, 1e-3], backend=backend, journal=journal) == [coarse, fine]
    assert len(backend.done) == bought
    assert [(r.value, r.converged) for r in elf.analyze_many(journal)] == [(coarse.value, True), (fine.value, True)]


def test_the_limits_hold_for_the_whole_call():
    results = elf.estimate_batch([(pair(angle), "Z1") for angle in (0.5, 1.5, 2.5)], 1e-5, max_queries=3000, seed=0)
    assert 2500 < sum(result.queries for result in results) <= 3000


@pytest.mark.parametrize(
    ("problems", "options", "error", "cause"),
    [
        ([(qml.H(0), "Z0"), qml.H(0)], {}, TypeError, r"problems\[1\]"),
        ("Z0", {}, TypeError, "must be a list"),
        ([(qml.H(0), "Z0"), (turned(), "Z0")], {}, ValueError, r"(?s)unbound.*problems\[1\]"),
        ([(qml.H(0), "Z0")], {"precision": [0.1, 0.1]}, ValueError, "one for each"),
        ([(qml.H(0), "Z0")], {"precision": [-1]}, ValueError, "positive"),
        ([(qml.H(0), "Z0")], {"parameters": [1]}, TypeError, "belong to each problem"),
        ([(qml.H(0), "Z0")], {"qiskit_order": True}, ValueError, "dense strings"),
    ],
)
def test_bad_input_runs_nothing(problems, options, error, cause):
    backend = Recording()
    with pytest.raises(error, match=cause):
        elf.estimate_batch(problems, backend=backend, **options)
    assert not backend.batches and elf.estimate_batch([]) == []
