"""The kinds of circuit that folding uses, each with its own record. Both the statistics and the circuits need these."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

MOST_KICKS = 8  # classes of wires; a path that holds two wires of one class is missed by the slope
MOST_WATCHED = 12  # wires that a twin reads
QUARTERS = 4  # a fold of one quarter of the layers adds half a pass
PATTERNS = 5  # of a stretch: the first changes all angles alike, and the others each by a random sign
MOST_STRETCH = 0.03  # relative for the first pattern, and in radians for the others


class Trial:
    """One of folding's circuits. ``role`` is its name in a journal."""

    role: ClassVar[str]
    starts_with_the_prep: ClassVar[bool] = False

    @property
    def scale(self) -> float:
        """How many times it runs the prep's two-qubit gates."""
        return float(self.starts_with_the_prep)

    @property
    def layers(self) -> int:
        """The most folds of any gate. ``max_layers`` counts a fold as it does a layer."""
        return math.ceil((self.scale - 1) / 2)

    @property
    def cost(self) -> float:
        """The queries that a shot counts for. A calibration counts for one, so that limits hold for it too."""
        return max(self.scale, 1)

    def __lt__(self, other: "Trial") -> bool:
        return (self.role, *vars(self).values()) < (other.role, *vars(other).values())


@dataclass(frozen=True)
class InPlace:
    """Each layer is folded where it stands, to a scale of so many ``halves``.

    Unless that scale is odd, only some layers get their last fold. Each ``draw`` takes other layers, and all the draws
    together take every layer once.
    """

    halves: int = 2
    draw: int = 0

    @property
    def scale(self) -> float:
        return self.halves / 2

    @classmethod
    def draws(cls, scale: float) -> list[Self]:
        halves = round(2 * scale)
        quarters = max(halves - 2, 0) % QUARTERS
        return [cls(halves, draw) for draw in range(QUARTERS // quarters if quarters else 1)]


class ValueTrial(InPlace, Trial):
    """The prep."""

    role, starts_with_the_prep = "in place", True


class TwinTrial(InPlace, Trial):
    """The prep's twin, whose value is known. At the scale 0 it has no gates, and shows the errors of reading."""

    role = "twin"


@dataclass(frozen=True)
class ReadoutTrial(Trial):
    """No gates: it shows the errors of reading."""

    role = "readout"


@dataclass(frozen=True)
class CopyTrial(Trial):
    """So many CNOTs on each pair of fresh qubits, which tell a wrong initial bit from a wrong reading."""

    role = "copy"
    cnots: int = 0
    backwards: bool = False  # the second qubit of each pair is the control


@dataclass(frozen=True)
class KickTrial(Trial):
    """The prep, with one class of initial bits flipped: it shows how much a wrong one matters."""

    role, starts_with_the_prep = "kick", True
    wire_class: int = 0


@dataclass(frozen=True)
class StretchTrial(Trial):
    """The prep, with the angles of its ZZ gates changed a little: it shows how much a wrong one matters."""

    role, starts_with_the_prep = "stretch", True
    number: int = 0

    @property
    def pattern(self) -> int:
        return self.number // 2

    @property
    def sign(self) -> int:
        return 1 - 2 * (self.number % 2)


@dataclass(frozen=True)
class AngleTrial(Trial):
    """So many ZZ gates on each pair of one of its round's layers: it shows their real angles. It serves all parts."""

    role = "angles"
    cnots: int = 1
    layer: int = 0


class Turning(NamedTuple):
    """The most that the ZZ gates of a prep turn one wire by in all, and the most of them on one."""

    angle: float = 0.0
    gates: int = 0

    def stretch(self, pattern: int) -> float:
        """Return a step that is small enough for the value to follow it about linearly."""
        return min(1 / (self.gates if pattern else self.angle), MOST_STRETCH)


CALIBRATIONS = (ReadoutTrial, TwinTrial, CopyTrial)  # they show the device, and serve any prep on the same qubits


def kick_classes(wires: int) -> int:
    return min(wires, MOST_KICKS)


def watched_wires(wires: int) -> int:
    return min(wires, MOST_WATCHED)
