import itertools

import networkx as nx
import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

import elf_pl as elf
from elf_pl.circuits import gates
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.state_vectors import apply
from elf_pl.circuits.synthesis.placement import Chip
from elf_pl.circuits.synthesis.pruning import pruned
from elf_pl.circuits.synthesis.shortening import Effort
from tests.helpers import exact, h2


def coupling(pairs):
    return elf.Coupling(dict.fromkeys(pairs, 0.01), dict.fromkeys(itertools.chain(*pairs), 0.01))


CHIPS = {
    "heavy hex": coupling(list(CouplingMap.from_heavy_hex(5).get_edges())),
    "grid": coupling(list(nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 4)).edges)),
    "line": coupling(list(nx.path_graph(7).edges)),
}


def chain(wires):
    return [qml.RY(0.3 + 0.4 * wire, wire) for wire in range(wires)] + [qml.CNOT([w, w + 1]) for w in range(wires - 1)]


def tangle(wires):
    return [
        gate
        for a, b in itertools.combinations(range(wires), 2)
        for gate in (qml.RY(0.3 + a + 0.1 * b, a), qml.CNOT([a, b]))
    ]


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize(
    ("prep", "observable", "scheme"),
    [
        (tangle(5), qml.Z(1) @ qml.X(4), "af"),
        (tangle(4), qml.Z(1) @ qml.X(3), "ab"),
        (chain(7), qml.Z(6), "af"),
        (tangle(4), 2 * qml.Projector([1, 0], [0, 3]) - qml.I(0), "af"),
        (tangle(3), qml.Hermitian(np.diag([1, -1, -1, 1, -1, 1, 1, 1]), range(3)), "ab"),
    ],
)
def test_placed_circuits_use_neighbours_and_keep_the_bias(chip, prep, observable, scheme):
    problem = Problem(prep, observable, scheme)
    circuit = elf.Circuit(problem.unit([0]), 2, (0.4, 1.1), 1, 0, placed=Chip(CHIPS[chip]).placed(problem.unit([0])))
    assert all({g.wires, g.wires[::-1]} & CHIPS[chip].gate_errors.keys() for g in circuit.gates() if len(g.wires) == 2)
    tape = qml.tape.QuantumScript(list(gates.operations(circuit.gates(), range(99))), [qml.probs(circuit.measured)])
    patterns = circuit.blueprint.patterns(dict(enumerate(qml.device("default.qubit").execute(tape))))
    theta = np.arccos(exact(lambda: [qml.apply(gate) for gate in prep], observable))
    assert patterns[0] - patterns[1] == pytest.approx(elf.bias(theta, [np.pi / 2] * 2 + [0.4, 1.1], scheme))


@pytest.mark.parametrize(("wires", "most"), [(3, 9), (4, 20), (5, 50), (6, 105), (8, 320)])
def test_two_qubit_gates_of_a_reflection_on_heavy_hex(wires, most):
    program = Chip(CHIPS["heavy hex"]).placed(Problem(chain(wires), qml.Z(wires - 1)).unit([0]))
    assert sum(len(gate.wires) == 2 for gate in program.about_zero) <= most


@pytest.mark.parametrize(("wires", "most"), [(5, 50), (6, 105)])
def test_and_with_no_qubit_to_spare(wires, most):
    program = Chip(CHIPS["line"], most_qubits=wires).placed(Problem(chain(wires), qml.Z(wires - 1)).unit([0]))
    assert len(program.wires) == wires and sum(len(gate.wires) == 2 for gate in program.about_zero) <= most


def test_a_swap_is_joined_with_the_gates_beside_it():
    """Three wires in a ring need one swap on a line. Beside a ZZ turn it adds one CNOT, and not three."""
    turns = [qml.IsingZZ(0.3 + a, [a, b]) for a, b in ((0, 1), (1, 2), (0, 2))]
    blueprint = Problem([*tangle(3)[:5], *(qml.RX(1, wire) for wire in range(3)), *turns], "X0 Y1").unit([0])
    placed = Chip(CHIPS["line"]).placed(blueprint)
    assert gates.pair_count(placed.forward) <= gates.pair_count(blueprint.program.forward) + 2


def diagonal_entry(reflection, wires, ones):
    """Return the amplitude with which a basis state stays itself, from Aer's matrix product states."""
    circuit = QuantumCircuit(len(wires))
    flips = list(map(gates.flip, ones))
    for gate in [*flips, *gates.bound(reflection, 0.4), *flips]:
        circuit.unitary(gates.matrix(gate), [wires.index(wire) for wire in reversed(gate.wires)])
    circuit.save_amplitudes([0])
    simulator = AerSimulator(method="matrix_product_state", enable_truncation=False)
    return simulator.run(circuit, shots=1).result().data()["amplitudes"][0]


@pytest.mark.parametrize("wires", [17, 18])
@pytest.mark.parametrize("on_a_chip", [False, True])
def test_a_wide_reflection_is_right_and_grows_as_its_width(wires, on_a_chip):
    blueprint = Problem(chain(wires), qml.Z(wires - 1)).unit([0])
    program = Chip(CHIPS["heavy hex"]).placed(blueprint) if on_a_chip else blueprint.program
    assert gates.pair_count(program.about_zero) <= (20 if on_a_chip else 6) * wires
    system, rng = sorted(program.holding), np.random.default_rng(0)
    of_zero = diagonal_entry(program.about_zero, program.wires, ())
    for ones in [*([wire] for wire in system), *(rng.choice(system, 3, replace=False).tolist() for _ in range(5))]:
        assert diagonal_entry(program.about_zero, program.wires, ones) == pytest.approx(of_zero * np.exp(0.8j))
    assert abs(of_zero) == pytest.approx(1)


def test_a_long_line_is_found_on_heavy_hex():
    chip = Chip(coupling(list(CouplingMap.from_heavy_hex(7).get_edges())))
    assert gates.pair_count(chip.placed(Problem(chain(80), "Z79").group([0])).forward) == 79


def test_bad_pairs_are_avoided_and_a_small_chip_is_refused():
    line = elf.Coupling({(q, q + 1): 0.2 if q in (1, 7) else 0.01 for q in range(11)}, dict.fromkeys(range(12), 0.01))
    assert set(Chip(line).placed(Problem(chain(4), "Z3").unit([0])).wires) <= set(range(2, 8)) | set(range(8, 12))
    with pytest.raises(ValueError, match="too few wires"):
        Chip(line).check(13)


GATES = st.one_of(
    st.builds(gates.rotation, st.sampled_from("XYZ"), st.integers(0, 2), st.sampled_from([0.7, -0.7])),
    st.builds(gates.Gate, st.sampled_from(["PauliX", "PauliY", "Hadamard"]), st.tuples(st.integers(0, 2)), st.just(())),
    st.builds(
        gates.Gate,
        st.sampled_from(["CNOT", "CZ"]),
        st.sampled_from(list(itertools.permutations(range(3), 2))),
        st.just(()),
    ),
)


@given(st.lists(GATES, max_size=14), st.sampled_from([(0,), (1,), (0, 2)]))
@pytest.mark.parametrize("start", [[], [gates.rotation("Y", wire, 1 + wire) for wire in range(3)]])
def test_pruning_keeps_the_outcomes(start, circuit, measured):
    def chances(kept):
        table = np.abs(apply(kept, np.eye(8, dtype=complex)[0], range(3)).reshape(2, 2, 2)) ** 2
        return table.sum(tuple({0, 1, 2} - set(measured)))

    assert np.allclose(chances(pruned(start + circuit, measured)), chances(start + circuit))


def test_gates_that_commute_with_the_observable_leave_the_reflection_smaller():
    assert len(Problem(h2()[0], "Z0", effort=Effort.PRUNE).unit([0]).program.wires) == 2
    assert len(Problem(h2()[0], "Z0").unit([0]).program.wires) == 1
    assert Problem(h2()[0], "Z0 Z1").unit([0]).program.two_qubit_gates(5) == 0
