import contextlib

import cirq
import numpy as np
import pennylane as qml
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import qasm2
from qiskit.quantum_info import Statevector

import elf_pl as elf
from elf_pl.files.text import FileError

HEAD = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ncreg c[2];\n'
HEAD3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\nbit[2] c;\n'
QASM2 = """// two registers, caf\u00e9
OPENQASM 2.0;
include "qelib1.inc";
qreg a[2];
qreg b[2];
creg c[2];
gate mine(t) u, v { ry(t) u; cx u, v; }
sx a;
barrier a, b;
mine(-0.5) a[1], b[0];
measure b[0] -> c[0];
rz(pi/3) a[0];
measure a -> c;
"""
QASM3 = """OPENQASM 3;
include "stdgates.inc";
qubit[2] a; qubit b; qubit idle; bit[2] c;
gate mine(t) u, v { ry(t) u; ctrl @ x u, v; } /* a comment;
of two lines */
sx a;
mine(-0.5) a[1], b;
for int i in [1:2] { inv @ rz(-\u03c0/6) a[0]; }
c = measure a;
"""
a, b, c, d = cirq.GridQubit.rect(2, 2)
CIRQ = cirq.Circuit((cirq.X**0.5).on_each(a, b), cirq.ry(-0.5)(b), cirq.CNOT(b, c), cirq.rz(np.pi / 3)(a), cirq.I(d))


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.qasm").write_bytes(text.encode(encoding))
    return elf.load_circuit(tmp_path / "c.qasm")


def state(tape):
    return qml.matrix(tape, wire_order=range(len(tape.wires)))[:, 0]


@pytest.mark.parametrize(
    "text",
    [
        QASM2,
        "My circuit, version 2\n" + QASM2,
        QASM2.upper(),
        QASM2.lower(),
        QASM2.replace("-", "\u2212"),
        QASM3,
        QASM3.replace("sx", "SX"),
        cirq.to_json(CIRQ + cirq.measure(a, b)),
    ],
    ids=range(8),
)
@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n\r\n")])
def test_forms(tmp_path, text, encoding, end):
    found = state(load(tmp_path, text.replace("\n", end), encoding))
    assert cirq.equal_up_to_global_phase(found, CIRQ.final_state_vector(dtype=np.complex128))


def test_a_legacy_code_page_in_a_comment_does_no_harm(tmp_path):
    assert np.allclose(state(load(tmp_path, QASM2, "cp1252")), state(load(tmp_path, QASM2)))


def test_a_files_own_gate_wins_over_a_known_name(tmp_path):
    assert abs(state(load(tmp_path, HEAD + "gate sx a { x a; }\nsx q[1];"))[1]) == pytest.approx(1)


def test_hardware_qubits_keep_their_numbers(tmp_path):
    assert abs(state(load(tmp_path, 'OPENQASM 3;\ninclude "stdgates.inc";\nx $2;\nid $0;'))[0b001]) == pytest.approx(1)


BOMB = "gate g0 a { x a; }\n" + "".join(f"gate g{n + 1} a {{ g{n} a; g{n} a; }}\n" for n in range(40)) + "g40 q[0];"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD + "h q[0];\nreset q[0];", "line 6.*reset"),
        (HEAD + "measure q[0] -> c[0];\nif(c==1) x q[1];", "line 6.*classical control"),
        (HEAD + "h q;\nmeasure q -> c;\n\nbarrier q;\ncx q[0],\nq[1];\nh q;", "line 9.*after a measurement"),
        (HEAD3 + "c = measure q;\nh q[1];", "line 6.*after a measurement"),
        (HEAD3 + "c = measure q;\nif (c[0]) { x q[1]; } else { h q[1]; }", "line 6.*classical control"),
        (HEAD3 + "input float t;\nrx(t) q[0];", "line 5.*t is unbound"),
        (HEAD3 + "h q[0]\nx q[1];", "line 6"),
        (HEAD3 + "nope q[0];", "line 5.*nope"),
        (HEAD + "rx(t) q[0];", "line 5.*t"),
        (HEAD + "rx(1e999) q[0];", "line 5.*infinite"),
        (HEAD + "rx(0,5) q[0];", "line 5"),
        (HEAD + "h r[0];", "line 5.*r"),
        (HEAD + "h q[2];", "line 5"),
        (HEAD + "opaque magic a;\nmagic q[0];", "line 6.*no definition"),
        (HEAD + 'include "/etc/hostname";', "line 5.*included"),
        (HEAD + "qreg r[99999999999];", "line 5.*limit"),
        (HEAD + BOMB, "line 46.*limit"),
        (HEAD3 + "for int i in [0:99999999999] { x q[0]; }", "line 5.*limit"),
        (HEAD + "rx(" + "(" * 5000 + "1" + ")" * 5000 + ") q[0];", "line 5.*nest"),
        ("OPENQASM 2.0;", "no qubits"),
        (cirq.to_json(cirq.Circuit(cirq.rx(sympy.Symbol("t"))(a))), "unbound"),
        (cirq.to_json(cirq.Circuit(cirq.H(a), cirq.reset(a))), "reset"),
        ('{"cirq_type": "sympy.Integer", "i": "1+1"}', "not read"),
        (cirq.to_json(cirq.Circuit(cirq.rx(0.5)(a))).replace("0.5", "NaN"), "NaN"),
        ('{"a": 1}', "no Cirq circuit"),
        ('{"a":\n', "line 2"),
    ],
    ids=lambda value: value[-24:],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=f"c.qasm.*{cause}"):
        load(tmp_path, text)


@pytest.mark.parametrize("name", ["vqe_n4", "qaoa_n3", "wstate_n3", "sat_n7"])
def test_public_files_that_load(public_data, name):
    path = public_data / f"qasmbench/{name}.qasm"
    circuit = qasm2.load(path, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS).remove_final_measurements(False)
    assert cirq.equal_up_to_global_phase(state(elf.load_circuit(path)), Statevector(circuit).reverse_qargs().data)


@pytest.mark.parametrize(("name", "cause"), [("ipea_n2", "line 29.*reset"), ("vqe_uccsd_n4", "line 225")])
def test_public_files_that_are_refused(public_data, name, cause):
    with pytest.raises(ValueError, match=cause):
        elf.load_circuit(public_data / f"qasmbench/{name}.qasm")


@settings(max_examples=300)
@given(
    st.sampled_from([QASM2, QASM3]),
    st.lists(
        st.tuples(st.integers(0, 250), st.integers(0, 4), st.text('abq09;,()[]{}"/*@$-\n ', max_size=3)), max_size=3
    ),
)
def test_fuzz(tmp_path_factory, text, edits):
    for place, cut, insert in edits:
        text = text[:place] + insert + text[place + cut :]
    with contextlib.suppress(FileError):  # any other error is a crash
        assert len(load(tmp_path_factory.getbasetemp(), text).wires) > 0
