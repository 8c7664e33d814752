"""A prep and an observable, cut into parts that each have a blueprint."""

import hashlib
import math
from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from elf_pl.circuits.blueprint import Blueprint
from elf_pl.circuits.gates import wires_of
from elf_pl.circuits.inputs.observables import Involution, analyse, word_text
from elf_pl.circuits.inputs.preps import Register
from elf_pl.circuits.inputs.slips import likely_slips
from elf_pl.circuits.light_cones import FlatPrep
from elf_pl.circuits.synthesis.paulis import diagonalised, folded, grouped
from elf_pl.circuits.synthesis.reflections import pauli_z

JOIN_OVERHEAD = 0.2  # under noise, joining words may add this share to the CNOTs of a layer
NARROW = 16  # words may share a circuit of this many wires, even if each alone needs fewer


class Problem:
    """The observable is ``offset + sum(coefficients[i] * term i)``. Every check of the two inputs happens here."""

    def __init__(
        self, prep: Any, observable: Any, scheme: str = "af", work_wires: Any = (), qiskit_order: bool | None = None
    ) -> None:
        self.prep = prep if isinstance(prep, FlatPrep) else FlatPrep(prep)
        known, register = self.prep.labels, Register(self.prep.labels)
        self.slips = likely_slips(self.prep.source, observable, qiskit_order)
        self.form = form = analyse(observable, register, qiskit_order)
        # A wire that only the observable has is in |0>. If its label is of another kind, that is probably a slip.
        kinds = {type(label) for label in known}
        self.unprepared_wires = [label for label in register.labels[len(known) :] if kinds and type(label) not in kinds]
        self.work = register.fresh("work_wires", work_wires)
        spare = next(label for label in range(len(register.labels) + 1) if label not in register.index)
        self.ancilla = register.numbers([spare])[0] if scheme == "ab" else None
        self.labels, self.offset = register.labels, form.offset
        if isinstance(form, Involution):
            self.words, self.coefficients, self.names = [], [form.scale], [form.label]
            self.mixed_value = form.marks.mixed_value
        else:
            self.words, self.coefficients, self.mixed_value = form.words, form.coefficients, 0.0
            self.names = [word_text(word, self.labels) for word in form.words]

    @property
    def extra_wires(self) -> int:
        """The wires that an ELF circuit needs beyond its light cone."""
        return (self.ancilla is not None) + len(self.work)

    def _support(self, terms: Sequence[int]) -> int:
        if isinstance(self.form, Involution):
            return sum(1 << wire for wire in wires_of(self.form.basis).union(self.form.marks.wires))
        return reduce(or_, (self.words[term].support for term in terms))

    def width(self, terms: Sequence[int]) -> int:
        """Return the number of wires in the light cone of some terms."""
        return self.prep.reach(self._support(terms))[1].bit_count()

    def has_gates(self, terms: Sequence[int]) -> bool:
        return bool(self.prep.reach(self._support(terms))[0])

    def unit(self, terms: Sequence[int]) -> Blueprint:
        """Return the blueprint of one P: anticommuting terms, divided by the norm of their coefficients."""
        if isinstance(self.form, Involution):
            basis, marks = self.form.basis, self.form.marks
        else:
            weights = [self.coefficients[term] for term in terms] if len(terms) > 1 else [1.0]
            basis, wire = folded([self.words[term] for term in terms], weights)
            marks = pauli_z(wire)
        return Blueprint(self.prep.cone(self._support(terms)), basis, self.labels, marks, (), self.ancilla, self.work)

    def group(self, terms: Sequence[int]) -> Blueprint:
        """Return the blueprint that samples commuting terms together."""
        basis, parities = diagonalised([self.words[term] for term in terms])
        return Blueprint(self.prep.cone(self._support(terms)), basis, self.labels, parities=tuple(parities))

    def _narrow(self, terms: Sequence[int], most_wires: int | None) -> Callable[[list[int], int], bool]:
        """Return a test that a group stays within the wires that its widest term would need anyway."""
        limit = max([min(NARROW, most_wires or NARROW), *(self.width([term]) for term in terms)])
        if len(self.labels) <= limit:
            return lambda group, term: True
        return lambda group, term: self.width([*group, term]) <= limit

    def units(
        self, terms: Sequence[int], noisy: bool, most_wires: int | None, kinds: Sequence[Hashable] | None = None
    ) -> list[list[int]]:
        """Join anticommuting terms, given largest first, since one P costs fewer queries than its words apart.

        If ``kinds`` are given, one for each term, only terms of the same kind are joined.
        """
        if isinstance(self.form, Involution):
            return [[0]]
        narrow = self._narrow(terms, most_wires)

        def fits(unit: list[int], term: int) -> bool:
            if (kinds and kinds[term] != kinds[unit[0]]) or not narrow(unit, term):
                return False
            return not noisy or self.cnots([*unit, term])[0] <= (1 + JOIN_OVERHEAD) * self.cnots(unit[:1])[0]

        return grouped(self.words, terms, True, fits)

    def cnots(self, terms: Sequence[int]) -> tuple[int, int]:
        """Estimate the CNOTs of a unit's layer, and of its circuit with no layers."""
        gates, wires = self.prep.reach(self._support(terms))
        first = self.words[terms[0]]
        others = [self.words[term] for term in terms[1:]]
        # Each further word is turned into the first by a ladder of CNOTs over their product, up and down.
        ladders = sum(2 * ((first.x ^ word.x) | (first.z ^ word.z)).bit_count() - 2 for word in others)
        width = wires.bit_count()
        reflection = min(2**width - 2, 3 * width**2)  # along a Gray code, or from multi-controlled rotations
        forward = (gates & self.prep.entanglers).bit_count() + ladders + first.support.bit_count() - 1
        return 2 * forward + reflection, forward

    def groups(self, terms: Sequence[int], most_wires: int | None) -> list[list[int]]:
        """Group commuting terms, given largest first."""
        return grouped(self.words, terms, False, self._narrow(terms, most_wires))

    def fingerprint(self) -> str:
        """Return a digest of the gates and terms, to 9 decimals. A journal's format fixes what goes into it."""

        def rounded(numbers: Any) -> list[float]:
            return (np.round(np.asarray(numbers, complex).view(float), 9) + 0.0).tolist()

        basis, marks = (self.form.basis, self.form.marks) if isinstance(self.form, Involution) else ((), None)
        described = (
            [(gate.name, gate.wires, rounded(gate.params)) for gate in (*self.prep.gates, *basis)],
            marks and (marks.wires, sorted(marks.marked), marks.sign),
            [tuple(word) for word in self.words],
            rounded(np.divide([self.offset, *self.coefficients], math.hypot(self.offset, *self.coefficients) or 1)),
            rounded([math.log(math.hypot(self.offset, *self.coefficients) or 1)]),
            self.work,
        )
        return hashlib.sha256(repr(described).encode()).hexdigest()
