"""Plain sampling, which every forecast is set beside: its bill, and the most that a device's errors can shift it."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from elf_pl._checks import Floats
from elf_pl.circuits.blueprint import WIDE, Blueprint
from elf_pl.circuits.gates import pair_count
from elf_pl.circuits.inputs.observables import Involution, PauliSum
from elf_pl.circuits.problem import by_prep
from elf_pl.circuits.synthesis.paulis import Word
from elf_pl.circuits.synthesis.shortening import Effort
from elf_pl.inference.pricing.device import TYPICAL_GATE_ERROR, TYPICAL_READOUT_ERROR
from elf_pl.running.setup.expected_noise import gate_error_of
from elf_pl.running.setup.part_circuits import ElfCircuits, FoldedCircuits, PartCircuits
from elf_pl.running.setup.workload import Workload

LOPSIDED = 2  # a calibration states the mean of two readout errors, and the larger is up to this many times that
BALANCING_STEPS = 50  # in the search for the shots of circuits that serve several values

Weights = Mapping[int, float]  # the coefficients of some of a circuit's words, by their places
ShotVariance = Callable[[Blueprint, Weights], float]


class SamplingBill(NamedTuple):
    shots: int
    circuits: int
    price: float


class Sampled(NamedTuple):
    """A value that is sampled to a standard error. By default its terms are taken as independent and near 0."""

    workload: Workload
    std: float
    variance_of: ShotVariance | None = None


class _Use(NamedTuple):
    """What one ``value`` reads from one ``circuit``. The ``blueprint`` is built only if it is asked for."""

    value: int
    circuit: Hashable
    weights: Weights
    blueprint: Callable[[], Blueprint]


def _uses_of_words(values: Sequence[Sampled], indices: Sequence[int]) -> Iterator[_Use]:
    """Group the words of all of one prep's values together."""
    sizes: dict[Word, float] = defaultdict(float)
    for problem in (values[index].workload.problem for index in indices):
        for word, coefficient in zip(problem.words, problem.coefficients):
            sizes[word] = max(sizes[word], abs(coefficient))
    words = sorted(sizes, key=lambda word: -sizes[word])
    every_word = problem.rewritten(PauliSum(0.0, words, [sizes[word] for word in words]), problem.labels)
    groups = [[words[term] for term in terms] for terms in every_word.groups(range(len(words)), None)]
    places = {word: (number, place) for number, group in enumerate(groups) for place, word in enumerate(group)}
    blueprints = [cache(partial(every_word.for_folding, group)) for group in groups]
    for index in indices:
        problem, by_group = values[index].workload.problem, defaultdict[int, dict[int, float]](dict)
        for word, coefficient in zip(problem.words, problem.coefficients):
            number, place = places[word]
            by_group[number][place] = coefficient
        yield from (_Use(index, (indices[0], number), own, blueprints[number]) for number, own in by_group.items())


def _uses(values: Sequence[Sampled]) -> Iterator[_Use]:
    problems = [value.workload.problem for value in values]
    for index, problem in enumerate(problems):
        if isinstance(problem.form, Involution):  # the entries of a distribution have one circuit
            yield _Use(index, problem.for_folding([]), {0: problem.coefficients[0]}, partial(problem.unit, [0]))
    for indices in by_prep(problems):
        if of_words := [i for i in indices if problems[i].words and not isinstance(problems[i].form, Involution)]:
            yield from _uses_of_words(values, of_words)


def _gates_of_a_shot(blueprint: Blueprint) -> int:
    """Sampling gets shortened circuits too, unless they are wide: that takes long, and saves a small share."""
    if len(blueprint.cone.wires) > WIDE:
        blueprint = dataclasses.replace(blueprint, effort=Effort.PRUNE)
    return min(pair_count(route.gates) for route in blueprint.routes)


def cheapest_shots(strains: Any, shot_prices: Floats) -> Floats:
    """Return each circuit's shots n, so that ``strains @ (1 / n)`` is at most 1 for every value.

    A strain is the variance of a shot over that which the value may have. With a weight m for each value, the cheapest
    shots go as sqrt(m @ strains / price). Each step raises the weights of the values that fall short.
    """
    weights = np.ones(strains.shape[0])
    for _ in range(BALANCING_STEPS):
        shots = np.sqrt(weights @ strains / shot_prices) + 1e-100
        shortfalls = strains @ (1 / shots)
        weights = weights * shortfalls**2
    return np.maximum(np.ceil(shots * shortfalls.max()), 1)


def sampling_bills(values: Sequence[Sampled]) -> list[SamplingBill]:
    """Return each value's share of the bill of one round. Words of one prep that commute share their shots.

    Sampling gets as many patches as the values that it is set beside.
    """
    if not (uses := list(_uses(values))):
        return [SamplingBill(0, 0, 0.0)] * len(values)
    price = values[0].workload.options.linear_price
    users: dict[Hashable, list[_Use]] = defaultdict(list)
    for use in uses:
        users[use.circuit].append(use)
    strains, shot_prices = sparse.dok_array((len(values), len(users))), np.zeros(len(users))
    for column, own in enumerate(users.values()):
        gates = _gates_of_a_shot(own[0].blueprint()) if price.gate else 0
        patches = max(values[use.value].workload.patches for use in own)
        shot_prices[column] = max(price.of(shots=1, queries=1, gates=gates) / patches, 1e-100)
        for index, _, weights, blueprint in own:
            _, std, variance_of = values[index]
            variance = variance_of(blueprint(), weights) if variance_of else math.hypot(*weights.values()) ** 2
            strains[index, column] = variance / std**2
    bills = np.zeros((len(values), len(SamplingBill._fields)))
    for own, shots, shot_price in zip(users.values(), cheapest_shots(strains.tocsr(), shot_prices), shot_prices):
        shares = np.diff(np.linspace(0, shots, len(own) + 1).round())
        for use, share in zip(own, shares):
            is_first = use is own[0]
            bills[use.value] += share, is_first, share * shot_price + price.circuit * is_first
    paying = sorted({use.value for use in uses})
    bills[paying, -1] += price.round / len(paying)
    return [SamplingBill(int(shots), int(circuits), amount) for shots, circuits, amount in bills.tolist()]


class SamplingBias(NamedTuple):
    whole: float
    of_the_gates: float


def _errors(own: PartCircuits[Any]) -> tuple[float, float]:
    """Return the error of the gates that a term of this part meets, and the most of reading one bit."""
    program, chip = own.program, own.options.chip
    gates = max(own.part.layout.gates_met if isinstance(own, FoldedCircuits) else pair_count(program.forward), 1)
    gates *= own.seating.error if own.seating else 1
    if chip is None or (gate_error := gate_error_of(program, chip)) is None:
        return gates * TYPICAL_GATE_ERROR, LOPSIDED * TYPICAL_READOUT_ERROR
    readout = [chip.calibration.readout_errors[qubit] for qubit in program.measured]
    return gates * gate_error, LOPSIDED * sum(readout) / len(readout)


def sampling_bias(workload: Workload) -> SamplingBias:
    """A shot that meets no error is right, and any other is off by at most twice the term's coefficient."""
    problem, counted = workload.problem, FoldedCircuits if workload.folded_parts else ElfCircuits  # each term once
    whole = of_the_gates = 0.0
    for own in (own for own in workload.on_offer if isinstance(own, counted)):
        gate_error, readout_error = _errors(own)
        for term in own.part.terms:
            form = problem.form
            bits = len(form.marks.wires) if isinstance(form, Involution) else form.words[term].support.bit_count()
            size = 2 * abs(problem.coefficients[term])
            whole += size * min(gate_error + bits * readout_error, 1)
            of_the_gates += size * min(gate_error, 1)
    return SamplingBias(whole, of_the_gates)
