"""What a result shows of a folded group: its signals, its fitted band, and its twin."""

import math

import numpy as np

from elf_pl.inference.folding.breakdowns import BREAKDOWNS
from elf_pl.inference.folding.extrapolation import NEW_ROUND, best_round
from elf_pl.inference.folding.fit import Fit
from elf_pl.inference.run.signals import Signal, Signals, pooled

BAND_SCALES = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 7])


def signals_of(fit: Fit) -> Signals:
    """Return the mean at each planned scale, with the readout corrected."""
    centre = fit.signals.centre
    return pooled(
        Signal(float(own.scale), centre + own.mean, math.sqrt(own.variance)) for own in fit.signals.as_measured.values
    )


def band_of(fit: Fit) -> Signals:
    """Return the fitted signal against the planned scale. Only what lies above 1 is stretched by the gain."""
    if not fit.seen or fit.doubts & BREAKDOWNS:
        return ()
    real_scales = np.where(BAND_SCALES > 1, fit.real_scale(BAND_SCALES), BAND_SCALES)
    best, signals = best_round(fit.seen), fit.signals
    # The band is that of the best round.
    seen = [own._replace(round=NEW_ROUND) if own.round == best else own for own in fit.seen]
    found = fit.extrapolated(seen, fit.decay.weights, real_scales[1:].tolist(), NEW_ROUND)
    stds = np.sqrt(np.diag(found.covariance).clip(0))
    means, rates = signals.centre + found.mean, signals.term_rates
    if rates:
        means = means - [rates.lifted_by(signals.products.coefficients, scale) for scale in real_scales]
    return tuple(map(Signal, BAND_SCALES.tolist(), means.tolist(), stds.tolist()))


def twin_of(fit: Fit) -> Signals:
    """Return the share of its signal that the twin kept at each planned scale."""
    return pooled(Signal(scale, kept, math.sqrt(variance)) for _, scale, kept, variance in fit.signals.twin.kept())
