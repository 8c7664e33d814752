"""The check of fit: Bayes factors of rival explanations against the model.

Under the model a Bayes factor has mean 1, however the shots were chosen and whenever the run stops, so by Ville's
inequality it passes ``ALARM`` in under 1 / ALARM of runs. The rivals are scored only where the model's posterior
lives, which can only lower their factors. The bound is not strict, since their scales follow the run's depth.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.elf.model.posterior import Posterior, Record, log_likelihood, totals

ALARM = math.log(60)
SUSPICION = math.log(1.5)  # above this a run takes more checking shots before it ends
MOST_CORRECTED = 0.995  # a corrected signal is taken as no larger
POINTS = 200  # of the posterior that the rivals are scored on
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

# Rivals in which only the circuits with other than Chebyshev angles stray.
ANGLE_STRAYS = STRAYS[:2]
# Rivals in which theta moves by so many of its final standard deviations in each round.
DRIFTS = (-4.0, -1.5, -0.5, 0.5, 1.5, 4.0)
RIVALS = len(FADED + STRAYS + ANGLE_STRAYS + DRIFTS)
FADING, STRAYING, TURNING, DRIFTING = np.split(
    np.arange(RIVALS), np.cumsum([len(FADED), len(STRAYS), len(ANGLE_STRAYS)])
)


def _strayed(signal: Floats, zeros: float, ones: float, strays: Sequence[float]) -> Floats:
    """Return the beta-binomial log likelihood, relative to a fair coin."""
    sizes = 0.25 / np.array(strays)[:, None] ** 2
    a, b = sizes * (1 + signal) / 2 + 0.1, sizes * (1 - signal) / 2 + 0.1
    if zeros + ones == 1:
        return np.log(2 * (a if zeros else b) / (a + b))
    return special.betaln(a + zeros, b + ones) - special.betaln(a, b) + (zeros + ones) * math.log(2)


def log_factors(posterior: Posterior) -> Floats:
    """Return the log Bayes factor of each rival."""
    records = [record for record in posterior.records if record.design not in posterior.left_out]
    if not records:
        return np.zeros(RIVALS)
    particles = posterior.particles(POINTS, np.random.default_rng(0))
    theta, deepest = posterior.theta[particles.cell], max(record.design.layers for record in records)
    information = [(record.zeros + record.ones) * record.design.degree**2 for record in records]
    middle = np.average([record.time for record in records], weights=information)
    speeds = np.array([0, *DRIFTS])[:, None] * posterior.marginal.std
    shallow, deep = np.array(FADED).T[:, :, None]
    ratio, own = np.zeros((RIVALS, len(theta))), np.log(particles.weight + 1e-300)
    corrections = posterior.corrections([record.design for record in records], particles)
    corrected = corrections.any()
    for (design, zeros, ones, time, *_), correction in zip(records, corrections):
        bias = design.bias((theta + speeds * (time - middle)).ravel()).reshape(len(speeds), -1)
        fidelity, depth = posterior.fidelity(design.layers)[particles.point], design.layers / max(deepest, 1)
        signals = posterior.signal([design], bias, fidelity)
        if corrected:
            signals = np.clip(signals + correction, -MOST_CORRECTED, MOST_CORRECTED)
        fits = log_likelihood(signals, zeros, ones)
        if corrected:  # that is right only near the median. Particles where it fits badly must not count for the rivals
            own += fits[0]
        faded = posterior.signal([design], bias[0], fidelity * shallow ** (1 - depth) * deep**depth)
        strayed = _strayed(signals[0], zeros, ones, STRAYS) - fits[0]
        ratio[FADING] += log_likelihood(faded, zeros, ones) - fits[0]
        ratio[STRAYING] += strayed
        if design.tail:
            ratio[TURNING] += strayed[: len(ANGLE_STRAYS)]
        ratio[DRIFTING] += fits[1:] - fits[0]
    return special.logsumexp(ratio, b=special.softmax(own), axis=1)


def strength(factors: Floats) -> float:
    """Return the log Bayes factor of all rivals together."""
    return float(np.logaddexp.reduce(factors) - math.log(len(factors)))


def diagnosis(factors: Floats, learning: bool) -> str:
    """Say what the best rival suggests."""
    best, model = np.argmax(factors), "the model of the noise" if learning else "the declared noise"
    if best in DRIFTING:
        cause = "the value seems to drift during the run"
    elif best in FADING and not learning:
        cause = 'the device is noisier than that (try noise="learn")'
    else:
        cause = "suspect coherent error (try twirl=True), drift" + ("" if learning else " or other fidelities")
    return f"the counts do not fit {model}: {cause}"


def drift(posterior: Posterior, factors: Floats) -> float:
    """Return how far theta may have moved during the run, if drift explains the counts."""
    if factors[DRIFTING].max() < ALARM:
        return 0.0
    return abs(DRIFTS[int(np.argmax(factors[DRIFTING]))]) * posterior.marginal.std * posterior.records[-1].time


def tempered_posterior(posterior: Posterior, factors: Floats) -> Posterior:
    """Return a posterior that learns the noise and trusts each circuit only as far as the batches agree."""
    stray = 2 * STRAYS[int(np.argmax(factors[STRAYING]))]  # doubled: what misfits also shifts theta unseen
    if not posterior.learning and factors.max() > ALARM and np.argmax(factors) in FADING:
        stray = STRAYS[2]  # more noise explains the counts, and learning it is remedy enough
    records = []
    for design, (zeros, ones) in totals(posterior.records).items():
        trust = 1 / (1 + 4 * stray**2 * (zeros + ones))
        records.append(Record(design, zeros * trust, ones * trust, 0))
    tempered = Posterior(None, posterior.prior, posterior.mixed_value)
    tempered.update(records)
    return tempered
