"""Which terms share folded circuits, over all the observables of a batch, and what the statistics are told of those."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import or_
from statistics import fmean

from elf_pl.circuits.blueprint import WIDE, Blueprint
from elf_pl.circuits.exposure import gates_met
from elf_pl.circuits.folds import copy_pairs, gates_on_each_wire, gates_that_the_twin_shows, layered
from elf_pl.circuits.gates import pair_count
from elf_pl.circuits.inputs.observables import Involution
from elf_pl.circuits.problem import Problem, by_prep
from elf_pl.circuits.synthesis.paulis import Word, grouped, set_bits
from elf_pl.circuits.synthesis.reflections import cubes_of
from elf_pl.inference.folding.layout import Layout, Product
from elf_pl.running.setup.expected_noise import gate_error_of
from elf_pl.running.setup.options import Options
from elf_pl.running.setup.patch_keys import calibration_keys, patch_key

EASY_WIRES = 10  # that any simulator of noise can follow
FEWER_GROUPS = 2  # words are turned by two-qubit gates only if that leaves this many times fewer groups

KnownGroups = Mapping[str, Sequence[Sequence[int]]]  # the words of a journal's groups, by their digests


def _most_wires(options: Options, widest_term: int) -> float:
    """Return how wide a shared circuit may be. What may be a dense simulator gets none that is needlessly wide."""
    backend = options.backend
    room = min(backend.max_wires or math.inf, options.chip.room if options.chip else math.inf)
    simulator = backend.fused or backend.max_twirls is not None
    device = backend.price is not None or options.settings.model.method == "folded"
    if (device and not simulator) or (widest_term > WIDE and not backend.fused):
        return room
    return min(room, max(EASY_WIRES, widest_term))


def _fits(options: Options, wires: int) -> bool:
    try:
        options.backend.check(wires, 1)
    except ValueError:
        return False
    return True


def _word_groups(problem: Problem, words: Sequence[Word], options: Options) -> list[list[Word]]:
    """Group commuting words, given largest first."""
    cones = [problem.wires_for(word) for word in words]
    widest = max(cone.bit_count() for cone in cones)
    limit = _most_wires(options, widest)
    if not _fits(options, int(min(limit, len(problem.labels)))):
        limit = max(EASY_WIRES, widest)

    def narrow(group: list[int], new: int) -> bool:
        return len(problem.labels) <= limit or reduce(or_, (cones[i] for i in group), cones[new]).bit_count() <= limit

    def same_letters(group: list[int], new: int) -> bool:
        word = words[new]
        clashes = (((w.x ^ word.x) | (w.z ^ word.z)) & w.support & word.support for w in map(words.__getitem__, group))
        return not any(clashes) and narrow(group, new)

    by_letter, entangled = (grouped(words, range(len(words)), False, fits) for fits in (same_letters, narrow))
    groups = entangled if FEWER_GROUPS * len(entangled) <= len(by_letter) else by_letter
    return [[words[index] for index in group] for group in groups]


def _layout(
    blueprint: Blueprint, products: dict[int, list[Product]], words: Sequence[Word], sharers: int, options: Options
) -> Layout:
    program = options.placed(blueprint, options.sends_zz) or blueprint.program
    lowest_first = program.measured[::-1]
    supports = [product.support for own in products.values() for product in own if product.support]
    read = [[lowest_first[bit] for bit in set_bits(support)] for support in supports]
    on_wire = gates_on_each_wire(program)
    return Layout(
        terms=list(products),
        products=list(products.values()),
        words=words,
        bits=len(program.measured),
        wires=len(program.wires),
        pairs=len(copy_pairs(program)),
        gates=pair_count(program.forward),
        gates_met=gates_met(program.forward, read),
        gate_error=gate_error_of(program, options.chip),
        sharers=sharers,
        layers=len(layered(program)) - 1,
        own_gates=fmean(max(on_wire[wire] for wire in wires) for wires in read) if read else 0.0,
        twin_gates=gates_that_the_twin_shows(program),
        carried=options.carried.get(patch_key(calibration_keys(blueprint, program, options))),
    )


def _of_an_involution(form: Involution, blueprint: Blueprint) -> list[Product]:
    """P is ``sign`` on the marked states and its opposite elsewhere. The marked states are covered by cubes."""
    bit = {wire: 1 << place for place, wire in enumerate(reversed(blueprint.measured))}
    marks = form.marks
    products = [Product(-marks.sign)]
    for cube in cubes_of(marks.wires, marks.marked):
        zeros, ones = (sum(bit[wire] for wire, value in cube if value == wanted) for wanted in (0, 1))
        products.append(Product(2 * marks.sign, 0, zeros, ones))
    return products


def _groups_of(problem: Problem, words: Sequence[Word], options: Options, known: KnownGroups) -> Iterator[list[Word]]:
    """Yield the ``known`` groups of this prep that hold some of the words, and then new ones for the rest."""
    left = dict.fromkeys(words)
    for digest, stored in known.items():
        group = [Word(*word) for word in stored]
        fits = all(word.support >> len(problem.labels) == 0 for word in group)
        if fits and any(word in left for word in group) and problem.digest_of("folded", group) == digest:
            yield group
            left = {word: None for word in left if word not in group}
    yield from _word_groups(problem, list(left), options) if left else ()


def layouts_for(
    problems: Sequence[Problem], terms: Sequence[Sequence[int]], options: Options, known: KnownGroups
) -> list[list[Layout]]:
    """Return each problem's folded groups, for those of its ``terms`` that are measured."""
    # For each blueprint: its words, and the products of each term of each problem that it serves.
    served: dict[Blueprint, tuple[Sequence[Word], dict[int, dict[int, list[Product]]]]] = {}
    for indices in by_prep(problems):
        holders: dict[Word, list[tuple[int, int]]] = defaultdict(list)
        for index in indices:
            problem = problems[index]
            if isinstance(problem.form, Involution):
                blueprint = problem.for_folding([])
                served.setdefault(blueprint, ([], {}))[1][index] = {0: _of_an_involution(problem.form, blueprint)}
            else:
                for term in terms[index]:
                    holders[problem.words[term]].append((index, term))
        sizes = {word: max(abs(problems[i].coefficients[term]) for i, term in own) for word, own in holders.items()}
        if not sizes:
            continue
        first = problems[next(iter(holders.values()))[0][0]]
        for words in _groups_of(first, sorted(sizes, key=lambda word: -sizes[word]), options, known):
            blueprint = first.for_folding(words)
            served[blueprint] = words, defaultdict(dict)
            for word, (mask, negated) in zip(words, blueprint.bit_masks):
                for index, term in holders.pop(word, ()):
                    served[blueprint][1][index][term] = [Product(-1 if negated else 1, mask)]
    layouts: list[list[Layout]] = [[] for _ in problems]
    for blueprint, (own_words, users) in served.items():
        for index, products in users.items():
            layouts[index].append(_layout(blueprint, products, own_words, len(users), options))
    return layouts
