"""How far one call takes a run."""

import enum


class Pace(enum.Enum):
    TO_THE_END = enum.auto()  # wait for every round
    ONE_ROUND = enum.auto()  # collect what is back. If that completes a round, send the next
    COLLECT = enum.auto()  # collect what is back, and send nothing
    CANCEL = enum.auto()  # the same, and cancel the rest

    @property
    def waits(self) -> bool:
        return self is Pace.TO_THE_END

    @property
    def sends(self) -> bool:
        return self in (Pace.TO_THE_END, Pace.ONE_ROUND)
