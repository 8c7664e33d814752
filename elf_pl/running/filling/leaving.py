"""Which values leave the sheets for the best qubits alone, since the floor of their patches is in their way."""

import math

from elf_pl.inference.pricing.patch_worth import CLEAR_OF_THE_FLOOR
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.limits import total
from elf_pl.running.batch import Batch, Task
from elf_pl.running.billing.bill import Bill

FLOOR_IS_KNOWN = 3.0  # the half-width over the floor, from which that no longer rests on a guess
TOO_CLOSE = 1.2  # the precision over the floor, below which its shots cost more than all patches save


def _is_held_up(task: Task) -> bool:
    run, precision = task.run, task.settings.goal.precision
    if not task.is_seated or precision is None or not run.course.shots or not run.subject.copies():
        return False
    standing = run.subject.standing()
    if standing.narrow_enough:
        return False

    def is_in_the_way(floor: float) -> bool:
        return precision < TOO_CLOSE * floor and standing.half_width <= FLOOR_IS_KNOWN * floor

    # The other method may have a lower floor than the one that the value is read from.
    return run.ended_at_its_floor or (is_in_the_way(standing.floor) and is_in_the_way(run.projection().floor))


def _cost_alone(task: Task) -> Budget:
    """Return about what it takes alone to get further than its patches would. Those pay dearly for their last steps."""
    curve = task.run.subject.curve()
    rest = curve.to(CLEAR_OF_THE_FLOOR * curve.floor)
    return Budget(task.queries + rest.queries, (task.price + rest.price) * task.workload.patches)


def held_up_by_their_patches(batch: Batch, bill: Bill) -> list[Task]:
    """None leaves unless the limits let them all start anew."""
    tasks = [task for task in batch.tasks if task.number not in batch.reports and _is_held_up(task)]
    has_the_rounds = 2 * (bill.rounds_used + 1) <= (bill.limits.max_rounds or math.inf)
    left = bill.plannable(bill.left_under_the_ceiling())
    return tasks if tasks and has_the_rounds and left.covers(total(list(map(_cost_alone, tasks)))) else []
