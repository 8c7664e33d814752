"""What a journal keeps of a result that its counts alone do not give again."""

import dataclasses
from typing import Any, NamedTuple

from elf_pl import _checks
from elf_pl.inference.run.provenance import PrepSize
from elf_pl.inference.run.result import Result


class Answer(NamedTuple):
    """What a program was told of one value."""

    value: float
    low: float
    high: float
    converged: bool
    warnings: tuple[str, ...]

    def laid_over(self, result: Result) -> Result:
        value, low, high, converged, warnings = self
        return dataclasses.replace(result, value=value, interval=(low, high), converged=converged, warnings=warnings)


def answer_in(row: list[Any]) -> Answer:
    stored = Answer(*row)
    value, low, high = _checks.finite("an answer", stored[:3]).tolist()
    if low > high:
        raise ValueError("an answer's interval is upside down")
    return Answer(value, low, high, _checks.flag("converged", stored.converged), tuple(map(str, stored.warnings)))


class Report(NamedTuple):
    """How a call ended for one value. ``options`` is a checksum of those that it was asked with."""

    answer: Answer
    options: int
    floor: float
    depth: int | None
    two_qubit_gates: int | None
    written: PrepSize | None
    sent: PrepSize | None
    ended: str | None
    version: str | None

    def record_laid_over(self, result: Result) -> Result:
        """Return the result with the sizes and times of the call that made this report."""
        assert result.provenance is not None
        record = dataclasses.replace(
            result.provenance, written=self.written, sent=self.sent, ended=self.ended, version=self.version
        )
        sizes: dict[str, Any] = {"depth": self.depth, "two_qubit_gates": self.two_qubit_gates}
        return dataclasses.replace(result, provenance=record, **sizes)


def report_of(result: Result, options: int) -> Report:
    record = result.provenance
    assert record is not None
    answer = Answer(result.value, *result.interval, bool(result.converged), result.warnings)
    sizes = result.depth, result.two_qubit_gates, record.written, record.sent
    return Report(answer, options, result.floor, *sizes, record.ended, record.version)


def report_in(row: list[Any]) -> Report:
    answer, options, floor, depth, gates, written, sent, ended, version = row
    depth, gates = (own if own is None else _checks.whole("a size", own) for own in (depth, gates))
    written, sent = (own and PrepSize(*(_checks.whole("a size", n) for n in own)) for own in (written, sent))
    ended, version = (own and str(own) for own in (ended, version))
    checked = answer_in(answer), _checks.whole("options", options), _checks.real("floor", floor)
    return Report(*checked, depth, gates, written, sent, ended, version)
