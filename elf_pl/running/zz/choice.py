"""Whether a batch should send ZZ gates: only if that pays for the calibration of their angles."""

import math
from statistics import geometric_mean

from elf_pl.files.journal import Journal
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.pricing.curves import Projection
from elf_pl.inference.run.limits import total
from elf_pl.running.batch import Task
from elf_pl.running.billing.bill import Bill
from elf_pl.running.setup.options import Options
from elf_pl.running.zz.angle_work import allowed_std, slopes_before_counts
from elf_pl.running.zz.calibrating import Calibrator, in_layers

ROUNDS = 3  # that calibrate, in a typical run. The first does nothing else
CLEARLY = 0.9  # share of the price, or of the half-width, that ZZ gates must be expected to come to at most
EXPECTED_DRIFT = 0.001  # relative, between rounds. A typical value moves by as much, for each unit of its size


def settled_choice(options: Options, journal: Journal) -> bool | None:
    """Return whether new problems send ZZ gates, or None if that must be weighed. A journal keeps to its choice."""
    if options.fractional is not None:
        return options.fractional
    if journal.contents:
        return any(partition.turnings for partition in journal.contents.partitions)
    if options.backend.noiseless:
        return True
    has_the_rounds = (options.settings.limits.max_rounds or math.inf) >= ROUNDS
    return None if options.settings.model.gate_noise and has_the_rounds else False


def may_gain(bill: Bill) -> bool:
    """Tell from the bill without ZZ gates whether it is worth working out the one with them."""
    if not any(own.blueprint.turning.gates for task in bill.tasks for own in task.workload.on_offer):
        return False
    ends = bill.projections()
    is_reached = all(end.half_width <= (task.settings.goal.precision or 0) for task, end in zip(bill.tasks, ends))
    return not is_reached or CLEARLY * bill.options.billed(total(ends)) > ROUNDS * bill.options.linear_price.round


def _parts(task: Task) -> list[int]:
    """Return the folded parts, which have the same ZZ gates as any units, or else those."""
    return [part.index for part in task.workload.folded_parts.values()] or [
        own.part.index for own in task.workload.on_offer
    ]


def _with_calibrations(bill: Bill, ends: list[Projection]) -> tuple[float, list[float]]:
    """Return the price and the half-widths with ZZ gates, once all that their angles take and add is counted."""
    options, price = bill.options, bill.options.billed(total(ends))
    tasks = {task: end for task, end in zip(bill.tasks, ends) if task.partition.turnings}
    if not (
        layers := in_layers(
            bond for task in tasks for part in _parts(task) for bond in task.workload.parts[part].bonds()
        )
    ):
        return math.inf, [math.inf] * len(ends)
    calibrator, slopes = Calibrator(layers, options), {task: slopes_before_counts(task, _parts(task)) for task in tasks}
    variance = min(calibrator.variance_for(slopes[task], allowed_std(task, end)) for task, end in tasks.items())
    plan = calibrator.plan(variance, is_the_first=True)
    further = ROUNDS * plan.price(options) + options.linear_price.round
    budget = bill.left().price
    squeeze = math.sqrt(price / max(budget - further, 1e-300)) if price + further > budget else 1.0

    def half_width(task: Task, end: Projection) -> float:
        if task not in tasks:
            return squeeze * end.half_width
        drift = EXPECTED_DRIFT * sum(map(abs, task.partition.coefficients))
        std = math.sqrt(slopes[task].variance_from(calibrator.deviations(plan.variance)) + drift**2)
        return math.hypot(squeeze * end.half_width, normal_quantile(task.settings.goal.confidence) * std)

    return min(price + further, budget), list(map(half_width, bill.tasks, ends))


def pays(with_zz: Bill, without: Bill) -> bool:
    """A narrower interval counts before a lower price, as long as the precision is not reached."""
    plain = without.projections()
    price, half_widths = _with_calibrations(with_zz, with_zz.projections())
    precisions = [task.settings.goal.precision or 0.0 for task in without.tasks]
    ratios = [
        max(own, precision, 1e-300) / max(end.half_width, precision, 1e-300)
        for own, end, precision in zip(half_widths, plain, precisions)
    ]
    if not CLEARLY < (narrower := geometric_mean(ratios)) < 1 / CLEARLY:
        return narrower < 1
    return price < CLEARLY * without.options.billed(total(plain))
