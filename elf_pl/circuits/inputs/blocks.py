"""Text whose terms stand in blocks under comments. The blocks may be parts of one sum, or several observables."""

import bisect
import itertools
import re
import warnings
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from elf_pl.circuits.inputs.pauli_terms import Term, TextError

_COMMENT_LINE = re.compile(r"[^\S\n]*(?:#|//)(.*)")
_NUMBER = re.compile(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?")
_SCANNED = re.compile(r"\b(?:r|d|t|time|bond\w*|dist\w*|length|geometry|separation)\s*[=:]\s*[-+.\d]", re.I)
_QISKITS_ORDER = re.compile(r"(?:#|//).*?(?:qiskit|little.?endian|right.to.left|right.?most)", re.I)
MOST_BLOCKS_APART = 8  # blocks that are further apart than this are not compared


class Block(NamedTuple):
    line: int
    heading: str
    words: set[frozenset[tuple[Hashable, str]]]


def order_hint(text: str) -> str:
    """Return what, in the comments, points to Qiskit's order of the letters."""
    found = _QISKITS_ORDER.search(text)
    if found is None:
        return ""
    line = text.count("\n", 0, found.start()) + 1
    return f"the comment on line {line} points to Qiskit's order"


def _blocks(text: str, terms: Sequence[tuple[int, Term]]) -> list[Block]:
    """Return the blocks that hold terms. A run of comments and blank lines opens one."""
    blocks, opening = [Block(1, "", set())], False
    for number, line in enumerate(text.split("\n"), 1):
        comment = _COMMENT_LINE.match(line)
        if comment is None and line.strip(" \t,;|"):
            opening = False
            continue
        if not opening:
            blocks.append(Block(number, "", set()))
        opening = True
        if comment:
            blocks[-1] = blocks[-1]._replace(line=number, heading=f"{blocks[-1].heading}\n{comment[1].strip()}")
    starts = [block.line for block in blocks]
    for line_of_term, (_, letters) in terms:
        blocks[max(bisect.bisect_right(starts, line_of_term) - 1, 0)].words.add(frozenset(letters))
    return [block for block in blocks if block.words]


def _points_of_a_scan(first: Block, second: Block) -> tuple[str, str] | None:
    """Return a line of each heading, if the two differ in their numbers alone and mark separate observables."""
    shared_words = (first.words & second.words) - {frozenset()}
    for one, other in itertools.product(first.heading.split("\n"), second.heading.split("\n")):
        alike = one != other and _NUMBER.sub("#", one) == _NUMBER.sub("#", other)
        if alike and (_SCANNED.search(one) or 2 * len(shared_words) >= max(len(first.words), len(second.words))):
            return one, other
    return None


def check_blocks(text: str, terms: Sequence[tuple[int, Term]]) -> None:
    """Refuse blocks that are the points of a scan, and warn of others that repeat their words. Terms have lines."""
    blocks, repeats = _blocks(text, terms), []
    for place, second in enumerate(blocks):
        for first in blocks[max(place - MOST_BLOCKS_APART, 0) : place]:
            if headings := _points_of_a_scan(first, second):
                raise TextError(
                    second.line,
                    f"the blocks headed {headings[0][:30]!r} and {headings[1][:30]!r} seem to be separate observables; "
                    "keep one, or delete the headings to add them up",
                )
            shared = len(first.words & second.words)
            if shared > 1 and 2 * shared > max(len(first.words), len(second.words)):
                repeats.append(second.line)
    if repeats:
        warnings.warn(
            f"the block at line {repeats[0]} repeats the words of an earlier one, and the two are added up; "
            "if they are separate observables, keep one",
            stacklevel=2,
        )
