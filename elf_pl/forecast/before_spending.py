"""Warnings before a paid run. They come from laws that need no rehearsal, and no knowledge of the value."""

import math

from elf_pl.forecast.plain_sampling import sampling_bill
from elf_pl.forecast.sampling_bias import sampling_bias
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.result import amount
from elf_pl.inference.run.starting import start_run
from elf_pl.inference.run.subject import Turn
from elf_pl.inference.sums.folding_policy import FoldingSum
from elf_pl.inference.sums.price_curves import ELF_FLOOR, TYPICAL_SINE_SQUARED, Projection
from elf_pl.inference.tuning import TUNING
from elf_pl.running.setup.expected_noise import expected_noise
from elf_pl.running.setup.task import Task

UNCALIBRATED_DOUBT = 3  # factor by which a floor from typical errors must pass the precision
MOST_SIZED_UNITS = 8  # the largest, which stand for all in the floor of a sum that ELF alone measures
CLEARLY = 1.5  # factor by which plain sampling must be cheaper
PLAN = "elf.plan gives a closer forecast"


def _projection(task: Task, most_price: float) -> Projection | None:
    """Return what a run that may fold expects before its first round."""
    subject = start_run(task.settings, task.partition, task.tariffs).subject
    if not isinstance(subject, FoldingSum):
        return None
    subject.review(Turn(0, Budget(task.settings.budget(0), most_price), task.settings.max_rounds))
    return subject.projection


def _floor_of_elf(task: Task) -> float:
    workload, partition = task.workload, task.partition
    units = sorted(range(len(partition.units)), key=lambda unit: -abs(partition.scale(unit)))[:MOST_SIZED_UNITS]
    stds = []
    for unit in units:
        layer_error = -math.log(expected_noise(workload.program(unit), workload.options.chip).layer_fidelity)
        stds.append(abs(partition.scale(unit)) * min(ELF_FLOOR * layer_error**2 * math.sqrt(TYPICAL_SINE_SQUARED), 0.5))
    return TUNING.near_floor * normal_quantile(task.settings.confidence) * math.hypot(*stds)


def warnings_before_spending(task: Task, sharers: int) -> list[str]:
    """``sharers`` observables share the limit on the price. An offline model with a tariff counts as paid."""
    options, settings = task.workload.options, task.settings
    paid = not options.backend.local or options.backend.price is not None
    if not paid or settings.precision is None or not settings.gate_noise or not task.partition.units:
        return []
    a_query, unit = options.price_unit, options.price.unit
    expected = _projection(task, (settings.max_price or math.inf) / sharers / a_query)
    floor = _floor_of_elf(task) if expected is None else expected.floor
    calibrated = options.chip is not None and options.chip.calibration.states_errors
    basis = "by its calibration" if calibrated else "if its errors are typical"
    tolerated, asked = settings.precision * (1 if calibrated else UNCALIBRATED_DOUBT), f"+-{settings.precision:g}"
    if floor > tolerated:
        return [f"{asked} is probably out of reach: {basis}, this device's floor is about {floor:.2g}. {PLAN}"]
    if expected is None:  # advice.py compares ELF alone with sampling
        return []
    if expected.half_width > tolerated:
        return [f"{asked} is probably out of reach: the limits allow about +-{expected.half_width:.2g}. {PLAN}"]
    ours, theirs = expected.price * a_query, sampling_bill(task.workload, settings.precision, settings.confidence).price
    if CLEARLY * theirs >= ours:
        return []
    return [
        f"plain sampling would be cheaper here: at most {amount(theirs, unit)}, against about {amount(ours, unit)}. "
        f"But noise biases it by up to {sampling_bias(task.workload).whole:.2g}. {PLAN}"
    ]
