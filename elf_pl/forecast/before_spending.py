"""Warnings before a paid call. They come from the curves of price, which need no rehearsal and no value."""

import dataclasses
from collections.abc import Sequence

from elf_pl._caller import warn_the_caller
from elf_pl.forecast.advice import advice, expected_layers
from elf_pl.forecast.plain_sampling import Sampled, sampling_bias, sampling_bills
from elf_pl.forecast.report import Forecast
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.pricing.curves import Projection
from elf_pl.inference.pricing.price import price_of_a_query
from elf_pl.inference.run.limits import total
from elf_pl.inference.run.result import amount, listed
from elf_pl.running.batch import Batch, Task
from elf_pl.running.billing.bill import Bill
from elf_pl.running.setup.default_limit import DefaultLimit

UNCALIBRATED_DOUBT = 3  # factor by which a floor from typical errors must pass the precision
CLEARLY = 1.5  # factor by which plain sampling must be cheaper
MOST_CIRCUITS_IN_ALL = 10**7  # of a call, whose records would take about 10 GB
SAMPLINGS_WORTH = 10  # a call that is far below that at so many times (size / precision)^2 shots is not forecast


def _is_paid(bill: Bill) -> bool:
    """An offline model with a tariff counts as paid, and so does a simulator that the user gave one."""
    backend = bill.options.backend
    return not backend.local or backend.price is not None or price_of_a_query(bill.options.price) is None


def _out_of_reach(tasks: Sequence[Task], half_widths: Sequence[float], reason: str) -> list[str]:
    """Name the values whose precision is finer than these half-widths. ``reason`` has a place for the widest."""
    missed = {}
    for index, (task, half_width) in enumerate(zip(tasks, half_widths)):
        known = task.settings.model.noise is not None or any(offer.calibrated for offer in task.offers)
        precision = task.settings.goal.precision
        if precision is not None and half_width > precision * (1 if known else UNCALIBRATED_DOUBT):
            missed[index] = half_width, precision
    if not missed:
        return []
    half_width, precision = max(missed.values())
    if len(tasks) == 1:
        return [f"+-{precision:g} is probably out of reach: {reason.format(f'about {half_width:.2g}')}."]
    values = f"{len(missed)} of the {len(tasks)} values, at the {'index' if len(missed) == 1 else 'indices'}"
    reason = reason.format(f"up to about {half_width:.2g}")
    return [f"the precision is probably out of reach for {values} {listed(list(missed))}: {reason}."]


def _sampling_is_cheaper(bill: Bill, ours: float) -> list[str]:
    """Compare with sampling at its dearest. A run with known noise samples where that pays, and needs no warning."""
    options, tasks = bill.options, [task for task in bill.tasks if task.partition.units]
    if options.settings.model.max_layers == 0 or any(task.partition.groups for task in tasks):
        return []
    stds = ((task.settings.goal.precision or 0) / normal_quantile(task.settings.goal.confidence) for task in tasks)
    bills = sampling_bills([Sampled(task.workload, std) for task, std in zip(tasks, stds)])
    theirs, unit = sum(own.price for own in bills), options.price.unit
    if CLEARLY * theirs >= ours:
        return []
    found = f"plain sampling would be cheaper here: at most {amount(theirs, unit)}, against about {amount(ours, unit)}."
    if options.backend.noiseless:
        return [found]
    return [f"{found} But noise biases it by up to {max(sampling_bias(task.workload).whole for task in tasks):.2g}."]


def _findings(bill: Bill, ends: Sequence[Projection]) -> list[str]:
    options, tasks = bill.options, bill.tasks
    calibrated = any(offer.calibrated for task in tasks for offer in task.offers)
    basis = "by its calibration" if calibrated else "if its errors are typical"
    ours = options.billed(total(ends))
    floors = [min(curve.floor for curve in task.run.need().curves) for task in tasks]
    cost = f"The whole call should cost about {amount(ours, options.price.unit)}"
    if found := _out_of_reach(tasks, floors, f"{basis}, this device's floor is {{}}"):
        # No calibration states the coherent errors, which a folded floor depends on.
        return [*found, f"{cost} if it ends there, and may cost many times that if the floor proves lower."]
    if options.settings.limits.budgeted and (
        found := _out_of_reach(tasks, [end.half_width for end in ends], "the limits allow a half-width of {}")
    ):
        return [*found, f"{cost}."]
    return _sampling_is_cheaper(bill, ours)


def _guess(bill: Bill, closer: str) -> list[str]:
    """Return a warning about the whole call, if it needs one. A run that resumes has counts, which say more."""
    if bill.rounds or not _is_paid(bill) or any(task.settings.goal.precision is None for task in bill.tasks):
        return []
    found = _findings(bill, bill.projections())
    return [" ".join([*found, f"{closer} gives a closer forecast"])] if found else []


def _refuse_too_many_circuits(bill: Bill) -> None:
    """Refuse a call whose shots the backend takes so few at a time that its circuits would not fit into memory."""
    most_shots, tasks = bill.options.backend.max_shots, bill.tasks
    if most_shots is None or bill.rounds or any(task.settings.goal.precision is None for task in tasks):
        return
    by_sampling = sum(
        (sum(map(abs, task.partition.coefficients)) / (task.settings.goal.precision or 1)) ** 2 for task in tasks
    )
    if by_sampling < MOST_CIRCUITS_IN_ALL * most_shots / SAMPLINGS_WORTH:
        return
    shots = sum(end.queries / (2 * expected_layers(task) + 1) for task, end in zip(tasks, bill.projections()))
    if shots > MOST_CIRCUITS_IN_ALL * most_shots:
        raise ValueError(
            f"with max_shots={most_shots}, this call needs about {shots / most_shots:,.0f} circuits, past the limit of "
            f"{MOST_CIRCUITS_IN_ALL:,}. Ask for a looser precision, or set max_queries"
        )


def with_the_default_limit(forecast: Forecast, limit: DefaultLimit | None) -> Forecast:
    """Add a warning to a forecast, and to that of a lone value, if its price is past the default limit."""
    if limit is None or not limit.is_passed_by(forecast.price):
        return forecast

    def warned(own: Forecast) -> Forecast:
        return dataclasses.replace(own, warnings=(*own.warnings, limit.refusal(forecast.price, forecast.unit)))

    values = tuple(map(warned, forecast.values)) if len(forecast.values) == 1 else forecast.values
    return dataclasses.replace(warned(forecast), values=values)


def review_of_a_call(batch: Batch, bill: Bill) -> list[list[str]]:
    """Give the Python warnings of one call. Its results keep the notes, but not the guess."""
    _refuse_too_many_circuits(bill)
    notes, closer = list(map(advice, batch.tasks)), "elf.plan" if len(batch.tasks) == 1 else "elf.plan_batch"
    for note in dict.fromkeys([*(note for own in notes for note in own), *_guess(bill, closer)]):
        warn_the_caller(note)
    return notes


class SeriesReview:
    """A series gives its notes once a batch has ended. A guess would be much the same at each step, so it gives one."""

    def __init__(self, name: str) -> None:
        self.name, self.has_guessed = name, False

    def __call__(self, batch: Batch, bill: Bill) -> list[list[str]]:
        _refuse_too_many_circuits(bill)
        notes = list(map(advice, batch.tasks))
        for note in () if self.has_guessed else _guess(bill, "Its plan method"):
            warn_the_caller(f"{self.name}: {note}")
            self.has_guessed = True
        return notes
