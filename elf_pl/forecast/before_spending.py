"""Warnings before a paid run. They come from laws that need no rehearsal, and no knowledge of the value."""

import math
import warnings

from elf_pl.forecast.advice import advice
from elf_pl.forecast.plain_sampling import sampling_bias, sampling_bill
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.result import amount
from elf_pl.inference.run.subject import Turn
from elf_pl.inference.sums.folding_policy import FoldingPolicy
from elf_pl.inference.sums.partition import ElfPart
from elf_pl.inference.sums.parts import SumParts
from elf_pl.inference.sums.price_curves import ELF_FLOOR, TYPICAL_SINE_SQUARED, Projection
from elf_pl.inference.tuning import TUNING
from elf_pl.running.batch import Batch, Task
from elf_pl.running.setup.expected_noise import expected_noise

UNCALIBRATED_DOUBT = 3  # factor by which a floor from typical errors must pass the precision
MOST_SIZED_UNITS = 8  # the largest, which stand for all in the floor of a sum that ELF alone measures
CLEARLY = 1.5  # factor by which plain sampling must be cheaper
MOST_WARNED = 20  # observables of a batch that are looked at before a paid run
CALLER = 4  # the stack level of the user's call, from a review
PLAN = "elf.plan gives a closer forecast"


def _projection(task: Task, most_price: float) -> Projection | None:
    """Return what a run that may fold expects before its first round."""
    if not (task.partition.folded and task.settings.may_fold):
        return None
    policy = FoldingPolicy(SumParts(task.settings, task.partition, task.tariffs))
    policy.review(Turn(0, Budget(task.settings.budget(0), most_price), task.settings.max_rounds))
    return policy.projection


def _floor_of_elf(task: Task) -> float:
    workload, stds = task.workload, []
    for unit in sorted(task.partition.parts_of(ElfPart), key=lambda unit: -abs(unit.scale))[:MOST_SIZED_UNITS]:
        noise = expected_noise(workload.parts[unit.index].program, workload.options.chip)
        layer_error = -math.log(noise.layer_fidelity)
        stds.append(abs(unit.scale) * min(ELF_FLOOR * layer_error**2 * math.sqrt(TYPICAL_SINE_SQUARED), 0.5))
    return TUNING.near_floor * normal_quantile(task.settings.confidence) * math.hypot(*stds)


def _guesses_for(task: Task, sharers: int) -> list[str]:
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


def _guesses(batch: Batch) -> list[str]:
    """Return the warnings of the first task that has any. A run that resumes has counts, which say more than these."""
    for task in () if batch.rounds else batch.tasks[:MOST_WARNED]:
        if found := _guesses_for(task, len(batch.tasks)):
            return found
    return []


def review_of_a_call(batch: Batch) -> list[list[str]]:
    """Give the Python warnings of one call. Its results keep the notes, but not the guesses."""
    notes = list(map(advice, batch.tasks))
    for note in dict.fromkeys([*(note for own in notes for note in own), *_guesses(batch)]):
        warnings.warn(note, stacklevel=CALLER)
    return notes


class SeriesReview:
    """A series gives its notes once a batch has ended. A guess would be much the same at each step, so it gives one."""

    def __init__(self, name: str) -> None:
        self.name, self.has_guessed = name, False

    def __call__(self, batch: Batch) -> list[list[str]]:
        notes = list(map(advice, batch.tasks))
        for note in () if self.has_guessed else _guesses(batch):
            warnings.warn(f"{self.name}: {note}", stacklevel=2)
            self.has_guessed = True
        return notes
