"""What other libraries write loads back equal, and nothing that is added to a file is dropped in silence."""

import json
import warnings

import cirq
import h5py
import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

import elf_pl as elf
from tests.helpers import close

EXPECTED = {"": -1.5, "Z0 X2": 0.5, "Y1": 0.25}
BAD_NUMBERS = ("-1,25", "-1.25 Ha", "n/a")


def load(folder, text, **options):
    (folder / "h.txt").write_text(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return terms_of(elf.load_observable(folder / "h.txt", **options))


def terms_of(operator):
    words = operator.pauli_rep.items()
    return {
        " ".join(f"{letter}{wire}" for wire, letter in sorted(word.items())): weight for word, weight in words if weight
    }


QULACS = [{"name": "SinglePauliOperator", "index": wire, "pauli_id": letter} for wire, letter in ("03", "21", "12")]
FORMS = {
    "identity first, word first": "I -1.5\nZ0 X2 0.5\nY1 0.25",
    "identity as a key": '{"I": -1.5, "Z0 X2": 0.5, "Y1": 0.25}',
    "alternate lines": "III\n(-1.5+0j)\nZIX\n(0.5+0j)\nIYI\n(0.25+0j)",
    "alternate lines, numbers first": "-1.5\nIII\n0.5\nZIX\n0.25\nIYI",
    "qubits as a key": '[{"pauli": "ZX", "qubits": [0, 2], "coeff": 0.5}, {"pauli": "Y", "qubit": 1, "coeff": 0.25},'
    '{"pauli": "I", "qubits": [], "coeff": -1.5}]',
    "qubits as a column": 'pauli,qubits,coeff\nZX,"[0, 2]",0.5\nY,1,0.25\nI,,-1.5',
    "a name first": "H = -1.5 + 0.5 Z0 X2\n  + 0.25 Y1",
    "a Python dict": "ham = {'III': -1.5, 'ZIX': np.float64(0.5), 'IYI': 0.25}",
    "a Python list": "[(0.5, 'ZIX'), (0.25, 'IYI'), (-1.5, 'III'),]",
    "OpenFermion's terms": "{((0, 'Z'), (2, 'X')): 0.5, (): -1.5, ((1, 'Y'),): (0.25+0j)}",
    "Qiskit's sparse list": "[('ZX', [0, 2], np.complex128(0.5+0j)), ('', [], -1.5), ('Y', [1], 0.25)]",
    "Qiskit's from_list": "SparsePauliOp.from_list([('XIZ', 0.5), ('III', -1.5), ('IYI', 0.25)])",
    "Qiskit's old tensor products": "0.5 * (X ^ I ^ Z) - 1.5 * (I ^ I ^ I) + 0.25 * (I ^ Y ^ I)",
    "pytket, printed": "{(Zq[0], Xq[2]): 0.500000000000000, (): -1.50000000000000, (Yq[1]): 0.250000000000000}",
    "pytket, saved": '[{"string": [[["q", [0]], "Z"], [["q", [2]], "X"]], "coefficient": [0.5, 0.0]}, {"string": [],'
    '"coefficient": [-1.5, 0.0]}, {"string": [[["q", [1]], "Y"]], "coefficient": [0.25, 0.0]}]',
    "pytket, placed": "{(Znode[0], Xnode[2]): 0.5, (): -1.5, (Ynode[1]): 0.25}",
    "pytket, placed and saved": '[{"string": [[["node", [0]], "Z"], [["node", [2]], "X"]], "coefficient": [0.5, 0.0]},'
    '{"string": [], "coefficient": [-1.5, 0.0]}, {"string": [[["node", [1]], "Y"]], "coefficient": [0.25, 0.0]}]',
    "CUDA-Q, saved": "[3.0, 0.5, 0.0, 2.0, 0.0, 1.0, 2.0, 2.0, 0.25, -0.0, 1.0, 1.0, 3.0, -1.5, 0.0, 0.0]",
    "CUDA-Q, older and saved": "[[2, 0, 1, 0.5, 0, 0, 3, 0, 0.25, 0, 0, 0, 0, -1.5, 0, 3], 3]",
    "beside data and further operators": json.dumps(
        {
            "hamiltonian": {"III": [-1.5, 0], "ZIX": [0.5, 0], "IYI": [0.25, 0]},
            "data": {
                "n_qubits": 3,
                "hf_array": [1, 1, 0],
                "calculated_properties": {"HF": {"energy": -1.1, "converged": True}},
                "auxiliary_operators": {"number_operator": {"III": [1.5, 0], "ZII": [-0.5, 0]}},
            },
        }
    ),
    "blocks that are parts of one sum": "# constant\n-1.5 III\n\n# layer 1\n0.5 ZIX\n\n# layer 2\n0.25 IYI",
    "Qulacs, printed": "0.5 Z 0 X 2 + -1.5  + 0.25 Y 1",
    "Qulacs, complex": "(0.5,0) Z 0 X 2 + (-1.5,0) I + (0.25,0) Y 1",
    "Qulacs, saved": json.dumps(
        {
            "name": "GeneralQuantumOperator",
            "qubit_count": "3",
            "operator_list": [
                {"name": "PauliOperator", "pauli_list": letters, "coef": {"real": real, "imag": "0"}}
                for letters, real in ((QULACS[:2], "0.5"), ("", "-1.5"), (QULACS[2:], "0.25"))
            ],
        }
    ),
    "CUDA-Q": "(-1.5+0i) + (0.5+0i) * Z0X2 + (0.25+0i) * I0Y1",
    "CUDA-Q, older": "[-1.5+0j] III\n[0.5+0j] ZIX\n[0.25+0j] IYI",
    "HamLib's bytes": r"b'(-1.5+0j) [] +\n(0.5+0j) [Z0 X2] +\n(0.25+0j) [Y1]'",
    "beside metadata": '{"name": "H2", "n_qubits": 3, "metadata": {"bond": 0.7, "tool": {"x": 1}}, "offset": -1.5,'
    '"hamiltonian": {"terms": {"ZIX": [0.5, 0], "IYI": [0.25, 0.0]}}}',
    "a stated order": '{"endianness": "little", "terms": [["XIZ", 0.5], ["III", -1.5], ["IYI", 0.25]]}',
    "a fenced table": "My terms\n```csv\npauli,coeff\nIII,-1.5\nZIX,0.5\nIYI,0.25\n```\n",
    "fenced JSON": '```json\n{"III": -1.5, "ZIX": 0.5, "IYI": 0.25}\n```',
    "a Markdown table": "| pauli | coeff |\n|:--|---:|\n| III | -1.5 |\n| ZIX | 0.5 |\n| IYI | 0.25 |",
    "full-width digits": "III,－１．５\nZIX,０.５\nIYI,0.25",
    "a column that never varies": "molecule,bond_length,pauli,coeff\nH2,0.7,III,-1.5\nH2,0.7,ZIX,0.5\nH2,0.7,IYI,0.25",
    "a harmless title": "qubits: 3\n-1.5 III\n0.5 ZIX\n0.25 IYI",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form):
    assert load(tmp_path, FORMS[form]) == EXPECTED


@pytest.mark.parametrize("text", ["ZI;1.234,5", 'ZI,"1,234.5"', "ZI;1 234,5", "ZI;1'234.5", "ZI\t1.234,5"])
def test_thousands_that_can_mean_one_thing(tmp_path, text):
    assert load(tmp_path, text) == {"Z0": 1234.5}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2\nZI,0.5\nIZ,0.25", "line 1.*count or a constant"),
        ("2\n0.5 ZI\n0.25 IZ", "line 1.*count or a constant"),
        ("0.5 Z0\n0.25 Z3\n4", "line 3.*count or a constant"),
        ("8\n0.5 Z0 Z1\n0.25 X4", "line 1.*count or a constant"),
        ("0.5 Z0 Z1\n3\n0.25 X4", "line 2.*count or a constant"),
        ("ZZ,0.5\n3\nXI,0.25", "line 2.*count or a constant"),
        ('{"terms": [["ZZ", 0.5]], "offset": null}', "'offset' must be a plain number.* found null"),
        ('{"ZZ": 0.5, "nuclear_repulsion": null}', "may or may not include 'nuclear_repulsion'"),
        ('{"terms": [{"pauli": "ZZ", "coeff": 0.5, "qubits": null}]}', "qubits are null"),
        ('{"paulis": [["ZZ", 0.5]], "foo": 3}', "'foo' means. If .* delete it or move it under"),
        ('{"paulis": {"ZZ": 0.5}, "value": 3}', "holds the whole operator, delete the other"),
        ("offset = -0.5\n0.25 * ZZ", "line 1.*may belong"),
        ("Nuclear repulsion is 0.7 Ha\n0.25 * ZZ", "line 1.*may belong"),
        ("alpha: 3\n0.25 * ZZ", "line 1.*may belong"),
        *((f'{{"offset": "{text}", "terms": {{"Z": 1}}}}', "'offset' must be a plain") for text in BAD_NUMBERS),
        ('{"terms": {"Z": 1}, "nuclear_repulsion": "0.7 Ha"}', "may or may not include"),
        ("0.5 Z0 Z1 + 0.25\nX0 X1", "line 2.*may go on with the term"),
        ("# R=0.7\n0.5 ZZ\n0.1 XX\n# R=0.8\n0.4 ZZ\n0.2 XX", "line 4.*separate observables"),
        ("pauli,coeff\n# point 1\nZZ,0.5\n# point 2\nZZ,0.4", "line 4.*separate observables"),
        ("{(Za[0], Xb[0]): 0.5}", "registers 'a' and 'b'"),
        ("[0.5, 0.25, 1.0, 2.0, 7.0]", "no Pauli words"),
        (str(pd.DataFrame({"pauli": ["ZZ"] * 99, "coeff": 0.5})), "left something out"),
        ("ZZ\n0.5", "line 2.*constant or a word's coefficient"),
        ("II\n0.5\nZI\n0.25\nXX", "line 2.*constant or a word's coefficient"),
        ("R,pauli,coeff\n0.7,ZZ,0.5\n0.9,ZZ,0.4", "'R' varies"),
        ("pauli,coeff,scale\nZZ,0.5,2\nXX,0.4,2", "'scale' may change"),
        ("pauli,h2,lih\nZZ,0.5,0.1\nXX,0.4,0.2", "'h2', 'lih'"),
        ("(0.5+0.25i) * Z0", "not Hermitian"),
        ("(0.5+0.25I) * Z0", "imaginary unit or the identity"),
        ("(0,5) Z0", "complex number or a decimal"),
        ("1 iXY", "phase or an identity"),
        ('[{"pauli": "Z", "coeff": 1, "sign": -1}]', "entry 1.*'sign'"),
        ('{"terms": {"Z": 1}, "nuclear_repulsion": 0.7}', "may or may not include 'nuclear_repulsion'"),
        ('{"terms": {"Z": 1}, "extra": [["X", 1]]}', "'extra'"),
        ('{"terms": {"Z": 1}, "more_terms": [["X", 1]]}', "'more_terms'"),
        ('{"terms": {"ZI": 1}, "qubit_order": [1, 0]}', "order of the qubits"),
        ('{"paulis": ["Z", "X"], "coeffs": [1]}', "as many entries"),
        ("SparsePauliOp(['ZI', ..., 'IZ'], coeffs=[1, ..., 2])", "left terms out"),
        ("[('Z', __import__('os').getpid())]", "plain data"),
        ("() 0.71\n((0, 1), (0, 0)) -1.25", "fermionic"),
        ("{'+_0 -_1': 1.0}", "fermionic"),
        ("pauli,coeff\n,0.5\n,0.25", "Pauli words is empty"),
        ("coeff,pauli\n0.5,ZZ\n#N/A,XX", "line 3.*#N/A"),
        ("0.5 Z0\n0.25 \0Z1", "line 2.*NUL"),
        ("```\nZ0\n```\n```\nZ1\n```", "second fenced block"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(ValueError, match=f"h.txt.*{cause}"):
        load(tmp_path, text)


def test_too_many_terms_are_refused_before_they_are_parsed(tmp_path):
    unreadable = "1 Z0\n1 Z0 ?\n"
    with pytest.raises(ValueError, match="line 2"):
        load(tmp_path, unreadable)
    with pytest.raises(ValueError, match="more than 1,000,000 terms"):
        load(tmp_path, unreadable + "1 Z0\n" * 1_000_000)


def test_an_order_that_is_inferred_or_hinted_at_is_pointed_out(tmp_path):
    for text, word in (("[('ZI', (1+0j))]", "Z1"), ("Saved from Qiskit\n1 ZI", "Z0"), ("# Qiskit order\n1 ZI", "Z0")):
        (tmp_path / "h.txt").write_text(text)
        with pytest.warns(UserWarning, match="Qiskit"):
            assert terms_of(elf.load_observable(tmp_path / "h.txt")) == {word: 1}


def test_blocks_that_repeat_their_words_are_pointed_out(tmp_path):
    (tmp_path / "h.txt").write_text("# first\n0.5 ZZ\n0.25 XX\n# second\n0.5 ZZ\n0.5 XX")
    with pytest.warns(UserWarning, match="repeats the words"):
        assert terms_of(elf.load_observable(tmp_path / "h.txt")) == {"Z0 Z1": 1, "X0 X1": 0.75}


@pytest.mark.parametrize("qubits", [cirq.GridQubit.rect(1, 3, 4, 2), cirq.NamedQubit.range(3, prefix="q")])
def test_a_circuit_and_an_observable_saved_by_cirq_meet_on_their_qubits(tmp_path, qubits):
    circuit = cirq.Circuit(cirq.ry(angle)(qubit) for angle, qubit in zip((0.3, 1.0, 2.0), qubits))
    cirq.to_json(circuit, tmp_path / "c.json")
    cirq.to_json(cirq.Z(qubits[2]) + 0.5 * cirq.X(qubits[1]), tmp_path / "h.json")
    observable = elf.load_observable(tmp_path / "h.json")
    for prep in (elf.load_circuit(tmp_path / "c.json"), circuit):
        result = elf.estimate(prep, observable, seed=0)
        assert close(result, np.cos(2.0) + 0.5 * np.sin(1.0), 1e-3) and not result.warnings


def test_a_molecules_integrals_are_named_as_such(tmp_path):
    with h5py.File(tmp_path / "h.hdf5", "w") as file:
        file["basis"], file["one_body_integrals"], file["two_body_integrals"] = "sto-3g", np.eye(2), np.ones((2,) * 4)
    with pytest.raises(ValueError, match=r"integrals.*Jordan-Wigner"):
        elf.load_observable(tmp_path / "h.hdf5")


def test_hamlib(tmp_path):
    with h5py.File(tmp_path / "h.hdf5", "w") as file:
        file["JW/ham"], file["BK/ham"] = "(-1.5+0j) [] +\n(0.5+0j) [Z0 X2] +\n(0.25+0j) [Y1]", "1.0 [Z0]"
    assert terms_of(elf.load_observable(tmp_path / "h.hdf5", dataset="JW/ham")) == EXPECTED
    with pytest.raises(ValueError, match="BK/ham, JW/ham"):
        elf.load_observable(tmp_path / "h.hdf5")


# Eighths survive every library's rounding.
operators = st.dictionaries(
    st.text("IXYZ", min_size=3, max_size=3),
    st.integers(-80, 80).filter(bool).map(lambda n: n / 8),
    min_size=1,
    max_size=12,
)


def in_pennylane(terms):
    return qml.dot(list(terms.values()), [qml.pauli.string_to_pauli_word(word, {0: 0, 1: 1, 2: 2}) for word in terms])


def in_qiskit(terms):
    return SparsePauliOp([word[::-1] for word in terms], list(terms.values()))


def in_cirq(terms):
    return cirq.PauliSum.from_pauli_strings(
        [cirq.DensePauliString(w, coefficient=c).sparse() for w, c in terms.items()]
    )


def frame(terms, **options):
    return pd.DataFrame(list(terms.items()), **options)


WRITERS = {
    "PennyLane's repr": lambda terms: repr(in_pennylane(terms)),
    "PennyLane's sentence": lambda terms: str(in_pennylane(terms).pauli_rep),
    "Qiskit's str": lambda terms: str(in_qiskit(terms)),
    "Qiskit's to_list": lambda terms: str(in_qiskit(terms).to_list()),
    "Qiskit's to_sparse_list": lambda terms: str(in_qiskit(terms).to_sparse_list()),
    "Cirq's str": lambda terms: str(in_cirq(terms)),
    "Cirq's JSON": lambda terms: cirq.to_json(in_cirq(terms)),
    "a dict": str,
    "pandas' default": lambda terms: frame(terms).to_csv(),
    "pandas, no index": lambda terms: frame(terms).to_csv(index=False),
    "pandas' series": lambda terms: pd.Series(terms).to_csv(),
    "pandas, named": lambda terms: frame(terms, columns=["pauli", "coeff"]).to_csv(sep=";", decimal=","),
    "pandas, printed": lambda terms: str(frame(terms, columns=["pauli", "coeff"])),
    "pandas, printed with no names": lambda terms: str(frame(terms)),
    "pandas, printed with no index": lambda terms: frame(terms, columns=["pauli", "coeff"]).to_string(index=False),
    "pandas' JSON": lambda terms: frame(terms, columns=["pauli", "coeff"]).to_json(),
    "pandas' records": lambda terms: frame(terms, columns=["pauli", "coeff"]).to_json(orient="records"),
}


@pytest.mark.parametrize("writer", WRITERS)
@given(terms=operators)
def test_round_trips(tmp_path_factory, writer, terms):
    assert load(tmp_path_factory.getbasetemp(), WRITERS[writer](terms)) == terms_of(in_pennylane(terms))


def either_refused_or(folder, text, *right):
    try:
        found = load(folder, text)
    except ValueError:
        return
    assert found in right


LAYOUTS = [
    ["-1.5 III", "0.5 ZIX", "0.25 IYI"],
    ["III -1.5", "ZIX 0.5", "IYI 0.25"],
    ["pauli,coeff", "III,-1.5", "ZIX,0.5", "IYI,0.25"],
]
WITH_XXX, SHIFTED = EXPECTED | {"X0 X1 X2": 2.5}, EXPECTED | {"": 1.0}
ADDED_LINES = {
    **dict.fromkeys(["2.5 XXX", "XXX 2.5", "XXX,2.5", "2.5,XXX", "XXX: 2.5", "XXX = 2.5", "XXX\n2.5"], (WITH_XXX,)),
    **dict.fromkeys(
        ["offset = 2.5", "constant: 2.5", "E0 2.5", "shift,2.5", "plus 2.5", "2.5", "I 2.5", "c = 2.5"], (SHIFTED,)
    ),
    **dict.fromkeys(["3", "terms: 3", "# 2.5 XXX", "the end"], (EXPECTED,)),
    **dict.fromkeys(["XQX 2.5", "2.5 XQX", "XQX 2", "XQXX"], ()),
}


@pytest.mark.parametrize("added", ADDED_LINES)
@pytest.mark.parametrize("layout", LAYOUTS, ids=range(3))
def test_an_added_line_counts_or_is_refused(tmp_path, layout, added):
    for place in (0, len(layout)) if added == "3" else range(len(layout) + 1):
        either_refused_or(tmp_path, "\n".join([*layout[:place], added, *layout[place:]]), *ADDED_LINES[added])


@pytest.mark.parametrize("name", ["imag", "qubits", "sign", "factor", "weight", "geometry", "x", ""])
def test_an_added_column_or_key_that_varies_is_refused(tmp_path, name):
    rows = [{"pauli": word, "coeff": 0.5, name: extra} for word, extra in (("ZZ", -1), ("XX", 2.5))]
    texts = [
        pd.DataFrame(rows).to_csv(index=False),
        json.dumps({"paulis": ["ZZ", "XX"], "coeffs": [0.5, 0.5], name: [-1, 2.5]}),
    ]
    for text in texts[: 1 if name in ("qubits", "geometry", "") else 2] + [json.dumps(rows)] * bool(name):
        with pytest.raises(ValueError):
            load(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    ["8 I\n0.5 Z0", "8.0\n0.5 Z0", '{"paulis": {"Z": 0.5, "I": 8}, "metadata": {"foo": 3, "value": 3}}'],
)
def test_the_remedies_that_refusals_give_work(tmp_path, text):
    assert load(tmp_path, text) == {"": 8, "Z0": 0.5}


@pytest.mark.parametrize("note", ['"two\nlines"', '"ends\n\n# here\n"', "one; two", "a|b", '"see #3, or //4"'])
def test_a_note_may_hold_any_text(tmp_path, note):
    assert load(tmp_path, f"note,pauli,coeff\nfirst,III,-1.5\n{note},ZIX,0.5  # a comment\n,IYI,0.25") == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pauli,coeff\nZZ,0.5\nXX,#DIV/0!", "line 3.*'#DIV/0!'"),
        ("0.5 ZZ\n#REF! XX", "line 2.*'#REF!'"),
        ('pauli,coeff,note\nZZ,0.5,"two\nlines"\nXX,none,', "line 4.*'none'"),
        ('pauli,coeff,note\nZZ,0.5,"open\nXX,0.25,', "line 2.*quote"),
        ("pauli;coeff\nZZ;0,5;more", "line 2: 3 columns, but 2 were expected$"),
    ],
)
def test_a_tables_fault_is_named_as_it_stands(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        load(tmp_path, text)
