"""Whether ELF could serve the many values of one prep, judged before any of its circuits is built.

Building those takes about a second for each word. Folding reads all commuting words from the same shots, so a word
that goes to ELF saves next to nothing unless all of them do.
"""

from collections.abc import Sequence

from elf_pl.circuits.problem import Problem
from elf_pl.inference.elf.unit_curve import curve_from_nothing
from elf_pl.inference.pricing.curves import Projection, added_up
from elf_pl.inference.pricing.device import TYPICAL_GATE_ERROR, TYPICAL_READOUT_ERROR, noise_of
from elf_pl.inference.pricing.price import planning_tariff
from elf_pl.inference.run.run import start_run
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.sums.partition import Partition
from elf_pl.running.setup.options import Options
from elf_pl.running.setup.workload import Workload

MOST_UNSCREENED = 8  # values of one prep, for which ELF's circuits are built unasked


def _by_folding(
    problem: Problem, partition: Partition, settings: Settings, options: Options, values: int
) -> Projection:
    run = start_run(settings, partition, Workload(problem, partition, options).offers(values))
    return run.need().curves[0].end(settings.goal.precision, 0.0)


def _by_elf(problem: Problem, partition: Partition, settings: Settings, options: Options, values: int) -> Projection:
    """Each term's gates are counted on its light cone, with nothing for routing. They err as the folded ones do."""
    price, curves = options.planning_price, []
    for layout in partition.folded:
        error = layout.gate_error or TYPICAL_GATE_ERROR
        for term in layout.terms:
            layer_gates, prep_gates = problem.cnots([term])
            noise = noise_of(error * max(layer_gates, 1), error * prep_gates, TYPICAL_READOUT_ERROR)
            tariff = planning_tariff(price, prep_gates, layer_gates)
            curve = curve_from_nothing(settings.model, settings.limits, tariff, noise)
            curves.append(curve.times(problem.coefficients[term]))
    whole = added_up(curves, 0.0, settings.goal, settings.limits, planning_tariff(price).round / values)
    return whole.end(settings.goal.precision, 0.0)


def elf_may_serve(
    problems: Sequence[Problem], folded: Sequence[Partition], settings: Sequence[Settings], options: Options
) -> list[bool]:
    """Tell for each of one prep's problems whether ELF might be cheaper for all, or reach further than folding.

    ``folded`` are their partitions with no unit on offer.
    """
    precisions = [own.goal.precision for own in settings]
    if None in precisions or not all(problem.words for problem in problems):
        return [True] * len(problems)
    rows = [(*own, options, len(problems)) for own in zip(problems, folded, settings)]
    folding = [_by_folding(*row) for row in rows]
    # The shots that the neediest value takes serve all, while its own price is its share of them.
    to_beat, is_cheaper = len(problems) * max(end.price for end in folding), True
    for row, end in zip(rows, folding):
        elf = _by_elf(*row)
        to_beat -= elf.price
        if to_beat < 0 or elf.half_width > end.half_width:
            is_cheaper = False
            break
    return [
        is_cheaper or (end.half_width > (precision or 0) and _by_elf(*row).half_width < end.half_width)
        for row, end, precision in zip(rows, folding, precisions)
    ]
