"""What the names of keys, columns and titles mean, and which of those that are not used are known to be harmless."""

import re
from typing import Any

WORD_KEYS = {"pauli", "paulis", "word", "words", "term", "label", "labels", "string", "strings", "operator", "op"}
WORD_KEYS |= {"paulistring", "paulistrings", "pauliword", "pauliwords", "paulilist", "pauliterm", "ops"}
REAL_KEYS = {"coefficient", "coefficients", "coeff", "coeffs", "coef", "coefs", "weight", "weights", "value", "values"}
REAL_KEYS |= {"real", "re", "coeffreal", "coefficientreal", "realpart"}
IMAGINARY_KEYS = {"imag", "im", "imaginary", "coeffimag", "coefficientimag", "imagpart", "imaginarypart"}
WIRE_KEYS = {"qubits", "qubit", "wires", "wire", "indices", "sites", "targets"}
INDEX_KEYS = {"", "index", "idx", "id", "i", "no", "nr", "row", "unnamed"}
NOTE_KEYS = {"note", "notes", "comment", "comments", "description", "remark", "remarks"}
CONSTANT_KEYS = {"offset", "constant", "constantterm", "identity", "shift", "energyoffset", "energyshift"}

# Names of things that would change the observable if they were not already part of its terms.
_WEIGHTY = re.compile(
    r"offset|const(?!ruct)|shift|identity|nuc|repulsion|core|scal(?:e|ing)|factor|multipl(?:ier|y|ied)|normali[sz]|\bsign\b",
    re.I,
)
_FURTHER_OPERATORS = re.compile(
    r"aux(?:iliary)?(?:op|obs).*|(?:particle)?(?:number|dipole|spin|s|sz|parity|symmetry)op(?:erator)?s?"
)
_ORDER = re.compile(r"endian|order|convention|revers", re.I)
_QISKIT_ORDER, _OUR_ORDER = re.compile(r"qiskit|little|right.to.left", re.I), re.compile(r"big|left.to.right", re.I)
_DESCRIPTIVE = re.compile(
    r"qubit|wire|term|count|size|version|schema|date|time|year|creat|generat|export|seed|name|title|author|source|basis"
    r"|molecul|atom|geometr|coordinat|bond|distance|length|charge|spin|multiplicity|electron|orbital|mapping|encoding"
    r"|unit|energ|fci|hf|exact|ground|reference|table|figure|report|page|run|step|meta|info|note|comment|descri|tag"
    r"|^(?:r|n|d|id)$",
    re.I,
)


def key_of(name: Any) -> str:
    """Return a name without its case, digits and punctuation."""
    return re.sub(r"[^a-z]", "", str(name).lower())


def is_weighty(name: str) -> bool:
    return bool(_WEIGHTY.search(name))


def names_further_operators(name: str) -> bool:
    """Tell whether a key holds operators that come with a Hamiltonian, and are no part of it."""
    return bool(_FURTHER_OPERATORS.fullmatch(key_of(name)))


def is_descriptive(name: str) -> bool:
    """Tell whether a number by this name says something about the observable, and is no part of it."""
    return bool(_DESCRIPTIVE.search(name.strip())) and not is_weighty(name)


def stated_order(name: str, value: Any) -> bool | None:
    """Return True if a key says that dense strings are in Qiskit's order, False if in ours, and else None."""
    if not _ORDER.search(name):
        return None
    text = name if value is True else str(value)
    if _QISKIT_ORDER.search(text) or _OUR_ORDER.search(text):
        return bool(_QISKIT_ORDER.search(text))
    if re.search(r"endian|(?:qubit|bit|wire|pauli|string)|revers|^order(?:ing)?$", name, re.I):
        raise ValueError(f'{name!r} seems to give the order of the qubits; say "little" for Qiskit\'s, or "big"')
    return None
