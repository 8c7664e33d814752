"""A simulator's noise must act on the gates that are sent, and a journal must know which noise it was."""

import cirq
import pennylane as qml
import pytest
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import elf_pl as elf
from tests.helpers import pair

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def in_pennylane(*gates, error=0.05):
    model = qml.NoiseModel({qml.noise.op_in(list(gates)): lambda op, **_: qml.DepolarizingChannel(error, op.wires[0])})
    return qml.add_noise(qml.device("default.mixed", wires=2), model)


def in_cirq(kind, error=0.05):
    class AfterOneKind(cirq.NoiseModel):
        def noisy_operation(self, op):
            return [op, cirq.depolarize(error)(op.qubits[0])] if isinstance(op.gate, kind) else op

    return cirq.DensityMatrixSimulator(noise=AfterOneKind())


def in_aer(name, width, error=0.05):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(error, width), [name])
    return AerSimulator(noise_model=model)


@pytest.mark.parametrize(
    ("backend", "remedy"),
    [
        (lambda: in_pennylane(qml.RX, qml.RY), "qml.RX, qml.RY.*Put it on qml.Rot"),
        (lambda: in_pennylane(qml.IsingZZ), "qml.IsingZZ.*Put it on qml.CNOT"),
        (lambda: in_pennylane(qml.CNOT, qml.Hadamard), "qml.Hadamard.*Put it on qml.Rot"),
        (lambda: in_cirq(cirq.ZZPowGate), "cirq.ZZ.*Put it on cirq.CNOT"),
        (lambda: in_cirq(cirq.Ry), "cirq.ry.*Put it on cirq.PhasedXZGate"),
        (lambda: in_aer("rzz", 2), "rzz.*Put it on"),
        (lambda: in_aer("h", 1), "acts on h.*Put it on"),
    ],
)
def test_noise_that_would_never_occur_is_refused(backend, remedy):
    with pytest.raises(ValueError, match=remedy):
        elf.estimate(pair(), "Z1", 0.1, backend=backend())


NOISY = {
    "Rot": lambda error: in_pennylane(qml.Rot, qml.RX, error=error),
    "CNOT": lambda error: in_pennylane(qml.CNOT, error=error),
    "cirq.CNOT": lambda error: in_cirq(cirq.CXPowGate, error),
    "cirq.depolarize": lambda error: cirq.DensityMatrixSimulator(noise=cirq.depolarize(error)),
    **{name: lambda error, name=name: in_aer(name, 1, error) for name in ("ry", "rx", "sx", "u")},
    "cz": lambda error: in_aer("cz", 2, error),
}


@pytest.mark.parametrize("name", NOISY)
def test_noise_that_is_accepted_occurs_and_a_journal_tells_its_strength(name, tmp_path):
    def run(error):
        options = {"method": "elf", "max_layers": 1, "max_queries": 3000, "max_rounds": 1, "twirl": False, "seed": 0}
        return elf.estimate(pair(0.4), "Z1", None, backend=NOISY[name](error), journal=tmp_path / "run", **options)

    result = run(0.2)
    assert result.noise.fidelity(1) < 0.85 and run(0.2).shots == result.shots
    with pytest.raises(ValueError, match="noise model"):
        run(0.001)


def test_a_front_ends_journal_tells_the_noise_too(tmp_path):
    def device(error):
        return qml.device("elf.qubit", backend=NOISY["cirq.depolarize"](error), precision=0.3, journal=tmp_path / "run")

    device(1e-3).execute(qml.tape.QuantumScript(pair(), [qml.expval(qml.Z(1))]))
    with pytest.raises(ValueError, match="noise model"):
        device(5e-2)
