"""What every reader of observables shares: terms, their limits, dense strings, and merging."""

import cmath
import re
from collections.abc import Hashable, Iterable

MOST_TERMS = 1_000_000
MOST_WIRES = 10_000
MOST_NESTING = 50
ROUNDING = 1e-10  # relative size below which an imaginary part is taken as rounding

Letters = tuple[tuple[Hashable, str], ...]
Term = tuple[complex, Letters]

TOO_MANY_TERMS = f"more than {MOST_TERMS:,} terms, which is the limit"
FERMIONIC = "this is a fermionic operator; map it to qubits first, as with the Jordan-Wigner transform"

# Typographers' signs, subscript digits and the full-width block. Superscripts stay, since they mean something else.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | {"\u00d7": "*", "\u00b7": "*", "\u2297": "@", "\u3000": " "}
    | {chr(0x2080 + digit): str(digit) for digit in range(10)}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
)


class TextError(ValueError):
    """Input that cannot be read, with the ``line`` at fault, or the number of the entry if its ``unit`` says so."""

    def __init__(self, line: int, cause: str, unit: str = "line") -> None:
        super().__init__(f"observable, {unit} {line}: {cause}" if line else f"observable: {cause}")
        self.line, self.cause, self.unit = line, cause, unit


def plain_signs(text: str) -> str:
    """Replace characters that only look different by their ASCII forms."""
    return text if text.isascii() else text.translate(_LOOKALIKES)


def times(first: Term, second: Term) -> Term:
    if not first[1]:
        return first[0] * second[0], second[1]
    coefficient, letters = first[0] * second[0], dict(first[1])
    for wire, letter in second[1]:
        before = letters.pop(wire, None)
        if before is None:
            letters[wire] = letter
        elif before != letter:
            letters[wire] = ({*"XYZ"} - {before, letter}).pop()
            coefficient *= 1j if before + letter in "XYZX" else -1j
    return coefficient, tuple(letters.items())


def checked_wire(digits: str) -> int:
    if len(digits) > len(str(MOST_WIRES)) + 4 or int(digits) >= MOST_WIRES:
        raise ValueError(f"wire {digits[:12]} is past the limit of {MOST_WIRES:,} wires")
    return int(digits)


class DenseWords:
    """Reads one observable's dense strings, such as ZZII, which must all have the same ``length``."""

    def __init__(self, qiskit_order: bool = False) -> None:
        self.qiskit_order = qiskit_order
        self.length: int | None = None
        self.order_matters = False  # some string would mean something else if read backwards
        self.hints_at_qiskit = ""  # what in the input suggests that order, without stating it

    def letters(self, text: str, qiskit_order: bool = False) -> Letters:
        if re.fullmatch(r"i[IXYZ]+", text):
            raise ValueError(f"the i of {text[:30]} may be a phase or an identity; write all letters in one case")
        if len(text := text.upper()) > MOST_WIRES:
            raise ValueError(f"a word is past the limit of {MOST_WIRES:,} wires")
        if text != "I":
            if self.length not in (None, len(text)):
                raise ValueError(f"{text[:30]} has {len(text)} letters, but earlier dense strings have {self.length}")
            self.length, self.order_matters = len(text), self.order_matters or text != text[::-1]
        ordered = text[::-1] if self.qiskit_order or qiskit_order else text
        return tuple(pair for pair in enumerate(ordered) if pair[1] != "I")


def merged_terms(terms: Iterable[tuple[int, Term]], unit: str = "line") -> list[Term]:
    """Add up the terms of each word, given with their lines, and return them with real coefficients."""
    merged: dict[frozenset[tuple[Hashable, str]], tuple[complex, Letters, int]] = {}
    for line, (coefficient, letters) in terms:
        key = frozenset(letters)
        before, letters, first_line = merged.get(key, (0, letters, line))
        merged[key] = before + coefficient, letters, first_line
        if not cmath.isfinite(before + coefficient):
            raise TextError(line, "a coefficient is NaN or infinite", unit)
    if not merged:
        raise TextError(0, "there are no terms")
    largest = max(abs(coefficient.real) for coefficient, _, _ in merged.values())
    for coefficient, _, line in merged.values():
        if abs(coefficient.imag) > ROUNDING * largest:
            raise TextError(line, f"the complex coefficient {coefficient:g} makes it not Hermitian", unit)
    return [(coefficient.real, letters) for coefficient, letters, _ in merged.values()]
