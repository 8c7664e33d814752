"""Cutting observables into parts, so that a word that several of them hold is measured once."""

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from functools import partial

from elf_pl._trials import Turning
from elf_pl.circuits.blueprint import WIDE
from elf_pl.circuits.problem import Problem, by_prep
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.folding.layout import Layout
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.sums.partition import ElfPart, FoldedPart, Outcome, Part, Partition, worth_measuring
from elf_pl.running.setup.folded_layouts import layouts_for
from elf_pl.running.setup.options import Options
from elf_pl.running.setup.part_circuits import BY_METHOD
from elf_pl.running.setup.screening import MOST_UNSCREENED, elf_may_serve

WITH_ZZ = "-zz"  # ends the digest of a part that may send ZZ gates
DIGITS = 9  # to which the ratios of coefficients are compared
MOST_WIDE_TERMS = 4  # past which terms too wide for a cheap reflection are folded unasked: sizing each takes a second


def _offered_to_elf(
    problems: Sequence[Problem],
    measured: Sequence[list[int]],
    settings: Sequence[Settings],
    layouts: Sequence[Sequence[Layout]],
    options: Options,
) -> list[list[int]]:
    """Return those of each problem's ``measured`` terms for which ELF is on offer."""
    terms = list(measured)
    if not settings[0].model.may_fold:
        return terms
    if settings[0].model.method == "folded":
        return [[] for _ in problems]
    for indices in (own for own in by_prep(problems) if len(own) > MOST_UNSCREENED):
        own = [(problems[index], settings[index], layouts[index]) for index in indices]
        folded = [_with_folding(_partition(options, problem, each, []), groups) for problem, each, groups in own]
        may_serve = elf_may_serve([problems[i] for i in indices], folded, [settings[i] for i in indices], options)
        for index, is_hopeful in zip(indices, may_serve):
            terms[index] = terms[index] if is_hopeful else []
    narrow = [[term for term in own if problem.width([term]) <= WIDE] for problem, own in zip(problems, terms)]
    return narrow if sum(map(len, terms)) - sum(map(len, narrow)) > MOST_WIDE_TERMS else terms


def _partition(
    options: Options, problem: Problem, settings: Settings, offered: list[int], kinds: list[Hashable] | None = None
) -> Partition:
    """Terms that are not ``offered`` to ELF are units all the same, so that a later call can ask for it."""
    terms, noisy = worth_measuring(problem.coefficients, settings.goal.precision), settings.model.noise != Noise()
    most_wires = options.backend.max_wires and options.backend.max_wires - problem.extra_wires
    units = problem.units(offered, noisy, most_wires, kinds) if offered else []
    others = [[term] for term in sorted(set(terms).difference(offered))]
    several, learning = len(units) > 1, settings.model.noise is None
    may_sample = not learning and settings.model.scheme == "af"  # plain shots cannot tell a value from its SPAM error
    groups = problem.groups(terms, most_wires) if several and may_sample else []
    sizes = [problem.size(unit) for unit in units] if learning and (several or settings.model.may_fold) else []
    partition = Partition(
        problem.offset, problem.coefficients, problem.names, [*units, *others], groups, sizes, problem.mixed_value
    )
    if problem.entry and units and may_sample:
        return dataclasses.replace(partition, groups=[[0]], outcome=Outcome(*problem.entry))
    return partition


def _layer_gates(partition: Partition) -> list[float | None]:
    """Only the units that are offered to ELF have sizes, and they come first."""
    return [size[0] if size else None for _, size in itertools.zip_longest(partition.units, partition.sizes)]


def _with_folding(partition: Partition, layouts: Sequence[Layout]) -> Partition:
    return dataclasses.replace(partition, folded=layouts, layer_gates=_layer_gates(partition)) if layouts else partition


def _digest_of(problem: Problem, part: Part) -> str:
    if isinstance(part, FoldedPart):
        return problem.digest_of("folded", part.layout.words)
    words = [problem.words[term] for term in part.terms] if problem.words else []
    if not isinstance(part, ElfPart):
        return problem.digest_of("sampled", words)
    ratios = [round(problem.coefficients[term] / part.scale, DIGITS) for term in part.terms]
    return problem.digest_of("elf", words, ratios)


def _with_turnings(options: Options, problem: Problem, partition: Partition) -> Partition:
    if not options.sends_zz:
        return partition
    offered = {
        part.index: BY_METHOD[type(part)](part, problem, options, {}, Turning())
        for part in partition.on_offer(options.settings.model)
    }
    turnings = [
        offered[part.index].blueprint.turning if part.index in offered else Turning() for part in partition.parts
    ]
    return dataclasses.replace(partition, turnings=turnings) if any(own.gates for own in turnings) else partition


def _with_digests(problem: Problem, partition: Partition) -> Partition:
    """Counts from ZZ gates serve only a part that allows for their angles."""
    turned = {index for index, own in enumerate(partition.turnings) if own.gates}
    digests = [_digest_of(problem, part) + WITH_ZZ * (part.index in turned) for part in partition.parts]
    return dataclasses.replace(partition, part_digests=digests)


def _apart_if_measured(problem: Problem, known: Collection[str]) -> list[Hashable] | None:
    """Return kinds of terms by which a word that ELF has measured on its own is joined with no other."""
    is_known = [problem.digest_of("elf", [word], [1.0]) in known for word in problem.words] if known else []
    return [term if own else None for term, own in enumerate(is_known)] if any(is_known) else None


def partitions_for(
    problems: Sequence[Problem], settings: Sequence[Settings], options: Options, earlier: Sequence[Partition] = ()
) -> list[Partition]:
    """Cut each problem up on its own, or so that units recur wherever words do: whichever costs less.

    Words that the ``earlier`` problems of a journal have measured keep their circuits.
    """
    known = {digest.removesuffix(WITH_ZZ): part for own in earlier for digest, part in zip(own.part_digests, own.parts)}
    layouts: list[list[Layout]] = [[] for _ in problems]
    measured = [worth_measuring(own.coefficients, each.goal.precision) for own, each in zip(problems, settings)]
    if options.settings.model.may_fold:
        groups = {digest: part.layout.words for digest, part in known.items() if isinstance(part, FoldedPart)}
        layouts = layouts_for(problems, measured, options, groups)
    cut, offered = partial(_partition, options), _offered_to_elf(problems, measured, settings, layouts, options)
    apart = [_apart_if_measured(problem, known) for problem in problems]
    partitions = list(map(cut, problems, settings, offered, apart))
    kinds = _kinds(problems) if len(problems) > 1 and not any(apart) else []
    if any(len(set(own)) > 1 for own in kinds):
        aligned = list(map(cut, problems, settings, offered, kinds))
        partitions = min(aligned, partitions, key=lambda candidate: _cost(problems, candidate))
    partitions = list(map(partial(_with_turnings, options), problems, map(_with_folding, partitions, layouts)))
    return list(map(_with_digests, problems, partitions))


def _kinds(problems: Sequence[Problem]) -> list[list[Hashable]]:
    """Return, for each word, the observables that hold it and in what ratios. Words of one kind recur together."""
    holders = defaultdict(list)
    for index, problem in enumerate(problems):
        for word, coefficient in zip(problem.words, problem.coefficients):
            holders[problem.prep, word].append((index, coefficient))
    kinds = {key: tuple((i, round(c / found[0][1], DIGITS)) for i, c in found) for key, found in holders.items()}
    return [[kinds[problem.prep, word] for word in problem.words] for problem in problems]


def _cost(problems: Sequence[Problem], partitions: Sequence[Partition]) -> float:
    """Return the queries times the precision, up to a constant, with a unit that recurs counted once.

    At a cost of 1 / error, the best share for a unit of coefficient c is c^(2/3) (sum of c^(2/3))^(1/2).
    """
    costs: dict[Hashable, float] = defaultdict(float)
    for problem, partition in zip(problems, partitions):
        if not problem.words:
            continue
        shares = [abs(unit.scale) ** (2 / 3) for unit in partition.parts_of(ElfPart)]
        total = math.sqrt(sum(shares))
        for unit, share in zip(partition.parts_of(ElfPart), shares):
            weights = [round(problem.coefficients[term] / unit.scale, DIGITS) for term in unit.terms]
            key = problem.prep, *zip((problem.words[term] for term in unit.terms), weights)
            costs[key] = max(costs[key], share * total)
    return sum(costs.values())
