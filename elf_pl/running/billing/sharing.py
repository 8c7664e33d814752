"""How the values of a study plan a round together.

Preps on one patch share their calibrations, so each plans with its share of that price. Of the values that are read
from the very same circuits only the neediest plan at all, and the others follow.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

from elf_pl._trials import TwinTrial
from elf_pl.inference.experiment import Request
from elf_pl.running.batch import Task

LEADERS = 3  # that plan a round for all
SHARE_STEP = math.sqrt(2)  # shares are rounded to its powers, so that like values make the same plans


def _excess(task: Task) -> float:
    """Return its half-width over its precision. Before any counts, the noise that it expects stands in."""
    if not task.run.course.shots:
        return task.workload.expected_difficulty() / (task.settings.goal.precision or 1)
    return task.run.subject.interval().half_width / (task.settings.goal.precision or 1)


def _need(task: Task, part: int) -> float:
    """Return a number that goes as the shots that calibrations would save one of its groups."""
    coefficients, excess = task.partition.coefficients, _excess(task)
    if task.run.course.shots and task.settings.goal.precision and excess <= 1:
        return 0.0
    weights = [coefficients[term] for term in task.partition.parts[part].terms]
    shots = (excess * math.hypot(*weights) / math.hypot(*coefficients)) ** 2
    return shots * task.run.subject.calibrated_share(part)


def _may_follow(task: Task) -> bool:
    """A sum of several groups may need other shots than its leader's, which only a later round would bring."""
    groups = len(task.workload.folded_parts)
    return task.workload.only_folds and (groups == 1 or (groups > 1 and task.settings.limits.max_rounds is None))


def _as_a_follower(task: Task, leader: Task, requests: Sequence[Request]) -> list[Request]:
    own = task.workload.folded_parts
    parts = {part.index: own[blueprint].index for blueprint, part in leader.workload.folded_parts.items()}
    return [request._replace(part=parts[request.part]) for request in requests]


def asked_by(tasks: Sequence[Task], ask: Callable[[Task], list[Request]]) -> list[list[Request]]:
    """Return each task's next round. Planning one takes far longer than being told its counts."""
    cohorts: dict[Hashable, list[Task]] = defaultdict(list)
    for task in tasks:
        circuits = frozenset(task.workload.folded_parts), task.is_seated, bool(task.partition.turnings)
        cohorts[circuits if _may_follow(task) else task].append(task)
    asked: dict[Task, list[Request]] = {}
    for cohort in cohorts.values():
        leaders: list[Task] = []
        for task in sorted(cohort, key=_excess, reverse=True) if len(cohort) > LEADERS else cohort:
            if len(leaders) < LEADERS or task.run.done:
                asked[task] = ask(task)
                leaders += [task] if asked[task] else []
            else:
                asked[task] = _as_a_follower(task, leaders[0], asked[leaders[0]])
    return [asked[task] for task in tasks]


def share_calibrations(tasks: Sequence[Task]) -> None:
    """Share the price of each patch's calibrations among its preps, by what the neediest value of each has to go."""
    on_a_patch: dict[Hashable, dict[Hashable, list[tuple[Task, int]]]] = defaultdict(lambda: defaultdict(list))
    for task in tasks:
        for blueprint, group in task.workload.folded_parts.items():
            on_a_patch[task.workload.lending_keys(group.index)[TwinTrial]][blueprint].append((task, group.index))
    shares: dict[Task, dict[int, float]] = {task: {} for task in tasks}
    for preps in (list(own.values()) for own in on_a_patch.values() if len(own) > 1):
        needs = [max(_need(task, part) for task, part in users) for users in preps]
        for users, need in zip(preps, needs):
            for task, part in users if need else ():
                shares[task][part] = SHARE_STEP ** round(math.log(need / sum(needs), SHARE_STEP))
    for task, own in shares.items():
        task.run.share_calibrations(own)
