"""How far along a run is, in a line that keeps changing while a round is under way."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from elf_pl.files.journal_rounds import Round
from elf_pl.inference.run.result import Step, amount, counted
from elf_pl.running.rounds.loop import Loop, Watcher
from elf_pl.running.rounds.progress_screens import Screen, open_screen, ticking
from elf_pl.running.setup.options import Options

NEARLY_DONE = 0.98  # a run that has not ended is never shown as further along


def share_done(loop: Loop) -> float:
    """Return how far along a run is: by its rounds, against those that its planner expects, or by a limit."""
    settings, rounds, left = loop.options.settings, len(loop.rounds), loop.bill.left()
    to_go = max((task.run.rounds_to_go() for task in loop.tasks if not task.run.done), default=0)
    shares = [rounds / (rounds + to_go), rounds / (settings.limits.max_rounds or math.inf)]
    for limit, rest in ((settings.limits.max_queries, left.queries), (settings.limits.max_price, left.price)):
        if limit and rest < math.inf:
            shares.append(1 - rest / limit)
    return min(max(shares), NEARLY_DONE)


def latest_step(loop: Loop) -> Step | None:
    """Return the last step of the observable whose interval is the widest."""
    steps = [task.run.course.history[-1] for task in loop.tasks if task.run.course.history]
    return max(steps, key=lambda step: step.interval[1] - step.interval[0], default=None)


def _in_words(loop: Loop, widest: Step) -> str:
    """Return a lone value's estimate, or else how far the whole study has come."""
    half_width, tasks = (widest.interval[1] - widest.interval[0]) / 2, loop.tasks
    if len(tasks) == 1:
        return f"{widest.value:.6f} +- {half_width:.1e}"
    steps = [(task.run.subject.interval().half_width, task.settings.goal.precision) for task in tasks]
    precise = sum(own <= precision for own, precision in steps if precision)
    reached = f"{precise:,} of {len(tasks):,} values precise" if steps[0][1] else counted(len(tasks), "value")
    spent = amount(loop.journal.price(), loop.options.price.unit)
    return f"{reached}, the widest +- {half_width:.1e}, {spent} so far"


def _share_back(round_: Round) -> float:
    """Return the share of a round that has come back. A simulator's time goes by the depth of each circuit."""
    depths = [circuit.design.cost + 1 for circuit in round_.circuits]
    return sum(depths[index] for index in list(round_.counts)) / sum(depths)


def _clock_time(seconds: float) -> timedelta:
    return timedelta(seconds=math.ceil(seconds))


class Callback(Watcher):
    """Gives a user's function the :class:`Step` of each new round."""

    def __init__(self, function: Callable[[Step], Any]) -> None:
        self.function = function

    def follow(self, loop: Loop) -> None:
        self.loop = loop

    def round_ended(self, replayed: bool) -> None:
        if not replayed and (step := latest_step(self.loop)):
            self.function(step)


class Status(Watcher):
    """Keeps what is known at the end of each round. Another thread may :meth:`show` it at any time."""

    def __init__(self, screen: Screen, clock: Callable[[], float] = time.monotonic, values: int = 1) -> None:
        self.screen, self.clock = screen, clock
        self.preparing = "preparing the circuits" + (f" of {values:,} values" if values > 1 else "")
        self.loop: Loop | None = None
        self.started = self.round_started = clock()
        self.ended = 0  # rounds
        self.last_duration = 0.0  # of a round in this call
        self.share, self.share_shown, self.estimate = 0.0, 0.0, ""

    def follow(self, loop: Loop) -> None:
        self.loop, self.round_started = loop, self.clock()
        if loop.rounds and loop.journal.batch is None:  # a series says so once for all of its batches
            self.screen.say(f"resuming from {loop.journal.path}, which holds {counted(len(loop.rounds), 'round')}")

    def round_ended(self, replayed: bool) -> None:
        assert self.loop is not None
        now = self.clock()
        self.ended, self.last_duration = self.ended + 1, 0.0 if replayed else now - self.round_started
        self.round_started = now
        if self.ended == len(self.loop.rounds) and (step := latest_step(self.loop)):
            self.share = max(share_done(self.loop), self.share)
            self.estimate = _in_words(self.loop, step)
            self.screen.log(f"round {self.ended}: {self.estimate}, after {_clock_time(now - self.started)}")

    def _activity(self) -> tuple[str, float]:
        """Return what is going on, and the share of this round that is done."""
        number = self.ended + 1
        if self.loop is None:
            return self.preparing, 0.0
        if number > len(self.loop.rounds):
            return f"round {number}: planning", 0.0
        round_ = self.loop.rounds[number - 1]
        back = f"round {number}: {len(round_.counts):,}/{len(round_.circuits) - len(round_.withdrawn):,} back"
        queued = len(set(round_.jobs).difference(round_.bills))
        return f"{back}, {counted(queued, 'job')} out" if queued else back, _share_back(round_)

    def _seconds_left(self, back: float, rounds_to_go: float) -> float | None:
        """Later rounds are taken to last as long as this one. If it is overdue with nothing back, that is unknown."""
        so_far = self.clock() - self.round_started
        duration = so_far / back if back else self.last_duration
        return duration * rounds_to_go - so_far if self.share and duration >= so_far else None

    def show(self) -> None:
        activity, back = self._activity()
        rounds_to_go = max(self.ended * (1 - self.share) / self.share, 1.0) if self.share else math.inf
        share = self.share + (1 - self.share) * back / rounds_to_go
        self.share_shown = min(max(share, self.share_shown), NEARLY_DONE)
        times = str(_clock_time(self.clock() - self.started))
        if (left := self._seconds_left(back, rounds_to_go)) is not None:
            times += f", about {_clock_time(left)} left"
        self.screen.show(self.share_shown, " | ".join(filter(None, (activity, times, self.estimate))))


@contextmanager
def watching(options: Options, values: int) -> Iterator[Watcher]:
    """Yield the watcher that the option ``progress`` asks for."""
    if callable(options.progress):
        yield Callback(options.progress)
    elif options.progress:
        with open_screen() as screen:
            status = Status(screen, values=values)
            if values > 1:
                screen.log(status.preparing)
            with ticking(status.show):
                yield status
    else:
        yield Watcher()
