"""Plain sampling, which every forecast is set beside: its bill, and the most that a device's errors can shift it."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from elf_pl.circuits.blueprint import WIDE, Blueprint
from elf_pl.circuits.gates import pair_count
from elf_pl.circuits.inputs.observables import Involution
from elf_pl.circuits.synthesis.shortening import Effort
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.pricing.device import TYPICAL_GATE_ERROR, TYPICAL_READOUT_ERROR
from elf_pl.inference.pricing.price import Price
from elf_pl.running.setup.expected_noise import gate_error_of
from elf_pl.running.setup.part_circuits import ElfCircuits, FoldedCircuits, PartCircuits
from elf_pl.running.setup.workload import Workload

# Takes the circuit of some commuting terms and their coefficients, and returns the variance of one shot.
ShotVariance = Callable[[Blueprint, Sequence[float]], float]
LOPSIDED = 2  # a calibration states the mean of two readout errors, and the larger is up to this many times that


class SamplingBill(NamedTuple):
    shots: int
    circuits: int
    price: float


def cheapest_bill(groups: Sequence[tuple[float, float]], price: Price, std: float) -> SamplingBill:
    """Take each group's variance v and price p of a shot. The cheapest shots go as sqrt(v / p), in a single round."""
    groups = [(variance, max(shot_price, 1e-300)) for variance, shot_price in groups]
    total = sum(math.sqrt(variance * shot_price) for variance, shot_price in groups)
    shots = [math.ceil(math.sqrt(variance / shot_price) * total / std**2) or 1 for variance, shot_price in groups]
    for_shots = sum(count * shot_price for count, (_, shot_price) in zip(shots, groups))
    return SamplingBill(sum(shots), len(groups), for_shots + price.of(rounds=bool(groups), circuits=len(groups)))


def in_one_round(bills: Sequence[SamplingBill], price: Price) -> SamplingBill:
    """Return the bill of several values that are sampled together, and pay one round's fee."""
    spared = price.of(rounds=max(sum(bool(bill.circuits) for bill in bills) - 1, 0))
    shots, circuits, prices = (sum(own) for own in zip((0, 0, 0.0), *bills))
    return SamplingBill(shots, circuits, prices - spared)


def _gates_of_a_shot(blueprint: Blueprint) -> int:
    """Sampling gets shortened circuits too, unless they are wide: that takes long, and saves a small share."""
    if len(blueprint.cone.wires) > WIDE:
        blueprint = dataclasses.replace(blueprint, effort=Effort.PRUNE)
    return min(pair_count(route.gates) for route in blueprint.routes)


def sampling_bill(
    workload: Workload, precision: float, confidence: float, variance_of: ShotVariance | None = None
) -> SamplingBill:
    """Return the bill of sampling in commuting groups. By default the terms are taken as independent and near 0."""
    problem, price = workload.problem, workload.options.linear_price
    largest_first = sorted(range(len(problem.coefficients)), key=lambda term: -abs(problem.coefficients[term]))
    groups = []
    for terms in problem.groups(largest_first, None) if problem.words else workload.partition.units:
        weights = [problem.coefficients[term] for term in terms]
        variance, gates = math.hypot(*weights) ** 2, 0
        if variance_of or price.gate:
            blueprint = problem.group(terms) if problem.words else problem.unit(terms)
            variance = variance_of(blueprint, weights) if variance_of else variance
            gates = _gates_of_a_shot(blueprint) if price.gate else 0
        groups.append((variance, price.of(shots=1, queries=1, gates=gates)))
    return cheapest_bill(groups, price, precision / normal_quantile(confidence))


class SamplingBias(NamedTuple):
    whole: float
    of_the_gates: float


def _errors(own: PartCircuits[Any]) -> tuple[float, float]:
    """Return the error of the gates that a term of this part meets, and the most of reading one bit."""
    program, chip = own.program, own.options.chip
    gates = max(own.part.layout.gates_met if isinstance(own, FoldedCircuits) else pair_count(program.forward), 1)
    if chip is None or (gate_error := gate_error_of(program, chip)) is None:
        return gates * TYPICAL_GATE_ERROR, LOPSIDED * TYPICAL_READOUT_ERROR
    readout = [chip.calibration.readout_errors[qubit] for qubit in program.measured]
    return gates * gate_error, LOPSIDED * sum(readout) / len(readout)


def sampling_bias(workload: Workload) -> SamplingBias:
    """A shot that meets no error is right, and any other is off by at most twice the term's coefficient."""
    problem, counted = workload.problem, FoldedCircuits if workload.layouts() else ElfCircuits  # each term once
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
