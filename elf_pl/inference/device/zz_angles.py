"""What calibrations show of the angles of ZZ gates.

An error of such an angle survives twirling and cancels in a fold, so a run would measure another circuit's value. Each
round therefore measures the angles that it sends, and the next is corrected by that. What a round finds is how far off
its own circuits were, whether by drift or by the error of the last correction. It has two parts: a share that all
angles have in common, and the rest, which is each pair's own.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from elf_pl._checks import Positive, Whole
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import Design, Execution
from elf_pl.inference.run.settings import checked_settings
from elf_pl.likelihood.priors import Gaussian

UNCALIBRATED = 0.03, 0.003  # the std of an angle's error before any counts: a share of it, and so many radians more
DRIFT = 0.005  # the relative std by which it may move between rounds, as far as no counts say more
MOST_ANGLE = math.pi / 2


class Bond(NamedTuple):
    """A ZZ gate of one ``angle`` on one pair. A backend with no coupling knows a pair only among a prep's ``wires``."""

    first: Whole
    second: Whole
    angle: Positive
    wires: tuple[Whole, ...] = ()


class SentBond(NamedTuple):
    bond: Bond
    sent: Positive


class BondCounts(NamedTuple):
    """One pair's counts in one circuit of so many gates."""

    gates: int
    zeros: int
    ones: int
    flipped: bool


class Deviations(NamedTuple):
    """Mean squares of how far one round's angles were off: the ``common`` share, and each pair's ``own`` in radians."""

    common: float
    own: float


@dataclass(frozen=True)
class MeasuredAngle:
    """A ZZ gate that should turn by ``angle``, and was found to turn by ``error`` more, with this ``std``.

    That was corrected for. ``drift`` is the RMS of what later rounds found it to be off by, with their own errors.

    Attributes:
        qubits: its pair.

    >>> gate = elf.MeasuredAngle(qubits=(0, 1), angle=0.8, error=0.016, std=0.001, drift=0.002)
    >>> f"{gate.error / gate.angle:.0%} too far"
    '2% too far'
    """

    qubits: tuple[int, int]
    angle: float
    error: float
    std: float
    drift: float


def _measured(angle: float, counts: Sequence[BondCounts], twirled: bool) -> tuple[float, float]:
    """Return the mean and the variance of how far a gate turned past an angle. See ``circuits/angle_circuits.py``."""
    settings = checked_settings(scheme="ab", noise="decay", seed=0).changed(twirled=twirled)
    share, radians = UNCALIBRATED
    state = UnitState(settings.model, settings.goal, prior=Gaussian(math.pi / 2, share * angle + radians))
    for gates, zeros, ones, flipped in counts:
        state.tell(Design("ab", gates), zeros, ones, Execution(flipped))
    marginal = state.posterior.marginal
    return marginal.mean - math.pi / 2, marginal.std**2


def _mean_square(measured: np.ndarray, variance: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return that of a quantity that was ``expected`` to have some variance about 0, after it was measured."""
    trust = 1 / (1 + variance / expected)
    return np.asarray((trust * measured) ** 2 + trust * variance)


class ZZAngles:
    """All that the rounds of one batch have shown."""

    def __init__(self) -> None:
        self._to_send: dict[Bond, float] = {}
        self._found: dict[Bond, list[tuple[float, float]]] = {}

    def is_known(self, bond: Bond) -> bool:
        return bond in self._to_send

    def to_send(self, bond: Bond) -> float:
        return self._to_send.get(bond, bond.angle)

    def tell(self, counts: Mapping[SentBond, Sequence[BondCounts]], twirled: bool) -> Deviations:
        """Take one round's counts of each gate that it sent, and return how far off that round was."""
        bonds = [bond for bond, _ in counts]
        angles = np.array([bond.angle for bond in bonds])
        errors, variances = np.array([_measured(own.bond.angle, counts[own], twirled) for own in counts]).T
        before = np.array([self._found[bond][-1][1] if bond in self._found else math.inf for bond in bonds])
        for (bond, sent), error, variance in zip(counts, errors.tolist(), variances.tolist()):
            self._to_send[bond] = min(max(sent - error, bond.angle / 2), MOST_ANGLE)
            self._found.setdefault(bond, []).append((error, variance))
        weights = angles / (angles @ angles)
        share = weights @ errors
        common = _mean_square(share, weights**2 @ variances, weights**2 @ before + DRIFT**2)
        own = _mean_square(errors - share * angles, variances, before + (DRIFT * angles) ** 2)
        return Deviations(float(common), float(own.mean()))

    def findings(self) -> dict[Bond, MeasuredAngle]:
        found = {}
        for bond, ((error, variance), *later) in self._found.items():
            drift = math.sqrt(sum(own**2 for own, _ in later) / max(len(later), 1))
            found[bond] = MeasuredAngle((bond.first, bond.second), bond.angle, error, math.sqrt(variance), drift)
        return found
