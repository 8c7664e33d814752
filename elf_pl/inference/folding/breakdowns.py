"""The two ways in which folding has nothing to extrapolate. Each has a fit of its own."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.confidence import CLEAR
from elf_pl.inference.device.initial_error import Rate
from elf_pl.inference.folding.extrapolation import RoundSignal
from elf_pl.inference.folding.fit import MOST_RATE, Cause, Fit
from elf_pl.inference.folding.signals import Signals
from elf_pl.inference.run.standing import Doubt
from elf_pl.inference.sources import MODEL, Source, Sources

BREAKDOWNS = {Doubt.CANCELLED, Doubt.LOST}


class CancelledFit(Fit):
    """The twin shows that folds add no noise. Only the rate then corrects the value."""

    def __init__(self, signals: Signals, start: Rate, most_folds: int) -> None:
        super().__init__(signals, start, most_folds)
        self.doubts.add(Doubt.CANCELLED)
        self.by_the_gain = self.by_the_compiler = np.zeros(2)

    def as_it_ran(self, signal: RoundSignal) -> RoundSignal:
        """Rounds that agree would pass for a low rate, since a high one would show its drift. So all count as one."""
        return signal._replace(round=0, scale=1.0)

    def real_scale(self, planned: Any) -> Any:
        return np.ones_like(planned)

    @property
    def rates_ahead(self) -> Floats:
        return self.decay.weights


class LostFit(Fit):
    """No signal came through, so the value may be anything, and no further round would change that."""

    def __init__(self, fit: Fit) -> None:
        vars(self).update(vars(fit), doubts={*fit.doubts, Doubt.LOST})

    @cached_property
    def value(self) -> float:
        return self.signals.centre

    @cached_property
    def sources(self) -> Sources:
        return Sources([(Source(MODEL, Cause.TERMS), self.signals.size)])

    @cached_property
    def lasting_variance(self) -> float:
        return self.variance


def _is_lost(fit: Fit) -> bool:
    """Tell whether no signal stands clear of the shot noise, and the calibrations show why."""
    signals = fit.signals
    faded = fit.decay.measured and fit.rate > MOST_RATE
    has_signal = any(signal.mean**2 > CLEAR**2 * signal.variance for signal in fit.seen)
    unreadable = signals.readout.log_variance.max() > CLEAR**-2  # a bit's contrast is not clear of its noise
    return not has_signal and (faded or unreadable or signals.readout_penalty > math.exp(2 * MOST_RATE))


def fit_of(signals: Signals, start: Rate, most_folds: int) -> Fit:
    """Return the fit that some counts call for."""
    is_cancelled = signals.twin.gain.cancelling > 1 / 2 or signals.decay.taken_as_removed
    fit = (CancelledFit if is_cancelled else Fit)(signals, start, most_folds)
    return LostFit(fit) if _is_lost(fit) else fit
