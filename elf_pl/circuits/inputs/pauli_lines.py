"""Text with a term on each line, in any of the ways that a word and its coefficient are laid out.

A formula would read a word and a number that stand apart as two terms. So the layout is told first, and text whose
layout could mean two things is refused.
"""

import re
from collections.abc import Iterator

from elf_pl.circuits.inputs.pauli_terms import FERMIONIC, MOST_TERMS, TOO_MANY_TERMS, DenseWords, Term, TextError
from elf_pl.circuits.inputs.pauli_text import REAL, formula_terms, parse_number, parse_word

_WORD = r"[A-Za-z](?:\w|(?<=\d)[ \t]+(?=[A-Za-z]))*|\[[\w ]*\]"
_NUMBER = rf"\(?[-+]?{REAL}(?:[-+]{REAL})?[ij]?\)?"
_WORD_FIRST = re.compile(rf"(?P<word>{_WORD})[\s:]+(?P<number>{_NUMBER})")
_BARE_WORD, _BARE_NUMBER = re.compile(_WORD), re.compile(_NUMBER)
_NAME = r"(?:H\w{0,3}|H_\w+|(?:qubit_?)?(?:ham|hamiltonian|op|operator)|obs|observable|cost|O)"
LEADING_NAME = re.compile(rf"\A(\s*)(?:{_NAME}[^\S\n]*=|QubitOperator[^\S\n]*:)", re.I)
# A spreadsheet's error is no comment, or its row would be lost.
COMMENT = r"(?://|#(?!N/A|REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|#+[,;\t])).*"
_QUOTED_CELL = r'(?<![^\s,;|])(?:"[^"]*")+'
_FERMIONIC = re.compile(
    r"^\W*(?:fermion|interaction|boson|majorana)\w*op|\(\(\d+, ?[01]\),|[-+]_\d+ [-+]_\d+|&FCI\b", re.I | re.M
)


def without_comments(text: str) -> list[str]:
    return re.sub(rf"({_QUOTED_CELL})|{COMMENT}", r"\1", text).split("\n")


def refuse_fermionic(text: str) -> None:
    if found := _FERMIONIC.search(text):
        raise TextError(text.count("\n", 0, found.end()) + 1, FERMIONIC)


def refuse_too_many(text: str) -> None:
    """Count the terms roughly, from below, so that a text past the limit is refused before it is parsed."""
    if (
        len(text) > 2 * MOST_TERMS
        and len(re.findall(r"(?i)(?:^|(?<![eE(])[-+])[^-+\nixyz]*[ixyz]", text, re.M)) > MOST_TERMS
    ):
        raise TextError(0, TOO_MANY_TERMS)


def _term(word: str, number: str, dense: DenseWords, line: int) -> tuple[int, Term]:
    coefficient, (phase, letters) = parse_number(number), parse_word(word, dense, line)
    if coefficient is None:
        raise TextError(line, f"expected a number, found {number!r}")
    return line, (phase * coefficient, letters)


def _on_alternate_lines(lines: list[tuple[int, str]]) -> list[tuple[int, str, str]] | None:
    """Return (line, word, number) if two or more words take turns with their numbers, whichever comes first."""
    for words, numbers in ((lines[::2], lines[1::2]), (lines[1::2], lines[::2])):
        paired = len(words) == len(numbers) > 1 and all(_BARE_WORD.fullmatch(word) for _, word in words)
        if paired and all(_BARE_NUMBER.fullmatch(number) for _, number in numbers):
            return [(line, word, number) for (line, word), (_, number) in zip(words, numbers)]
    return None


def _word_first(lines: list[tuple[int, str]]) -> list[tuple[int, str, str]] | None:
    """Return (line, word, number) if every line is a word and then its coefficient."""
    found = [(line, match) for line, text in lines if (match := _WORD_FIRST.fullmatch(text))]
    signed = [line for line, match in found if match["number"][0] in "+-"]
    if len(found) == len(lines) and (len(found) > 1 or not signed):
        return [(line, match["word"], match["number"]) for line, match in found]
    for line, match in found:
        if line in signed[:1] or (len(match["word"]) == 1 and match["number"].isdigit()):
            raise TextError(line, "this number may be a coefficient or a constant; put coefficients before their words")
    return None


def _refuse_stray_numbers(lines: list[tuple[int, str]]) -> None:
    """Refuse a number alone on its line if it may be something other than the constant term."""
    joined = [False, *(text.endswith(("+", "-", "(")) for _, text in lines)]
    alone = [i for i, (_, text) in enumerate(lines) if _BARE_NUMBER.fullmatch(text) and not joined[i]]
    alone = [i for i in alone if not (i + 1 < len(lines) and re.match(r"[-+]\s|\)", lines[i + 1][1]))]
    for index in alone if len(lines) > 1 else ():
        line, text = lines[index]
        if not any(re.search(r"[ixyz\[]", other, re.I) for _, other in lines):
            raise TextError(line, "there are several terms, but no Pauli word among them")
        beside = [other for _, other in lines[max(index - 1, 0) : index + 2]]
        if len(alone) > 1 or any(map(_BARE_WORD.fullmatch, beside)):
            raise TextError(
                line, f"{text} may be a constant or a word's coefficient; put it on its word's line, or write {text} I"
            )
        if text.isdigit():  # some programs write the number of qubits or of terms on a line of its own
            raise TextError(line, f"{text} may be a count or a constant; delete the line, or write {text} I")


def line_terms(text: str, dense: DenseWords) -> Iterator[tuple[int, Term]]:
    """Yield the terms of text that is a formula, or has its coefficients after their words or on lines of their own."""
    text = LEADING_NAME.sub(r"\1", "\n".join(without_comments(text)))
    refuse_fermionic(text)
    refuse_too_many(text)
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if lines and (pairs := _on_alternate_lines(lines) or _word_first(lines)):
        return (_term(word, number, dense, line) for line, word, number in pairs)
    terms = list(formula_terms(text, dense))
    _refuse_stray_numbers(lines)
    return iter(terms)
