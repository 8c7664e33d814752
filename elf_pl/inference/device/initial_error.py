"""The chance that a qubit starts in 1. No fold scales it, and the readout's calibration takes it for its own.

A CNOT copies a wrong initial bit to a second qubit, so that the two are misread together. With c(n) the chance of that
after n CNOTs, the initial error is c(1) - c(0) / 2 - c(2) / 2: crosstalk is in all three, the gate's own error is twice
in c(2), and two CNOTs undo the copy. What is left of the gate's error can make it negative. Folds miss just that part
of the gate's error, so it is corrected for with its sign.
"""

from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl._trials import CopyTrial, Trial
from elf_pl.inference.confidence import SURPRISE
from elf_pl.inference.device.carried import Carried
from elf_pl.inference.experiment import PLAIN, Origin, Qubits
from elf_pl.inference.folding.outcomes import Outcomes, leaving_out
from elf_pl.inference.sources import Origins

PRIOR_MEAN, PRIOR_STD = 0.001, 0.004
UNEVENNESS = 0.5  # the std among qubits over the mean, until they are seen to differ by more
COPY_SHARES = {0: 0.2, 1: 0.5, 2: 0.3}  # of the shots, by the number of CNOTs
# The variance of the rate from one shot of one pair. Each c(n) has about that of a rare event of a typical chance.
OF_A_SHOT = (PRIOR_MEAN + PRIOR_STD) * (1 / COPY_SHARES[1] + (1 / COPY_SHARES[0] + 1 / COPY_SHARES[2]) / 4)


class Rate(NamedTuple):
    """The ``mean`` over qubits, its ``variance`` from too few shots, and the variance ``among`` qubits."""

    mean: float
    variance: Any  # an array, for the rounds that a plan compares
    among: float
    qubits: int  # that were tested

    @property
    def variance_of_mean(self) -> Any:
        """With what the choice of the tested qubits adds."""
        return self.variance + self.among / max(self.qubits, 1)


def copy_trials() -> dict[CopyTrial, float]:
    """Return the circuits that measure the rate, each with its share of the shots."""
    both_ways = {CopyTrial(cnots, way): COPY_SHARES[cnots] / 2 for cnots in (1, 2) for way in (False, True)}
    return {CopyTrial(): COPY_SHARES[0]} | both_ways


@lru_cache(maxsize=2**14)  # many values read the same circuit
def _in_one_circuit(circuit: Outcomes) -> tuple[Floats, Floats]:
    first, second, n = circuit.rows[:, 0::2], circuit.rows[:, 1::2], circuit.shots
    a, b, both = (circuit.counts @ bits / n for bits in (first, second, first & second))
    contrast = np.maximum((1 - 2 * a) * (1 - 2 * b), 0.1)
    return (both - a * b) * n / max(n - 1, 1) / contrast, (both + 1 / n) / contrast**2


def _coincidences(circuits: list[Outcomes]) -> tuple[Floats, Floats]:
    """Return each pair's chance of a common error, beyond that of two separate ones, and the variance of that.

    The same pair of several patches counts as one.
    """
    shots, (excess, of_a_shot) = np.array([own.shots for own in circuits]), zip(*map(_in_one_circuit, circuits))
    return shots @ excess / shots.sum(), shots @ of_a_shot / shots.sum() ** 2


class InitialError:
    """The copies of all of a sum's folded groups, which are on one device."""

    def __init__(self, carried: Carried | None = None) -> None:
        self._carried = carried
        self._circuits: dict[object, dict[Trial, list[Outcomes]]] = defaultdict(lambda: defaultdict(list))
        self._rate: Rate | None = None
        self.origins = Origins()
        self._first_told: dict[str, object] = {}
        self._stuck: set[Qubits] = set()

    def leave_out(self, stuck: set[Qubits]) -> None:
        if not stuck <= self._stuck:
            self._stuck, self._rate = self._stuck | stuck, None

    def tell(self, pairs: object, trial: Trial, outcomes: Outcomes, origin: Origin = PLAIN.origin) -> None:
        """Take one circuit. ``pairs`` is equal for circuits on the same qubits. Groups that share one count it once."""
        if origin.is_lent and self._first_told.setdefault(origin.name, pairs) != pairs:
            return
        self.origins.add(origin.name, outcomes.shots)
        self._circuits[pairs][trial].append(outcomes)
        self._rate = None

    @property
    def rate(self) -> Rate:
        if self._rate is None:
            self._rate = self._find_rate()
        return self._rate

    def _each_qubit(self) -> tuple[Floats, Floats, Floats]:
        """Return each tested qubit's rate, the variance of that, and the shots that it rests on."""
        rates, variances, shots = np.zeros(0), np.zeros(0), np.zeros(0)
        for circuits in (leaving_out(own, self._stuck) for own in self._circuits.values()):
            for way in (False, True):
                trials = CopyTrial(), CopyTrial(1, way), CopyTrial(2, way)
                if all(trial in circuits for trial in trials):
                    none, one, two = (_coincidences(circuits[trial]) for trial in trials)
                    rates = np.append(rates, one[0] - (none[0] + two[0]) / 2)
                    variances = np.append(variances, one[1] + (none[1] + two[1]) / 4)
                    shots = np.append(shots, np.full(len(one[0]), sum(c.shots for c in circuits[trials[1]])))
        return rates, variances, shots

    @staticmethod
    def _agrees_with(carried: Carried, found: float, information: float) -> bool:
        chi_squared = (found - carried.initial_error) ** 2 * information / (1 + information * carried.initial_variance)
        return bool(chi_squared < SURPRISE**2)

    def _find_rate(self) -> Rate:
        # Weights by the variances would favour the qubits with few errors.
        rates, variances, weights = self._each_qubit()
        information = weights.sum() ** 2 / (weights**2 @ variances) if len(rates) else 0.0
        found = weights @ rates / weights.sum() if len(rates) else 0.0
        expected, doubt = PRIOR_MEAN, PRIOR_STD**2
        if (carried := self._carried) and self._agrees_with(carried, found, information):
            expected, doubt = carried.initial_error, carried.initial_variance
        variance = 1 / (information + 1 / doubt)
        mean = variance * (information * found + expected / doubt)
        excess = weights @ ((rates - found) ** 2 - 2 * variances) / weights.sum() if len(rates) else 0.0
        return Rate(float(mean), float(variance), float(max(excess, (UNEVENNESS * mean) ** 2)), len(rates))
