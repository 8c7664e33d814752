"""A folded group's signals patch by patch, with what its model leaves open on any one of them."""

from collections.abc import Mapping

import numpy as np

from elf_pl._trials import ValueTrial
from elf_pl.inference.copies import UNSEEN, CopySignals, mean_signals
from elf_pl.inference.experiment import PatchRecord, Qubits
from elf_pl.inference.folding.fit import MOST_RATE, Fit

UNEVEN_PATHS = 0.35  # the relative std by which a path's error on one patch differs from the others', beyond the mean
UNEVEN_GAINS = 0.08  # the std of the gain among patches
UNEVEN_STARTS = 0.01  # the same of the share of the signal that wrong initial bits take, beyond what the readout does


def copied_signals(fit: Fit, records: Mapping[Qubits, PatchRecord]) -> CopySignals | None:
    """Return None if it has no signals from a sheet."""
    signals = fit.signals
    samples = {key: own for key, own in signals.samples.items() if isinstance(key[1], ValueTrial)}
    patches = [own for qubits, own in records.items() if any(qubits in sample.patches for sample in samples.values())]
    if not patches:
        return None
    planned, rounds = np.array([(trial.scale, number) for number, trial in samples]).T
    means, variances = np.zeros((len(patches), len(samples))), np.full((len(patches), len(samples)), UNSEEN)
    for column, (sample, scatter) in enumerate(zip(samples.values(), signals.twirl_scatter(planned))):
        for row, patch in enumerate(patches):
            if own := sample.patches.get(patch.qubits):
                means[row, column] = own.mean + signals.constant - signals.centre
                variances[row, column] = max(own.of_a_shot, sample.of_a_shot) / own.shots + scatter / own.twirls
    signal, rate = mean_signals(means, variances), min(fit.rate, MOST_RATE)
    exposures = rate * fit.real_scale(planned)
    heavy = max(rate, min(fit.rate_of_random_paths, 1.0)) * fit.real_scale(planned)
    kept, hidden = np.exp(-exposures), fit.paths[1] * heavy * np.exp(-heavy)
    of_the_readout = len(patches) * signals.readout.log_variance.mean() * signals.layout.bits_a_term
    columns = np.array(
        [
            UNEVEN_PATHS * hidden,
            UNEVEN_PATHS * hidden * heavy / 2,
            UNEVEN_PATHS**2 * signal * exposures**2 / 2,
            UNEVEN_GAINS * signal * (exposures - rate),
            np.sqrt(UNEVEN_STARTS**2 + of_the_readout) * fit.signal_size * kept,
        ]
    )
    drifts = np.equal.outer(rounds, rounds) * np.outer(*[UNEVEN_PATHS / 2 * signal * exposures] * 2)
    return CopySignals(patches, means, variances, exposures, kept, columns.T @ columns + drifts, signals.size)
