"""How far a run's interval can be trusted, and whether it gave what was asked."""

from collections.abc import Sequence
from dataclasses import dataclass

from elf_pl.inference.model.intervals import Interval
from elf_pl.inference.stopping import Course, Futility, Limit
from elf_pl.inference.subject import Subject
from elf_pl.inference.unit_state import UnitState


@dataclass(frozen=True)
class Verdict:
    """The findings on a run.

    Attributes:
        interval: widened where the counts call for it.
        reached: the precision was, or else none was asked and a limit ended the run.
        no_signal: the counts do not differ from pure noise.
        misfits: the units whose counts contradict the model.
        untested: the counts could not have contradicted it.
        limit, futility: what ended the run, if not its precision.
    """

    interval: Interval
    reached: bool
    no_signal: bool
    misfits: Sequence[UnitState]
    untested: bool
    limit: Limit | None
    futility: Futility | None

    @property
    def converged(self) -> bool:
        return self.reached and not self.misfits and not self.no_signal and not self.untested


def judge(subject: Subject, course: Course, limit: Limit | None, futility: Futility | None) -> Verdict:
    evidence, precision = subject.evidence, subject.settings.precision
    misfits = evidence.misfits()
    no_signal = bool(course.shots) and (evidence.pure_noise(course.queries) or not evidence.has_signal())
    value, low, high = subject.interval(subject.states if no_signal or futility else misfits)
    if precision is not None and high - low <= 2 * precision:  # then value +- precision is to hold the interval
        value = min(max(value, high - precision), low + precision)
    spent_as_asked = precision is None and limit is not None
    reached = not futility and (subject.precise() or spent_as_asked)
    return Verdict(Interval(value, low, high), reached, no_signal, misfits, evidence.untested(), limit, futility)
