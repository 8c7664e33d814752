"""The lines of prose before a file's content. One that may hold a part of the content is refused, never dropped."""

import re

from elf_pl.circuits.inputs.metadata import is_descriptive, is_weighty
from elf_pl.circuits.inputs.pauli_terms import TextError

_TERM_LIKE = re.compile(
    r"\b(?:[ixyz]_?\d+)+\b|\b[ixyz]+\b|[xyz]\(|\^|\[|^\s*[({]|^[-+(.,;|\s\"']*(?:\d|nan\b|inf\b)|\d\s*[*@]"
    r"|\b(?:np|numpy)\.|identity\(|\bqubitoperator\b|^\s*\w+\s*=\s*\(?\s*$",
    re.I,
)
_NUMBER = r"[-+(]?\s*[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?(?:[-+][\d.]+j)?\)?"
_NAMED_NUMBER = re.compile(
    rf"(?:(?P<name>.*?)\s*[=:]|(?P<word>[^\s,;|]+)[\s,;|])\s*\"?{_NUMBER}\"?(?:\s*[A-Za-z]+)?[\s,;|]*"
)


def is_prose(line: str) -> bool:
    """Tell a title from a term, even a misspelt one."""
    if _TERM_LIKE.search(line):
        return False
    letters = re.findall(r"[^\W\d_]", line)
    return len(line.split()) > 1 or 2 * sum(letter not in "ixyzIXYZ" for letter in letters) >= len(letters)


def check_title(number: int, line: str) -> None:
    """Refuse a title that gives a number, unless its name shows that it is no part of the observable."""
    named = _NAMED_NUMBER.fullmatch(line.strip())
    weighty = is_weighty(line) and re.search(r"(?<![A-Za-z_\d])\d", line)
    if weighty or (named and not is_descriptive(named["name"] or named["word"] or "")):
        raise TextError(
            number,
            f"{line.strip()[:50]!r} gives a number that may belong to the observable; "
            "write it as a term, or make the line a comment with #",
        )
