import math

import pennylane as qml
import pytest
from qiskit.quantum_info import process_fidelity
from qiskit_aer.noise import thermal_relaxation_error

import elf_pl as elf
from elf_pl.circuits.gates import cnot
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.calibration import Calibration, idle_rate
from elf_pl.circuits.synthesis.placement import Chip
from tests.helpers import entangled

QUBITS = range(8)
PAIRS = [(qubit, qubit + 1) for qubit in QUBITS[:-1]]


def line(**changes):
    """A line whose best qubits are 0, 1 and 2, until the ``changes`` are made to its tables."""
    tables = {
        "gate_errors": {pair: 1e-3 if pair[1] <= 2 else 2e-3 if pair[0] >= 4 else 9e-3 for pair in PAIRS},
        "readout_errors": dict.fromkeys(QUBITS, 0.01),
        "one_qubit_errors": dict.fromkeys(QUBITS, 1e-4),
        "gate_times": dict.fromkeys(PAIRS, 1e-7),
        "one_qubit_times": dict.fromkeys(QUBITS, 3e-8),
        "t1": dict.fromkeys(QUBITS, 3e-4),
        "t2": dict.fromkeys(QUBITS, 3e-4),
    }
    return elf.Coupling(**{name: table | changes.get(name, {}) for name, table in tables.items()})


def placed(coupling):
    return Chip(coupling).placed(Problem(entangled, "Y1 X2").unit([0]))


def test_the_best_qubits_are_chosen():
    assert placed(line()).wires == (0, 1, 2)


@pytest.mark.parametrize(
    "changes",
    [
        {"gate_errors": {(0, 1): None}},
        {"gate_errors": {(0, 1): math.nan}},
        {"gate_errors": {(1, 0): 0.02}},  # the other direction
        {"one_qubit_errors": {1: 1.0}},
        {"one_qubit_errors": {1: 5e-3}},
        {"one_qubit_errors": {1: None, 3: 5e-3}},
        {"t1": {0: 5e-6}},
        {"t2": {2: 5e-6}},
        {"t2": {2: None, 3: 5e-6}},
        {"gate_times": {(0, 1): 2e-6}},
        {"readout_errors": dict.fromkeys([0, 1, 2], 0.3)},
        {"readout_errors": dict.fromkeys([0, 1, 2]) | {3: 0.3}},
    ],
)
def test_every_figure_counts_and_a_missing_one_is_the_worst(changes):
    assert set(placed(line(**changes)).wires) <= {4, 5, 6, 7}


def test_a_qubit_that_cannot_be_read_may_still_compute():
    only = elf.Coupling({(0, 1): 1e-3, (1, 2): 1e-3}, {0: 0.5, 1: 0.5, 2: 0.2})
    assert placed(only).measured == (2,)


def test_broken_qubits_leave_too_few():
    with pytest.raises(ValueError, match="3 connected qubits that work, and it has 2"):
        placed(line(one_qubit_errors={2: 1.0, 5: 0.5}))


def test_a_negative_figure_is_refused():
    with pytest.raises(ValueError, match=r"t1 cannot be negative, got -1 for 3"):
        line(t1={3: -1})


@pytest.mark.parametrize(("t1", "t2"), [(1e-4, 3e-5), (1e-4, 2e-4), (math.inf, 1e-4)])
def test_the_error_of_waiting_is_that_of_aers_channel(t1, t2):
    channel = thermal_relaxation_error(t1, t2, 1e-7).to_quantumchannel()
    assert idle_rate(t1, t2) * 1e-7 == pytest.approx(1 - process_fidelity(channel), rel=0.01)


def test_waits_are_counted_while_a_qubit_holds_a_state():
    calibration = Calibration(line())
    gates, step, rate = [cnot(0, 1), cnot(1, 2), cnot(0, 1), cnot(0, 1)], 1.3e-7, idle_rate(3e-4, 3e-4)
    of_gates = 4 * (1e-3 + 2 * 1e-4)
    # Qubit 0 waits for one step, and qubit 2 for three, unless it is a work qubit and is then in |0>.
    assert calibration.error(gates, {0, 1, 2}) == pytest.approx(of_gates + 4 * step * rate, rel=1e-4)
    assert calibration.error(gates, {0, 1}) == pytest.approx(of_gates + step * rate, rel=1e-4)


@pytest.mark.slow
def test_the_forecast_allows_for_waiting():
    def price(coherence):
        backend = elf.get_backend("default.mixed")
        backend.noiseless, times = False, dict.fromkeys(QUBITS, coherence)
        backend.coupling = line(t1=times, t2=times)
        return elf.plan(5e-3, prep=entangled, observable=qml.Y(1) @ qml.X(2), backend=backend).price

    assert price(2e-5) > 2 * price(1.0)
