"""What is known of a device's errors, for every guess of a price or a floor.

Each part has the noise that its circuits are *expected* to meet: by the calibration, or else by the typical errors
here. The counts of all parts then show by what common factor, the *severity*, the real errors differ from those.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.pricing.price import Tariff

TYPICAL_GATE_ERROR = 5e-3  # for each two-qubit gate, with the one-qubit gates and the waits that go with it
TYPICAL_READOUT_ERROR = 0.015
# The prior on the logarithm of an error over the expected one, as (weight, std); by whether the device states it.
DOUBT = {True: ((0.9, 0.4), (0.1, 1.2)), False: ((0.85, 1.0), (0.15, 2.0))}
# The logarithms of the severity, and of what one part meets of it, differ by Student's t of this scale and freedom.
LOG_MISMATCH, MISMATCH_FREEDOM = 0.4, 8
FAINTEST = 1e-300  # fidelity
SEVERITY_STEP = 0.2  # of its logarithm. A smaller change is not worth working out the curves again
LOG_SEVERITIES = np.arange(-10, 5, SEVERITY_STEP / 2)


def typical_noise(layer_gates: int = 1, prep_gates: int = 0, bits: int = 1) -> Noise:
    """Return the noise of circuits with so many two-qubit gates and measured bits, on a device that states none."""
    return noise_of(
        TYPICAL_GATE_ERROR * max(layer_gates, 1), TYPICAL_GATE_ERROR * prep_gates, TYPICAL_READOUT_ERROR * bits
    )


def noise_of(layer_error: float, prep_error: float, readout_error: float) -> Noise:
    return Noise(max(math.exp(-layer_error), FAINTEST), max(math.exp(-prep_error - 2 * readout_error), FAINTEST))


class Offer(NamedTuple):
    """What a backend offers one part.

    Attributes:
        most_layers: the layers or folds that fit into its deepest circuit.
        expected_noise: returns that of a unit's circuits. It builds their gates, so it is called only when needed.
        calibrated: that comes from the device's own calibration.
        patch_error: the mean error of the patches that it may use, over that of the best qubits alone.
    """

    tariff: Tariff = Tariff()
    most_layers: int | None = None
    expected_noise: Callable[[], Noise] = typical_noise
    calibrated: bool = False
    patch_error: float = 1.0


class Device(NamedTuple):
    """Its errors are ``severity`` times the expected ones, which come from its own calibration if it is ``stated``."""

    stated: bool = False
    severity: float = 1.0

    def after(self, log_likelihoods: Iterable[Floats]) -> "Device":
        """Return the record after some parts' counts, each given by its likelihood of the ``LOG_SEVERITIES``."""
        prior = sum(weight / std * np.exp(-((LOG_SEVERITIES / std) ** 2) / 2) for weight, std in DOUBT[self.stated])
        weights = special.softmax(sum(log_likelihoods, np.log(prior)))
        steps = round(float(weights @ LOG_SEVERITIES) / SEVERITY_STEP)
        return self._replace(severity=math.exp(steps * SEVERITY_STEP))


def mismatch_density(log_ratios: Floats) -> Floats:
    """Return how likely one part's error is so far off the record. Its tails are heavy: some parts are odd."""
    return (1 + (log_ratios / LOG_MISMATCH) ** 2 / MISMATCH_FREEDOM) ** (-(MISMATCH_FREEDOM + 1) / 2)


def severity_likelihood(log_ratios: Floats, likelihoods: Floats) -> Floats:
    """Return the log likelihood of each severity, from the likelihoods of one part's error over its expected one."""
    return np.log(mismatch_density(LOG_SEVERITIES[:, None] - log_ratios) @ likelihoods + 1e-300)
