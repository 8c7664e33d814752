"""The check of fit: Bayes factors of rival explanations against the model.

Under the model a Bayes factor has mean 1, however the shots were chosen and whenever the run stops, so by Ville's
inequality it passes ``ALARM`` in under 1 / ALARM of runs. The rivals are scored only where the model's posterior
lives, which can only lower their factors.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.experiment import Design
from elf_pl.inference.posterior import Counts, Posterior, log_likelihood, merged

ALARM = math.log(100)
SUSPICION = math.log(4)  # above this a run takes more checking shots before it ends
POINTS = 300  # of the posterior that the rivals are scored on
# Rivals with more noise: what is left of the bias at no depth, and at the run's deepest circuit.
FADED = (
    (0.0, 0.0),
    (0.6, 0.6),
    (0.9, 0.9),
    (0.98, 0.98),
    (1.0, 1e-9),
    (1.0, 1e-3),
    (1.0, 0.15),
    (1.0, 0.6),
    (1.0, 0.9),
)
# Rivals in which each batch's probability strays from the model's, by up to about this much.
STRAYS = (0.3, 0.1, 0.03, 0.01, 0.003)

Record = tuple[Design, int, int]


def log_factors(posterior: Posterior, records: Sequence[Record]) -> Floats:
    """Return the log Bayes factor of each rival, those of ``FADED`` first."""
    cloud = posterior.cloud(POINTS, np.random.default_rng(0))
    theta, deepest = posterior.theta[cloud.cell], max((design.layers for design, _, _ in records), default=0)
    shallow, deep = np.array(FADED).T[:, :, None]
    sizes = 0.25 / np.array(STRAYS)[:, None] ** 2
    ratio = np.zeros((len(FADED) + len(STRAYS), len(theta)))
    for design, zeros, ones in records:
        if design in posterior.left_out:
            continue
        bias, fidelity = design.bias(theta), posterior.rates.fidelity(design.layers)[cloud.point]
        signal, depth = posterior.signal(design.scheme, bias, fidelity), design.layers / max(deepest, 1)
        faded = posterior.signal(design.scheme, bias, fidelity * shallow ** (1 - depth) * deep**depth)
        ratio[: len(FADED)] += log_likelihood(faded, zeros, ones)
        a, b = sizes * (1 + signal) / 2 + 0.1, sizes * (1 - signal) / 2 + 0.1
        if zeros + ones == 1:
            ratio[len(FADED) :] += np.log(2 * (a if zeros else b) / (a + b))
        else:
            ratio[len(FADED) :] += (
                special.betaln(a + zeros, b + ones) - special.betaln(a, b) + (zeros + ones) * math.log(2)
            )
        ratio -= log_likelihood(signal, zeros, ones)
    return special.logsumexp(ratio, b=cloud.weight, axis=1)


def strength(factors: Floats) -> float:
    """Return the log Bayes factor of all rivals together."""
    return float(np.logaddexp.reduce(factors) - math.log(len(factors)))


def diagnosis(factors: Floats, learning: bool) -> str:
    """Say what the best rival suggests."""
    if learning:
        return "the counts do not fit f = spam * layer**L; suspect coherent error (try twirl=True) or drift"
    if np.argmax(factors) < len(FADED):
        return 'the counts do not fit the declared noise: the device is noisier than that; try noise="learn"'
    return 'the counts do not fit the declared noise; suspect other fidelities (try noise="learn"), coherent error or drift'


def cautious(posterior: Posterior, records: Sequence[Record], factors: Floats) -> Posterior:
    """Return a posterior that learns the noise and trusts each circuit only as far as the batches agree."""
    stray = 2 * STRAYS[int(np.argmax(factors[len(FADED) :]))]  # doubled: what misfits also shifts theta unseen
    counts: Counts = {}
    for design, zeros, ones in records:
        merged(counts, {design: (zeros, ones)})
    doubtful = Posterior(None, posterior.prior, posterior.floor)
    trust = {design: 1 / (1 + 4 * stray**2 * sum(pair)) for design, pair in counts.items()}
    doubtful.update({design: (zeros * trust[design], ones * trust[design]) for design, (zeros, ones) in counts.items()})
    return doubtful
