"""Sums of Pauli words written as a formula. Nothing is evaluated: the text is cut into tokens and read by a grammar.

sum     = product, { ("+" | "-" | line break), product }
product = { "+" | "-" }, factor, { ["*" | "@"], factor }
factor  = number | "(", real, ",", imaginary, ")" | Z0 | Z 0 | Z(0) | Z('a') | ZZII | Z ^ X
        | "[", { Z0 }, "]" | "[", complex number, "]" | "(", sum, ")"
"""

import re
from collections.abc import Hashable, Iterator
from typing import NamedTuple, NoReturn

from elf_pl.circuits.inputs.pauli_terms import (
    FERMIONIC,
    MOST_NESTING,
    MOST_TERMS,
    TOO_MANY_TERMS,
    DenseWords,
    Letters,
    Term,
    TextError,
    checked_wire,
    times,
)

REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
IMAGINARY = r"(?:[jJ]|(?-i:im?))(?![\w(])"  # a capital I after a number is the identity
_COMPLEX = re.compile(rf"(?P<real>[-+]?{REAL})??\s*(?:(?P<imaginary>(?(real)[-+]|[-+]?)\s*{REAL}){IMAGINARY})?")
_NUMPY_SCALAR = r"(?:np|numpy)\.(?:float|complex|int)\d+"
_LABEL = r"""\d+|'[^'\n]*'|"[^"\n]*\""""
_TOKEN = re.compile(
    rf"""[^\S\n]*(?:
        (?P<wrapper>{_NUMPY_SCALAR}(?=\())
      | (?P<line>\n)
      | (?P<fermi>\d+\^|a[⁺+†]?\(\d+\)|fermi\w*|interactionoperator)
      | (?P<number>(?P<size>{REAL})(?P<unit>{IMAGINARY})?)
      | (?P<pair>\((?P<real>[-+]?{REAL}),[ ]?(?P<imaginary>[-+]?{REAL})\)|\[(?P<bracketed>[-+]?{REAL}[-+]{REAL}j)\])
      | (?P<identity>(?:identity|i)\((?:wires=)?\[?(?:(?:{_LABEL}|q\(\d+\))(?:,[ ]*)?)*\]?\))
      | (?P<call>(?:pauli)?(?P<called>[xyz])(?:\((?:wires=)?\[?(?P<label>{_LABEL})\]?\)|\(q\((?P<qubit>\d+)\)\)))
      | (?P<single>(?P<letter>[ixyz])(?:_|(?P<gap>[ ]))?(?P<wire>\d+))(?![.\d]|(?(gap)[ej,]|(?!)))
      | (?P<tensor>[ixyz](?:[ ]*\^[ ]*[ixyz])+)(?!\w)
      | (?P<dense>[ixyz]+)(?!\w)
      | (?P<sign>[-+*@()\[\]])
      | (?P<other>\#\S+|\w+|\S)
    )""",
    re.VERBOSE | re.IGNORECASE,
)
_WORDS = ("dense", "tensor", "single", "call", "[")
_PLAIN_DENSE = re.compile(r"[IXYZ]+")


class _Token(NamedTuple):
    kind: str
    match: re.Match[str]
    line: int

    @property
    def text(self) -> str:
        return self.match.group().strip()


class _Parser:
    """``words_only`` refuses numbers and brackets."""

    def __init__(self, text: str, dense: DenseWords, line: int = 1, words_only: bool = False) -> None:
        self.dense, self.line, self.words_only = dense, line, words_only
        self.work = 0
        self._matches = _TOKEN.finditer(text.rstrip())
        self.next: _Token | None = None
        self.take()

    def take(self) -> None:
        self.next = None
        for match in self._matches:
            kind = match["sign"] or str(match.lastgroup)
            if kind != "wrapper":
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

    def sum(self, depth: int) -> Iterator[tuple[int, Term]]:
        """Yield each term with its line."""
        if depth > MOST_NESTING:
            self.fail(f"brackets nest more than {MOST_NESTING} deep")
        count, may_run_on = 0, False
        self.skip_lines()
        while self.next and not self.at(")"):
            if may_run_on and self.at(*_WORDS):
                self.fail("this word may go on with the term of the line before; join the lines, or put a + between")
            sign, follows_a_sign = 1, count > 0 and self.at("+", "-")
            while self.at("+", "-", "line"):
                sign *= -1 if self.at("-") else 1
                self.take()
            # Where signs join the terms, a bare line break after one with a number may be a mere wrap.
            may_run_on = follows_a_sign and self.at("number", "pair", "(")
            line, terms = self.line, self.product(depth)
            if (count := count + len(terms)) > MOST_TERMS:
                self.fail(TOO_MANY_TERMS)
            yield from ((line, (sign * coefficient, letters)) for coefficient, letters in terms)
            self.skip_lines()

    def product(self, depth: int) -> list[Term]:
        terms: list[Term] = [(1, ())]
        kinds: list[str] = []
        while not kinds or (self.next and not self.at("+", "-", "line", ")")):
            joined = bool(kinds) and self.at("*", "@")
            if joined:
                self.take()
            kind = self.next.kind if self.next else ""
            if self.next and kind in ("number", "pair") and kinds and not joined:
                self.fail(f"the number {self.next.text} needs a + or - before it")
            kinds.append(kind)
            words = [seen for seen in kinds if seen in _WORDS] if "dense" in kinds or "tensor" in kinds else ()
            if len(words) > 1:
                self.fail("a dense string such as ZZII must be the only word of its term, with no spaces in it")
            factor = self.factor(depth)
            self.work += len(terms) * len(factor) - 1
            if self.work > 2 * MOST_TERMS:
                self.fail(f"the products expand to {TOO_MANY_TERMS}")
            terms = [times(term, other) for term in terms for other in factor]
        return terms

    def factor(self, depth: int) -> list[Term]:
        token = self.next
        if token is None:
            self.fail("the text ends where a term should follow")
        if self.words_only and token.kind in ("number", "pair", "("):
            self.fail(f"expected a Pauli word alone, found {token.text[:30]!r}")
        terms = (
            self.brackets(depth) if token.kind == "(" else [self.square() if token.kind == "[" else self.atom(token)]
        )
        self.take()
        return terms

    def brackets(self, depth: int) -> list[Term]:
        start = self.next.match.end() if self.next else 0
        self.take()
        terms = [term for _, term in self.sum(depth + 1)]
        if self.next is None or not self.at(")") or not terms:
            self.fail("a ( is empty or never closed")
        if any(letters for _, letters in terms):
            return terms
        if len(terms) > 1 and re.search(
            r"(?<![\w(])[iI](?![\w(])|\dI\b", self.next.match.string[start : self.next.match.end()]
        ):
            self.fail("this i may be the imaginary unit or the identity; write 0.5j for the one, or I0 for the other")
        return [(sum(coefficient for coefficient, _ in terms), ())]

    def square(self) -> Term:
        term: Term = (1, ())
        self.take()
        while self.next and self.at("single"):
            term = times(term, self.atom(self.next))
            self.take()
        if self.at("number", "fermi"):
            self.fail(FERMIONIC)
        if not self.at("]"):
            self.fail("a [ must hold letters with wires, such as [X0 Y1], and then ]")
        return term

    def atom(self, token: _Token) -> Term:
        try:
            term = self._atom(token.kind, token.match)
        except ValueError as error:
            self.fail(str(error))
        if term is not None:
            return term
        if token.kind == "fermi":
            self.fail(FERMIONIC)
        if token.text.lower() in ("nan", "inf", "infinity"):
            self.fail("a coefficient is NaN or infinite")
        hint = "; write decimals with a point" if token.text == "," else ""
        found = "the end of the line" if token.kind == "line" else repr(token.text[:30])
        self.fail(f"expected a number or a Pauli word such as Z0 or ZZII, found {found}{hint}")

    def _atom(self, kind: str, match: re.Match[str]) -> Term | None:
        if kind == "number":
            return float(match["size"]) * (1j if match["unit"] else 1), ()
        if kind == "pair" and match["bracketed"]:
            return complex(match["bracketed"]), ()
        if kind == "pair":
            if float(match["imaginary"]) and not re.search(r"[.eE]", match["real"] + match["imaginary"]):
                raise ValueError(f"{match.group().strip()} may be a complex number or a decimal; write it with a point")
            return complex(float(match["real"]), float(match["imaginary"])), ()
        if kind == "identity":
            return 1, ()
        if kind in ("single", "call"):
            letter = (match["letter"] or match["called"]).upper()
            return 1, () if letter == "I" else ((_wire(match["wire"] or match["label"] or match["qubit"]), letter),)
        if kind == "dense":
            return 1, self.dense.letters(match["dense"])
        if kind == "tensor":  # only Qiskit writes a product so
            return 1, self.dense.letters(re.sub(r"[ ^]", "", match["tensor"]).upper(), qiskit_order=True)
        return None


def _wire(text: str) -> Hashable:
    return text[1:-1] if text[0] in "'\"" else checked_wire(text)


def formula_terms(text: str, dense: DenseWords) -> Iterator[tuple[int, Term]]:
    """Yield the terms of a formula, each with its line."""
    parser = _Parser(text, dense)
    yield from parser.sum(0)
    if parser.next:
        parser.fail("a ) was never opened")


def parse_word(text: str, dense: DenseWords, line: int = 1) -> Term:
    """Return one Pauli word, with the phase that multiplying its letters gives. No text at all is the identity."""
    if not (text := text.strip()):
        return 1, ()
    if _PLAIN_DENSE.fullmatch(text):
        try:
            return 1, dense.letters(text)
        except ValueError as error:
            raise TextError(line, str(error)) from None
    parser = _Parser(text, dense, line, words_only=True)
    (term,) = parser.product(0)
    if parser.next:
        parser.fail(f"expected one Pauli word, found {text[:60]!r}")
    return term


def parse_number(text: str) -> complex | None:
    """Return a real or complex number as Python, NumPy or mathematicians write it, or None for any other text."""
    text = text.strip()
    if wrapped := re.fullmatch(rf"(?:{_NUMPY_SCALAR})?\((.*)\)", text):
        text = wrapped[1].strip()
    if not text or not (found := _COMPLEX.fullmatch(text)):
        return None
    return complex(float(found["real"] or 0), float("".join((found["imaginary"] or "0").split())))


def on_wires(letters: str, wires: list[int]) -> Letters:
    """Return the word that has each of its letters on the wire in the same place."""
    if not re.fullmatch(r"[IXYZ]*", letters, re.I) or len(letters) != len(wires) or len(set(wires)) != len(wires):
        raise ValueError(f"the letters {letters[:30]!r} need as many different qubits, got {wires[:10]}")
    return tuple((checked_wire(str(wire)), letter) for wire, letter in zip(wires, letters.upper()) if letter != "I")
