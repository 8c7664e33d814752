"""What the PennyLane device, Qiskit's estimator and Cirq's sampler have in common."""

from typing import Any

from elf_pl.forecast.before_spending import SeriesReview
from elf_pl.inference.run.result import Result
from elf_pl.running.series import Series


class FrontEnd:
    def _start_series(self, name: str, gradient_advice: str, /, **options: Any) -> None:
        self._series = Series(name, gradient_advice, SeriesReview(name), **options)

    @property
    def last_results(self) -> tuple[Result, ...]:
        """A :class:`Result` for each value of the last batch, in order."""
        return self._series.last_results

    @last_results.setter
    def last_results(self, results: tuple[Result, ...]) -> None:
        self._series.last_results = results

    @property
    def total_price(self) -> float:
        """What all batches have been billed, those in the journal included."""
        return self._series.journal.total_price
