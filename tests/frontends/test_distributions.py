"""qml.probs is a distribution, and a value at the end of its range stays there."""

import numpy as np
import pennylane as qml
import pytest
from scipy.stats import unitary_group

import elf_pl as elf
from tests.helpers import Recording


def ghz(wires):
    qml.H(0)
    for wire in range(1, wires):
        qml.CNOT([0, wire])


def scrambled(wires):
    qml.StatePrep(unitary_group.rvs(2**wires, random_state=0)[0], range(wires))


def probabilities(prep, wires, order=None, **options):
    """Return the estimate, the truth and the device's totals."""

    def function():
        prep(wires)
        return qml.probs(order or range(wires))

    device = qml.device("elf.qubit", **{"backend": "default.qubit", "seed": 0} | options)
    with qml.Tracker(device) as tracker:
        found = qml.QNode(function, device)()
    assert found.min() >= 0 and found.sum() == pytest.approx(1, abs=1e-12)
    return found, qml.QNode(function, qml.device("default.qubit"))(), tracker.totals


def shots_for(precision):
    return 1.96**2 / 4 / precision**2


def test_a_ghz_state_has_two_entries():
    found, truth, totals = probabilities(ghz, 8, precision=0.01)
    assert np.count_nonzero(found) == 2 and found == pytest.approx(truth, abs=0.02)
    assert totals["queries"] < shots_for(0.01)


@pytest.mark.parametrize("backend", ["default.qubit", "cirq", "emulator", Recording()])
def test_plain_shots_serve_every_entry(backend):
    found, truth, totals = probabilities(scrambled, 5, [3, 0, 4, 1, 2], precision=0.01, backend=backend)
    assert found == pytest.approx(truth, abs=0.02) and totals["queries"] < shots_for(0.01)


def test_elf_takes_over_where_it_is_cheaper():
    found, truth, totals = probabilities(scrambled, 3, precision=1e-4)
    assert found == pytest.approx(truth, abs=3e-4) and totals["queries"] < shots_for(1e-4) / 100


@pytest.mark.filterwarnings("ignore:elf.qubit")
@pytest.mark.parametrize(
    ("limit", "total"),
    [({"max_rounds": 1}, "rounds"), ({"max_rounds": 4}, "rounds"), ({"max_price": 2000}, "price")],
)
@pytest.mark.parametrize("precision", [0.01, 0.002])
def test_limits_hold(limit, total, precision):
    found, truth, totals = probabilities(scrambled, 4, precision=precision, **limit)
    assert totals[total] <= next(iter(limit.values())) and found == pytest.approx(truth, abs=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"backend": "emulator", "noise": elf.Noise(0.95, 0.8)},
        {"scheme": "ab"},
        {"precision": None, "max_queries": 1000},
        {"precision": None, "max_price": 4000},
        {"price": elf.Price(round=2, shot=2.6e-4)},
        {"backend": qml.noise.insert(qml.device("default.mixed", wires=3), qml.DepolarizingChannel, 0.002)},
    ],
    ids=lambda options: list(options)[-1],
)
@pytest.mark.filterwarnings("ignore:elf.qubit")
def test_other_options(options):
    found, truth, _ = probabilities(ghz, 2, **{"precision": 0.02} | options)
    assert found == pytest.approx(truth, abs=0.04)


@pytest.mark.parametrize("precision", [1e-2, 1e-4])
@pytest.mark.parametrize(("observable", "end"), [("Z0", 1), ("3 - 2 Z0", 1), (qml.Projector([1], 0), 0)])
def test_a_value_at_the_end_of_its_range_stays_there(observable, end, precision):
    result = elf.estimate([qml.RZ(0.3, 0)], observable, precision, seed=0)
    low, high = result.interval
    assert result.converged and result.value == pytest.approx(end, abs=1e-12)
    assert end - precision <= low <= end <= high <= end + precision


@pytest.mark.slow
def test_values_near_an_end_add_up_and_are_covered():
    truths = np.tile(1 - np.linspace(0, 0.02, 10), 20)
    results = [
        elf.estimate(qml.RY(np.arccos(truth), 0), "Z0", 0.01, backend="emulator", seed=seed)
        for seed, truth in enumerate(truths)
    ]
    errors = np.array([result.value for result in results]) - truths
    assert abs(errors.mean()) < 0.001 and np.mean(np.abs(errors) <= 0.01) >= 0.93
    assert np.mean([low <= truth <= high for truth, (low, high) in zip(truths, (r.interval for r in results))]) >= 0.93


def test_a_lopsided_interval_is_printed_as_one():
    result = elf.estimate([qml.RZ(0.3, 0)], "Z0", 0.01, seed=0)
    assert str(result).split("\n")[0].split()[1:] == ["1.0000", "+0.0000", f"-{1 - result.interval[0]:.4f}"]
    assert " +- " in str(elf.estimate(qml.RY(1.5, 0), "Z0", 0.01, seed=0)).split("\n")[0]
