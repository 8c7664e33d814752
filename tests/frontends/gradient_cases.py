"""PennyLane's operators, templates and measurements, each as a function of three numbers."""

import numpy as np
import pennylane as qml
from pennylane import math

import elf_pl as elf

W2, W3, W4 = [0, 1], [0, 1, 2], [0, 1, 2, 3]


def spread(x, *shape):
    """Return an array of any shape that depends on x, and is 0 where x is."""
    return math.tensordot(x, np.random.default_rng(len(shape)).uniform(-1, 1, (3, *shape)), axes=1)


def mixed(weights=(1.0, 0.5)):
    return qml.dot(list(weights), [qml.X(0), qml.Z(0) @ qml.Y(1)])


def rotation_matrix(t):
    return math.cos(t) * np.eye(2) + math.sin(t) * np.array([[0, 1j], [1j, 0]])


def symmetric(x):
    return spread(x, 2, 2) + math.T(spread(x, 2, 2)) + np.array([[1, 2j], [-2j, 0]])


def unit(vector):
    return vector / math.sqrt(math.sum(math.abs(vector) ** 2))


class ByMatrix(qml.operation.Operation):
    num_wires = 1

    @staticmethod
    def compute_matrix(t):
        return rotation_matrix(3 * t)


class ByDecomposition(qml.operation.Operation):
    @staticmethod
    def compute_decomposition(t, wires):
        return [qml.RX(3 * t, wires[0]), qml.CRY(t**2, wires)]


def plain(name):
    gate = getattr(qml, name)
    return lambda x: gate(*(x[i] for i in range(gate.num_params)), wires=range(gate.num_wires))


PLAIN = "RX RY RZ PhaseShift Rot U1 U2 U3 CRX CRY CRZ CRot ControlledPhaseShift CPhaseShift00 CPhaseShift01 "
PLAIN += "CPhaseShift10 IsingXX IsingYY IsingZZ IsingXY PSWAP FermionicSWAP OrbitalRotation SingleExcitation "
PLAIN += "SingleExcitationPlus SingleExcitationMinus DoubleExcitation DoubleExcitationPlus DoubleExcitationMinus"

GATES = {name: plain(name) for name in PLAIN.split()} | {
    "MultiRZ": lambda x: qml.MultiRZ(x[0], W3),
    "PauliRot": lambda x: qml.PauliRot(x[0], "XIY", W3),
    "GlobalPhase": lambda x: [qml.GlobalPhase(x[0]), qml.RX(x[1], 0)],
    "PCPhase": lambda x: qml.PCPhase(x[0], 3, W2),
    "SpecialUnitary": lambda x: qml.SpecialUnitary(x, 0),
    "SpecialUnitary on two": lambda x: qml.SpecialUnitary(spread(x, 15), W2),
    "QubitUnitary": lambda x: qml.QubitUnitary(rotation_matrix(x[0]), 0),
    "ControlledQubitUnitary": lambda x: qml.ctrl(qml.QubitUnitary(rotation_matrix(x[0]) * math.exp(1j * x[1]), 1), 0),
    "DiagonalQubitUnitary": lambda x: qml.DiagonalQubitUnitary(math.exp(1j * spread(x, 4)), W2),
    "BlockEncode": lambda x: qml.BlockEncode(0.2 * spread(x, 2, 2) + np.diag([0.1, 0.3]), W2),
    "exp": lambda x: qml.exp(qml.X(0), -1j * x[0]),
    "exp of a sum": lambda x: qml.exp(qml.X(0) + 0.5 * qml.Z(0), 1j * x[0]),
    "exp of a trainable word": lambda x: qml.exp(qml.s_prod(x[1], qml.X(0) @ qml.Y(1)), 1j * x[0]),
    "exp of a trainable sum": lambda x: qml.exp(qml.dot([x[0], 2 + x[1]], [qml.X(0), qml.Z(0)]), 1j),
    "exp of a matrix": lambda x: qml.exp(qml.Hermitian(np.array([[1, 2], [2, 0]]), 0), 1j * x[0]),
    "evolve": lambda x: qml.evolve(qml.X(0) @ qml.Y(1), x[0]),
    "evolve a sum": lambda x: qml.evolve(qml.X(0) + 2 * qml.Z(0) @ qml.Z(1), x[0]),
    "adjoint": lambda x: qml.adjoint(qml.Rot(*x, 0)),
    "adjoint of a matrix": lambda x: qml.adjoint(ByMatrix(x[0], 0)),
    "adjoint of a template": lambda x: qml.adjoint(qml.BasicEntanglerLayers(spread(x, 1, 2), W2)),
    "pow": lambda x: qml.pow(qml.RX(x[0], 0), 3),
    "a root": lambda x: qml.pow(qml.IsingXX(x[0], W2), 0.5),
    "pow of Rot": lambda x: qml.pow(qml.Rot(*x, 0), 2),
    "prod": lambda x: qml.prod(qml.RX(x[0], 0), qml.CRY(x[1], W2)),
    "ctrl": lambda x: qml.ctrl(qml.RY(x[0], 0), [1, 2], [0, 1]),
    "ctrl of CRot": lambda x: qml.ctrl(qml.CRot(*x, W2), [2, 3]),
    "ctrl of CRX": lambda x: qml.ops.Controlled(qml.CRX(x[0], W2), [2], [0]),
    "ctrl of an excitation": lambda x: qml.ctrl(qml.SingleExcitationPlus(x[0], W2), 2),
    "ctrl of a template": lambda x: qml.ctrl(qml.TrotterProduct(mixed(), x[0]), 2),
    "ctrl of an adjoint": lambda x: qml.ctrl(qml.adjoint(qml.U2(x[0], x[1], 0)), [1, 2]),
    "adjoint of ctrl": lambda x: qml.adjoint(qml.ctrl(qml.RY(x[0], 0), [1, 2])),
    "ctrl of Rot": lambda x: qml.ctrl(qml.Rot(*x, 0), [1, 2]),
    "ctrl of a phase": lambda x: qml.ctrl(qml.GlobalPhase(x[0]), [0, 1]),
    "ctrl of Ising": lambda x: qml.ctrl(qml.IsingXY(x[0], W2), 2),
    "ctrl of exp": lambda x: qml.ctrl(qml.exp(qml.X(0) + qml.Z(0) + qml.I(0), 1j * x[0]), 1),
    "change_op_basis": lambda x: qml.change_op_basis(qml.RY(x[0], 0), qml.CRX(x[1], W2)),
    "own matrix": lambda x: ByMatrix(x[0], 0),
    "own decomposition": lambda x: ByDecomposition(x[0], W2),
    "broadcast": lambda x: qml.RX(x, 0),
    "TrotterProduct": lambda x: qml.TrotterProduct(qml.X(0) + 0.5 * qml.Z(0), x[0], n=2),
    "TrotterProduct's weights": lambda x: qml.TrotterProduct(mixed(x[:2] + 2), x[2], order=2, check_hermitian=False),
    "ApproxTimeEvolution": lambda x: qml.ApproxTimeEvolution(mixed(x[:2] + 2), x[2], 2),
    "CommutingEvolution": lambda x: qml.CommutingEvolution(qml.X(0) @ qml.Y(1) - qml.Y(0) @ qml.X(1), x[0], (2, 4)),
    "QDrift": lambda x: qml.QDrift(mixed(), x[0], n=3, seed=1),
    "Select": lambda x: qml.Select([qml.RX(x[0], 1), qml.RY(2 * x[0], 1)], [0]),
    "SelectPauliRot": lambda x: qml.SelectPauliRot(spread(x, 2), [0], 1, "Y"),
    "ControlledSequence": lambda x: qml.ControlledSequence(qml.RX(x[0], 0), [1, 2]),
    "QuantumPhaseEstimation": lambda x: qml.QuantumPhaseEstimation(qml.RX(x[0], 0), estimation_wires=[1, 2]),
    "Reflection": lambda x: qml.Reflection(qml.RY(x[0], 0), x[1]),
    "AmplitudeAmplification": lambda x: qml.AmplitudeAmplification(qml.RY(x[0], 0), qml.Z(0), 2),
    "QSVT": lambda x: qml.QSVT(qml.RY(x[0], 0), [qml.PCPhase(x[1], 1, 0), qml.PCPhase(x[2], 1, 0)]),
    "GQSP": lambda x: qml.GQSP(qml.RX(0.3, 1), spread(x, 3, 2), 0),
    "PrepSelPrep": lambda x: qml.PrepSelPrep(mixed(x[:2] + 2), [2]),
    "Qubitization": lambda x: qml.Qubitization(mixed(x[:2] + 2), [2]),
    "FABLE": lambda x: qml.FABLE(0.2 * spread(x, 2, 2) + 0.1, W3, tol=0),
    "HilbertSchmidt": lambda x: qml.HilbertSchmidt([qml.RZ(x[0], 1)], [qml.H(0)]),
    "AngleEmbedding": lambda x: qml.AngleEmbedding(x, W3),
    "IQPEmbedding": lambda x: qml.IQPEmbedding(x, W3),
    "QAOAEmbedding": lambda x: qml.QAOAEmbedding(x[:2], spread(x, 1, 3), W2),
    "StronglyEntanglingLayers": lambda x: qml.StronglyEntanglingLayers(spread(x, 1, 2, 3), W2),
    "RandomLayers": lambda x: qml.RandomLayers(spread(x, 1, 3), W2, seed=1),
    "SimplifiedTwoDesign": lambda x: qml.SimplifiedTwoDesign(x[:2], spread(x, 1, 1, 2), W2),
    "ArbitraryUnitary": lambda x: qml.ArbitraryUnitary(x, [0]),
    "ArbitraryStatePreparation": lambda x: qml.ArbitraryStatePreparation(spread(x, 6), W2),
    "Mottonen": lambda x: qml.MottonenStatePreparation(unit(spread(x, 4) + 2), W2),
    "BasisRotation": lambda x: qml.BasisRotation(W2, rotation_matrix(x[0] + 0.2)),
    "FermionicSingleExcitation": lambda x: qml.FermionicSingleExcitation(x[0], W3),
    "FermionicDoubleExcitation": lambda x: qml.FermionicDoubleExcitation(x[0], [0, 1], [2, 3]),
    "MPS": lambda x: qml.MPS(W3, 2, lambda weights, wires: qml.CRX(weights[0], wires), 1, spread(x, 2, 1)),
    "AncillaFree": lambda x: elf.AncillaFree(x[:2], qml.RY(x[2], 0), qml.Z(0)),
}

HF = np.array([1, 1, 0, 0])
# These come first in a circuit.
STATES = {
    "StatePrep": lambda x: qml.StatePrep(unit(spread(x, 4) + 1j * spread(x, 1, 4)[0] + np.array([0, 1, 0, 1])), W2),
    "StatePrep, off the sphere": lambda x: qml.StatePrep(np.array([0.6, 0.8]) + (x - math.detach(x))[:2], 0),
    "AmplitudeEmbedding": lambda x: qml.AmplitudeEmbedding(x + np.array([0, 1, 0]), W2, pad_with=0, normalize=True),
    "Superposition": lambda x: qml.Superposition(unit(x[:2] + 2), np.array([[0, 1], [1, 0]]), W2, 2),
    "UCCSD": lambda x: qml.UCCSD(x[:2], W4, [[0, 1, 2]], [[[0, 1], [2, 3]]], HF),
    "AllSinglesDoubles": lambda x: qml.AllSinglesDoubles(x, W4, HF, [[0, 2], [1, 3]], [W4]),
    "kUpCCGSD": lambda x: qml.kUpCCGSD(spread(x, 1, 6), W4, init_state=HF),
    "GateFabric": lambda x: qml.GateFabric(spread(x, 1, 1, 2), W4, HF, include_pi=True),
    "ParticleConservingU1": lambda x: qml.ParticleConservingU1(spread(x, 1, 1, 2), W2, np.array([1, 0])),
    "ParticleConservingU2": lambda x: qml.ParticleConservingU2(spread(x, 1, 3), W2, np.array([1, 0])),
}

MEASUREMENTS = {
    "var of a word": lambda x: qml.var(qml.Z(0)),
    "var of a sum": lambda x: qml.var(qml.Z(0) + qml.Z(1) + qml.X(0) + 3),
    "var of a multiple": lambda x: qml.var(3 * qml.Z(0)),
    "var of a projector": lambda x: qml.var(qml.Projector([1], 0)),
    "var of a matrix": lambda x: qml.var(qml.Hermitian(np.diag([1.0, 2, 4, 0]), W2)),
    "var of Hadamard": lambda x: qml.var(qml.H(0) + qml.Z(1)),
    "var of a trainable sum": lambda x: qml.var(qml.dot([x[1], 2 + x[2]], [qml.Z(0), qml.X(1)])),
    "var of a trainable matrix": lambda x: qml.var(qml.Hermitian(symmetric(x), 0)),
    "probs": lambda x: qml.probs(W2),
    "probs of a word": lambda x: qml.probs(op=qml.X(0)),
    "a trainable matrix": lambda x: qml.expval(qml.Hermitian(symmetric(x), 0)),
    "a trainable matrix in a product": lambda x: qml.expval(
        qml.s_prod(x[2], qml.Hermitian(symmetric(x), 0) @ qml.X(1))
    ),
    "a trainable Hamiltonian": lambda x: qml.expval(qml.Hamiltonian(x, [qml.Z(0), qml.I(0), qml.X(0) @ qml.Z(1)])),
    "a trainable sum of matrices": lambda x: qml.expval(qml.dot([x[1], x[2]], [qml.H(0), qml.Projector([1], 1)])),
    "a trainable projector": lambda x: qml.expval(qml.Projector(unit(x[:2] + 2), 0)),
    "a projector": lambda x: qml.expval(qml.Projector([1, 0], W2)),
}


def entangle(wires, angle):
    for wire in range(wires):
        qml.Rot(angle + wire, 1 + angle, 2 * angle, wire)
    for wire in range(wires - 1):
        qml.CRX(1.1, [wire, wire + 1])


def circuit(name):
    def function(x):
        if name in MEASUREMENTS:
            qml.RY(x[0], 0)
            entangle(2, 0.3)
            return MEASUREMENTS[name](x)
        if name in GATES:
            entangle(4, 0.3)
        (GATES | STATES)[name](x)
        entangle(4, 0.7)
        return qml.expval(qml.Z(0) @ qml.X(1) @ qml.Z(3))

    return function


NAMES = [*GATES, *STATES, *MEASUREMENTS]
