"""How far a run's interval can be trusted, and whether it gave what was asked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from elf_pl.inference.copies import Copies
from elf_pl.inference.elf.model.intervals import Interval
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import Qubits
from elf_pl.inference.run.patch_estimates import disagreement, widened
from elf_pl.inference.run.standing import Standing
from elf_pl.inference.run.stopping import AT_THE_FLOOR, Course, Futility, Limit
from elf_pl.inference.run.subject import Subject


@dataclass(frozen=True)
class Verdict:
    """The findings on a run.

    Attributes:
        interval: widened where the counts call for it.
        reached: the precision was, or else none was asked and a limit ended the run.
        no_signal: the counts do not differ from pure noise.
        misfits: the units whose counts contradict the model.
        unexplained_depth: the least at which their counts contradict any noise that fades, if they do.
        untested: the counts could not have contradicted it.
        disagreement: the variance among its patches that the model does not allow for.
        dropped: the patches whose counts were left out as broken.
        limit, futility: what ended the run, if not its precision.
    """

    standing: Standing
    interval: Interval
    floor: float
    reached: bool
    no_signal: bool
    misfits: Sequence[UnitState]
    unexplained_depth: int | None
    untested: bool
    limit: Limit | None
    futility: Futility | None
    disagreement: float = 0.0
    dropped: Sequence[Qubits] = ()

    @property
    def converged(self) -> bool:
        in_doubt = self.misfits or self.no_signal or self.untested or self.standing.doubts or self.disagreement
        return self.reached and not in_doubt

    def after_copies(self, parts: Sequence[Copies], ends: tuple[float, float]) -> "Verdict":
        """Return the verdict with what the patches show. ``ends`` are those of the observable's range."""
        variance, confidence = disagreement(parts), self.standing.settings.goal.confidence
        return replace(
            self,
            interval=widened(self.interval, variance, confidence, ends) if variance else self.interval,
            floor=self.floor / max(own.floor for own in parts) if self.limit not in AT_THE_FLOOR else self.floor,
            disagreement=variance,
            dropped=list(dict.fromkeys(qubits for own in parts for qubits in own.shots if qubits in own.dropped)),
        )


def judge(subject: Subject, course: Course, limit: Limit | None, futility: Futility | None) -> Verdict:
    standing = subject.standing()
    evidence, precision = standing.evidence, standing.settings.goal.precision
    unexplained = evidence.unexplained()
    misfits = list(dict.fromkeys([*evidence.misfits(), *unexplained]))
    no_signal = bool(course.shots) and (evidence.pure_noise(course.queries) or not evidence.has_signal())
    value, low, high = subject.interval(standing.states if no_signal or futility else misfits)
    narrow = precision is not None and high - low <= 2 * precision
    if precision is not None and narrow and not standing.at_an_end:  # value +- precision is to hold the interval
        value = min(max(value, high - precision), low + precision)
    nothing_folded = not course.shots and standing.folded_error is not None  # the budget was below its smallest round
    spent_as_asked = precision is None and limit is not None and not nothing_folded
    good_enough = narrow and standing.at_an_end and not standing.rival_peak  # though a run aims for more
    reached = not futility and (standing.precise or good_enough or spent_as_asked)
    interval, untested = Interval(value, low, high), evidence.untested()
    floor = min(standing.floor, interval.half_width)
    if limit is Limit.FLOOR and not standing.at_floor:  # further rounds brought nothing, whatever the model expects
        floor = interval.half_width
    depth = min(unexplained.values(), default=None)
    return Verdict(standing, interval, floor, reached, no_signal, misfits, depth, untested, limit, futility)
