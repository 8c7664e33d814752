"""The main job, and each kind of fault that users of other libraries have reported."""

import cirq
import numpy as np
import pennylane as qml
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import elf_pl as elf
from tests.helpers import H2_ENERGY, Recording, close, entangled, exact, h2

SIGNED = np.array([0.5, -0.1, -0.7, 0.5])
COMPLEX = np.array([0.5j, -0.1, 0.7 * np.exp(0.4j), -0.5j])
MATRIX = np.array([[1, 2 - 1j, 0, 0.5], [2 + 1j, -1, 0.3j, 0], [0, -0.3j, 0.2, 1], [0.5, 0, 1, 3]])


def partly_set():
    qml.BasisState(np.array([1, 0]), [2, 0])
    qml.RY(0.7, 1)
    qml.CRX(1.0, [2, 0])


def controlled_trotter():
    qml.Hadamard(0)
    qml.RY(0.4, 1)
    qml.ctrl(qml.TrotterProduct(0.7 * qml.X(1) + 0.4 * qml.Z(1) @ qml.Z(2) + 0.3 * qml.I(1), 0.9, n=2, order=2), 0)


CASES = {
    "scaled and shifted": (entangled, -3.5 * qml.Z(1) + 10),
    "repeated terms": (entangled, qml.Z(0) + 0.5 * qml.Z(0) + qml.Z(1) @ qml.X(2) - 2 * qml.X(2) @ qml.Z(1)),
    "a Pauli times itself": (entangled, qml.X(0) @ qml.X(0) + qml.Z(0) @ qml.Z(1) @ qml.Z(0)),
    "signed StatePrep": (lambda: qml.StatePrep(SIGNED, [0, 1]), qml.X(0) + qml.X(1)),
    "complex StatePrep": (lambda: qml.StatePrep(COMPLEX, [1, 0]), qml.Y(0) + qml.X(0) @ qml.Y(1)),
    "BasisState on some wires": (partly_set, qml.Z(2) + 0.5 * qml.Z(0) + qml.X(1)),
    "controlled Trotter step": (controlled_trotter, qml.Y(0)),
    "an idle wire": (entangled, qml.Z(0) @ qml.Z("idle") + qml.X("idle")),
    "a matrix": (entangled, qml.Hermitian(MATRIX, [2, 0])),
    "a projector": (entangled, 3 * qml.Projector([1, 0], [1, 2])),
    "a state projector": (entangled, qml.Projector(COMPLEX, [0, 2])),
    "an eigenstate": (lambda: qml.X(0), qml.Z(0)),
}


@pytest.mark.parametrize("backend", ["cirq", "default.qubit"])
@pytest.mark.parametrize("case", CASES)
def test_reported_faults(case, backend):
    prep, observable = CASES[case]
    result = elf.estimate(prep, observable, 2e-3, backend=backend, seed=0)
    assert close(result, exact(prep, observable), 2e-3) and result.interval[0] <= result.value <= result.interval[1]


@pytest.mark.parametrize("backend", ["cirq", "default.qubit"])
@pytest.mark.parametrize(("observable", "value"), [("2.5", 2.5), (-2 * qml.I(0), -2), ("Z0 Z0", 1), ("Z0 - Z0", 0)])
def test_a_constant_costs_nothing(observable, value, backend):
    result = elf.estimate(entangled, observable, backend=backend)
    assert (result.value, result.interval, result.queries, result.converged) == (value, (value, value), 0, True)
    assert str(value) in str(result)


@pytest.mark.parametrize("backend", ["cirq", "default.qubit"])
def test_h2(backend, public_data):
    files = public_data / "tangelo"
    prep, hamiltonian = elf.load_circuit(files / "H2_UCCSD.qasm"), elf.load_observable(files / "mol_H2_qubitham.data")
    result = elf.estimate(prep, hamiltonian, 1.6e-3, backend=backend, seed=0)
    assert close(result, -1.13727042, 1.6e-3) and result.queries < 187_000 / 20


@pytest.mark.slow
@pytest.mark.parametrize(
    "backend", ["cirq", "lightning.qubit", "emulator", qml.device("default.qubit", wires=list("abcdef"))]
)
@pytest.mark.parametrize("scheme", ["af", "ab"])
@pytest.mark.parametrize("case", ["repeated terms", "a projector"])
def test_both_schemes_with_work_wires(backend, scheme, case):
    result = elf.estimate(*CASES[case], 0.02, backend=backend, scheme=scheme, work_wires=["w"], seed=0)
    assert close(result, exact(*CASES[case]), 0.02)


def test_work_wires_save_gates():
    prep = [qml.RY(0.1, 0), *(qml.CNOT([wire, wire + 1]) for wire in range(8))]
    without, using = (
        elf.estimate(prep, "Z8", max_layers=2, precision=0.01, work_wires=w, seed=0) for w in ((), range(9, 16))
    )
    assert without.layers == using.layers == 2 and using.two_qubit_gates < without.two_qubit_gates / 3


def test_every_form_of_prep_and_observable():
    a, b = cirq.LineQubit.range(2)
    circuit = QuantumCircuit(2, 2)
    circuit.ry(0.8, 0)
    circuit.cx(0, 1)
    circuit.x(1)
    circuit.measure([0, 1], [0, 1])
    operations = [qml.RY(0.8, 0), qml.CNOT([0, 1]), qml.X(1)]
    preps = [circuit, qml.tape.QuantumScript(operations), qml.prod(*operations[::-1])]
    preps.append(cirq.Circuit(cirq.ry(0.8)(a), cirq.CNOT(a, b), cirq.X(b), cirq.measure(a, b)))
    observables = ["2 Z1 + Z0", 2 * cirq.Z(b) + cirq.Z(a), SparsePauliOp(["ZI", "IZ"], [2, 1]), 2 * qml.Z(1) + qml.Z(0)]
    for prep, observable in zip(preps, observables):
        assert close(elf.estimate(prep, observable, 5e-3, seed=0), -np.cos(0.8), 5e-3)


def test_a_wide_shallow_circuit_is_simulated_by_its_light_cones():
    def prep():
        for wire in range(0, 60, 2):
            qml.RY(1.0, wire)
            qml.CNOT([wire, wire + 1])

    assert close(elf.estimate(prep, "Z1 + Z31 + X58 X59", 0.01, seed=0), 2 * np.cos(1.0) + np.sin(1.0), 0.01)


def test_likely_slips_are_warned_of():
    with pytest.warns(UserWarning, match="check the labels"):
        elf.estimate(qml.RY(1.0, "a"), "Z0")
    with pytest.warns(UserWarning, match="this backend has none"):
        elf.estimate(qml.RY(1.0, 0), "Z0", 0.1, noise=elf.Noise(0.99))
    assert close(elf.estimate(qml.RY(1.0, "a"), cirq.Z(cirq.NamedQubit("a")), seed=0), np.cos(1.0), 1e-3)


def test_very_fine_precision():
    assert close(elf.estimate(entangled, "Z1", 1e-8, seed=0), exact(entangled, qml.Z(1)), 1e-8)


def test_the_seed_fixes_the_result():
    first, again, other = (elf.estimate(*h2(), 5e-3, seed=seed) for seed in (1, 1, 2))
    assert first == again != other and close(first, H2_ENERGY, 5e-3)


def test_confidence_takes_effect():
    loose, tight = (
        elf.estimate(entangled, "Z1", confidence=c, max_layers=0, precision=0.02, seed=0) for c in (0.6827, 0.9973)
    )
    assert tight.queries / loose.queries == pytest.approx(9, rel=0.3)


def test_progress_and_display(capsys):
    steps = []
    result = elf.estimate(*h2(), 0.01, seed=0, progress=steps.append)
    assert tuple(steps) == result.history and len(steps) == result.rounds
    assert elf.estimate(*h2(), 0.01, seed=0, progress=True) == result and not capsys.readouterr().out
    assert f"{result.queries:,} queries" in result._repr_html_()


def test_estimate_leaves_a_recording_qnode_alone():
    with qml.queuing.AnnotatedQueue() as queue:
        elf.estimate(qml.RY(1.0, 0), qml.Z(0), 0.1, backend="default.qubit")
    assert len(queue) == 0


q = cirq.LineQubit(0)


@pytest.mark.parametrize(
    ("prep", "observable", "cause"),
    [
        (lambda: [qml.H(0), qml.measure(0), qml.H(0)], "Z0", "measurement in its middle"),
        (lambda: qml.measure(0, reset=True), "Z0", "reset"),
        (lambda: qml.BitFlip(0.1, 0), "Z0", "noise channel"),
        (lambda: qml.RX(np.nan, 0), "Z0", "NaN"),
        (lambda: qml.RX(np.array([0.1, 0.2]), 0), "Z0", "batch"),
        (lambda: qml.QubitUnitary(np.ones((2, 2)), 0), "Z0", "not unitary"),
        (cirq.Circuit(cirq.measure(q), cirq.H(q)), "Z0", "measurement in its middle"),
        (cirq.Circuit(cirq.H(q), cirq.reset(q)), "Z0", "reset"),
        (cirq.Circuit(cirq.depolarize(0.1)(q)), "Z0", "noise channel"),
        (cirq.Circuit(cirq.rx(np.nan)(q)), "Z0", "NaN"),
        (entangled, 1j * qml.Z(0), "not Hermitian"),
        (entangled, qml.X(0) @ qml.Y(0), "not Hermitian"),
        (entangled, qml.RX(0.3, 0), "not Hermitian"),
        (entangled, np.nan * qml.Z(0), "NaN"),
        (entangled, "Z0 +", "ends"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(prep, observable, cause):
    backend = Recording()
    with pytest.raises(ValueError, match=cause):
        elf.estimate(prep, observable, backend=backend)
    assert not backend.batches


@pytest.mark.parametrize(
    "options", [{"prep": "a.qasm"}, {"observable": 3}, {"backend": 3}, {"precision": "fine"}, {"twirl": "yes"}]
)
def test_wrong_types(options):
    with pytest.raises(TypeError, match=next(iter(options))):
        elf.estimate(**{"prep": entangled, "observable": "Z0"} | options)
