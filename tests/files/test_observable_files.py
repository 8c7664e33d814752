import contextlib

import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import elf_pl as elf

EXPECTED = -1.5 * qml.I(0) + 0.5 * qml.Z(0) @ qml.Z(1) - 0.025 * qml.X(0) @ qml.Y(2)
FORMS = [
    "QubitOperator:\n-1.5 [] +\n0.5 [Z0 Z1] +\n-0.025 [X0 Y2]",
    "(-1.5+0j) [] +\n(0.5-0j) [Z0 Z1] +\n(-2.5e-2+1e-18j) [X0 Y2]",
    "-1.5\n0.5 Z0 Z1\n-0.025 X0 Y2\n",
    "# H\n\n\u22121.5 III  # shift\n0.5 zzi\n\n\u22122.5E\u221202 XIY\n",
    "III -1.5\nZZI 0.5\nXIY -0.025",
    "Z0 Z1\t0.5\nX0 Y2\t-0.025\nI\t-1.5",
    "0.5*Z0*Z1 - 0.025 X0Y2 - 1.5",
    "0.25 Z0 Z1\n0.25 Z1 Z0\n-1.5 X0 X0\n-0.025 X0 Y2",
    str(EXPECTED),
    str(EXPECTED.pauli_rep),
    "  (-1.5) [I0]\n+ (0.5) [Z0 Z1]\n+ (-0.025) [X0 Y2]",
    "Hamiltonian of H2 at 0.74 A, version 2\ncoefficient pauli\n-1.5 III\n0.5 ZZI\n-0.025 XIY",
    "pauli,coefficient\nIII,-1.5\nZZI,0.5\nXIY,-0.025",
    'My terms\n,\nindex,"Coefficient",Term,note\n1,-1.5,,shift\n2,0.5,"Z0 Z1",\n3,-0.025,X0 Y2,small\n,,,',
    "term,real,imag\nIII,-1.5,0\nZZI,0.5,0\nXIY,-0.025,0.0",
    "sep=;\nKoeffizient;Wort\n-1,5;III\n0,5;ZZI\n-2,5E-02;XIY",
    '"-1,5",III\n"0,5",ZZI\n"-0,025",XIY',
    "-1,5\tIII\n0,5\tZZI\n-0,025\tXIY",
    'My terms\n// saved by hand\n[["III", -1.5], [0.5, "Z0 Z1"], ["XIY", [-0.025, 0]]]',
    '{"III": -1.5, "ZZI": 0.25, "XIY": -0.025, "ZZI": 0.25}',
    '{"terms": [{"pauli": "", "coeff": -1.5}, {"pauli": "ZZI", "coeff": {"real": 0.5, "imag": 0}},'
    '{"coeff": "-0.025", "pauli": "XIY"}]}',
    '{"paulis": ["III", "ZZI", "XIY"], "coeffs": [-1.5, 0.5, -0.025]}',
]


def load(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "h.txt").write_bytes(text.encode(encoding))
    return elf.load_observable(tmp_path / "h.txt", **options)


def same(first, second):
    return dict(first.pauli_rep) == pytest.approx(dict(second.pauli_rep))


@pytest.mark.parametrize("text", FORMS)
@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")]
)
def test_forms(tmp_path, text, encoding, end):
    assert same(load(tmp_path, text.replace("\n", end), encoding), EXPECTED)


def test_qiskits_order(tmp_path):
    assert same(load(tmp_path, "-1.5 III\n0.5 IZZ\n-0.025 YIX", qiskit_order=True), EXPECTED)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("FermionOperator:\n0.5 [0^ 1]", "fermionic"),
        ("0.5 Z0\n0.5 [1^ 0]", "line 2.*fermionic"),
        ("0.5 Z0\n(0.5+0.1j) [X0]", "line 2.*complex"),
        ("term,real,imag\nZ,1,0\nX,1,0.5", "line 3.*complex"),
        ("0.5 Z0\nnan Z1", "line 2.*NaN"),
        ("nan Z1\n0.5 Z0", "line 1.*NaN"),
        ("1e999 Z0", "infinite"),
        ("0.5 Q0\n0.5 Z0", "line 1.*Q0"),
        ("ZQ 0.5\nZZ 0.5", "line 1.*ZQ"),
        ("0.5 ZZ\n0.5 ZZZ", "line 2.*3 letters"),
        ("0.5 Z0 0.3 Z1", "needs a"),
        ("1 234.5 Z0", "needs a"),
        ("0,5 Z0", "line 1.*point"),
        ("0,5,ZZ", "line 1.*decimal commas"),
        ("0,5;ZZ\n1.234;XX", "line 2.*point"),
        ('"1,234",ZZ', "thousands"),
        ("0.5 [Z0] +\n", "ends"),
        ("0.5 Z0\nthe end", "line 2"),
        ("Z0\n0.5\nZ1 -", "ends"),
        ("0.5 XX\nZZ -0.5", "line 2.*coefficient or a constant"),
        ("ZZ -0.5", "line 1.*coefficient or a constant"),
        ("0.5 Z0\n__import__('os').getcwd()", "line 2"),
        ("1 Z99999999999999999999", "limit"),
        ("(" * 500 + "Z0" + ")" * 500, "nest"),
        ("[" * 100_000, "nest"),
        ('[["ZZ", 1], ["XX", true]]', "entry 2"),
        ('[["ZZ", 1],\n ["XX" 1]]', "line 2"),
        ("ZZ,(1.5)", "line 1.*negative"),
        ("coefficient\n0.5\n0.25", "line 2.*no Pauli word"),
        ("", "empty"),
        ("just a title", "no terms"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=f"h.txt.*{cause}"):
        load(tmp_path, text)


def test_public_files(public_data):
    for name, constant in (("mol_H2_qubitham", -0.09883484730799699), ("H2_JW_occfirst", -0.10973055606700678)):
        terms = elf.load_observable(public_data / f"tangelo/{name}.data").pauli_rep
        assert len(terms) == 15 and terms[qml.pauli.PauliWord({})] == constant


terms = st.dictionaries(
    st.text("IXYZ", min_size=3, max_size=3), st.floats(-1e6, 1e6).filter(lambda x: abs(x) > 1e-30), min_size=1
)


@given(terms)
def test_pennylanes_printed_form_reads_back(tmp_path_factory, terms):
    wires = {"a": 0, 1: 1, 12: 2}
    operator = qml.dot(list(terms.values()), [qml.pauli.string_to_pauli_word(word, wires) for word in terms])
    assert same(load(tmp_path_factory.mktemp("h"), str(operator)), operator)


@settings(max_examples=600)
@given(
    st.sampled_from(FORMS),
    st.lists(
        st.tuples(st.integers(0, 150), st.integers(0, 3), st.text('XZIj019.,;e+-*@()[]{}":^#\n\t \0é', max_size=3))
    ),
)
def test_fuzz(tmp_path_factory, text, edits):
    for place, cut, insert in edits:
        text = text[:place] + insert + text[place + cut :]
    from elf_pl.files.text import FileError

    with contextlib.suppress(FileError):  # any other error is a crash
        weights = list(load(tmp_path_factory.getbasetemp(), text).pauli_rep.values())
        assert qml.math.all(qml.math.isfinite(weights)) and not qml.math.any(qml.math.imag(weights))
