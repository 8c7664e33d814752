"""Sums of Pauli words written as text. Nothing is evaluated: the text is cut into tokens and read by a grammar.

sum     = product, { ("+" | "-" | line break), product }
product = { "+" | "-" }, factor, { ["*" | "@"], factor }
factor  = number | Z0 | Z(0) | Z('a') | ZZII | "[", { Z0 }, "]" | "(", sum, ")"
"""

import cmath
import re
from collections.abc import Hashable
from typing import NamedTuple, NoReturn

MOST_TERMS = 1_000_000
MOST_WIRES = 10_000
MOST_NESTING = 50

Term = tuple[complex, tuple[tuple[Hashable, str], ...]]

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_LABEL = r"""\d+|'[^'\n]*'|"[^"\n]*\""""
_TOKEN = re.compile(
    rf"""[^\S\n]*(?:
        (?P<comment>(?:\#|//)[^\n]*)
      | (?P<line>\n)
      | (?P<number>{_NUMBER}j?)
      | (?P<identity>(?:identity|i)\s*\((?:[^()\n]*)\))
      | (?P<call>(?:pauli)?(?P<called>[xyz])(?:\((?:wires=)?\[?(?P<label>{_LABEL})\]?\)|\(q\((?P<qubit>\d+)\)\)))
      | (?P<fermi>\d*\^|a[⁺+†]?\(\d+\)|fermi\w*|interactionoperator)
      | (?P<single>(?P<letter>[ixyz])_?(?P<wire>\d+))(?![.\d])
      | (?P<dense>[ixyz]+)(?!\w)
      | (?P<sign>[-+*@()\[\]])
      | (?P<other>\w+|\S)
    )""",
    re.VERBOSE | re.IGNORECASE,
)
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-") | {"\u00d7": "*", "\u00b7": "*", "\u2297": "@"}
)


class TextError(ValueError):
    """Text that cannot be read, with the ``line`` at fault."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"observable, line {line}: {cause}")
        self.line, self.cause = line, cause


class _Token(NamedTuple):
    kind: str
    match: re.Match[str]
    line: int

    @property
    def text(self) -> str:
        return self.match.group().strip()


def plain_signs(text: str) -> str:
    """Replace the typographer's minus and times signs by ASCII ones."""
    return text.translate(_LOOKALIKES)


def _times(first: Term, second: Term) -> Term:
    coefficient, letters = first[0] * second[0], dict(first[1])
    for wire, letter in second[1]:
        before = letters.pop(wire, None)
        if before is None:
            letters[wire] = letter
        elif before != letter:
            letters[wire] = ({*"XYZ"} - {before, letter}).pop()
            coefficient *= 1j if before + letter in "XYZX" else -1j
    return coefficient, tuple(letters.items())


class _Parser:
    def __init__(self, text: str, qiskit_order: bool) -> None:
        self.qiskit_order = qiskit_order
        self.dense_length: int | None = None
        self.lines: list[int] = []  # where each term of the outermost sum begins
        self.work = 0
        self._matches = _TOKEN.finditer(plain_signs(text).rstrip())
        self.line = 1
        self.next: _Token | None = None
        self.take()

    def take(self) -> None:
        self.next = None
        for match in self._matches:
            kind = match["sign"] or str(match.lastgroup)
            if kind != "comment":
                self.next = _Token(kind, match, self.line)
                self.line += kind == "line"
                return

    def at(self, *kinds: str) -> bool:
        return self.next is not None and self.next.kind in kinds

    def skip_lines(self) -> None:
        while self.at("line"):
            self.take()

    def fail(self, cause: str) -> NoReturn:
        raise TextError(self.next.line if self.next else self.line, cause)

    def sum(self, depth: int) -> list[Term]:
        if depth > MOST_NESTING:
            self.fail(f"brackets nest more than {MOST_NESTING} deep")
        terms: list[Term] = []
        self.skip_lines()
        while self.next and not self.at(")"):
            sign = 1
            while self.at("+", "-", "line"):
                sign *= -1 if self.at("-") else 1
                self.take()
            line = self.line
            terms += [(sign * coefficient, letters) for coefficient, letters in self.product(depth)]
            if not depth:
                self.lines += [line] * (len(terms) - len(self.lines))
            if len(terms) > MOST_TERMS:
                self.fail(f"more than {MOST_TERMS:,} terms, which is the limit")
            self.skip_lines()
        return terms

    def product(self, depth: int) -> list[Term]:
        terms: list[Term] = [(1, ())]
        kinds: set[str] = set()
        while not kinds or (self.next and not self.at("+", "-", "line", ")")):
            joined = bool(kinds) and self.at("*", "@")
            if joined:
                self.take()
            kind = self.next.kind if self.next else ""
            if self.next and kind == "number" and kinds and not joined:
                self.fail(f"the number {self.next.text} needs a + or - before it")
            words = [seen for seen in (*kinds, kind) if seen in ("dense", "single", "call", "[")]
            if "dense" in words and len(words) > 1:
                self.fail("a dense string such as ZZII must be the only word of its term, with no spaces in it")
            kinds.add(kind)
            factor = self.factor(depth)
            self.work += len(terms) * len(factor) - 1
            if self.work > 2 * MOST_TERMS:
                self.fail(f"the products expand to more than {MOST_TERMS:,} terms, which is the limit")
            terms = [_times(term, other) for term in terms for other in factor]
        return terms

    def wire(self, text: str) -> Hashable:
        if text[0] in "'\"":
            return text[1:-1]
        if len(text) > 9 or int(text) >= MOST_WIRES:
            self.fail(f"wire {text[:12]} is past the limit of {MOST_WIRES:,} wires")
        return int(text)

    def factor(self, depth: int) -> list[Term]:
        token = self.next
        if token is None:
            self.fail("the text ends where a term should follow")
        if token.kind == "(":
            self.take()
            terms = self.sum(depth + 1)
            if not self.at(")") or not terms:
                self.fail("a ( is empty or never closed")
            constant = not any(letters for _, letters in terms)
            terms = [(sum(coefficient for coefficient, _ in terms), ())] if constant else terms
        elif token.kind == "[":
            self.take()
            terms = [(1, ())]
            while self.at("single"):
                terms = [_times(terms[0], self.factor(depth)[0])]
            if self.at("number", "fermi"):
                self.fail("this is a fermionic operator; map it to qubits first, as with the Jordan-Wigner transform")
            if not self.at("]"):
                self.fail("a [ must hold letters with wires, such as [X0 Y1], and then ]")
        else:
            terms = [self.atom(token)]
        self.take()
        return terms

    def atom(self, token: _Token) -> Term:
        match = token.match
        if token.kind == "number":
            return complex(token.text), ()
        if token.kind == "identity":
            return 1, ()
        if token.kind in ("single", "call"):
            letter = (match["letter"] or match["called"]).upper()
            wire = self.wire(match["wire"] or match["label"] or match["qubit"])
            return 1, () if letter == "I" else ((wire, letter),)
        if token.kind == "dense":
            return 1, self.dense(token.text.upper())
        if token.kind == "fermi":
            self.fail("this is a fermionic operator; map it to qubits first, as with the Jordan-Wigner transform")
        if token.text.lower() in ("nan", "inf", "infinity"):
            self.fail("a coefficient is NaN or infinite")
        hint = "; write decimals with a point" if token.text == "," else ""
        found = "the end of the line" if token.kind == "line" else repr(token.text[:30])
        self.fail(f"expected a number or a Pauli word such as Z0 or ZZII, found {found}{hint}")

    def dense(self, text: str) -> tuple[tuple[Hashable, str], ...]:
        if len(text) > MOST_WIRES:
            self.fail(f"a word is past the limit of {MOST_WIRES:,} wires")
        if text != "I":
            if self.dense_length not in (None, len(text)):
                self.fail(f"{text[:30]} has {len(text)} letters, but earlier dense strings have {self.dense_length}")
            self.dense_length = len(text)
        return tuple(pair for pair in enumerate(text[::-1] if self.qiskit_order else text) if pair[1] != "I")


def parse_terms(text: str, qiskit_order: bool = False) -> list[Term]:
    """Return the merged terms of a sum, all with real coefficients. In a dense string wire 0 is first, or last."""
    parser = _Parser(re.sub(r"(?im)^[^\S\n]*QubitOperator[^\S\n]*:", "", text), qiskit_order)
    terms = parser.sum(0)
    if parser.next:
        parser.fail("a ) was never opened")
    if not terms:
        parser.fail("there are no terms")
    if qiskit_order and parser.dense_length is None:
        raise TextError(1, "Qiskit's order applies to dense strings such as ZZII, and there are none")
    merged: dict[frozenset[tuple[Hashable, str]], tuple[Term, int]] = {}
    for (coefficient, letters), line in zip(terms, parser.lines):
        (before, letters), line = merged.get(frozenset(letters), ((0, letters), line))
        merged[frozenset(letters)] = (before + coefficient, letters), line
        if not cmath.isfinite(before + coefficient):
            raise TextError(line, "a coefficient is NaN or infinite")
    largest = max(abs(term[0].real) for term, _ in merged.values())
    for (coefficient, _), line in merged.values():
        if abs(coefficient.imag) > 1e-10 * largest:
            raise TextError(line, f"the complex coefficient {coefficient:g} makes it not Hermitian")
    return [(coefficient.real, letters) for (coefficient, letters), _ in merged.values()]
