"""What a journal keeps of a result that its counts alone do not give again."""

import dataclasses
import json
import zlib
from typing import Any, NamedTuple

from elf_pl._checks import Amount, Whole
from elf_pl.inference.run.provenance import PrepSize
from elf_pl.inference.run.result import Result

LIMITS = ("max_layers", "max_rounds", "max_queries")
OPTIONS = ("precision", "confidence", *LIMITS, "angles", "seed", "max_price", "method", "noise", "audited")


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


class Report(NamedTuple):
    """How a call ended for one value. ``options`` is a checksum of those that it was asked with."""

    answer: Answer
    options: Whole
    floor: Amount | None = None
    depth: Whole | None = None
    two_qubit_gates: Whole | None = None
    written: PrepSize | None = None
    sent: PrepSize | None = None
    ended: str | None = None
    version: str | None = None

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


def checksum_of_options(options: dict[str, Any], task: int = 0) -> int:
    """Return a number that changes with one problem's share of a batch's stored options."""
    own = options | {"precision": options["precisions"][task]} if "precisions" in options else options
    return zlib.crc32(json.dumps({name: own[name] for name in OPTIONS}).encode())
