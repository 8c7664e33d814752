"""What ZZ gates add to a round: the calibration of their angles, and stretches that show how much those matter."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from elf_pl._trials import PATTERNS, StretchTrial, ValueTrial
from elf_pl.files.journal_circuits import Address
from elf_pl.inference.angle_source import ANGLE_SHARE, Exposure, Slopes, slopes_of
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.device.zz_angles import SentBond
from elf_pl.inference.experiment import Request
from elf_pl.inference.folding.planner import LEAST_SHOTS
from elf_pl.inference.pricing.curves import Projection
from elf_pl.running.batch import Batch, Task
from elf_pl.running.billing.bill import Bill
from elf_pl.running.setup.part_circuits import FoldedCircuits
from elf_pl.running.zz.calibrating import AnglePlan, Calibrator, in_layers

STRETCH_SHARE = 0.12  # of a folded part's shots and twirls
MARGIN = 1.2  # on the variance from the angles, which a further round may raise
AIMS = 0.9, 0.8, 0.7, 0.6, 0.5  # shares of the precision. Below, shots that make up for drifting angles cost too much


def slopes_before_counts(task: Task, parts: Iterable[int]) -> Slopes:
    """Return those of a value that is read from some of its parts."""
    coefficients, own = task.partition.coefficients, task.partition.parts
    exposures = [Exposure(part, np.array([coefficients[term] for term in own[part].terms])) for part in parts]
    return slopes_of(exposures, task.partition.turnings)


def allowed_std(task: Task, end: Projection) -> float:
    """Return what the angles may add to a value that is expected to ``end`` at some half-width."""
    goal = task.settings.goal
    return ANGLE_SHARE * max(goal.precision or 0.0, end.half_width) / normal_quantile(goal.confidence)


def _stretches(own: FoldedCircuits, shots: float, circuits: float) -> list[Request]:
    """Return those that go with so many of a part's other shots and circuits."""
    flips, share = 4 if own.alike_when_flipped(ValueTrial()) else 2, STRETCH_SHARE / (2 * PATTERNS)
    each = flips * math.ceil(share * circuits / flips)
    shots = max(math.ceil(share * shots), LEAST_SHOTS * each)
    return [Request(own.part.index, StretchTrial(number), shots, each) for number in range(2 * PATTERNS)]


class AngleWork:
    """For the next round of a batch. A noiseless backend's angles are exact, and need none."""

    def __init__(self, batch: Batch, bill: Bill) -> None:
        self.batch, self.bill, self.options = batch, bill, bill.options
        sending = (task for task in batch.tasks if any(own.sends_zz for own in task.workload.on_offer))
        self.tasks = set() if self.options.backend.noiseless else set(sending)
        self.rounds_left = (bill.limits.max_rounds or math.inf) - bill.rounds_used if self.tasks else 0

    @cached_property
    def _ends(self) -> dict[Task, Projection]:
        return dict(zip(self.batch.tasks, self.bill.projections()))

    def _needs_stretches(self, task: Task) -> bool:
        if task not in self.tasks or not task.angles_met or task.number in self.batch.reports:
            return False
        return task.slopes().variance_from(task.angles_met.mean) > allowed_std(task, self._ends[task]) ** 2 / 2

    def _lower_aim(self, task: Task) -> float | None:
        """Return a finer share of its precision for a run that has ended, if its angles take more than it left them.

        The further counts are expected to meet angles that are as far off as those of the last round.
        """
        precision, standing = task.settings.goal.precision, task.run.subject.standing()
        if not (precision and task.angles_met and standing.narrow_enough) or task.number in self.batch.reports:
            return None
        scale = (normal_quantile(task.settings.goal.confidence) / precision) ** 2
        so_far, further = (
            scale * task.slopes().variance_from(own) for own in (task.angles_met.mean, task.angles_met.last)
        )
        reached = standing.half_width / precision
        if reached**2 + so_far <= 1:
            return None
        for aim in AIMS:
            old_share = (aim / reached) ** 2
            is_enough = aim**2 + MARGIN * (old_share * so_far + (1 - old_share) * further) <= 1
            if is_enough and standing.floor / precision < aim < min(reached, task.aim):
                return aim
        return None

    def lowers_the_aims(self) -> bool:
        """Tell whether some runs should go further than they meant to, and make them."""
        aims = {task: aim for task in self.tasks if task.run.done and (aim := self._lower_aim(task))}
        for task, aim in aims.items():
            task.aim = aim
        if aims:
            self.batch.recount()
            self.batch.settle()
        return bool(aims)

    def with_stretches(self, task: Task, requests: Sequence[Request]) -> list[Request]:
        """A run that has ended gets one more round, if its slopes matter and have not been measured."""
        found = list(requests)
        for exposure in task.run.subject.exposures() if self.rounds_left > 0 and self._needs_stretches(task) else ():
            own = task.workload.parts[exposure.part]
            if not isinstance(own, FoldedCircuits) or not own.sends_zz:
                continue
            if asked := [request for request in requests if request.part == exposure.part]:
                found += _stretches(own, sum(each.shots for each in asked), sum(each.circuits for each in asked))
            elif not requests and exposure.responses is None:
                share = 1 / len(task.workload.folded_parts)
                found += _stretches(own, share * task.run.course.shots, share * max(task.circuits, 1))
        return found

    def plan(self, parts: Sequence[Address]) -> tuple[list[list[SentBond]], AnglePlan, bool]:
        """Return the angles that some parts' circuits get, their calibration, and whether that must run first."""
        parts = [own for own in parts if self.batch.by_number[own.task] in self.tasks]
        if not (layers := in_layers(bond for own in parts for bond in self.batch.part(own).bonds())):
            return [], AnglePlan(), False
        known, calibrator, by_task = self.batch.angles, Calibrator(layers, self.options), defaultdict(list)
        for task, part in parts:
            by_task[self.batch.by_number[task]].append(part)
        variance = min(
            calibrator.variance_for(
                task.slopes() if task.angles_met else slopes_before_counts(task, own),
                allowed_std(task, self._ends[task]),
            )
            for task, own in by_task.items()
        )
        is_new = not all(known.is_known(bond) for layer in layers for bond in layer)
        angles = [[SentBond(bond, known.to_send(bond)) for bond in layer] for layer in layers]
        return angles, calibrator.plan(variance, is_new), is_new and self.rounds_left > 1
