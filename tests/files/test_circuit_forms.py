"""What other libraries' exporters write loads back as the same circuit."""

import io

import cirq
import numpy as np
import openqasm3
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import qasm2, qasm3, qpy
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator

import elf_pl as elf
from elf_pl.files.qasm3_runs import parse_program

HEAD3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\n'
seeds = st.integers(0, 10**6)


def unitary(folder, content, wires=2):
    (folder / "c").write_bytes(content if isinstance(content, bytes) else content.encode())
    return qml.matrix(elf.load_circuit(folder / "c"), wire_order=range(wires))


def same(first, second, tolerance=1e-7):
    return cirq.equal_up_to_global_phase(np.asarray(first, complex), np.asarray(second, complex), atol=tolerance)


def in_qpy(circuit):
    qpy.dump(circuit, file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("write", [qasm2.dumps, qasm3.dumps, in_qpy])
@settings(max_examples=12)
@given(seed=seeds)
def test_qiskits_exporters(tmp_path_factory, write, seed):
    circuit = random_circuit(3, 3, max_operands=2, seed=seed)
    assert same(unitary(tmp_path_factory.getbasetemp(), write(circuit), 3), Operator(circuit).reverse_qargs().data)


@pytest.mark.parametrize("version", ["2.0", "3.0", "json"])
@settings(max_examples=12)
@given(seed=seeds)
def test_cirqs_exporters(tmp_path_factory, version, seed):
    qubits = cirq.LineQubit.range(3)
    circuit = cirq.testing.random_circuit(qubits, 4, 0.9, random_state=seed) + cirq.Circuit(
        (cirq.X**-0.5).on_each(qubits)
    )
    text = cirq.to_json(circuit) if version == "json" else circuit.to_qasm(version=version)
    assert same(unitary(tmp_path_factory.getbasetemp(), text, 3), cirq.unitary(circuit), 1e-6)


@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3))
def test_pennylanes_exporter(tmp_path_factory, angles):
    gates = [qml.SX(0), qml.GlobalPhase(angles[0]), qml.Rot(*angles, 1), qml.IsingXY(angles[1], [0, 1])]
    tape = qml.tape.QuantumScript(gates)
    assert same(unitary(tmp_path_factory.getbasetemp(), qml.to_openqasm(tape)), qml.matrix(tape, wire_order=range(2)))


@pytest.mark.parametrize(
    ("text", "gates"),
    [
        (HEAD3 + "for int i in [0:1] { ry(0.8) q[i]; }", [qml.RY(0.8, 0), qml.RY(0.8, 1)]),
        (HEAD3 + "for uint i in {1, 0} rx(pi / 2**i) q[1 - i];", [qml.RX(np.pi / 2, 0), qml.RX(np.pi, 1)]),
        (HEAD3 + "for int i in [1:-1:0] { for int j in [0:i] { ry(0.5) q[i]; } }", [qml.RY(1.0, 1), qml.RY(0.5, 0)]),
        (
            'OPENQASM 3;\ninclude "stdgates.inc";\nconst int n = 2;\nconst float t = 2 * arccos(0.5);\nqubit[n] q;\n'
            "gate own(n) a { ry(n * t) a; }\nown(0.5) q[n - 1];",
            [qml.RY(np.pi / 3, 1)],
        ),
        (HEAD3 + "reset q;\nbox { h q[0]; }\nreset q[1];\ncx q[0], q[1];", [qml.H(0), qml.CNOT([0, 1])]),
        (HEAD3 + "gate own(t, p) a { rx(t) a; rz(p) a; }\nown(1, 2) q[0];", [qml.RX(1, 0), qml.RZ(2, 0)]),
        ("qreg q[2];\ngate own a\n{\nU(1, 0, 0) a;\n}\nown q[0];", [qml.RY(1, 0)]),
        ("gate own a\n{\nU(1, 0, 0) a;\n}\nqreg q[2];\nown q[0];", [qml.RY(1, 0)]),
        ("```qasm\n" + HEAD3 + "ry(０.５) q[1];\n```", [qml.RY(0.5, 1)]),
    ],
    ids=range(9),
)
def test_forms(tmp_path, text, gates):
    assert same(unitary(tmp_path, text), qml.matrix(qml.tape.QuantumScript(gates), wire_order=range(2)))


def turned(phase):
    return np.cos(phase) * qml.X(0) + np.sin(phase) * qml.Y(0)


BRAKET = {
    "cnot q[0], q[1]": qml.CNOT([0, 1]),
    "vi q[0]": qml.adjoint(qml.SX(0)),
    "si q[1]": qml.adjoint(qml.S(1)),
    "phaseshift(0.3) q[0]": qml.PhaseShift(0.3, 0),
    "cphaseshift01(0.3) q[0], q[1]": qml.CPhaseShift01(0.3, [0, 1]),
    "cphaseshift10(0.3) q[0], q[1]": qml.CPhaseShift10(0.3, [0, 1]),
    "xx(0.3) q[0], q[1]": qml.IsingXX(0.3, [0, 1]),
    "yy(0.3) q[0], q[1]": qml.IsingYY(0.3, [0, 1]),
    "zz(0.3) q[0], q[1]": qml.IsingZZ(0.3, [0, 1]),
    "xy(0.3) q[0], q[1]": qml.IsingXY(0.3, [0, 1]),
    "pswap(0.3) q[0], q[1]": qml.PSWAP(0.3, [0, 1]),
    "iswap q[0], q[1]": qml.ISWAP([0, 1]),
    "ecr q[0], q[1]": qml.ECR([0, 1]),
    "gpi(0.3) q[0]": turned(0.3),
    "gpi2(0.3) q[0]": qml.evolve(turned(0.3), np.pi / 4),
    "ms(0.3, 0, 0.8) q[0], q[1]": qml.evolve(turned(0.3) @ qml.X(1), 0.4),
}


@pytest.mark.parametrize("statement", BRAKET)
def test_brakets_gates_need_no_include(tmp_path, statement):
    text = f"OPENQASM 3.0;\nbit[2] b;\nqubit[2] q;\n{statement};\n#pragma braket result probability all\n"
    assert same(unitary(tmp_path, text), qml.matrix(BRAKET[statement], wire_order=range(2)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD3 + "for int i in [0:2:4000000] { h q[0]; }", "line 4.*limit"),
        (HEAD3 + "const int n = 2000;\nfor int i in [0:n] { for int j in [0:n] { h q[0]; } }", "line 5.*limit"),
        (HEAD3 + "const int n = 10**9;\nqubit[n] r;", "line 5.*limit"),
        (HEAD3 + "for int i in [0:1] { reset q[0]; h q[0]; }", "line 4.*reset"),
        (HEAD3 + "#pragma braket noise bit_flip(0.1) q[0]\n", "line 4.*pragma"),
        (HEAD3 + "float t = 1.0;\nt = 2.0;\nry(t) q[0];", "line 5"),
        (b"QISKIT\x0c\x00" + bytes(30), "version 12"),
        (in_qpy([random_circuit(1, 1, seed=0)] * 2), "2 circuits"),
    ],
    ids=range(8),
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        unitary(tmp_path, text)


def test_quantinuums_gates(tmp_path):
    text = (
        'OPENQASM 2.0;\ninclude "hqslib1.inc";\nqreg q[2];\n'
        "U1q(0.3*pi,0.2*pi) q[0];\nZZ q[0],q[1];\nRZZ(0.4) q[0],q[1];\nRxxyyzz(0.1,0.2,0.3) q[0],q[1];\nRz(0.5) q[1];"
    )
    turn = qml.exp(np.cos(0.2 * np.pi) * qml.X(0) + np.sin(0.2 * np.pi) * qml.Y(0), -0.15j * np.pi)
    pair = [0, 1]
    gates = [turn, qml.IsingZZ(np.pi / 2 + 0.7, pair), qml.IsingXX(0.1, pair), qml.IsingYY(0.2, pair), qml.RZ(0.5, 1)]
    assert same(unitary(tmp_path, text), qml.matrix(qml.tape.QuantumScript(gates), wire_order=pair))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("DECLARE ro BIT[2]\nH 0\nCNOT 0 1\nMEASURE 0 ro[0]\n", "looks like Quil"),
        ("H 0\nCX 0 1\nTICK\nM 0 1\n", "looks like Stim"),
        ("import cirq\nq = cirq.LineQubit(0)\n", "looks like Python"),
    ],
)
def test_other_languages_are_named(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        unitary(tmp_path, text)


def test_an_unbound_qpy_file_gets_advice_that_can_be_followed(tmp_path):
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("t"), 0)
    with pytest.raises(ValueError, match="unbound parameters: t; call assign_parameters"):
        unitary(tmp_path, in_qpy(circuit))


STATEMENTS = [
    "h q[0];",
    "cx q[0] , q[ 1 ];",
    "rz(-pi/2 + 3*0.5e-1) q[1];",
    "u3(1, -(2 - .5), pi - 1 - 2) q;",
    "rx(2**3) q[0];",
    "rx(sin(1)) q[0];",
    "rx(01) q[0];",
    "barrier q[0], q[1];",
    "inv @ s q[0];",
    "gphase(0.5);",
    "reset q[0];",
    "x q[0:1];",
    "for int i in {0, 1} x q[i];",
    "for int i in [0:1] { h q[0]; rx(i) q[i]; z q[1]; }",
    "gate g(a) b, c { rx(a / 2) b; cx b, c; }",
    "box { y q[1]; }",
    "const float a = 1.5;",
]


@given(st.lists(st.tuples(st.sampled_from(STATEMENTS), st.sampled_from(["", " ", "\n", "\n\n"])), max_size=8))
def test_the_quick_parser_of_openqasm_3_agrees_with_the_reference(pieces):
    text = HEAD3 + "".join(statement + gap for statement, gap in pieces)
    ours, reference = parse_program(text), openqasm3.parse(text)
    assert openqasm3.dumps(ours) == openqasm3.dumps(reference)
    assert [s.span.start_line for s in ours.statements] == [s.span.start_line for s in reference.statements]
