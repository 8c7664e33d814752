"""Whether the copies of a part agree. Patches with different noise must give the same value.

For each circuit, with s the mean signal of all patches and x the error that it met, one patch's signal is

    s exp(-(e - 1) x) + slope * shift + allowances,

where e is that patch's error over their mean, and the shift is how far its own value lies from theirs. The allowances
are what the method's model leaves open on any one patch. They and e are averaged over.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.confidence import ALARM, UNLIKELY
from elf_pl.inference.experiment import PatchRecord, Qubits

LOG_SURPRISES, SURPRISE_STD = np.linspace(-1, 1, 41), 0.4  # of a patch's error, over what was stated of it
LEAST_VOTES = 3  # patches, for one of them to be outvoted
STANDS_OUT = 5.0  # a broken patch's chi squared, over the typical one of the others
UNSEEN = 1e6  # the variance of a signal that a patch has no counts of


class CopySignals(NamedTuple):
    """``means`` and ``variances`` have a row for each patch, and a column for each circuit.

    The means are measured from the signal in the fully mixed state. ``exposures`` are the x, and ``slopes`` the
    derivatives by the value, whose range is +- ``size``. ``allowances`` is a covariance of the circuits' signals.
    """

    patches: Sequence[PatchRecord]
    means: Floats
    variances: Floats
    exposures: Floats
    slopes: Floats
    allowances: Floats
    size: float = 1.0


class Comparison(NamedTuple):
    """For each patch: its shift, the variance of that, its error over the mean, and its chi squared with no shift."""

    shifts: Floats
    variances: Floats
    errors: Floats
    misfits: Floats


def mean_signals(means: Floats, variances: Floats) -> Floats:
    is_seen = variances < UNSEEN
    return np.sum(means * is_seen, axis=0) / np.maximum(is_seen.sum(axis=0), 1)


def compared(signals: CopySignals, without: int | None = None) -> Comparison:
    """Hold each patch against the mean of all, or of all but one."""
    others = np.arange(len(signals.patches)) != without
    stated, mean = np.array([own.error for own in signals.patches]), mean_signals(*(a[others] for a in signals[1:3]))
    errors = np.outer(stated / stated[others].mean(), np.exp(LOG_SURPRISES))
    residuals = signals.means[:, None] - mean * np.exp(-np.clip((errors[..., None] - 1) * signals.exposures, -2, None))
    weights = np.linalg.inv(signals.allowances + signals.variances[:, None] * np.eye(len(mean)))
    chi_squared = np.sum(residuals @ weights * residuals, axis=2) + (LOG_SURPRISES / SURPRISE_STD) ** 2
    along = weights @ signals.slopes
    variances = 1 / (along @ signals.slopes + signals.size**-2)
    shifts = np.sum(residuals * along[:, None], axis=2) * variances[:, None]
    posterior = special.softmax((shifts**2 / variances[:, None] - chi_squared) / 2, axis=1)
    shift = np.sum(posterior * shifts, axis=1)
    variances = variances + np.sum(posterior * (shifts - shift[:, None]) ** 2, axis=1)
    error = np.exp(np.sum(special.softmax(-chi_squared / 2, axis=1) * np.log(errors), axis=1))
    return Comparison(shift, variances, error / error.mean(), chi_squared.min(axis=1))


def broken_patch(signals: CopySignals, comparison: Comparison) -> Qubits | None:
    """Return the patch that is far off while the others agree, if there is one."""
    freedom = np.sum(signals.variances < UNSEEN, axis=1)
    chances = special.chdtrc(freedom, comparison.misfits)
    if len(signals.patches) < LEAST_VOTES or chances.min() > UNLIKELY:
        return None
    worst = int(np.argmax((comparison.misfits - freedom) / np.sqrt(freedom)))
    misfits = compared(signals, without=worst).misfits
    of_the_others = np.median(np.delete(misfits / freedom, worst))
    own = misfits[worst] * (1 - 1 / len(freedom))  # the mean of the others has an error too
    is_far_off = special.chdtrc(freedom[worst], own) < ALARM / len(freedom)
    return signals.patches[worst].qubits if is_far_off and own / freedom[worst] > STANDS_OUT * of_the_others else None


class Copies(NamedTuple):
    """What the patches of one part show.

    Attributes:
        shots: of every patch. Those that are not ``kept`` were dropped as broken.
        shifts, variances: of the kept ones, in the units of the sum.
        floor: the part's floor on them, over that on the best qubits alone.
    """

    shots: Mapping[Qubits, int]
    kept: Sequence[Qubits]
    shifts: Floats
    variances: Floats
    floor: float

    @property
    def dropped(self) -> set[Qubits]:
        return self.shots.keys() - self.kept

    def times(self, scale: float) -> "Copies":
        return self._replace(shifts=scale * self.shifts, variances=scale**2 * self.variances)

    def excess(self, chance: float) -> float:
        """Return the variance among the patches that their errors do not explain, if it is less likely than a chance.

        It is DerSimonian and Laird's estimate. Nothing says that it averages out, so all of it goes into the interval.
        """
        weights, freedom = 1 / self.variances, len(self.kept) - 1
        chi_squared = weights @ (self.shifts - np.average(self.shifts, weights=weights)) ** 2
        if not freedom or special.chdtrc(freedom, chi_squared) > chance:
            return 0.0
        return float((chi_squared - freedom) / (weights.sum() - weights @ weights / weights.sum()))
