"""A prep and an observable, cut into parts that each have a blueprint."""

import copy
import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, reduce
from operator import or_
from typing import Any

import numpy as np

from elf_pl.circuits.blueprint import WIDE, Blueprint
from elf_pl.circuits.gates import Gates, wires_of
from elf_pl.circuits.inputs.observables import Entry, Involution, PauliSum, analyse, word_text
from elf_pl.circuits.inputs.preps import Register, aliases_of
from elf_pl.circuits.inputs.slips import likely_slips, stray_wires, takes_an_order
from elf_pl.circuits.light_cones import FlatPrep
from elf_pl.circuits.synthesis.commuting import z_words
from elf_pl.circuits.synthesis.paulis import Word, grouped, joined, set_bits
from elf_pl.circuits.synthesis.reflections import pauli_z
from elf_pl.circuits.synthesis.shortening import Effort
from elf_pl.circuits.synthesis.tableau import diagonalised

JOIN_OVERHEAD = 0.2  # under noise, joining words may add this share to the CNOTs of a layer
NARROW = 16  # words may share a circuit of this many wires, even if each alone needs fewer
DIGEST_LENGTH = 16
MOST_GATE_VISITS = 2_000_000  # terms times gates, past which shortening every part would take many minutes


def _free_label(labels: Sequence[Hashable]) -> int:
    return min(set(range(len(labels) + 1)).difference(labels))


def _words_within(form: Involution) -> list[Word]:
    """Return words of whose products an involution is a sum."""
    turned = wires_of(form.basis)
    return [*z_words({*form.marks.wires, *turned}), *(Word(1 << wire, 0) for wire in turned)]


def _pattern_of(form: Involution) -> tuple[int, int]:
    """Return the one marked state as a pattern whose bit j is the j-th wire in order, and the number of its bits."""
    wires, (state,) = form.marks.wires, form.marks.marked
    bits = {wire: state >> place & 1 for place, wire in enumerate(reversed(wires))}
    return sum(bits[wire] << place for place, wire in enumerate(sorted(wires))), len(wires)


class Problem:
    """The observable is ``offset + sum(coefficients[i] * term i)``. Every check of the two inputs happens here.

    ``effort`` goes into each part's gates; None is the most that takes no more than minutes. ``most_wires`` is the
    backend's limit.
    """

    def __init__(
        self,
        prep: Any,
        observable: Any,
        scheme: str = "af",
        work_wires: Any = (),
        qiskit_order: bool | None = None,
        effort: Effort | None = Effort.SHORTEN,
        most_wires: int | None = None,
    ) -> None:
        self.prep = prep if isinstance(prep, FlatPrep) else FlatPrep(prep)
        register = Register(self.prep.labels, aliases_of(self.prep.source))
        self.slips = [*self.prep.slips, *likely_slips(self.prep.source, observable, qiskit_order)]
        form = analyse(observable, register, qiskit_order)
        self.takes_an_order = takes_an_order(observable)
        self.work = register.fresh("work_wires", work_wires)
        self.ancilla = register.numbers([_free_label(register.labels)])[0] if scheme == "ab" else None
        self._room = (most_wires or math.inf) - len(self.work)
        self._take_form(form, register.labels)
        self._take_effort(effort)
        self.entry = _pattern_of(form) if isinstance(observable, Entry) and isinstance(form, Involution) else None
        measured = [self.labels[wire] for wire in set_bits(self._support(range(len(self.coefficients))))]
        self.slips += stray_wires(self.prep.labels, measured, self.prep.closed)

    def _take_form(self, form: PauliSum | Involution, labels: tuple[Hashable, ...]) -> None:
        self.form, self.labels, self.offset = form, labels, form.offset
        if isinstance(form, Involution):
            self.words, self.coefficients, self.names = [], [form.scale], [form.label]
            self.mixed_value = form.marks.mixed_value
        else:
            self.words, self.coefficients, self.mixed_value = form.words, form.coefficients, 0.0
            self.names = [word_text(word, labels) for word in form.words]
        self._blueprint_labels = (*labels, _free_label(labels)) if len(labels) > WIDE else labels

    def _take_effort(self, effort: Effort | None) -> None:
        affordable = len(self.coefficients) * len(self.prep.gates) <= MOST_GATE_VISITS
        self.effort = effort or (Effort.SHORTEN if affordable else Effort.PRUNE)
        self._affords_tight_cones = affordable and self.effort in (Effort.CONE, Effort.SHORTEN)
        self._units: dict[tuple[int, ...], Blueprint] = {}

    def with_effort(self, effort: Effort | None) -> "Problem":
        other = copy.copy(self)
        other._take_effort(effort)
        return other

    def rewritten(self, form: PauliSum, labels: tuple[Hashable, ...]) -> "Problem":
        """Return the same problem, with its terms or the wires that the prep lacks in another order."""
        other = self.with_effort(self.effort)
        other._take_form(form, labels)
        vars(other).pop("fingerprint", None)
        return other

    @property
    def extra_wires(self) -> int:
        """The wires that an ELF circuit needs beyond its light cone."""
        return (self.ancilla is not None) + len(self.work)

    def _support(self, terms: Sequence[int]) -> int:
        if isinstance(self.form, Involution):
            return sum(1 << wire for wire in wires_of(self.form.basis).union(self.form.marks.wires))
        return reduce(or_, (self.words[term].support for term in terms), 0)

    def wires_for(self, word: Word) -> int:
        """Return the mask of a word's light cone: by what commutes where that is affordable, or by the wires alone."""
        if self._affords_tight_cones or (self.effort is not Effort.NONE and self.prep.slow_to_simulate(word.support)):
            return self.prep.tight_extent(word).wires
        return self.prep.reach(word.support)[1]

    def width(self, terms: Sequence[int]) -> int:
        """Return the number of wires in the light cone of some terms."""
        if isinstance(self.form, Involution):
            return len(self.unit(terms).cone.wires)
        return reduce(or_, (self.wires_for(self.words[term]) for term in terms), 0).bit_count()

    def _blueprint(self, support: int, basis: Gates, words: Sequence[Word], **measurement: Any) -> Blueprint:
        borrows = len(self.labels) > WIDE and not self.work
        return Blueprint(
            self.prep.plain_cone(support) if self.effort is Effort.NONE else self.prep.cone(support, words),
            basis,
            self._blueprint_labels,
            spare=len(self.labels) if borrows else None,
            most_wires=self._room,
            effort=self.effort,
            home=self.prep.home,
            respelled=self.prep.respelled if self.effort is Effort.SHORTEN else (),
            **measurement,
        )

    def unit(self, terms: Sequence[int]) -> Blueprint:
        """Return the blueprint of one P: anticommuting terms, divided by the norm of their coefficients."""
        if (key := tuple(terms)) not in self._units:
            self._units[key] = self._unit(terms)
        return self._units[key]

    def _unit(self, terms: Sequence[int]) -> Blueprint:
        if isinstance(self.form, Involution):
            basis, marks, words = self.form.basis, self.form.marks, _words_within(self.form)
        else:
            words = [self.words[term] for term in terms]
            basis, wire = joined(words, [self.coefficients[term] for term in terms] if len(terms) > 1 else [1.0])
            marks = pauli_z(wire)
        return self._blueprint(self._support(terms), basis, words, marks=marks, ancilla=self.ancilla, work=self.work)

    def group(self, terms: Sequence[int]) -> Blueprint:
        """Return the blueprint that samples commuting terms together, or else the wires of an involution."""
        if isinstance(self.form, Involution):
            return self.for_folding([])
        return self._sampling([self.words[term] for term in terms])

    def _sampling(self, words: Sequence[Word]) -> Blueprint:
        basis, parities = diagonalised(words)
        return self._blueprint(reduce(or_, (word.support for word in words)), basis, words, parities=tuple(parities))

    def for_folding(self, words: Sequence[Word]) -> Blueprint:
        """Return the blueprint that samples commuting words of any observables, or else the wires of an involution.

        Problems of one prep get the very same one.
        """
        form, known = self.form, self.prep.blueprints
        if not isinstance(form, Involution):
            if (key := (self.labels, self.effort, *words)) not in known:
                known[key] = self._sampling(words)
        elif (key := (self.labels, self.effort, form.basis, frozenset(form.marks.wires))) not in known:
            bits = tuple((1 << wire, 0) for wire in sorted(form.marks.wires))
            known[key] = self._blueprint(self._support([0]), form.basis, _words_within(form), parities=bits)
        return known[key]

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

    def _entanglers(self, terms: Sequence[int]) -> int:
        if not self._affords_tight_cones:
            return (self.prep.reach(self._support(terms))[0] & self.prep.entanglers).bit_count()
        return reduce(or_, (self.prep.tight_extent(self.words[term]).entanglers for term in terms)).total()

    def cnots(self, terms: Sequence[int]) -> tuple[int, int]:
        """Estimate the CNOTs of a unit's layer, and of its circuit with no layers."""
        first = self.words[terms[0]]
        others = [self.words[term] for term in terms[1:]]
        # Each further word is turned into the first by a ladder of CNOTs over their product, up and down.
        ladders = sum(2 * ((first.x ^ word.x) | (first.z ^ word.z)).bit_count() - 2 for word in others)
        width = self.width(terms)
        reflection = min(2**width - 2, 3 * width**2)  # along a Gray code, or from multi-controlled rotations
        forward = self._entanglers(terms) + ladders + first.support.bit_count() - 1
        return 2 * forward + reflection, forward

    def size(self, terms: Sequence[int]) -> tuple[int, int]:
        """Return what :meth:`cnots` estimates, counted on the gates themselves if those are rewritten."""
        if self.effort is not Effort.SHORTEN:
            return self.cnots(terms)
        program = self.unit(terms).program
        return program.two_qubit_gates(1) - program.two_qubit_gates(0), program.two_qubit_gates(0)

    def groups(self, terms: Sequence[int], most_wires: int | None) -> list[list[int]]:
        """Group commuting terms, given largest first."""
        return grouped(self.words, terms, False, self._narrow(terms, most_wires))

    def digest_of(self, kind: str, words: Sequence[Sequence[int]], ratios: Sequence[float] = ()) -> str:
        """Return a digest that is equal for one kind of circuits of any problems, if those measure the same thing."""
        measured: Any = list(map(tuple, words)), ratios
        if isinstance(form := self.form, Involution):
            measured = form.basis, form.marks.wires, kind == "elf" and (sorted(form.marks.marked), form.marks.sign)
        described = self.prep.digest, self.effort.name, self.work, kind, measured
        return hashlib.sha256(repr(described).encode()).hexdigest()[:DIGEST_LENGTH]

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the gates and terms, to 9 decimals. A journal's format fixes what goes into it."""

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


def by_prep(problems: Sequence[Problem]) -> list[list[int]]:
    """Return the indices of the problems that have the same prep on the same wires, for each prep."""
    indices: dict[Hashable, list[int]] = defaultdict(list)
    for index, problem in enumerate(problems):
        indices[problem.prep, problem.labels, problem.effort].append(index)
    return list(indices.values())


def with_equal_preps_as_one(problems: Sequence[Problem]) -> list[Problem]:
    """Return the problems, with one object for all preps of the same gates. Those then share their circuits."""
    by_content: dict[Hashable, FlatPrep] = {}
    preps = dict.fromkeys(problem.prep for problem in problems)
    first = {prep: by_content.setdefault((prep.labels, prep.digest, prep.home), prep) for prep in preps}
    shared = [problem if first[problem.prep] is problem.prep else copy.copy(problem) for problem in problems]
    for problem in shared:
        problem.prep = first[problem.prep]
    return shared
