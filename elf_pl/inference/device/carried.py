"""What a front end carries of a patch from one call to the next, with an allowance for the drift between them.

Each figure is a prior for the next call, whose own counts overrule it if they disagree. The rate drifts the
most, so the gate error that it shows counts for no more than one that a device states.
"""

from typing import NamedTuple

import numpy as np

from elf_pl._checks import Amount, Floats, Positive

GAIN_DRIFT = 0.02  # the std of its change from call to call
ERROR_DRIFT = 0.25  # the same for the readout's errors and the initial error, over their size


class Carried(NamedTuple):
    """Means with their variances. ``misreadings`` has each bit's error in the state 0, and then each one's in 1."""

    gain: Amount
    gain_variance: Positive
    initial_error: float
    initial_variance: Positive
    misreadings: tuple[Amount, ...]
    readout_shots: tuple[Positive, ...]  # that those errors are worth
    gate_error: Positive | None = None

    def after_a_drift(self) -> "Carried":
        errors = np.array(self.misreadings)
        shots: Floats = 1 / (1 / np.array(self.readout_shots) + ERROR_DRIFT**2 * errors / (1 - errors))
        return self._replace(
            gain_variance=self.gain_variance + GAIN_DRIFT**2,
            initial_variance=self.initial_variance + (ERROR_DRIFT * self.initial_error) ** 2,
            readout_shots=tuple(shots.tolist()),
        )
