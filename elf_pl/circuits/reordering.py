"""A sum is the same in any order of its terms. A journal knows its terms by their places, so its order is taken."""

import re
from collections.abc import Sequence

from elf_pl.circuits.inputs.observables import PauliSum, word_text
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.paulis import Word, set_bits

_FACTOR = re.compile(r"[XYZ](?:-?\d+|\(.*?\))(?= [XYZ]|$)")


def factors_of(name: str) -> frozenset[str]:
    return frozenset(_FACTOR.findall(name))


def _wires_in_the_order_met(problem: Problem, names: Sequence[str]) -> list[int]:
    """Return the problem's wires. Those that the prep lacks are numbered as the terms bring them up."""
    wires = range(len(problem.labels))
    by_label = {word_text(Word(0, 1 << wire), problem.labels)[1:]: wire for wire in wires}
    met = (by_label[factor[1:]] for name in names for factor in _FACTOR.findall(name))
    return list(dict.fromkeys([*range(len(problem.prep.labels)), *met, *wires]))


def in_the_order_of(problem: Problem, names: Sequence[str]) -> Problem:
    """Return a sum as if it had been written in the order of these ``names`` of its terms."""
    term_of = {factors_of(name): term for term, name in enumerate(problem.names)}
    terms = [term_of[factors_of(name)] for name in names]
    wires = _wires_in_the_order_met(problem, names)
    number = {wire: place for place, wire in enumerate(wires)}

    def renumbered(word: Word) -> Word:
        return Word(*(sum(1 << number[wire] for wire in set_bits(mask)) for mask in word))

    words = [renumbered(problem.words[term]) for term in terms]
    form = PauliSum(problem.offset, words, [problem.coefficients[term] for term in terms])
    return problem.rewritten(form, tuple(problem.labels[wire] for wire in wires))
