"""Values that are read from the very same folded circuits. Only the neediest plan a round, and the others follow."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

from elf_pl.inference.experiment import Request
from elf_pl.running.batch import Task

LEADERS = 3  # that plan a round for all


def _excess(task: Task) -> float:
    """Return its half-width over its precision. Before any counts, the noise that it expects stands in."""
    if not task.run.course.shots:
        return task.workload.expected_difficulty() / (task.settings.goal.precision or 1)
    return task.run.subject.interval().half_width / (task.settings.goal.precision or 1)


def _as_a_follower(task: Task, leader: Task, requests: Sequence[Request]) -> list[Request]:
    parts = {part: task.workload.folded_parts[blueprint] for blueprint, part in leader.workload.folded_parts.items()}
    return [request._replace(part=parts[request.part]) for request in requests]


def asked_by(tasks: Sequence[Task], ask: Callable[[Task], list[Request]]) -> list[list[Request]]:
    """Return each task's next round. Planning one takes far longer than being told its counts."""
    cohorts: dict[Hashable, list[Task]] = defaultdict(list)
    for task in tasks:
        circuits = frozenset(task.workload.folded_parts) if task.workload.only_folds else None
        cohorts[circuits or task].append(task)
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
