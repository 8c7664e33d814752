import math

import cirq
import networkx as nx
import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.linalg import expm
from scipy.stats import unitary_group

import elf_pl as elf
from benchmarks.suites.shortening import by_qiskit, by_us, even_chip
from benchmarks.testbeds.real_circuits import SDKS, Sample, family, heisenberg, in_qiskit, ising, qaoa
from elf_pl.circuits.gates import operations, pair_count
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.shortening import Effort

EXACT = 1e-9
WIRES = 5


def chances(gates, measured):
    tape = qml.tape.QuantumScript(gates, [qml.probs(measured)])
    return qml.device("default.qubit").execute(tape)


def values(blueprint):
    """Yield what each route gives for each of the blueprint's words, by PennyLane's simulator."""
    for route in blueprint.routes:
        found = chances(list(operations(route.gates, range(99))), route.measured)
        yield found @ blueprint.signs(np.arange(len(found)))


def expected(prep, *observables):
    tape = qml.tape.QuantumScript(prep, list(map(qml.expval, observables)))
    return qml.execute([tape], qml.device("default.qubit"))[0]


# Special angles make gates Clifford or cancel them, and nearly special ones are what an optimiser would round.
ANGLES = st.sampled_from([0.5, -0.5, 1.3, math.pi / 2, -math.pi / 2, math.pi, 3e-7, math.pi / 2 + 1e-6, 0.5 + 1e-5])
POWERS = [cirq.ZZ, cirq.XX, cirq.CZ, cirq.ISWAP, cirq.SWAP, cirq.CNOT]
KINDS = [
    *(lambda a, w, kind=kind: kind(a, w[0]) for kind in (qml.RX, qml.RY, qml.RZ)),
    *(lambda a, w, kind=kind: kind(w[0]) for kind in (qml.H, qml.X, qml.Y, qml.S)),
    *(lambda a, w, kind=kind: kind(w[:2]) for kind in (qml.CNOT, qml.CNOT, qml.CZ, qml.SWAP)),
    *(lambda a, w, kind=kind: kind(a, w[:2]) for kind in (qml.IsingZZ, qml.IsingYY, qml.CRX, qml.SingleExcitation)),
    *(lambda a, w, gate=gate: qml.QubitUnitary(cirq.unitary(gate ** (a / math.pi)), w[:2]) for gate in POWERS),
    lambda a, w: qml.Rot(a, 2 * a, 0.3, w[0]),
    lambda a, w: qml.QubitUnitary(unitary_group.rvs(4, random_state=w[2]), w[:2]),
    lambda a, w: qml.Toffoli(w[:3]),
    lambda a, w: qml.PauliRot(a, "XZY", w[:3]),
]


@st.composite
def preps(draw):
    """A circuit of a few kinds of gate has more to cancel than one of all kinds."""
    kinds = st.sampled_from(draw(st.lists(st.sampled_from(KINDS), min_size=2, max_size=6)))
    gates = st.builds(lambda kind, a, w: kind(a, w), kinds, ANGLES, st.permutations(range(WIRES)))
    start = [qml.RY(0.4 + wire, wire) for wire in range(draw(st.integers(0, WIRES)))]
    return [*map(qml.I, range(WIRES)), *start, *draw(st.lists(gates, min_size=4, max_size=20))]


WORDS = st.text("IXYZ", min_size=WIRES, max_size=WIRES).filter(lambda text: text.strip("I"))


@settings(max_examples=150)
@given(preps(), WORDS, st.sampled_from([Effort.SHORTEN, Effort.SHORTEN, Effort.CONE]))
def test_a_word_keeps_its_value(prep, word, effort):
    truth = expected(prep, qml.pauli.string_to_pauli_word(word))
    for (value,) in values(Problem(prep, word, effort=effort).unit([0])):
        assert abs(value - truth) < EXACT


@settings(max_examples=80)
@given(preps(), st.lists(WORDS, min_size=2, max_size=8, unique=True))
def test_commuting_words_keep_theirs(prep, words):
    problem = Problem(prep, " + ".join(words))
    group = max(problem.groups(range(len(words)), None), key=len)
    letters = ["".join(map(problem.words[term].letter, range(WIRES))) for term in group]
    truths = expected(prep, *map(qml.pauli.string_to_pauli_word, letters))
    for found in values(problem.group(group)):
        assert np.abs(found - truths).max() < EXACT


@settings(max_examples=80)
@given(preps(), st.lists(st.integers(0, 1), min_size=2, max_size=WIRES))
def test_a_probability_keeps_its_value(prep, bits):
    projector = qml.Projector(bits, range(len(bits)))
    problem = Problem(prep, projector)
    for (value,) in values(problem.unit([0])):
        assert abs(problem.offset + problem.coefficients[0] * value - expected(prep, projector)) < EXACT


@pytest.mark.slow
@settings(max_examples=30)
@given(preps(), WORDS, st.sampled_from(["af", "ab"]))
def test_shortened_layers_on_a_chip_keep_the_bias(prep, word, scheme):
    blueprint = Problem(prep, word, scheme).unit([0])
    circuit = elf.Circuit(blueprint, 2, (0.4, 1.1), 1, 0, twirled=True, placed=even_chip(3).placed(blueprint))
    assert all(even_chip(3).graph.has_edge(*gate.wires) for gate in circuit.gates() if len(gate.wires) == 2)
    zero, one = chances(list(operations(circuit.gates(), range(99))), circuit.measured)
    theta = np.arccos(np.clip(expected(prep, qml.pauli.string_to_pauli_word(word)), -1, 1))
    assert zero - one == pytest.approx(elf.bias(theta, [np.pi / 2] * 2 + [0.4, 1.1], scheme), abs=EXACT)


SAMPLES = [sample for sample in family(1000) if sample.wires <= 12][::3]


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: f"{sample.kind}, {sample.name}")
def test_real_circuits_from_every_sdk_keep_their_value_and_beat_qiskit(sample):
    word = SparsePauliOp.from_sparse_list([("".join(sample.word.values()), list(sample.word), 1)], sample.wires)
    truth, peer = Statevector(in_qiskit(sample).decompose()).expectation_value(word).real, by_qiskit(sample)
    for write in SDKS.values():
        blueprint = Problem(write(sample), sample.observable).unit([0])
        assert all(abs(value - truth) < EXACT for (value,) in values(blueprint))
        assert len(blueprint.program.wires) <= peer.wires
        assert pair_count(blueprint.program.forward) <= peer.all_to_all


CHAIN = list(nx.path_graph(30).edges)
BRICKS = sorted(CHAIN[:11], key=lambda edge: edge[0] % 2)
CUBIC = list(nx.petersen_graph().edges)


@pytest.mark.parametrize("write", SDKS.values(), ids=SDKS)
@pytest.mark.parametrize(
    ("sample", "wires", "cnots"),
    [
        # Step k has 2k bonds in the cone. Each takes two CNOTs, or one while a wire is not yet entangled.
        (Sample("", "", 30, ising(30, CHAIN, 3), {15: "Z"}), 7, 6 + 2 * (4 + 2)),
        (Sample("", "", 30, ising(30, CHAIN, 3, spelled=True), {15: "Z"}), 7, 6 + 2 * (4 + 2)),
        (Sample("", "", 30, ising(30, CHAIN, 2, math.pi / 2), {15: "Z"}), 5, 4 + 2),
        # Ten bonds at three CNOTs, but the four that meet product states take one.
        (Sample("", "", 12, heisenberg(12, BRICKS, 2), {6: "Z"}), 8, 4 + 3 * 6),
        # The edge and its four neighbours. The flip of all bits is a symmetry, which frees one of their six wires.
        (Sample("", "", 10, qaoa(10, CUBIC, 1, np.random.default_rng(0)), {0: "Z", 1: "Z"}), 5, 6),
    ],
)
def test_the_cone_knows_what_commutes(write, sample, wires, cnots):
    found = by_us(write(sample), sample.observable)
    assert found.wires == wires and max(found.all_to_all, found.routed) <= cnots


@pytest.mark.parametrize("write", SDKS.values(), ids=SDKS)
def test_unshortened_gates_are_those_of_the_cone(write):
    blueprint = Problem(write(Sample("", "", 30, ising(30, CHAIN, 3), {})), "Z15", effort=Effort.CONE).unit([0])
    assert blueprint.program.wires == tuple(range(12, 19)) and pair_count(blueprint.program.forward) == 24
    assert not blueprint.program.rewritten


def test_a_circuit_that_cannot_be_shortened_is_sent_as_written():
    prep = [qml.RY(0.3, 0), qml.RY(0.5, 1), qml.CNOT([0, 1]), qml.RY(0.7, 1), qml.RX(0.2, 0), qml.CNOT([1, 2])]
    prep = [qml.RY(0.9, 2), *prep, qml.RX(0.4, 2)]
    shortened, written = (Problem(prep, "Z2", effort=e).unit([0]).program for e in (Effort.SHORTEN, Effort.CONE))
    assert shortened.forward == written.forward and shortened.build == written.build


def test_swaps_become_a_renaming():
    mixing = [qml.QubitUnitary(unitary_group.rvs(4, random_state=seed), [seed % 2, 2]) for seed in range(4)]
    with_swaps = [*mixing[:2], qml.SWAP([0, 1]), *mixing[2:]]
    renamed = [*mixing[:2], *(gate.map_wires({0: 1, 1: 0}) for gate in mixing[2:])]
    ours, by_hand = (pair_count(Problem(prep, "Z2").unit([0]).program.forward) for prep in (with_swaps, renamed))
    assert ours <= by_hand


@pytest.mark.parametrize("wires", [2, 3, 4])
@pytest.mark.parametrize("size", [1e-8, 1e-6, 1e-5])
def test_a_matrix_near_the_identity_is_not_rounded(wires, size):
    generator = np.random.default_rng(wires).normal(size=(2**wires, 2**wires))
    nearly_nothing = qml.QubitUnitary(expm(1j * size * (generator + generator.T)), range(wires))
    prep = [*(qml.Rot(0.3, 1 + wire, 0.8, wire) for wire in range(wires)), nearly_nothing]
    for (value,) in values(Problem(prep, "X0 Y1").unit([0])):
        assert abs(value - expected(prep, qml.X(0) @ qml.Y(1))) < EXACT


@pytest.mark.parametrize("tiny", [0.0, 1e-11, 1e-7, 1e-4])
@pytest.mark.parametrize("used_before", [False, True])
def test_a_given_state_keeps_its_small_amplitudes(tiny, used_before):
    amplitudes = np.array([0.6, tiny, 0.3j, 0, tiny, -0.5, 0.1, tiny * 1j])
    given_state = qml.MottonenStatePreparation(amplitudes / np.linalg.norm(amplitudes), [2, 0, 1])
    prep = [qml.RY(1.0, 0), given_state] if used_before else [given_state]
    for (value,) in values(Problem(prep, "X0 Y1 X2").unit([0])):
        assert abs(value - expected(prep, qml.X(0) @ qml.Y(1) @ qml.X(2))) < EXACT
