"""The kinds of circuit that folding uses, each with its own record. Both the statistics and the circuits need these."""

from dataclasses import dataclass
from typing import ClassVar

MOST_KICKS = 8  # classes of wires; a path that holds two wires of one class is missed by the slope
ECHO_STARTS = 4  # random basis states over which an echo is averaged


class Trial:
    """One of folding's circuits. ``role`` is its name in a journal."""

    role: ClassVar[str]
    starts_with_the_prep: ClassVar[bool] = False
    folds: int = 0

    @property
    def layers(self) -> int:
        """A tariff and ``max_layers`` count a fold as they do a layer."""
        return self.folds

    @property
    def passes(self) -> int:
        """How often it uses the prep or its inverse."""
        return 2 * self.folds + self.starts_with_the_prep

    @property
    def cost(self) -> int:
        """The queries that a shot counts for. A calibration counts for one, so that limits hold for it too."""
        return max(self.passes, 1)

    def __lt__(self, other: "Trial") -> bool:
        return (self.role, *vars(self).values()) < (other.role, *vars(other).values())


@dataclass(frozen=True)
class ValueTrial(Trial):
    """The prep, then folds."""

    role, starts_with_the_prep = "value", True
    folds: int = 0


@dataclass(frozen=True)
class EchoTrial(Trial):
    """Folds alone, from one of the random basis states: it shows how much noise the observable meets."""

    role = "echo"
    folds: int = 1
    start: int = 0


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


def kick_classes(wires: int) -> int:
    return min(wires, MOST_KICKS)
