import cirq
import numpy as np
import pennylane as qml
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from scipy.stats import unitary_group

import elf_pl as elf
from tests.helpers import close, corrected, entangled

STATE = qml.matrix(entangled, wire_order=range(3))()[:, 0]
CHANCES = np.abs(STATE.reshape(2, 2, 2)) ** 2


@pytest.mark.parametrize("backend", ["cirq", "default.qubit", "emulator", cirq.Simulator()])
@pytest.mark.parametrize(
    ("marked", "wires", "truth"),
    [
        (["01"], [2, 0], CHANCES[1, :, 0].sum()),
        (qml.Projector([0, 1], [2, 0]), None, CHANCES[1, :, 0].sum()),
        ([(0, 0, 1), "110", "110"], None, CHANCES[0, 0, 1] + CHANCES[1, 1, 0]),
        (lambda bits: bits != "10", [1, 0], 1 - CHANCES[0, 1].sum()),
        ([], None, 0),
    ],
)
def test_marked_bitstrings(marked, wires, truth, backend):
    precision = 2e-3 if isinstance(backend, str) else 0.02
    result = elf.estimate_probability(entangled, marked, wires, precision=precision, backend=backend, seed=0)
    assert close(result, truth, precision) and 0 <= result.interval[0] <= result.interval[1] <= 1


def test_noise_pulls_a_lopsided_set_toward_its_share_of_all_states():
    noisy = qml.noise.insert(qml.device("default.mixed", wires=2), qml.DepolarizingChannel, 0.004)

    def prep():
        qml.RY(2.0, 0)
        qml.RY(1.8, 1)

    result = elf.estimate_probability(prep, "11", precision=0.01, backend=noisy, max_layers=4, seed=0)
    assert corrected(result, (np.sin(1.0) * np.sin(0.9)) ** 2, 0.01)


def test_qiskit_bit_order():
    circuit = QuantumCircuit(3)
    circuit.initialize(np.sqrt(np.arange(8) / 28), range(3))
    result = elf.estimate_probability(circuit, "100"[::-1], qiskit_order=False, seed=0)
    assert close(result, Statevector(circuit).probabilities_dict()["100"], 1e-3) and not result.warnings


def qiskit_phase():
    circuit = QuantumCircuit(3, global_phase=0.7)
    circuit.rzz(0.5, 0, 2)
    circuit.sx(1)
    return circuit, np.exp(0.7j) * qml.matrix(qml.SX(1) @ qml.IsingZZ(0.5, [0, 2]), wire_order=range(3))


def cirq_phase():
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.rz(0.8)(a), cirq.T(b), cirq.CCX(c, a, b), cirq.global_phase_operation(1j))
    return circuit, cirq.unitary(circuit)


@pytest.mark.parametrize(
    "unitary",
    [
        qml.QubitUnitary(unitary_group.rvs(4, random_state=0), [2, 0]),
        qml.evolve(qml.X(0) @ qml.Y(2), 0.6),
        qml.prod(qml.GlobalPhase(0.5), qml.CRZ(0.7, [0, 1]), qml.QFT([0, 1, 2]), qml.Rot(1, 2, 3, 0)),
        qiskit_phase,
        cirq_phase,
    ],
)
def test_overlap(unitary):
    unitary, matrix = (unitary, qml.matrix(unitary, wire_order=range(3))) if hasattr(unitary, "wires") else unitary()
    truth, found = np.vdot(STATE, matrix @ STATE), elf.estimate_overlap(entangled, unitary, seed=0)
    assert close(found.real, truth.real, 1e-3) and close(found.imag, truth.imag, 1e-3)
    assert abs(found.value - truth) < 6e-3


def test_overlap_shares_its_budget_and_gives_one_part():
    assert elf.estimate_overlap(entangled, qml.S(0), precision=None, max_queries=1000).queries == 1000
    assert close(elf.estimate_overlap(entangled, qml.S(0), "imag", seed=0), CHANCES[1].sum(), 1e-3)


@pytest.mark.parametrize(
    ("marked", "wires"), [("01", None), ("0a1", None), ([5], None), (qml.Z(0), None), ("00", [1, 1])]
)
def test_bad_marked_sets(marked, wires):
    with pytest.raises(ValueError):
        elf.estimate_probability(entangled, marked, wires)


def test_a_post_processed_floor_is_the_one_in_its_warning():
    from qiskit import QuantumCircuit
    from qiskit_algorithms import EstimationProblem

    circuit = QuantumCircuit(1)
    circuit.ry(1.0, 0)
    problem, backend = EstimationProblem(circuit, [0], post_processing=lambda a: 40 * a), elf.Emulator(elf.Noise(0.7))
    result = elf.estimate_probability(problem, precision=1e-5, backend=backend, seed=0)
    assert result.floor > 0.01 and f"floor of {result.floor:.2g}," in str(result.warnings)
