"""The kinds of circuit that folding uses. Both the statistics and the circuits need these words."""

import enum
from typing import NamedTuple

MOST_KICKS = 8  # classes of wires; a path that holds two wires of one class is missed by the slope
ECHO_STARTS = 4  # random basis states over which an echo is averaged


class Role(enum.StrEnum):
    """What a circuit is for."""

    VALUE = "value"  # the prep, then folds
    ECHO = "echo"  # folds alone, from a basis state: it shows how much noise the observable meets
    READOUT = "readout"  # no gates: it shows the errors of reading
    COPY = "copy"  # CNOTs on pairs of fresh qubits, which tell a wrong initial bit from a wrong reading
    KICK = "kick"  # the prep, with some initial bits flipped: it shows how much a wrong one matters


class Trial(NamedTuple):
    """One of folding's circuits.

    Attributes:
        repeats: of a fold, or of a copy's CNOTs.
        variant: an echo's start, a kick's class of wires, or the direction of a copy.
    """

    role: Role
    repeats: int = 0
    variant: int = 0

    @property
    def layers(self) -> int:
        """Its folds."""
        return 0 if self.role is Role.COPY else self.repeats

    @property
    def passes(self) -> int:
        """How often it uses the prep or its inverse."""
        return 2 * self.layers + (1 if self.role in (Role.VALUE, Role.KICK) else 0)

    @property
    def cost(self) -> int:
        """The queries that a shot counts for. A calibration counts for one, so that limits hold for it too."""
        return max(self.passes, 1)


def kick_classes(wires: int) -> int:
    return min(wires, MOST_KICKS)
