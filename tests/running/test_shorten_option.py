import json

import networkx as nx
import pennylane as qml
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Pauli, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

import elf_pl as elf
from benchmarks.testbeds.real_circuits import Sample, in_pennylane, in_qiskit, ising
from elf_pl.cli import main
from tests.helpers import Spy, close


def chain(wires, steps):
    return Sample("", "", wires, ising(wires, list(nx.path_graph(wires).edges), steps), {})


def middle_z(steps):
    """The value on the narrowest chain that holds the whole cone."""
    return Statevector(in_qiskit(chain(2 * steps + 1, steps))).expectation_value(Pauli("Z"), [steps]).real


QUICK = {"max_layers": 0, "precision": 0.2, "seed": 0}


def on_the_device(prep, **options):
    @qml.qnode(qml.device("elf.qubit", **options))
    def circuit():
        for gate in prep:
            qml.apply(gate)
        return qml.expval(qml.Z(4))

    circuit()


DOORS = {
    "estimate": lambda prep, **options: elf.estimate(prep, "Z4", **options),
    "estimate_many": lambda prep, **options: elf.estimate_many(prep, ["Z4"], **options),
    "estimate_probability": lambda prep, **options: elf.estimate_probability(prep, "1", [4], **options),
    "elf.qubit": on_the_device,
}


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize(("shorten", "cnots"), [(None, 8), (True, 8), (False, 12)])
def test_every_entry_point_sends_what_was_asked(door, shorten, cnots):
    DOORS[door](in_pennylane(chain(9, 2)), backend=(spy := Spy()), shorten=shorten, noise=elf.Noise(), **QUICK)
    assert {len(program.all_qubits()) for program, _ in spy.seen} == {5}
    assert set(spy.two_qubit_gates()) == {cnots}


def there_and_back(wires):
    half = [*(qml.RY(0.3 + 0.1 * wire, wire) for wire in range(wires))]
    half += [qml.CNOT([wire, wire + 1]) for wire in range(wires - 1)]
    return [*half, *map(qml.adjoint, half[::-1])]


@pytest.mark.parametrize("door", DOORS)
def test_a_mirror_circuit_is_sent_whole_if_it_is_not_to_be_shortened(door):
    DOORS[door](there_and_back(5), backend=(spy := Spy()), shorten=False, noise=elf.Noise(), **QUICK)
    assert set(spy.two_qubit_gates()) == {5}  # the ladder up, and the one gate of the way down that touches Z4


def test_a_mirror_circuit_cancels_by_default_and_where_it_would_not_fit():
    options = {"prep": there_and_back(5), "observable": "Z0", "max_layers": 0}
    assert [elf.plan(0.2, shorten=shorten, **options).two_qubit_gates for shorten in (False, None)] == [8, 0]
    three_qubits = AerSimulator(coupling_map=CouplingMap.from_line(3))
    assert close(elf.estimate(there_and_back(5), "Z0", 0.05, backend=three_qubits, shorten=False, seed=0), 1, 0.05)


@pytest.mark.parametrize(("observable", "scheme"), [("Z0", "ab"), ("Z0 Z7", "af")])
def test_a_mirror_circuit_that_fills_the_chip_cancels_where_one_more_wire_is_needed(observable, scheme):
    options = {"backend": AerSimulator(coupling_map=CouplingMap.from_line(3)), "scheme": scheme, "shorten": False}
    assert close(elf.estimate(there_and_back(3), observable, 0.05, seed=0, **options), 1, 0.05)


@pytest.mark.parametrize(("flags", "cnots"), [([], 8), (["--shorten"], 8), (["--no-shorten"], 12)])
def test_the_forecast_counts_the_same_gates(tmp_path, capsys, flags, cnots):
    (tmp_path / "chain.qasm").write_text(qasm2.dumps(in_qiskit(chain(9, 2))))
    main(["plan", str(tmp_path / "chain.qasm"), "Z4", "--precision=0.2", "--max-layers=0", "--json", *flags])
    assert json.loads(capsys.readouterr().out)["two_qubit_gates"] == cnots


def test_a_simulator_that_sees_no_gates_shortens_only_if_told():
    prep = in_qiskit(chain(9, 2))
    assert elf.estimate(prep, "Z4", shorten=True, **QUICK).two_qubit_gates == 8
    assert elf.estimate(prep, "Z4", price=elf.Price(gate=1, shot=1), **QUICK).two_qubit_gates == 8
    assert elf.estimate(prep, "Z4", **QUICK).two_qubit_gates > 12


def test_a_wide_chain_is_simulated_within_its_cones():
    prep = in_qiskit(chain(60, 3))
    assert close(elf.estimate(prep, "Z40", 1e-3, seed=0), middle_z(3), 1e-3)
    assert close(elf.estimate_probability(prep, "0", [40], seed=0), (1 + middle_z(3)) / 2, 1e-3)
    mean = " + ".join(f"0.1 Z{wire}" for wire in range(5, 55, 5))
    assert close(elf.estimate(prep, mean, 0.02, seed=0), middle_z(3), 0.02)
    assert elf.plan(0.02, prep=prep, observable=mean).price_range is None


def test_it_fits_a_device_that_holds_its_cone_alone():
    five_qubits = AerSimulator(coupling_map=CouplingMap.from_line(5))
    assert close(elf.estimate(in_qiskit(chain(30, 2)), "Z15", 0.05, backend=five_qubits, seed=0), middle_z(2), 0.05)


@pytest.mark.parametrize("scheme", ["af", "ab"])
def test_rewritten_gates_give_the_value_on_a_real_simulator(scheme):
    prep = [qml.BasisState([1, 1, 0, 0], range(4)), qml.DoubleExcitation(0.4, range(4))]
    prep += [qml.SingleExcitation(0.7, [0, 2]), qml.SingleExcitation(-0.3, [1, 3])]
    observable = qml.Z(0) + 0.5 * qml.X(0) @ qml.X(1) @ qml.Y(2) @ qml.Y(3) - 0.3 * qml.Z(1) @ qml.Z(2)
    truth = qml.device("default.qubit").execute(qml.tape.QuantumScript(prep, [qml.expval(observable)]))
    result = elf.estimate(prep, observable, 0.02, backend=qml.device("default.qubit"), scheme=scheme, seed=0)
    assert close(result, truth, 0.02)


def test_bad_values_are_refused():
    with pytest.raises(TypeError, match="shorten"):
        elf.estimate(qml.H(0), "Z0", shorten="yes")
    with pytest.raises(ValueError, match="shorten"):
        elf.plan(shorten=False)


@pytest.mark.slow
def test_the_largest_circuit_is_the_largest_once_shortened():
    """Five terms have long cones that cancel to nothing. The last has a short one that stays."""
    prep = [qml.RY(0.3 + 0.1 * wire, wire) for wire in range(12)]
    for wire in range(0, 10, 2):
        prep += [qml.IsingXX(angle, [wire, wire + 1]) for angle in (0.4, 0.5, 0.6, -1.5)]
    prep.append(qml.IsingXX(0.7, [10, 11]))
    total = " + ".join(f"Z{wire}" for wire in range(0, 12, 2))
    options = {"backend": (spy := Spy()), "noise": elf.Noise(), "max_layers": 8}
    result = elf.estimate(prep, total, 0.02, seed=0, **options)
    assert result.two_qubit_gates == max(spy.two_qubit_gates()) > 0
    forecast = elf.plan(0.02, prep=prep, observable=total, **options)
    assert forecast.two_qubit_gates > 0 and forecast.cone_gates > 0
